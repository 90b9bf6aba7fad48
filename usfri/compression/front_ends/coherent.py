"""The ``coherent`` front end: time-gain compensation, then a different sub-band of the pulse for each trace."""

from dataclasses import replace
from functools import partial

import numpy as np
import scipy.fft

from io_formats import Acquisition
from io_formats.array_types import ComplexArray, IntArray, SampleArray
from io_formats.model.selection import Selection
from usfri import fri
from usfri.compression.encoding import Encoding
from usfri.compression.g3p_kernel import Weights, kernel_weights
from usfri.compression.scan import CompressedScan
from usfri.compression.strongest_pulses import strongest_pulses
from usfri.fri import Recovery
from usfri.model.harmonics import Harmonics, complex_envelope, passband
from usfri.model.pulse import Band
from usfri.preprocessing.calibration import Calibration
from usfri.preprocessing.demodulation import OVERSAMPLING, Analytic
from usfri.preprocessing.mixed_pulses import transmit_bands
from usfri.preprocessing.time_gain import time_gain

KEEPS_PHASE = True

GOLDEN_FRACTION = (np.sqrt(5) - 1) / 2


def design(plain: Encoding, calibration: Calibration, weights: Weights) -> Encoding:
    acquisition, size = calibration.acquisition, len(plain.weights)
    lead = int(calibration.window.first_samples[0] - plain.window.first_samples[0])
    start = float(calibration.window.start_times(acquisition).mean())
    return replace(
        plain,
        weights=kernel_weights(weights, np.ones(size)),
        first_indices=_staggered(Harmonics(acquisition, plain.period_samples), plain.band, size),
        gain=time_gain(calibration.traces, plain.band, acquisition, plain.window.length, lead, start),
    )


def coefficients(traces: SampleArray, encoding: Encoding, acquisition: Acquisition, transmit: int) -> ComplexArray:
    size, rate = encoding.period_samples, acquisition.sampling_frequency
    traces *= encoding.gain_at(np.arange(size) / rate, rate).astype(np.float32)
    indices = encoding.first_indices[transmit, :, None] + np.arange(len(encoding.weights))
    return Harmonics(acquisition, size).coefficients(traces, indices, int(encoding.window.first_samples[transmit]))


def recover(scan: CompressedScan, frames: Selection, count: int | None) -> Recovery:
    """Each trace's echoes, from its own samples. This serves lines, whose traces all have the same sub-band.

    The paper's Theorem 1 holds for any consecutive indices, and so for a sub-band.
    """
    encoding, harmonics, rate = scan.encoding, scan.harmonics, scan.acquisition.sampling_frequency
    band, indices = encoding.band, encoding.indices[0, 0]
    whole = band.amplitude(harmonics.frequencies(harmonics.between(band.lowest, band.highest))).sum()
    pulse = band.amplitude(harmonics.frequencies(indices)) / whole
    fit = partial(fri.recover, pulse=pulse, first_index=int(indices[0]))
    found = strongest_pulses(fit, encoding.to_coefficients(scan.samples(frames)), count, 0.0)
    gains = np.maximum(encoding.gain_at(encoding.offsets(found.delays, rate), rate), encoding.gain.min())
    return replace(found, amplitudes=found.amplitudes / gains)


def kept_signal(scan: CompressedScan, frame: int) -> Analytic:
    """What the coefficients hold of a frame, with the time gain undone."""
    encoding, size = scan.encoding, len(scan.encoding.weights)
    count = scipy.fft.next_fast_len(max(OVERSAMPLING * size, 512), real=True)
    frequencies = scan.harmonics.frequencies(encoding.indices)
    envelopes = complex_envelope(scan.coefficients(frame) * passband(encoding.band, frequencies), count)
    gain = encoding.gain_at(np.arange(count) * scan.period / count, scan.acquisition.sampling_frequency)
    # Toward the window's ends the gain falls to zero, and what is left there is folded in from elsewhere.
    envelopes *= (gain / np.maximum(gain, encoding.gain.min() / 2) ** 2).astype(np.float32)
    start_times, carriers = encoding.window.start_times(scan.acquisition), frequencies[..., size // 2].copy()
    return Analytic(envelopes, start_times, count / scan.period, carriers, scan.usable, encoding.band)


def _staggered(harmonics: Harmonics, band: Band, size: int) -> IntArray:
    """The first index of each trace's sub-band of ``size``. Any few neighbours together sample the whole band."""
    shape = harmonics.acquisition.frame_shape[:2]
    indices = harmonics.between(band.low, band.high)
    spare = len(indices) - size
    if spare <= 0 or harmonics.acquisition.is_lines:
        whole = harmonics.between(band.lowest, band.highest)
        return np.full(shape, np.clip(indices[0] + spare // 2, whole[0], max(whole[0], whole[-1] + 1 - size)))
    places = (GOLDEN_FRACTION * np.arange(shape[0] * shape[1])) % 1
    # Where the transmits' pulses differ, each keeps to its own.
    own = np.array([harmonics.between(*edges)[[0, -1]] for edges in transmit_bands(harmonics.acquisition, band)])
    firsts, spares = np.minimum(own[:, :1], indices[0] + spare), np.maximum(np.diff(own) + 1 - size, 0)
    return firsts + (places.reshape(shape) * (spares + 1)).astype(int)
