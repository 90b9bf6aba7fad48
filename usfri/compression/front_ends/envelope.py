"""The ``envelope`` front end: the lowest Fourier coefficients of each trace's envelope, less a noise floor."""

from dataclasses import replace
from functools import partial

import numpy as np

from io_formats import Acquisition
from io_formats.array_types import ComplexArray, FloatArray, SampleArray
from io_formats.model.selection import Selection
from usfri import fri
from usfri.compression.echo_shape import FAINTEST, FINER, heights_before_floor, telling_traces, with_echo_shape
from usfri.compression.encoding import EDGE_SIGMAS, SHAPE_LAGS, Encoding
from usfri.compression.front_ends.line_background import levelling_gain
from usfri.compression.g3p_kernel import Weights, lowest_coefficients
from usfri.compression.scan import CompressedScan
from usfri.compression.strongest_pulses import strongest_pulses
from usfri.fri import Recovery
from usfri.model.harmonics import Harmonics
from usfri.preprocessing.calibration import Calibration
from usfri.preprocessing.envelope import detect_envelope

KEEPS_PHASE = False

# The limits of the noise floor, as multiples of the envelope's lower quartile, which echoes hardly move. For Gaussian
# noise the higher is 4.5 standard deviations, which the noise all but never reaches.
LOWEST_FLOOR = 4.2
HIGHEST_FLOOR = 6.0
# Between those, the floor stays under this share of the trace's strongest echo, to spare the weak ones.
SPARING_SHARE = 0.3
# Where the spectrum shows no pulse, the band is wide and probably all noise, so an echo must reach this many quartiles.
WITHOUT_PULSE = 7.5
# The floor has already removed the noise, so the count need not guard against it a second time.
FALSE_ALARM = 0.5
# Two envelopes closer than this many sigmas make one peak, and a fit that parts them has split one wide echo.
MERGE_SIGMAS = 2.5


def design(plain: Encoding, calibration: Calibration, weights: Weights) -> Encoding:
    plain, acquisition = without_needless_guard(plain, calibration), calibration.acquisition
    envelope = envelopes(telling_traces(calibration), plain, acquisition, FINER)
    period = plain.period_samples / acquisition.sampling_frequency
    if acquisition.probe.count == 1:
        # Neighbouring channels or lines outvote a loud background. A lone trace has only its floor for that.
        sigma = plain.band.sigma * envelope.shape[1] / period
        plain = replace(plain, gain=levelling_gain(envelope[:, : _within_window(envelope, plain)], sigma))
    return with_echo_shape(plain, envelope, noise_floors(envelope, plain), acquisition, weights)


def without_needless_guard(plain: Encoding, calibration: Calibration) -> Encoding:
    """``plain`` with the window itself as the kernel's period, as in the paper, unless an echo lies at an end of it.

    The zeros that otherwise follow the window keep such an echo from wrapping round to the other end. A cine
    keeps them, since an echo may reach an end in any frame.
    """
    if calibration.recording.frame_count > 1:
        return plain
    acquisition, length = calibration.acquisition, plain.window.length
    envelope = envelopes(telling_traces(calibration), plain, acquisition)
    inside = _within_window(envelope, plain)
    reach = 1 + int(EDGE_SIGMAS * plain.band.sigma * acquisition.sampling_frequency * inside / length)
    faint = np.maximum(noise_floors(envelope, plain), FAINTEST * envelope.max(axis=1, keepdims=True))
    heard = (envelope > faint)[:, :inside]
    if not heard.any() or heard[:, :reach].any() or heard[:, -reach:].any():
        return plain
    # An FFT is several times slower if its length has a prime factor above 13. That matters only to many traces.
    while acquisition.probe.count > 1 and pow(2 * 3 * 5 * 7 * 11 * 13, length.bit_length(), length):
        length += 1
    return replace(plain, period_samples=length) if len(plain.weights) <= length // 2 else plain


def coefficients(traces: SampleArray, encoding: Encoding, acquisition: Acquisition, transmit: int) -> ComplexArray:
    return lowest_coefficients(detected(traces, encoding, acquisition), len(encoding.weights))


def recover(scan: CompressedScan, frames: Selection, count: int | None) -> Recovery:
    """Each trace's echoes. The pulse is the scan's typical echo, so that an echo's tail is not taken for a second."""
    encoding, shape = scan.encoding, scan.encoding.echo_shape
    lags = SHAPE_LAGS * encoding.echo_sigma / scan.period
    pulse = np.exp(-2j * np.pi * np.outer(encoding.indices[0, 0], lags)) @ shape * (lags[1] - lags[0]) / shape.max()
    fit = partial(fri.recover, pulse=pulse, positive=True, false_alarm=FALSE_ALARM)
    coefficients = encoding.to_coefficients(scan.samples(frames))
    found = strongest_pulses(fit, coefficients, count, MERGE_SIGMAS * encoding.echo_sigma / scan.period)
    if not encoding.noise_floor:
        return found
    floors = floor_at(encoding, np.nan_to_num(found.delays))
    return replace(found, amplitudes=heights_before_floor(found.amplitudes, floors, shape.max() / encoding.noise_floor))


def envelopes(traces: SampleArray, encoding: Encoding, acquisition: Acquisition, finer: int = 1) -> FloatArray:
    harmonics = Harmonics(acquisition, encoding.period_samples)
    return detect_envelope(traces, harmonics, encoding.band, 2 * len(encoding.weights), wiener=True, finer=finer)


def detected(traces: SampleArray, encoding: Encoding, acquisition: Acquisition) -> FloatArray:
    """The signal that the kernel sees. Without the floor, the whole trace's noise folds into the few coefficients."""
    envelope = envelopes(traces, encoding, acquisition)
    envelope -= noise_floors(envelope, encoding)
    return np.maximum(envelope, 0, out=envelope)


def noise_floors(envelope: FloatArray, encoding: Encoding) -> FloatArray:
    """The level below which each envelope (channel, time) is taken for noise. It broadcasts against ``envelope``."""
    gain = _gain(encoding, np.arange(envelope.shape[1]) / envelope.shape[1]) if np.ptp(encoding.gain) else np.ones(1)
    levelled, filled = envelope * gain if len(gain) > 1 else envelope, _within_window(envelope, encoding)
    ordered = np.sort(levelled[:, : filled : max(1, filled // 256)], axis=1)
    quartile = ordered[:, ordered.shape[1] // 4, None]
    peaks = levelled.max(axis=1, keepdims=True)
    floors = np.clip(SPARING_SHARE * peaks, LOWEST_FLOOR * quartile, HIGHEST_FLOOR * quartile)
    # A trace in which nothing clears the higher floor holds only noise or speckle.
    gate = (HIGHEST_FLOOR if encoding.band.measured else WITHOUT_PULSE) * quartile
    return (np.where(peaks > gate, floors, gate) / gain).astype(envelope.dtype)


def floor_at(encoding: Encoding, delays: FloatArray) -> FloatArray:
    """The typical trace's floor at ``delays``, in periods. It is zero for a front end that subtracts none."""
    return encoding.noise_floor / _gain(encoding, delays)


def _within_window(envelope: FloatArray, encoding: Encoding) -> int:
    """How many of the envelope's samples, which span the kernel's period, lie in the window."""
    return max(1, envelope.shape[1] * encoding.window.length // encoding.period_samples)


def _gain(encoding: Encoding, delays: FloatArray) -> FloatArray:
    """The gain that would level the background, at ``delays`` in periods. The floor falls as it rises."""
    steps = np.linspace(0, encoding.window.length / encoding.period_samples, len(encoding.gain))
    return np.interp(delays, steps, encoding.gain)
