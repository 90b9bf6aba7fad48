"""Envelope detection, for the front ends that keep no phase."""

from functools import lru_cache
from math import ceil

import numpy as np
import scipy.fft

from io_formats import Acquisition
from io_formats.array_types import FloatArray, IntArray, SampleArray
from usfri.model.harmonics import Harmonics, guard_samples, passband
from usfri.model.pulse import Band
from usfri.runtime.threads import thread_count

# A detected envelope is sampled this many times per reciprocal bandwidth, so that little of it aliases.
ENVELOPE_OVERSAMPLING = 1.6
# The Gaussians that limit the filter, in time and in frequency, are cut at this many standard deviations.
GAUSSIAN_REACH = 4


def detect_envelope(
    traces: SampleArray, harmonics: Harmonics, band: Band, least: int, *, wiener: bool, finer: int = 1
) -> FloatArray:
    """The envelopes of band-filtered traces, at even steps over the period of ``harmonics``.

    Parameters
    ----------
    traces : (channel, sample) float32 or complex64
        No longer than the period.
    harmonics : Harmonics
    band : Band
    least : int
        The fewest steps. There are more if the band needs them.
    wiener : bool
        Match the filter to the pulse in noise. Without noise it is then flat, and does not lengthen the pulse.
    finer : int
        Take this many times as many steps.

    Returns
    -------
    (channel, step) float32
        In the units of ``traces``.
    """
    if harmonics.acquisition.signal == "envelope":
        return np.pad(traces, ((0, 0), (0, harmonics.size - traces.shape[1])))
    indices, response = _filter(harmonics.acquisition, harmonics.size, band, wiener)
    coefficients = harmonics.coefficients(traces, indices)
    coefficients *= response
    count = int(max(band.highest - band.lowest, ENVELOPE_OVERSAMPLING * band.width) * harmonics.period)
    count = scipy.fft.next_fast_len(finer * max(count, least, 1), real=True)
    # Harmonics that are ``count`` apart take the same values at the steps, so their coefficients add.
    folded = np.zeros((*coefficients.shape[:-1], count), np.complex64)
    for first in range(0, len(indices), count):
        folded[..., : len(indices) - first] += coefficients[..., first : first + count]
    return np.abs(scipy.fft.ifft(folded, norm="forward", overwrite_x=True, workers=thread_count()))


@lru_cache(maxsize=4)
def _filter(acquisition: Acquisition, size: int, band: Band, wiener: bool) -> tuple[IntArray, FloatArray]:
    """The indices that pass, and the response at each. Its impulse response ends within the zeros after the window."""
    harmonics = Harmonics(acquisition, size)
    inside = harmonics.between(band.lowest, band.highest)
    frequencies = harmonics.frequencies(inside)
    response = passband(band, frequencies)
    clean = np.maximum(band.amplitude(frequencies) ** 2 - band.noise**2, 1e-6)
    if wiener:
        response = response * clean / (clean + band.noise**2)
    # A sharp edge would spread a loud echo over the whole trace. Smoothing the response with a Gaussian puts a
    # Gaussian window on the impulse response. The polynomial, Hermite's kernel of order six, flattens that window's
    # top. Without it the band's edges would blur and let more noise in.
    spread = GAUSSIAN_REACH * size / (2 * np.pi * np.clip(guard_samples(acquisition, band), GAUSSIAN_REACH, size))
    skirt = ceil(GAUSSIAN_REACH * spread)
    squares = (np.arange(-skirt, skirt + 1) / spread) ** 2
    response = np.convolve(response, (15 - 10 * squares + squares**2) * np.exp(-squares / 2))
    response /= np.average(response[skirt:-skirt], weights=np.sqrt(clean))
    return np.arange(inside[0] - skirt, inside[-1] + 1 + skirt), response.astype(np.float32)
