"""Beamformed or single-element lines drawn on a rectangular grid."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.ndimage import map_coordinates

from io_formats import Acquisition, Probe
from io_formats.array_types import BoolArray, ComplexArray, FloatArray
from usfri.model.harmonics import turned
from usfri.model.propagation.depths import round_trip
from usfri.model.propagation.lines import is_full_turn, legs_of, line_places

# A lone line is drawn as a strip this wide, relative to its length.
STRIP = 0.1
# In a fan that is wider than this many radians, lines are told by their angles: a point may lie behind some of them.
WIDEST_FAN = 0.95 * np.pi


def line_axes(
    acquisition: Acquisition, depth: tuple[float, float], step: float, most: int
) -> tuple[FloatArray, FloatArray]:
    """Axes, of at most ``most`` square pixels, that cover the lines."""
    x, z = line_places(acquisition, round_trip(acquisition, depth)[:, None])
    margin = STRIP * (depth[1] - depth[0]) / 2 if np.ptp(x) == 0 else 0
    spans = (x.min() - margin, x.max() + margin), (z.min(), z.max())
    step = max(step, *((stop - start) / most for start, stop in spans))
    across, down = (np.linspace(start, stop, int((stop - start) / step) + 2) for start, stop in spans)
    return across, down


def line_coordinates(probe: Probe, x: FloatArray, z: FloatArray) -> tuple[FloatArray, FloatArray]:
    """For points (x, z), the fractional number of the line through each, and the range along it."""
    x, z = np.broadcast_arrays(x, z)
    sines, cosines = np.sin(probe.tilts), np.cos(probe.tilts)

    def beside(line: np.ndarray) -> FloatArray:
        return (x - probe.x[line]) * cosines[line] - (z - probe.z[line]) * sines[line]

    def along(line: np.ndarray) -> FloatArray:
        return (x - probe.x[line]) * sines[line] + (z - probe.z[line]) * cosines[line]

    if np.ptp(np.unwrap(probe.tilts)) > WIDEST_FAN:
        number = _numbers_by_angle(probe, x, z)
        return number, along(number.round().astype(int).clip(0, probe.count - 1))
    low, high = np.zeros(x.shape, dtype=int), np.full(x.shape, probe.count - 1)
    rightward = (probe.x[-1] + sines[-1]) - (probe.x[0] + sines[0])
    if probe.count == 1 or rightward == 0:
        return np.zeros(x.shape), along(low)
    for _ in range(probe.count.bit_length()):
        middle = (low + high) // 2
        passed = beside(middle) * rightward >= 0
        open_ = high - low > 1
        low, high = np.where(open_ & passed, middle, low), np.where(open_ & ~passed, middle, high)
    first, second = beside(low), beside(high)
    share = np.divide(first, first - second, out=np.zeros(x.shape), where=first != second)
    return low + share, along(low) + np.clip(share, 0, 1) * (along(high) - along(low))


def _numbers_by_angle(probe: Probe, x: FloatArray, z: FloatArray) -> FloatArray:
    """Fractional line numbers, for lines that radiate from one centre. Points past either end count on from there."""
    across = np.column_stack([np.cos(probe.tilts), -np.sin(probe.tilts)])
    centre = np.linalg.lstsq(across, across[:, 0] * probe.x + across[:, 1] * probe.z)[0]
    tilts = np.unwrap(probe.tilts)
    tilts = np.pad(tilts, 1, mode="reflect", reflect_type="odd")
    middle, sense = (tilts[0] + tilts[-1]) / 2, np.sign(tilts[-1] - tilts[0])
    from_middle = (np.arctan2(x - centre[0], z - centre[1]) - middle + np.pi) % (2 * np.pi) - np.pi
    return np.interp(sense * from_middle, sense * (tilts - middle), np.arange(-1, probe.count + 1))


@dataclass(frozen=True, eq=False)
class ScanConverter:
    """Where each pixel (z, x) lies among the lines: a fractional line number, and a round trip in seconds."""

    lines: FloatArray
    times: FloatArray
    inside: BoolArray

    @classmethod
    def of(cls, acquisition: Acquisition, depth: tuple[float, float], x: FloatArray, z: FloatArray) -> Self:
        """For the grid of the axes ``x`` and ``z``, with ranges within ``depth``. All are in metres."""
        lines, times = np.zeros((2, len(z), len(x)))
        for number, leg in enumerate(legs_of(acquisition)):
            between, ranges = line_coordinates(leg.origins, x[None, :], z[:, None])
            within = (ranges >= 0) | (number == 0)
            entries = np.interp(between, np.arange(len(leg.times)), leg.times)
            lines[within], times[within] = between[within], (entries + 2 * ranges / leg.sound_speed)[within]
        first, last = round_trip(acquisition, np.add(depth, (-1e-9, 1e-9)))
        inside, count = (times > first) & (times < last), acquisition.probe.count
        if is_full_turn(acquisition.probe):
            return cls(lines % count, times, inside)
        return cls(lines.clip(0, count - 1), times, inside & (lines > -0.5) & (lines < count - 0.5))

    def drawn(self, values: np.ndarray, start_time: float, rate: float) -> np.ndarray:
        """``values`` (line, time), sampled at ``rate`` from ``start_time``, on the pixels; 0 outside the lines."""
        return self._sampled(values, self.lines, start_time, rate) * self.inside

    def phases(self, envelopes: ComplexArray, start_time: float, rate: float, carrier: float) -> ComplexArray:
        """exp(j phase) of the analytic signal on the line that is nearest to each pixel."""
        nearest = self._sampled(envelopes, self.lines.round(), start_time, rate)
        return turned(np.angle(nearest) / (2 * np.pi) + carrier * (self.times - start_time))

    def _sampled(self, values: np.ndarray, lines: FloatArray, start_time: float, rate: float) -> np.ndarray:
        # In a full turn, the first line follows the last.
        looped = np.concatenate([values, values[:1]])
        return map_coordinates(looped, [lines, (self.times - start_time) * rate], order=1, mode="nearest")
