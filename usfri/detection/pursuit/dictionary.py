"""The dictionary of a scan: its forward operator, and the grids of atoms on which the pursuit searches."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from io_formats.array_types import BoolArray, ComplexArray, FloatArray
from usfri.compression.scan import CompressedScan
from usfri.detection.pursuit.fitting.refinement import Echo
from usfri.detection.pursuit.noise_windows import FacetWindows, PlaneWindows, VolumeWindows
from usfri.model.convolution import Convolution
from usfri.model.facets import FacetGrid
from usfri.model.grid import GRID_STEP, Grid, MirrorGrid, PlaneGrid, search_field
from usfri.model.operator import EchoOperator, SubBands
from usfri.model.propagation.field import ring_in
from usfri.model.propagation.geometry import geometry_of
from usfri.model.reflectors import KINDS, Kind, TravelTimes
from usfri.model.volume_grid import VolumeGrid, volume_apex

# No reflector is sought where its echo's energy would be under this share of the best at its depth.
FAINTEST_AT_DEPTH = 1e-3
# Nor is one sought where that energy would be under this share of the best at any depth.
FAINTEST = 1e-7
# The resolution is sampled at this many depths.
PROBED_ROWS = 12
# Under a matrix probe, about this many traces are back-projected. Boundaries are strong, and need fewer.
COARSE_TRACES: dict[Kind, int] = {"point": 1024, "boundary": 256}


@dataclass(frozen=True, eq=False)
class AtomGrid:
    """A grid, and the ``traces`` (transmit, channel) that are back-projected onto it.

    ``inverse_norms`` is zero where no reflector is sought. ``cell`` is a resolution cell's size in grid steps: down,
    and across for each row.
    """

    grid: Grid
    traces: BoolArray
    inverse_norms: FloatArray
    resolution_cells: float
    cell: tuple[float, FloatArray]

    @cached_property
    def noise_windows(self) -> FacetWindows | PlaneWindows | VolumeWindows:
        sought = self.inverse_norms > 0
        if isinstance(self.grid, FacetGrid):
            return FacetWindows(sought, self.cell[0])
        return PlaneWindows(sought, *self.cell) if sought.ndim == 2 else VolumeWindows(sought)

    def energy_of(self, sums: ComplexArray) -> FloatArray:
        """The energy that each atom would explain, from its correlation with the data."""
        energy = np.abs(sums)
        energy *= energy
        energy *= self.inverse_norms
        return energy


@dataclass(frozen=True, eq=False)
class Dictionary:
    """All that the frames of a scan share."""

    scan: CompressedScan
    operator: EchoOperator
    grids: Mapping[Kind, AtomGrid]
    in_speckle: bool

    @classmethod
    def of(cls, scan: CompressedScan, kinds: Sequence[Kind] = KINDS, in_speckle: bool = True) -> Self:
        """Build the operator and the grids.

        Parameters
        ----------
        scan : CompressedScan
            A scan of the coherent front end on an array. Only its settings are used, and none of its frames.
        kinds : sequence of "point" and "boundary"
            The kinds of reflector to be sought.
        in_speckle : bool
            Whether the reflectors lie in speckle, which must be whitened, or in noise that is white already.
        """
        operator = operator_of(scan, in_speckle)
        return cls(scan, operator, {kind: _atom_grid(kind, scan, operator) for kind in kinds}, in_speckle)

    def in_window(self, echo: Echo) -> bool:
        """Whether the reflector lies within the depths that are reported, give or take a wavelength."""
        travel, (top, bottom) = self.operator.travel, self.scan.depth
        slack = travel.geometry.wavelength
        return top - slack <= travel.range(echo.kind, echo.place) <= bottom + slack


def operator_of(scan: CompressedScan, in_speckle: bool = True) -> EchoOperator:
    """The forward operator for the geometry, the sub-bands and the time gain of ``scan``."""
    acquisition, encoding = scan.acquisition, scan.encoding
    bands = SubBands.of(scan.harmonics, encoding.band, encoding.first_indices, len(encoding.weights), in_speckle)
    geometry = geometry_of(acquisition, encoding.band.wavelength(acquisition.sound_speed))
    widths = geometry.element_width * geometry.slowness * bands.carriers.reshape(scan.usable.shape)
    times = np.arange(encoding.window.length) / acquisition.sampling_frequency
    gains = encoding.gain_at(times, acquisition.sampling_frequency)
    return EchoOperator(
        travel=TravelTimes(geometry, widths),
        sub_bands=bands,
        pulse=bands.pulse,
        start_times=encoding.window.start_times(acquisition),
        time_gain=lambda at: np.interp(at, times, gains),
        usable=scan.usable,
    )


def _atom_grid(kind: Kind, scan: CompressedScan, operator: EchoOperator) -> AtomGrid:
    """Steps follow the resolution: how fast an echo's phase turns, in radians a metre, as its reflector moves."""
    travel, geometry = operator.travel, operator.travel.geometry
    if geometry.is_matrix:
        operator = replace(operator, usable=_coarse_traces(kind, operator))
    # What lies just above the window still reaches into it at the outer elements, and must be explained.
    top, bottom = scan.held_depth
    depth = max(0.7 * top, min(top, 2 * geometry.wavelength)), bottom
    middle = geometry.elements[:, : 1 + geometry.is_matrix].mean(axis=0) * (kind == "point")
    first, last = geometry.apparent_depth(np.add((top, bottom), geometry.elements[:, 2].max()))
    if ring_in(geometry):  # its depths count from all sides
        first, last = search_field(geometry, depth).rows
    rows = first + (last - first) * (np.arange(PROBED_ROWS) + 0.5) / PROBED_ROWS
    depths = geometry.real_depth(rows)
    rates = np.array([_phase_rates(operator, kind, np.insert(middle, 1, z)) for z in depths])
    stretch = (geometry.real_depth(rows + 1e-6) - depths) / 1e-6  # of real depth against apparent
    across, down = rates[:, 0], float(np.sqrt(np.median((rates[:, 1] * stretch) ** 2)))
    down = max(down, 4 * np.pi * geometry.slowness * scan.encoding.band.width / 8)

    grid: Grid
    if kind == "boundary" and not geometry.is_matrix:
        grid = FacetGrid.of(travel, depth, GRID_STEP / down)
    elif kind == "boundary":
        sharpest = max(float(np.quantile(rates[:, ::2], 0.6)), down / 32)
        grid = MirrorGrid.of(travel, depth, GRID_STEP / sharpest, GRID_STEP / down * stretch.min(), operator.usable)
    elif geometry.is_matrix:
        per_sine = rates[:, ::2] * (rows - volume_apex(travel)[2])[:, None]
        sine_steps = GRID_STEP / np.maximum(np.quantile(per_sine, 0.7, axis=0), 4)
        bandwidth = operator.sub_bands.size * operator.sub_bands.step
        grid = VolumeGrid.of(travel, depth, sine_steps, GRID_STEP / down, bandwidth)
    else:
        field = search_field(geometry, depth)
        # Off the axis of a sector, the pulse's short side lies across the grid.
        sharpest = max(float(np.quantile(across, 0.8)), down * min(0.7, field.overhang), down / 8)
        grid = PlaneGrid.of(
            travel, field, GRID_STEP / sharpest, GRID_STEP / down, Convolution.of(geometry, operator.usable)
        )

    norms = operator.norms(grid)
    best_at_depth = norms.max(axis=tuple(range(1, norms.ndim)), keepdims=True)
    sought = (norms > FAINTEST_AT_DEPTH * best_at_depth) & (norms > FAINTEST * norms.max())
    inverse_norms = np.divide(1, norms, out=np.zeros_like(norms), where=sought)
    # Sizes in radians of RMS phase; a resolution cell is about pi of them.
    widths, height = np.interp(grid.axes[0], rows, across) * grid.steps[1], down * grid.steps[0]
    if norms.ndim == 3:
        # All the traces together resolve about twice as finely, along both axes, as those of the coarse search.
        cells = 4 * float(sought.sum()) * GRID_STEP**3 / (2 * np.pi)
        return AtomGrid(
            grid, operator.usable, inverse_norms, cells, (np.pi / 2 / height, np.full(len(widths), norms[0].size))
        )
    cells = float(sought.sum(axis=1) @ widths) * height / (2 * np.pi)
    return AtomGrid(
        grid, operator.usable, inverse_norms, cells, (np.pi / 2 / height, np.pi / 2 / np.maximum(widths, 1e-3))
    )


