"""From Fourier coefficients to delays and amplitudes: the one entry point of all the estimators."""

from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from usfri.fri import algebraic
from usfri.fri.arrays import (
    ComplexArray,
    FloatArray,
    IntArray,
    finite_array,
    index_run,
    whole_number,
    within_period,
)
from usfri.fri.problem import Fit, Problem

Method: TypeAlias = Literal["annihilating", "cadzow", "subspace", "refined"]
METHODS: tuple[Method, ...] = get_args(Method)

# A positive amplitude fixes the carrier's phase, so every cycle has to be searched; beyond this they all fit alike.
MOST_CYCLES_PER_CELL = 1000

_ALGEBRAIC = {
    "annihilating": algebraic.annihilating_delays,
    "cadzow": algebraic.cadzow_delays,
    "subspace": algebraic.subspace_delays,
}


@dataclass(frozen=True, eq=False)
class Recovery:
    """The pulses of each row. A row with fewer than ``count`` ends in NaN delays with zero amplitudes."""

    delays: FloatArray
    """Shape (..., count), ascending, as fractions of the period in [0, 1)."""
    amplitudes: NDArray
    """Shape (..., count). Complex, or real if they were asked to be positive."""
    counts: IntArray
    """Shape (...): the number of pulses found."""
    unexplained: FloatArray
    """Shape (...): the share of the row's energy that the pulses leave in the residual; 0 for a row of zeros."""


def recover(
    coefficients: ArrayLike,
    count: int | None = None,
    method: Method = "refined",
    *,
    first_index: int | None = None,
    pulse: ArrayLike | None = None,
    positive: bool = False,
    max_count: int | None = None,
    false_alarm: float = 0.01,
    model_error: float = 0.0,
) -> Recovery:
    """Find t_l and a_l in coefficients[..., k] = pulse[k] * sum_l a_l exp(-j 2 pi k t_l), for all rows at once.

    Parameters
    ----------
    coefficients : (..., M) complex
        For consecutive k.
    count : int, optional
        L, the number of pulses; at most M // 2. Without it, the refined method decides it for each row, and the other
        methods take that decision.
    method : str
        "annihilating" (the annihilating filter by total least squares), "cadzow" (the same after Cadzow's denoising, as
        in the paper), "subspace" (ESPRIT) or "refined" (the least-squares fit of delays and amplitudes).
    first_index : int, optional
        The lowest k. By default -(M // 2).
    pulse : (M,) float or complex, optional
        The pulse's spectrum, unless it is already divided out. Giving it lets the fit trust each coefficient as far as
        the pulse is strong there.
    positive : bool
        Whether the amplitudes are known to be real and not negative.
    max_count : int, optional
        Without ``count``: the most pulses that a row may get.
    false_alarm : float
        Without ``count``: about the share of the rows to which white noise adds a pulse.
    model_error : float
        Without ``count``: the share of a row's energy that real pulses may leave by not having quite the assumed shape.
        No pulse is added to explain that.

    Returns
    -------
    Recovery
        With the delays t_l as fractions of the period.
    """
    values = finite_array(coefficients, "coefficients")
    *batch, size = values.shape
    if method not in METHODS:
        raise ValueError(f"There is no method {method!r}. Choose from {', '.join(METHODS)}.")
    if not (0 < false_alarm < 1 and 0 <= model_error < 1):
        raise ValueError(f"false_alarm and model_error must be between 0 and 1, not {false_alarm} and {model_error}.")
    most = _most_pulses(size, count, max_count)
    indices = index_run(size, first_index)
    if positive and abs(indices[0]) > MOST_CYCLES_PER_CELL * size:
        raise ValueError(f"From index {indices[0]} the band is too narrow to tell an amplitude's sign. Drop positive.")
    spectrum, spectrum_norm = _unit_rows(_spectrum(pulse, size)[None])
    rows, norms = _unit_rows(values.reshape(-1, size))
    live = np.flatnonzero(norms)
    problem = Problem(rows, indices, spectrum[0], bool(positive)).select(live)

    fit = Fit.empty(len(rows), most)
    if live.size and most:
        fit.put(live, _estimate(problem, most, method, None if count is not None else (false_alarm, model_error)))

    found = fit.amplitudes != 0
    counts = found.sum(axis=1)
    width = int(counts.max(initial=0)) if count is None else most
    delays = np.where(found, within_period(fit.delays), np.nan)
    order = np.arange(len(rows))[:, None], np.argsort(delays, axis=1)[:, :width]
    amplitudes = (fit.amplitudes.real if positive else fit.amplitudes)[order] * (norms / spectrum_norm)[:, None]
    return Recovery(
        delays[order].reshape(*batch, width),
        amplitudes.reshape(*batch, width),
        counts.reshape(batch),
        np.where(norms > 0, fit.unexplained, 0.0).reshape(batch),
    )


def _estimate(problem: Problem, most: int, method: Method, rule: tuple[float, float] | None) -> Fit:
    if method != "refined" and rule is None:
        return problem.fit_amplitudes(_ALGEBRAIC[method](problem.sums, most))
    from usfri.fri.refined import CountRule, refine  # imports numba

    fit = refine(problem, most, CountRule(*rule) if rule else None)
    if method == "refined":
        return fit
    counts = np.count_nonzero(fit.amplitudes, axis=1)
    fit = Fit.empty(len(counts), most)
    for count in np.unique(counts[counts > 0]):
        chosen = np.flatnonzero(counts == count)
        fit.put(chosen, _estimate(problem.select(chosen), int(count), method, None))
    return fit


def _most_pulses(size: int, count: int | None, max_count: int | None) -> int:
    if size < 2:
        raise ValueError(f"At least 2 coefficients are needed along the last axis, not {size}.")
    if count is None:
        return size // 2 if max_count is None else min(size // 2, whole_number(max_count, "max_count", least=0))
    count = whole_number(count, "count", least=0)
    if 2 * count > size:
        raise ValueError(f"{count} pulses need at least {2 * count} coefficients, but there are {size}.")
    return count


def _spectrum(pulse: ArrayLike | None, size: int) -> NDArray:
    spectrum = np.ones(size) if pulse is None else finite_array(pulse, "pulse")
    if spectrum.shape != (size,):
        raise ValueError(f"pulse must hold one value for each of the {size} coefficients, not shape {spectrum.shape}.")
    if np.count_nonzero(spectrum) < 2:
        raise ValueError("The pulse's spectrum is zero at these indices. Choose indices inside its band.")
    return spectrum


def _unit_rows(rows: NDArray) -> tuple[ComplexArray, FloatArray]:
    """Rows of unit norm (or zero), and their norms. The peak is divided out first, so that no square overflows."""
    parts = np.ascontiguousarray(rows, dtype=complex).view(float)
    peaks = np.abs(parts).max(axis=1)
    parts = parts / np.where(peaks > 0, peaks, 1)[:, None]
    norms = np.sqrt(np.einsum("ij,ij->i", parts, parts))
    parts /= np.maximum(norms, 1)[:, None]
    return parts.view(complex), peaks * norms
