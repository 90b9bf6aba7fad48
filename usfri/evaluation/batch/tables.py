"""Outcomes as rows of plain values, with lengths in millimetres. A value that was not measured is None."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from phantoms.metrics import MEASURES, contrast
from phantoms.metrics.measure import Check, millimetres, rounded
from usfri.evaluation.batch.assessment import Assessment, Outcome, verdict_of
from usfri.evaluation.batch.probes import Row

SETTING_COLUMNS = ("samples", "front_end", "snr_db", "keep", "ratio")
NAME_COLUMNS = ("file", *SETTING_COLUMNS, "seed")
IMAGE_COLUMNS = tuple(c.name for each in MEASURES for c in each.columns if c.name.startswith("image_"))
PROBE_COLUMNS = tuple(c.name for each in MEASURES for c in each.columns if c.name not in IMAGE_COLUMNS)
# Those that are compared with a baseline by their size. The probe's are compared with their sign.
DRIFTING_COLUMNS = (
    *("found", "false", "axial_error_mm", "lateral_error_mm", "vertical_error_mm", "horizontal_error_mm"),
    *IMAGE_COLUMNS,
)
KEPT_COLUMNS = tuple(column.name.replace("image_", "kept_") for column in contrast.MEASURE.columns)
_ERRORS = ("lateral_error", "elevation_error", "axial_error")
_POINT_COLUMNS = (
    *("found", "missed", "false", "axial_error_mm", "lateral_error_mm", "max_axial_error_mm", "max_lateral_error_mm"),
    *("vertical_error_mm", "horizontal_error_mm", "axial_pair_mm", "lateral_pair_mm"),
    *("offset_x_mm", "offset_z_mm", "tilt_deg", "failed"),
)
# New columns go at the end, so that a script that counts them keeps working.
RESULT_COLUMNS = (
    *("file", "verdict", "samples", "front_end", "snr_db", "seed", "front_end_used", "numbers_kept", "reference"),
    *("targets", *_POINT_COLUMNS, "boundaries", "boundary_error_mm"),
    *("reduction_recorded", "reduction_iq", "reduction_bytes", "seconds"),
    *(f"image_{name}" for name in ("verdict", *_POINT_COLUMNS)),
    *(*IMAGE_COLUMNS[:4], "image_seconds", "error", "notes", "reason", "doubts", "probe", "file_date"),
    *(*PROBE_COLUMNS, *IMAGE_COLUMNS[4:], "keep", "ratio", "ratio_reached", "likeness", *KEPT_COLUMNS),
    *("sound_speed", "elevation_error_mm", "offset_y_mm", "map_verdict", "map_failed", "probe_id", "gain_db"),
)
TARGET_COLUMNS = (
    *("file", "samples", "front_end", "snr_db", "seed", "method", "kind", "target", "status"),
    *("true_x_mm", "true_z_mm", "x_mm", "z_mm", "lateral_error_mm", "axial_error_mm"),
    *(name for each in MEASURES for name in each.target_columns),
    *("true_y_mm", "y_mm", "elevation_error_mm", "keep", "ratio"),
)


def result_row(outcome: Outcome) -> Row:
    """The columns of results.csv, the measures' other values, and each test under ``checks`` and ``image_checks``."""
    row: Row = dict.fromkeys(RESULT_COLUMNS) | dict(outcome.values) | outcome.map.columns | _names(outcome)
    checks = outcome.checks
    reasons = dict.fromkeys([*(check.reason for check in checks if not check.passed), outcome.advice])
    row |= _check_columns(checks) | {
        "verdict": outcome.verdict,
        "reference": outcome.scan.truth.name if outcome.scan.truth else "full-rate peaks",
        "error": outcome.error or None,
        "notes": " ".join(outcome.notes) or None,
        "reason": " ".join(reasons).strip() or None,
        "reasons": list(filter(None, reasons)),
        "doubts": " ".join([*outcome.doubts, *outcome.map.map_doubts]) or None,
        "image_checks": [],
    }
    if not outcome.failure:
        row |= {"boundaries": len(outcome.map.boundaries), "seconds": rounded(outcome.map.seconds)}
    if sparse := outcome.sparse:
        depths = np.array([boundary[0] for boundary in outcome.map.boundaries])
        errors = [np.abs(depths - true.depth).min() for true in sparse.seen.boundaries if len(depths)]
        row |= _point_columns(sparse) | {"targets": len(sparse.targets)}
        row |= {"map_verdict": verdict_of(sparse.checks), "map_failed": _check_columns(sparse.checks)["failed"]}
        row["boundary_error_mm"] = millimetres(max(errors, default=None))
    if full := outcome.full:
        checks = [*outcome.probe_checks, *full.checks]
        row |= {f"image_{name}": value for name, value in (_point_columns(full) | _check_columns(checks)).items()}
        row["image_verdict"] = None if outcome.error else verdict_of(checks)
    if outcome.scan.compressed:  # its only image is the restored one
        row |= {name: row[name.replace("kept_", "image_")] for name in KEPT_COLUMNS}
    row["image_seconds"] = rounded(outcome.image.seconds) if outcome.image.picture else None
    return row


