"""What a worker sends back, and the folder in which that is kept so that a run can resume."""

import json
import os
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from io_formats.output import whole_file

# What a run puts in its folder.
STORE, RESULTS_JSON = ".measurements", "results.json"
OUTPUTS = ("results.csv", "per-target.csv", RESULTS_JSON, "report.html")


@dataclass(frozen=True, kw_only=True)
class Measurement:
    """A sparse map or a full-rate image, in plain SI values. If ``error`` says something, there is nothing else.

    ``points`` holds [x, z] or [x, y, z], strongest first, ``depth`` the window, and ``columns`` values for the table of
    results. A map has ``boundaries``, each as its depth and then the x and z of some points along it; its
    ``map_doubts`` are of its own sampling, not of the scan. An image has its points' ``levels`` in dB, each measure's
    ``readings`` by its name, and a ``picture`` (JPEG in base 64) that spans ``extent``. It ``shows_targets`` unless it
    is one slice of a volume, or absent.
    """

    error: str = ""
    points: list[list[float]] = field(default_factory=list)
    levels: list[float] = field(default_factory=list)
    depth: list[float] = field(default_factory=list)
    seconds: float = 0.0
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    map_doubts: list[str] = field(default_factory=list)
    boundaries: list[list[float]] = field(default_factory=list)
    columns: dict[str, Any] = field(default_factory=dict)
    readings: dict[str, dict[str, Any]] = field(default_factory=dict)
    picture: str = ""
    extent: list[float] = field(default_factory=list)
    shows_targets: bool = False

    def without(self, folders: Iterable[Path]) -> Self:
        """With these folders' paths cut from the files that its messages name, since the results are passed on."""
        starts = [f"{folder}{os.sep}" for folder in folders if folder != folder.parent]
        # An OSError quotes a path, which doubles Windows's backslashes.
        starts = sorted([*starts, *(repr(start)[1:-1] for start in starts)], key=len, reverse=True)

        def cut(text: str) -> str:
            for start in starts:
                text = text.replace(start, "")
            return text

        return replace(self, error=cut(self.error), notes=[*map(cut, self.notes)], doubts=[*map(cut, self.doubts)])


@dataclass(frozen=True)
class Store:
    """One file for each task, named by its key. This is a cache: whatever cannot be read is measured again."""

    folder: Path

    def save(self, key: str, measurement: Measurement) -> None:
        with whole_file(self.folder / f"{key}.json", durable=False) as partial:
            partial.write_text(json.dumps(vars(measurement)), encoding="ascii")

    def load(self, key: str) -> Measurement:
        try:
            return Measurement(**json.loads((self.folder / f"{key}.json").read_bytes()))
        except (OSError, ValueError, TypeError):
            return Measurement(error="The measurement was removed while the run went on. Run this again.")
