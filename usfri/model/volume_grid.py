"""The grid of places at which points are sought under a matrix probe."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from io_formats import InputError
from io_formats.array_types import BoolArray, ComplexArray, FloatArray
from usfri.model.delay_and_sum import MATCHED, SQUARED, TracedPoints
from usfri.model.grid import LEAST_LIGHT, Grid, resized
from usfri.model.propagation.field import EDGE_WAVE_ANGLE, MOST_PIXELS, WIDEST_ANGLE
from usfri.model.propagation.geometry import Geometry, Traces
from usfri.model.propagation.ray_tracing import trace
from usfri.model.ray_sum import LONGEST_STRIDE, sum_along_rays
from usfri.model.reflectors import TravelTimes

# A volume's outline is found on a lattice of this many cells a side.
OUTLINE_CELLS = 25
# A trace's envelope is interpolated linearly between at least this many knots in each reciprocal bandwidth.
KNOTS_PER_RESOLUTION = 2.0
# Between knots L apart, a path to the depth z curves by up to L^2 / 8z. That may be this many wavelengths.
MOST_CURVE = 0.2


@dataclass(frozen=True, eq=False)
class VolumeGrid(Grid):
    """Points under a matrix probe, by range and two direction sines from an ``apex`` behind it.

    Resolution is about even in those coordinates, so far fewer cells are needed than on a Cartesian grid. Paths are
    traced to every ``stride``-th cell of a ray.
    """

    kind = "point"
    apex: FloatArray
    stride: int = 1

    @classmethod
    def of(
        cls, travel: TravelTimes, depth: tuple[float, float], sine_steps: FloatArray, z_step: float, bandwidth: float
    ) -> Self:
        """``bandwidth`` is that of one trace's sub-band, in hertz."""
        geometry, (low, high) = travel.geometry, np.quantile(travel.geometry.elements[:, :2], [0, 1], axis=0)
        apex = volume_apex(travel)
        top, bottom = geometry.apparent_depth(depth) - apex[2]
        ranges = np.arange(top, np.hypot(bottom, np.hypot(*(high - low)) / 2), z_step)
        halves = np.ceil(np.sin(WIDEST_ANGLE) / sine_steps)
        if (cells := len(ranges) * (2 * halves + 1).prod()) > MOST_PIXELS:
            raise InputError(f"The volume would need {cells:.0f} cells. Narrow the depth window, or check the pitch.")
        axes = (
            ranges if len(ranges) > 2 else ranges[0] + z_step * np.arange(3),
            *(np.arange(-half, half + 1) * step for half, step in zip(halves, sine_steps, strict=True)),
        )
        shape = tuple(len(axis) for axis in axes)
        lattice = tuple(np.linspace(axis[0], axis[-1], OUTLINE_CELLS) for axis in axes)
        points = _from_spherical(np.array(np.meshgrid(*lattice, indexing="ij")), apex, geometry)
        light = np.array(
            [trace(geometry, shell.reshape(3, -1)).insonified.sum(axis=0) for shell in points.swapaxes(0, 1)]
        )
        light = light.reshape(points.shape[1:]) / (light.max(axis=1)[:, None, None] + 1e-30)
        x, y, z = points
        beside = np.hypot(np.clip(x, low[0], high[0]) - x, np.clip(y, low[1], high[1]) - y)
        light = np.maximum(light, np.tan(EDGE_WAVE_ANGLE) * z / (beside + 1e-9) * LEAST_LIGHT).clip(0, 2 * LEAST_LIGHT)
        # Each of these is positive where a cell is searched.
        margins = light - LEAST_LIGHT, z - depth[0] / 2, np.hypot(beside, z) - depth[0], depth[1] - np.hypot(beside, z)
        inside = np.logical_and.reduce([resized(margin, shape) >= 0 for margin in margins])
        inside &= np.hypot(*np.ix_(*axes[1:])) <= np.sin(WIDEST_ANGLE)
        stride = int(1 / (KNOTS_PER_RESOLUTION * bandwidth * 2 * z_step * geometry.slowness))
        # A path's time has a kink at an interface, and a step at a focus.
        is_smooth = not (geometry.has_focus or len(geometry.interfaces))
        return cls(travel, axes, inside, apex, min(max(stride, 1), LONGEST_STRIDE) if is_smooth else 1)

    @property
    def interpolation_time(self) -> float:
        """The seconds of a trace over which ``sum`` takes its envelope to be linear."""
        return 2 * self.stride * self.steps[0] * self.travel.geometry.slowness if self.stride > 1 else 0.0

    def sum(self, traces: Traces, weighting: float = MATCHED) -> ComplexArray:
        sums = np.zeros(self.inside.shape, dtype=np.complex64)
        if self.stride > 1:
            is_knot, knots = self._knots
            stretches = np.zeros((*is_knot.shape, self.stride), dtype=np.complex64)
            stretches[is_knot] = sum_along_rays(traces, self.travel.geometry, knots, self.stride, weighting == SQUARED)
            rays = stretches.reshape(*is_knot.shape[:2], -1)[..., : len(sums)]
            np.copyto(sums, np.moveaxis(rays, -1, 0), where=self.inside)
        np.moveaxis(sums, 0, -1)[np.moveaxis(self._is_traced, 0, -1)] = self._points.sum(traces, weighting)
        return sums

    def place(self, cell: ArrayLike) -> FloatArray:
        coordinates = (self.origin + self.steps * np.asarray(cell)).T
        return _from_spherical(coordinates, self.apex, self.travel.geometry)[[0, 2, 1]].T

    def _coordinates(self, place: FloatArray) -> Sequence[float]:
        offset = np.array([place[0], place[2], self.travel.geometry.apparent_depth(place[1], place[0])]) - self.apex
        distance = float(np.linalg.norm(offset))
        return [distance, *(offset[:2] / distance).tolist()]

    @cached_property
    def _is_traced(self) -> BoolArray:
        """The cells that get paths of their own: with knots, only those so near the probe that their paths curve."""
        if self.stride == 1:
            return self.inside
        ranges, u, v = np.ix_(*self.axes)
        depths = self.apex[2] + ranges * np.sqrt(np.maximum(1 - u * u - v * v, 0))
        nearest = (self.stride * self.steps[0]) ** 2 / (8 * MOST_CURVE * self.travel.geometry.wavelength)
        return self.inside & (depths < nearest)

    @cached_property
    def _knots(self) -> tuple[BoolArray, FloatArray]:
        """Which knots (across, aside, down) begin or end a stretch that is interpolated, and their x, y and z."""
        begins = np.logical_or.reduceat(self.inside & ~self._is_traced, np.arange(0, len(self.inside), self.stride))
        is_knot = np.pad(begins, ((0, 1), (0, 0), (0, 0)))
        is_knot[1:] |= begins
        is_knot = np.moveaxis(is_knot, 0, -1)
        across, aside, down = np.nonzero(is_knot)
        ranges = self.origin[0] + self.steps[0] * self.stride * down
        coordinates = np.array([ranges, self.axes[1][across], self.axes[2][aside]])
        return is_knot, _from_spherical(coordinates, self.apex, self.travel.geometry).astype(np.float32)

    @cached_property
    def _points(self) -> TracedPoints:
        """The cells that get paths of their own, ray by ray."""
        across, aside, down = np.nonzero(np.moveaxis(self._is_traced, 0, -1))
        coordinates = np.array([self.axes[0][down], self.axes[1][across], self.axes[2][aside]], dtype=np.float32)
        geometry = self.travel.geometry
        return TracedPoints(geometry, _from_spherical(coordinates, self.apex.astype(np.float32), geometry), keep=True)


def volume_apex(travel: TravelTimes) -> FloatArray:
    """So far behind the probe that the widest directions just hold its whole face."""
    low, high = np.quantile(travel.geometry.elements[:, :2], [0, 1], axis=0)
    return np.array([*(low + high) / 2, -np.hypot(*(high - low)) / 2 / np.tan(WIDEST_ANGLE)])


def _from_spherical(coordinates: FloatArray, apex: FloatArray, geometry: Geometry) -> FloatArray:
    distance, u, v = coordinates
    x, apparent = apex[0] + distance * u, apex[2] + distance * np.sqrt(np.maximum(1 - u * u - v * v, 0))
    return np.array([x, apex[1] + distance * v, geometry.real_depth(apparent, x)])
