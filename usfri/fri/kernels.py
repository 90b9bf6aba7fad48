"""The Sum-of-Sincs sampling kernels, in time and in frequency."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import ceil
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from usfri.fri.arrays import ComplexArray, FloatArray, IntArray, finite_array, index_run, positive_number, whole_number

# Relative size below which a difference is taken for rounding.
ROUNDING = 1e-12
# A time within this many periods of the kernel's edge is on the edge, whichever way it was rounded.
EDGE = 1e-12


@dataclass(frozen=True, eq=False)
class SumOfSincs:
    """The kernel g(t) = rect(t / period) * sum_k b_k exp(j 2 pi k t / period).

    ``weights`` are the b_k, none of them zero, for consecutive k from ``first_index`` (default -(M // 2)).

    ``taper``, from 0 to 1, gives the paper's smooth generalisation: each edge of the rect becomes a raised cosine
    ``taper`` periods long. Copies one period apart still add up to one, so the samples do not change.
    """

    weights: ComplexArray
    first_index: int
    period: float
    taper: float = field(kw_only=True)

    def __init__(
        self, weights: ArrayLike, first_index: int | None = None, period: float = 1.0, *, taper: float = 0.0
    ) -> None:
        values = finite_array(weights, "weights").astype(complex)
        if values.ndim != 1:
            raise ValueError(f"weights must have one axis, not shape {values.shape}.")
        indices = index_run(len(values), first_index)
        if not values.all():
            raise ValueError(f"No weight may be zero, but that of index {indices[values == 0][0]} is.")
        if not 0 <= taper <= 1:
            raise ValueError(f"taper must be from 0 to 1, not {taper}.")
        values.flags.writeable = False
        object.__setattr__(self, "weights", values)
        object.__setattr__(self, "first_index", int(indices[0]))
        object.__setattr__(self, "period", positive_number(period, "period"))
        object.__setattr__(self, "taper", float(taper))

    @classmethod
    def dirichlet(cls, size: int, first_index: int | None = None, period: float = 1.0, *, taper: float = 0.0) -> Self:
        """All b_k = 1: the best choice for Diracs in white noise (Corollary 1).

        Parameters
        ----------
        size : int
            M, the number of indices k.
        first_index : int, optional
            The lowest k. By default -(M // 2).
        period : float
            In any unit of time, which the streams then share.
        taper : float
            The length of each smooth edge, from 0 to 1 period.
        """
        return cls(np.ones(index_run(size).size), first_index, period, taper=taper)

    @classmethod
    def hamming(cls, size: int, first_index: int | None = None, period: float = 1.0, *, taper: float = 0.0) -> Self:
        """A symmetric Hamming window. It divides by M - 1, where the paper's formula has M and is not symmetric.

        Parameters
        ----------
        size : int
            M, the number of indices k.
        first_index : int, optional
            The lowest k. By default -(M // 2).
        period : float
            In any unit of time, which the streams then share.
        taper : float
            The length of each smooth edge, from 0 to 1 period.
        """
        return cls(np.hamming(index_run(size).size), first_index, period, taper=taper)

    @classmethod
    def fitted(
        cls,
        response: Callable[[FloatArray], ArrayLike],
        size: int,
        first_index: int | None = None,
        period: float = 1.0,
    ) -> Self:
        """The kernel nearest, in least squares, to a given response on |t| < period / 2.

        Parameters
        ----------
        response : function of an array of times
            Samples are inner products with the kernel, so for a filter with impulse response f pass conj(f(-t)).
        size : int
            M, the number of indices k.
        first_index : int, optional
            The lowest k. By default -(M // 2).
        period : float
            In the unit of the times that ``response`` takes.
        """
        indices = index_run(size, first_index)
        points = max(2**16, 64 * int(np.abs(indices).max()))  # the midpoint rule errs by about (k / points)^2
        times = ((np.arange(points) + 0.5) / points - 0.5) * positive_number(period, "period")
        spectrum = np.fft.fft(finite_array(response(times), "The response's values")) / points
        weights = spectrum[indices] * np.exp(-2j * np.pi * indices * times[0] / period)
        return cls(np.where(np.abs(weights) > ROUNDING * np.abs(spectrum).max(), weights, 0), first_index, period)

    @property
    def indices(self) -> IntArray:
        return index_run(len(self.weights), self.first_index)

    @property
    def highest_frequency(self) -> float:
        return float(np.abs(self.indices).max()) / self.period

    @property
    def is_real(self) -> bool:
        """Whether g(t) is real: the indices come in pairs, with b_k = conj(b_-k)."""
        mismatch = np.abs(self.weights - self.weights[::-1].conj()).max()
        return 2 * self.first_index + len(self.weights) == 1 and bool(mismatch <= ROUNDING * np.abs(self.weights).max())

    def repeats_for(self, pulse_support: float) -> int:
        """The r for which g_r samples a finite stream as if it were periodic (Theorem 3).

        It is 1, that is g_3p, for pulses up to one period long. A taper counts as that much more pulse.

        Parameters
        ----------
        pulse_support : float
            The pulse's whole length, in the unit of ``period``.
        """
        if not 0 <= pulse_support < np.inf:
            raise ValueError(f"The pulse's support must be finite and not negative, not {pulse_support}.")
        return ceil((pulse_support / self.period + self.taper + 3) / 2 - EDGE) - 1

    def support(self, repeats: int = 0) -> float:
        """The length of g_r, which is centred on t = 0, in the unit of ``period``.

        Parameters
        ----------
        repeats : int
            r, the copies of g on each side.
        """
        return (2 * whole_number(repeats, "repeats", least=0) + 1 + self.taper) * self.period

    def time_response(self, times: ArrayLike, repeats: int = 0) -> NDArray:
        """g_r(t), which is real if the kernel is.

        A sharp edge takes half the value, so that adjoining copies add up exactly.

        Parameters
        ----------
        times : array of any shape
            From the kernel's centre, in the unit of ``period``.
        repeats : int
            r, the copies of g on each side. 1 gives g_3p.
        """
        turns = np.asarray(times, dtype=float) / self.period
        inside = (self.support(repeats) / self.period - self.taper) / 2 - np.abs(turns)
        if self.taper:
            window = 0.5 + 0.5 * np.sin(np.pi * np.clip(inside / self.taper, -0.5, 0.5))
        else:
            window = np.where(np.abs(inside) <= EDGE, 0.5, inside > 0)
        series = np.polyval(self.weights[::-1], np.exp(2j * np.pi * turns))
        values = window * series * np.exp(2j * np.pi * self.first_index * turns)
        return values.real if self.is_real else values

    def frequency_response(self, frequencies: ArrayLike, repeats: int = 0) -> ComplexArray:
        """The Fourier transform of g_r.

        At k / period, G is period * b_k. The paper's further factor 1 / sqrt(2 pi) does not follow from its g(t).

        Parameters
        ----------
        frequencies : array of any shape
            In cycles (not radians) per unit of time.
        repeats : int
            r, the copies of g on each side. 1 gives g_3p.
        """
        copies = 2 * whole_number(repeats, "repeats", least=0) + 1
        offsets = np.asarray(frequencies, dtype=float)[..., None] * self.period - self.indices
        edge = np.pi / 4 * (np.sinc(self.taper * offsets + 0.5) + np.sinc(self.taper * offsets - 0.5))
        return self.period * copies * (np.sinc(copies * offsets) * edge) @ self.weights

    def fir_taps(self, sampling_frequency: float, repeats: int = 1) -> NDArray:
        """The filter conj(g_r(-t)) as an odd number of taps, scaled so that a convolution stands for the integral.

        The middle tap is t = 0, so the causal filter's output is late by ``len(taps) // 2`` samples.

        Parameters
        ----------
        sampling_frequency : float
            Taps per unit of time: Hz, if ``period`` is in seconds. It must exceed twice ``highest_frequency``.
        repeats : int
            r, the copies of g on each side. 1 gives g_3p.
        """
        rate = positive_number(sampling_frequency, "sampling_frequency")
        if rate <= 2 * self.highest_frequency:
            raise ValueError(
                f"The kernel reaches {self.highest_frequency:g} Hz, so the sampling frequency must be above twice that."
            )
        half = int((self.support(repeats) / 2 + EDGE * self.period) * rate)
        return self.time_response(-np.arange(-half, half + 1) / rate, repeats).conj() / rate


def optimal_weights(spectrum: ArrayLike, noise_variance: float, sample_count: int | None = None) -> FloatArray:
    """The b_k of unit energy that give the least error in X[k] from noisy samples (Theorem 2).

    The samples are taken to be sum_k b_k X[k] exp(j 2 pi k n / N) plus white noise.

    Parameters
    ----------
    spectrum : (M,) float or complex
        The RMS size of each X[k], |H(2 pi k / tau)| sigma_a sqrt(L) / tau.
    noise_variance : float
        Of each sample, in the square of the units of ``spectrum``.
    sample_count : int, optional
        N, at least M. By default M.

    Returns
    -------
    (M,) float
        A coefficient too weak to be worth any gain gets weight 0; leave it out of the kernel's indices.
    """
    power = np.abs(finite_array(spectrum, "spectrum")) ** 2
    if power.ndim != 1 or not power.any():
        raise ValueError("spectrum must have one axis, and may not be all zero.")
    samples = len(power) if sample_count is None else whole_number(sample_count, "sample_count", least=len(power))
    if not 0 <= noise_variance < np.inf:
        raise ValueError(f"noise_variance must be finite and not negative, not {noise_variance}.")
    # Water-filling: |b_k|^2 is what lies between its floor and a common level.
    floors = np.divide(noise_variance / samples, power, out=np.full(len(power), np.inf), where=power > 0)
    floors -= floors.min()
    ascending = np.sort(floors)
    level = ((1 + np.cumsum(ascending)) / np.arange(1, len(power) + 1)).min()
    return np.sqrt(np.maximum(level - floors, 0))
