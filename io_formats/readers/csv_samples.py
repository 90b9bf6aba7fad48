"""Samples in a CSV or other delimited text file, with or without a leading time column."""

import re
from dataclasses import replace

import numpy as np

from io_formats.array_types import FloatArray
from io_formats.assembly.arrangement import arrange
from io_formats.assembly.contents import Contents, InputFile
from io_formats.assembly.proposals import likely_axes
from io_formats.containers.lazy_array import LazyArray
from io_formats.containers.table import read_table
from io_formats.errors import ArrayInfo, InputError
from io_formats.text import looks_like_text
from io_formats.units import unit_size

NAME = "CSV"
RANK = 3

_TIME_NAME = re.compile(r"\W*(t|time|times|zeit|temps|tiempo|tempo)([\W_]+\D*)?$", re.IGNORECASE)
_SHORTEST_RAMP = 8  # fewer steps than this can rise by chance
_MISSING_ROW_STEP = 1.8  # times the mean step; rounding alone rarely stretches one this far
_LONGEST_STEP = 1e-4  # s; an unlabelled time column with longer steps is not in seconds


def recognises(file: InputFile) -> bool:
    return "dtype" not in file.given and looks_like_text(file.head)


def read(file: InputFile) -> Contents:
    if re.match(rb"\s*-1\s*\n\s+\d+b?\s", file.head) and file.head.startswith(b"    -1"):
        raise InputError("It is a Universal File of vibration tests, not ultrasound UFF. Export its samples as CSV.")
    if file.head.startswith(b"version https://git-lfs"):
        raise InputError("It is a Git LFS pointer, not the recording. Fetch that with git lfs pull.")
    if file.path.suffix.lower() in (".toml", ".yml"):
        raise InputError("It describes a recording, and holds no samples. Give the recording itself.")
    table = read_table(file.path)
    values, header, notes = table.values, list(table.header), []
    times, label = None, ""
    # Besides the samples there is at most a row number and a time.
    for _ in range(2):
        named = [column for column, name in enumerate(header) if _TIME_NAME.match(name)]
        column = 0 if _leads_with_ramp(values) else named[0] if named else None
        if column is not None and values.shape[1] > 1:
            notes.append("A column counts time or rows, and is not taken as a channel.")
            times, label = values[:, column], header.pop(column)
            values = np.delete(values, column, axis=1)
    if file.given.get("axes", likely_axes(values.shape))[-1] == "sample" and values.shape[1] > 1:
        times, label = None, ""
        if _leads_with_ramp(values.T):
            notes.append("The first row counts time, and is not taken as a channel.")
            times, values = values[0], values[1:]
    elif (order := _by_name(header)) != sorted(order):
        notes.append("The columns are numbered out of order, and were sorted by their numbers.")
        values = values[:, order]
    stated = {} if times is None else _time_axis(times, label)
    contents = arrange(file, LazyArray.of(values), [ArrayInfo("table", values.shape, "float64")], stated)
    return replace(contents, notes=[*dict.fromkeys(notes), *contents.notes])


def _rises(values: FloatArray) -> bool:
    """Whether the values count up, perhaps with repeats from rounding. No echo does that for a whole trace."""
    steps = np.diff(values)
    return bool((steps >= 0).all() and np.count_nonzero(steps) >= _SHORTEST_RAMP)


def _leads_with_ramp(values: FloatArray) -> bool:
    return _rises(values[:, 0]) and not _rises(values[:, -1])


def _time_axis(times: FloatArray, label: str) -> dict[str, float]:
    steps, step = np.diff(times), float(times[-1] - times[0]) / max(len(times) - 1, 1)
    # A spreadsheet saves the three digits that it shows. Then times repeat, and are too coarse to give the rate.
    is_coarse = not steps.all()
    if not (step > 0 and steps.min() >= 0 and (is_coarse or steps.max() < _MISSING_ROW_STEP * step)):
        raise InputError("Its time column does not rise in even steps. Look for missing rows, or export more digits.")
    sizes = [size for word in re.findall(r"[^\W\d_]+", label) if (size := unit_size(word, "s"))]
    if not sizes and step > _LONGEST_STEP:
        return {}
    size = sizes[-1] if sizes else 1.0
    return {"start_time": float(times[0]) * size} | ({} if is_coarse else {"sampling_frequency": 1 / (step * size)})


def _by_name(header: list[str]) -> list[int]:
    """The order of columns named like ch1, ch10, ch2, by their numbers."""
    if len({re.sub(r"\d+", "#", name) for name in header}) > 1 or re.search(r"\d[.,]\d|(?<!\w)-\d", " ".join(header)):
        return list(range(len(header)))
    return sorted(range(len(header)), key=lambda column: [int(part) for part in re.findall(r"\d+", header[column])[:1]])
