"""The Cramer-Rao bound: how well any unbiased estimator can do."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from usfri.fri.arrays import FloatArray, finite_array, index_run, phasors


@dataclass(frozen=True, eq=False)
class Bound:
    """The least RMS error of each delay, in periods, and of each amplitude. Both have shape (..., L)."""

    delays: FloatArray
    amplitudes: FloatArray


def cramer_rao_bound(
    delays: ArrayLike,
    amplitudes: ArrayLike,
    size: int,
    noise_variance: ArrayLike,
    *,
    first_index: int | None = None,
    pulse: ArrayLike | None = None,
    real_signal: bool = False,
) -> Bound:
    """The least errors in the model of ``recover``, when both the delays and the amplitudes are unknown.

    Pulses that coincide or have no amplitude have a huge or infinite bound.

    Parameters
    ----------
    delays : (..., L) float
        The true delays, as fractions of the period.
    amplitudes : (..., L) float or complex
        The true amplitudes.
    size : int
        M, the number of Fourier coefficients; at least 2 L.
    noise_variance : float, or an array that broadcasts to (..., M)
        The mean of |noise|^2 in a coefficient. From N uniform samples with white noise of variance s, it is s / (N
        |period b_k|^2).
    first_index : int, optional
        The lowest k. By default -(M // 2).
    pulse : (M,) float or complex, optional
        The pulse's spectrum at each k. By default 1.
    real_signal : bool
        Whether the samples and their noise are real. Then k and -k are not independent, and the amplitudes are known to
        be real.
    """
    times, strengths = np.broadcast_arrays(finite_array(delays, "delays"), finite_array(amplitudes, "amplitudes"))
    indices, count = index_run(size, first_index), times.shape[-1]
    variance = finite_array(np.atleast_1d(noise_variance), "noise_variance")
    if not (variance > 0).all():
        raise ValueError("noise_variance must be positive.")
    if size < 2 * count:
        raise ValueError(f"{count} pulses need at least {2 * count} coefficients, but there are {size}.")
    if real_signal and (indices[0] != -indices[-1] or strengths.imag.any()):
        raise ValueError("A real signal has real amplitudes, and indices from -k to k.")
    spectrum = np.ones(size) if pulse is None else finite_array(pulse, "pulse")
    atoms = (spectrum / np.sqrt(variance if real_signal else variance / 2))[..., None] * phasors(indices, times)
    slopes = -2j * np.pi * indices[:, None] * atoms * strengths[..., None, :]
    jacobian = np.concatenate([slopes, atoms] if real_signal else [slopes, atoms, 1j * atoms], axis=-1)
    # The inverse of Fisher's matrix J'J, from the singular values of J, so that its condition is not squared.
    norms = np.linalg.norm(jacobian, axis=-2)
    unit = jacobian / np.where(norms > 0, norms, 1)[..., None, :]
    _, singular, right = np.linalg.svd(np.concatenate([unit.real, unit.imag], axis=-2), full_matrices=False)
    with np.errstate(divide="ignore"):
        variances = ((right / np.maximum(singular, 1e-16)[..., None]) ** 2).sum(axis=-2) / norms**2
    parts = variances.reshape(*variances.shape[:-1], -1, count)
    return Bound(np.sqrt(parts[..., 0, :]), np.sqrt(parts[..., 1:, :].sum(axis=-2)))
