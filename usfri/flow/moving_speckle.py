"""Telling bubbles from speckle that moves, such as blood's. Its peaks last from frame to frame too, and so link up.

Lengths are in steps of the search grid, which follow the resolution.
"""

import numpy as np
from scipy.ndimage import maximum_filter, uniform_filter

from io_formats.array_types import BoolArray, ComplexArray, FloatArray
from usfri.detection.pursuit.block_pursuit import BlockPursuit

# Points are crowded where a square of this side holds more than so many in the mean frame.
SQUARE, MOST_IN_SQUARE = 7, 2.5
# The background is speckle, not noise, if over a square of this side it has this correlation from frame to frame.
WIDE_SQUARE, SPECKLE_CORRELATION = 17, 0.55
# A point under this many times the power of such a background may be one of its peaks.
FAINT_POWER = 30.0
# Bubbles too may gather for a while, so a block has speckle only if these tests flag this share of its points.
LEAST_SHARE = 0.5
# A point that may be speckle is judged against this many times the mean power in the square around it.
MARGIN = 2.5


def against_speckle(
    pursuit: BlockPursuit, filtered: ComplexArray, points: np.ndarray, power: FloatArray
) -> tuple[FloatArray, BoolArray]:
    """The background against which each point of a block must stand out to be a bubble.

    Parameters
    ----------
    pursuit : BlockPursuit
        The one that found the points.
    filtered : (frame, trace, M) complex
        The block after the clutter filter.
    points : (point,) POINT
    power : (z, x) float
        The block's power Doppler on the search grid.

    Returns
    -------
    noise : (point,) float
        The point's own ``noise`` or, if it may be speckle, a multiple of the mean power around it.
    may_be_speckle : (point,) bool
    """
    cells, counts = pursuit.dictionary.grids["point"].grid.cells(points["place"]), np.zeros(power.shape, np.float32)
    np.add.at(counts, cells, np.float32(SQUARE**2 / len(filtered)))
    is_crowded = maximum_filter(uniform_filter(counts, SQUARE), SQUARE)[cells] > MOST_IN_SQUARE
    is_faint = points["energy"] < FAINT_POWER * points["noise"]
    may_be_speckle = is_crowded | is_faint & (_persistence(pursuit, filtered, points)[cells] > SPECKLE_CORRELATION)
    may_be_speckle &= may_be_speckle.sum() > LEAST_SHARE * len(points)
    around = MARGIN * uniform_filter(power, SQUARE + 2)[cells]
    return np.maximum(points["noise"], around * may_be_speckle), may_be_speckle


def _persistence(pursuit: BlockPursuit, filtered: ComplexArray, points: np.ndarray) -> FloatArray:
    """The local correlation (z, x) between what the points leave of the block's two middle frames."""
    first = len(filtered) // 2
    here = points[(points["frame"] == first) | (points["frame"] == first + 1)]
    here["frame"] -= first
    before, after = map(pursuit.back_project, filtered[first : first + 2] - pursuit.echoes(here, 2))
    # Speckle's phase turns with its speed, which changes across a vessel, so only the magnitudes are pooled widely.
    shared = uniform_filter(np.abs(uniform_filter(before * after.conj(), SQUARE)), WIDE_SQUARE - SQUARE + 1)
    energy = uniform_filter(uniform_filter(np.abs(before) ** 2 + np.abs(after) ** 2, SQUARE), WIDE_SQUARE - SQUARE + 1)
    return 2 * shared / np.maximum(energy, 1e-30)
