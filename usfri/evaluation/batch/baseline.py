"""results.json, and the drift from the results of an earlier run."""

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from io_formats import InputError
from io_formats.output import PathLike, whole_file
from io_formats.text import read_text
from usfri.evaluation.batch.measurement import OUTPUTS, RESULTS_JSON
from usfri.evaluation.batch.tables import NAME_COLUMNS, SETTING_COLUMNS, Row, median

FORMAT, VERSION = "usfri evaluation", 1
DRIFTING = (
    *("found", "false", "axial_error_mm", "lateral_error_mm", "vertical_error_mm", "horizontal_error_mm"),
    *("image_axial_width_mm", "image_lateral_width_mm", "image_cnr", "image_gcnr"),
)
DRIFT_COLUMNS = ("baseline", "baseline_verdict", *(f"drift_{name}" for name in DRIFTING))


def write_results(path: Path, run: Mapping[str, Any], rows: Sequence[Row]) -> None:
    with whole_file(path) as partial, partial.open("w", encoding="utf-8") as stream:
        json.dump({"format": FORMAT, "version": VERSION, **run, "results": rows}, stream, indent=1, allow_nan=False)


class Baseline:
    """An earlier run, given as its folder or its results.json."""

    def __init__(self, path: PathLike) -> None:
        given = Path(path)
        self.path = given / RESULTS_JSON if given.is_dir() else given
        if self.path.name in OUTPUTS:
            self.path = self.path.with_name(RESULTS_JSON)
        text = read_text(self.path)
        self._by_setting: dict[tuple[object, ...], list[Row]] = defaultdict(list)
        self._by_name: dict[tuple[object, ...], Row] = {}
        try:
            stored = json.loads(text)
            if stored["format"] != FORMAT:
                raise KeyError("format")
            version, self.created = int(stored["version"]), str(stored.get("created", ""))
            for row in stored["results"] if version <= VERSION else ():
                if row["verdict"] != "error":
                    row |= {name: abs(float(row[name])) for name in DRIFTING if row.get(name) is not None}
                    self._by_setting[_key(row, SETTING_COLUMNS)].append(row)
                    self._by_name[_key(row, NAME_COLUMNS)] = row
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{self.path} does not hold the results of `usfri evaluate`. Give an earlier run's folder."
            ) from None
        if version > VERSION:
            raise InputError(f"{self.path} is of version {version}, and this usfri reads {VERSION}. Upgrade usfri.")

    def drift(self, row: Row) -> Row:
        """Now minus then: against the scan of the same name, or else the median of all at the same setting.

        Errors are compared by size, since the worst pair of wires, and with it the sign, changes from scan to scan.
        """
        same = self._by_name.get(_key(row, NAME_COLUMNS))
        earlier = [same] if same else self._by_setting.get(_key(row, SETTING_COLUMNS), [])
        drift: Row = dict.fromkeys(DRIFT_COLUMNS)
        if len(earlier) == 1:
            drift |= {"baseline": earlier[0]["file"], "baseline_verdict": earlier[0]["verdict"]}
        elif earlier:
            drift["baseline"] = f"median of {len(earlier)} scans"
        for name in DRIFTING:
            if row[name] is not None and (then := median(old.get(name) for old in earlier)) is not None:
                drift[f"drift_{name}"] = round(abs(row[name]) - then, 4) + 0.0
        return drift


def _key(row: Row, columns: Sequence[str]) -> tuple[object, ...]:
    return tuple(row[name] for name in columns)
