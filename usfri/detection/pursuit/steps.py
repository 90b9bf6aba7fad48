"""The steps of the pursuit. Each takes a solution and returns a better one."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from io_formats.array_types import FloatArray
from usfri.detection.pursuit.cfar_threshold import Detector
from usfri.detection.pursuit.correlation import CorrelationMap
from usfri.detection.pursuit.fitting.pulse_fit import fit_pulse
from usfri.detection.pursuit.fitting.refinement import Echo, fit_echo, refined
from usfri.detection.pursuit.leakage import LEAKAGE
from usfri.detection.pursuit.solution import Solution
from usfri.detection.pursuit.wall_search import Curve
from usfri.detection.pursuit.walls import fit_wall, flat_if_it_serves
from usfri.model.reflectors import Kind

MOST_REFLECTORS = 300
MOST_SWEEPS = 12
MOST_TRIALS = 3
# A boundary is taken for a point if a point explains this share of its energy, and the rest could be chance.
POINT_LIKE = 0.7


def select_atoms(
    solution: Solution, detector: Detector, kinds: Sequence[Kind], error: float = LEAKAGE.model_error
) -> Solution:
    """Fit the detector's peaks from the strongest down, each to what those before it left, and keep those that pass.

    Parameters
    ----------
    solution : Solution
        The echoes so far.
    detector : Detector
        Its correlation maps must be those of the solution's residual.
    kinds : sequence of "point" and "boundary"
        The kinds of reflector to add.
    error : float
        The share of its amplitude by which a stronger echo's model may be wrong. What that leaves is no reflector.
    """
    known = len(solution.echoes)
    for energy, kind, place in detector.peaks(kinds):
        # A side lobe fades once its parent is subtracted. What is left there waits for the next pass.
        echo = _fitted(kind, place, energy / 2, solution, detector) if len(solution.echoes) < MOST_REFLECTORS else None
        if echo and detector.passes(echo, solution.echoes, error):
            solution = solution.plus(echo)
    return prune(refine_all(solution, detector), detector) if len(solution.echoes) > known else solution


def refine_all(solution: Solution, detector: Detector) -> Solution:
    """Cyclic refinement: refit each echo to the residual of the others, until none moves."""
    operator = solution.operator
    for _ in range(MOST_SWEEPS):
        power, residual, echoes = solution.power, solution.residual, []
        for echo in solution.echoes:
            residual = residual + operator.forward([echo])
            level = detector.level(echo.kind, echo.place)
            echoes.append(echo.refitted(operator, residual, level))
            residual -= operator.forward(echoes[-1:])
        solution = replace(solution, echoes=tuple(echoes), residual=residual)
        if solution.power > 0.99 * power and all(e.at_rest(detector.level(e.kind, e.place)) for e in echoes):
            break
    return solution


def prune(solution: Solution, detector: Detector) -> Solution:
    """Backward elimination: drop what no longer passes, now that its neighbours fit better."""
    while solution.echoes:
        margins = [detector.margin(echo, solution.echoes) for echo in solution.echoes]
        if min(margins) >= 1:
            break
        solution = refine_all(solution.minus(solution.echoes[int(np.argmin(margins))]), detector)
    return solution


def without_glints(solution: Solution, detector: Detector) -> Solution:
    """Drop each point on a flat wall that the wall explains as well by itself. A crack's corner echo it does not."""
    for wall in (echo for echo in solution.echoes if echo.kind == "boundary"):
        slopes = np.tan(wall.place[::2] / solution.operator.travel.aperture)
        reach = detector.dictionary.scan.encoding.band.wavelength(detector.dictionary.scan.acquisition.sound_speed)
        for place in [point.place for point in solution.points]:
            if abs(place[1] - wall.place[1] - slopes @ place[::2]) < reach:
                point = solution.points[int(np.argmin([np.abs(echo.place - place).sum() for echo in solution.points]))]
                simpler = refine_all(solution.minus(point), detector)
                lost = (simpler.power - solution.power) * solution.coefficient_count
                solution = simpler if lost < max(point.energy / 2, LEAKAGE.model_error**2 * wall.energy) else solution
    return solution


