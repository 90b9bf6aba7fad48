"""The refined estimator: the least-squares fit of delays and amplitudes, which in white noise is the most likely one.

A greedy search finds the minimum at any noise level unless the pulses are crowded, and the subspace method finds it
however crowded they are unless the noise is strong. Both are starts for Gauss-Newton steps, and the better end is kept.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from usfri.fri import search
from usfri.fri.algebraic import noiseless_counts, subspace_delays
from usfri.fri.arrays import ComplexArray, FloatArray, IntArray, phasors
from usfri.fri.problem import Fit, Problem
from usfri.runtime.threads import in_parallel

# Grid points a resolution cell. A pulse between two of them loses 5% of its energy at most.
GRID_POINTS_PER_CELL = 4
# With fewer coefficients a pulse than this, the greedy search alone is not to be trusted.
ROOMY = 4
# Nor is it if the square of the mean frequency is above this share of the mean square. A flat low-pass has 3/4.
CARRIER_SHARE = 0.8
# Otherwise the subspace method is worth its time only for pulses this many cells apart, in a residual below this share.
CLUSTER_CELLS, QUIET = 1.5, 1e-4
# Coefficients that differ from their mirror images by no more than single precision are those of a real signal.
SYMMETRY_TOLERANCE = 1e-7
# Below this many rows, starting a thread costs more than it saves.
ROWS_WORTH_THREADS = 64


@dataclass(frozen=True)
class CountRule:
    """How the count is decided; see ``recover``."""

    false_alarm: float
    model_error: float


def refine(problem: Problem, most: int, rule: CountRule | None) -> Fit:
    """Fit ``most`` pulses to each row, or with a ``rule`` as many as it finds, up to ``most``."""
    real = _is_real_signal(problem)
    fit = Fit.empty(len(problem.rows), most)
    for is_real in (True, False):
        chosen = np.flatnonzero(real == is_real)
        if chosen.size:
            fit.put(chosen, _refine_alike(problem.select(chosen), is_real, most, rule))
    return fit


def _is_real_signal(problem: Problem) -> NDArray[np.bool_]:
    """The rows that are conjugate-symmetric: they have real amplitudes, and half as many independent numbers."""
    pulse, rows = problem.pulse, problem.rows
    if problem.indices[0] != -problem.indices[-1] or np.abs(pulse - pulse[::-1].conj()).max() > SYMMETRY_TOLERANCE:
        return np.zeros(len(rows), bool)
    return np.abs(rows - rows[:, ::-1].conj()).max(axis=1) <= SYMMETRY_TOLERANCE


def _refine_alike(problem: Problem, real_signal: bool, most: int, rule: CountRule | None) -> Fit:
    real_amplitudes = real_signal or problem.positive
    rows, size = problem.rows.shape
    fit = Fit.empty(rows, most)

    def attempt(wanted: NDArray[np.bool_], estimator: Callable[..., Fit], *options: object) -> None:
        """Try ``estimator`` on the wanted rows that are not yet exact, and keep what is better."""
        chosen = np.flatnonzero(wanted & (fit.unexplained > search.EXACT))
        if chosen.size:
            other = estimator(problem.select(chosen), real_amplitudes, *options)
            better = np.flatnonzero(other.unexplained < fit.unexplained[chosen])
            fit.put(chosen[better], other.select(better))

    every, rings = np.ones(rows, bool), real_amplitudes and _has_carrier(problem)
    if rule is not None:
        ranks = np.zeros(rows, np.int64) if rule.model_error else noiseless_counts(problem.sums)
        ranks[ranks > most] = 0
        for rank in np.unique(ranks[ranks > 0]):
            attempt(ranks == rank, _from_subspace, rank)
        if rings:
            attempt(ranks == 0, _from_free_phases, most, rule)
        else:
            penalties = _penalties(problem, real_signal, most, rule.false_alarm)
            attempt(ranks == 0, _search, len(penalties) - 1, penalties, rule.model_error)
    elif ROOMY * most > size or rings:
        attempt(every, _from_subspace, most)
        attempt(every, _search, most)
        attempt(every & rings, _from_free_phases, most, None)
    else:
        attempt(every, _search, most)
        attempt(_is_quiet_cluster(fit, size) if real_amplitudes else every, _from_subspace, most)
    return fit


def _from_subspace(problem: Problem, real_amplitudes: bool, count: int) -> Fit:
    return _search(problem, real_amplitudes, count, start=problem.fit_amplitudes(subspace_delays(problem.sums, count)))


def _from_free_phases(problem: Problem, real_amplitudes: bool, most: int, rule: CountRule | None) -> Fit:
    """Fit the envelopes first, with complex amplitudes, then move each pulse to where its carrier is in phase."""
    rows, gains, first, _ = _reduced(problem, real_amplitudes)
    indices, norms = first + np.arange(len(gains)), np.linalg.norm(rows, axis=1, keepdims=True)
    one_sided = Problem(rows / np.where(norms > 0, norms, 1), indices, gains.astype(complex), positive=False)
    free = _refine_alike(one_sided, False, min(most, len(gains) // 2), rule)
    phases = np.angle(free.amplitudes) if problem.positive else np.angle(free.amplitudes**2) / 2
    delays = free.delays - phases / (2 * np.pi * (gains**2 @ indices))
    fit, counts = Fit.empty(len(rows), most), np.count_nonzero(free.amplitudes, axis=1)
    for count in np.unique(counts[counts > 0]):
        chosen = np.flatnonzero(counts == count)
        part = problem.select(chosen)
        fit.put(chosen, _search(part, real_amplitudes, count, start=part.fit_amplitudes(delays[chosen, :count])))
    return fit


def _has_carrier(problem: Problem) -> bool:
    """Whether the pulse rings. With real amplitudes, a greedy search can then settle on the wrong cycle."""
    power, distances = np.abs(problem.pulse) ** 2, np.abs(problem.indices)
    return len(power) > 3 and bool((power @ distances) ** 2 > CARRIER_SHARE * (power @ distances**2))


def _is_quiet_cluster(fit: Fit, size: int) -> NDArray[np.bool_]:
    """The rows with so little noise that pulses near each other could be told apart."""
    quiet = fit.unexplained < QUIET
    if quiet.any():
        delays = np.sort(fit.delays % 1, axis=1)
        quiet &= np.diff(delays, axis=1, append=delays[:, :1] + 1).min(axis=1) < CLUSTER_CELLS / size
    return quiet


def _penalties(problem: Problem, real_signal: bool, most: int, false_alarm: float) -> FloatArray:
    """By how much the log of the residual must have fallen to justify 0, 1, 2, ... pulses.

    By Hotelling's tube formula, one more pulse fitted to white noise divides the residual by more than q with
    probability length * q^(-freedom / 2). The length is that of the pulse's path on the unit sphere, in turns.
    """
    size = len(problem.indices)
    unknowns = 2 if real_signal or problem.positive else 3
    numbers = size if real_signal else 2 * size
    power = np.abs(problem.pulse) ** 2
    centre = 0 if unknowns == 2 else power @ problem.indices
    length = max(1.0, np.sqrt(power @ (problem.indices - centre) ** 2))
    if not problem.positive:  # either sign doubles the path, and a free phase widens it to a surface
        length *= 2 if real_signal else np.sqrt(4 * np.pi * np.log(10 * length / false_alarm))
    # A quarter of the numbers is always left over, to tell the noise level.
    freedom = numbers - unknowns * np.arange(1, min(most, max(1, 3 * numbers // (4 * unknowns))) + 1)
    return np.concatenate([[0], np.cumsum(2 * np.log(length / false_alarm) / np.maximum(freedom, 1))])


def _search(
    problem: Problem,
    real_amplitudes: bool,
    most: int,
    penalties: FloatArray | None = None,
    floor: float = 0.0,
    start: Fit | None = None,
) -> Fit:
    """Run the compiled search, from nothing or from ``start``."""
    rows, gains, first, shift = _reduced(problem, real_amplitudes)
    model = _model(gains.tobytes(), first, real_amplitudes, problem.positive, len(problem.indices))
    outside = np.maximum(1 - np.einsum("ij,ij->i", rows.view(float), rows.view(float)), 0)
    outside[outside < 1e-14] = 0  # the rounding of that difference
    tables, counts, energies = np.zeros((len(rows), most, 3)), np.zeros(len(rows), np.int64), np.empty(len(rows))
    if start is not None:
        amplitudes = start.amplitudes * np.exp(-2j * np.pi * shift * start.delays)
        tables[..., search.DELAY], tables[..., search.REAL], counts[:] = start.delays, amplitudes.real, most
        if not real_amplitudes:
            tables[..., search.IMAGINARY] = amplitudes.imag
    rule = np.empty(0) if penalties is None else penalties

    def fit_part(begin: int, end: int) -> None:
        part, work = slice(begin, end), search.workspace(model, most)
        search.fit_rows(
            rows[part], outside[part] + floor, rule, tables[part], counts[part], energies[part], model, work
        )

    if len(rows) >= ROWS_WORTH_THREADS:
        in_parallel(fit_part, len(rows))
    else:
        fit_part(0, len(rows))
    delays, amplitudes = tables[..., search.DELAY], tables[..., search.REAL] + 1j * tables[..., search.IMAGINARY]
    if shift:
        amplitudes *= np.exp(2j * np.pi * shift * delays)
    return Fit(delays, amplitudes, energies + outside)


def _reduced(problem: Problem, real_amplitudes: bool) -> tuple[ComplexArray, FloatArray, int, int]:
    """The same least-squares problem with real gains: (rows, gains, first index, shift of the indices).

    With real amplitudes, k and -k say the same and are merged. With complex ones the indices are centred, so that a
    change of delay does not turn the amplitude's phase.
    """
    indices, power = problem.indices, np.abs(problem.pulse) ** 2
    matched = problem.rows * problem.pulse.conj()
    if not real_amplitudes:
        shift = round(float(power @ indices))
        first = int(indices[0]) - shift
    else:
        shift, first = 0, int(np.abs(indices).min())
        negative = int((indices < 0).sum())
        power = np.bincount(np.abs(indices) - first, power)
        merged = np.zeros((len(matched), len(power)), complex)
        merged[:, : len(indices) - negative] = matched[:, negative:]
        if negative:
            lowest = -int(indices[negative - 1]) - first
            merged[:, lowest : lowest + negative] += matched[:, negative - 1 :: -1].conj()
        matched = merged
    gains = np.sqrt(power)
    return matched * np.divide(1, gains, out=np.zeros_like(gains), where=gains > 0), gains, first, shift


@lru_cache(maxsize=8)
def _model(gain_bytes: bytes, first: int, real_amplitudes: bool, positive: bool, size: int) -> search.Model:
    gains = np.frombuffer(gain_bytes).copy()
    indices: IntArray = first + np.arange(len(gains))
    cells = max(size, 2 * int(indices[-1]) + 1)
    points = 16 * -(-GRID_POINTS_PER_CELL * cells // 16)  # whole vector registers
    atoms = gains[:, None] * phasors(indices, np.arange(points) / points)
    grid = np.stack([atoms.real, atoms.imag], axis=1).reshape(-1, points).astype(np.float32)
    squares = (2 * np.pi * indices) ** 2
    bend = gains**2 @ squares - squares
    return search.Model(gains, first, 2 if real_amplitudes else 3, positive, 1 / cells, grid, bend)
