"""Text files in whichever encoding an editor or a spreadsheet saved them."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from io_formats.errors import InputError, reading
from io_formats.limits import MAX_TEXT_BYTES, check_limit
from io_formats.output import PathLike

# UTF-32 comes first, as its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_TYPOGRAPHY = str.maketrans("\u201c\u201d\u201e\u2018\u2019\u00a0\u202f\u2212", '"""\'\'  -', "\u200b")


def decode_text(data: bytes) -> str:
    """UTF-8, UTF-16 or UTF-32, with or without a mark, or else Windows-1252. Every line ends in ``\\n``."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None:
        # Without a mark, UTF-16 shows itself by the zero that pairs with each Latin letter or digit.
        even, odd, half = data[0:400:2].count(0), data[1:400:2].count(0), min(len(data), 400) / 4
        encoding = "utf-16-le" if odd > half > even else "utf-16-be" if even > half > odd else None
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = data.decode(encoding or "cp1252", errors="replace")
    return text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")


def looks_like_text(head: bytes) -> bool:
    """Whether the first bytes of a file are text rather than binary samples."""
    text = decode_text(head)
    return bool(text) and not _CONTROL.search(text) and sum(map(str.isascii, text)) > 0.7 * len(text)


def read_text(path: PathLike) -> str:
    """The text of a file, as ``decode_text`` gives it."""
    file = Path(path)
    with reading(file):
        if file.exists() and not file.is_file():
            raise InputError(f"{file} is not a file. Give the name of a text file.")
        check_limit("bytes of text", file.stat().st_size, MAX_TEXT_BYTES)
        return decode_text(file.read_bytes())


def read_toml(path: PathLike) -> dict[str, Any]:
    """A TOML file, forgiving the curly quotes and special spaces that word processors put in."""
    text = read_text(path)
    with reading(Path(path)):
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            text = text.translate(_TYPOGRAPHY)
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            place = re.search(r"line (\d+)", str(error))
            line = f": {text.split(chr(10))[int(place[1]) - 1].strip()[:80]!r}" if place else ""
            raise InputError(
                f"{Path(path).name} is not valid TOML. {error}{line}. "
                'Give each key once, and put words and values with units in quotes, as in pitch = "0.3 mm".'
            ) from error
