"""Periodic, finite and infinite streams of pulses: sampling them, and getting them back (Theorems 1, 3 and 4)."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from usfri.fri.arrays import ComplexArray, FloatArray, finite_array, phasors
from usfri.fri.kernels import SumOfSincs
from usfri.fri.pulses import DIRAC, Pulse
from usfri.fri.recovery import Method, recover
from usfri.fri.sampling import fourier_coefficients, sample_times, samples_at

# Where the pulse's spectrum is this far below its peak, it counts as one of the zeros that Theorem 1 excludes.
SPECTRAL_ZERO = 1e-13


@dataclass(frozen=True, eq=False)
class PulseStream:
    """x(t) = sum_l amplitudes[l] * pulse(t - delays[l]), with delays in the unit of the kernel's period."""

    delays: FloatArray
    amplitudes: NDArray
    pulse: Pulse = DIRAC

    def __post_init__(self) -> None:
        delays, amplitudes = finite_array(self.delays, "delays"), finite_array(self.amplitudes, "amplitudes")
        if delays.ndim != 1 or np.iscomplexobj(delays) or amplitudes.shape != delays.shape:
            raise ValueError(
                f"Give one real delay for each amplitude, not shapes {delays.shape} and {amplitudes.shape}."
            )
        object.__setattr__(self, "delays", delays)
        object.__setattr__(self, "amplitudes", amplitudes)

    def coefficients(self, kernel: SumOfSincs) -> ComplexArray:
        """The Fourier coefficients X[k] of the stream, repeated with the kernel's period, as (M,).

        Parameters
        ----------
        kernel : SumOfSincs
            Gives the period and the M indices k. Its weights are not applied.
        """
        sums = phasors(kernel.indices, self.delays / kernel.period) @ self.amplitudes
        return _series(self.pulse, kernel) * sums


def sample_periodic(
    stream: PulseStream, kernel: SumOfSincs, count: int | None = None, *, times: ArrayLike | None = None
) -> NDArray:
    """Sample a stream that repeats for ever through the kernel g.

    Parameters
    ----------
    stream : PulseStream
        One period of the stream.
    kernel : SumOfSincs
    count : int, optional
        N, the number of uniform samples in a period. By default M, the number of the kernel's indices.
    times : (N,) float, optional
        Instants to sample at instead, in the unit of the kernel's period.

    Returns
    -------
    (N,) array
        Real if the kernel, the pulse and the amplitudes are.
    """
    samples = samples_at(stream.coefficients(kernel), kernel, sample_times(kernel, count, times))
    real = kernel.is_real and np.isrealobj(stream.amplitudes) and np.isrealobj(stream.pulse.quadrature(0)[1])
    return samples.real if real else samples


def sample_finite(
    stream: PulseStream,
    kernel: SumOfSincs,
    count: int | None = None,
    *,
    times: ArrayLike | None = None,
    start: float = 0.0,
    repeats: int | None = None,
) -> NDArray:
    """Sample a stream that does not repeat through g_r, by integration in time.

    For delays in [start, start + period), the samples equal those of the periodic stream.

    Parameters
    ----------
    stream : PulseStream
    kernel : SumOfSincs
    count : int, optional
        N, the number of uniform samples in a period. By default M, the number of the kernel's indices.
    times : (N,) float, optional
        Instants after ``start`` to sample at instead, in the unit of the kernel's period.
    start : float
        When the window begins, on the clock of the stream's delays.
    repeats : int, optional
        r, the copies of g on each side. By default the least that the pulse's length allows.

    Returns
    -------
    (N,) array
    """
    repeats = kernel.repeats_for(stream.pulse.support) if repeats is None else repeats
    offsets, weights = stream.pulse.quadrature(kernel.highest_frequency)
    lags = (stream.delays - start)[:, None] - sample_times(kernel, count, times)
    # One node at a time, so that memory does not grow with a measured pulse's length.
    nodes = zip(offsets, weights, strict=True)
    return stream.amplitudes @ sum(weight * kernel.time_response(lags + at, repeats).conj() for at, weight in nodes)


