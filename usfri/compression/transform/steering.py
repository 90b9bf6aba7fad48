"""What a flat array would have recorded of one plane wave, given what it recorded of another.

Each frequency and wavenumber of the echoes measures one spatial frequency of the medium, as in Stolt's f-k migration,
and neighbouring angles measure nearly the same ones. So one transmit predicts most of the next.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from io_formats.array_types import ComplexArray, FloatArray
from usfri.runtime.compiled import kernel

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
        size, width = self.size, self.width
        spectra = scipy.fft.rfft(traces, size)
        # With the middle of the record at time zero, the spectrum changes slowest.
        centring = np.exp(2j * np.pi * (length // 2) * scipy.fft.rfftfreq(size)).astype(np.complex64)
        spectra *= centring
        if self.mirrored:
            spectra = spectra[:, ::-1].conj()
        lowest = self.alias - self.mirrored * (size // 2) / size
        across = (np.arange(channels) - (channels - 1) / 2) * self.pitch
        _delay(spectra, -across * np.sin(self.angles[source]), lowest, 1 / size)
        spectra = _remap(
            scipy.fft.fft(spectra, width, axis=0),
            scipy.fft.fftfreq(width, self.pitch),
            lowest,
            1 / size,
            self.angles[[source, target]],
            self.starts[[source, target]] + length // 2,
        )
        spectra = scipy.fft.ifft(spectra, axis=0, overwrite_x=True)[:channels]
        _delay(spectra, across * np.sin(self.angles[target]), lowest, 1 / size)
        if self.mirrored:
            spectra = spectra[:, ::-1].conj()
        spectra *= centring.conj()
        return scipy.fft.irfft(spectra, size)[:, :length]


@kernel
def _delay(spectra: ComplexArray, delays: FloatArray, lowest: float, step: float) -> None:
    for channel, delay in enumerate(delays):
        phasor, turn = np.exp(-2j * np.pi * lowest * delay), np.exp(-2j * np.pi * step * delay)
        for place in range(spectra.shape[1]):
            spectra[channel, place] *= phasor
            phasor *= turn


@kernel
def _remap(
    spectra: ComplexArray, lateral: FloatArray, lowest: float, step: float, angles: FloatArray, times: FloatArray
) -> ComplexArray:
    """Move each row of ``spectra``, one ``lateral`` frequency of the medium, from the first angle to the second."""
    result = np.zeros_like(spectra)
    sines, cosines = np.sin(angles), np.cos(angles)
    for row, sideways in enumerate(lateral):
        for place in range(spectra.shape[1]):
            frequency = lowest + place * step
            received = sideways - frequency * sines[1]
            if frequency <= abs(received):  # evanescent
                continue
            downward = np.sqrt(frequency**2 - received**2) + frequency * cosines[1]
            origin = (sideways**2 + downward**2) / (2 * (sideways * sines[0] + downward * cosines[0]))
            position = (origin - lowest) / step
            if not 1 <= position < spectra.shape[1] - 2:
                continue
            below = int(position)
            u = position - below
            a, b, c, d = spectra[row, below - 1 : below + 3]
            value = b + u * (c - a + u * (2 * a - 5 * b + 4 * c - d + u * (3 * (b - c) + d - a))) / 2  # Catmull-Rom
            turns = frequency * times[1] - origin * times[0]
            phase = np.float32(2 * np.pi * (turns - np.floor(turns)))
            result[row, place] = value * complex(np.cos(phase), np.sin(phase))
    return result
