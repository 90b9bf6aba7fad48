"""The page to sign: each test in words, for the report and for the viewer."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from phantoms import Phantom, Tolerances
from usfri.evaluation.batch.assessment import outcomes
from usfri.evaluation.batch.measuring import measured
from usfri.evaluation.batch.plan import Plan, Reading, Scan, Setting
from usfri.evaluation.batch.probes import Row
from usfri.evaluation.batch.tables import result_row
from usfri.pipeline.settings import Settings
from usfri.pipeline.study import Study


@dataclass(frozen=True)
class Line:
    """One test as text. The ``verdict`` is "action" past a customary level that fails no scan, and "" with no limit."""

    test: str
    value: str
    limit: str
    verdict: Literal["pass", "fail", "action", ""]
    reason: str


@dataclass(frozen=True)
class Sheet:
    """``row`` is that of results.csv. ``charts`` holds each measure's plain data for drawing, by the measure's name."""

    row: Row
    lines: list[Line]
    charts: Mapping[str, Mapping[str, Any]]


def examine(study: Study, settings: Settings, phantom: Phantom | None = None, *, register: bool = False) -> Sheet:
    """Evaluate a scan that is open, in this process, and write nothing.

    Parameters
    ----------
    study : Study
        The recording or archive.
    settings : Settings
        How to sample it, and which depths, frames and transmits to use.
    phantom : Phantom, optional
        The truth. Without it, only the probe is judged.
    register : bool
        Whether to fit the probe's offset and tilt on the phantom first.
    """
    reading = Reading(
        depth=settings.depth, frames=settings.frames, transmits=settings.transmits, autofocus=settings.autofocus
    )
    compressed = study.archive is not None
    scan = Scan(label=study.source.name, source=study, truth=phantom, reading=reading, stamp="", compressed=compressed)
    setting = Setting(
        settings.samples, settings.front_end, None if settings.keep == "auto" else settings.keep, settings.ratio
    )
    (outcome,) = outcomes(Plan([scan], [setting], register and phantom is not None), measured, Tolerances())
    row = result_row(outcome)
    return Sheet(row, lines_of(row), {name: each.chart for name, each in outcome.readings.items() if each.chart})


def lines_of(row: Row) -> list[Line]:
    lines = []
    for check in row["checks"]:
        name, limit, unit = check["name"], check["limit"], check["unit"]
        bound = f"{'at least' if check['least'] else 'at most'} {amount(limit, unit)}" if limit is not None else ""
        verdict: Any = "" if limit is None else "pass" if check["met"] else "action" if check["advisory"] else "fail"
        shown = f"({bound})" if check["advisory"] and bound else bound
        reason = "" if check["met"] else check["reason"]
        lines.append(Line(name[0].upper() + name[1:], amount(check["measured"], unit), shown, verdict, reason))
    return lines


def amount(value: float | None, unit: str) -> str:
    if value is None:
        return "not seen"
    return f"{round(value, 2 if abs(value) < 10 and unit not in ('dB', '%') else 1) + 0.0:g} {unit}".strip()
