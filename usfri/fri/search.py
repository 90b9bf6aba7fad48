"""The compiled core of the refined estimator: least squares over delays and amplitudes, one row at a time.

A row is modelled as gains[i] * sum_l a_l exp(-j 2 pi (first + i) t_l), and has at most unit energy. A set of pulses
is a table with the columns DELAY, REAL and IMAGINARY, of which the first ``unknowns`` (2 or 3) are fitted.
"""

from math import cos, log, pi, sin, sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from usfri.fri.arrays import ComplexArray, FloatArray, IntArray
from usfri.runtime.compiled import kernel, subroutine

DELAY, REAL, IMAGINARY = 0, 1, 2

# A residual with this share of the energy is rounding: nothing is left to find.
EXACT = 1e-25
# A fit stops after a step that promised less than this share of the residual. ROUGH is enough to place the next pulse.
ROUGH, FINE = 3e-2, 1e-5
ROUGH_STEPS, FINE_STEPS = 25, 100
# Close pulses make a narrow, curved valley. Full steps that may climb for a while follow it faster than short ones.
UPHILL_STEPS = 2
# Levenberg-Marquardt damping, relative to the diagonal: the least, and the first after a step that failed.
LEAST_DAMPING, FIRST_DAMPING = 1e-14, 1e-4
# One pulse too many is tried if it promises this share of the weakest pulse's energy, since it may take its place.
RIVAL_SHARE = 0.25
# An exchange must lower the residual by this share; less is the same minimum reached by another way.
REAL_GAIN = 1e-3
# A pulse that has moved by less than this many cells still lies in the same minimum.
IN_PLACE = 0.1


class Model(NamedTuple):
    """What all the rows share."""

    gains: FloatArray  # of unit norm
    first: int
    unknowns: int
    positive: bool
    cell: float  # the resolution, in periods
    grid: NDArray[np.float32]  # (2 F, G): the pulse at G uniform delays, with real and imaginary parts interleaved
    bend: FloatArray  # the second derivative with respect to delay, without its part along the pulse and its slope


class Workspace(NamedTuple):
    """One thread's scratch arrays. The last row of ``jacobian`` is the residual."""

    atoms: ComplexArray
    jacobian: ComplexArray
    flat: FloatArray  # the jacobian's memory, as real numbers
    normal: FloatArray
    factor: FloatArray
    step: FloatArray
    trial: FloatArray
    scores: NDArray[np.float32]
    best: FloatArray  # the best table found for each count
    energies: FloatArray  # and its residual
    pulses: FloatArray


def workspace(model: Model, most: int) -> Workspace:
    room = most + 1
    size = model.unknowns * room + 1
    jacobian = np.empty((size, len(model.gains)), complex)
    return Workspace(
        atoms=np.empty((room, len(model.gains)), complex),
        jacobian=jacobian,
        flat=jacobian.view(float),
        normal=np.empty((size, size)),
        factor=np.empty((size, size)),
        step=np.empty(size),
        trial=np.zeros((room, 3)),
        scores=np.empty((2, model.grid.shape[1]), np.float32),
        best=np.zeros((room + 1, room, 3)),
        energies=np.empty(room + 1),
        pulses=np.zeros((room, 3)),
    )


@subroutine
def _copy(source: FloatArray, target: FloatArray, count: int) -> None:
    for pulse in range(count):
        for column in range(3):
            target[pulse, column] = source[pulse, column]


