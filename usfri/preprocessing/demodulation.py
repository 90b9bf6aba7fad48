"""Demodulation: RF, band-pass or IQ traces to complex envelopes within the pulse's band."""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from io_formats import Acquisition
from io_formats.array_types import BoolArray, ComplexArray, FloatArray, SampleArray
from usfri.model.harmonics import passband, turned
from usfri.model.propagation.geometry import Geometry, Traces
from usfri.model.pulse import Band
from usfri.preprocessing.traces import cleaned
from usfri.runtime.threads import in_parallel, one_blas_thread

# Values per reciprocal bandwidth. Linear interpolation between them then errs by under 2%.
OVERSAMPLING = 3
# The filter reaches this many reciprocal bandwidths each way, so a loud echo cannot show any further from itself.
REACH = 5
# The same where the band ends sharply: at a stated edge, or at the edge of what the sampling rate can hold.
SHARP_REACH = 14
# The filter is applied as a matrix that gives this many values of an envelope at once.
TILE = 32
# Traces are filtered in groups that stay in the processor's cache.
TRACES_AT_ONCE = 64
CHANNELS_AT_ONCE = 4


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
    """``analytic`` in the form that delay-and-sum takes."""
    widths = geometry.element_width * geometry.slowness * analytic.carriers
    return Traces(analytic.envelopes, analytic.start_times, analytic.rate, analytic.carriers, widths, analytic.usable)


@dataclass(frozen=True, eq=False)
class Demodulator:
    """A polyphase band-pass filter that turns a scan's RF, band-pass or IQ traces into complex envelopes.

    Each ``stride`` recorded samples give ``TILE`` values at ``rate``. The ``carrier`` turns a whole number of times in
    a stride, so one ``matrix`` serves all strides. It takes the samples from ``lead`` before a stride to ``lead`` after
    it, and gives the values. On both sides, a complex number is its real part followed by its imaginary part.
    Each trace first loses its offset, unless the demodulator ``keeps_offset``.
    """

    acquisition: Acquisition
    band: Band
    carrier: float
    rate: float
    stride: int
    lead: int
    matrix: FloatArray
    keeps_offset: bool = False

    @classmethod
    def of(cls, acquisition: Acquisition, band: Band) -> Self:
        """The filter that passes the ``band`` of these traces."""
        sampling, mixed_with = acquisition.sampling_frequency, acquisition.modulation_frequency
        low, high = _held_band(acquisition, band)
        stride = max(1, int(TILE * sampling / max(OVERSAMPLING * band.width, high - low)))
        rate, turn = TILE * sampling / stride, sampling / stride
        carrier = mixed_with + turn * round(((low + high) / 2 - mixed_with) / turn)
        is_sharp = acquisition.band is not None or passband(band, np.array([low, high])).max() > 0.7
        reach = min((SHARP_REACH if is_sharp else REACH) / band.width, acquisition.sample_count / sampling)
        lead = ceil(reach * sampling)

        # The impulse response, by the window method: the inverse transform of the passband, under a Tukey window.
        taken, given = np.arange(-lead, stride + lead) / sampling, np.arange(TILE) / rate
        frequencies = low + (np.arange(256) + 0.5) * (high - low) / 256
        weights = passband(band, frequencies) * (high - low) / (256 * sampling)
        # Envelopes are read by linear interpolation, which weakens the band's edges by this much on average.
        weights = weights / np.sinc((frequencies - carrier) / rate) ** 2
        analysis = turned(-np.outer(taken, frequencies - mixed_with))
        synthesis = turned(np.outer(frequencies - carrier, given))
        window = np.cos(np.pi / 2 * np.clip(1.5 * np.abs(given - taken[:, None]) / reach - 0.5, 0, 1)) ** 2
        taps = window * (analysis * weights.astype(np.float32) @ synthesis)
        if acquisition.signal == "rf":
            # Half of a real signal lies at negative frequencies, and an offset must not pass at all.
            taps = 2 * (taps - window * taps.sum(axis=0) / window.sum(axis=0))
        else:
            taps = np.stack([taps, 1j * taps], axis=1).reshape(-1, TILE)
        return cls(acquisition, band, carrier, rate, stride, lead, taps.astype(np.complex64).view(np.float32))

    @property
    def strides(self) -> int:
        """How many strides cover a trace."""
        return self.acquisition.sample_count // self.stride + 1

    @property
    def recorded(self) -> int:
        """How many values of an envelope lie within the record. Those that follow are zero."""
        return self.acquisition.sample_count * TILE // self.stride + 1

    def envelopes(self, traces: SampleArray) -> ComplexArray:
        """The complex envelopes (..., time) of ``traces`` (..., sample)."""
        stored = traces.reshape(-1, traces.shape[-1])
        envelopes = np.empty((len(stored), self.strides * TILE), np.complex64)
        tiles = envelopes.view(np.float32).reshape(len(stored), self.strides, -1)

        def filter_groups(start: int, stop: int) -> None:
            for first in range(start * TRACES_AT_ONCE, stop * TRACES_AT_ONCE, TRACES_AT_ONCE):
                group = slice(first, first + TRACES_AT_ONCE)
                np.matmul(self._stretches(stored[group]).swapaxes(0, 1), self.matrix, out=tiles[group].swapaxes(0, 1))

        with one_blas_thread:
            in_parallel(filter_groups, ceil(len(stored) / TRACES_AT_ONCE))
        envelopes[:, self.recorded :] = 0
        return envelopes.reshape(*traces.shape[:-1], -1)

    def side_by_side(self, traces: SampleArray, out: FloatArray) -> None:
        """Write the envelopes of ``traces`` (frame, channel, sample) to ``out`` (channel, time, part, frame).

        The parts are real and imaginary. In this order, a processor's vector unit treats many frames at once.
        """
        tiles = out.reshape(len(out), self.strides, 2 * TILE, -1)[..., : len(traces)]

        def filter_channels(start: int, stop: int) -> None:
            for first in range(start, stop, CHANNELS_AT_ONCE):
                group = slice(first, min(first + CHANNELS_AT_ONCE, stop))
                np.matmul(self.matrix.T, np.moveaxis(self._stretches(traces[:, group]), 0, -1), out=tiles[group])

        with one_blas_thread:
            in_parallel(filter_channels, len(out), pieces=4)
        out[:, self.recorded :] = 0

    def _stretches(self, traces: SampleArray) -> FloatArray:
        """(..., stride, number): what the matrix takes of ``traces`` (..., sample) for each stride."""
        parts = 2 if self.acquisition.signal == "iq" else 1
        padded = np.zeros((*traces.shape[:-1], parts * (self.strides * self.stride + 2 * self.lead)), np.float32)
        end = self.lead + traces.shape[-1]
        cleaned(
            traces,
            keep_offset=self.keeps_offset,
            out=(padded.view(np.complex64) if parts == 2 else padded)[..., self.lead : end],
        )
        if parts == 1:
            # A saturated start shifts the mean. RF goes on at the level at which it ends, since a step would echo.
            padded[..., end:] = padded[..., end - self.lead : end].mean(axis=-1, keepdims=True)
        return sliding_window_view(padded, len(self.matrix), axis=-1)[..., :: parts * self.stride, :]


