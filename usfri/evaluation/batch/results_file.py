"""results.json: what a later run reads as its baseline or its history, and what it must not erase."""

import json
from collections.abc import Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from io_formats import InputError
from io_formats.output import whole_file
from io_formats.text import read_text
from usfri.evaluation.batch.probes import Row, is_same_scan
from usfri.evaluation.batch.tables import DRIFTING_COLUMNS, NAME_COLUMNS, PROBE_COLUMNS

FORMAT, VERSION = "usfri evaluation", 1


def write_results(path: Path, run: Mapping[str, Any], rows: Sequence[Row]) -> None:
    """The caller has checked, with ``holds_only``, that the file may be replaced."""
    with whole_file(path, overwrite=True) as partial, partial.open("w", encoding="utf-8") as stream:
        json.dump({"format": FORMAT, "version": VERSION, **run, "results": rows}, stream, indent=1, allow_nan=False)


def read_results(path: Path) -> tuple[datetime, list[Row]]:
    """When a run was made, and its rows that were not errors. Those from before there was a choice kept reflectors."""
    text = read_text(path)
    try:
        stored = json.loads(text)
        if stored["format"] != FORMAT:
            raise KeyError("format")
        if (version := int(stored["version"])) <= VERSION:
            rows = [
                {"keep": "reflectors", "ratio": None} | row for row in stored["results"] if row["verdict"] != "error"
            ]
            for row in rows:
                hash(tuple(row[name] for name in NAME_COLUMNS))
                numbers = (name for name in (*DRIFTING_COLUMNS, *PROBE_COLUMNS) if row.get(name) is not None)
                row |= {name: float(row[name]) for name in numbers}
            return datetime.fromisoformat(stored["created"]).astimezone(), rows
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"{path} does not hold the results of `usfri evaluate`. Give an earlier run's folder."
        ) from None
    raise InputError(f"{path} is of version {version}, and this usfri reads {VERSION}. Upgrade usfri.")


def holds_only(scans: Sequence[Row], path: Path) -> bool:
    """Whether every result in the file at ``path`` is of one of ``scans``, so that replacing it loses none."""
    try:
        earlier = {row["file"]: row for row in read_results(path)[1]}
    except InputError:
        return False
    distinct = {scan["file"]: scan for scan in scans}
    # Nearly always a scan has its old label. Trying that first keeps the check of a large batch quick.
    return all(
        (label in distinct and is_same_scan(row, distinct[label]))
        or any(is_same_scan(row, scan) for scan in distinct.values())
        for label, row in earlier.items()
    )
