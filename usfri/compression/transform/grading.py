"""The step of each block of the image codec. The picture is logarithmic, so a bright block may be coded coarsely."""

from typing import NamedTuple

import numpy as np

from io_formats.array_types import FloatArray, IntArray
from usfri.compression.transform.layout import GRADES_PER_OCTAVE

# For the best picture at a given size, the step follows the amplitude of the echoes to this power. At 1 the picture
# would be equally good everywhere, but the noise at the end of a record would take as many bits as the tissue.
FOLLOWING = 0.7
# And it is finer by this power of how much darker the picture is there than the echoes.
DARKENING = 0.6
# Nor is a block's step coarser than its echoes alone would make it by more than this, in octaves of power.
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
        darker[is_shown] -= np.median(darker[is_shown])
    darker = np.maximum(darker, np.log2(BLOCK_FLOOR))
    if evenly:
        octaves = np.log2(levels / typical) + np.minimum(darker, MOST_BRIGHTENING)
    else:
        darker = np.minimum(darker, 0)
        octaves = FOLLOWING * np.log2(levels / typical) + DARKENING * darkness.shown * darker
    return float(np.sqrt(typical)), np.round(GRADES_PER_OCTAVE / 2 * octaves).astype(int)
