"""What commands print. Results go to standard output; progress, notes, doubts and errors go to standard error."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from itertools import chain, islice
from typing import TextIO

from usfri.runtime.progress import Progress

COMPILING = "Compiling the fast loops. Each is compiled once, on its first use, which takes some seconds."


def say(text: str = "") -> None:
    _write(sys.stdout, text)


def remark(text: str) -> None:
    _write(sys.stderr, text)


def warn(notes: Iterable[str]) -> None:
    for note in notes:
        remark(f"note: {note}")


def voice(doubts: Iterable[str]) -> None:
    for doubt in doubts:
        remark(f"doubt: {doubt}")


def complain(text: str) -> None:
    remark(f"error: {text}")


def print_table(header: Sequence[str], rows: Iterable[Sequence[float | str]], formats: Sequence[str]) -> None:
    """Print numbers as they come, in right-aligned columns."""
    widths = [max(len(name), 8 if style != "d" else 0) for name, style in zip(header, formats, strict=True)]
    rows = iter(rows)
    first = list(islice(rows, 1))  # its errors and notes come before the header
    say("  ".join(name.rjust(width) for name, width in zip(header, widths, strict=True)))
    for row in chain(first, rows):
        cells = (format(value, style) if value == value else "-" for value, style in zip(row, formats, strict=True))
        say("  ".join(cell.rjust(width) for cell, width in zip(cells, widths, strict=True)))


@contextmanager
def progress_bar(*, compiles: bool = True) -> Iterator[Progress]:
    """A progress callback that draws a bar on a terminal. With ``compiles``, a first run says why it is slow."""
    with _announced_compiling(compiles), _bar() if sys.stderr.isatty() else nullcontext(lambda *_: None) as progress:
        yield progress


@contextmanager
def _bar() -> Iterator[Progress]:
    from rich.console import Console
    from rich.progress import Progress as Bars

    with Bars(console=Console(stderr=True), transient=True, redirect_stdout=sys.stdout.isatty()) as bars:
        task = bars.add_task("Reading", total=None)
        yield lambda stage, done, total: bars.update(task, description=stage, completed=done, total=total)


@contextmanager
def _announced_compiling(wanted: bool) -> Iterator[None]:
    if not wanted:
        yield
        return
    from usfri.runtime.compiled import on_first_compile

    with on_first_compile(lambda: remark(COMPILING)):
        yield


def _write(stream: TextIO, text: str) -> None:
    """A file's name may hold characters that the terminal cannot show, or would obey."""
    shown = "".join(c if c.isprintable() or c in "\n\t" else "?" for c in text) if not text.isprintable() else text
    encoding = stream.encoding or "utf-8"
    print(shown.encode(encoding, "replace").decode(encoding), file=stream)
