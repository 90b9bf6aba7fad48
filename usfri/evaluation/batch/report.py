"""report.html: the pages to sign, each with its scan's charts, then the sweeps, the drift and the history."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from phantoms.metrics import MEASURES
from phantoms.metrics.measure import median
from usfri.evaluation.batch import figures
from usfri.evaluation.batch.assessment import Outcome, verdict_of
from usfri.evaluation.batch.history import series
from usfri.evaluation.batch.probes import Row, probe_name
from usfri.evaluation.batch.sheet import lines_of
from usfri.evaluation.batch.tables import SETTING_COLUMNS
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
        if not outcome.error and not outcome.scan.seed:
            kind = outcome.scan.label, row["map_verdict"]
            self._offered[kind] += 1
            self._count += 1
            self._kept.append(((self._offered[kind], outcome.verdict == "pass", self._count), outcome, row))
            self._kept = sorted(self._kept, key=lambda kept: kept[0])[:MOST_PICTURES]

    def chosen(self) -> list[tuple[Outcome, Row]]:
        return [(outcome, row) for _, outcome, row in sorted(self._kept, key=lambda kept: kept[0][2])]


@matplotlib.rc_context({"font.size": 8.5, "axes.titlesize": 9.5})
def write_report(
    path: Path, run: Mapping[str, Any], rows: Sequence[Row], gallery: Gallery, past: Sequence[Row] | None = None
) -> None:
    """``past`` holds the rows of the history, if one was asked for."""
    scored = [row for row in rows if row["found"] is not None]
    # A scan's own measures are the same at every setting, so they are drawn once.
    first = {outcome.scan: row for outcome, row in reversed(gallery.chosen())}
    cards = [
        {
            "row": row,
            "lines": lines_of(row),
            "overlay": figures.overlay(outcome),
            "is_first": (is_first := first[outcome.scan] is row),
            "charts": _embedded(figures.measures_figure(outcome.readings)) if is_first else None,
            "doubts": outcome.doubts,
            "map_doubts": outcome.map.map_doubts,
            "image_verdict": verdict_of(outcome.full.checks) if outcome.full else None,
        }
        for outcome, row in gallery.chosen()
    ]
    now = datetime.fromisoformat(run["created"])
    probes = series([*past, *(row | {"run": now} for row in rows)]) if past is not None else {}
    restored = [row for row in rows if row["likeness"] is not None]
    swept = len({(row["samples"], row["front_end"], row["snr_db"]) for row in scored}) > 1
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
        unpictured=sum(row["verdict"] != "error" for row in rows) - len(cards),
        sweep=_embedded(figures.sweep_figure(scored)) if swept else None,
        kept=_embedded(figures.ratio_figure(restored)) if restored else None,
        drifting=[column for each in MEASURES for column in each.columns],
        history=[
            {
                "probe": probe,
                "points": points,
                "chart": _embedded(figures.history_figure(points)),
                "is_guess": len({row["file"] for _, row in points if not probe_name(row)}) > 1,
            }
            for probe, points in probes.items()
        ],
    )


def _embedded(figure: Figure | None) -> str | None:
    return embedded(figure, dpi=130) if figure else None


def _by_setting(rows: Sequence[Row]) -> list[Row]:
    groups: dict[tuple[object, ...], list[Row]] = defaultdict(list)
    for row in rows:
        groups[tuple(row[name] for name in SETTING_COLUMNS)].append(row)
    medians = ("false", "axial_error_mm", "lateral_error_mm", "reduction_recorded", "reduction_iq", "reduction_bytes")
    return [
        dict(zip(SETTING_COLUMNS, key, strict=True))
        | {
            "count": sum(row["map_verdict"] is not None for row in group),
            "passed": sum(row["map_verdict"] == "pass" for row in group),
            "found": figures.share_found(group),
        }
        | {name: median(row[name] for row in group) for name in (*medians, "seconds")}
        for key, group in groups.items()
    ]
