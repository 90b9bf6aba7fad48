"""Putting pages of samples into the arrays of a file that is being written."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from io_formats.array_types import IntArray, SampleArray
from io_formats.containers.binary import BLOCK_BYTES
from io_formats.containers.lazy_array import Origin
from io_formats.containers.placement import STORED_AXES


class Target(Protocol):
    """An array in the file, such as an HDF5 dataset."""

    @property
    def dtype(self) -> np.dtype[Any]: ...

    def __setitem__(self, index: tuple[slice, ...], values: SampleArray) -> None: ...


@dataclass(frozen=True)
class Hole:
    """Room for an array of plain bytes, last axis fastest. ``number`` says which of the stored arrays it is."""

    number: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __len__(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize


@dataclass(frozen=True)
class _FileArray:
    path: Path
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __setitem__(self, index: tuple[slice, ...], values: SampleArray) -> None:
        # Frames along a late axis are spread over the whole file. Mapping it a piece at a time bounds the memory.
        row_bytes, rows = math.prod(self.shape[1:]) * self.dtype.itemsize, range(self.shape[0])[index[0]]
        rows_per_map = max(BLOCK_BYTES // row_bytes, 1)
        for done in range(0, len(rows), rows_per_map):
            piece, offset = values[done : done + rows_per_map], self.offset + rows[done] * row_bytes
            np.memmap(self.path, self.dtype, "r+", offset, (len(piece), *self.shape[1:]))[:, *index[1:]] = piece


def write_with_holes(pieces: Iterable[bytes | Hole], path: Path) -> dict[int, Target]:
    """Write the ``pieces`` one after the other, and return each hole by its number, to be filled in any order."""
    targets: dict[int, Target] = {}
    with path.open("wb") as stream:
        for piece in pieces:
            if isinstance(piece, bytes):
                stream.write(piece)
                continue
            targets[piece.number] = _FileArray(path, stream.tell(), piece.shape, piece.dtype)
            # Real zeros claim the room now. Through a map, a full disk would end the process with no message.
            for done in range(0, len(piece), BLOCK_BYTES):
                stream.write(bytes(min(BLOCK_BYTES, len(piece) - done)))
    return targets


def shapes_with(origins: Sequence[Origin], axes: Sequence[str], pages: IntArray | None) -> list[tuple[int, ...]]:
    """The shape of each stored array when it holds only ``pages``, or all of them if that is None."""
    if pages is None:
        return [origin.shape for origin in origins]
    along = axes.index("page")
    return [
        tuple(len(pages) if axis == origin.axes[along] else size for axis, size in enumerate(origin.shape))
        for origin in origins
    ]


def put_pages(
    targets: Sequence[Target], origins: Sequence[Origin], axes: Sequence[str], first: int, pages: SampleArray
) -> None:
    """Store ``pages``, with axes as in ``STORED_AXES``, from page ``first`` on. ``axes`` are those of the placement."""
    named = [name for name in STORED_AXES if name in axes]
    values = pages[tuple(slice(None) if name in axes else 0 for name in STORED_AXES)]
    values = values.transpose([named.index(name) for name in axes if name])
    values = np.expand_dims(values, tuple(axis for axis, name in enumerate(axes) if not name))
    for target, origin in zip(targets, origins, strict=True):
        taken: list[int | slice] = []
        put = [slice(None)] * len(origin.shape)
        for name, stored_axis, position in zip(axes, origin.axes, origin.position, strict=True):
            if stored_axis is None:
                taken.append(position - first if name == "page" else position)
            elif name == "page":
                taken.append(slice(None))
                put[stored_axis] = slice(first, first + len(pages))
            else:
                taken.append(slice(origin.shape[stored_axis]))
        if all(isinstance(each, slice) or 0 <= each < size for each, size in zip(taken, values.shape, strict=True)):
            own = values[tuple(taken)].transpose(np.argsort([axis for axis in origin.axes if axis is not None]))
            own = own if origin.component == "whole" else getattr(own, origin.component)
            target[tuple(put)] = as_type(own, target.dtype)


def as_type(values: SampleArray, dtype: np.dtype[Any]) -> SampleArray:
    """``values`` in a file's type: rounded and clipped if that is an integer, and as pairs if it has two fields."""
    if dtype.names:
        pairs = np.empty(values.shape, dtype)
        for name, part in zip(dtype.names, (values.real, values.imag), strict=True):
            pairs[name] = as_type(part, dtype[name])
        return pairs
    if dtype.kind in "iu" and not np.can_cast(values.dtype, dtype):
        limits = np.iinfo(dtype)
        # Single precision cannot hold the limits of the wider integers.
        exact = values.astype(np.float32 if dtype.itemsize <= 2 else np.float64)
        values = np.clip(np.rint(np.nan_to_num(exact, copy=False)), limits.min, limits.max)
    return values.astype(dtype, copy=False)