def nyquist_zone(acquisition: Acquisition, band: Band) -> tuple[float, float]:
    """The lowest and highest frequency, in hertz, that the sampling rate tells apart around the pulse's ``band``."""
    sampling = acquisition.sampling_frequency
    if acquisition.signal == "rf":
        floor, span = (band.lowest + band.highest) // sampling * sampling / 2, sampling / 2
    else:
        floor, span = acquisition.modulation_frequency - sampling / 2, sampling
    return floor, floor + span


def _held_band(acquisition: Acquisition, band: Band) -> tuple[float, float]:
    """The part of the whole band, in hertz, that the sampling rate tells apart from its aliases."""
    bottom, top = nyquist_zone(acquisition, band)
    return max(band.lowest, bottom), min(band.highest, top)


def demodulation(acquisition: Acquisition, band: Band, usable: BoolArray) -> Callable[[SampleArray], Analytic]:
    """Prepare ``demodulate`` for many frames."""
    start_times = acquisition.start_times - acquisition.pulse_delay
    if acquisition.signal == "envelope":
        timing = start_times, acquisition.sampling_frequency, np.zeros(usable.shape)
        return lambda frame: Analytic(cleaned(frame, keep_offset=True).astype(np.complex64), *timing, usable, band)
    demodulator = Demodulator.of(acquisition, band)
    timing = start_times, demodulator.rate, np.full(usable.shape, demodulator.carrier)
    return lambda frame: Analytic(demodulator.envelopes(frame), *timing, usable, band)


def demodulate(frame: SampleArray, acquisition: Acquisition, band: Band, usable: BoolArray) -> Analytic:
    """The analytic signal of one frame, within the pulse's band.

    Parameters
    ----------
    frame : (transmit, channel, sample)
        As recorded. Envelopes are taken as they are.
    acquisition : Acquisition
        How they were recorded.
    band : Band
        The frequencies to pass, in hertz.
    usable : (transmit, channel) bool
        The traces that later stages may use.
    """
    return demodulation(acquisition, band, usable)(frame)
