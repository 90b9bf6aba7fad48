"""Tables of numbers as spreadsheets, oscilloscopes and scripts save them."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from io_formats.array_types import FloatArray
from io_formats.errors import InputError, reading
from io_formats.output import PathLike
from io_formats.text import read_text

# A tie goes to the earlier one: with semicolons or tabs about, commas are decimal marks. " " is any run of blanks.
_DELIMITERS = (";", "\t", "|", ",", " ")
_ROWS_EXAMINED = 40
_NUMBER = re.compile(r"[+-]?((\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|nan|inf)", re.IGNORECASE | re.ASCII)
_UNIT_LABEL = re.compile(r"[(\[]?([mµμunc]?[smv]|sec|seconds?|volts?|db|a\.?u\.?|-|)[)\]]?", re.IGNORECASE)
_TYPOGRAPHY = str.maketrans("\u2212\u00a0\u202f", "-  ", "\u200b")


@dataclass(frozen=True, eq=False)
class Table:
    """The numeric columns of a table: ``values`` is (row, column), and ``header`` has a name or "" for each column."""

    header: tuple[str, ...]
    values: FloatArray


def read_table(path: PathLike, *, blanks: bool = False) -> Table:
    """Read a delimited table, leaving out titles, comments, empty rows and columns of text.

    An empty cell is an error, or NaN if ``blanks`` is true.
    """
    lines = [
        (number, line)
        for number, line in enumerate(read_text(path).translate(_TYPOGRAPHY).split("\n"), start=1)
        if line.strip(' \t,;|"')
    ]
    with reading(Path(path)):
        sample = [line for _, line in lines if not _is_comment(line)][-_ROWS_EXAMINED:]
        delimiter = _find_delimiter(sample)
        columns = _numeric_columns([_split(line, delimiter) for line in sample])
        if not columns:
            raise InputError(f"{Path(path).name} holds no table of numbers. Export the values as CSV.")

        def cells(index: int) -> list[str]:
            row = _split(lines[index][1].lstrip("#% "), delimiter)
            return [row[column] if column < len(row) else "" for column in columns]

        def holds_numbers(index: int) -> bool:
            return not _is_comment(lines[index][1]) and 2 * sum(map(_is_number, cells(index))) > len(columns)

        first = next(filter(holds_numbers, range(len(lines))), len(lines) - 1)
        header = _header([cells(index) for index in range(max(first - 2, 0), first)], len(columns))
        if not any(header) and first + 1 < len(lines) and _counts_up(cells(first)) and not _counts_up(cells(first + 1)):
            header, first = tuple(cells(first)), first + 1
        last = len(lines) - 1
        while last > first and not _is_number(cells(last)[0]) and not holds_numbers(last):
            last -= 1
        body = [(number, line) for number, line in lines[first : last + 1] if not _is_comment(line)]
        width = max(len(_split(line, delimiter)) for line in sample) if blanks else _usual_width(sample, delimiter)
        rows = [_numbers(number, _split(line, delimiter), columns, width, blanks) for number, line in body]
        return Table(header, np.array(rows).reshape(len(rows), len(columns)))


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(("# ", "%", "//")) or bool(re.match(r"\s*#(?![,;\t]|N/A)", line))


def _is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [cell.strip('"') for cell in line.split()]
    try:
        row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if '"' in line else None
    except csv.Error:
        row = None
    cells = [cell.strip().lstrip("'") for cell in row or line.split(delimiter)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _find_delimiter(lines: Sequence[str]) -> str:
    def score(delimiter: str) -> float:
        rows = [row for line in lines if len(row := _split(line, delimiter)) > 1]
        return sum(sum(map(_is_number, row)) / len(row) for row in rows)

    best = max(_DELIMITERS, key=score)
    single = [line.strip() for line in lines if _is_number(line.strip())]
    # One column with decimal commas passes for two columns of integers, but no integer is written 05 or -0.
    if len(single) > score(best) or any(re.search(r",0\d|^-0,", line) for line in single):
        return _DELIMITERS[0]
    return best


def _usual_width(lines: Sequence[str], delimiter: str) -> int:
    rows = [_split(line, delimiter) for line in lines]
    return max(
        Counter(len(row) for row in rows if any(map(_is_number, row))).most_common(1)[0][0],
        max((len(row) for row in rows if row and not _is_number(row[-1])), default=0),
    )


def _numeric_columns(rows: Sequence[Sequence[str]]) -> list[int]:
    rows = [row for row in rows if any(map(_is_number, row))]
    counts = Counter(column for row in rows for column, cell in enumerate(row) if _is_number(cell))
    return sorted(column for column, count in counts.items() if 2 * count >= len(rows))


def _header(rows: Sequence[Sequence[str]], width: int) -> tuple[str, ...]:
    """The names in the row above the numbers, joined with the row before it if it holds only units."""
    full = [row for row in rows if 2 * sum(map(bool, row)) > width]
    if len(full) == 2 and all(_UNIT_LABEL.fullmatch(cell) for cell in full[1]):
        return tuple(f"{name} {unit}".strip() for name, unit in zip(*full, strict=True))
    return tuple(full[-1]) if full else ("",) * width


def _counts_up(cells: Sequence[str]) -> bool:
    """Whether a row numbers the columns, as in "time,1,2,3" or "0,1,2,3"."""
    numbered = list(cells if _is_number(cells[0]) else cells[1:])
    enough = len(numbered) >= (4 if len(numbered) == len(cells) else 2)
    return enough and any(numbered == [str(first + index) for index in range(len(numbered))] for first in (0, 1))


def _numbers(line: int, row: Sequence[str], columns: Sequence[int], width: int, blanks: bool) -> FloatArray:
    if any(map(_is_number, row[width:])) or (len(row) <= columns[-1] and not blanks):
        raise InputError(f"Line {line} has {len(row)} values, and the others have {width}. It may be cut off; mend it.")
    cells = [(row[column] if column < len(row) else "") or ("nan" if blanks else "") for column in columns]
    try:
        return np.array([cell.replace(",", ".") for cell in cells], dtype=np.float64)
    except ValueError:
        column, cell = next(pair for pair in zip(columns, cells, strict=True) if not _is_number(pair[1]))
        found = f"holds {cell[:40]!r}" if cell else "is empty"
        raise InputError(f"Line {line}, column {column + 1} {found}. Put a plain number there.") from None
