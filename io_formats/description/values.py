"""The kinds of value that a description holds: from TOML or typed text to SI, and back."""

import difflib
import json
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Literal

import numpy as np

from io_formats.errors import InputError
from io_formats.limits import MAX_CHANNELS, MAX_TRACES, check_limit
from io_formats.model.layer import Layer
from io_formats.units import format_quantity, parse_quantity

AUTO = "auto"
LAYER_UNITS = {"sound_speed": "m/s", "thickness": "m", "tilt": "rad"}

# A comma between two digits is a decimal mark.
_LIST_COMMA = r",(?!\d)|(?<=[^\d\s+-]),"
_RUN = re.compile(r"(\d{1,9})(?:-(\d{1,9})(?:/([1-9]\d{0,8}))?)?", re.ASCII)
_VARIABLE = re.compile(r"(?!(inf|nan)\b)(1/\s*)?([^\W\d]|[/@])", re.IGNORECASE)
_SPELLINGS = {"centre": "center"}
_OTHER_CHOICES = {"channel": "element", "time": "sample", "angle": "transmit", "fmc": "each-element"}


@dataclass(frozen=True)
class Key:
    """One key of a description. ``scalar`` keys are short enough for one line of a form; the others are tables.

    ``kind`` says what the value is: a ``quantity``, a list or table of ``quantities``, ``text``, one of ``choices``,
    a list of ``names`` from ``choices``, an ``integer``, a list of ``integers``, a ``sign``, a ``band`` of
    frequencies, rows of ``elements``, or ``layers``. ``example`` is TOML.
    """

    help: str
    unit: str = ""
    example: str = ""
    kind: Literal[
        "quantity", "quantities", "text", "choice", "names", "integer", "integers", "sign", "band", "elements", "layers"
    ] = "quantity"
    choices: tuple[str, ...] = ()
    scalar: bool = True


def parse_value(name: str, key: Key, value: object) -> Any:
    """``value`` in SI, as plain lists, numbers and text. Parsing it again changes nothing."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    match key.kind:
        case "quantity":
            return parse_quantity(value, key.unit, name=name)
        case "quantities":
            return _quantities(name, key, value)
        case "choice":
            return _choice(name, key, value)
        case "names":
            return [_choice(name, key, item) for item in _items(value, r"[,;\s]+")]
        case "integer":
            return _integer(name, value)
        case "integers":
            return [_integer(name, item) for item in _items(value, r"[,;x×\s]+")]
        case "sign":
            return _sign(name, value)
        case "band":
            return _band(name, key, value)
        case "elements":
            return _element_rows(name, value)
        case "layers":
            return _layers(value)
    if not isinstance(value, str):
        raise InputError(f"{name} must be text in quotes, such as {key.example}.")
    return value.strip()


def names_variable(key: Key, value: object) -> bool:
    """Whether ``value`` is the name of a variable in the recording's file, where a number would do as well."""
    takes_numbers = key.kind in ("quantity", "quantities", "integer")
    return takes_numbers and isinstance(value, str) and bool(_VARIABLE.match(value.strip()))


def as_typed(key: Key, value: Any, digits: int) -> str:
    """A parsed value as one would type it after a flag."""
    if key.kind == "elements":
        return "; ".join(map(_runs, value))
    if key.kind == "layers":
        return "; ".join(", ".join(_layer_texts(layer, digits).values()) for layer in value) or "none"
    if isinstance(value, list):
        items = [as_typed(key, item, digits) for item in value]
        return ", ".join(f"[{item}]" for item in items) if isinstance(value[0], list) else ", ".join(items)
    if value != value:
        return "nan"
    return format_quantity(value, key.unit, digits=digits) if isinstance(value, float) else str(value)


def as_toml(name: str, key: Key, value: Any) -> str:
    """The lines that give a parsed value in a description."""
    if key.kind == "layers" and value:
        tables = ("".join(f'\n{part} = "{text}"' for part, text in _layer_texts(each, 15).items()) for each in value)
        return "\n".join(f"\n[[{name}]]{table}" for table in tables)
    if key.kind == "elements":
        value = _runs(value[0]) if len(value) == 1 else [_runs(row) for row in value]
    return f"{name} = {_toml(value, key.unit)}"