@subroutine
def _residual(row: ComplexArray, pulses: FloatArray, count: int, model: Model, work: Workspace) -> float:
    """Fill in the atoms and the residual, and return its energy."""
    gains, atoms, jacobian = model.gains, work.atoms, work.jacobian
    last = len(jacobian) - 1
    for index in range(len(row)):
        jacobian[last, index] = row[index]
    for pulse in range(count):
        angle = -2 * pi * pulses[pulse, DELAY]
        turn = complex(cos(angle), sin(angle))
        phasor = complex(cos(model.first * angle), sin(model.first * angle)) if model.first else 1 + 0j
        amplitude = complex(pulses[pulse, REAL], pulses[pulse, IMAGINARY])
        for index in range(len(row)):
            atom = complex(gains[index] * phasor.real, gains[index] * phasor.imag)
            atoms[pulse, index] = atom
            jacobian[last, index] -= amplitude * atom
            phasor *= turn
    energy = 0.0
    for index in range(2 * len(row)):
        energy += work.flat[last, index] * work.flat[last, index]
    return energy


@subroutine
def _normal_equations(pulses: FloatArray, count: int, model: Model, work: Workspace) -> None:
    """The lower triangle of J'J, with J'r in the row below it."""
    atoms, jacobian, flat, normal = work.atoms, work.jacobian, work.flat, work.normal
    for pulse in range(count):
        slope = complex(2 * pi * pulses[pulse, IMAGINARY], -2 * pi * pulses[pulse, REAL])
        top = model.unknowns * pulse
        for index in range(atoms.shape[1]):
            jacobian[top + DELAY, index] = slope * atoms[pulse, index] * (model.first + index)
            jacobian[top + REAL, index] = atoms[pulse, index]
        if model.unknowns == 3:
            for index in range(atoms.shape[1]):
                jacobian[top + IMAGINARY, index] = 1j * atoms[pulse, index]
    size = model.unknowns * count
    for line in range(size + 1):
        source = line if line < size else len(flat) - 1
        for column in range(min(line + 1, size)):
            total = 0.0
            for index in range(flat.shape[1]):
                total += flat[source, index] * flat[column, index]
            normal[line, column] = total


@subroutine
def _solve(size: int, damping: float, work: Workspace) -> float:
    """The damped step, by Cholesky's method. Returns the fall in energy that it promises."""
    normal, factor, step = work.normal, work.factor, work.step
    promised = 0.0
    for column in range(size):
        pivot = normal[column, column] * (1 + damping)
        for index in range(column):
            pivot -= factor[column, index] * factor[column, index]
        # An unknown that the others already account for stays where it is.
        inverse = 1 / sqrt(pivot) if pivot > 0 else 0.0
        factor[column, column] = inverse
        for line in range(column + 1, size + 1):
            total = normal[line, column]
            for index in range(column):
                total -= factor[line, index] * factor[column, index]
            factor[line, column] = total * inverse
        step[column] = factor[size, column]
        promised += step[column] * step[column]
    for line in range(size - 1, -1, -1):
        value = step[line] * factor[line, line]
        step[line] = value
        for index in range(line):
            step[index] -= factor[line, index] * value
    return promised


@subroutine
def _fit(row: ComplexArray, count: int, tolerance: float, model: Model, work: Workspace) -> float:
    """Move ``work.pulses`` to the nearest minimum by Levenberg-Marquardt steps. Returns the residual's energy."""
    pulses, trial, unknowns = work.pulses, work.trial, model.unknowns
    energy = _residual(row, pulses, count, model, work)
    _copy(pulses, trial, count)
    damping, climbed = LEAST_DAMPING, 0
    for _ in range(FINE_STEPS if tolerance == FINE else ROUGH_STEPS):
        if climbed > UPHILL_STEPS:
            _copy(pulses, trial, count)
            _residual(row, trial, count, model, work)
            damping, climbed = max(damping * 30, FIRST_DAMPING), 0
        _normal_equations(trial, count, model, work)
        promised = _solve(unknowns * count, damping, work)
        for pulse in range(count):
            before = trial[pulse, REAL]
            for column in range(unknowns):
                trial[pulse, column] += work.step[unknowns * pulse + column]
            if model.positive and trial[pulse, REAL] < 0.1 * before:
                trial[pulse, REAL] = 0.1 * before
        reached = _residual(row, trial, count, model, work)
        if reached < energy:
            _copy(trial, pulses, count)
            energy, damping, climbed = reached, max(damping / 10, LEAST_DAMPING), 0
        else:
            climbed += 1
        if promised <= tolerance * energy or energy < EXACT * 1e-5:
            break
    return _residual(row, pulses, count, model, work) if climbed else energy


