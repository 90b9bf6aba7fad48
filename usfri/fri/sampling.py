"""Between a signal, its low-rate samples c[n] and its Fourier coefficients X[k] (Theorems 1 and 3)."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from usfri.fri.arrays import ComplexArray, FloatArray, finite_array, index_run, phasors, positive_number, whole_number
from usfri.fri.kernels import SumOfSincs


def uniform_samples(coefficients: ArrayLike, kernel: SumOfSincs, count: int | None = None) -> ComplexArray:
    """The samples c[n] = period * sum_k conj(b_k) X[k] exp(j 2 pi k n / N), as (..., N).

    Parameters
    ----------
    coefficients : (..., M) complex
        X[k], the mean of x(t) exp(-j 2 pi k t / period) over a period, for k in ``kernel.indices``.
    kernel : SumOfSincs
    count : int, optional
        N, the number of samples in a period. By default M.
    """
    values = finite_array(coefficients, "coefficients")
    if values.shape[-1] != len(kernel.weights):
        raise ValueError(
            f"The kernel has {len(kernel.weights)} indices, but there are {values.shape[-1]} coefficients."
        )
    return samples_at(values, kernel, sample_times(kernel, count))


def samples_at(coefficients: NDArray, kernel: SumOfSincs, times: FloatArray) -> ComplexArray:
    return coefficients @ (phasors(kernel.indices, -times / kernel.period) * _gains(kernel)[:, None])


def fourier_coefficients(samples: ArrayLike, kernel: SumOfSincs, *, times: ArrayLike | None = None) -> ComplexArray:
    """Recover X[k] for k in ``kernel.indices``, as (..., M), from the kernel's samples (Theorem 1).

    Parameters
    ----------
    samples : (..., N) float or complex
        N is at least M.
    kernel : SumOfSincs
        The one that took the samples.
    times : (N,) float, optional
        The samples' instants, in the unit of the kernel's period. By default they are uniform over one period.
    """
    values = finite_array(samples, "samples")
    count, size = values.shape[-1], len(kernel.weights)
    if count < size:
        raise ValueError(f"A kernel of {size} indices needs at least {size} samples, not {count}.")
    if times is None:
        return np.fft.fft(values, norm="forward")[..., kernel.indices % count] / _gains(kernel)
    instants = sample_times(kernel, times=times)
    if len(instants) != count:
        raise ValueError(f"There are {count} samples, but {len(instants)} times.")
    basis = phasors(kernel.indices, -instants / kernel.period)
    if np.linalg.matrix_rank(basis) < size:
        raise ValueError(f"The times must hold at least {size} clearly different instants of the period.")
    return values @ np.linalg.pinv(basis) / _gains(kernel)


def filter_and_sample(
    signal: ArrayLike,
    sampling_frequency: float,
    kernel: SumOfSincs,
    count: int | None = None,
    *,
    start_time: float = 0.0,
    repeats: int = 1,
    times: ArrayLike | None = None,
) -> NDArray:
    """Filter a finely sampled signal with g_r and sample it, literally: c[n] = <g_r(t - t_n), x(t)>, as (..., N).

    Parameters
    ----------
    signal : (..., sample) float or complex
    sampling_frequency : float
        The signal's samples per unit of time: Hz, if the kernel's period is in seconds.
    kernel : SumOfSincs
    count : int, optional
        N, the number of uniform instants t_n in [0, period). By default M, the number of the kernel's indices.
    start_time : float
        The time of the signal's first sample.
    repeats : int
        r, the copies of g on each side. 1 gives g_3p.
    times : (N,) float, optional
        The t_n, in place of uniform ones. They need not fall on the signal's grid.
    """
    values = finite_array(signal, "signal")
    grid = start_time + np.arange(values.shape[-1]) / positive_number(sampling_frequency, "sampling_frequency")
    shifted = kernel.time_response(grid[:, None] - sample_times(kernel, count, times), repeats)
    return values @ shifted.conj() / sampling_frequency


def satisfies_kernel_condition(
    frequency_response: Callable[[FloatArray], ArrayLike],
    size: int,
    first_index: int | None = None,
    period: float = 1.0,
    *,
    tolerance: float = 1e-9,
) -> bool:
    """Whether a filter passes every harmonic k / period of the run of indices and stops the others (Theorem 1).

    Harmonics are tried on both sides of zero, up to 16 times the highest of the run and at least to the 1024th.

    Parameters
    ----------
    frequency_response : function of an array of frequencies
        The filter's gain. Frequencies are in cycles (not radians) per unit of time.
    size : int
        M, the number of indices in the run.
    first_index : int, optional
        The lowest k. By default -(M // 2).
    period : float
        In that unit of time.
    tolerance : float
        A gain of at most this share of the largest counts as zero.
    """
    indices = index_run(size, first_index)
    reach = max(1024, 16 * int(np.abs(indices).max()))
    harmonics = np.arange(-reach, reach + 1)
    gains = np.abs(finite_array(frequency_response(harmonics / positive_number(period, "period")), "The gains"))
    return np.array_equal(harmonics[gains > tolerance * gains.max()], indices)


def sample_times(kernel: SumOfSincs, count: int | None = None, times: ArrayLike | None = None) -> FloatArray:
    """``times`` once checked, or ``count`` (default M) uniform instants of [0, period)."""
    if times is None:
        count = len(kernel.weights) if count is None else whole_number(count, "The number of samples", least=1)
        return np.arange(count) / count * kernel.period
    instants = finite_array(times, "times")
    if instants.ndim != 1 or np.iscomplexobj(instants) or count not in (None, len(instants)):
        raise ValueError("times must be one real instant for each sample.")
    return instants


def _gains(kernel: SumOfSincs) -> ComplexArray:
    return kernel.period * kernel.weights.conj()
