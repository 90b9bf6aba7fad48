"""Choosing the frames of a cine to calibrate on."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from io_formats import Recording
from io_formats.array_types import SampleArray
from usfri.preprocessing.frame_levels import ALIKE, Levels, neighbours_agree

# Typical frames are sought among this many, evenly spread; among more if none of those will do.
SURVEYED, MOST_SURVEYED = 5, 17


class _Look(NamedTuple):
    """What one frame shows. A higher ``rank`` makes it fitter to calibrate on."""

    frame: int
    rank: tuple[bool, ...]
    power: float


def typical_frames(
    recording: Recording, asked: Sequence[int], read: Callable[[int], SampleArray]
) -> tuple[list[int], list[int]]:
    """Frames that are whole, hold echoes, and are like most others that do.

    Parameters
    ----------
    recording : Recording
    asked : sequence of int
        The frames that will be worked on.
    read : function
        From a frame's index to its samples, (transmit, channel, sample).

    Returns
    -------
    list of int
        Up to three to calibrate on. They are the whole recording's unless the asked frames are unlike them, so that a
        frame's result seldom depends on which others were asked for.
    list of int
        The typical ones among those asked for, the loudest first.
    """
    if recording.frame_count == 1:
        return [0], [0]

    @cache
    def look(index: int) -> _Look:
        levels = Levels.of(read(index)[None], recording.acquisition)
        (power,), (is_distinct,) = levels.echoes()
        has_echoes = is_distinct or neighbours_agree(read(index), recording.acquisition)
        return _Look(index, (bool(power > 0), bool(has_echoes), bool(levels.is_finite[0])), float(power))

    def typical_of(frames: Sequence[int]) -> list[_Look]:
        looks = [look(index) for index in _evenly(frames, SURVEYED)]
        if not any(all(each.rank) for each in looks):
            looks = [look(index) for index in _evenly(frames, MOST_SURVEYED)]
        best = [each for each in looks if each.rank == max(other.rank for other in looks)]
        usual = sorted(each.power for each in best)[len(best) // 2]
        return [each for each in best if usual / ALIKE <= each.power <= usual * ALIKE]

    whole, own = typical_of(range(recording.frame_count)), typical_of(asked)
    is_alike = own[0].rank == whole[0].rank and whole[0].power / ALIKE <= own[0].power <= whole[0].power * ALIKE
    chosen = whole if is_alike or own[0].rank < whole[0].rank else own
    loudest_first = sorted(chosen if own[0].rank < whole[0].rank else own, key=lambda each: -each.power)
    return _evenly([each.frame for each in chosen], 3), [each.frame for each in loudest_first]


def _evenly(frames: Sequence[int], most: int) -> list[int]:
    return [frames[place] for place in np.unique(np.linspace(0, len(frames) - 1, most).round().astype(int))]
