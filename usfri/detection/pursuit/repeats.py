"""Echoes that left a stronger point, only later: it rang, a wave crept round it, or the probe's face sent it back.

Such an echo keeps its parent's wavefront. That is too curved for its depth, so the pursuit fits it with several points.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from usfri.detection.pursuit.cfar_threshold import Detector
from usfri.detection.pursuit.fitting.refinement import Echo
from usfri.detection.pursuit.solution import Solution
from usfri.model.operator import Coefficients, EchoOperator

# A point is at least this many times as high as a repeat of its echo.
LEAST_RATIO = 2.0
# The pieces of one repeat lag their parent by the same time, to within this many pulse sigmas.
SAME_LAG = 2.0
# Over the aperture, a piece's wavefront stays within this many pulse sigmas RMS of its parent's.
ALIKE = 12.0
# One point is a repeat if its parent's wavefront explains more than its own, by this many times the noise.
LEAST_EVIDENCE = 2.0
# A wavefront that is a pulse sigma early or late still explains more than this share of an echo.
NEAR_MISS = 0.2


def repeats_among(points: Sequence[Echo], solution: Solution, detector: Detector) -> tuple[list[Echo], dict[int, int]]:
    """The ``points`` with one for each repeat; and, by their indices, the parent of each repeat."""
    operator, sigma = solution.operator, detector.dictionary.scan.encoding.band.sigma
    heights, arrivals = np.array([solution.heights(echo).max() for echo in points]), np.array([e.times for e in points])
    parents: dict[int, int] = {}
    pieces: set[int] = set()
    for first in np.argsort(-heights).tolist():
        if LEAST_RATIO * heights.min() >= heights[first]:
            break
        parent = points[first]
        shares = parent.weights**2 / (parent.weights @ parent.weights)
        lags = (arrivals - parent.times) @ shares
        is_alike = (arrivals - parent.times - lags[:, None]) ** 2 @ shares < (ALIKE * sigma) ** 2
        later = np.flatnonzero(is_alike & (lags > 0) & (LEAST_RATIO * heights < heights[first])).tolist()
        for index in sorted(later, key=lambda at: -points[at].energy):
            if {index, first} & pieces:
                continue
            group = [at for at in later if abs(lags[at] - lags[index]) < SAME_LAG * sigma and at not in pieces]
            fitted = operator.forward(points[at] for at in group)
            explained = partial(_explained, operator, solution.residual + fitted, parent)
            if (energy := explained(lags[index])) < NEAR_MISS * points[index].energy:
                continue
            energy = max(energy, *(explained(lags[index] + sigma * step) for step in (-1, -0.5, 0.5, 1)))
            # Several points have more freedom than one wavefront, so they must do clearly better than it.
            own = points[index].energy + LEAST_EVIDENCE * detector.level("point", points[index].place)
            if energy > max(own, 0.8 * np.vdot(fitted, fitted).real):
                parents[index] = first
                pieces.update(group)
    kept = [index for index in range(len(points)) if index in parents or index not in pieces]
    return [points[index] for index in kept], {kept.index(at): kept.index(first) for at, first in parents.items()}


def _explained(operator: EchoOperator, data: Coefficients, parent: Echo, lag: float) -> float:
    """The energy that the parent's wavefront explains, ``lag`` seconds later."""
    return operator.explained(data, parent.times + lag, parent.strengths * operator.time_gain(parent.times + lag))
