"""Each measure's trend over many runs, for each probe."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from pathlib import Path, PurePath

from io_formats import InputError
from io_formats.output import PathLike
from phantoms.metrics.sensitivity import level_as_recorded
from usfri.evaluation.batch.measurement import RESULTS_JSON
from usfri.evaluation.batch.probes import Row, probe_name
from usfri.evaluation.batch.results_file import read_results


def read_history(paths: Iterable[PathLike], output: Path) -> list[Row]:
    """The rows of every run in or below ``paths``, each with its ``run``'s time, but for those about to be replaced."""
    files: set[Path] = set()
    for path in map(Path, paths):
        if not (found := list(path.rglob(RESULTS_JSON)) if path.is_dir() else [path]):
            raise InputError(f"{path} holds no results of `usfri evaluate`. Give the folder with the earlier runs.")
        files.update(file.resolve() for file in found)
    files.discard((output / RESULTS_JSON).resolve())
    return [row | {"run": created} for created, rows in map(read_results, sorted(files)) for row in rows]


def series(rows: Sequence[Row]) -> dict[str, list[tuple[datetime, Row]]]:
    """One point for each scan, in time order, by probe.

    Probes of one model that were not named are told apart if their files have the same names from run to run.
    """
    latest: dict[object, Row] = {}
    for row in sorted(rows, key=lambda row: row["run"], reverse=True):
        if row["verdict"] != "error":
            latest.setdefault(_scan_of(row), row)
    scans = {(row["run"], row["file"]): row for row in latest.values()}
    probes = _probes(scans)
    runs_with, alike = Counter(file for _, file in scans), Counter((run, probes[run, file]) for run, file in scans)
    groups: dict[str, list[Row]] = defaultdict(list)
    shared = {probe for (_, probe), count in alike.items() if count > 1}
    for (run, file), row in scans.items():
        probe = probes[run, file]
        goes_by_file = probe in shared and not probe_name(row) and runs_with[file] > 1
        groups[f"{probe}: {file}" if goes_by_file else probe].append(row)
    return {probe: _dated(_at_one_gain(group)) for probe, group in groups.items()}


def _probes(scans: Mapping[tuple[datetime, str], Row]) -> dict[tuple[datetime, str], str]:
    """The probe of each scan: its id, its name or its model. Results from before probes were recorded borrow one."""
    ids = defaultdict(set)
    for row in scans.values():
        if row.get("probe_id"):
            ids[row["probe"]].add(row["probe_id"])
    # A probe that was given a name before its scans had an id keeps its one history, under that name.
    names = {next(iter(its)): name for name, its in ids.items() if len(its) == 1 and name not in its}
    stated = {key: names.get(row.get("probe_id"), probe_name(row) or row.get("probe")) for key, row in scans.items()}
    by_file = {file: probe for (_, file), probe in stated.items() if probe}
    only = next(iter(by_file.values())) if len(set(by_file.values())) == 1 else "Probe not recorded"
    return {(run, file): probe or by_file.get(file, only) for (run, file), probe in stated.items()}


def _scan_of(row: Row) -> object:
    """A file that was evaluated again is the same scan, by whatever path it was given."""
    return PurePath(row["file"]).name, row.get("file_date") or row["run"], row.get("probe"), level_as_recorded(row)


def _at_one_gain(rows: list[Row]) -> list[Row]:
    """Sensitivities with the gain taken out cannot share a chart with those of scans that state no gain."""
    if all(row.get("gain_db") is not None for row in rows if row.get("sensitivity_db") is not None):
        return rows
    return [row | {"sensitivity_db": level_as_recorded(row)} for row in rows]


def _dated(rows: list[Row]) -> list[tuple[datetime, Row]]:
    """By the files' own dates, so that old scans can be evaluated in one go. A simulation has its run's."""
    dates = [datetime.fromisoformat(row["file_date"]) if row.get("file_date") else row["run"] for row in rows]
    return sorted(zip(dates, rows, strict=True), key=lambda point: point[0])
