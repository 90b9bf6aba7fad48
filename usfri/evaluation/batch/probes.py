"""Telling whether two scans are of one probe. A row here is one of results.json, or as much of it as names the scan."""

import re
from collections.abc import Mapping, Sequence
from pathlib import PurePosixPath
from typing import Any, TypeAlias

from usfri.evaluation.batch.measurement import Measurement
from usfri.evaluation.batch.plan import Scan, digest

Row: TypeAlias = dict[str, Any]


def names_of(scan: Scan, probe: str | None, image: Measurement | None = None) -> Row:
    """The columns that name a scan and its probe. ``probe`` is the user's name for it; the ``image`` knows the rest."""
    array, probe_id = (image.columns.get(name) if image else None for name in ("array", "probe_id"))
    return {
        "file": scan.label,
        "snr_db": "inf" if scan.snr == float("inf") else scan.snr,
        "seed": scan.seed,
        "file_date": scan.date,
        "array": array,
        "probe_id": probe_id,
        "probe": probe or probe_id or array,
        **scan.hashes,
    }


def probe_name(row: Mapping[str, Any]) -> str | None:
    """What tells this probe from others of its model, if anything does."""
    return row.get("probe_id") or _given_name(row)


def is_same_probe(first: Row, second: Row) -> bool | None:
    """By their ids, or else by their names. None if one of them has neither."""
    if first.get("probe_id") and second.get("probe_id"):
        return bool(first["probe_id"] == second["probe_id"])
    names = _given_name(first), _given_name(second)
    return names[0] == names[1] if all(names) else None


def is_same_scan(earlier: Row, now: Row) -> bool:
    """Whether a file was evaluated again: in the same place, or with the same contents in another."""
    if is_same_probe(earlier, now) is False:
        return False
    if "path_hash" in earlier:
        return any(earlier[name] == now.get(name) for name in ("path_hash", "content_hash"))
    # A simulation has no hashes. Nor have the results of usfri 1.1.0, and those of 1.0.0 have no date.
    return _file_name(earlier) == _file_name(now) and earlier.get("file_date") in (None, now["file_date"])


def with_same_name(rows: Sequence[Row], now: Row) -> list[Row]:
    """The rows of the file that has the name of ``now``, if only one file has. An archive has its recording's name."""
    if exact := [row for row in rows if _name_hash(row) == _name_hash(now)]:
        return exact
    alike = [row for row in rows if _stem(row) == _stem(now)]
    is_numbered = re.search(r" \(\d+\)$", now["file"])  # several files of this run have its name
    return alike if len({row["file"] for row in alike}) == 1 and not is_numbered else []


def _given_name(row: Mapping[str, Any]) -> str | None:
    return row.get("probe") if row.get("probe") != row.get("array") else None


def _name_hash(row: Row) -> str:
    return row.get("name_hash") or digest(row["file"])


def _file_name(row: Row) -> str:
    return re.sub(r" \(\d+\)$", "", PurePosixPath(row["file"]).name)


def _stem(row: Row) -> str:
    return PurePosixPath(_file_name(row)).stem.removesuffix(".fri")
