"""The stretch of each trace that is compressed."""

from contextlib import suppress
from dataclasses import dataclass, replace
from math import isfinite
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from io_formats import Acquisition, InputError, Recording
from io_formats.array_types import FloatArray, IntArray, SampleArray
from usfri.model.propagation.depths import depth_at, round_trip
from usfri.preprocessing.ring_down import ring_down_end
from usfri.preprocessing.traces import blanked_count, cleaned, single_precision

Depth: TypeAlias = tuple[float | None, float | None] | None
"""(shallowest, deepest) in metres; None leaves an end, or both, at its default."""

FEWEST_SAMPLES = 4
# Depths are shown to a tenth of a millimetre, so a user who types one in may be this far off.
DEPTH_ROUNDING = 1e-4  # m
# The round trip to the edge of a B-mode's aperture is up to this share longer than straight down.
SLANT = 0.08


@dataclass(frozen=True, eq=False)
class Window:
    """``length`` samples of each transmit from its entry in ``first_samples``: the round trips to ``depth``."""

    depth: tuple[float, float]
    first_samples: IntArray
    length: int

    def start_times(self, acquisition: Acquisition) -> FloatArray:
        """For each transmit, the time of flight whose echo peaks on the window's first sample."""
        return acquisition.start_times + self.first_samples / acquisition.sampling_frequency - acquisition.pulse_delay

    def since_firing(self, acquisition: Acquisition, transmit: int) -> FloatArray:
        """The time of each of the window's samples after the last element of ``transmit`` has fired."""
        first = acquisition.start_times[transmit] - np.nanmax(acquisition.transmits[transmit].delays)
        return first + (self.first_samples[transmit] + np.arange(self.length)) / acquisition.sampling_frequency

    def with_transmits(self, indices: ArrayLike) -> Self:
        return replace(self, first_samples=self.first_samples[np.asarray(indices, dtype=int)])

    def cut(self, frame: SampleArray) -> SampleArray:
        """The window of a whole frame, each trace less its offset."""
        return np.array([self.cut_transmit(traces, index, self.length) for index, traces in enumerate(frame)])

    def cut_transmit(self, traces: SampleArray, transmit: int, size: int, *, keep_offset: bool = False) -> SampleArray:
        """The window of one transmit's (channel, sample), padded with zeros to ``size`` and beyond the record."""
        first = int(self.first_samples[transmit])
        start = min(max(first, 0), first + self.length)
        stop = max(start, min(first + self.length, traces.shape[-1]))
        padded = np.empty((len(traces), size), single_precision(traces))
        padded[:, : start - first] = padded[:, stop - first :] = 0
        if np.iscomplexobj(traces):
            # A few echoes can look like an offset of IQ, so that is sought in the whole trace.
            padded[:, start - first : stop - first] = cleaned(traces)[:, start:stop]
        elif stop > start:
            cleaned(traces[:, start:stop], keep_offset=keep_offset, out=padded[:, start - first : stop - first])
        return padded