@subroutine
def _add_pulse(count: int, model: Model, work: Workspace) -> float:
    """Add a pulse at the residual's peak, or split one in two if that promises more. Returns the energy promised."""
    pulses, scores, grid, flat = work.pulses, work.scores, model.grid, work.flat
    last, points = len(flat) - 1, grid.shape[1]
    for point in range(points):
        scores[0, point] = scores[1, point] = 0.0
    for part in range(model.unknowns - 1):
        for index in range(0, len(grid), 2):
            real = np.float32(flat[last, index + part])
            imaginary = np.float32(-flat[last, index] if part else flat[last, index + 1])
            for point in range(points):
                scores[part, point] += real * grid[index, point] + imaginary * grid[index + 1, point]
    promised, peak = 0.0, 0
    for point in range(points):
        gain = scores[0, point] * scores[0, point] + scores[1, point] * scores[1, point]
        if gain > promised and (scores[0, point] > 0 or not model.positive):
            promised, peak = gain, point
    pulses[count, DELAY] = peak / points
    pulses[count, REAL], pulses[count, IMAGINARY] = scores[0, peak], scores[1, peak]

    # Two pulses within a cell, fitted as one, leave a second derivative behind, whose peaks are in the wrong places.
    parent, spread = -1, 0.0
    for pulse in range(count):
        along, norm = 0j, 0.0
        for index in range(len(model.bend)):
            along += model.bend[index] * work.atoms[pulse, index].conjugate() * work.jacobian[last, index]
            norm += (model.bend[index] * model.gains[index]) * (model.bend[index] * model.gains[index])
        size = pulses[pulse, REAL] * pulses[pulse, REAL] + pulses[pulse, IMAGINARY] * pulses[pulse, IMAGINARY]
        gain = (along.real * along.real + (model.unknowns - 2) * along.imag * along.imag) / norm
        if gain > promised and (along.real * pulses[pulse, REAL] > 0 or model.unknowns == 3):
            promised, parent, spread = gain, pulse, min(sqrt(2 * sqrt(gain / (norm * size))), model.cell)
    if parent >= 0:
        for column in range(REAL, IMAGINARY + 1):
            pulses[parent, column] /= 2
            pulses[count, column] = pulses[parent, column]
        pulses[count, DELAY] = pulses[parent, DELAY] + spread
        pulses[parent, DELAY] -= spread
    return promised


@subroutine
def _most_dispensable(pulses: FloatArray, count: int, cell: float) -> tuple[float, int, int]:
    """Roughly the least energy that one pulse fewer would cost, that pulse, and the one it merges into (or -1)."""
    least, loser, heir = np.inf, 0, -1
    for pulse in range(count):
        energy = pulses[pulse, REAL] * pulses[pulse, REAL] + pulses[pulse, IMAGINARY] * pulses[pulse, IMAGINARY]
        if energy < least:
            least, loser, heir = energy, pulse, -1
        for other in range(count):
            gap = pulses[other, DELAY] - pulses[pulse, DELAY]
            gap = abs(gap - np.rint(gap)) / cell
            # What the merged pulse cannot absorb is of second order in the gap, so its energy is of fourth.
            cost = energy * (gap * gap) * (gap * gap)
            if other != pulse and cost < least:
                least, loser, heir = cost, pulse, other
    return least, loser, heir


