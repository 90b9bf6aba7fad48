"""The sampling kernel g_3p. Equation numbers are those of Tur, Eldar and Friedman (2011).

Filtering with g_3p (43) and sampling N times (42) keeps N consecutive Fourier coefficients and no other (12). So the
front ends compute those coefficients, and ``to_samples`` gives what the analog filter and converter would.
"""

from functools import lru_cache
from typing import Literal, TypeAlias, get_args

import numpy as np

from io_formats import InputError
from io_formats.array_types import ComplexArray, FloatArray, IntArray, SampleArray
from usfri.fri import SumOfSincs, fourier_coefficients, optimal_weights, uniform_samples

Weights: TypeAlias = Literal["dirichlet", "hamming", "optimal"]

# The optimal weights are those for a converter after the kernel with this much noise power, relative to the signal.
CONVERTER_NOISE = 0.01


def kernel_weights(name: Weights, spectrum: FloatArray) -> FloatArray:
    """The b_k of (19): all one (24), a Hamming window (26), or the best for a pulse of this ``spectrum`` (28)."""
    if name not in get_args(Weights):
        raise InputError(f"There are no weights {name!r}. Choose dirichlet, hamming or optimal.")
    if name == "hamming":
        return SumOfSincs.hamming(len(spectrum)).weights.real
    if name == "optimal":
        best = optimal_weights(spectrum, CONVERTER_NOISE * float(np.mean(spectrum**2)))
        return np.maximum(best / best.max(), 0.01)  # Theorem 1 forbids a zero
    return np.ones(len(spectrum))


def to_samples(coefficients: ComplexArray, weights: FloatArray, modulation: ComplexArray) -> ComplexArray:
    """X[k] (..., M) to the samples c[n] (12). ``modulation_of`` the first indices says which k they are."""
    return uniform_samples(coefficients, SumOfSincs(weights, 0)) * modulation


def to_coefficients(samples: SampleArray, weights: FloatArray, modulation: ComplexArray) -> ComplexArray:
    """The inverse of ``to_samples`` (15)."""
    return fourier_coefficients(samples * modulation.conj(), SumOfSincs(weights, 0))


def lowest_coefficients(signal: FloatArray, size: int) -> ComplexArray:
    """The ``size`` Fourier coefficients about k = 0 of real signals (trace, time) that span one period."""
    return (signal @ _projection(signal.shape[1], size)).view(np.complex64)


def modulation_of(first_indices: IntArray, size: int) -> ComplexArray:
    """Moving a kernel's indices up by k0 multiplies its samples by exp(j 2 pi k0 n / N)."""
    return np.exp(2j * np.pi * np.arange(size) / size)[first_indices[..., None] * np.arange(size) % size]


@lru_cache(maxsize=8)
def _projection(count: int, size: int) -> FloatArray:
    """The real and imaginary parts, interleaved, of the ``size`` lowest rows of a ``count``-point DFT."""
    turns = np.outer(np.arange(count) / count, np.arange(size) - size // 2)
    return (np.exp(-2j * np.pi * turns) / count).astype(np.complex64).view(np.float32)