def departure_times(acquisition: Acquisition) -> FloatArray:
    """When each transmit leaves the middle of its aperture. A round trip straight down is counted from then."""
    firing = (transmit.delays[transmit.firing] for transmit in acquisition.transmits)
    return np.array([(delays[len(delays) // 2] + delays[(len(delays) - 1) // 2]) / 2 for delays in firing])


def recorded_depths(acquisition: Acquisition) -> tuple[float, float]:
    """The depths whose round trips lie in the record."""
    first = acquisition.start_times - departure_times(acquisition) - acquisition.pulse_delay
    last = first.max() + acquisition.sample_count / acquisition.sampling_frequency
    return max(0.0, float(depth_at(acquisition, first.min()))), float(depth_at(acquisition, last))


def depth_ends(depth: Depth) -> tuple[float | None, float | None]:
    with suppress(TypeError, ValueError):
        top, bottom = (None, None) if depth is None else depth
        if all(end is None or isfinite(end) for end in (top, bottom)):
            return top, bottom
    raise InputError(f"The depth window must be two finite numbers, such as (0.015, 0.072) in metres, not {depth!r}.")


def clip_depth(depth: Depth, limits: tuple[float, float], what: str) -> tuple[float, float]:
    """The part of ``depth`` that lies within ``limits``, the depths that ``what`` holds."""
    top, bottom = depth_ends(depth)
    shown = ":".join("" if end is None else f"{end * 1e3:g}" for end in (top, bottom))
    if top is not None and bottom is not None and top >= bottom:
        raise InputError(f"The depth window {shown} mm is empty. Give the smaller depth first.")
    top, bottom = max(top or 0.0, limits[0]), limits[1] if bottom is None else min(bottom, limits[1])
    if top >= bottom:
        raise InputError(
            f"The depth window {shown + ' mm ' if depth is not None else ''}is outside {what}, which runs from "
            f"{limits[0] * 1e3:.1f} to {limits[1] * 1e3:.1f} mm. Choose depths within that, or check the start time."
        )
    return float(top), float(bottom)


def missing_depths(depth: Depth, held: tuple[float, float], what: str) -> tuple[str, ...]:
    """A note, if ``depth`` asks for more than the depths that ``what`` has ``held``."""
    top, bottom = depth_ends(depth)
    lacks_top = top is not None and max(top, 0) < held[0] - DEPTH_ROUNDING
    if not lacks_top and (bottom is None or bottom <= held[1] + DEPTH_ROUNDING):
        return ()
    return (f"{what} covers only {held[0] * 1e3:.1f} to {held[1] * 1e3:.1f} mm of the depths asked for.",)


def choose_window(recording: Recording, depth: Depth, frame: SampleArray | None = None) -> Window:
    """The window for ``depth``. Unless told where to start, it leaves out only blanking and the measured ring-down.

    Parameters
    ----------
    recording : Recording
    depth : (top, bottom) in metres, or None
        Either end may be None.
    frame : (transmit, channel, sample), optional
        The samples that the ring-down is measured in. By default the recording's first frame.
    """
    acquisition = recording.acquisition
    limits = recorded_depths(acquisition)
    if limits[1] <= 0:
        raise InputError(
            f"The record of {recording.name} ends before any echo could arrive. "
            "Check the units of the start time, the pulse delay and the transmit delays."
        )
    frame = recording.frame(0) if frame is None else frame
    top, bottom = clip_depth(depth, _without_blanks(limits, acquisition, frame), f"the record of {recording.name}")
    if depth_ends(depth)[0] is None and (ends := ring_down_end(frame, acquisition)) is not None:
        quiet = max(0.0, float((ends - departure_times(acquisition) - acquisition.pulse_delay).max()))
        top = max(top, min(float(depth_at(acquisition, quiet)), (top + bottom) / 2))
    window = window_between(acquisition, top, bottom)
    if window.length < FEWEST_SAMPLES:
        raise InputError(
            f"The depths from {top * 1e3:.2f} to {bottom * 1e3:.2f} mm hold too few samples of "
            f"{recording.name}. Widen the depth window, or check the axes and the sampling frequency."
        )
    return window


def window_between(acquisition: Acquisition, top: float, bottom: float) -> Window:
    rate, (first, last) = acquisition.sampling_frequency, round_trip(acquisition, (top, bottom))
    starts = departure_times(acquisition) + acquisition.pulse_delay + first - acquisition.start_times
    return Window((top, bottom), np.round(starts * rate).astype(int), round((last - first) * rate))


def for_imaging(window: Window, acquisition: Acquisition, margin: float) -> Window:
    """``window`` with all the samples that an image of its depths draws on, and ``margin`` seconds at each end."""
    rate = acquisition.sampling_frequency
    steering = float(departure_times(acquisition).max())
    slant = SLANT * float(round_trip(acquisition, window.depth[1]))
    before = min(round((margin + steering) * rate), max(0, int(window.first_samples.max())))
    left = acquisition.sample_count - int(window.first_samples.min()) - window.length
    after = min(round((margin + steering + slant) * rate), max(0, left))
    return Window(window.depth, window.first_samples - before, window.length + before + after)


def _without_blanks(limits: tuple[float, float], acquisition: Acquisition, frame: SampleArray) -> tuple[float, float]:
    """The depths ``limits``, less any at the top that the scanner blanked.

    Where blanking ends, all channels start at once, which would pass for a wall.
    """
    start = blanked_count(frame[len(frame) // 2]) if acquisition.signal != "envelope" else 0
    if not start:
        return limits
    times = acquisition.start_times + start / acquisition.sampling_frequency - acquisition.pulse_delay
    top = max(limits[0], float(depth_at(acquisition, (times - departure_times(acquisition)).max())))
    return (top, limits[1]) if top < limits[1] else limits
