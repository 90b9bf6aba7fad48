"""Which files of a folder are scans, and which files a scan is made of."""

import re
from pathlib import Path

from io_formats.description.keys import find_description
from io_formats.errors import InputError, reading
from io_formats.output import PathLike
from io_formats.readers import clarius, sonix_daq
from io_formats.text import decode_text, looks_like_text

_OTHER_SUFFIXES = re.compile(
    r"\.(toml|ya?ml|json|xml|ini|cfg|md|rst|html?|css|js|pdf|docx?|xlsx?|ods|log|png|jpe?g|gif|svg|tiff?|bmp|dcm|fig|"
    r"m|py|ipynb|sh|bat|db|bak|tmp|partial|lnk|md5|sha256)"
)
_OTHER_NAMES = re.compile(r"[.~].*|.*~|__\w+__|.*_(simu|expe)_(scan|phantom)\.hdf5", re.IGNORECASE)
_PROSE_NAMES = re.compile(r"(licen[cs]e|copying|readme|notice|changelog)", re.IGNORECASE)
# Columns of target lists and of the tables that usfri writes.
_RESULT_COLUMNS = re.compile(
    r"^(?=.*\bx[ _]?[(\[]?mm\b).*\bz[ _]?[(\[]?mm\b|\bdepth_mm\b.*\bamplitude|\bfile\b.*\bverdict\b",
    re.IGNORECASE | re.MULTILINE,
)


def list_scans(folder: PathLike) -> list[Path]:
    """The scans in ``folder`` and below it, sorted. Side files are left out; a broken scan is not.

    A SonixDAQ folder is one scan. Hidden folders and links to folders are not entered.

    Parameters
    ----------
    folder : path
        The folder to search.
    """
    root = Path(folder)
    with reading(root):
        if sonix_daq.scan_folder(root):
            return [root]
        entries = sorted(path for path in root.iterdir() if not _OTHER_NAMES.fullmatch(path.name))
    scans = []
    for path in entries:
        if not path.is_dir():
            scans.extend([path] if _is_scan(path) else [])
        elif path.resolve() == root.resolve() / path.name:  # neither a link nor a Windows junction
            try:
                scans.extend(list_scans(path))
            except InputError:
                scans.append(path)
    return scans


def scan_files(path: PathLike, *, describe: PathLike | None = None) -> tuple[Path, ...]:
    """Every file that opening ``path`` would read, found without opening it.

    Parameters
    ----------
    path : path
        The recording's file.
    describe : path, optional
        Its description, if not the one beside it.
    """
    named = Path(path)
    with reading(named):
        folder = sonix_daq.scan_folder(named)
        data = sorted(sonix_daq.channel_files(folder).values()) if folder else [named, *clarius.parameter_files(named)]
        description = Path(describe) if describe else find_description(named) or (folder and find_description(folder))
    return tuple(filter(None, [*data, description]))


def _is_scan(path: Path) -> bool:
    if find_description(path):
        return True
    if _OTHER_SUFFIXES.fullmatch(path.suffix.lower()):
        return False
    if not path.is_file():
        return path.is_symlink()
    try:
        with path.open("rb") as stream:
            head = stream.read(4096)
    except OSError:
        return True
    if path.suffix.lower() not in (".csv", ".tsv", ".txt", "") or (head and not looks_like_text(head)):
        return True
    text = decode_text(head)
    if _PROSE_NAMES.match(path.name) or _RESULT_COLUMNS.search(text) or path.stem.lower().endswith("targets"):
        return False
    return path.suffix.lower() in (".csv", ".tsv") or sum(map(str.isdigit, text)) > sum(map(str.isalpha, text))
