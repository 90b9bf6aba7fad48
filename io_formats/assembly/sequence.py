"""How the firings that a file stores together make up frames and parts, and when those frames were taken."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from io_formats.array_types import FloatArray, IntArray
from io_formats.errors import InputError
from io_formats.model.frame_times import from_first_frame, gaps, typical_rate

BMODE, DOPPLER = "bmode", "doppler"
ASSUMED_PAUSE = 1.0  # s

# A firing that comes this often among others that do not is a Doppler ensemble. Fewer repeats occur in a B-mode.
_SHORTEST_ENSEMBLE = 4
# Given times are refused if their typical interval lies outside this range, in seconds: a unit was probably left out.
_USUAL_INTERVALS = (1e-7, 1e6)


def split_sequence(kinds: Sequence[Hashable], samplings: Sequence[Hashable] | None = None) -> dict[str, IntArray]:
    """The parts of a stored sequence, each as the frames that its firings make.

    Summing like firings would hide all that moves, so each repeat of a part's firings is a frame of its own.

    Parameters
    ----------
    kinds : sequence
        For each firing in order, a value that is equal for firings that are alike in every way.
    samplings : sequence, optional
        For each firing, how it was sampled. Firings that differ in this cannot be in one recording.

    Returns
    -------
    dict of (repeat, transmit) int
        Indices into ``kinds``, by the part's name. ``BMODE`` is first, and the only one unless the sequence is duplex.
    """
    families = _positions(samplings or [None] * len(kinds), range(len(kinds))).values()
    parts = [_repeats(kinds, part) for family in families for part in _without_and_with_ensemble(kinds, family)]
    parts.sort(key=lambda part: part[0, 0])
    most_repeated = max(reversed(range(len(parts))), key=lambda number: len(parts[number]))
    ensemble = {DOPPLER: parts.pop(most_repeated)} if len(parts) > 1 and len(parts[most_repeated]) > 1 else {}
    return {BMODE: parts[0], **{f"{BMODE}{number}": part for number, part in enumerate(parts[1:], 2)}, **ensemble}


def chosen_part(parts: Mapping[str, IntArray], given: Mapping[str, Any]) -> tuple[str, list[str]]:
    """The name of the part that the description asks for, or else of the first, with a note on the others."""
    wanted = given.get("part", BMODE).lower().replace("-", "")
    if wanted not in (*parts, DOPPLER):
        raise InputError(f"It has no part named {given['part']!r}. Set part to {' or '.join(parts)}.")
    name = wanted if wanted in parts else BMODE
    others = " or ".join(each for each in parts if each != name)
    if not others or "part" in given:
        return name, []
    return name, [f"Its sequence has {len(parts)} parts, and {name} was read. Set part to read {others}."]


def with_pauses(intervals: FloatArray) -> tuple[FloatArray | None, list[str]]:
    """The times of frames that lie ``intervals`` apart, where NaN is a pause of unknown length, and a note on those."""
    unknown = np.isnan(intervals)
    if unknown.all():
        return None, []
    note = (
        f"The file does not say how long the scanner paused between its packets of frames. {ASSUMED_PAUSE:g} s is "
        "assumed, which only keeps them apart. Give frame_times if you know them."
    )
    return np.append(0.0, np.cumsum(np.where(unknown, ASSUMED_PAUSE, intervals))), [note] * bool(unknown.any())


def frame_timing(
    stated_times: FloatArray | None, stated_rate: float | None, pages: IntArray, given: Mapping[str, Any]
) -> tuple[FloatArray | None, float | None, list[str]]:
    """Each frame's time if more than a rate is known, the rate, and notes. The description's word wins.

    ``pages`` says which frames the file stores together, as one packet. A given rate holds within each packet.
    """
    if "frame_times" in given:
        return _given_times(given["frame_times"], len(pages)), given.get("frame_rate"), []
    rate = given.get("frame_rate", stated_rate)
    if stated_times is not None and len(stated_times) > 1 and (np.diff(stated_times) > 0).all():
        if "frame_rate" not in given:
            return stated_times, rate, []
        intervals, after_gaps = np.full(len(pages) - 1, 1 / rate), gaps(stated_times)
        intervals[after_gaps - 1] = np.diff(stated_times)[after_gaps - 1]
    elif rate and (np.diff(pages) == 0).any():
        intervals = np.where(np.diff(pages) == 0, 1 / rate, np.nan)
    else:
        return None, rate, []
    times, notes = with_pauses(intervals)
    return times, rate, notes


def _given_times(values: Any, frame_count: int) -> FloatArray:
    times = np.ravel(values).astype(np.float64)
    if len(times) != frame_count:
        raise InputError(f"frame_times has {len(times)} values. Give one for each of the {frame_count} frames.")
    interval = 1 / (typical_rate(from_first_frame(times, frame_count)) or 1.0)
    if not _USUAL_INTERVALS[0] <= interval <= _USUAL_INTERVALS[1]:
        raise InputError(f"frame_times puts the frames {interval:g} s apart, which is not plausible. Give its unit.")
    return times


def _positions(kinds: Sequence[Hashable], firings: Sequence[int]) -> dict[Hashable, list[int]]:
    """The ``firings`` by their kind, in the order in which each kind first comes."""
    positions = defaultdict(list)
    for firing in firings:
        positions[kinds[firing]].append(firing)
    return positions


def _without_and_with_ensemble(kinds: Sequence[Hashable], firings: list[int]) -> list[list[int]]:
    """The ``firings``, in two if some kinds come far more often than the rest."""
    positions = _positions(kinds, firings).values()
    most = max(map(len, positions))
    # A B-mode may fire one of the ensemble's kinds too, which then comes once more than the others.
    often = [each for each in positions if len(each) >= max(most - 1, _SHORTEST_ENSEMBLE)]
    length = min(map(len, often), default=0)
    ensemble = {firing for each in often for firing in each[-length:]}
    return [part for part in (sorted(set(firings) - ensemble), sorted(ensemble)) if part]


def _repeats(kinds: Sequence[Hashable], firings: list[int]) -> IntArray:
    """The ``firings`` as (repeat, transmit): from a b c a b c, and also from a a b b c c."""
    positions = list(_positions(kinds, firings).values())
    if len(set(map(len, positions))) == 1:
        repeats = np.array(positions).T
        # Every transmit must be repeated after as many firings, or the frames would have no one time each.
        if not np.ptp(np.diff(repeats, axis=0), axis=1).any():
            return repeats
    sequence, count = [kinds[firing] for firing in firings], len(firings)
    period = next(n for n in range(1, count + 1) if count % n == 0 and sequence[n:] == sequence[: count - n])
    return np.reshape(firings, (-1, period))
