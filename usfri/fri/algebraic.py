"""Delays from sums of exponentials by linear algebra. Each takes (rows, M) and returns (rows, count), in periods."""

import numpy as np
from numpy.typing import NDArray

from usfri.fri.arrays import ComplexArray, FloatArray, IntArray

# Cadzow's iteration has converged when the first unwanted singular value is this far below the last wanted one.
CADZOW_GAP = 1e-4
CADZOW_ROUNDS = 20
# Singular values are rounding, not pulses, if they lie this far below the largest and come after a drop this steep.
RANK_TOLERANCE, RANK_DROP = 1e-6, 1e-5


def annihilating_delays(sums: ComplexArray, count: int) -> FloatArray:
    """The roots of the filter that annihilates the coefficients, found by total least squares."""
    return _delays(polynomial_roots(annihilating_filter(sums, count)))


def cadzow_delays(sums: ComplexArray, count: int) -> FloatArray:
    """The paper's method for noisy samples: Cadzow's denoising, then the annihilating filter."""
    return annihilating_delays(cadzow(sums, count), count)


def subspace_delays(sums: ComplexArray, count: int) -> FloatArray:
    """ESPRIT, forward and backward: the signal's subspace shifted by one index is itself, turned by each delay.

    The reversed conjugate of the coefficients holds the same delays. With it, M = 2 L is enough.
    """
    columns = max(count + 1, (sums.shape[1] + 1) // 2)
    both = np.concatenate([_toeplitz(sums, columns), _toeplitz(sums[:, ::-1].conj(), columns)], axis=1)
    basis = np.linalg.svd(both, full_matrices=False)[2][:, :count].swapaxes(1, 2)
    return _delays(np.linalg.eigvals(np.linalg.pinv(basis[:, 1:]) @ basis[:, :-1]))


def noiseless_counts(sums: ComplexArray) -> IntArray:
    """The number of pulses in each row that is free of noise, which shows as a lack of rank; 0 in the others."""
    singular = np.linalg.svd(_toeplitz(sums, sums.shape[1] // 2 + 1), compute_uv=False)
    singular = np.maximum(singular, 1e-15 * singular[:, :1])
    drops = singular[:, 1:] < np.minimum(RANK_TOLERANCE * singular[:, :1], RANK_DROP * singular[:, :-1])
    return (drops * np.arange(1, singular.shape[1])).max(axis=1, initial=0)


def annihilating_filter(sums: NDArray, count: int) -> NDArray:
    """The ``count`` + 1 taps, of unit norm, whose convolution with each row is least."""
    matrix = _toeplitz(sums, count + 1)
    return np.linalg.svd(matrix, full_matrices=matrix.shape[1] <= count)[2][:, -1].conj()


def polynomial_roots(polynomials: NDArray) -> ComplexArray:
    """``numpy.roots`` of every row. A leading zero gives a huge root instead of one root fewer."""
    rows, degree = len(polynomials), polynomials.shape[1] - 1
    leading = np.where(np.abs(polynomials[:, :1]) > 1e-100, polynomials[:, :1], 1e-100)
    companion = np.tile(np.eye(degree, k=-1, dtype=polynomials.dtype), (rows, 1, 1))
    companion[:, 0] = -polynomials[:, 1:] / leading
    return np.linalg.eigvals(companion).astype(complex)


def cadzow(sums: ComplexArray, count: int) -> ComplexArray:
    """Alternate between the nearest matrix of rank ``count`` and the nearest Toeplitz matrix."""
    size = sums.shape[1]
    columns = size // 2 + 1
    rows = size - columns + 1
    denoised = sums.copy()
    active = np.arange(len(sums) if rows > count else 0)
    lengths = np.convolve(np.ones(rows), np.ones(columns))
    for _ in range(CADZOW_ROUNDS):
        if not active.size:
            break
        left, singular, right = np.linalg.svd(_toeplitz(denoised[active], columns), full_matrices=False)
        low_rank = (left[:, :, :count] * singular[:, None, :count]) @ right[:, :count]
        diagonals = np.zeros((len(active), size), complex)
        for row in range(rows):
            diagonals[:, row : row + columns] += low_rank[:, row, ::-1]
        denoised[active] = diagonals / lengths
        active = active[singular[:, count] > CADZOW_GAP * singular[:, count - 1]]
    return denoised


def _toeplitz(sums: NDArray, columns: int) -> NDArray:
    return np.lib.stride_tricks.sliding_window_view(sums, columns, axis=1)[:, :, ::-1]


def _delays(roots: NDArray) -> FloatArray:
    return -np.angle(roots) / (2 * np.pi)
