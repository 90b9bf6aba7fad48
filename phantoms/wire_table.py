"""Wire positions from a table with the columns x_mm and z_mm."""

import re
from pathlib import Path

import numpy as np

from io_formats.array_types import FloatArray
from io_formats.errors import InputError
from io_formats.table import read_table
from io_formats.units import unit_size

# x_mm, X (mm), z [cm], "z/mm", "Depth in mm" and the like.
_COLUMN = re.compile(r"(x|z|depth)[\s_(\[/]*(?:in )?(\w+)[)\]]?", re.IGNORECASE)


def read_wires(path: Path) -> FloatArray:
    """(x, z) in metres. Other columns are ignored, and a table of two unnamed columns is x_mm and z_mm."""
    table = read_table(path, blanks=True)
    columns: dict[str, list[FloatArray]] = {}
    for name, values in zip(
        ("x_mm", "z_mm") if table.header == ("", "") else table.header, table.values.T, strict=True
    ):
        if (match := _COLUMN.fullmatch(name.strip())) and (size := unit_size(match[2], "m")):
            columns.setdefault(match[1].lower(), []).append(values * size)
    x, z = columns.get("x", []), columns.get("z") or columns.get("depth", [])
    if len(x) != 1 or len(z) != 1:
        found = ", ".join(filter(None, table.header)) or "unnamed"
        raise InputError(f"Its columns of numbers are {found}. Name one of them x_mm and one z_mm in the first row.")
    wires = np.column_stack([*x, *z])
    if len(gaps := np.flatnonzero(~np.isfinite(wires).all(axis=1))):
        raise InputError(f"Wire number {gaps[0] + 1} lacks its x_mm or its z_mm. Fill it in, or remove the row.")
    return wires
