"""Maps and echoes as tables, in the units that people read: mm, us and degrees."""

from collections.abc import Iterable, Iterator, Sequence
from math import degrees
from pathlib import Path
from typing import TypeAlias

import numpy as np

from io_formats.array_types import FloatArray
from io_formats.output import PathLike, check_output, write_csv, write_numbers
from usfri.detection.channel_echoes import Echoes
from usfri.detection.scatterer_map import Boundary, Scatterer, ScattererMap

Shown: TypeAlias = tuple[Sequence[str], Iterable[Sequence[float | str]], Sequence[str]]
"""A header, rows, and the format of each column."""

SUFFIXES = (".csv", ".txt")
POINT_COLUMNS = (
    "frame",
    "x_mm",
    "z_mm",
    "amplitude_db",
    "snr_db",
    "x_sd_mm",
    "z_sd_mm",
    "support",
    "multiple_of",
    "y_mm",
    "y_sd_mm",
)
BOUNDARY_COLUMNS = (
    "frame",
    "depth_mm",
    "tilt_deg",
    "x_min_mm",
    "x_max_mm",
    "amplitude_db",
    "snr_db",
    "multiple_of",
    "curvature_per_mm",
    "tilt_y_deg",
)
ECHO_COLUMNS = ("frame", "transmit", "channel", "time_us", "depth_mm", "amplitude")


def point_row(point: Scatterer) -> Sequence[float | str]:
    place = _millimetres(point.x, point.z)
    levels = round(point.amplitude_db, 2), round(point.snr_db, 1)
    return (
        point.frame,
        *place,
        *levels,
        *_millimetres(point.x_uncertainty, point.z_uncertainty),
        round(point.support, 3),
        point.multiple_of,
        *_millimetres(point.y, point.y_uncertainty),
    )


def boundary_row(boundary: Boundary) -> Sequence[float | str]:
    depth, left, right = _millimetres(boundary.depth, boundary.x_min, boundary.x_max)
    levels = round(boundary.amplitude_db, 2), round(boundary.snr_db, 1)
    shape = round(boundary.curvature / 1e3, 6), round(degrees(boundary.tilt_y), 3)
    return boundary.frame, depth, round(degrees(boundary.tilt), 3), left, right, *levels, boundary.multiple_of, *shape


def echo_rows(echoes: Echoes, channel: int | None = None) -> FloatArray:
    """The table's rows (echo, column) for one frame, of all channels or of one."""
    found = np.isfinite(echoes.times)
    if channel is not None:
        found &= (np.arange(found.shape[1]) == channel)[:, None]
    rows, channels, _ = np.nonzero(found)
    indices = np.full(len(rows), echoes.frame), np.array(echoes.transmits)[rows], channels
    return np.column_stack([*indices, echoes.times[found] * 1e6, echoes.depths[found] * 1e3, echoes.amplitudes[found]])


def write_echoes(
    frames: Iterable[Echoes], path: PathLike, *, channel: int | None = None, overwrite: bool = False
) -> None:
    styles = "%d", "%d", "%d", "%.5f", "%.5f", "%.5g"
    write_numbers(path, ECHO_COLUMNS, styles, (echo_rows(each, channel) for each in frames), overwrite=overwrite)


def boundaries_path(path: PathLike) -> Path:
    """Where the boundaries that go with the points in ``path`` are written: map.csv gives map.boundaries.csv."""
    return Path(path).with_suffix(".boundaries.csv")


def check_map_output(
    path: PathLike, inputs: Sequence[Path], suffixes: Sequence[str] = (), *, overwrite: bool = False
) -> None:
    check_output(path, inputs, suffixes, overwrite=overwrite)
    check_output(boundaries_path(path), inputs, overwrite=overwrite)


def write_map(found: ScattererMap | Iterable[ScattererMap], path: PathLike, *, overwrite: bool = False) -> Path | None:
    """Write the points of a map, or of each of many as they come, as CSV.

    Parameters
    ----------
    found : ScattererMap, or an iterable of them
        What ``locate`` gave.
    path : path
        The table of points. Boundaries go in a table of their own beside it.
    overwrite : bool
        Whether to replace a file that is not one of usfri's tables.

    Returns
    -------
    path or None
        The table of boundaries, if there are any.
    """
    boundaries: list[Boundary] = []

    def rows() -> Iterator[Sequence[float | str]]:
        for part in [found] if isinstance(found, ScattererMap) else found:
            check_map_output(path, part.input_files, overwrite=overwrite)
            boundaries.extend(part.boundaries)
            yield from map(point_row, part.points)

    write_csv(path, POINT_COLUMNS, rows(), overwrite=overwrite)
    beside = boundaries_path(path)
    if boundaries or beside.exists():  # an earlier run's boundaries must not pass for these
        write_csv(beside, BOUNDARY_COLUMNS, map(boundary_row, boundaries), overwrite=overwrite)
    return beside if boundaries else None


def _millimetres(*lengths: float) -> list[float]:
    return [round(length * 1e3, 5) for length in lengths]


def shown_points(points: Iterable[Scatterer], with_y: bool) -> Shown:
    """For a terminal, where the columns of a matrix probe would mostly be empty."""
    count = len(POINT_COLUMNS) - 2 * (not with_y)
    formats = ("d", ".3f", ".3f", ".1f", ".1f", ".3f", ".3f", ".2f", "s", ".3f", ".3f")
    return POINT_COLUMNS[:count], (point_row(point)[:count] for point in points), formats[:count]


def shown_boundaries(boundaries: Sequence[Boundary]) -> Shown:
    count = len(BOUNDARY_COLUMNS) - (not any(boundary.tilt_y for boundary in boundaries))
    formats = ("d", ".3f", ".2f", ".1f", ".1f", ".1f", ".1f", "s", ".4f", ".2f")
    return BOUNDARY_COLUMNS[:count], (boundary_row(boundary)[:count] for boundary in boundaries), formats[:count]


def shown_echoes(frames: Iterable[Echoes], channel: int | None = None) -> Shown:
    rows = (row for echoes in frames for row in echo_rows(echoes, channel).tolist())
    return ECHO_COLUMNS, ([*map(int, row[:3]), *row[3:]] for row in rows), ("d", "d", "d", ".3f", ".3f", ".4g")
