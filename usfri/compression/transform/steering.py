"""What a flat array would have recorded of one plane wave, given what it recorded of another.

Each frequency and wavenumber of the echoes measures one spatial frequency of the medium, as in Stolt's f-k migration,
and neighbouring angles measure nearly the same ones. So one transmit predicts most of the next.
"""

from dataclasses import dataclass
from functools import partial
from math import cos, sin

import numpy as np
import scipy.fft

from io_formats.array_types import ComplexArray, FloatArray
from usfri.model.phasors import fine_phasor
from usfri.runtime.compiled import inline, kernel, single
from usfri.runtime.threads import in_parallel, thread_count

# The traces are padded by these factors, so that the spectrum can be interpolated and echoes do not wrap around.
TIME_PADDING = 2
CHANNEL_PADDING = 1.3


def padded(channels: int, length: int) -> tuple[int, int]:
    """The ``size`` and ``width`` for such traces."""
    size = scipy.fft.next_fast_len(TIME_PADDING * length, real=True)
    return size, scipy.fft.next_fast_len(int(CHANNEL_PADDING * channels) + 1)


@dataclass(frozen=True, eq=False)
class Steering:
    """The plane waves of a frame. Time is in samples, and frequency in cycles per sample.

    ``pitch`` is the time that sound takes from one element to the next. Transmit t is steered by ``angles[t]`` radians,
    and its sample 0 is taken ``starts[t]`` after its front crosses the middle of the array. A frequency f of the
    samples stands for the true frequency ``alias`` + f, or ``alias`` - f if ``mirrored``. Spectra are
    taken of ``size`` samples and ``width`` channels.
    """

    pitch: float
    angles: FloatArray
    starts: FloatArray
    size: int
    width: int
    alias: float = 0.0
    mirrored: bool = False

    def predict(self, traces: FloatArray, source: int, target: int) -> FloatArray:
        """The traces (channel, sample) of transmit ``target``, from those of ``source``."""
        channels, length = traces.shape
        size, width, threads = self.size, self.width, thread_count()
        spectra = scipy.fft.rfft(traces, size, workers=threads)
        # With the middle of the record at time zero, the spectrum changes slowest.
        centring = np.exp(2j * np.pi * (length // 2) * scipy.fft.rfftfreq(size)).astype(np.complex64)
        spectra *= centring
        if self.mirrored:
            spectra = spectra[:, ::-1].conj()
        lowest = self.alias - self.mirrored * (size // 2) / size
        across = (np.arange(channels) - (channels - 1) / 2) * self.pitch
        _delay(spectra, -across * np.sin(self.angles[source]), lowest, 1 / size)
        waves = scipy.fft.fft(spectra, width, axis=0, workers=threads)
        moved, lateral = np.zeros_like(waves), scipy.fft.fftfreq(width, self.pitch)
        angles, times = self.angles[[source, target]], self.starts[[source, target]] + length // 2
        in_parallel(partial(_remap, waves, lateral, lowest, 1 / size, angles, times, moved), width, pieces=4)
        spectra = scipy.fft.ifft(moved, axis=0, overwrite_x=True, workers=threads)[:channels]
        _delay(spectra, across * np.sin(self.angles[target]), lowest, 1 / size)
        if self.mirrored:
            spectra = spectra[:, ::-1].conj()
        spectra *= centring.conj()
        return scipy.fft.irfft(spectra, size, workers=threads)[:, :length]


@kernel
def _delay(spectra: ComplexArray, delays: FloatArray, lowest: float, step: float) -> None:
    for channel, delay in enumerate(delays):
        for place in range(spectra.shape[1]):
            spectra[channel, place] *= np.complex64(fine_phasor(-(lowest + place * step) * delay))


@kernel
def _remap(
    spectra: ComplexArray,
    lateral: FloatArray,
    lowest: float,
    step: float,
    angles: FloatArray,
    times: FloatArray,
    moved: ComplexArray,
    start: int,
    stop: int,
) -> None:
    """Move some rows of ``spectra``, each one ``lateral`` frequency of the medium, from one angle to the other."""
    count, from_sine, from_cosine = spectra.shape[1], sin(angles[0]), cos(angles[0])
    to_sine, to_cosine = sin(angles[1]), cos(angles[1])
    positions, phasors = np.empty(count), np.empty(count, np.complex64)
    for row in range(start, stop):
        sideways, values = lateral[row], spectra[row]
        # This loop has no look-ups, so it runs in the vector unit.
        for place in range(count):
            frequency = lowest + place * step
            received = sideways - frequency * to_sine
            downward = np.sqrt(max(frequency**2 - received**2, 0.0)) + frequency * to_cosine
            origin = (sideways**2 + downward**2) / (2 * (sideways * from_sine + downward * from_cosine))
            is_evanescent, turns = frequency <= abs(received), frequency * times[1] - origin * times[0]
            positions[place] = 0.0 if is_evanescent else (origin - lowest) / step
            phasors[place] = fine_phasor(turns)
        for place in range(count):
            if 1 <= positions[place] < count - 2:
                below = int(positions[place])
                u = single(positions[place] - below)
                a, b, c, d = values[below - 1], values[below], values[below + 1], values[below + 2]
                real, imaginary = _cubic(a.real, b.real, c.real, d.real, u), _cubic(a.imag, b.imag, c.imag, d.imag, u)
                moved[row, place] = complex(real, imaginary) * phasors[place]


@inline
def _cubic(a: float, b: float, c: float, d: float, u: float) -> float:
    """Catmull-Rom interpolation, the share ``u`` of the way from ``b`` to ``c``."""
    bend = single(2) * a - single(5) * b + single(4) * c - d
    return b + single(0.5) * u * (c - a + u * (bend + u * (single(3) * (b - c) + d - a)))
