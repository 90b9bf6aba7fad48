"""NPY and NPZ files. Only their headers are parsed, so nothing is ever unpickled."""

import math
import tokenize
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from io_formats.containers.binary import check_length, stream_array
from io_formats.containers.lazy_array import LazyArray
from io_formats.containers.tree import Group, Members
from io_formats.errors import InputError


def open_npy(path: Path) -> Group:
    array = _array(lambda: path.open("rb"), path.stat().st_size, "")
    if array is None:
        raise InputError("It holds Python objects or text, which are never unpickled. Save a plain numeric array.")
    return Members({"array": lambda: array})


def open_npz(path: Path) -> Group:
    @contextmanager
    def opener(name: str) -> Iterator[IO[bytes]]:
        with zipfile.ZipFile(path) as archive, archive.open(name) as stream:
            yield stream

    with zipfile.ZipFile(path) as archive:
        entries = [entry for entry in archive.infolist() if entry.filename.endswith(".npy")]
    if not entries:
        raise InputError("It is a ZIP file or a workbook with no NumPy arrays. Unpack it, or save the sheet as CSV.")
    return Members(
        {
            entry.filename[:-4]: partial(_array, partial(opener, entry.filename), entry.file_size, entry.filename)
            for entry in entries
        }
    )


def read_header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """An NPY file's shape, whether its first axis is the fastest, and its type."""
    with warnings.catch_warnings(action="ignore"):
        read = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
        try:
            return read(stream)
        except (SyntaxError, tokenize.TokenError) as error:
            raise ValueError("unreadable NPY header") from error


def _array(opener: Callable[[], AbstractContextManager[IO[bytes]]], length: int, member: str) -> LazyArray | None:
    with opener() as stream:
        shape, fortran_order, dtype = read_header(stream)
        offset = stream.tell()
    if dtype.kind not in "iufc":
        return None
    check_length(length, offset + math.prod(shape) * dtype.itemsize)
    if fortran_order:
        return stream_array(opener, offset, shape[::-1], dtype).stored_at(member).transposed()
    return stream_array(opener, offset, shape, dtype).stored_at(member)