def _phase_rates(operator: EchoOperator, kind: Kind, place: FloatArray) -> FloatArray:
    """The RMS spread of an echo's phase, in radians a metre, as its reflector moves along each coordinate."""
    times, strengths, time_gains = operator.unit_echo(kind, place)
    shares = (strengths * time_gains)[:, None] ** 2 * operator.cell_powers
    if not shares.any():
        return np.ones(len(place))
    slopes = 2 * np.pi * operator.travel.slopes(kind, place, times + operator.trace_starts)
    moments = shares * operator.cell_frequencies / shares.sum()
    variances = slopes**2 @ (moments * operator.cell_frequencies).sum(axis=1) - (slopes @ moments.sum(axis=1)) ** 2
    return np.sqrt(np.maximum(variances, 0) + 1e-6)


def _coarse_traces(kind: Kind, operator: EchoOperator) -> BoolArray:
    """The traces with which a volume is searched: the middle transmits and, for a boundary, the middle elements.

    They resolve less than all would, so a coarser grid serves. Each peak is then fitted to all the traces.
    """
    geometry, usable = operator.travel.geometry, operator.usable
    elements = geometry.elements[:, :2] - geometry.elements[:, :2].mean(axis=0)
    firing = np.isfinite(geometry.delays)
    off_centre = np.linalg.norm(firing @ elements / firing.sum(axis=1, keepdims=True), axis=1)
    off_centre += np.nanstd(geometry.delays, axis=1) / geometry.slowness
    chosen = np.zeros_like(usable)
    transmits = np.argsort(off_centre, kind="stable")[: max(1, COARSE_TRACES[kind] // usable.shape[1])]
    channels = np.argsort(np.hypot(*elements.T), kind="stable")[: None if kind == "point" else COARSE_TRACES[kind]]
    chosen[np.ix_(transmits, channels)] = True
    return chosen & usable
