"""The width and shape of a scan's typical echo envelope."""

from dataclasses import replace

import numpy as np
from scipy.special import erf

from io_formats import Acquisition
from io_formats.array_types import FloatArray, SampleArray
from usfri.compression.encoding import SHAPE_LAGS, Encoding
from usfri.compression.g3p_kernel import Weights, kernel_weights
from usfri.model.peaks import parabola_top
from usfri.preprocessing.band import spread
from usfri.preprocessing.calibration import Calibration

# With fewer traces than this, an echo's lopsidedness is as likely noise as ringing.
FEWEST_FOR_TAIL = 8
# The shape is measured on this many traces, sampled this many times more finely than the kernel needs.
SHAPE_TRACES = 64
FINER = 4
# A trace whose strongest echo is under this share of the strongest of all may hold only a spike of noise.
FAINTEST = 0.05
# A Gaussian's spectrum has fallen to under 1% at an angular frequency of this many reciprocal sigmas.
PULSE_BAND = 3.2


def telling_traces(calibration: Calibration) -> SampleArray:
    """The traces on which the echo's shape is measured.

    Every channel of an array hears a reflector, so a few will do. Only a few lines cross it, so all lines are taken.
    """
    return calibration.traces if calibration.acquisition.is_lines else spread(calibration.traces, SHAPE_TRACES)


def with_echo_shape(
    plain: Encoding, envelope: FloatArray, floors: FloatArray, acquisition: Acquisition, weights: Weights
) -> Encoding:
    """``plain`` with the strongest echoes of ``envelope`` (trace, time) above ``floors``, and a kernel for them."""
    period = plain.period_samples / acquisition.sampling_frequency
    excess = (envelope - floors).max(axis=1)
    loud = excess > max(FAINTEST * excess.max(), 0)
    encoding = replace(plain, echo_sigma=plain.band.sigma)
    if loud.any():
        envelope, floors = envelope[loud], floors[loud]
        if acquisition.signal == "envelope":
            envelope = _within_pulse_band(envelope, _pulse_sigma(envelope, floors))
        sigma = _pulse_sigma(envelope, floors)
        shape = _echo_shape(np.maximum(envelope - floors, 0, dtype=float), sigma)
        seconds = sigma * period / envelope.shape[1]
        encoding = replace(plain, noise_floor=float(np.median(floors)), echo_sigma=seconds, echo_shape=shape)
    spectrum = np.exp(-2 * (np.pi * encoding.echo_sigma / period * encoding.indices[0, 0]) ** 2)
    return replace(encoding, weights=kernel_weights(weights, spectrum))


def _pulse_sigma(envelope: FloatArray, floors: FloatArray) -> float:
    """In samples, from the width of each trace's strongest echo at half its height."""
    above = envelope >= np.maximum(envelope.max(axis=1, keepdims=True) / 2, floors)
    stretches = np.cumsum(~above, axis=1)
    strongest = np.take_along_axis(stretches, envelope.argmax(axis=1)[:, None], axis=1)
    # Overlapping echoes only widen a peak, so the narrower ones show the pulse.
    return max(1.0, float(np.quantile((above & (stretches == strongest)).sum(axis=1), 0.3))) / 2.355


def _within_pulse_band(envelope: FloatArray, sigma: float) -> FloatArray:
    """The envelopes, low-pass filtered to the band of a pulse of ``sigma`` samples.

    This is for files that hold envelopes. Unfiltered, their noise would make an echo read too tall and too narrow.
    """
    angular = 2 * np.pi * np.fft.rfftfreq(length := 2 * envelope.shape[1])
    mirrored = np.fft.rfft(np.hstack([envelope, envelope[:, ::-1]]))
    return np.fft.irfft(mirrored * np.exp(-((angular * sigma / PULSE_BAND) ** 6)), length)[:, : length // 2]


def _echo_shape(signal: FloatArray, sigma: float) -> FloatArray:
    """The typical strongest echo of the traces in ``signal``, at ``SHAPE_LAGS`` of ``sigma`` samples from its peak."""
    rows, tops = np.arange(len(signal)), signal.argmax(axis=1)
    before, peaks, after = (signal[rows, (tops + step) % signal.shape[1]] for step in (-1, 0, 1))
    shifts = parabola_top(before, peaks, after)[0]
    centres = np.clip(tops + shifts, 0, signal.shape[1] - 1)
    grid = np.arange(signal.shape[1])
    echoes = [
        np.interp(centre + sigma * SHAPE_LAGS, grid, row, 0, 0) for centre, row in zip(centres, signal, strict=True)
    ]
    shape = np.median(np.array(echoes) / peaks[:, None], axis=0)
    # An echo only falls away from its peak; whatever rises again is another reflector.
    middle = int(np.abs(SHAPE_LAGS).argmin())
    shape = np.concatenate([np.minimum.accumulate(shape[middle::-1])[:0:-1], np.minimum.accumulate(shape[middle:])])
    if len(signal) < FEWEST_FOR_TAIL:
        shape = np.minimum(shape, np.interp(-SHAPE_LAGS, SHAPE_LAGS, shape, 0, 0))
    return shape * np.median(peaks)


def heights_before_floor(heights: FloatArray, floor: FloatArray, typical: float) -> FloatArray:
    """The echoes' heights before ``floor`` was subtracted.

    The fit gives each the width of one that stands ``typical`` floors above the floor, whereas a weaker one is left
    narrower. So match areas, as for a Gaussian.
    """
    ratios = np.geomspace(1, 1e4, 400)
    reach = np.sqrt(np.log(ratios))
    fullness = np.append(0, (ratios * erf(reach) - 2 * reach / np.sqrt(np.pi))[1:] / (ratios[1:] - 1))
    areas = heights / floor * np.interp(1 + typical, ratios, fullness)
    return floor * (1 + areas / np.maximum(np.interp(areas, fullness * (ratios - 1), fullness), 1e-3))
