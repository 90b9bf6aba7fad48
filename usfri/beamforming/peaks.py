"""The reflectors that a B-mode image shows: the reference for the sparse map where no truth is known."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from io_formats.array_types import FloatArray
from usfri.beamforming.image import Image
from usfri.model.peaks import local_maxima, parabola_top

# Speckle's highest peak in a whole image stands about 13 dB over its median.
REFLECTOR_CONTRAST_DB = 16.0
# A peak this far below the image's strongest is lost among sidelobes and grating lobes.
DYNAMIC_RANGE_DB = 35.0
# The background is the median within this many wavelengths, and a sidelobe or tail lies as near to its parent.
NEIGHBOURHOOD = 10.0
SIDELOBE_DB = 12.0
# Three times as far away, sidelobes are this much weaker.
FAR_SIDELOBE_DB = 28.0
# Distinct peaks are parted by a dip of at least this much.
DIP_DB = 3.0
MOST_PEAKS = 3000


def find_peaks(
    image: Image, *, contrast_db: float = REFLECTOR_CONTRAST_DB, range_db: float = DYNAMIC_RANGE_DB
) -> FloatArray:
    """(x, z, level in dB) of each point-like peak that stands ``contrast_db`` over its surroundings, strongest first.

    Positions are interpolated between pixels. Walls, sidelobes and ringing tails are left out.
    """
    return peaks_with_contrast(image, contrast_db=contrast_db, range_db=range_db)[:, :3]


def peaks_with_contrast(image: Image, *, contrast_db: float, range_db: float = DYNAMIC_RANGE_DB) -> FloatArray:
    """As ``find_peaks``, with a fourth column: how far each peak stands over its surroundings, in dB."""
    levels = image.decibels()
    if np.ptp(levels, axis=1).max() < 1e-3:
        # A lone line is drawn as a strip of equal columns.
        middle = len(image.x) // 2
        image = Image(image.envelope[:, middle : middle + 1], np.array([image.x.mean()]), image.z, image.wavelength)
        levels = image.decibels()
    cells = local_maxima(levels, -range_db)
    cells = cells[(cells[:, 0] > 0) & (cells[:, 0] < len(levels) - 1)]
    reach = np.maximum(NEIGHBOURHOOD * image.wavelength / np.array(image.spacing[::-1]), 4).astype(int)
    padded = np.pad(np.where(levels > -199, levels, np.nan), [(2 * r, 2 * r) for r in reach], constant_values=np.nan)
    # Most peaks are speckle, which the first and quicker test rules out.
    for background in (_brightest_side, _backgrounds):
        cells = cells[levels[tuple(cells.T)] - background(padded, cells, reach) >= contrast_db]
    cells = cells[:MOST_PEAKS]
    cells = cells[np.array([not _is_sidelobe(levels, cell, reach) for cell in cells], dtype=bool)]
    is_kept = np.zeros(len(cells), dtype=bool)
    for number, cell in enumerate(cells):
        stronger = cells[is_kept]
        is_kept[number] = _parted(levels, cell, stronger[(np.abs(stronger - cell) <= 2 * reach).all(axis=1)])
    cells = cells[is_kept]
    peaks = np.array([_interpolated(image, levels, *cell) for cell in cells]).reshape(-1, 3)
    return np.column_stack([peaks, levels[tuple(cells.T)] - _backgrounds(padded, cells, reach)])


def _is_sidelobe(levels: FloatArray, cell: np.ndarray, reach: np.ndarray) -> bool:
    def highest_within(distances: np.ndarray) -> float:
        (top, left), (bottom, right) = np.maximum(cell - distances, 0), cell + distances + 1
        return levels[top:bottom, left:right].max()

    limit = max(highest_within(reach) - SIDELOBE_DB, highest_within(3 * reach) - FAR_SIDELOBE_DB)
    return bool(levels[tuple(cell)] <= limit)


def _brightest_side(padded: FloatArray, cells: np.ndarray, reach: np.ndarray) -> FloatArray:
    """The median on each cell's brightest side. The levels are ``padded`` with NaN, by twice the ``reach``."""
    steps = np.maximum(reach // 6, 1)
    boxes = sliding_window_view(padded, tuple(2 * reach + 1))[:, :, :: steps[0], :: steps[1]]
    around = boxes[tuple((cells + reach).T)]
    tall, wide = around.shape[1] // 2, around.shape[2] // 2
    halves = around[:, : tall + 1], around[:, tall:], around[:, :, : wide + 1], around[:, :, wide:]
    return np.max([_medians(half.reshape(len(half), half.shape[1] * half.shape[2])) for half in halves], axis=0)


def _backgrounds(padded: FloatArray, cells: np.ndarray, reach: np.ndarray) -> FloatArray:
    """As ``_brightest_side`` or, if higher, the median along a line through a cell: a wall is its own background."""
    background, (rows, columns) = _brightest_side(padded, cells, reach), (cells + 2 * reach).T
    if padded.shape[1] > 4 * reach[1] + 1:
        offsets = np.linspace(-2, 2, 25)
        for slope in np.linspace(-0.45, 0.45, 19):
            line_rows, line_columns = (np.round(offsets * r).astype(int) for r in (slope * reach[0], reach[1]))
            along = _medians(padded[rows[:, None] + line_rows, columns[:, None] + line_columns])
            background = np.maximum(background, along - 5)  # the highest of many medians reads high in speckle
    return background


def _medians(values: FloatArray) -> FloatArray:
    """The median of each row, without its NaNs, which sort last."""
    return np.sort(values, axis=1)[np.arange(len(values)), np.maximum(np.isfinite(values).sum(axis=1) - 1, 0) // 2]


def _parted(levels: FloatArray, cell: np.ndarray, stronger: np.ndarray) -> bool:
    """Whether the picture dips on the straight way from ``cell`` to each of the ``stronger`` (peak, 2)."""
    ways = stronger - cell
    lengths = np.abs(ways).max(axis=1, initial=1)
    shares = np.minimum(np.arange(lengths.max(initial=0) + 1)[:, None] / lengths, 1)
    rows, columns = (np.round(cell[axis] + shares * ways[:, axis]).astype(int) for axis in (0, 1))
    return bool((levels[rows, columns].min(axis=0) <= levels[tuple(cell)] - DIP_DB).all())


def _interpolated(image: Image, levels: FloatArray, row: int, column: int) -> tuple[float, float, float]:
    """The top of the quadric through the nine pixels, which is exact for a Gaussian spot at any slant."""
    patch = np.pad(levels[row - 1 : row + 2], ((0, 0), (1, 1)), mode="reflect")[:, column : column + 3].astype(float)
    # The tops of the three rows lie on the spot's ridge, and the highest place on that ridge is the spot's top.
    sideways, ridge = parabola_top(patch[:, 0], patch[:, 1], patch[:, 2], reach=2)
    down, level = parabola_top(ridge[0], ridge[1], ridge[2], reach=1)
    across = np.clip(np.interp(down, [-1, 0, 1], sideways), -1, 1)
    width, height = image.spacing
    return image.x[column] + across * width, image.z[row] + down * height, float(level)