def recover_stream(
    samples: ArrayLike,
    kernel: SumOfSincs,
    count: int | None = None,
    method: Method = "refined",
    *,
    pulse: Pulse = DIRAC,
    times: ArrayLike | None = None,
    positive: bool = False,
) -> PulseStream:
    """The periodic or finite stream that gave ``samples``.

    Parameters
    ----------
    samples : (N,) float or complex
        The kernel's output, with at least as many samples as the kernel has indices.
    kernel : SumOfSincs
        The one that took the samples.
    count : int, optional
        L, the number of pulses. By default it is decided from the samples.
    method : str
        One of ``METHODS``, as for ``recover``.
    pulse : Pulse
        The pulses' shape. Its spectrum may not be zero at any of the kernel's indices.
    times : (N,) float, optional
        The samples' instants, in the unit of the kernel's period. By default they are uniform over one period.
    positive : bool
        Whether the amplitudes are known to be real and not negative.

    Returns
    -------
    PulseStream
        With ascending delays in [0, period).
    """
    if np.ndim(samples) != 1:
        raise ValueError(f"samples must have one axis, not shape {np.shape(samples)}. For a batch, use recover.")
    series = _series(pulse, kernel)
    silent = np.abs(series) <= SPECTRAL_ZERO * np.abs(pulse.quadrature(0)[1]).sum() / kernel.period
    if silent.any():
        raise ValueError(f"The pulse's spectrum is zero at index {kernel.indices[silent][0]}. Choose other indices.")
    # The noise is white in the samples, so it is white in the coefficients only with the kernel's gain left in.
    gains = np.abs(kernel.weights)
    coefficients = gains * fourier_coefficients(samples, kernel, times=times)
    found = recover(
        coefficients, count, method, first_index=kernel.first_index, pulse=gains * series, positive=positive
    )
    kept = slice(int(found.counts))
    return PulseStream(found.delays[kept] * kernel.period, found.amplitudes[kept], pulse)


def burst_spacing(kernel: SumOfSincs, pulse: Pulse = DIRAC) -> float:
    """The time that must be exceeded from the start of one burst to that of the next (Theorem 4).

    It is one period for the burst, and half the support of g_r and of the pulse for quiet: 2.5 periods for Diracs.

    Parameters
    ----------
    kernel : SumOfSincs
        The result is in the unit of its period.
    pulse : Pulse
        The shape of the bursts' pulses.
    """
    return kernel.period + (kernel.support(kernel.repeats_for(pulse.support)) + pulse.support) / 2


def recover_bursts(
    bursts: Iterable[tuple[float, ArrayLike]],
    kernel: SumOfSincs,
    count: int | None = None,
    method: Method = "refined",
    *,
    pulse: Pulse = DIRAC,
    times: ArrayLike | None = None,
    positive: bool = False,
) -> Iterator[PulseStream]:
    """Recover an endless stream one burst at a time, in constant memory, with delays on the stream's own clock.

    Parameters
    ----------
    bursts : iterable of (float, (N,) array)
        When each burst begins, and the output of g_r over the period from then on. A burst that starts within
        ``burst_spacing`` of the one before raises ValueError, since the samples of both are then mixed.
    kernel : SumOfSincs
        The one that took the samples.
    count : int, optional
        L, the number of pulses in each burst. By default it is decided from each burst's samples.
    method : str
        One of ``METHODS``, as for ``recover``.
    pulse : Pulse
        The pulses' shape.
    times : (N,) float, optional
        The samples' instants after their burst's start. By default they are uniform over one period.
    positive : bool
        Whether the amplitudes are known to be real and not negative.
    """
    least, previous = burst_spacing(kernel, pulse), -np.inf
    for start, samples in bursts:
        if not (np.isfinite(start) and start - previous > least):
            raise ValueError(
                f"The burst at {start:g} starts {start - previous:g} after the one before. "
                f"Bursts must start more than {least:g} apart, or their samples mix (Theorem 4)."
            )
        found = recover_stream(samples, kernel, count, method, pulse=pulse, times=times, positive=positive)
        yield PulseStream(start + found.delays, found.amplitudes, pulse)
        previous = start


def _series(pulse: Pulse, kernel: SumOfSincs) -> NDArray:
    """The Fourier coefficients of one pulse at t = 0, repeated with the kernel's period."""
    return pulse.spectrum(kernel.indices / kernel.period) / kernel.period