def plain_name(written: str) -> str:
    return re.sub(r"[\s-]+", "_", written.strip().lower())


def suggestion(word: str, options: Iterable[str], other_names: Mapping[str, str]) -> str:
    close = [other_names[word]] if word in other_names else difflib.get_close_matches(word, list(options), n=1)
    return f"Did you mean {close[0]}?" if close else f"Choose from {', '.join(options)}."


def _items(value: object, separator: str) -> list[Any]:
    if isinstance(value, str):
        return [item.strip(" \"'") for item in re.split(separator, value.strip(" []()")) if item.strip()]
    return list(value) if isinstance(value, list | tuple | range | np.ndarray) else [value]


def _choice(name: str, key: Key, value: object) -> str:
    word = re.sub(r"[\s_]+", "-", unicodedata.normalize("NFKC", str(value)).strip().lower())
    word = _SPELLINGS.get(word, word)
    if word not in key.choices:
        raise InputError(f"{name} cannot be {value!r}. {suggestion(word, key.choices, _OTHER_CHOICES)}")
    return word


def _integer(name: str, value: object) -> int:
    if not re.fullmatch(r"-?\d{1,18}(\.0)?", str(value).strip()):
        raise InputError(f"{name} takes whole numbers, not {value!r}.")
    return int(str(value).strip().removesuffix(".0"))


def _plain_dashes(text: str) -> str:
    return re.sub(r"\s*[-\u2010-\u2014\u2212]\s*", "-", unicodedata.normalize("NFKC", text).strip())


def _sign(name: str, value: object) -> int:
    if not (match := re.fullmatch(r"([+-]?)(1(\.0)?)?", _plain_dashes(str(value)))):
        raise InputError(f"{name} is 1 or -1, not {value!r}.")
    return -1 if match[1] == "-" else 1


def _quantities(name: str, key: Key, value: object) -> Any:
    def convert(item: object) -> Any:
        if isinstance(item, list | tuple | np.ndarray):
            return [convert(part) for part in item]
        if name == "delays" and str(item).strip().lower() == "nan":
            return math.nan
        return parse_quantity(item, key.unit, name=name)

    if isinstance(value, str) and not key.scalar and re.match(r"\s*\[", value):
        value = [np.ravel(_quantities(name, key, row)).tolist() for row in _items(value, r"\]\s*[,;]?\s*\[")]
    elif isinstance(value, str):
        parts = _items(value, f";|{_LIST_COMMA}")
        # One number cannot hold two decimal commas.
        parts = [piece for part in parts for piece in (part.split(",") if part.count(",") > 1 else [part])]
        # In "-5, 0, 5 deg" the last unit stands for all.
        unit = re.sub(r".*\d", "", parts[-1]) if parts else ""
        parts = [part + unit if part[-1:].isdigit() else part for part in parts]
        value = parts[0] if len(parts) == 1 else parts
    converted = convert(value)
    try:
        if np.array(converted).size:
            return converted
    except ValueError:
        pass
    raise InputError(f"{name} must be a list, or rows of equal length, such as {key.example}.")


def _band(name: str, key: Key, value: object) -> list[float]:
    if isinstance(value, str):
        value = re.sub(r"(?<=[\dzZ])(-|\s*:\s*|\s+to\s+)(?=[\d.])", ";", _plain_dashes(value))
    edges = np.ravel(_quantities(name, key, value)).tolist()
    # No ultrasound is below 1 kHz, so bare numbers this small are the megahertz of "1:3".
    if isinstance(value, str) and "hz" not in value.lower() and max(edges) < 1e3:
        edges = [edge * 1e6 for edge in edges]
    if len(edges) != 2 or not 0 <= edges[0] < edges[1] < math.inf:
        raise InputError(f"{name} needs a lower and a higher frequency: {key.example}, or 1:3 in MHz after --{name}.")
    return list(edges)


