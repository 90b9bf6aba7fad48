"""The sampling kernels that the paper compares with, for finite streams of Diracs in [0, 1).

Each samples at the rate ``rate`` and recovers with the annihilating filter by total least squares, as the paper does.
Time is measured from the window's middle inside them, which keeps their powers and exponentials as tame as they can be.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from math import comb

import numpy as np
from numpy.typing import ArrayLike, NDArray

from usfri.fri.algebraic import annihilating_delays, annihilating_filter, polynomial_roots
from usfri.fri.arrays import FloatArray, finite_array, index_run, phasors, positive_number, whole_number, within_period
from usfri.fri.kernels import SumOfSincs
from usfri.fri.problem import COINCIDENT

# Spline samples smaller than this many standard deviations of the noise are set to zero (Dragotti, Vetterli and Blu).
THRESHOLD_DEVIATIONS = 3


@dataclass(frozen=True)
class Rival(ABC):
    """A kernel with its own way from samples to power sums, and from the annihilating filter's roots to delays."""

    rate: int

    def __post_init__(self) -> None:
        whole_number(self.rate, "rate", least=2)

    @property
    def times(self) -> FloatArray:
        """The sampling instants, 1 / rate apart and centred on the window."""
        return (np.arange(self.rate) + 0.5) / self.rate

    @abstractmethod
    def time_response(self, times: ArrayLike) -> FloatArray:
        """The kernel, which is real and even.

        Parameters
        ----------
        times : array of any shape
            From the kernel's centre, in lengths of the window.
        """

    @abstractmethod
    def _power_sums(self, samples: NDArray) -> NDArray:
        """Rows of sum_l w_l u_l^m for m = 0, 1, ..., where u_l depends on the delay alone."""

    def _delays(self, sums: NDArray, count: int) -> FloatArray:
        return within_period(annihilating_delays(sums, count))

    def sample(self, delays: ArrayLike, amplitudes: ArrayLike) -> NDArray:
        """The samples (..., N) of a stream of Diracs, one at each of ``times``.

        Parameters
        ----------
        delays : (..., L) float
            In lengths of the window, which is [0, 1).
        amplitudes : (..., L) float or complex
        """
        return (self._responses(finite_array(delays, "delays")) @ finite_array(amplitudes, "amplitudes")[..., None])[
            ..., 0
        ]

    def recover(self, samples: ArrayLike, count: int, *, noise_deviation: float = 0.0) -> tuple[FloatArray, NDArray]:
        """Find the Diracs that gave ``samples``.

        Parameters
        ----------
        samples : (..., N) float or complex
            One at each of ``times``.
        count : int
            L, the number of Diracs.
        noise_deviation : float
            The noise's standard deviation. Samples below three times this are first set to zero, which helps the
            splines.

        Returns
        -------
        delays : (..., L) float
            Ascending, and kept inside the window.
        amplitudes : (..., L) float or complex
            Fitted by least squares.
        """
        values = finite_array(samples, "samples")
        if values.shape[-1] != len(self.times):
            raise ValueError(f"This kernel takes {len(self.times)} samples, not {values.shape[-1]}.")
        rows = values.reshape(-1, values.shape[-1])
        sums = self._power_sums(np.where(np.abs(rows) >= THRESHOLD_DEVIATIONS * noise_deviation, rows, 0))
        if 2 * whole_number(count, "count", least=1) > sums.shape[1]:
            raise ValueError(f"This kernel can recover at most {sums.shape[1] // 2} pulses, not {count}.")
        delays = np.sort(np.clip(self._delays(sums, count), 0, 1), axis=1)
        amplitudes = np.linalg.pinv(self._assumed_responses(delays), rtol=COINCIDENT) @ rows[..., None]
        return delays.reshape(*values.shape[:-1], count), amplitudes.reshape(*values.shape[:-1], count)

    def _responses(self, delays: NDArray) -> FloatArray:
        return self.time_response(delays[..., None, :] - self.times[:, None])

    def _assumed_responses(self, delays: NDArray) -> FloatArray:
        return self._responses(delays)


