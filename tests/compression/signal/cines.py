"""Small cines whose noise is known, and a measure of the added noise that shares no code with the codec."""

import numpy as np
from scipy.signal import stft

FRAMES, CHANNELS, SAMPLES = 32, 32, 448
FREQUENCIES = np.fft.rfftfreq(SAMPLES)
PULSE = np.exp(-(((FREQUENCIES - 0.25) / 0.05) ** 2) / 2)
DEPTHS = np.arange(SAMPLES) / SAMPLES


def filtered(generator, response, frames=FRAMES):
    """Normal numbers (frame, 1, channel, sample) of variance 1, with this amplitude spectrum."""
    spectra = np.fft.rfft(generator.standard_normal((frames, 1, CHANNELS, SAMPLES)))
    return np.fft.irfft(spectra * response / np.sqrt(np.mean(response**2)))


def tissue(generator, frames=FRAMES, level=100):
    """Speckle that drifts by a tenth of a period over the block."""
    delays = np.linspace(0, 0.4, frames)[:, None, None, None]
    return level * np.fft.irfft(np.fft.rfft(filtered(generator, PULSE, 1)) * np.exp(-2j * np.pi * FREQUENCIES * delays))


def white(generator, frames=FRAMES):
    return generator.standard_normal((frames, 1, CHANNELS, SAMPLES))


def added_decibels(error, noise):
    """The worst rise of the noise over cells of 64 samples by a 16th of the sampling rate, within 25 dB of the peak."""

    def powers(traces):
        frequencies, _, spectra = stft(traces, nperseg=64, boundary=None, padded=False, return_onesided=False)
        cells = np.mean(np.abs(spectra) ** 2, axis=(0, 1, 2))
        cells = cells[np.argsort(frequencies)].reshape(16, 4, -1).mean(axis=1)
        return cells[4:12] if np.iscomplexobj(traces) else cells[10:14]

    return 10 * np.log10(1 + np.max(powers(error) / powers(noise)))
