"""An earlier run, and each scan's drift from that run's scans of the same probe."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from io_formats.output import PathLike
from phantoms.metrics.measure import Values, median, rounded
from phantoms.metrics.sensitivity import comparable_levels
from usfri.evaluation.batch.assessment import Earlier
from usfri.evaluation.batch.measurement import OUTPUTS, RESULTS_JSON
from usfri.evaluation.batch.probes import Row, is_same_probe, probe_name, with_same_name
from usfri.evaluation.batch.results_file import read_results
from usfri.evaluation.batch.tables import DRIFTING_COLUMNS, PROBE_COLUMNS, SETTING_COLUMNS

DRIFT_COLUMNS = (
    *("baseline", "baseline_verdict"),
    *(f"drift_{name}" for name in (*DRIFTING_COLUMNS, *PROBE_COLUMNS)),
    "baseline_date",
)
NO_SUCH_PROBE = 'The baseline has no scan of the probe "{}", so a loss since then cannot be seen. Check its name.'
NO_MEASURES = "The baseline has no measures of the probe, so a loss since then cannot be seen."
ONE_GAIN = (
    "Only one of this scan and the baseline's states its gain, so a change of gain would read as one of sensitivity. "
    "If the baseline was made by usfri 1.1.0, evaluate its scans again."
)
ONLY_ONE = "It is taken for the probe of {}, the only one of this model in the baseline."
UNCLEAR = (
    "Which scan of the baseline is of this probe cannot be told, as there are several probes of its model. Name each, "
    'now and in the baseline: add probe_id = "its serial number" to each description, or give --probe NAME, or give '
    "a probe's file the same name each time."
)


class Baseline:
    """An earlier run, given as its folder or its results.json."""

    def __init__(self, path: PathLike) -> None:
        given = Path(path)
        self.path = given / RESULTS_JSON if given.is_dir() else given
        if self.path.name in OUTPUTS:
            self.path = self.path.with_name(RESULTS_JSON)
        self.created, self.rows = read_results(self.path)

    def of_same_probe(self, now: Row, batch: Sequence[Row]) -> Earlier:
        """The scans of the probe that ``now`` names. ``batch`` names all the scans of this run.

        A probe is known by its id or its name, or else by its file's name, or else as the only one of its model.
        Results from before probes were recorded may be of any model.
        """
        model = [row for row in self.rows if row.get("array") in (None, now["array"])]
        model = [row for row in model if row["snr_db"] == now["snr_db"]]
        if known := [row for row in model if is_same_probe(row, now)]:
            return _earlier(with_same_name(known, now) or known, now)
        if not (possible := [row for row in model if is_same_probe(row, now) is None]):
            return Earlier(doubt=NO_SUCH_PROBE.format(now["probe"]))
        if named := with_same_name(possible, now):
            return _earlier(named, now)
        claimants = {probe_name(scan) for scan in batch if scan["array"] == now["array"]} - {None}
        if len({probe_name(row) or row["file"] for row in possible}) == 1 and len(claimants) <= 1:
            return _earlier(possible, now, ONLY_ONE.format(possible[0]["file"]))
        # Without measures of the probe, no verdict hangs on the baseline.
        return Earlier(doubt=UNCLEAR, withholds_verdict=any(_has_measures(row) for row in possible))

    def drift(self, row: Row, earlier: Earlier) -> Row:
        """Now minus then. The probe's measures are the same at any setting, and the rest are compared at one setting.

        Errors are compared by size, since the worst pair of wires, and with it the sign, changes from scan to scan.
        """
        drift: Row = dict.fromkeys(DRIFT_COLUMNS)
        if not earlier.rows:
            return drift
        files = list(dict.fromkeys(old["file"] for old in earlier.rows))
        drift["baseline"] = files[0] if len(files) == 1 else f"median of {', '.join(files)}"
        drift["baseline_date"] = max(old.get("file_date") or str(self.created) for old in earlier.rows)
        alike = [old for old in earlier.rows if all(old[name] == row[name] for name in SETTING_COLUMNS)]
        if len(verdicts := {old["verdict"] for old in alike or earlier.rows}) == 1:
            drift["baseline_verdict"] = verdicts.pop()
        for name in DRIFTING_COLUMNS:
            rows = earlier.rows if name.startswith("image_") else alike
            before = median(abs(old[name]) for old in rows if old.get(name) is not None)
            if row[name] is not None and before is not None:
                drift[f"drift_{name}"] = rounded(abs(row[name]) - before)
        pairs = {name: (row[name], earlier.values.get(name)) for name in PROBE_COLUMNS}
        for name, (now, then) in (pairs | {"sensitivity_db": comparable_levels(row, earlier.values)}).items():
            if now is not None and then is not None:
                drift[f"drift_{name}"] = rounded(now - then)
        return drift


def _earlier(rows: list[Row], now: Row, note: str = "") -> Earlier:
    """Several scans give the median of each number, and every element that was bad in any."""
    rows = [row for row in rows if row["seed"] == now["seed"]] or rows
    scans = {(row["file"], row["seed"]): row for row in rows}.values()
    values: dict[str, Any] = {}
    for name in {name for row in scans for name in row}:
        found = [row[name] for row in scans if row.get(name) is not None]
        if all(isinstance(each, int | float) for each in found):
            values[name] = median(found)
        elif name.endswith("_element_numbers"):
            values[name] = sorted({number for each in found for number in each})
    return Earlier(rows=rows, values=values, note=note, doubt=_doubt(now, values))


def _doubt(now: Values, then: Values) -> str:
    if _has_measures(now) and not _has_measures(then):
        return NO_MEASURES
    with_level = [each for each in (now, then) if each.get("sensitivity_db") is not None]
    return ONE_GAIN if len({each.get("gain_db") is None for each in with_level}) == 2 else ""


def _has_measures(values: Values) -> bool:
    return any(values.get(name) is not None for name in ("sensitivity_db", "penetration_mm"))