def target_rows(outcome: Outcome) -> Iterator[Row]:
    """A row for each wire, false point, boundary and cyst, as the map and as the image shows it."""
    blank = dict.fromkeys(TARGET_COLUMNS) | _names(outcome)
    if outcome.sparse:
        yield from (blank | {"method": "map"} | row for row in _point_rows(outcome.sparse, []))
        for depth, *_ in outcome.map.boundaries:
            wall = {"method": "map", "kind": "boundary", "status": "found", "x_mm": 0.0, "z_mm": millimetres(depth)}
            yield blank | wall
    measured = [row for reading in outcome.readings.values() for row in reading.targets]
    rows = _point_rows(outcome.full, measured) if outcome.full else ()
    yield from (blank | {"method": "image"} | row for row in (*rows, *(row for row in measured if "peak" not in row)))


def describe(check: Check) -> str:
    """Such as "false points: 3 (limit 1)"."""
    measured = "none" if check.measured is None else f"{check.measured:.3g} {check.unit}".strip()
    return f"{check.name}: {measured} (limit {f'{check.limit:.3g} {check.unit}'.strip()})"


def _names(outcome: Outcome) -> Row:
    setting, used = outcome.setting, outcome.map.columns
    count = used.get("numbers_kept")
    if count and not (outcome.scan.compressed or setting.ratio):
        count |= 1  # an N that the data chose is odd, of which complex samples keep one number fewer
    return {name: outcome.values[name] for name in ("file", "snr_db", "seed")} | {
        "samples": setting.samples or count,
        "front_end": setting.front_end or used.get("front_end_used"),
        "keep": setting.keep or used.get("keep"),
        "ratio": setting.ratio,
    }


def _check_columns(checks: list[Check]) -> Row:
    return {
        "failed": "; ".join(describe(check) for check in checks if not check.passed) or None,
        "checks": [
            vars(c)
            | {"measured": rounded(c.measured), "limit": rounded(c.limit), "met": c.met, "passed": c.passed}
            | {"reason": "" if c.met else c.reason}
            for c in checks
        ],
    }


def _point_columns(assessment: Assessment) -> Row:
    score, pose = assessment.score, assessment.pose
    matching = score.matching
    row: Row = {"found": len(matching.pairs), "missed": len(matching.missed), "false": len(matching.false)}
    if len(errors := np.abs(matching.errors)):
        row |= _lengths(_ERRORS, errors.mean(axis=0))
        row |= _lengths(("max_lateral_error", "max_axial_error"), errors.max(axis=0)[[0, -1]])
    distances = [distance.error if distance else None for distance in (score.vertical, score.horizontal)]
    row |= _lengths(("vertical_error", "horizontal_error"), distances)
    row |= _lengths(("axial_pair", "lateral_pair"), (score.axial_pair, score.lateral_pair))
    if pose:
        place = (pose.x, pose.y, pose.z) if matching.errors.shape[1] == 3 else (pose.x, pose.z)
        row |= _lengths(("offset_x", "offset_y", "offset_z"), place) | {"tilt_deg": rounded(np.degrees(pose.tilt))}
    return row


def _point_rows(assessment: Assessment, measured: list[Row]) -> Iterator[Row]:
    def point(index: int) -> Row:
        columns = {name: value for row in measured if row.get("peak") == index for name, value in row.items()}
        return columns | _lengths("xyz", assessment.points[index])

    matching = assessment.score.matching
    partners = {target: (index, error) for (index, target), error in zip(matching.pairs, matching.errors, strict=True)}
    for target, (number, wire) in enumerate(zip(assessment.targets.tolist(), assessment.seen.wires, strict=True)):
        row = {"kind": "wire", "target": number, "status": "missed"} | _lengths(("true_x", "true_y", "true_z"), wire)
        if target in partners:
            row |= {"status": "found"} | point(partners[target][0]) | _lengths(_ERRORS, partners[target][1])
        yield row
    yield from ({"kind": "point", "status": "false"} | point(index) for index in matching.false)


def _lengths(names: Sequence[str], metres: Any) -> Row:
    """Of three names for two values, the middle one is that of y."""
    kept = names if len(names) == len(metres) else names[::2]
    return {f"{name}_mm": millimetres(value) for name, value in zip(kept, metres, strict=True)}
