"""HDF5 files, opened so that nothing outside the file is ever read."""

import bz2
import io
import math
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import product
from pathlib import Path
from typing import Any

import h5py
import hdf5plugin  # importing it registers Blosc, Zstandard and the other filters with HDF5
import numpy as np

from io_formats.array_types import FloatArray, SampleArray
from io_formats.containers.lazy_array import Index, LazyArray, to_complex
from io_formats.containers.tree import Cell, Group, Node
from io_formats.errors import InputError, reading
from io_formats.limits import MAX_BLOCK_BYTES, MAX_PARAMETER_VALUES, check_limit
from io_formats.output import PathLike

_MAX_SOFT_LINKS = 8  # in a row; more means a loop
_FILTER_OVERHEAD = 1024  # bytes that an earlier filter, such as a checksum, may add to a chunk
_HEAP_SIGNATURE = b"GCOL\x01"
_HEAP_RECORD = struct.Struct("<H6xQ")  # the number and size of an entry; the heap's own header is as long


class _HeapCheckingFile(io.FileIO):
    """Hands HDF5 a heap of strings only if it can be walked: on an entry of size 0, the library loops for ever."""

    def readinto(self, buffer: Any) -> int:
        start, count = self.tell(), super().readinto(buffer) or 0
        if bytes(memoryview(buffer)[: len(_HEAP_SIGNATURE)]) == _HEAP_SIGNATURE:
            end, position = start + self._record(start)[1], start + _HEAP_RECORD.size
            while position + _HEAP_RECORD.size <= end:
                number, size = self._record(position)
                # Entry 0 is the free space, and its size counts its own header.
                step = _HEAP_RECORD.size + size + -size % 8 if number else size
                if not 0 < step <= end - position:
                    raise ValueError("broken heap of strings")
                position += step
            self.seek(start + count)
        return count

    def _record(self, position: int) -> tuple[int, int]:
        self.seek(position)
        return _HEAP_RECORD.unpack(self.read(_HEAP_RECORD.size))


@contextmanager
def open_unwalked(path: PathLike) -> Iterator[h5py.File]:
    """Open a file whose links and datasets the caller checks as it reaches them, as ``Hdf5Group`` does."""
    with _HeapCheckingFile(path) as stream, h5py.File(stream, "r") as file:
        yield file


@contextmanager
def open_hdf5(path: PathLike) -> Iterator[h5py.File]:
    """Open a file for reading with plain h5py, once every link and dataset in it has been checked.

    Links to other files, external or virtual storage, and any dataset too large to read whole are refused. Errors from
    a damaged file leave the block as ``InputError``.
    """
    with reading(Path(path)), open_unwalked(path) as file:
        links: list[tuple[bytes, int]] = []
        file.id.links.visit(lambda name, info: links.append((name, info.type)), info=True)
        for name, kind in links:
            _check_link(name.decode(errors="replace"), kind)
        for name, kind in links:
            if kind == h5py.h5l.TYPE_HARD and isinstance(item := file[name], h5py.Dataset):
                check_storage(item, item.name)
                check_limit(f"bytes in {item.name}", math.prod(item.shape or ()) * item.dtype.itemsize, MAX_BLOCK_BYTES)
        yield file


class Hdf5Group(Group):
    """An HDF5 group that checks each link and dataset as it is reached. Its arrays outlive the open file."""

    def __init__(self, group: h5py.Group, path: Path, name: str = "") -> None:
        self.stored, self.path, self.name = group, path, name

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Hdf5Group) and self.stored == other.stored

    def __hash__(self) -> int:
        return hash(self.stored)

    def names(self) -> list[str]:
        return [name for name in self.stored if isinstance(name, str)]

    def member(self, name: str) -> Node | None:
        item = follow(self.stored, name)
        if item is not None:
            return self.node(item, self.path_of(name))
        owner, mark, attribute = name.rpartition("@")
        item = follow(self.stored, owner) if owner else self.stored
        value = read_attribute(item, attribute) if mark and attribute and item is not None else None
        return LazyArray.of(value) if isinstance(value, np.ndarray) else value

    def attribute_paths(self) -> list[str]:
        if self.is_matlab:
            return []
        owners = {name: item for name in self.names() if isinstance(item := follow(self.stored, name), h5py.Dataset)}
        return [f"{owner}@{name}" for owner, item in {"": self.stored, **owners}.items() for name in item.attrs]

    def attribute(self, name: str) -> str | FloatArray | None:
        return read_attribute(self.stored, name)

    def node(self, item: h5py.HLObject, name: str) -> Node | None:
        if isinstance(item, h5py.Group):
            return Hdf5Group(item, self.path, name)
        if not isinstance(item, h5py.Dataset) or item.shape is None:
            return None
        if h5py.check_ref_dtype(item.dtype):
            return self.referenced(item, name)
        if h5py.check_string_dtype(item.dtype):
            check_storage(item, name)
            return _text(item[()]) if math.prod(item.shape) == 1 else None
        return self.lazy_array(item, name)

    def referenced(self, dataset: h5py.Dataset, name: str) -> Cell:
        check_storage(dataset, name)
        check_limit(f"entries in {name}", math.prod(dataset.shape), MAX_PARAMETER_VALUES)
        references = np.ravel(dataset[()])

        def item(index: int) -> Node | None:
            reference = references[index]
            return self.node(self.stored[reference], f"{name}{{{index + 1}}}") if reference else None

        return Cell(len(references), item)

    def lazy_array(self, dataset: h5py.Dataset, name: str) -> LazyArray | None:
        check_storage(dataset, name)
        stored, path, reference = dataset.dtype, self.path, dataset.ref
        is_pair = stored.names in (("real", "imag"), ("re", "im")) and stored[0].kind in "iuf"
        if not is_pair and stored.kind not in "biufc":
            return None

        def fetch(index: Index) -> SampleArray:
            if dataset:
                values = _read(dataset, index)
            else:
                with h5py.File(path, "r") as file:
                    values = _read(file[reference], index)
            return to_complex(values[stored.names[0]], values[stored.names[1]]) if is_pair else values

        dtype = np.result_type(stored[0], np.complex64) if is_pair else stored
        return LazyArray(dataset.shape, dtype, fetch).stored_at(reference)


