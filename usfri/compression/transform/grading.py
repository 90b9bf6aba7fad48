"""The step of each block of the image codec. The picture is logarithmic, so a bright block may be coded coarsely."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from io_formats.array_types import FloatArray, IntArray
from usfri.compression.transform.layout import GRADES_PER_OCTAVE

# For the best picture at a given size, the step follows the amplitude of the echoes to this power. At 1 the picture
# would be equally good everywhere, but the noise at the end of a record would take as many bits as the tissue.
FOLLOWING = 0.66
# A wire or a wall must not coarsen the speckle around it, so a block counts with at most the median power of the
# (transmit, time block, channel block) around it.
SURROUNDINGS = (1, 5, 3)
# The ratio of the picture's power to a block's is highest in plain speckle. This quantile of all the blocks' ratios is
# taken for that of plain speckle.
PLAIN_QUANTILE = 0.8
# A block whose ratio is lower than that by more than USUAL_DARKNESS octaves counts as fainter, and so gets a finer
# step: by DARKENING octaves for each further one. That is worth the bits only for a block that is mostly shown, so it
# is scaled by the share that is shown, to the power SHOWN_POWER.
USUAL_DARKNESS = 2.5
DARKENING = 1.35
SHOWN_POWER = 3
# For an even picture, a block counts as brighter than its echoes by at most this many octaves of power.
MOST_BRIGHTENING = 3
# A block counts with at least this share of a bright block's power, so that silence is not coded finely.
BLOCK_FLOOR = 1e-5


class Darkness(NamedTuple):
    """What each (transmit, time block, channel block) reaches of the picture.

    ``power`` is the harmonic mean of the picture's power there, which its darkest parts decide, in any unit; or 0 for
    a block that is not shown. ``shown`` is the area reached, against that of a typical block, and at most 1.
    """

    power: FloatArray
    shown: FloatArray


def graded(levels: FloatArray, darkness: Darkness, *, evenly: bool) -> tuple[float, IntArray]:
    """The typical amplitude of a frame, and the grade of the step in each block.

    Parameters
    ----------
    levels : (transmit, time block, channel block) float
        The power of the echoes.
    darkness : Darkness
    evenly : bool
        Make the picture equally good everywhere. Otherwise, make it best on average.
    """
    levels = np.maximum(levels, max(BLOCK_FLOOR * np.quantile(levels, 0.9), BLOCK_FLOOR**2 * levels.max()))
    typical, is_shown = np.median(levels), darkness.power > 0
    darker = np.zeros(levels.shape)
    if is_shown.any():
        darker[is_shown] = np.log2(darkness.power[is_shown] / levels[is_shown])
        darker[is_shown] -= np.quantile(darker[is_shown], 0.5 if evenly else PLAIN_QUANTILE)
    darker = np.maximum(darker, np.log2(BLOCK_FLOOR))
    if evenly:
        octaves = np.log2(levels / typical) + np.minimum(darker, MOST_BRIGHTENING)
    else:
        by_picture = DARKENING * darkness.shown**SHOWN_POWER * (darker + USUAL_DARKNESS)
        by_surroundings = np.log2(median_filter(levels, SURROUNDINGS, mode="nearest") / levels)
        octaves = FOLLOWING * (np.log2(levels / typical) + np.minimum(np.minimum(by_picture, by_surroundings), 0))
    return float(np.sqrt(typical)), np.round(GRADES_PER_OCTAVE / 2 * octaves).astype(int)
