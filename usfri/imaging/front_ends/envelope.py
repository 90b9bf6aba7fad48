"""The ``envelope`` and ``paper`` front ends: the lowest Fourier coefficients of each trace's envelope."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
import scipy.fft

from io_formats import Acquisition
from io_formats.array_types import ComplexArray, FloatArray, SampleArray
from usfri.imaging.baseband import Harmonics, complex_envelope, passband
from usfri.imaging.scan import Encoding

# The floor is this many times the envelope's lower quartile, which echoes hardly move. For Gaussian noise that is
# 3.4 standard deviations, which 0.3% of its envelope exceeds.
FLOOR_QUARTILES = 4.5
# Where echoes or speckle fill the trace, the quartile is not noise. The floor then stops at this share of the peak.
HIGHEST_FLOOR = 0.6
# The envelope is sampled this many times per reciprocal bandwidth, so that little of it aliases.
OVERSAMPLING = 1.6


def envelopes(traces: SampleArray, encoding: Encoding, acquisition: Acquisition) -> FloatArray:
    """The envelopes of ``traces`` (channel, sample), at uniform times over the kernel's period."""
    if acquisition.signal == "envelope":
        return np.pad(traces, ((0, 0), (0, encoding.period_samples - traces.shape[1])))
    band, harmonics = encoding.band, Harmonics(acquisition, encoding.period_samples)
    indices = harmonics.between(band.lowest, band.highest)
    frequencies = harmonics.frequencies(indices)
    response = passband(band, frequencies)
    if encoding.front_end == "envelope":
        # A Wiener filter: matched to the pulse in noise, and flat, so that it does not lengthen it, without.
        clean = np.maximum(band.amplitude(frequencies) ** 2 - band.noise**2, 1e-6)
        response = response * clean / (clean + band.noise**2)
    coefficients = harmonics.coefficients(traces, indices)
    coefficients *= (response / np.average(response, weights=band.amplitude(frequencies) ** 2)).astype(np.float32)
    count = max(len(indices), int(OVERSAMPLING * band.width * harmonics.period), 2 * len(encoding.weights))
    return np.abs(complex_envelope(coefficients, scipy.fft.next_fast_len(count, real=True)))


def noise_floors(envelope: FloatArray, encoding: Encoding) -> FloatArray:
    """The level (channel, 1) below which each envelope is taken for noise."""
    filled = max(1, envelope.shape[1] * encoding.window.length // encoding.period_samples)
    ordered = np.sort(envelope[:, : filled : max(1, filled // 256)], axis=1)
    quartile = ordered[:, ordered.shape[1] // 4, None]
    return np.minimum(FLOOR_QUARTILES * quartile, HIGHEST_FLOOR * envelope.max(axis=1, keepdims=True))


def detected(traces: SampleArray, encoding: Encoding, acquisition: Acquisition) -> FloatArray:
    """The signal that the kernel sees. Without the floor, the whole trace's noise folds into the few coefficients."""
    envelope = envelopes(traces, encoding, acquisition)
    if encoding.front_end == "envelope":
        envelope -= noise_floors(envelope, encoding)
        np.maximum(envelope, 0, out=envelope)
    return envelope


def envelope_coefficients(traces: SampleArray, encoding: Encoding, acquisition: Acquisition) -> ComplexArray:
    signal = detected(traces, encoding, acquisition)
    return (signal @ _projection(signal.shape[1], len(encoding.weights))).view(np.complex64)


def calibrated(encoding: Encoding, traces: SampleArray, acquisition: Acquisition) -> Encoding:
    """``encoding`` with the typical floor, and the width of the strongest echoes above it, in ``traces``."""
    envelope = envelopes(traces, encoding, acquisition)
    floors = noise_floors(envelope, encoding) * (encoding.front_end == "envelope")
    peaks = envelope.max(axis=1, keepdims=True)
    above = envelope >= (peaks + floors) / 2
    runs = np.cumsum(~above, axis=1)
    strongest = np.take_along_axis(runs, envelope.argmax(axis=1)[:, None], axis=1)
    steps = (above & (runs == strongest)).sum(axis=1)
    # Overlapping echoes only widen a peak, so the narrower ones show the pulse.
    width = np.quantile(steps, 0.3) / envelope.shape[1] * encoding.period_samples / acquisition.sampling_frequency
    return replace(encoding, noise_floor=float(np.median(floors)), echo_sigma=float(width) / 2.355)


@lru_cache(maxsize=8)
def _projection(count: int, size: int) -> FloatArray:
    """The real and imaginary parts, interleaved, of the ``size`` lowest rows of a ``count``-point DFT."""
    turns = np.outer(np.arange(count) / count, np.arange(size) - size // 2)
    return (np.exp(-2j * np.pi * turns) / count).astype(np.complex64).view(np.float32)
