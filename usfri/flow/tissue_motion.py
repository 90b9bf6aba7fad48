"""How the tissue moves under the bubbles: frames in which it moves too fast, and its slow drift."""

from itertools import pairwise

import numpy as np
import scipy.fft
from scipy.ndimage import binary_dilation

from io_formats.array_types import BoolArray, ComplexArray, FloatArray
from usfri.model.grid import interpolated_peaks
from usfri.model.peaks import local_maxima

# Tissue moves too fast if it lowers the correlation of successive frames by this much. That is a fiftieth of a
# wavelength a frame along the beam, or a tenth across it, which the clutter filter cannot tell from slow bubbles.
MOST_DECORRELATION = 0.03
# Successive frames that are at least this alike show mostly tissue.
MOSTLY_TISSUE = 0.9
# This many frames on each side of a fast stretch are left out with it.
MARGIN = 2
# A picture that has less than this correlation with the reference takes over as the reference.
LEAST_CORRELATION = 0.7
# The drift is smoothed by a Gaussian with this standard deviation in seconds, which leaves out a small animal's pulse.
DRIFT_SECONDS = 0.07


def still_frames(block: ComplexArray) -> BoolArray:
    """Which frames are still enough to be used. A blank frame is not.

    Parameters
    ----------
    block : (frame, ...) complex
        Successive frames before the clutter filter, as any linear function of the echoes.
    """
    rows = block.reshape(len(block), -1)
    norms = np.sqrt([np.vdot(row, row).real for row in rows]).astype(float)
    products = np.array([np.vdot(before, after) for before, after in pairwise(rows)])
    correlations = products / np.maximum(norms[:-1] * norms[1:], 1e-300)
    # Noise and bubbles lower the correlation too, so it is judged against the stillest frames. If all frames move,
    # only the phase can tell.
    loss = 1 - correlations.real
    is_fast = loss > 1.5 * np.quantile(loss, 0.1) + MOST_DECORRELATION
    is_fast |= (np.abs(correlations) > MOSTLY_TISSUE) & (1 - np.cos(np.angle(correlations)) > MOST_DECORRELATION)
    if np.quantile(np.abs(correlations), 0.9) < MOSTLY_TISSUE / 2:  # there is no tissue to speak of
        is_fast[:] = False
    return ~binary_dilation(np.r_[is_fast, False] | np.r_[False, is_fast], iterations=MARGIN) & (norms > 0)


class DriftMeter:
    """Follows the tissue from picture to picture, by the peak of their cross-correlation with a reference."""

    def __init__(self) -> None:
        self._reference: ComplexArray | None = None
        self._origin = np.zeros(2)

    def shift_of(self, picture: ComplexArray) -> FloatArray:
        """How far the complex ``picture`` (z, x) has moved since the first one, as (down, across) in pixels."""
        spectrum = scipy.fft.fft2(picture, [scipy.fft.next_fast_len(size) for size in picture.shape])
        spectrum /= np.linalg.norm(spectrum) + 1e-30
        if self._reference is None:
            self._reference = spectrum
        likeness = np.abs(scipy.fft.fftshift(scipy.fft.ifft2(spectrum * self._reference.conj(), norm="forward"))) ** 2
        tops, heights = interpolated_peaks(likeness, local_maxima(likeness, likeness.max() / 2 - 1e-30, 1))
        shift = self._origin + tops[0] - np.array(likeness.shape) // 2
        if heights[0] < (LEAST_CORRELATION / 3) ** 2:  # nothing matches, so no move can be measured
            shift = self._origin
        if heights[0] < LEAST_CORRELATION**2:
            self._reference, self._origin = spectrum, shift
        return shift


def slow_drift(times: FloatArray, shifts: FloatArray, at: FloatArray) -> FloatArray:
    """The slow part of the tissue's motion, by local linear regression.

    Parameters
    ----------
    times : (picture,) float
        When the ``shifts`` were measured, in seconds, ascending.
    shifts : (picture, 2) float
    at : (frame,) float
        The times at which the drift is wanted.

    Returns
    -------
    (frame, 2) float
    """
    smooth = np.empty(shifts.shape)
    for index, time in enumerate(times):
        near = slice(*np.searchsorted(times, time + 3 * DRIFT_SECONDS * np.array([-1, 1])))
        lags = (times[near] - time) / DRIFT_SECONDS
        terms = np.column_stack([np.ones(len(lags)), lags]) * (weights := np.exp(-(lags**2) / 4)[:, None])
        smooth[index] = np.linalg.lstsq(terms, shifts[near] * weights)[0][0]
    return np.column_stack([np.interp(at, times, along) for along in smooth.T])
