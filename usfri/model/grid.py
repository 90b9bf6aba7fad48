"""The grids of places at which reflectors are sought."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import product
from typing import ClassVar, Self

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from numpy.typing import ArrayLike

from io_formats.array_types import BoolArray, ComplexArray, FloatArray, IntArray
from usfri.model.convolution import Convolution, Lattice
from usfri.model.delay_and_sum import (
    LANES,
    MATCHED,
    NEGLIGIBLE,
    SQUARED,
    TracedPoints,
    delay_and_sum,
    in_steps,
    interleaved,
    sum_between_knots,
)
from usfri.model.peaks import parabola_top
from usfri.model.propagation.field import Field, field_of
from usfri.model.propagation.geometry import PLANE, Geometry, Traces
from usfri.model.propagation.travel_time import illumination
from usfri.model.reflectors import Kind, TravelTimes

# Grid steps, in radians of RMS phase. A main lobe is about three of them wide, enough to interpolate its top.
GRID_STEP = 1.15
# Points are sought wherever the transmits shine at least this well, relative to the best place at the same depth.
LEAST_LIGHT = 0.08
# A mirror tilted further than this, in radians, sends its echo past most arrays.
STEEPEST_TILT = np.radians(20)
# The atoms' norms vary slowly, so they are computed at every this many grid steps.
NORM_STEPS = 4
# A boundary's time of flight is all but linear in depth over this many wavelengths.
KNOT_WAVELENGTHS = 16
# Where rays are traced, a boundary's times are computed for this many tilts along each axis.
TILT_NODES = 7


@dataclass(frozen=True, eq=False)
class Grid(ABC):
    """Evenly spaced ``axes``, of which the first runs away from the probe. Only cells ``inside`` are searched.

    A grid of points is even in apparent depth, so that one step suits every layer.
    """

    kind: ClassVar[Kind]
    travel: TravelTimes
    axes: tuple[FloatArray, ...]
    inside: BoolArray

    @abstractmethod
    def sum(self, traces: Traces, weighting: float = MATCHED) -> ComplexArray:
        """The sum over the traces of strength * trace, at each cell's times of flight."""

    def norms(self, traces: Traces) -> FloatArray:
        """As ``sum``, with the strengths squared. Where that varies slowly, it comes from a coarser grid."""
        if self.kind == "point" and (self.travel.geometry.has_focus or self.travel.geometry.is_traced):
            return self.sum(traces, SQUARED).real
        axes = tuple(np.linspace(axis[0], axis[-1], len(axis) // NORM_STEPS + 2) for axis in self.axes)
        coarse = replace(self, axes=axes, inside=np.ones([len(axis) for axis in axes], dtype=bool))
        return resized(coarse.sum(traces, SQUARED).real, self.inside.shape) * self.inside

    @cached_property
    def steps(self) -> FloatArray:
        return np.array([axis[1] - axis[0] for axis in self.axes])

    @cached_property
    def origin(self) -> FloatArray:
        return np.array([axis[0] for axis in self.axes])

    def place(self, cell: ArrayLike) -> FloatArray:
        """The places of cells (..., axis), whose indices may be fractional."""
        return _swapped(self.origin + self.steps * np.asarray(cell))

    def cell(self, place: FloatArray) -> tuple[int, ...]:
        """The cell nearest to ``place``."""
        along = zip(self._coordinates(place), self._extents, strict=True)
        return tuple(min(max(round((at - first) / step), 0), last) for at, (first, step, last) in along)

    def cells(self, places: FloatArray) -> tuple[IntArray, ...]:
        """As ``cell``, for many ``places`` (place, 2) in one medium under a 1-D array: an index for each axis."""
        nearest = np.rint((_swapped(places) - self.origin) / self.steps).astype(int)
        return tuple(nearest.clip(0, np.array(self.inside.shape) - 1).T)

    @cached_property
    def _extents(self) -> list[tuple[float, float, int]]:
        return [(float(axis[0]), float(axis[1] - axis[0]), len(axis) - 1) for axis in self.axes]

    def _coordinates(self, place: FloatArray) -> Sequence[float]:
        return _swapped(place).tolist()


@dataclass(frozen=True, eq=False)
class PlaneGrid(Grid):
    """Points (z, x) under a 1-D array. With a ``convolution``, the step in x divides the pitch."""

    kind = "point"
    convolution: Convolution | None = None

    @classmethod
    def of(
        cls, travel: TravelTimes, field: Field, x_step: float, z_step: float, convolution: Convolution | None = None
    ) -> Self:
        geometry, ends = travel.geometry, (field.left.min(), field.right.max())
        rows = geometry.apparent_depth(field.rows[[0, -1], None], ends)
        x, z = replace(field, rows=np.array([rows.min(), rows.max()])).axes(x_step, z_step)
        columns = convolution.columns(x) if convolution else None
        x, convolution = (x, None) if columns is None else (columns, convolution)
        return cls(travel, (z, x), field.contains(x, geometry.real_depth(z[:, None], x)), convolution)

    @cached_property
    def lattice(self) -> Lattice:
        geometry, (z, x) = self.travel.geometry, self.axes
        if geometry.fronts["kind"][0] != PLANE:
            return Lattice(x, z, self.inside[None].astype(np.float32))
        columns, rows = (np.linspace(axis[0], axis[-1], len(axis) // NORM_STEPS + 2) for axis in (x, z))
        each = (geometry._replace(fronts=front) for front in geometry.fronts[:, None])
        heights = np.array([resized(illumination(wave, columns, rows), self.inside.shape) for wave in each])
        return Lattice(x, z, heights * (heights > NEGLIGIBLE) * self.inside)

    def sum(self, traces: Traces, weighting: float = MATCHED) -> ComplexArray:
        if not self.travel.geometry.is_traced:
            return delay_and_sum(traces, self.travel.geometry, self.axes[1], self.axes[0], self.inside, weighting)
        sums = np.zeros(self.inside.shape, dtype=np.complex64)
        sums[self.inside] = self._points.sum(traces, weighting)
        return sums

    def place(self, cell: ArrayLike) -> FloatArray:
        place = super().place(cell)
        place[..., 1] = self.travel.geometry.real_depth(place[..., 1], place[..., 0])
        return place

    def _coordinates(self, place: FloatArray) -> Sequence[float]:
        (x, z), geometry = place.tolist(), self.travel.geometry
        return float(geometry.apparent_depth(z, x)) if geometry.is_traced else z, x

    @cached_property
    def _points(self) -> TracedPoints:
        apparent, x = (axis[cells] for axis, cells in zip(self.axes, np.nonzero(self.inside), strict=True))
        geometry = self.travel.geometry
        return TracedPoints(geometry, np.array([x, 0 * x, geometry.real_depth(apparent, x)]), keep=True)


@dataclass(frozen=True, eq=False)
class MirrorGrid(Grid):
    """Boundaries by depth and tilt * aperture; under a matrix probe, with a second tilt.

    Only the traces of some ``transmits`` and ``channels`` are summed, and only their paths are tabulated.
    """

    kind = "boundary"
    transmits: IntArray
    channels: IntArray

    @classmethod
    def of(
        cls,
        travel: TravelTimes,
        depth: tuple[float, float],
        tilt_step: float,
        z_step: float,
        traces: BoolArray | bool = True,
    ) -> Self:
        """``tilt_step`` is in metres, across the aperture. ``traces`` (transmit, channel) marks those to be summed."""
        half = int(STEEPEST_TILT * travel.aperture / tilt_step) + 1
        apex = travel.geometry.elements[:, 2].max()
        down = apex + np.linspace(*depth, max(3, int((depth[1] - depth[0]) / z_step) + 2))
        axes = down, *[np.arange(-half, half + 1) * tilt_step] * (1 + travel.geometry.is_matrix)
        inside = np.ones([len(axis) for axis in axes], dtype=bool)
        summed = np.broadcast_to(traces, travel.widths.shape)
        return cls(travel, axes, inside, np.flatnonzero(summed.any(axis=1)), np.flatnonzero(summed.any(axis=0)))

    def sum(self, traces: Traces, weighting: float = MATCHED) -> ComplexArray:
        chosen = np.ix_(self.transmits, self.channels)
        traces = interleaved(
            traces._replace(
                envelopes=traces.envelopes[chosen],
                start_times=traces.start_times[self.transmits],
                carriers=traces.carriers[chosen],
                widths=traces.widths[chosen],
                usable=traces.usable[chosen],
            )
        )
        tilts = np.array(list(product(*self.axes[1:]))) / self.travel.aperture
        sums = np.zeros((len(tilts), 1, len(self.axes[0])), dtype=np.complex64)
        rows, tables = np.zeros((*traces.usable.shape, len(self.knots)), dtype=np.int16), self._tables

        def work(start: int, stop: int) -> None:
            for index in range(start, stop):
                sum_between_knots(traces, self.knots, *tables(tilts[index]), rows, weighting == SQUARED, sums[index])

        in_steps(work, len(sums), sums.shape[2] * traces.usable.sum())
        return sums[:, 0].T.reshape(self.inside.shape)

    @property
    def knot_depths(self) -> FloatArray:
        return self.origin[0] + self.steps[0] * self.knots

    @cached_property
    def knots(self) -> IntArray:
        return knots_of(self.travel.geometry, self.axes[0], self.steps[0])

    @cached_property
    def _tables(self) -> Callable[[FloatArray], tuple[FloatArray, FloatArray]]:
        """For any tilts, the times and strengths (transmit, channel, knot) of the traces that are summed."""
        whole, fired, depths = self.travel.geometry, self.transmits, self.knot_depths
        geometry = whole._replace(fronts=whole.fronts[fired], delays=whole.delays[fired])
        travel = TravelTimes(geometry, self.travel.widths[fired])

        def exactly(tilts: FloatArray) -> tuple[FloatArray, FloatArray]:
            times, strengths = travel.mirrors(depths, tilts)
            return times.take(self.channels, axis=1), strengths.take(self.channels, axis=1)

        if not geometry.is_traced:
            return exactly
        # Tracing rays for every tilt would be slow. Times are smooth in it, so a few Chebyshev nodes give the rest.
        steepest, nodes = self.axes[1][-1] / self.travel.aperture, chebpts1(TILT_NODES)
        tables = np.array([exactly(steepest * np.array(at)) for at in product(nodes, repeat=len(self.axes) - 1)])
        inverse = np.linalg.inv(chebvander(nodes, TILT_NODES - 1))

        def at(tilts: FloatArray) -> tuple[FloatArray, FloatArray]:
            shares = reduce(np.kron, chebvander(tilts / steepest, TILT_NODES - 1) @ inverse)
            times, strengths = np.tensordot(shares, tables, 1)
            return times, np.maximum(strengths, 0)

        return at


def knots_of(geometry: Geometry, depths: FloatArray, step: float) -> IntArray:
    """The rows between which a mirror's times are linear in its depth. They are not, across an interface."""
    stride = LANES * max(1, round(KNOT_WAVELENGTHS * geometry.wavelength / step / LANES))
    media = [len(geometry.above(depth).interfaces) for depth in depths] if len(geometry.interfaces) else []
    changes = np.flatnonzero(np.diff(media))
    return np.unique(np.concatenate([np.arange(0, len(depths) + stride, stride), changes, changes + 1]))


def interpolated_peaks(energy: FloatArray, cells: IntArray) -> tuple[FloatArray, FloatArray]:
    """The fractional cells (peak, axis) and the heights of the Gaussians through the peaks and their neighbours."""
    middle, tops, rises = np.log(energy[tuple(cells.T)] + 1e-30), cells.astype(float), np.zeros(len(cells))
    for axis, step in enumerate(np.eye(energy.ndim, dtype=int)):
        inner = (cells[:, axis] > 0) & (cells[:, axis] < energy.shape[axis] - 1)
        sides = np.array([energy[tuple((cells + sign * step * inner[:, None]).T)] for sign in (-1, 1)])
        # A neighbour that falls on a null would make the lobe look sharper than any can be.
        before, after = np.maximum(np.log(sides + 1e-30), middle - 3 * GRID_STEP**2)
        shifts, heights = parabola_top(before, middle, after)
        has_sides = sides.all(axis=0)
        tops[:, axis] += shifts * has_sides
        rises += (heights - middle) * has_sides
    return tops, np.exp(middle + rises)


def _swapped(values: FloatArray) -> FloatArray:
    """Between a grid's order (down, across, ...) and a place's (across, down, ...)."""
    return values[..., [1, 0, 2][: values.shape[-1]]]


def resized(values: FloatArray, shape: tuple[int, ...]) -> FloatArray:
    """Linear interpolation that keeps the corners."""
    for axis, size in enumerate(shape):
        places = np.linspace(0, values.shape[axis] - 1, size)
        before = np.minimum(places.astype(int), values.shape[axis] - 2)
        share = (places - before).astype(np.float32).reshape(-1, *[1] * (len(shape) - axis - 1))
        values = (
            values.take(before, axis).astype(np.float32) * (1 - share)
            + values.take(before + 1, axis).astype(np.float32) * share
        )
    return values


def search_field(geometry: Geometry, depth: tuple[float, float]) -> Field:
    return field_of(geometry, depth, LEAST_LIGHT)