@subroutine
def _remove_pulse(pulses: FloatArray, count: int, cell: float) -> None:
    _, loser, heir = _most_dispensable(pulses, count, cell)
    if heir >= 0:
        lost = abs(pulses[loser, REAL]) + abs(pulses[loser, IMAGINARY])
        kept = abs(pulses[heir, REAL]) + abs(pulses[heir, IMAGINARY])
        gap = pulses[loser, DELAY] - pulses[heir, DELAY]
        pulses[heir, DELAY] += (gap - np.rint(gap)) * lost / (lost + kept)
        pulses[heir, REAL] += pulses[loser, REAL]
        pulses[heir, IMAGINARY] += pulses[loser, IMAGINARY]
    for column in range(3):
        pulses[loser, column] = pulses[count - 1, column]


@subroutine
def _only_joined(pulses: FloatArray, before: FloatArray, count: int, cell: float) -> bool:
    """Whether the newest pulse is the most dispensable, and left the others in place: taking it out undoes the step."""
    for pulse in range(count):
        if abs(pulses[pulse, DELAY] - before[pulse, DELAY]) > IN_PLACE * cell:
            return False
    _, loser, heir = _most_dispensable(pulses, count + 1, cell)
    return loser == count and heir < 0


@subroutine
def _explore(row: ComplexArray, penalties: FloatArray, floor: float, model: Model, work: Workspace) -> int:
    """Fill ``work.best`` with the best table of each count that matters, and return the count chosen.

    Pulses are added one by one. After each, the most dispensable is taken out again, and if that beats the table of
    one pulse fewer, the search goes on from there: so an early mistake does not stay.
    """
    pulses, best, energies = work.pulses, work.best, work.energies
    most, deciding = len(pulses) - 1, len(penalties) > 0
    count = chosen = 0
    energies[0] = _residual(row, pulses, count, model, work)
    for _ in range(4 * most + 4):
        least = np.inf
        if deciding:
            for tried in range(count + 1):
                score = log(energies[tried] + floor) + penalties[tried]
                if score < least:
                    least, chosen = score, tried
        if energies[count] <= EXACT or (deciding and log(floor) + penalties[count] > least):
            break
        weakest = _most_dispensable(pulses, count, model.cell)[0] if count == most else 0.0
        if _add_pulse(count, model, work) <= RIVAL_SHARE * weakest:
            break
        final = count + 1 >= most and not deciding
        energies[count + 1] = _fit(row, count + 1, FINE if final else ROUGH, model, work)
        _copy(pulses, best[count + 1], count + 1)
        matters = log(energies[count + 1] + floor) + penalties[count] < least if deciding else count == most
        if matters and count and not (deciding and _only_joined(pulses, best[count], count, model.cell)):
            _remove_pulse(pulses, count + 1, model.cell)
            energy = _fit(row, count, FINE, model, work)
            if energy < (1 - REAL_GAIN) * energies[count]:
                energies[count] = energy
                _copy(pulses, best[count], count)
                continue
            _copy(best[count + 1], pulses, count + 1)
            _residual(row, pulses, count + 1, model, work)
        if count == most:
            break
        count += 1
    return chosen if deciding else count


@kernel
def fit_rows(
    rows: ComplexArray,
    floors: FloatArray,
    penalties: FloatArray,
    tables: FloatArray,
    counts: IntArray,
    energies: FloatArray,
    model: Model,
    work: Workspace,
) -> None:
    """Fill ``tables`` (rows, most, 3), ``counts`` and the residual ``energies``.

    A row whose count is not zero starts from its table; the others start from nothing. With ``penalties``, the count
    is that of the least log(residual + floor) + penalties[count]; without, it fills the table.
    """
    for index in range(len(rows)):
        row, count = rows[index], counts[index]
        unfinished = count > 0 or len(penalties) > 0
        if count:
            _copy(tables[index], work.pulses, count)
        else:
            count = _explore(row, penalties, floors[index] + EXACT, model, work)
            _copy(work.best[count], work.pulses, count)
        energies[index] = _fit(row, count, FINE, model, work) if unfinished else work.energies[count]
        counts[index] = count
        _copy(work.pulses, tables[index], count)