def with_fitted_pulse(solution: Solution, detector: Detector) -> Solution:
    """Fit the pulse to the points found so far, and refine all echoes with it."""
    if not solution.points:
        return solution
    levels = [detector.level("point", echo.place) for echo in solution.points]
    operator = replace(
        solution.operator, pulse=fit_pulse(solution.operator, solution.residual, solution.points, levels)
    )
    residual = solution.measured - operator.forward(solution.echoes)
    echoes = tuple(replace(echo, departures=None) for echo in solution.echoes)  # they are weighted by the pulse
    return refine_all(replace(solution, operator=operator, echoes=echoes, residual=residual), detector)


def confirm_masked(solution: Solution, detector: Detector) -> tuple[Solution, Detector]:
    """Censored CFAR: the side lobes of many like wires raise the noise estimate until they mask each other.

    So subtract the near misses too, and keep those that pass the threshold which is then left.
    """
    cfar, trials = detector.cfar, 0
    while trials < MOST_TRIALS and (trials or detector.may_be_masked(solution)):
        known, solution = (
            len(solution.echoes),
            select_atoms(solution, detector.scaled(cfar.candidate_factor), ["point"]),
        )
        if len(solution.echoes) <= known:
            break
        detector, trials = detector.updated(solution, "point"), trials + 1
    if not trials:
        return solution, detector
    while (confirmed := prune(solution, detector.scaled(cfar.confirmation_factor))) is not solution:
        solution, detector = confirmed, detector.updated(confirmed, "point")
    return select_atoms(solution, detector, ["point"]), detector


def fill_up(solution: Solution, detector: Detector, count: int) -> tuple[Solution, Detector]:
    """Add the peaks of largest margin, however weak, half at a time, until ``count`` points are in the window."""
    operator, in_window = solution.operator, detector.dictionary.in_window
    for _ in range(MOST_SWEEPS):
        missing = min(count, MOST_REFLECTORS) - sum(map(in_window, solution.lone_points))
        if missing <= 0:
            break
        detector = detector.updated(solution, "point")
        places = [place for _, place in cast(CorrelationMap, detector.maps["point"]).peaks(0, 3 * missing + 20)]
        trials = [fit_echo(operator, solution.residual, "point", at, detector.level("point", at)) for at in places]
        trials = sorted(filter(in_window, trials), key=partial(detector.margin, others=solution.echoes), reverse=True)
        for trial in trials[: (missing + 1) // 2]:
            echo = _point_near(trial.place, solution, detector)
            if echo.energy > 0.7 * trial.energy:
                solution = solution.plus(echo)
        solution = refine_all(solution, detector)
    return solution, detector


def _fitted(kind: Kind, place: FloatArray | Curve, least: float, solution: Solution, detector: Detector) -> Echo | None:
    """The echo near a peak, unless less than the energy ``least`` is left there."""
    operator, residual = solution.operator, solution.residual
    if isinstance(place, Curve):
        level = detector.level(kind, np.array([0.0, place.z_at(np.mean([place.left, place.right]))]))
        wall = fit_wall(operator, residual, place, 2 * detector.dictionary.grids[kind].grid.steps[2], level)
        echo = flat_if_it_serves(wall, operator, residual, level) if wall.energy > least else None
        return None if echo is None or (place.is_faint and echo is wall) else _as_point(echo, solution, detector)
    times, strengths, time_gains = operator.unit_echo(kind, place)
    if operator.explained(residual, times, strengths * time_gains) <= least:
        return None
    echo = fit_echo(operator, residual, kind, place, level := detector.level(kind, place))
    return _as_point(refined(operator, residual, echo, level), solution, detector)


def _point_near(place: FloatArray, solution: Solution, detector: Detector) -> Echo:
    operator, residual, level = solution.operator, solution.residual, detector.level("point", place)
    return refined(operator, residual, fit_echo(operator, residual, "point", place, level), level)


def _as_point(echo: Echo, solution: Solution, detector: Detector) -> Echo:
    """At a focus, or far from a small aperture, a mirror and a point send the same echo. Call that a point."""
    if echo.kind == "point" or not echo.energy:
        return echo
    travel = solution.operator.travel
    middle = np.median(travel.mirror_points(echo.place)[:, echo.weights >= 0.3 * echo.weights.max()], axis=1)
    depth = echo.place[1] + middle @ np.tan(echo.place[::2] / travel.aperture)
    point = _point_near(np.insert(middle, 1, depth), solution, detector)
    if point.energy < POINT_LIKE * echo.energy:
        return echo
    clearly_better = echo.energy - point.energy > detector.threshold("boundary") * detector.level(echo.kind, echo.place)
    return echo if clearly_better and not travel.is_glint(echo.place, echo.weights**2) else point
