"""Measurements set against the truth. The sparse map and the full-rate image's peaks go through the same steps."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

import numpy as np

from io_formats.array_types import FloatArray, IntArray
from phantoms import Phantom, Pose, Score, Tolerances, register, score_points
from phantoms.definitions.objects import as_points
from phantoms.files import named_limits
from phantoms.metrics import MEASURES, scoring
from phantoms.metrics.measure import Check, Evidence, Reading, Values
from usfri.evaluation.batch.measurement import Measurement
from usfri.evaluation.batch.plan import ImageTask, MapTask, Plan, Scan, Setting

Verdict: TypeAlias = Literal["pass", "fail", "error"]
Earlier: TypeAlias = Callable[[Scan, Values], Values]
"""A baseline's values for a scan that has these values now."""

NO_SUCH_PROBE = 'The baseline has no scan of the probe "{}", so a loss since then cannot be seen. Check --probe.'
NO_MEASURES = "The baseline has no measures of the probe, so a loss since then cannot be seen."


@dataclass(frozen=True, eq=False)
class Assessment:
    """``seen`` is the phantom in the scan's coordinates, with the wires whose indices are ``targets``."""

    points: FloatArray
    seen: Phantom
    targets: IntArray
    pose: Pose | None
    score: Score
    checks: list[Check]
    notes: list[str]


@dataclass(frozen=True, eq=False)
class Outcome:
    """One scan at one setting. ``sparse`` and ``full`` are None where there were no points, or no truth, to score.

    ``readings``, with their ``values`` and ``checks``, are the scan's own and do not depend on the setting. ``then``
    holds the baseline's values, if there is one. ``advice`` says what would turn a failure into a pass.
    """

    scan: Scan
    setting: Setting
    map: Measurement
    image: Measurement
    sparse: Assessment | None
    full: Assessment | None
    readings: dict[str, Reading]
    values: Values
    then: Values | None
    checks: list[Check]
    error: str
    advice: str

    def checks_with(self, points: Assessment | None) -> list[Check]:
        return [] if self.error else [*self.checks, *(points.checks if points else ())]

    @property
    def verdict(self) -> Verdict:
        return "error" if self.error else verdict_of(self.checks_with(self.sparse))

    @property
    def doubts(self) -> list[str]:
        if self.then is None or self.error or self.values.get("sensitivity_db") is None:
            return self.map.doubts
        if not self.then:
            return [*self.map.doubts, NO_SUCH_PROBE.format(self.values["probe"])]
        return self.map.doubts + [NO_MEASURES] * (self.then.get("sensitivity_db") is None)

    @property
    def notes(self) -> list[str]:
        notes = [*self.map.notes, *(self.sparse.notes if self.sparse else [])]
        if not self.error:
            notes += [*self.image.notes, *(reading.note for reading in self.readings.values() if reading.note)]
            if self.image.error:
                notes.append(f"There is no full-rate image, and the probe was not judged. {self.image.error}")
            elif not self.sparse:
                notes.append("Only the probe was judged, as there is nothing to compare the map with.")
        return list(dict.fromkeys(notes))


def verdict_of(checks: list[Check]) -> Verdict:
    return "pass" if all(check.passed for check in checks) else "fail"


def outcomes(
    plan: Plan, result: Callable[[ImageTask | MapTask], Measurement], limits: Tolerances, earlier: Earlier | None = None
) -> Iterator[Outcome]:
    """One at a time, so that a batch's size does not weigh on memory. ``limits`` serve where there is no phantom."""
    for scan in plan.scans:
        image = result(plan.image_task(scan))
        readings = {name: Reading(**fields) for name, fields in image.readings.items()} or {
            each.name: each.measure(Evidence(phantom=scan.truth)) for each in MEASURES
        }
        values: dict[str, Any] = {"is_archive": scan.compressed, **image.columns}
        values |= {name: value for reading in readings.values() for name, value in reading.values.items()}
        values["probe"] = plan.probe or values.get("array")
        then = earlier(scan, values) if earlier else None
        named = named_limits(scan.truth.tolerances if scan.truth else limits)
        checks = [check for each in MEASURES for check in each.judge(values, named, then or {})]
        truth = scan.truth or (Phantom(wires=np.array(image.points), tolerances=limits) if image.points else None)
        full = _assess(image, truth, scan, plan.register) if scan.truth and truth and image.shows_targets else None
        sound = full is not None and verdict_of([*checks, *full.checks]) == "pass"
        for task in plan.map_tasks(scan):
            found = result(task)
            error = found.error or ("" if truth or values.get("element_count") else _no_reference(image, scan))
            sparse = _assess(found, truth, scan, plan.register) if truth and not error else None
            advice = _advice(found, scan, plan, sound) if sparse and verdict_of(sparse.checks) == "fail" else ""
            yield Outcome(scan, task.setting, found, image, sparse, full, readings, values, then, checks, error, advice)


def _no_reference(image: Measurement, scan: Scan) -> str:
    if scan.compressed and not image.picture:
        return "This archive has no image to be compared with, and no elements to judge. Give --phantom."
    return image.error or (
        "The echoes tell nothing of the elements, and the full-rate image shows no clear peak to compare the map with. "
        "Check that the probe was connected and coupled, or give --phantom."
    )


def _advice(found: Measurement, scan: Scan, plan: Plan, sound: bool) -> str:
    """For a map that fails. The scan is ``sound`` if its probe and its image pass."""
    if not scan.truth:
        return "Those targets are only the image's own peaks, so they test the map and not the scanner. Give --phantom."
    moved = None if plan.register else _assess(found, scan.truth, scan, registering=True)
    if not moved or not (pose := moved.pose) or verdict_of(moved.checks) == "fail":
        return "The image passes, so the scanner is sound and the map needs more --samples." if sound else ""
    return (
        f"The targets pass with --register: the probe sat {np.hypot(pose.x, pose.y) * 1e3:.1f} mm to one side and "
        f"{abs(pose.z) * 1e3:.1f} mm off in depth, tilted by {abs(np.degrees(pose.tilt)):.1f} degrees."
    )


def _assess(found: Measurement, truth: Phantom, scan: Scan, registering: bool) -> Assessment:
    points, notes = as_points("points", found.points), []
    pose = register(points, truth.wires, truth.tolerances.position) if registering else None
    if registering and pose is None:
        notes.append("Too few points fit the phantom to register it, so it was left where its file puts it.")
    seen = (pose or Pose()).view(truth)
    # Only a window that was asked for excuses a target. One beyond the end of the record is missed.
    top, bottom = (scan.truth and scan.depth) or (None, None)
    targets = np.flatnonzero((seen.wires[:, -1] >= (top or -np.inf)) & (seen.wires[:, -1] <= (bottom or np.inf)))
    left_out = len(seen.wires) - len(targets)
    seen = replace(seen, wires=seen.wires[targets], amplitudes=1.0, velocities=None)
    score = score_points(points, seen, tilt=pose.tilt if pose else 0.0)
    checks = scoring.judge(score, seen.tolerances)
    if left_out:
        notes.append(f"Targets outside the depth window, and not counted: {left_out} of {len(truth.wires)}.")
        if not len(targets):
            reason = "No target of the phantom lies in the depth window."
            checks.insert(0, Check("targets in the depth window, at least", 0, 1, "", reason, least=True))
    return Assessment(points, seen, targets, pose, score, checks, notes)
