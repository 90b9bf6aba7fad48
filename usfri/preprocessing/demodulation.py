"""Demodulation and envelope detection."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from io_formats import Acquisition
from io_formats.array_types import BoolArray, ComplexArray, FloatArray, SampleArray
from usfri.model.harmonics import Harmonics, complex_envelope, passband
from usfri.model.propagation.geometry import Geometry, Traces
from usfri.model.pulse import Band
from usfri.preprocessing.traces import cleaned
from usfri.runtime.threads import in_parallel

# Values per reciprocal bandwidth. Linear interpolation between them then errs by under 2%.
OVERSAMPLING = 3
# A detected envelope is sampled this many times per reciprocal bandwidth, so that little of it aliases.
ENVELOPE_OVERSAMPLING = 1.6
# So few that their spectra stay in the processor's cache.
TRACES_AT_ONCE = 32


@dataclass(frozen=True, eq=False)
class Analytic:
    """Trace (transmit, channel) at time of flight t is envelope(u) exp(j 2 pi carrier u), u = t - start_time.

    ``envelopes`` (transmit, channel, time) is sampled at ``rate`` from u = 0.
    """

    envelopes: ComplexArray
    start_times: FloatArray
    rate: float
    carriers: FloatArray
    usable: BoolArray
    band: Band

    def times(self, transmit: int) -> FloatArray:
        return self.start_times[transmit] + np.arange(self.envelopes.shape[-1]) / self.rate


def traces_of(analytic: Analytic, geometry: Geometry) -> Traces:
    """As delay-and-sum takes them."""
    widths = geometry.element_width * geometry.slowness * analytic.carriers
    return Traces(analytic.envelopes, analytic.start_times, analytic.rate, analytic.carriers, widths, analytic.usable)


def demodulate(frame: SampleArray, acquisition: Acquisition, band: Band, usable: BoolArray) -> Analytic:
    start_times = acquisition.start_times - acquisition.pulse_delay
    if acquisition.signal == "envelope":
        rate, traces = acquisition.sampling_frequency, cleaned(frame, keep_offset=True)
        return Analytic(traces.astype(np.complex64), start_times, rate, np.zeros(usable.shape), usable, band)

    harmonics = Harmonics.covering(acquisition.sample_count, acquisition, band)
    indices = harmonics.between(band.lowest, band.highest)
    response = passband(band, harmonics.frequencies(indices))
    count = scipy.fft.next_fast_len(max(len(indices), int(OVERSAMPLING * band.width * harmonics.period)), real=True)
    envelopes = np.empty((*usable.shape, count), dtype=np.complex64)
    stored, filtered = frame.reshape(usable.size, -1), envelopes.reshape(usable.size, -1)

    def filter_traces(start: int, stop: int) -> None:
        for first in range(start, stop, TRACES_AT_ONCE):
            part = slice(first, min(first + TRACES_AT_ONCE, stop))
            filtered[part] = complex_envelope(harmonics.coefficients(cleaned(stored[part]), indices) * response, count)

    in_parallel(filter_traces, usable.size)
    envelopes[..., count * acquisition.sample_count // harmonics.size + 1 :] = 0
    carriers = np.full(usable.shape, harmonics.frequencies(indices)[len(indices) // 2])
    return Analytic(envelopes, start_times, count / harmonics.period, carriers, usable, band)


def detect_envelope(
    traces: SampleArray, harmonics: Harmonics, band: Band, least: int, *, wiener: bool, finer: int = 1
) -> FloatArray:
    """The envelopes of ``traces`` (channel, sample), at ``least`` or more even steps over the period.

    A ``wiener`` filter is matched to the pulse in noise. Without noise it is flat, and does not lengthen the pulse.
    """
    if harmonics.acquisition.signal == "envelope":
        return np.pad(traces, ((0, 0), (0, harmonics.size - traces.shape[1])))
    indices = harmonics.between(band.lowest, band.highest)
    frequencies = harmonics.frequencies(indices)
    response = passband(band, frequencies)
    clean = np.maximum(band.amplitude(frequencies) ** 2 - band.noise**2, 1e-6)
    if wiener:
        response = response * clean / (clean + band.noise**2)
    coefficients = harmonics.coefficients(traces, indices)
    coefficients *= (response / np.average(response, weights=np.sqrt(clean))).astype(np.float32)
    count = max(len(indices), int(ENVELOPE_OVERSAMPLING * band.width * harmonics.period), least)
    return np.abs(complex_envelope(coefficients, scipy.fft.next_fast_len(finer * count, real=True)))
