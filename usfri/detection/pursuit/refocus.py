"""Refocusing. A sound speed 2% off, or an unstated lens delay, smears a wire into several weak peaks.

The speed and delay that sharpen the clearest points are used to find the others. Positions are still given for the
stated values, where the B-mode shows them.
"""

from dataclasses import dataclass, replace

import numpy as np

from io_formats.array_types import ComplexArray, FloatArray
from usfri.compression.scan import CompressedScan
from usfri.detection.pursuit.cfar_threshold import Detector
from usfri.detection.pursuit.fitting.refinement import Echo
from usfri.detection.pursuit.solution import Solution
from usfri.model.harmonics import turned
from usfri.model.operator import EchoOperator
from usfri.model.propagation.geometry import geometry_of
from usfri.model.reflectors import TravelTimes


@dataclass(frozen=True)
class FocusSearch:
    speed_range: float = 0.07
    """Relative errors of the sound speed are tried up to this, each way."""
    usual_speed_error: float = 0.015
    """The standard deviation of the prior on the relative error of the sound speed."""
    delay_range: float = 8.0
    """Errors of the delay are tried up to this many periods, each way."""
    usual_delay_error: float = 3.0
    """The standard deviation, in periods, of the prior on the error of the delay."""
    side_lobe_reach: float = 4.0
    """A blurred point is often caught on a side lobe, up to this many radians of RMS phase from its place."""
    most_weight: float = 100.0
    """A point counts by its signal-to-noise ratio, up to this: beyond it, the model's own errors are the limit."""
    least_gain: float = 0.08
    """Refocusing must raise the points' energy by this share."""
    least_evidence: float = 10.0
    """Refocusing must also raise the points' log likelihood by this much."""
    blur_share: float = 0.25
    """The search is skipped unless the points' smooth phase errors promise this share of the evidence needed."""
    most_points: int = 8
    """The clearest points that are used. More add time and little evidence."""
    most_cells: int = 400
    """The cells of each echo that are drawn at random and used."""


FOCUS = FocusSearch()
SPEED_ERRORS = FOCUS.speed_range * np.linspace(-1, 1, 57)
DELAY_ERRORS = FOCUS.delay_range * np.linspace(-1, 1, 33)
SIDE_STEPS = FOCUS.side_lobe_reach * np.linspace(-1, 1, 17)
# The relative change of speed over which times are differentiated.
SPEED_STEP = 0.005


@dataclass(frozen=True)
class Refocus:
    """A factor on the sound speed, and seconds added to the pulse delay."""

    speed: float
    delay: float

    def applied(self, scan: CompressedScan) -> CompressedScan:
        scan = scan.with_sound_speed(scan.acquisition.sound_speed * self.speed)
        shift = self.delay * scan.acquisition.sound_speed / 2
        window = replace(scan.encoding.window, depth=(max(scan.depth[0] - shift, 0), scan.depth[1] + abs(shift)))
        acquisition = replace(scan.acquisition, pulse_delay=scan.acquisition.pulse_delay + self.delay)
        return replace(scan, acquisition=acquisition, encoding=replace(scan.encoding, window=window))


def sharper_focus(solution: Solution, detector: Detector) -> Refocus | None:
    """The change of speed and delay that the solution's points ask for, if any."""
    if not (points := solution.points):
        return None
    travel, acquisition = solution.operator.travel, detector.dictionary.scan.acquisition
    levels = [detector.level("point", echo.place) for echo in points]
    ratios = np.array([echo.energy for echo in points]) / levels
    clearest = np.argsort(-ratios)[: FOCUS.most_points]
    weights = np.minimum(ratios[clearest], FOCUS.most_weight)
    needed = max(FOCUS.least_evidence, FOCUS.least_gain * weights.sum())
    # A phase error of b radians RMS costs about b^2 of the energy, so sharp points need no search.
    if weights @ np.array([points[index].blur for index in clearest]) ** 2 < FOCUS.blur_share * needed:
        return None
    period = travel.geometry.wavelength * travel.geometry.slowness
    hastened = acquisition.with_sound_speed(acquisition.sound_speed * (1 + SPEED_STEP))
    faster = replace(travel, geometry=geometry_of(hastened, travel.geometry.wavelength))
    gains = [_log_gains(solution, points[index], faster, period) for index in clearest]
    prior = (SPEED_ERRORS[:, None] / FOCUS.usual_speed_error) ** 2 / 2 + (
        DELAY_ERRORS / FOCUS.usual_delay_error
    ) ** 2 / 2
    evidence = np.tensordot(weights, gains, 1) - prior
    speed, delay = np.unravel_index(evidence.argmax(), evidence.shape)
    if evidence[speed, delay] < needed:
        return None
    return Refocus(1 + float(SPEED_ERRORS[speed]), float(DELAY_ERRORS[delay]) * period)


def place_in(operator: EchoOperator, echo: Echo) -> FloatArray:
    """The place whose times under another ``operator`` of the same scan come nearest to the echo's."""
    place = echo.place
    # Like a B-mode's aperture, favour the paths that meet the array squarely.
    weights = (echo.strengths / echo.strengths.max()) ** 8 * (echo.weights > 0)
    for _ in range(4):
        times = operator.travel.of(echo.kind, place)[0]
        slopes = operator.travel.slopes(echo.kind, place, times)
        place = place + _regression(slopes, echo.times + operator.trace_starts - times, weights)
    return place


def _log_gains(solution: Solution, echo: Echo, faster: TravelTimes, period: float) -> FloatArray:
    """How the echo's energy would change with each (speed, delay), if the point moved to keep its mean time."""
    travel = solution.operator.travel
    times = travel.of("point", echo.place)[0]
    slopes = travel.slopes("point", echo.place, times)
    sums = echo.weights[:, None] * solution.correlation(echo)
    cells = np.random.default_rng(0).permutation(np.flatnonzero(sums))[: FOCUS.most_cells]

    def phasors(change: FloatArray, amounts: FloatArray) -> ComplexArray:
        turns = (change[:, None] * solution.operator.cell_frequencies).ravel()[cells]
        return turned(np.outer(amounts, turns))

    def unexplained(change: FloatArray, by: FloatArray) -> FloatArray:
        return change - _regression(by, change, echo.weights**2) @ by

    speed = phasors(unexplained((faster.of("point", echo.place)[0] - times) / SPEED_STEP, slopes), SPEED_ERRORS)
    delay = phasors(unexplained(np.full(len(times), period), slopes), DELAY_ERRORS)
    aside = phasors(unexplained(slopes[0], slopes[1:]), SIDE_STEPS * np.sqrt(np.linalg.inv(echo.curvature)[0, 0]))
    values = (sums.ravel()[cells] / np.abs(sums).max()).astype(np.complex64)
    moved = (delay[:, None] * aside).reshape(-1, len(cells))
    power = np.abs((speed * values) @ moved.T).reshape(len(speed), len(delay), len(aside)) ** 2 + 1e-30
    best = power.max(axis=2)
    return np.log(best / best[len(speed) // 2, len(delay) // 2])


def _regression(rows: FloatArray, values: FloatArray, weights: FloatArray) -> FloatArray:
    return np.linalg.lstsq((rows * weights) @ rows.T, (rows * weights) @ values, rcond=1e-10)[0]