def _element_rows(name: str, value: object) -> list[list[int]]:
    """Rows of element numbers. In text, ";" ends a row, 0-15 is a run with both ends, and 0-62/2 has a step."""
    rows = _items(value, r";|\]\s*,?\s*\[")
    if not isinstance(value, str) and all(np.isscalar(row) and not isinstance(row, str) for row in rows):
        rows = [rows]
    parsed: list[list[int]] = []
    for row in rows:
        parsed.append([])
        for item in _items(_plain_dashes(row) if isinstance(row, str) else row, r"[,\s]+"):
            run = _RUN.fullmatch(str(item).removesuffix(".0"))
            if not run:
                raise InputError(f"{name} cannot hold {item!r}. Give numbers from 0, or runs such as 0-15 and 0-62/2.")
            first, last, step = int(run[1]), int(run[2] or run[1]), int(run[3] or 1)
            check_limit("elements", max(first, last, len(parsed[-1])) + 1, MAX_CHANNELS)
            parsed[-1].extend(range(first, last + 1, step) if first <= last else range(first, last - 1, -step))
        if len(set(parsed[-1])) < len(parsed[-1]):
            raise InputError(f"A row of {name} names an element twice. Each channel has an element of its own.")
        check_limit("traces per frame", len(parsed) * len(parsed[-1]), MAX_TRACES)
    if len({len(row) for row in parsed}) != 1 or not parsed[0]:
        raise InputError(f"{name} needs rows of equal length, with an element for each channel.")
    return parsed


def _runs(row: Sequence[int]) -> str:
    runs, first = [], 0
    while first < len(row):
        last = first + 1
        while last + 1 < len(row) and row[last + 1] - row[last] == row[first + 1] - row[first]:
            last += 1
        if last - first < 2:
            runs.append(str(row[first]))
            first += 1
        else:
            step = abs(row[first + 1] - row[first])
            runs.append(f"{row[first]}-{row[last]}" + f"/{step}" * (step > 1))
            first = last + 1
    return ",".join(runs)


def _layers(value: object) -> list[dict[str, Any]]:
    """In text, ";" ends a layer, and commas part its sound speed, thickness and tilt."""
    if isinstance(value, str) and value.strip().lower() == "none":
        return []
    layers = []
    for written in _items(value, ";"):
        if isinstance(written, Layer):
            parts = asdict(written) | {"thickness": written.thickness or AUTO}
        elif isinstance(written, Mapping):
            parts = {plain_name(str(part)): each for part, each in written.items()}
        else:
            typed = _items(written, _LIST_COMMA)
            parts = dict(zip(LAYER_UNITS, typed, strict=False)) if len(typed) <= len(LAYER_UNITS) else {}
        layers.append(_layer(parts))
    return layers


def _layer(parts: Mapping[str, object]) -> dict[str, Any]:
    if stray := [part for part in parts if part not in LAYER_UNITS]:
        raise InputError(
            f"A layer has sound_speed, thickness and tilt, but no {stray[0]}. Other keys go above the first [[layers]]."
        )
    if "sound_speed" not in parts or "thickness" not in parts:
        raise InputError(
            'A layer needs a sound_speed and a thickness, which may be "auto": --layers "1480 m/s, auto" or '
            '"1450 m/s, 15 mm, 2 deg".'
        )
    return {
        part: AUTO
        if part == "thickness" and str(parts[part]).strip().lower() == AUTO
        else parse_quantity(parts.get(part, 0.0), unit, name=f"A layer's {part}")
        for part, unit in LAYER_UNITS.items()
    }


def _layer_texts(layer: Mapping[str, Any], digits: int) -> dict[str, str]:
    return {
        part: AUTO if layer[part] == AUTO else format_quantity(layer[part], unit, digits=digits)
        for part, unit in LAYER_UNITS.items()
        if layer[part]
    }


def _toml(value: object, unit: str) -> str:
    if isinstance(value, list):
        rows = [_toml(item, unit) for item in value]
        return "[\n  " + ",\n  ".join(rows) + ",\n]" if value and isinstance(value[0], list) else f"[{', '.join(rows)}]"
    if isinstance(value, float):
        return f'"{format_quantity(value, unit, digits=15)}"' if math.isfinite(value) else str(value)
    return json.dumps(value, ensure_ascii=False)
