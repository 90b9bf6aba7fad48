"""Checked access to the tables of a phantom file, so that a slip is named instead of ignored."""

import difflib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from io_formats.array_types import FloatArray
from io_formats.errors import InputError
from io_formats.units import format_quantity, parse_quantity

# A scanner's value outside these SI ranges was most likely typed without its unit.
PLAUSIBLE = {"Hz": (1e4, 2e9), "m": (1e-6, 0.2), "s": (1e-10, 1e-3), "m/s": (100.0, 2e4), "rad": (-0.9, 0.9)}


class Section:
    """One TOML table. It remembers which keys were asked for, and ``finish`` refuses the others."""

    def __init__(self, values: object, title: str = "") -> None:
        if not isinstance(values, Mapping):
            raise InputError(f"{title} must be a table of keys and values.")
        self._values: Mapping[str, Any] = values
        self._title = title
        self._asked: set[str] = set()
        self._children: list[Section] = []

    def __contains__(self, key: str) -> bool:
        self._asked.add(key)
        return key in self._values

    def table(self, key: str) -> "Section":
        """The table ``[key]``, empty if it is absent."""
        self._children.append(Section(self._get(key, {}), f"[{key}]"))
        return self._children[-1]

    def tables(self, key: str) -> Iterator["Section"]:
        """Each table ``[[key]]``. A single ``[key]`` will do."""
        values = self._get(key, [])
        for number, entry in enumerate(values if isinstance(values, list) else [values], 1):
            self._children.append(Section(entry, f"[[{key}]] number {number}"))
            yield self._children[-1]

    def text(self, key: str, default: str, choices: tuple[str, ...] = ()) -> str:
        value = self._get(key, default)
        if not isinstance(value, str) or (choices and value.strip().lower() not in choices):
            raise self._wrong(key, " or ".join(f'"{choice}"' for choice in choices) or "text in quotes")
        return value.strip().lower() if choices else value

    def says(self, key: str, word: str) -> bool:
        return str(self._get(key, "")).strip().lower() == word

    def flag(self, key: str, default: bool) -> bool:
        if not isinstance(value := self._get(key, default), bool):
            raise self._wrong(key, "true or false")
        return value

    def number(self, key: str, default: float | None = None) -> float:
        if not _is_number(value := self._get(key, default)):
            raise self._wrong(key, "a number")
        return float(value)

    def count(self, key: str, default: int | None = None, most: int = 10**9) -> int:
        if not ((value := self.number(key, default)).is_integer() and 0 <= value <= most):
            raise self._wrong(key, f"a whole number from 0 to {most}")
        return int(value)

    def numbers(self, key: str, default: float | None = None) -> FloatArray:
        """A list of finite numbers. One number is a list of one."""
        value = self._get(key, default)
        values = value if isinstance(value, list) else [value]
        if not values or not all(_is_number(entry) and np.isfinite(entry) for entry in values):
            raise self._wrong(key, "a number or a list of numbers")
        return np.array(values, dtype=float)

    def columns(self, **defaults: float | None) -> list[FloatArray]:
        """Lists of one length under the keys given; a single number is repeated."""
        try:
            return list(np.broadcast_arrays(*[self.numbers(key, default) for key, default in defaults.items()]))
        except InputError:
            raise
        except ValueError:
            given = ", ".join(key for key in defaults if key in self)
            raise InputError(f"The lists {given}{self._where} must be of one length.") from None

    def span_mm(self, key: str) -> tuple[float, float]:
        """``[from, to]`` in millimetres, as metres."""
        values = self.numbers(key)
        if len(values) != 2 or values[0] >= values[1]:
            raise self._wrong(key, "two numbers, the lower first")
        return float(values[0]) / 1e3, float(values[1]) / 1e3

    def quantity(self, key: str, unit: str, default: float | None = None) -> float:
        """An SI number, or text with a unit, as in a description."""
        value = parse_quantity(self._get(key, default), unit, name=f"{key}{self._where}")
        low, high = PLAUSIBLE[unit]
        if not low <= value <= high:
            span = f'from "{format_quantity(low, unit)}" to "{format_quantity(high, unit)}"'
            raise self._wrong(key, f"a value with its unit, {span}")
        return value

    def rate(self, key: str, default: float | None = None) -> float:
        """How often something slow repeats, such as a frame or a heartbeat: a number of hertz, or text with a unit."""
        if not 0 < (value := parse_quantity(self._get(key, default), "Hz", name=f"{key}{self._where}")) < np.inf:
            raise self._wrong(key, 'a positive rate, such as "500 Hz"')
        return value

    def finish(self) -> None:
        for key in self._values:
            if key not in self._asked:
                close = difflib.get_close_matches(key, self._asked, 1)
                hint = f"Did you mean {close[0]}?" if close else f"The keys are {', '.join(sorted(self._asked))}."
                raise InputError(f"{key}{self._where} is not a known key. {hint}")
        for child in self._children:
            child.finish()

    @property
    def _where(self) -> str:
        return f" in {self._title}" if self._title else ""

    def _get(self, key: str, default: Any) -> Any:
        if key in self:
            return self._values[key]
        if default is None:
            close = difflib.get_close_matches(key, set(self._values) - self._asked, 1, cutoff=0.7)
            raise InputError(f"{key}{self._where} is missing. " + (f"Is {close[0]} meant?" if close else "Add it."))
        return default

    def _wrong(self, key: str, wanted: str) -> InputError:
        return InputError(f"{key}{self._where} must be {wanted}, not {self._values.get(key)!r}.")


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and value == value
