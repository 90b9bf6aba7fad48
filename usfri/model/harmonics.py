"""From RF or IQ traces to Fourier coefficients and complex envelopes.

Over a period of ``size`` samples, index k stands for the frequency ``modulation_frequency + k / period``, whatever
alias of it was recorded.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from io_formats import Acquisition
from io_formats.array_types import ComplexArray, FloatArray, IntArray, SampleArray
from usfri.model.pulse import Band
from usfri.runtime.threads import thread_count

# A filter reaches this many pulse sigmas each way, or more where a stated band asks for sharp edges. As many zeros
# follow the window, so that an echo at one end does not wrap round to the other.
GUARD_SIGMAS = 8
SHARP_GUARD_SIGMAS = 24


def guard_samples(acquisition: Acquisition, band: Band) -> int:
    """How far a filter that is applied by Fourier series may reach, in samples."""
    sigmas = GUARD_SIGMAS if acquisition.band is None else SHARP_GUARD_SIGMAS
    return int(sigmas * band.sigma * acquisition.sampling_frequency)


@dataclass(frozen=True, eq=False)
class Harmonics:
    """The Fourier series of a trace that is padded to ``size`` samples."""

    acquisition: Acquisition
    size: int

    @classmethod
    def covering(cls, length: int, acquisition: Acquisition, band: Band) -> "Harmonics":
        guard = min(length, guard_samples(acquisition, band))
        return cls(acquisition, scipy.fft.next_fast_len(length + guard, real=True))

    @property
    def period(self) -> float:
        return self.size / self.acquisition.sampling_frequency

    def frequencies(self, indices: IntArray | FloatArray) -> FloatArray:
        return self.acquisition.modulation_frequency + indices / self.period

    def between(self, low: float, high: float) -> IntArray:
        """The indices from ``low`` to ``high`` hertz, as far as the sampling rate tells them apart."""
        first, last = ((edge - self.acquisition.modulation_frequency) * self.period for edge in (low, high))
        if self.acquisition.signal == "rf":
            floor = (first + last) // self.size * self.size / 2
            first, last = max(first, floor + 1), min(last, floor + self.size / 2 - 1)
        else:
            first, last = max(first, -self.size / 2 + 1), min(last, self.size / 2 - 1)
        return np.arange(round(first), max(round(first), round(last)) + 1)

    def coefficients(self, traces: SampleArray, indices: IntArray, first_sample: int = 0) -> ComplexArray:
        """X[k] of the analytic signal of ``traces`` (channel, sample), which start at ``first_sample`` of the record.

        ``indices`` is one run for all channels, or one run for each.
        """
        bins = indices % self.size
        if self.acquisition.signal != "rf":
            turns = self.acquisition.modulation_frequency * first_sample / self.acquisition.sampling_frequency
            spectrum = scipy.fft.fft(traces, self.size, workers=thread_count())
            return _picked(spectrum, bins) * np.complex64(np.exp(2j * np.pi * turns) / self.size)
        mirrored = bins > self.size // 2
        spectrum = scipy.fft.rfft(traces, self.size, workers=thread_count())
        picked = _picked(spectrum, np.where(mirrored, self.size - bins, bins))
        if mirrored.any():
            np.conjugate(picked, out=picked, where=mirrored)
        picked *= np.float32(2 / self.size)
        return picked


def complex_envelope(coefficients: ComplexArray, count: int) -> ComplexArray:
    """``count`` uniform values, over one period, of the series with its middle index (M // 2) moved to zero."""
    size = coefficients.shape[-1]
    spectrum = np.zeros((*coefficients.shape[:-1], count), dtype=np.complex64)
    spectrum[..., : size - size // 2] = coefficients[..., size // 2 :]
    spectrum[..., count - size // 2 :] = coefficients[..., : size // 2]
    return scipy.fft.ifft(spectrum, norm="forward", overwrite_x=True, workers=thread_count())


def turned(turns: FloatArray) -> ComplexArray:
    """exp(j 2 pi ``turns``) in single precision, in which numpy's sines are ten times faster."""
    angles = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    values = np.empty(angles.shape, np.complex64)
    values.real, values.imag = np.cos(angles), np.sin(angles)
    return values


def passband(band: Band, frequencies: FloatArray) -> FloatArray:
    """One over the useful band, falling smoothly outside it."""
    beyond = np.maximum(np.maximum(band.low - frequencies, frequencies - band.high), 0) / (0.2 * band.width)
    return np.exp(-(beyond**2)).astype(np.float32)


def _picked(spectrum: ComplexArray, bins: IntArray) -> ComplexArray:
    return spectrum.take(bins, axis=-1) if bins.ndim == 1 else np.take_along_axis(spectrum, bins, axis=-1)
