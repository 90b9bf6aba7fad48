"""How the background of a lone trace's envelope rises with depth, from time gain, grain or reverberation."""

import numpy as np
from scipy.ndimage import gaussian_filter1d, percentile_filter

from io_formats.array_types import FloatArray

# The background is kept at this many even steps over the window.
STEPS = 64
# It is the lower quartile of the envelope over a stretch of this many pulse sigmas.
STRETCH_SIGMAS = 64
# The quartiles of even noise differ by chance, but by less than this factor.
LEAST_RISE = 2.0
# The background is never put above this share of the strongest echo, so a dense train of echoes is not taken for it.
HIGHEST_SHARE = 0.06


def levelling_gain(envelopes: FloatArray, sigma: float) -> FloatArray:
    """The gain, at even steps over the window, that would make the background level. Its median is 1.

    As in a greatest-of CFAR detector, the background is the higher of those before and after each time, so that it
    does not sag where a quiet medium meets a grainy one.

    Parameters
    ----------
    envelopes : (frame, time) float
        The trace's envelope in a few frames, within the window.
    sigma : float
        The pulse's standard deviation, in samples of ``envelopes``.
    """
    step = max(1, int(sigma))
    lines = envelopes[:, ::step]
    stretch = int(STRETCH_SIGMAS * sigma / step) | 1
    if lines.shape[1] < 2 * stretch or not lines.any():
        return np.ones(2)
    centred = np.median(percentile_filter(lines, 25, size=(1, stretch)), axis=0)
    padded = np.pad(centred, stretch // 2, mode="edge")
    background = np.maximum(padded[: len(centred)], padded[-len(centred) :])
    quiet, highest = np.quantile(background, 0.1), HIGHEST_SHARE * np.median(lines.max(axis=1))
    background = np.minimum(background, highest)
    if not quiet or background.max() < LEAST_RISE * quiet:
        return np.ones(2)
    level = np.exp(gaussian_filter1d(np.log(np.maximum(background, quiet)), stretch / 8))
    gain = np.interp(np.linspace(0, len(level) - 1, STEPS), np.arange(len(level)), 1 / level)
    return gain / np.median(gain)
