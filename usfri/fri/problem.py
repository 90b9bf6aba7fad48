"""What every estimator is given and what it returns: flat batches of rows, each scaled to unit energy."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from usfri.fri.arrays import ComplexArray, FloatArray, IntArray, phasors

# Where the pulse's spectrum is this far below its peak, dividing by it would give only magnified rounding.
SPECTRUM_FLOOR = 1e-14
# In noise, two roots of the annihilating filter can give one delay. Pulses this nearly dependent share their amplitude.
COINCIDENT = 1e-10


@dataclass(frozen=True)
class Fit:
    """Pulses in no order, of shape (rows, count). An amplitude of zero marks an empty place."""

    delays: FloatArray
    amplitudes: ComplexArray
    unexplained: FloatArray

    @classmethod
    def empty(cls, rows: int, count: int) -> Self:
        return cls(np.zeros((rows, count)), np.zeros((rows, count), complex), np.ones(rows))

    def select(self, rows: IntArray) -> "Fit":
        return Fit(self.delays[rows], self.amplitudes[rows], self.unexplained[rows])

    def put(self, rows: IntArray, other: "Fit") -> None:
        """Fill in ``rows`` from a fit of as many pulses or fewer."""
        count = other.delays.shape[1]
        self.delays[rows, :count], self.amplitudes[rows, :count] = other.delays, other.amplitudes
        self.unexplained[rows] = other.unexplained


@dataclass(frozen=True)
class Problem:
    """rows[i, k] = pulse[k] * sum_l a_l exp(-j 2 pi indices[k] t_l) + noise. The pulse and each row have unit norm."""

    rows: ComplexArray
    indices: IntArray
    pulse: ComplexArray
    positive: bool

    @property
    def sums(self) -> ComplexArray:
        """The rows with the pulse divided out."""
        usable = np.abs(self.pulse) > SPECTRUM_FLOOR
        return self.rows * np.divide(1, self.pulse, out=np.zeros_like(self.pulse), where=usable)

    def select(self, rows: IntArray) -> Self:
        return self if len(rows) == len(self.rows) else replace(self, rows=self.rows[rows])

    def fit_amplitudes(self, delays: FloatArray) -> Fit:
        """The least-squares amplitudes for known delays."""
        atoms = self.pulse[:, None] * phasors(self.indices, delays)
        if self.positive:
            amplitudes = self._non_negative(atoms)
        else:
            amplitudes = (np.linalg.pinv(atoms, rtol=COINCIDENT) @ self.rows[..., None])[..., 0]
        residual = self.rows - (atoms @ amplitudes[..., None])[..., 0]
        return Fit(delays, amplitudes.astype(complex), (np.abs(residual) ** 2).sum(axis=1))

    def _non_negative(self, atoms: ComplexArray) -> FloatArray:
        matrices = np.concatenate([atoms.real, atoms.imag], axis=1)
        targets = np.concatenate([self.rows.real, self.rows.imag], axis=1)
        amplitudes = (np.linalg.pinv(matrices, rtol=COINCIDENT) @ targets[..., None])[..., 0]
        for row in np.flatnonzero((amplitudes < 0).any(axis=1)):
            from scipy.optimize import nnls  # slow to import, and seldom needed

            amplitudes[row] = nnls(matrices[row], targets[row], maxiter=100 * atoms.shape[2])[0]
        return amplitudes
