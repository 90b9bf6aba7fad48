"""Pulses and their Fourier coefficients in closed form, sharing no code with the package."""

import numpy as np


def coefficients(delays, amplitudes, size, first_index=None):
    indices = np.arange(size) + (-(size // 2) if first_index is None else first_index)
    waves = np.exp(-2j * np.pi * indices[:, None] * np.asarray(delays)[..., None, :])
    return np.sum(waves * np.asarray(amplitudes)[..., None, :], axis=-1)


def spread(random, count, rows=()):
    """Delays at least 1 / (2 count) apart."""
    return (np.arange(count) + random.uniform(0.25, 0.75, (*rows, count))) / count


def apart(random, count, gap, rows):
    return np.sort(random.uniform(0, 1 - count * gap, (rows, count))) + gap * (np.arange(count) + 0.5)


def real_noise(random, rows, size):
    """The coefficients of real white noise, of variance 1 each, for an odd size."""
    return np.fft.fftshift(np.fft.fft(random.standard_normal((rows, size)), norm="ortho"), axes=-1)
