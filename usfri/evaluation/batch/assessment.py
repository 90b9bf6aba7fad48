"""Measurements set against the truth. The sparse map and the full-rate image's peaks go through the same steps."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias

import numpy as np

from io_formats.array_types import FloatArray, IntArray
from phantoms import Phantom, Pose, Score, Tolerances, register, score_points
from phantoms.definitions.objects import as_points
from phantoms.files import named_limits
from phantoms.metrics import MEASURES, scoring
from phantoms.metrics.measure import Check, Reading, Values
from usfri.evaluation.batch.measurement import Measurement
from usfri.evaluation.batch.plan import ImageTask, MapTask, Plan, Scan, Setting
from usfri.evaluation.batch.probes import Row, names_of

Verdict: TypeAlias = Literal["pass", "fail", "error"]

# A peak of the image that is this many dB fainter than the wires is no false target. It is a side lobe, or a bright
# grain of the phantom's speckle.
FAINT_PEAK_DB = 6.0
NOTHING_JUDGED = "Nothing in this scan tests the scanner, so its pass says only that it was read. Give --phantom."


@dataclass(frozen=True, kw_only=True)
class Earlier:
    """What a baseline holds of a scan's probe: its ``rows``, and their ``values`` taken together.

    If the baseline may hold the probe but it cannot be told which, that ``withholds_verdict``, and ``doubt`` says so.
    """

    rows: Sequence[Row] = ()
    values: Values = field(default_factory=dict)
    note: str = ""
    doubt: str = ""
    withholds_verdict: bool = False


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

    ``readings``, with their ``values`` and ``probe_checks``, are the scan's own and do not depend on the setting.
    ``failure`` says why the scan could not be measured, and ``advice`` what would turn a fail into a pass.
    """

    scan: Scan
    setting: Setting
    map: Measurement
    image: Measurement
    sparse: Assessment | None
    full: Assessment | None
    readings: dict[str, Reading]
    values: Values
    earlier: Earlier
    probe_checks: list[Check]
    failure: str
    advice: str

    @property
    def checks(self) -> list[Check]:
        """The scanner's: those of the probe, and the phantom's targets in the image or, if there is none, the map."""
        targets = self.full or (self.sparse if self.scan.truth else None)
        return [] if self.failure else [*self.probe_checks, *(targets.checks if targets else ())]

    @property
    def error(self) -> str:
        """Why there is no verdict. A scan that fails on its own needs no baseline."""
        is_withheld = self.earlier.withholds_verdict and verdict_of(self.checks) == "pass"
        return self.failure or (self.earlier.doubt if is_withheld else "")

    @property
    def verdict(self) -> Verdict:
        return "error" if self.error else verdict_of(self.checks)

    @property
    def doubts(self) -> list[str]:
        """Those of the scan and its verdict. The map has its own."""
        measured = [*self.image.doubts, *self.map.doubts]
        if self.error:
            return measured
        return list(filter(None, [*measured, self.earlier.doubt, "" if self.checks else NOTHING_JUDGED]))

    @property
    def notes(self) -> list[str]:
        notes = [*self.map.notes, *(note for each in (self.full, self.sparse) if each for note in each.notes)]
        if not self.failure:
            notes += [*self.image.notes, *(reading.note for reading in self.readings.values()), self.earlier.note]
            if self.scan.truth and not self.full:
                notes.append("No image shows the targets, so they are judged by the sparse map.")
        return list(dict.fromkeys(filter(None, notes)))


def verdict_of(checks: list[Check]) -> Verdict:
    return "pass" if all(check.passed for check in checks) else "fail"


def outcomes(
    plan: Plan,
    result: Callable[[ImageTask | MapTask], Measurement],
    limits: Tolerances,
    baseline: Callable[[Row], Earlier] | None = None,
) -> Iterator[Outcome]:
    """One at a time, so that a batch's size does not weigh on memory. ``limits`` serve where there is no phantom."""
    for scan in plan.scans:
        image = result(plan.image_task(scan))
        readings = {name: Reading(**fields) for name, fields in image.readings.items()}
        values: Row = {"is_archive": scan.compressed, **names_of(scan, plan.probe, image)}
        values |= {name: value for reading in readings.values() for name, value in reading.values.items()}
        earlier = baseline(values) if baseline and not image.error else Earlier()
        named = named_limits(scan.truth.tolerances if scan.truth else limits)
        checks = [check for each in MEASURES for check in each.judge(values, named, earlier.values)]
        truth = scan.truth or (Phantom(wires=np.array(image.points), tolerances=limits) if image.points else None)
        full = _assess(image, truth, scan, plan.register) if scan.truth and truth and image.shows_targets else None
        for task in plan.map_tasks(scan):
            found = result(task)
            failure = found.error or image.error or ("" if truth or checks else _no_reference(image, scan))
            sparse = _assess(found, truth, scan, plan.register) if truth and not failure else None
            judged, points = (full, image) if full else (sparse, found)
            fails = scan.truth and judged and verdict_of(judged.checks) == "fail"
            advice = _advice_to_register(points, scan) if fails and not plan.register else ""
            yield Outcome(
                scan, task.setting, found, image, sparse, full, readings, values, earlier, checks, failure, advice
            )


def _no_reference(image: Measurement, scan: Scan) -> str:
    if scan.compressed and not image.picture:
        return "This archive has no image to be compared with, and no elements to judge. Give --phantom."
    return (
        "The echoes tell nothing of the elements, and the full-rate image shows no clear peak to compare the map with. "
        "Check that the probe was connected and coupled, or give --phantom."
    )


def _advice_to_register(found: Measurement, scan: Scan) -> str:
    assert scan.truth
    moved = _assess(found, scan.truth, scan, registering=True)
    if not (pose := moved.pose) or verdict_of(moved.checks) == "fail":
        return ""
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
    if found.levels:
        score = _without_faint_peaks(score, points[:, -1], np.array(found.levels))
    checks = scoring.judge(score, seen.tolerances)
    if left_out:
        notes.append(f"Targets outside the depth window, and not counted: {left_out} of {len(truth.wires)}.")
        if not len(targets):
            reason = "No target of the phantom lies in the depth window."
            checks.insert(0, Check("targets in the depth window, at least", 0, 1, "", reason, least=True))
    return Assessment(points, seen, targets, pose, score, checks, notes)


def _without_faint_peaks(score: Score, depths: FloatArray, levels: FloatArray) -> Score:
    """Each stray peak is held against the wire that was found nearest to it in depth."""
    stray, wires = score.matching.false, score.matching.pairs[:, 0]
    if not len(wires):
        return score
    nearest = wires[np.abs(depths[stray, None] - depths[wires]).argmin(axis=1)]
    return replace(
        score, matching=replace(score.matching, false=stray[levels[stray] > levels[nearest] - FAINT_PEAK_DB])
    )
