"""Scoring what was measured, and writing the tables, results.json and the report."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

from io_formats.output import write_csv
from phantoms import Tolerances
from phantoms.files import named_limits
from usfri.evaluation.batch import tables
from usfri.evaluation.batch.assessment import outcomes
from usfri.evaluation.batch.baseline import DRIFT_COLUMNS, Baseline
from usfri.evaluation.batch.measurement import Store
from usfri.evaluation.batch.plan import VERSION, Plan
from usfri.evaluation.batch.probes import Row
from usfri.evaluation.batch.results_file import write_results
from usfri.runtime.progress import Progress


def write_outputs(
    plan: Plan,
    store: Store,
    fallback: Tolerances,
    earlier: Baseline | None,
    batch: Sequence[Row],
    past: list[Row] | None,
    files: Sequence[Path],
    progress: Progress | None,
) -> list[Row]:
    """Write ``files``, which have been checked, and return the rows of results.csv. ``batch`` names all the scans."""
    # Imported here because every worker imports this package, and none should wait for matplotlib.
    from usfri.evaluation.batch.report import Gallery, write_report

    results, per_target, json_file, report = files
    rows: list[Row] = []
    gallery, total = Gallery(), sum(len(plan.map_tasks(scan)) for scan in plan.scans)

    def target_lines() -> Iterator[list[object]]:
        baseline = partial(earlier.of_same_probe, batch=batch) if earlier else None
        for outcome in outcomes(plan, lambda task: store.load(task.key), fallback, baseline):
            row = tables.result_row(outcome)
            rows.append(row | earlier.drift(row, outcome.earlier) if earlier else row)
            gallery.offer(outcome, rows[-1])
            yield from ([line[name] for name in tables.TARGET_COLUMNS] for line in tables.target_rows(outcome))
            if progress:
                progress("Scoring", len(rows), total)

    write_csv(per_target, tables.TARGET_COLUMNS, target_lines(), overwrite=True)
    columns = tables.RESULT_COLUMNS + (DRIFT_COLUMNS if earlier else ())
    write_csv(results, columns, ([row[name] for name in columns] for row in rows), overwrite=True)
    run = _description(plan, fallback, earlier)
    write_results(json_file, run, rows)
    write_report(report, run, rows, gallery, past)
    return rows


def _description(plan: Plan, fallback: Tolerances, earlier: Baseline | None) -> dict[str, Any]:
    """What a filed report must say about how it was made."""
    reading = plan.scans[0].reading
    references = {scan.truth and scan.truth.name: scan for scan in plan.scans}
    return {
        "created": datetime.now().astimezone().isoformat(" ", "seconds"),
        "usfri": VERSION,
        "references": [
            {
                "phantom": name,
                "description": scan.truth.description if scan.truth else "",
                "resolution_group": int(scan.truth.in_resolution_group.sum()) if scan.truth else 0,
                "limits": named_limits(scan.truth.tolerances if scan.truth else fallback),
                "depth_mm": scan.depth and [end and round(end * 1e3, 6) for end in scan.depth],
            }
            for name, scan in references.items()
        ],
        "register": plan.register,
        "options": {
            name: value.name if isinstance(value, Path) else str(value)
            for name, value in (vars(reading) | {"depth": None, "overrides": None} | dict(reading.overrides)).items()
            if value is not None and value is not False
        },
        "baseline": earlier and {"created": str(earlier.created)},
    }
