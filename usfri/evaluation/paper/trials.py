"""Random pulses, noise and errors, as the paper defines them. The period is 1 throughout."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from usfri.fri import PulseStream, SumOfSincs, fourier_coefficients, recover, sample_finite
from usfri.fri.arrays import FloatArray
from usfri.fri.recovery import Method

SNRS_DB = (0, 5, 10, 15, 20, 25, 30, 35, 40)


def spread_delays(random: np.random.Generator, count: int) -> FloatArray:
    """One delay in the middle half of each of ``count`` equal slots, so that they are 1 / (2 count) apart or more."""
    return (np.arange(count) + random.uniform(0.25, 0.75, count)) / count


def random_delays(random: np.random.Generator, count: int, gap: float = 0.0) -> FloatArray:
    """Uniformly random delays that keep ``gap`` between them, also across the period's end."""
    return np.sort(random.uniform(0, 1 - count * gap, count)) + gap * (np.arange(count) + 0.5)


def random_amplitudes(random: np.random.Generator, count: int) -> FloatArray:
    return random.uniform(0.5, 1, count)


def noise_deviation(clean: NDArray, snr_db: float) -> FloatArray:
    """The paper's SNR is the mean square of the clean samples over the noise's variance."""
    return np.sqrt(np.mean(clean**2, axis=-1) / 10 ** (snr_db / 10))


def noisy_copies(random: np.random.Generator, clean: NDArray, snr_db: float, trials: int) -> FloatArray:
    return clean + noise_deviation(clean, snr_db) * random.standard_normal((trials, len(clean)))


def squared_error(found: NDArray, truth: NDArray) -> float:
    """The paper's error: the squared distance between the vectors, both in order of delay, averaged over the trials."""
    return float(np.mean(np.sum(np.abs(found - truth) ** 2, axis=-1)))


def worst_delay_error(found: PulseStream, truth: PulseStream) -> float:
    """The farthest that a true delay lies from any that was found."""
    return float(np.abs(truth.delays[:, None] - found.delays).min(axis=1).max())


def relative_difference(values: NDArray, reference: NDArray) -> float:
    return float(np.abs(values - reference).max() / np.abs(reference).max())


def errors_in_noise(
    random: np.random.Generator, stream: PulseStream, size: int, method: Method, snrs: Sequence[float], trials: int
) -> tuple[list[float], list[float]]:
    """The errors of delays and of amplitudes at each SNR, from ``size`` samples through the Dirichlet kernel."""
    kernel = SumOfSincs.dirichlet(size)
    clean = sample_finite(stream, kernel)
    fits = [
        recover(fourier_coefficients(noisy_copies(random, clean, snr, trials), kernel), len(stream.delays), method)
        for snr in snrs
    ]
    return (
        [squared_error(fit.delays, stream.delays) for fit in fits],
        [squared_error(fit.amplitudes, stream.amplitudes) for fit in fits],
    )
