"""What a worker sends back, and the folder in which that is kept so that a run can resume."""

import json
from dataclasses import dataclass, field
from pathlib import Path

from io_formats.output import whole_file

# What a run puts in its folder.
STORE, RESULTS_JSON = ".measurements", "results.json"
OUTPUTS = ("results.csv", "per-target.csv", RESULTS_JSON, "report.html")


@dataclass(frozen=True, kw_only=True)
class Measurement:
    """A sparse map or a full-rate image, in plain SI values. If ``error`` says something, there is nothing else.

    ``points`` holds [x, z], strongest first, and ``depth`` the window. A map has ``boundaries`` as [depth, tilt, x_min,
    x_max] and ``columns`` for the table of results. An image has ``widths`` as [lateral, axial] for each point,
    ``cysts`` as [dB, CNR, gCNR] or None for each of the phantom's, and a ``picture`` (JPEG in base 64) that
    spans ``extent``.
    """

    error: str = ""
    points: list[list[float]] = field(default_factory=list)
    depth: list[float] = field(default_factory=list)
    seconds: float = 0.0
    notes: list[str] = field(default_factory=list)
    boundaries: list[list[float]] = field(default_factory=list)
    columns: dict[str, str | float] = field(default_factory=dict)
    widths: list[list[float]] = field(default_factory=list)
    cysts: list[list[float] | None] = field(default_factory=list)
    picture: str = ""
    extent: list[float] = field(default_factory=list)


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
            return Measurement(error=f"The measurement is missing from {self.folder}. Run this again.")
