"""Samples in a CSV or other delimited text file, with or without a leading time column."""

import re
from dataclasses import replace

import numpy as np

from io_formats.arrangement import arrange, likely_axes
from io_formats.array_types import FloatArray
from io_formats.containers.tree import LazyArray
from io_formats.contents import Contents, InputFile
from io_formats.errors import ArrayInfo, InputError
from io_formats.table import read_table
from io_formats.text import looks_like_text
from io_formats.units import unit_size

NAME = "CSV"
RANK = 3

_TIME_NAME = re.compile(r"\W*(t|time|times|zeit|temps|tiempo|tempo)([\W_]|$)", re.IGNORECASE)
_SHORTEST_RAMP = 8  # fewer values than this can rise evenly by chance
_LONGEST_STEP = 1e-4  # s; an unlabelled time column with longer steps is not in seconds


def recognises(file: InputFile) -> bool:
    return "dtype" not in file.given and looks_like_text(file.head)


def read(file: InputFile) -> Contents:
    if re.match(rb"\s*-1\s*\n\s+\d+b?\s", file.head) and file.head.startswith(b"    -1"):
        raise InputError("It is a Universal File of vibration tests, not ultrasound UFF. Export its samples as CSV.")
    if file.head.startswith(b"version https://git-lfs"):
        raise InputError("It is a Git LFS pointer, not the recording. Fetch that with git lfs pull.")
    table = read_table(file.path)
    values, header, notes = table.values, table.header, []
    times, label = None, ""
    # At most a row number and a time come before the samples.
    for _ in range(2):
        if values.shape[1] > 1 and (_TIME_NAME.match(header[0]) or _leads_with_ramp(values)):
            notes.append("A leading column counts time or rows, and is not taken as a channel.")
            times, label, values, header = values[:, 0], header[0], values[:, 1:], header[1:]
    if file.given.get("axes", likely_axes(values.shape))[-1] == "sample" and values.shape[1] > 1:
        times, label = None, ""
        if _leads_with_ramp(values.T):
            notes.append("The first row counts time, and is not taken as a channel.")
            times, values = values[0], values[1:]
    stated = {} if times is None else _time_axis(times, label)
    contents = arrange(file, LazyArray.of(values), [ArrayInfo("table", values.shape, "float64")], stated)
    return replace(contents, notes=[*dict.fromkeys(notes), *contents.notes])


def _is_ramp(values: FloatArray) -> bool:
    """Whether the values rise evenly, allowing for rounding when they were printed."""
    if len(values) < _SHORTEST_RAMP or not values[-1] > values[0]:
        return False
    even, step = np.linspace(values[0], values[-1], len(values), retstep=True)
    return bool(np.abs(values - even).max() < 0.6 * step and np.diff(values).max() < 1.9 * step)


def _leads_with_ramp(values: FloatArray) -> bool:
    return _is_ramp(values[:, 0]) and not _is_ramp(values[:, -1])


def _time_axis(times: FloatArray, label: str) -> dict[str, float]:
    if not _is_ramp(times):
        raise InputError("Its time column does not rise in even steps. Look for missing rows, or export more digits.")
    step = float(times[-1] - times[0]) / (len(times) - 1)
    sizes = [size for word in re.findall(r"[^\W\d_]+", label) if (size := unit_size(word, "s"))]
    if not sizes and step > _LONGEST_STEP:
        return {}
    size = sizes[-1] if sizes else 1.0
    return {"sampling_frequency": 1 / (step * size), "start_time": float(times[0]) * size}
