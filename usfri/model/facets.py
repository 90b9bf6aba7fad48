"""Facets: short flat mirrors, of which a curved, rough or partly insonified wall is a chain.

A wall sends each channel the echo of one spot, and a channel's sub-band resolves depth poorly. So it takes a facet as
long as about ten channels, added in phase, to see a wall at all.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from io_formats.array_types import ComplexArray, FloatArray, IntArray
from usfri.model.delay_and_sum import MATCHED, SQUARED, in_steps, interleaved, sum_between_knots
from usfri.model.grid import STEEPEST_TILT, Grid, knots_of
from usfri.model.propagation.geometry import FILL, PLANE, Traces
from usfri.model.reflectors import TravelTimes

# A facet is at least this many wavelengths long.
FACET_WAVELENGTHS = 12.0
# It also spans at least this many elements, whose sub-bands cover the band.
FACET_ELEMENTS = 10
# Between neighbouring tilts, the phase at a facet's ends changes by this many radians.
TILT_PHASE = 2.4


@dataclass(frozen=True, eq=False)
class FacetGrid(Grid):
    """The axes are a facet's apparent depth, the slope of that, and its x. It reaches to its neighbours' centres."""

    kind = "boundary"
    planes: FloatArray
    """The apparent depths at x = 0 of the planes that the facets lie in."""

    @classmethod
    def of(cls, travel: TravelTimes, depth: tuple[float, float], z_step: float) -> Self:
        geometry, x = travel.geometry, travel.geometry.elements[:, 0]
        length = max(FACET_WAVELENGTHS * geometry.wavelength, FACET_ELEMENTS * geometry.element_width / FILL)
        length = min(length, travel.aperture / 3)
        # A plane wave's mirror points lie where it shines. Other transmits' may lie well beside the array.
        steering = (
            np.abs(geometry.fronts["x"]).max() if (geometry.fronts["kind"] == PLANE).all() else np.tan(STEEPEST_TILT)
        )
        reach = np.ptp(x) / 2 + min(depth[1] * steering, np.ptp(x) / 4 + length)
        across = x.mean() + np.arange(-(count := ceil(2 * reach / length)), count + 1) * length / 2
        slope_step = min(TILT_PHASE * geometry.wavelength / (2 * np.pi * length), np.tan(STEEPEST_TILT) / 3)
        slopes = np.arange(-(count := ceil(np.tan(STEEPEST_TILT) / slope_step)), count + 1) * slope_step
        top, bottom = geometry.apparent_depth(np.add(depth, geometry.elements[:, 2].max()))
        down = top + z_step * np.arange(max(3, int((bottom - top) / z_step) + 2))
        margin = min(ceil(np.abs(x).max() * slopes[-1] / z_step), len(down))
        planes = down[0] + z_step * np.arange(-min(margin, max(0, int(down[0] / z_step))), len(down) + margin)
        return cls(travel, (down, slopes, across), np.ones((len(down), len(slopes), len(across)), dtype=bool), planes)

    def sum(self, traces: Traces, weighting: float = MATCHED) -> ComplexArray:
        (times, weights, halves), traces = self._tables, interleaved(traces)
        down, slopes, across = self.axes
        # Each (x, slope) is a window of the planes, and depth stays the fastest axis in memory.
        padding = ceil((np.abs(across).max() * slopes[-1]) / self.steps[0]) + 1
        starts = np.round((down[0] - self.planes[0] - np.outer(slopes, across)) / self.steps[0]).astype(int) + padding
        sums, columns = np.empty((len(across), len(slopes), len(down)), np.complex64), np.arange(len(across))

        def work(start: int, stop: int) -> None:
            of_halves = np.empty((len(across) + 1, len(self.planes)), np.complex64)
            of_planes = np.zeros((len(across), len(self.planes) + 2 * padding), np.complex64)
            windows, is_squared = sliding_window_view(of_planes, len(down), axis=1), weighting == SQUARED
            for at in range(start, stop):
                sum_between_knots(traces, self._knots, times[at], weights[at], halves[at], is_squared, of_halves)
                np.add(of_halves[:-1], of_halves[1:], out=of_planes[:, padding:-padding])
                sums[:, at] = windows[columns, starts[at]]

        in_steps(work, len(slopes), len(self.planes) * traces.usable.sum())
        return sums.T

    def norms(self, traces: Traces) -> FloatArray:
        return self.sum(traces, SQUARED).real

    @cached_property
    def _knots(self) -> IntArray:
        geometry = self.travel.geometry
        return knots_of(geometry, geometry.real_depth(self.planes), self.steps[0])

    @cached_property
    def _tables(self) -> tuple[FloatArray, FloatArray, IntArray]:
        """For each (tilt, transmit, channel, knot): the time, the weight, and the half facet that the ray meets."""
        depths, geometry = self.planes[0] + self.steps[0] * self._knots, self.travel.geometry

        def mirrors(slope: float) -> ArrayLike:
            if not len(geometry.interfaces):
                return self.travel.mirrors(depths, np.arctan([slope]))
            tables = []
            for depth in depths:
                seen = geometry.above(float(geometry.real_depth(depth)))
                middle, beside = seen.real_depth(depth + slope * np.array([0, 1e-6]), (0, 1e-6))
                tables.append(
                    replace(self.travel, geometry=seen).mirrors(
                        np.array([middle]), np.arctan([(beside - middle) / 1e-6])
                    )
                )
            return np.concatenate(tables, axis=-1)

        times, weights = np.array([mirrors(slope) for slope in self.axes[1]]).swapaxes(0, 1)
        # Raising a plane's slope by one lowers it by x where the ray meets it.
        turn, lift = np.gradient(times, self.steps[1], axis=0), np.diff(times) / np.diff(depths)
        x = (turn[..., 1:] + turn[..., :-1]) / 2 / np.maximum(lift, 1e-9)
        halves = np.floor((x - self.origin[2]) / self.steps[2] + 1).clip(0, len(self.axes[2])).astype(np.int16)
        return np.ascontiguousarray(times), np.ascontiguousarray(weights), halves