def follow(group: h5py.Group, name: str, hops: int = 0) -> h5py.HLObject | None:
    """The member ``name``. A soft link is resolved step by step, since its path could pass through another file."""
    encoded = name.encode()
    if name == "." or not group.id.links.exists(encoded):
        return None
    kind = group.id.links.get_info(encoded).type
    _check_link(name, kind)
    if kind == h5py.h5l.TYPE_HARD:
        return group[name]
    target = group.id.links.get_val(encoded).decode(errors="replace")
    item = group["/"] if target.startswith("/") else group
    steps = [step for step in target.split("/") if step not in ("", ".")]
    for step in steps:
        if hops >= _MAX_SOFT_LINKS or not isinstance(item, h5py.Group):
            return None
        item = follow(item, step, hops + len(steps))
    return item


def read_attribute(item: h5py.HLObject, name: str) -> str | FloatArray | None:
    value = item.attrs.get(name)
    if value is None or isinstance(value, h5py.Empty) or np.size(value) == 0:
        return None
    array = np.ravel(value)
    return array.astype(np.float64) if array.dtype.kind in "biuf" else _text(array)


def _text(value: Any) -> str:
    first = np.ravel(value)[0]
    return (first.decode(errors="replace") if isinstance(first, bytes) else str(first)).rstrip("\0")


def _check_link(name: str, kind: int) -> None:
    if kind not in (h5py.h5l.TYPE_HARD, h5py.h5l.TYPE_SOFT):
        raise InputError(f"{name} is an external link to another file, which is never followed. Save it as one file.")


def check_storage(dataset: h5py.Dataset, name: str) -> None:
    settings = dataset.id.get_create_plist()
    layout = settings.get_layout()
    if layout == h5py.h5d.VIRTUAL or settings.get_external_count():
        raise InputError(f"{name} has external or virtual storage, which is never followed. Save it as one file.")
    if layout == h5py.h5d.CHUNKED:
        size = math.prod(settings.get_chunk()) * dataset.dtype.itemsize
        check_limit(f"bytes in one chunk of {name}", size, MAX_BLOCK_BYTES)


def _read(dataset: h5py.Dataset, index: Index) -> SampleArray:
    settings = dataset.id.get_create_plist()
    filters = [settings.get_filter(number)[0] for number in range(settings.get_nfilters())]
    # HDF5 would report a filter that it lacks just as it reports damage.
    if lacking := [number for number in filters if not h5py.h5z.filter_avail(number)]:
        raise InputError(
            f"{dataset.name} is compressed with HDF5 filter {lacking[0]}, which is not installed. "
            "Put its plugin in HDF5_PLUGIN_PATH, or save the file with gzip."
        )
    if filters[-1:] == [hdf5plugin.BZIP2_ID]:
        _check_bzip2(dataset, index, 1 << (len(filters) - 1))
    return np.asarray(dataset[index])


def _check_bzip2(dataset: h5py.Dataset, index: Index, skip_bit: int) -> None:
    """The bzip2 filter waits for ever for the rest of a chunk that ends early, so those to be read are tried first."""
    starts = [
        np.unique(np.atleast_1d(range(size)[part]) // chunk * chunk).tolist()
        for size, chunk, part in zip(dataset.shape, dataset.chunks, index, strict=True)
    ]
    for corner in product(*starts):
        if dataset.id.get_chunk_info_by_coord(corner).size:
            (skipped, stored), unpacker = dataset.id.read_direct_chunk(corner), bz2.BZ2Decompressor()
            if not skipped & skip_bit:
                unpacker.decompress(stored, math.prod(dataset.chunks) * dataset.dtype.itemsize + _FILTER_OVERHEAD)
                if not unpacker.eof:
                    raise EOFError("a bzip2 chunk ends early")
