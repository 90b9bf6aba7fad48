"""Arrays stored as plain bytes, read a part at a time."""

import io
import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import DTypeLike

from io_formats.array_types import SampleArray
from io_formats.containers.lazy_array import Index, LazyArray
from io_formats.errors import InputError

# When frames are interleaved, a block of them is gathered from the whole file in pieces of this size.
BLOCK_BYTES = 2**24


def check_length(held: int, needed: int) -> None:
    if held < needed:
        raise InputError(f"It is cut off: it holds {held:,} bytes of {needed:,}. Copy or export it again.")


def file_array(path: Path, offset: int, shape: tuple[int, ...], dtype: DTypeLike) -> LazyArray:
    """The array that starts ``offset`` bytes into a file, last axis fastest."""
    return stream_array(lambda: path.open("rb"), offset, shape, np.dtype(dtype))


def stream_array(
    opener: Callable[[], AbstractContextManager[IO[bytes]]], offset: int, shape: tuple[int, ...], dtype: np.dtype[Any]
) -> LazyArray:
    def fetch(index: Index) -> SampleArray:
        with opener() as stream:
            return _gather(stream, offset, shape, dtype, index)

    return LazyArray(shape, dtype, fetch)


def _gather(stream: IO[bytes], offset: int, shape: tuple[int, ...], dtype: np.dtype[Any], index: Index) -> SampleArray:
    if not shape:
        return _block(stream, offset, (), dtype)
    row_bytes = math.prod(shape[1:]) * dtype.itemsize
    rows = range(shape[0])[index[0]]
    if isinstance(rows, int):
        return _gather(stream, offset + rows * row_bytes, shape[1:], dtype, index[1:])
    if rows.step == 1 and all(
        range(size)[part] == range(size) for size, part in zip(shape[1:], index[1:], strict=True)
    ):
        return _block(stream, offset + rows.start * row_bytes, (len(rows), *shape[1:]), dtype)
    gathered = np.empty(np.broadcast_to(0, shape)[index].shape, dtype)
    rows_per_read = max(BLOCK_BYTES // row_bytes, 1) if rows.step == 1 else 1
    for done in range(0, len(rows), rows_per_read):
        start, count = offset + rows[done] * row_bytes, min(rows_per_read, len(rows) - done)
        if row_bytes > BLOCK_BYTES:
            gathered[done] = _gather(stream, start, shape[1:], dtype, index[1:])
        else:
            gathered[done : done + count] = _mapped(stream, start, (count, *shape[1:]), dtype)[:, *index[1:]]
    return gathered


def _mapped(stream: IO[bytes], offset: int, shape: tuple[int, ...], dtype: np.dtype[Any]) -> SampleArray:
    """As ``_block``, but of a plain file only those pages are read that are then indexed."""
    if not isinstance(stream, io.BufferedReader):
        return _block(stream, offset, shape, dtype)
    check_length(stream.seek(0, io.SEEK_END), offset + math.prod(shape) * dtype.itemsize)
    return np.memmap(stream, dtype, "r", offset, shape)


def _block(stream: IO[bytes], offset: int, shape: tuple[int, ...], dtype: np.dtype[Any]) -> SampleArray:
    stream.seek(offset)
    data = np.empty(math.prod(shape) * dtype.itemsize, np.uint8)
    check_length(offset + stream.readinto(data), offset + len(data))  # type: ignore[attr-defined]
    return data.view(dtype).reshape(shape)
