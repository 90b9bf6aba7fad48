"""Writing files so that they appear whole or not at all, and destroy nobody's data."""

import csv
import os
import secrets
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

from io_formats.array_types import FloatArray
from io_formats.errors import InputError
from io_formats.replacing import Replaceable, is_report

PathLike: TypeAlias = str | os.PathLike[str]

# A spreadsheet runs a cell that starts with one of these as a formula.
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")

_PAUSES = (0.0, 0.05, 0.2, 0.75)  # s, before each try

# After a full disk or an unreadable input, the unfinished file of a job is kept only from this many bytes up.
_WORTH_RESUMING = 64e6

_unfinished: set[Path] = set()


def check_output(
    path: PathLike,
    inputs: Iterable[PathLike | None] = (),
    suffixes: Sequence[str] = (),
    *,
    overwrite: bool = False,
    replaceable: Replaceable = is_report,
) -> Path:
    """Refuse, before any work is done, an output that would destroy something. Every writer passes through here.

    Parameters
    ----------
    path : path
        The file to write.
    inputs : paths
        The files that it is made from. These, and read-only files, are never replaced.
    suffixes : texts
        If there are any, the name must end with one of them.
    overwrite : bool
        Whether the user has allowed an existing file to be lost.
    replaceable : function of a path
        Tells the existing files that may be replaced without that. By default, usfri's own tables and pictures.
    """
    target = Path(path)
    if target.is_dir():
        raise InputError(f"{target} is a folder. Give the name of a file to write.")
    if target.exists() and any(source and Path(source).exists() and target.samefile(source) for source in inputs):
        raise InputError(f"{target} is an input, and would be replaced. Choose another name for the output.")
    if suffixes and not target.name.lower().endswith(tuple(suffixes)):
        raise InputError(f"Cannot write {target.name}. End the output's name with {' or '.join(suffixes)}.")
    if target.exists() and not target.is_file():
        raise InputError(f"{target} is a device or a pipe. Give the name of a file to write.")
    # Renaming over a file asks only its folder's permission, and none at all of an administrator.
    if target.exists() and not (target.stat().st_mode & 0o222 and os.access(target, os.W_OK)):
        raise InputError(f"{target} is read-only, and would be replaced. Choose another name for the output.")
    if target.exists() and target.stat().st_size and not (overwrite or replaceable(target)):
        raise InputError(
            f"{target} exists, and holds other data than would be written. "
            "Choose another name, or add --overwrite to replace it."
        )
    return target


@contextmanager
def whole_file(
    path: PathLike,
    inputs: Iterable[PathLike | None] = (),
    *,
    overwrite: bool = False,
    replaceable: Replaceable = is_report,
    durable: bool = True,
    job: str = "",
) -> Iterator[Path]:
    """Yield a hidden path to write to. It takes the name ``path`` only when the block ends without an error.

    It refuses what ``check_output`` does. Unless ``durable``, it does not wait for the disk, so a power cut may spoil
    the file. With a ``job``, which is a name for the contents, the hidden file outlasts an interruption, and the next
    run of that job gets it back.
    """
    target = check_output(path, inputs, overwrite=overwrite, replaceable=replaceable)
    partial = target.with_name(f".{target.name[:100]}.{job or secrets.token_hex(4)}.partial")
    if not job:
        _unfinished.add(partial)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        if durable:
            with partial.open("rb+") as written:
                os.fsync(written.fileno())
        _replace(partial, target)
    except BaseException as error:
        least_kept = _WORTH_RESUMING if isinstance(error, InputError | OSError) else 1
        with suppress(OSError):
            if not job or partial.stat().st_size < least_kept:
                partial.unlink()
        if isinstance(error, OSError):
            cause = os.strerror(error.errno) if error.errno else str(error)
            raise InputError(f"Cannot write {target}: {cause}. Make room, or choose another place.") from error
        raise
    finally:
        _unfinished.discard(partial)


def _replace(partial: Path, target: Path) -> None:
    """Windows cannot rename over a file that is open. A virus scanner soon lets go of it; a spreadsheet does not."""
    for pause in _PAUSES:
        time.sleep(pause)
        with suppress(PermissionError):
            partial.replace(target)
            return
    raise InputError(f"Cannot replace {target}: it is open in another program, or protected. Close it, and try again.")


def remove_unfinished() -> None:
    """For a process that must end without unwinding: remove what ``whole_file`` blocks are still writing."""
    for partial in list(_unfinished):
        with suppress(OSError):
            partial.unlink()


def write_text(path: PathLike, text: str, *, overwrite: bool = False) -> None:
    with whole_file(path, overwrite=overwrite) as partial:
        partial.write_text(text, encoding="utf-8", errors="replace")


def write_csv(
    path: PathLike, header: Sequence[str], rows: Iterable[Sequence[object]], *, overwrite: bool = False
) -> None:
    """Write a table. Pass numbers as numbers: every ``str`` is kept as text, even in a spreadsheet."""
    with (
        whole_file(path, overwrite=overwrite) as partial,
        partial.open("w", encoding="utf-8", errors="replace", newline="") as stream,
    ):
        writer = csv.writer(stream)
        writer.writerow(header)
        writer.writerows(
            [_text(cell) if isinstance(cell, str) else cell if cell == cell else "" for cell in row] for row in rows
        )


def write_numbers(
    path: PathLike,
    header: Sequence[str],
    styles: Sequence[str],
    blocks: Iterable[FloatArray],
    *,
    overwrite: bool = False,
) -> None:
    """As ``write_csv``, several times sooner, for finite ``blocks`` (row, column) and each column's % style."""
    line = ",".join(styles) + "\r\n"
    with whole_file(path, overwrite=overwrite) as partial, partial.open("w", encoding="utf-8", newline="") as stream:
        csv.writer(stream).writerow(header)
        stream.writelines(line * len(block) % tuple(block.ravel().tolist()) for block in blocks)


def _text(cell: str) -> str:
    return f"'{cell}" if cell.startswith(FORMULA_STARTS) else cell
