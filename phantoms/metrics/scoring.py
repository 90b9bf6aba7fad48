"""How well a list of points shows a phantom's wires. It serves a scatterer map and an image's peaks alike."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from io_formats.array_types import FloatArray
from phantoms.definitions.objects import as_points, comparable, in_plane
from phantoms.definitions.phantom import Phantom, Tolerances
from phantoms.metrics.contrast import RING
from phantoms.metrics.matching import Matching, match_points
from phantoms.metrics.measure import Check, Column

# Wires for axial resolution are staggered sideways by up to this many metres, so that none shadows the next.
STAGGER = 2.0e-3 + 1e-9
# A pair whose step in depth is under this share of its step sideways is level, and so is for lateral resolution.
LEVEL = 0.1
# For the history, with the customary action and defect levels in mm.
DISTANCE_COLUMNS = (
    Column("vertical_error_mm", "Vertical distance error (mm)", lambda first: (1.5, 2.0)),
    Column("horizontal_error_mm", "Horizontal distance error (mm)", lambda first: (2.0, 3.0)),
)


@dataclass(frozen=True)
class Distance:
    """The distance between two wires in metres: the true one, measured minus true, and the error that is allowed."""

    true: float
    error: float
    allowed: float


@dataclass(frozen=True, eq=False)
class Score:
    """``vertical`` and ``horizontal`` are the distances that use most of their allowance.

    ``axial_pair`` and ``lateral_pair`` are the smallest separations resolved, in metres. Each of the four is None
    when no two wires were found that could show it. ``required_missed`` leaves out the resolution group.
    """

    matching: Matching
    required_missed: int
    vertical: Distance | None
    horizontal: Distance | None
    axial_pair: float | None
    lateral_pair: float | None

    @property
    def smallest_pair(self) -> float | None:
        return min((pair for pair in (self.axial_pair, self.lateral_pair) if pair is not None), default=None)


def score_points(found: ArrayLike, phantom: Phantom, *, tilt: float = 0.0) -> Score:
    """Match ``found`` to the wires within the phantom's position tolerance, then measure every pair of them.

    A pair is vertical if its wires lie further apart in z than across. It is resolved if the step from one point to
    the other is right to within half its length, which a common offset does not spoil. A staggered pair is axial, and
    only its step in depth counts. That depth is the phantom's own, if it is seen from a probe with that ``tilt``.

    Parameters
    ----------
    found : (point, 2) or (point, 3) float
        x and z, or x, y and z, in metres. Those in a bright cyst or an ignored region are never false.
    phantom : Phantom
        In the same coordinates.
    tilt : float
        In radians, toward +x.
    """
    points, wires = comparable(as_points("found", found), phantom.wires)
    matching, close = match_points(points, wires, phantom.tolerances.position), phantom.in_resolution_group
    listed = [index for index in matching.false if not _is_excused(points[index], phantom)]
    first, second = (matching.pairs[side] for side in np.triu_indices(len(matching.pairs), 1))
    steps, true_steps = points[second[:, 0]] - points[first[:, 0]], wires[second[:, 1]] - wires[first[:, 1]]
    lengths, true_lengths = np.linalg.norm(steps, axis=1), np.linalg.norm(true_steps, axis=1)
    sinks, true_sinks = (in_plane(each) @ [-np.sin(tilt), np.cos(tilt)] for each in (steps, true_steps))
    down, across = np.abs(true_sinks), np.sqrt(np.maximum(true_lengths**2 - true_sinks**2, 0))
    vertical, staggered = down > across, (across <= STAGGER) & (down > LEVEL * across)
    resolved = np.linalg.norm(steps - true_steps, axis=1) < true_lengths / 2
    axial = resolved & np.where(staggered, np.abs(sinks - true_sinks) < down / 2, vertical)
    # Wires that are not neighbours in a staggered group are no test of lateral resolution either.
    stepped = np.concatenate([ends[staggered & ~vertical, 1] for ends in (first, second)])
    oblique = np.isin(first[:, 1], stepped) | np.isin(second[:, 1], stepped)
    lateral = resolved & ~vertical & ~(oblique & (down > LEVEL * across))
    measured = ~(close[first[:, 1]] | close[second[:, 1]])
    return Score(
        matching=replace(matching, false=np.array(listed, dtype=int)),
        required_missed=int(np.count_nonzero(~close[matching.missed])),
        vertical=_worst(lengths[measured & vertical], true_lengths[measured & vertical], phantom),
        horizontal=_worst(lengths[measured & ~vertical], true_lengths[measured & ~vertical], phantom),
        axial_pair=min(np.where(staggered, down, true_lengths)[axial].tolist(), default=None),
        lateral_pair=min(true_lengths[lateral].tolist(), default=None),
    )


def judge(score: Score, limits: Tolerances) -> list[Check]:
    """A distance is checked only if two wires were found that show it."""
    missed, false, reach = score.required_missed, len(score.matching.false), f"{limits.position * 1e3:g} mm"
    absent = f"{missed} of the targets {'shows' if missed == 1 else 'show'} no point within {reach}."
    absent += " The resolution group is not counted." * (len(score.matching.missed) > missed)
    stray = f"{false} of the points {'lies' if false == 1 else 'lie'} where no target is listed."
    checks = [
        Check(f"targets not within {reach}", missed, limits.missed_targets, "", absent),
        Check(
            "false points",
            false,
            limits.false_points,
            "",
            f"{stray} If they are real, add them to the phantom file, or a region to ignore.",
        ),
    ]
    for name, distance, cause in (
        ("vertical", score.vertical, "sound speed"),
        ("horizontal", score.horizontal, "pitch"),
    ):
        if distance:
            true, error = distance.true * 1e3, distance.error * 1e3
            reason = f"A {name} distance of {true:.1f} mm reads {true + error:.1f} mm. Check the {cause}."
            checks.append(Check(f"{name} distance error", abs(error), distance.allowed * 1e3, "mm", reason))
    if limits.pair is not None:
        pair, reason = score.smallest_pair, f"No two wires within {limits.pair * 1e3:g} mm show as two."
        checks.append(Check("smallest pair resolved", pair and pair * 1e3, limits.pair * 1e3, "mm", reason))
    return checks


def _is_excused(point: FloatArray, phantom: Phantom) -> bool:
    """A bright cyst's speckle has peaks that stand as far over the surroundings as a wire does."""
    bright = (cyst for cyst in phantom.cysts if cyst.contrast > 0)
    in_cyst = any(np.hypot(point[0] - cyst.x, point[-1] - cyst.z) <= RING[0] * cyst.radius for cyst in bright)
    return in_cyst or any(area.holds(point) for area in phantom.ignored)


def _worst(lengths: FloatArray, true_lengths: FloatArray, phantom: Phantom) -> Distance | None:
    if not len(lengths):
        return None
    limits, errors = phantom.tolerances, lengths - true_lengths
    allowed = np.maximum(limits.distance, true_lengths * limits.distance_percent / 100)
    worst = np.argmax(np.abs(errors) / np.maximum(allowed, 1e-12))
    return Distance(float(true_lengths[worst]), float(errors[worst]), float(allowed[worst]))
