"""The windows over which the noise of a correlation map is measured. They are laid out once for a grid."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter, uniform_filter

from io_formats.array_types import BoolArray, FloatArray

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
    facet_cells: float = 4.0
    """For facets, the noise is averaged in blocks of this many resolution cells in depth."""
    side_blocks: int = 6
    """A facet's noise is the mean of this many blocks above or below it, beyond the next, which its wall may fill."""
    patch_share: float = 0.72
    """A facet's noise is at least this share of the mean over all slopes in its own block."""


NOISE = NoiseEstimate()


def noise_floor(power: float) -> float:
    """The least noise anywhere on the map of a residual with this mean ``power``."""
    return max(NOISE.quietest * power, 1e-12)


class PlaneWindows:
    """Windows over the places (z, x) that are ``seen``. A resolution cell's width is given for each row."""

    def __init__(self, seen: BoolArray, rows_per_cell: float, columns_per_cell: FloatArray) -> None:
        counts = _blocks(seen.astype(np.float32))
        rows, columns = map(np.arange, counts.shape)
        halves = np.maximum(1, np.round(NOISE.window_cells / 2 * columns_per_cell[::BLOCK] / BLOCK)).astype(int)
        self.size = int(NOISE.window_cells * rows_per_cell / BLOCK) | 1, 2 * int(np.median(halves)) + 1
        # The corners of each block's window, as flat indices into a table of running sums.
        top, bottom = np.clip([rows - self.size[0] // 2, rows + self.size[0] // 2 + 1], 0, len(rows))[..., None]
        left, right = np.clip([columns - halves[:, None], columns + halves[:, None] + 1], 0, len(columns))
        self.corners = np.array(
            [row * (len(columns) + 1) + column for row in (top, bottom) for column in (left, right)]
        )
        self.area = np.maximum(self._sums(counts), 1e-9)

    def mean(self, power: FloatArray) -> FloatArray:
        """The local mean of ``power`` without its peaks, for each block."""
        area = self.area
        level = self._sums(_blocks(power)) / area
        for _ in range(2):
            level = self._sums(_blocks_below(power, NOISE.outlier * level)) / area
            level /= 1 - np.exp(-NOISE.outlier)
        # Beside a dark region a centred window reads low, so a clearly brighter one nearby takes its place.
        nearby = maximum_filter(level, self.size)
        # A window that happens to read low would let false peaks through, so none counts for less than its whole depth.
        at_depth = (level * area).sum(axis=1, keepdims=True) / area.sum(axis=1, keepdims=True)
        return np.maximum(np.maximum(level, at_depth), nearby / NOISE.clearly_brighter)

    def _sums(self, blocks: FloatArray) -> FloatArray:
        running = np.zeros((blocks.shape[0] + 1, blocks.shape[1] + 1))
        np.cumsum(blocks.cumsum(axis=0, dtype=float), axis=1, out=running[1:, 1:])
        top_left, top_right, bottom_left, bottom_right = running.take(self.corners)
        return (bottom_right - bottom_left - top_right + top_left).clip(0)


class VolumeWindows:
    """As ``PlaneWindows``. A block already holds enough cells, so the window is three blocks each way."""

    def __init__(self, seen: BoolArray) -> None:
        self.area = np.maximum(uniform_filter(_blocks(seen.astype(np.float32)), 3), 1e-3)

    def mean(self, power: FloatArray) -> FloatArray:
        area, level = self.area, uniform_filter(_blocks(power), 3)
        level = uniform_filter(_blocks_below(power, NOISE.outlier * level / area), 3)
        level /= 1 - np.exp(-NOISE.outlier)
        at_range = level.sum(axis=(1, 2), keepdims=True) / area.sum(axis=(1, 2), keepdims=True)
        return np.maximum(at_range, maximum_filter(level / np.maximum(area, BLOCK**2), 3) / NOISE.clearly_brighter)


class FacetWindows:
    """Speckle changes with place and direction, so a facet is judged against its parallels above and below."""

    def __init__(self, seen: BoolArray, rows_per_cell: float) -> None:
        self.size = max(2, round(NOISE.facet_cells * rows_per_cell))
        counts = self._blocks(seen.astype(np.float32))
        # A matrix that sums each run of blocks, from the run above the first block to the one below the last.
        ahead = np.arange(counts.shape[2])[:, None] - np.arange(-NOISE.side_blocks - 1, counts.shape[2] + 2)
        self.runs = ((ahead >= 0) & (ahead < NOISE.side_blocks)).astype(np.float32)
        self.in_runs, self.in_patches = np.maximum(counts @ self.runs, self.size), np.maximum(counts.sum(axis=1), 1)

    def mean(self, power: FloatArray) -> FloatArray:
        """The noise (x, slope, block) of ``power`` (depth, slope, x), in blocks of ``size`` rows."""
        totals = self._blocks(power)
        sides, count = totals @ self.runs / self.in_runs, totals.shape[2]
        # A small bright patch of speckle raises all slopes alike, and a wall mostly one.
        all_slopes = NOISE.patch_share * totals.sum(axis=1) / self.in_patches
        # The brighter side counts, or the edge of bright tissue would pass for a wall.
        return np.maximum(np.maximum(sides[..., :count], sides[..., -count:]), all_slopes[:, None])

    def _blocks(self, values: FloatArray) -> FloatArray:
        """The sums (x, slope, block). A matrix product is several times faster than ``sum``."""
        whole, rest = np.split(values.T, [len(values) // self.size * self.size], axis=2)
        sums = whole.reshape(*whole.shape[:2], -1, self.size) @ np.ones(self.size, np.float32)
        return np.dstack([sums, rest.sum(axis=2)]) if rest.size else sums


def per_point(blocks: FloatArray, shape: tuple[int, ...]) -> FloatArray:
    """Each block's value at all its points, on a grid of this ``shape``."""
    values = blocks.astype(np.float32)
    for axis in reversed(range(len(shape))):
        values = values.take(np.arange(shape[axis]) // BLOCK, axis)
    return values


def _blocks_below(power: FloatArray, ceilings: FloatArray) -> FloatArray:
    """The sum over each block, with no point counting for more than its block's ceiling."""
    limited = per_point(ceilings, power.shape)
    return _blocks(np.minimum(power, limited, out=limited))


def _blocks(values: FloatArray) -> FloatArray:
    """The sum over each block. Adding slices is several times faster than ``reduceat``."""
    for axis in range(values.ndim):
        values = values.swapaxes(0, axis)
        sums = values[::BLOCK].copy(order="K")
        for offset in range(1, BLOCK):
            part = values[offset::BLOCK]
            sums[: len(part)] += part
        values = sums.swapaxes(0, axis)
    return values
