"""report.html: the summary first, then the images, the errors against N and the drift."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from usfri.evaluation.batch.assessment import Outcome
from usfri.evaluation.batch.figures import overlay, share_found, sweep_figure
from usfri.evaluation.batch.tables import SETTING_COLUMNS, Row, median, target_rows
from usfri.evaluation.pages import embedded, write_page

# More pictures would make the page too large to mail or print. The tables hold every scan.
MOST_PICTURES = 12


class Gallery:
    """Chooses the outcomes to picture as they go by: as many different scans as fit, and failures before passes."""

    def __init__(self) -> None:
        self._offered: Counter[tuple[str, str]] = Counter()
        self._kept: list[tuple[tuple[int, bool, int], Outcome, Row]] = []
        self._count = 0

    def offer(self, outcome: Outcome, row: Row) -> None:
        if outcome.sparse and not outcome.scan.seed:
            kind = outcome.scan.label, outcome.verdict
            self._offered[kind] += 1
            self._count += 1
            self._kept.append(((self._offered[kind], outcome.verdict == "pass", self._count), outcome, row))
            self._kept = sorted(self._kept, key=lambda kept: kept[0])[:MOST_PICTURES]

    def chosen(self) -> list[tuple[Outcome, Row]]:
        return [(outcome, row) for _, outcome, row in sorted(self._kept, key=lambda kept: kept[0][2])]


def write_report(path: Path, run: Mapping[str, Any], rows: Sequence[Row], gallery: Gallery) -> None:
    measured = [row for row in rows if row["verdict"] != "error"]
    cards = [
        {
            "row": row,
            "overlay": overlay(outcome),
            "cysts": [line for line in target_rows(outcome) if line["kind"] == "cyst"],
        }
        for outcome, row in gallery.chosen()
    ]
    write_page(
        path,
        "evaluation.html",
        run=run,
        rows=rows,
        verdicts=Counter(row["verdict"] for row in rows),
        scan_count=len({row["file"] for row in rows}),
        noisy=any(row["snr_db"] is not None for row in rows),
        seeded=any(row["seed"] for row in rows),
        settings=_by_setting(rows),
        cards=cards,
        unpictured=len(measured) - len(cards),
        sweep=embedded(sweep_figure(measured)) if measured else None,
    )


def _by_setting(rows: Sequence[Row]) -> list[Row]:
    groups: dict[tuple[object, ...], list[Row]] = defaultdict(list)
    for row in rows:
        groups[tuple(row[name] for name in SETTING_COLUMNS)].append(row)
    medians = ("false", "axial_error_mm", "lateral_error_mm", "reduction_recorded", "reduction_iq", "reduction_bytes")
    return [
        dict(zip(SETTING_COLUMNS, key, strict=True))
        | {"count": len(group), "passed": sum(row["verdict"] == "pass" for row in group), "found": share_found(group)}
        | {name: median(row[name] for row in group) for name in (*medians, "seconds")}
        for key, group in groups.items()
    ]
