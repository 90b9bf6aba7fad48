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
from usfri.preprocessing.traces import blanked_count, cleaned, single_precision

Depth: TypeAlias = tuple[float | None, float | None] | None
"""(shallowest, deepest) in metres; None leaves an end, or both, at its default."""

# The transmit pulse and its reverberation in the lens last about this many periods.
TRANSMIT_PERIODS = 10
# The receivers are still recovering while their power is this many times what follows.
RECOVERY_RATIO = 10.0
# A ring-down loses at least this factor of its power in two periods.
FALLING = 1.8
FEWEST_SAMPLES = 4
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

    def with_transmits(self, indices: ArrayLike) -> Self:
        return replace(self, first_samples=self.first_samples[np.asarray(indices, dtype=int)])

    def cut(self, frame: SampleArray) -> SampleArray:
        """The window of a whole frame, each trace less its mean."""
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


def choose_window(recording: Recording, depth: Depth) -> Window:
    """The window for ``depth``. Unless told where to start, it starts after the first frame's transmit pulse."""
    acquisition = recording.acquisition
    limits = recorded_depths(acquisition)
    if limits[1] <= 0:
        raise InputError(
            f"The record of {recording.name} ends before any echo could arrive. "
            "Check the units of the start time, the pulse delay and the transmit delays."
        )
    frame = recording.frame(0)
    top, bottom = clip_depth(depth, _without_blanks(limits, acquisition, frame), f"the record of {recording.name}")
    if depth is None or depth[0] is None:
        top = max(top, min(_transmit_depth(acquisition, frame), top + (bottom - top) / 4))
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
    """Where a scanner's blanking ends, all channels start at once, which would pass for a wall."""
    start = blanked_count(frame[len(frame) // 2]) if acquisition.signal != "envelope" else 0
    if not start:
        return limits
    times = acquisition.start_times + start / acquisition.sampling_frequency - acquisition.pulse_delay
    top = max(limits[0], float(depth_at(acquisition, (times - departure_times(acquisition)).max())))
    return (top, limits[1]) if top < limits[1] else limits


def _transmit_depth(acquisition: Acquisition, frame: SampleArray) -> float:
    """The depth down to which the transmit pulse drowns the echoes."""
    if acquisition.signal == "envelope":
        return 0.0
    middle = len(frame) // 2
    traces = cleaned(frame[middle, :: max(1, frame.shape[1] // 16)])
    period = 1 / max(_rough_frequency(traces, acquisition), acquisition.sampling_frequency / 200)
    last_firing = np.array([np.nanmax(transmit.delays) for transmit in acquisition.transmits])
    quiet = float((last_firing - departure_times(acquisition)).max()) + TRANSMIT_PERIODS * period

    block = max(2, round(2 * period * acquisition.sampling_frequency))
    blocks = traces[:, : traces.shape[1] // block * block].reshape(len(traces), -1, block).astype(complex)
    power = np.median(blocks.var(axis=2) if acquisition.signal == "rf" else (np.abs(blocks) ** 2).mean(axis=2), axis=0)
    times = acquisition.times(middle)[::block] - departure_times(acquisition)[middle]
    blanked = -(-blanked_count(frame[middle]) // block)
    index = max(int(np.searchsorted(times, quiet)), blanked + (blanked > 0))
    if 0 < index < len(power) - TRANSMIT_PERIODS:
        usual, end = np.median(power[index : index + 4 * TRANSMIT_PERIODS]), index
        # Only a tail that has been loud ever since the firing belongs to it; a first echo rises out of quiet.
        if (power[max(index // 2, blanked) : index] > RECOVERY_RATIO * usual).all():
            end += int(np.argmin(power[index:] > RECOVERY_RATIO * usual))
        # Its foot still falls much faster than attenuation would make it.
        while end + 1 < len(power) and power[end - 1] > FALLING * power[end] and power[end - 1] > FALLING * usual:
            end += 1
        quiet = float(times[end]) if end > index else quiet
    return float(depth_at(acquisition, quiet))


def _rough_frequency(traces: SampleArray, acquisition: Acquisition) -> float:
    rate, stated = acquisition.sampling_frequency, acquisition.center_frequency
    if acquisition.signal == "iq":
        return abs(acquisition.modulation_frequency) or stated or rate
    if stated and stated > rate / 2:
        return stated
    power = (np.abs(np.fft.rfft(traces)).astype(float) ** 2).mean(axis=0)
    frequencies = np.fft.rfftfreq(traces.shape[1], 1 / rate)
    excess = np.maximum(power - 4 * np.median(power), 0) * frequencies**2
    return float(excess @ frequencies / excess.sum()) if excess.any() else stated or rate / 4
