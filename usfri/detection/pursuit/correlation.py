"""The correlation map: the energy that an atom would explain at each place of a grid, and the noise around it."""

from dataclasses import dataclass
from math import exp
from typing import Self

import numpy as np
from scipy.ndimage import maximum_filter, uniform_filter, uniform_filter1d

from io_formats.array_types import BoolArray, ComplexArray, FloatArray
from usfri.detection.pursuit.dictionary import AtomGrid
from usfri.model.grid import GRID_STEP, interpolated_peaks
from usfri.model.operator import Coefficients, EchoOperator
from usfri.model.peaks import local_maxima

# Grid points along each side of a block over which the noise is taken as constant.
BLOCK = 8


@dataclass(frozen=True)
class NoiseEstimate:
    """Cell-averaging CFAR: the mean power of the noise and speckle around a place."""

    window_cells: int = 16
    """The mean is over this many resolution cells along each axis."""
    outlier: float = 4.0
    """Powers above this many times the mean are reflectors, and are cut back before the mean is taken again."""
    clearly_brighter: float = 1.3
    """A nearby window that is brighter by this factor is another region: those on the same speckle differ less."""
    quietest: float = 0.25
    """A sub-band's side lobes spread each echo over all depths, so no place is under this share of the mean power."""


NOISE = NoiseEstimate()


@dataclass(frozen=True, eq=False)
class CorrelationMap:
    atoms: AtomGrid
    energy: FloatArray
    noise: FloatArray

    @classmethod
    def of(cls, operator: EchoOperator, residual: Coefficients, power: float, atoms: AtomGrid) -> Self:
        """Back-project a ``residual`` of this mean ``power``."""
        return cls.of_sums(operator.adjoint(residual, atoms.grid, atoms.traces), power, atoms)

    @classmethod
    def of_sums(cls, sums: ComplexArray, power: float, atoms: AtomGrid, noise: FloatArray | None = None) -> Self:
        """From the back-projection of a residual of this mean ``power``. The ``noise`` is measured unless given."""
        energy = np.square(np.abs(sums)) * atoms.inverse_norms
        if noise is not None:
            return cls(atoms, energy, noise)
        searched, least = atoms.inverse_norms > 0, max(NOISE.quietest * power, 1e-12)
        noise = (
            _local_mean(energy, searched, *atoms.cell) if energy.ndim == 2 else _local_mean_in_volume(energy, searched)
        )
        return cls(atoms, energy, _per_point(np.maximum(noise, least), energy.shape))

    def level(self, place: FloatArray) -> float:
        return float(self.noise[self.atoms.grid.cell(place)])

    def peaks(self, least: float, most: int) -> list[tuple[float, FloatArray]]:
        """The energies and places of the peaks that stand ``least`` times above the noise."""
        grid = self.atoms.grid
        cells = local_maxima(self.energy / self.noise, least * exp(-self.energy.ndim * GRID_STEP**2 / 4), most)
        tops, energies = interpolated_peaks(self.energy, cells)
        passes = energies > least * self.noise[tuple(cells.T)]
        return list(zip(energies[passes].tolist(), grid.place(tops[passes]), strict=True))


def _local_mean(power: FloatArray, seen: BoolArray, rows_per_cell: float, columns_per_cell: FloatArray) -> FloatArray:
    """The local mean of ``power`` without its peaks, in blocks. A cell's width, in columns, is given for each row."""
    counts = _blocks(seen.astype(np.float32))
    halves = np.maximum(1, np.round(NOISE.window_cells / 2 * columns_per_cell[::BLOCK] / BLOCK)).astype(int)[:, None]
    tall_blocks = int(NOISE.window_cells * rows_per_cell / BLOCK) | 1
    columns = np.arange(counts.shape[1])
    left, right = np.maximum(columns - halves, 0), np.minimum(columns + halves + 1, len(columns))

    def around(blocks: FloatArray) -> FloatArray:
        tall = uniform_filter1d(blocks.astype(float), tall_blocks, 0, mode="constant")
        running = np.pad(np.cumsum(tall, axis=1), ((0, 0), (1, 0)))
        return np.take_along_axis(running, right, 1) - np.take_along_axis(running, left, 1)

    area = np.maximum(around(counts), 1e-9)
    level = around(_blocks(power)) / area
    for _ in range(2):
        level = around(_blocks(np.minimum(power, NOISE.outlier * _per_point(level, power.shape)))) / area
        level /= 1 - np.exp(-NOISE.outlier)
    # Beside a dark region a centred window reads low, so a clearly brighter one nearby takes its place.
    nearby = maximum_filter(level, (tall_blocks, 2 * int(np.median(halves)) + 1))
    # A window that happens to read low would let false peaks through, so none counts for less than its whole depth.
    at_depth = (level * area).sum(axis=1, keepdims=True) / area.sum(axis=1, keepdims=True)
    return np.maximum(np.maximum(level, at_depth), nearby / NOISE.clearly_brighter)


def _local_mean_in_volume(power: FloatArray, seen: BoolArray) -> FloatArray:
    """As ``_local_mean``. A block already holds enough cells, so the window is three blocks each way."""
    counts = _blocks(seen.astype(np.float32))
    level, area = uniform_filter(_blocks(power), 3), np.maximum(uniform_filter(counts, 3), 1e-3)
    level = uniform_filter(_blocks(np.minimum(power, NOISE.outlier * _per_point(level / area, power.shape))), 3)
    level /= 1 - np.exp(-NOISE.outlier)
    at_range = level.sum(axis=(1, 2), keepdims=True) / area.sum(axis=(1, 2), keepdims=True)
    return np.maximum(at_range, maximum_filter(level / np.maximum(area, BLOCK**2), 3) / NOISE.clearly_brighter)


def _per_point(blocks: FloatArray, shape: tuple[int, ...]) -> FloatArray:
    values = blocks.astype(np.float32)
    for axis in reversed(range(len(shape))):
        values = values.repeat(np.diff(np.append(np.arange(0, shape[axis], BLOCK), shape[axis])), axis)
    return values


def _blocks(values: FloatArray) -> FloatArray:
    for axis in range(values.ndim):
        values = block_sums(values, BLOCK, axis)
    return values


def block_sums(values: FloatArray, size: int, axis: int) -> FloatArray:
    """The sums of each ``size`` values along an axis. Adding slices is several times faster than ``reduceat``."""
    values = values.swapaxes(0, axis)
    sums = values[::size].copy(order="K")
    for offset in range(1, size):
        part = values[offset::size]
        sums[: len(part)] += part
    return sums.swapaxes(0, axis)