@dataclass(frozen=True)
class IdealLowPass(Rival):
    """rate * sinc(rate * t), for an odd rate (Vetterli, Marziliano and Blu).

    It never ends, so it is exact only for a periodic stream: give ``sample`` the delays of many periods.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.rate % 2 == 0:
            raise ValueError(f"A real low-pass keeps an odd number of coefficients, so rate cannot be {self.rate}.")

    @property
    def times(self) -> FloatArray:
        return np.arange(self.rate) / self.rate

    def time_response(self, times: ArrayLike) -> FloatArray:
        return self.rate * np.sinc(self.rate * np.asarray(times))

    def frequency_response(self, frequencies: ArrayLike) -> FloatArray:
        """The kernel's Fourier transform: 1 below rate / 2, and 0 above.

        Parameters
        ----------
        frequencies : array of any shape
            In cycles per window.
        """
        return np.heaviside(self.rate / 2 - np.abs(frequencies), 0.5)

    def _power_sums(self, samples: NDArray) -> NDArray:
        return samples @ phasors(index_run(self.rate), self.times).T

    def _assumed_responses(self, delays: NDArray) -> FloatArray:
        """Summed over all periods, the sinc is the Dirichlet kernel."""
        return SumOfSincs.dirichlet(self.rate).time_response(delays[..., None, :] - self.times[:, None], repeats=1)


@dataclass(frozen=True)
class GaussianKernel(Rival):
    """exp(-t^2 / (2 sigma^2)) (Vetterli, Marziliano and Blu). Dividing out its tails leaves real exponentials."""

    sigma: float

    def __post_init__(self) -> None:
        super().__post_init__()
        positive_number(self.sigma, "sigma")
        if self.time_response(0.5) < 1e-300:
            raise ValueError(f"A sigma of {self.sigma} is too narrow: its tails cannot be divided out.")

    def time_response(self, times: ArrayLike) -> FloatArray:
        return np.exp(-0.5 * (np.asarray(times) / self.sigma) ** 2)

    def _power_sums(self, samples: NDArray) -> NDArray:
        return samples / self.time_response(self.times - 0.5)

    def _delays(self, sums: NDArray, count: int) -> FloatArray:
        growth = np.abs(polynomial_roots(annihilating_filter(sums, count)))
        return 0.5 + self.sigma**2 * self.rate * np.log(np.maximum(growth, 1e-300))


@dataclass(frozen=True)
class _Spline(Rival):
    order: int

    def __post_init__(self) -> None:
        super().__post_init__()
        whole_number(self.order, "order", least=1)

    @property
    def times(self) -> FloatArray:
        """Every instant at which the kernel, order + 1 steps long, overlaps the window: more than ``rate`` of them."""
        return (np.arange(self.rate + self.order) + (1 - self.order) / 2) / self.rate

    @abstractmethod
    def reproduction_matrix(self) -> NDArray:
        """The weights, one row for each power sum, with which shifted kernels add up to its function of time."""

    def _power_sums(self, samples: NDArray) -> NDArray:
        return samples @ self.reproduction_matrix().T

    def _cox_de_boor(self, times: ArrayLike, distance: Callable[[NDArray], NDArray]) -> FloatArray:
        """The recurrence on uniform knots. It adds only positive terms, so it is stable at any order."""
        from_knots = np.add.outer(-np.arange(self.order + 2), np.asarray(times) * self.rate + (self.order + 1) / 2)
        values, distances = ((from_knots[:-1] >= 0) & (from_knots[1:] < 0)).astype(float), distance(from_knots)
        for order in range(1, self.order + 1):
            values = distances[: -order - 1] * values[:-1] - distances[order + 1 :] * values[1:]
            values /= distance(np.array(order))
        return values[0]


@dataclass(frozen=True)
class BSpline(_Spline):
    """The B-spline of degree ``order`` (Dragotti, Vetterli and Blu). It gives moments; L pulses need order 2 L - 1."""

    def time_response(self, times: ArrayLike) -> FloatArray:
        return self._cox_de_boor(times, lambda steps: steps)

    def reproduction_matrix(self) -> FloatArray:
        """Row m reproduces (2 t - 1)^m. By Marsden's identity it is the mean product of m of the inner knots."""
        knots = self.times[:, None] + (np.arange(self.order) - (self.order - 1) / 2) / self.rate
        products = np.array([np.poly(1 - 2 * inner) for inner in knots]).T
        return products / np.array([float(comb(self.order, power)) for power in range(self.order + 1)])[:, None]

    def _delays(self, sums: NDArray, count: int) -> FloatArray:
        return (polynomial_roots(annihilating_filter(sums, count)).real + 1) / 2


@dataclass(frozen=True)
class ESpline(_Spline):
    """The E-spline of ``order`` + 1 imaginary exponents, 2 pi / rate apart and centred on zero, scaled to a peak of 1.

    It gives Fourier coefficients; L pulses need order 2 L - 1. With such exponents it is a trigonometric B-spline.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.order >= self.rate:
            raise ValueError(f"An E-spline of order {self.order} needs a rate above that, not {self.rate}.")

    def time_response(self, times: ArrayLike) -> FloatArray:
        def chord(steps: NDArray) -> NDArray:
            return np.sin(np.pi * steps / self.rate)

        return self._cox_de_boor(times, chord) / self._cox_de_boor(0.0, chord)

    def reproduction_matrix(self) -> NDArray:
        """Row m reproduces exp(-j 2 pi (m - order / 2) t)."""
        waves = phasors(np.arange(self.order + 1) - self.order / 2, self.times)
        return waves / (waves @ self.time_response(self.times))[:, None]  # each wave is 1 at t = 0
