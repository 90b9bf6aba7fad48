"""The error that a codec may make, if its samples are then rounded to the whole numbers that they were.

A large error gains a white 1/12 by rounding. One well under a half is mostly rounded away.
"""

from math import erfc, sqrt

import numpy as np

from io_formats.array_types import BoolArray, FloatArray

ROUNDING_VARIANCE = 1 / 12
# An error of this variance is rounded away in all but one sample of 2500, which is as good as lossless.
NEGLIGIBLE = 0.02
# The variance of a normal error before rounding, and after it. Beyond the last, they differ by ROUNDING_VARIANCE.
BEFORE = np.linspace(NEGLIGIBLE, 0.5, 97)
AFTER = np.array([sum((2 * k - 1) * erfc((k - 0.5) / sqrt(2 * each)) for k in range(1, 6)) for each in BEFORE])


def before_rounding(allowed: FloatArray, band: BoolArray) -> FloatArray:
    """The variances of coding error that leave at most those ``allowed`` in the ``band``, after rounding.

    Parameters
    ----------
    allowed : (frequency, time block) float
        In squared steps of the converter.
    band : (frequency) bool
        Outside it, the noise may be no more than the converter's own rounding, which is then done twice.
    """
    least = allowed[band].min(axis=0)
    # At each depth, either leave room for the white error, or make so small an error that little survives rounding.
    with_room = np.maximum(allowed - ROUNDING_VARIANCE, NEGLIGIBLE)
    small = np.interp(least, AFTER, BEFORE)
    has_room = least >= ROUNDING_VARIANCE + NEGLIGIBLE
    return np.where(has_room & (np.log(with_room).mean(axis=0) > np.log(small)), with_room, small)
