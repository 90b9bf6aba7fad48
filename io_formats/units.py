"""Quantities as people type them ("40MHz", "0,3 mm", "2 µs"), to and from SI."""

import math
import numbers
import re
import unicodedata
from decimal import Decimal

from io_formats.errors import InputError

# For each SI unit: its spellings in lower case, and their size. "mhz" is megahertz, as nobody images in millihertz.
_SPELLINGS = {
    "Hz": {"hz fps 1/s": "1", "khz ks/s ksps": "1e3", "mhz ms/s msps msa/s": "1e6", "ghz gs/s gsps gsa/s": "1e9"},
    "s": {"s sec seconds": "1", "ms msec": "1e-3", "us usec microseconds": "1e-6", "ns nsec": "1e-9", "ps": "1e-12"},
    "m": {"m": "1", "cm": "1e-2", "mm": "1e-3", "um micron microns": "1e-6", "in inch": "0.0254"},
    "m/s": {"m/s m/sec": "1", "km/s mm/us": "1e3", "cm/us": "1e4", "in/us": "25400"},
    "rad": {"rad radian radians": "1", "mrad": "1e-3", "deg degree degrees ° o": repr(math.pi / 180)},
    "dB": {"db": "1"},
    "": {},
}
_SIZES = {
    unit: {spelling: Decimal(size) for spellings, size in table.items() for spelling in spellings.split()}
    for unit, table in _SPELLINGS.items()
}
# The units that values are shown in, smallest first.
_SHOWN = {
    "Hz": ("Hz", "kHz", "MHz"),
    "s": ("us", "ms", "s"),
    "m": ("mm",),
    "m/s": ("m/s",),
    "rad": ("deg",),
    "dB": ("dB",),
}

_QUANTITY = re.compile(r"([+-]?(?:inf|[.,]?\d[\d.,]*(?:e[+-]?\d{1,3})?))\s*(.*)", re.ASCII)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
# In these units values run into the thousands, so "1,540" is not one and a half.
_WHOLE_UNITS = ("hz", "m/s", "m/sec")
_AMBIGUOUS_UNITS = ("khz", "ns", "um")


def unit_size(spelling: str, unit: str) -> float | None:
    """How many of the SI ``unit`` make one ``spelling``; None if that is not a unit of this kind."""
    size = _SIZES[unit].get(_normalise(spelling))
    return None if size is None else float(size)


def parse_quantity(value: object, unit: str, *, name: str = "The value", bare: str | None = None) -> float:
    """A number, or text with a unit, in the SI ``unit``: one of Hz, s, m, m/s, rad, dB, or "" for a pure number.

    A value with no unit is taken in ``bare``, by default the SI unit itself. ``name`` is used in messages.
    """
    example = f'a number with a unit, such as "2.5 {_SHOWN[unit][-1 if unit == "Hz" else 0]}"' if unit else "a number"
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
        raise InputError(f"{name} must be {example}, not {value!r}.")
    text = _normalise(value if isinstance(value, str) else str(value))
    match = _QUANTITY.fullmatch(re.sub(r"(?<=\d)[ '_](?=\d{3}(?!\d))", "", text))
    if not match:
        raise InputError(f"{name} must be {example}, not {value!r}.")
    digits, spelling = match[1], match[2].replace(" ", "") or _normalise(bare or unit)
    if spelling and spelling not in _SIZES[unit]:
        raise InputError(f"{name} is {value!r}, but {match[2]!r} is not a unit for it. Give {example}.")
    if _THOUSANDS.fullmatch(digits):
        if spelling in _WHOLE_UNITS or "." in digits or digits.count(",") > 1:
            digits = digits.replace(",", "")
        elif spelling in _AMBIGUOUS_UNITS:
            raise InputError(f"{name} is {value!r}, where the comma can mean two things. Use a point, or leave it out.")
    try:
        return float(Decimal(digits.replace(",", ".")) * _SIZES[unit].get(spelling, 1))
    except ArithmeticError:
        raise InputError(f"{name} must be {example}, not {value!r}.") from None


def format_quantity(value: float, unit: str, *, digits: int = 6) -> str:
    """An SI ``value`` in the unit that the field uses for it, such as "40 MHz". ``parse_quantity`` reads it back."""
    if not unit:
        return f"{value:.{digits}g}"
    sizes = {shown: float(_SIZES[unit][shown.lower()]) for shown in _SHOWN[unit]}
    shown = next((shown for shown in reversed(sizes) if abs(value) >= sizes[shown]), _SHOWN[unit][0])
    return f"{value / sizes[shown] + 0.0:.{digits}g} {shown}"


def _normalise(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).strip().lower()
    return text.translate(str.maketrans("μ−–\u2019", "u--'"))
