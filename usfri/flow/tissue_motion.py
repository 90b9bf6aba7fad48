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
# A frame that matches the reference under this share of how well that matches itself takes over as the reference.
POOR_MATCH = 0.6
# Under this share, the match is chance, and the tissue is taken not to have moved.
NO_MATCH = 0.3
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
    is_fast = loss > 3 * np.quantile(loss, 0.1) + MOST_DECORRELATION
    is_fast |= (np.abs(correlations) > MOSTLY_TISSUE) & (1 - np.cos(np.angle(correlations)) > MOST_DECORRELATION)
    if np.quantile(np.abs(correlations), 0.9) < MOSTLY_TISSUE / 2:  # there is no tissue to speak of
        is_fast[:] = False
    return ~binary_dilation(np.r_[is_fast, False] | np.r_[False, is_fast], iterations=MARGIN) & (norms > 0)


class DriftMeter:
    """Follows the tissue from frame to frame, by the peak of its pictures' cross-correlation with a reference.

    A frame comes as two pictures, each of half the transmits, and each is compared with the reference's other half.
    A trace's sub-band leaves a haze that stays with its channel, so like halves would seem not to have moved sideways.
    """

    def __init__(self) -> None:
        self._reference: ComplexArray | None = None
        self._origin, self._own_height = np.zeros(2), 0.0

    def shift_of(self, halves: ComplexArray) -> FloatArray:
        """How far the pictures ``halves`` (2, z, x) have moved since the first ones, as (down, across) in pixels."""
        spectra = scipy.fft.fft2(halves, [scipy.fft.next_fast_len(size) for size in halves.shape[1:]])
        spectra /= np.linalg.norm(spectra) + 1e-30
        shift = self._origin
        if self._reference is not None:
            move, height = _best_match(spectra, self._reference)
            if height > NO_MATCH * self._own_height:
                shift = shift + move
            if height > POOR_MATCH * self._own_height:
                return shift
        self._reference, self._origin, self._own_height = spectra, shift, _best_match(spectra, spectra)[1]
        return shift


def _best_match(spectra: ComplexArray, reference: ComplexArray) -> tuple[FloatArray, float]:
    """The place, in pixels, and the height of the peak of the cross-correlation between unlike halves."""
    correlation = scipy.fft.ifft2(np.sum(spectra * reference[::-1].conj(), axis=0), norm="forward")
    power = np.abs(scipy.fft.fftshift(correlation)) ** 2
    tops, heights = interpolated_peaks(power, local_maxima(power, power.max() / 2 - 1e-30, 1))
    return tops[0] - np.array(power.shape) // 2, float(np.sqrt(heights[0]))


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
