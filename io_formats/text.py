"""Text files in whichever encoding an editor or a spreadsheet saved them."""

import re
import tomllib
from pathlib import Path
from typing import Any

from io_formats.errors import InputError, reading
from io_formats.limits import MAX_TEXT_BYTES, check_limit
from io_formats.output import PathLike

_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp932", "cp1252")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
# What another script looks like in Windows-1252: a row of accented letters, or signs that no Western name holds.
_GARBLED = re.compile("[\xa1-\xff]{4}|[\ufffd\xa4\xa6\xa8\xac\xaf\xb6\xb8\u0192\u02c6\u02dc\u2021]")
_TYPOGRAPHY = str.maketrans("\u201c\u201d\u201e\u2018\u2019\u00a0\u202f\u2212", '"""\'\'  -', "\u200b")


def decode_text(data: bytes) -> str:
    """UTF-8, UTF-16 or UTF-32, with or without a mark; else Shift JIS or Windows-1252. Every line ends in ``\\n``."""
    text = data.decode(_encoding(data), errors="replace")
    return text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")


def _encoding(data: bytes) -> str:
    import chardet

    return chardet.detect(data, include_encodings=_ENCODINGS, compat_names=False)["encoding"] or "cp1252"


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
            values = tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            values = _forgiving_toml(text.translate(_TYPOGRAPHY), Path(path))
        _check_encoding(repr(values), Path(path))
        return values


def _check_encoding(text: str, path: Path) -> None:
    """Refuse ``text`` from a file that was only taken for Windows-1252, if it is plainly in some other script."""
    if _GARBLED.search(text) and _encoding(path.read_bytes()) == "cp1252":
        raise InputError(
            f"{path.name} is in an encoding that cannot be told, so its text is garbled. Save it as UTF-8."
        )


def _forgiving_toml(text: str, path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        _check_encoding(text, path)
        place = re.search(r"line (\d+)", str(error))
        line = f": {text.split(chr(10))[int(place[1]) - 1].strip()[:80]!r}" if place else ""
        raise InputError(
            f"{path.name} is not valid TOML. {error}{line}. "
            'Give each key once, and put words and values with units in quotes, as in pitch = "0.3 mm".'
        ) from error
