"""Pulse shapes h(t). Times are in the unit of the kernel's period, frequencies in cycles per that unit."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from usfri.fri.arrays import FloatArray, finite_array, positive_number

# Beyond this many standard deviations a Gaussian is below 1e-13 of its peak, in time and in frequency alike.
GAUSSIAN_REACH = 8


class Pulse(ABC):
    """A known pulse shape."""

    @property
    @abstractmethod
    def support(self) -> float:
        """The paper's R: the pulse is zero for |t| > R / 2."""

    @abstractmethod
    def spectrum(self, frequencies: ArrayLike) -> NDArray:
        """H(f), the integral of h(t) exp(-j 2 pi f t).

        Parameters
        ----------
        frequencies : array of any shape
            In cycles (not radians) per unit of time.
        """

    @abstractmethod
    def quadrature(self, highest_frequency: float) -> tuple[FloatArray, NDArray]:
        """Times and weights such that sum(weights * f(times)) is the integral of h(t) f(t).

        Parameters
        ----------
        highest_frequency : float
            The highest that f may hold, in cycles per unit of time.
        """


@dataclass(frozen=True)
class DiracPulse(Pulse):
    """h(t) = delta(t)."""

    @property
    def support(self) -> float:
        return 0.0

    def spectrum(self, frequencies: ArrayLike) -> FloatArray:
        return np.ones(np.shape(frequencies))

    def quadrature(self, highest_frequency: float) -> tuple[FloatArray, FloatArray]:
        return np.zeros(1), np.ones(1)


@dataclass(frozen=True)
class GaussianPulse(Pulse):
    """A Gaussian of unit area and standard deviation ``sigma``."""

    sigma: float

    def __post_init__(self) -> None:
        positive_number(self.sigma, "sigma")

    @property
    def support(self) -> float:
        return 2 * GAUSSIAN_REACH * self.sigma

    def waveform(self, times: ArrayLike) -> FloatArray:
        """h(t).

        Parameters
        ----------
        times : array of any shape
            From the pulse's peak, in the unit of ``sigma``.
        """
        return np.exp(-0.5 * (np.asarray(times) / self.sigma) ** 2) / (np.sqrt(2 * np.pi) * self.sigma)

    def spectrum(self, frequencies: ArrayLike) -> FloatArray:
        return np.exp(-2 * (np.pi * self.sigma * np.asarray(frequencies)) ** 2)

    def quadrature(self, highest_frequency: float) -> tuple[FloatArray, FloatArray]:
        rate = highest_frequency + GAUSSIAN_REACH / (2 * np.pi * self.sigma)  # the product's band does not alias to 0
        times, step = np.linspace(-self.support / 2, self.support / 2, int(self.support * rate) + 2, retstep=True)
        return times, self.waveform(times) * step


@dataclass(frozen=True, eq=False)
class MeasuredPulse(Pulse):
    """A recorded pulse, real or complex, whose first sample is at ``start_time``. Delays refer to its t = 0."""

    samples: NDArray
    sampling_frequency: float
    start_time: float = 0.0

    def __post_init__(self) -> None:
        samples = finite_array(self.samples, "The pulse's samples").copy()
        if samples.ndim != 1 or not samples.any():
            raise ValueError("The pulse's samples must have one axis, and may not be all zero.")
        positive_number(self.sampling_frequency, "sampling_frequency")
        finite_array([self.start_time], "start_time")
        object.__setattr__(self, "samples", samples)

    @property
    def support(self) -> float:
        return 2 * float(np.abs(self.quadrature(0)[0]).max())

    def spectrum(self, frequencies: ArrayLike) -> NDArray:
        times, weights = self.quadrature(np.abs(frequencies).max(initial=0))
        return np.exp(-2j * np.pi * np.asarray(frequencies)[..., None] * times) @ weights

    def quadrature(self, highest_frequency: float) -> tuple[FloatArray, NDArray]:
        if highest_frequency > self.sampling_frequency / 2:
            raise ValueError(
                f"A pulse sampled at {self.sampling_frequency:g} Hz says nothing of {highest_frequency:g} Hz. "
                "Sample it faster, or choose lower indices."
            )
        times = self.start_time + np.arange(len(self.samples)) / self.sampling_frequency
        return times, self.samples / self.sampling_frequency


DIRAC = DiracPulse()
