"""MAT files of versions 5 to 7.

scipy's reader trusts the sizes and type codes in a file: a damaged one can crash the interpreter or exhaust memory.
This one checks each against the bytes that are there, and unpacks only the variables and fields that are asked for.
"""

import math
import os
import struct
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from itertools import islice
from pathlib import Path
from typing import IO, TypeAlias

import numpy as np

from io_formats.array_types import SampleArray
from io_formats.containers.binary import BLOCK_BYTES, check_length
from io_formats.containers.lazy_array import Index, LazyArray
from io_formats.containers.tree import Cell, Group, Members, Node
from io_formats.limits import MAX_BLOCK_BYTES, check_limit

HEADER_BYTES = 128
FIRST_VALUES_PART = 3  # a matrix starts with its flags, shape and name

_NAME_BYTES = 1024  # enough of a variable to hold its class, shape and name
_MATRIX, _COMPRESSED, _UTF8 = 14, 15, 16
_STORED = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
    17: "u2",
    18: "u4",
}
_CELL, _STRUCT, _CHAR, _OPAQUE = 1, 2, 4, 17
_NUMERIC = {6: "f8", 7: "f4", 8: "i1", 9: "u1", 10: "i2", 11: "u2", 12: "i4", 13: "u4", 14: "i8", 15: "u8"}
_COMPLEX_FLAG = 0x800

Place: TypeAlias = tuple[int, ...]
"""Where a piece lies: the number of its variable, then that of the part at each level within."""


@dataclass(frozen=True)
class Element:
    """A tagged piece of the file. ``order`` is the byte order, "<" or ">"."""

    code: int
    data: memoryview
    order: str

    def values(self) -> SampleArray:
        return np.frombuffer(self.data, self.order + _STORED[self.code])

    def parts(self) -> Iterator["Element"]:
        position = 0
        while position + 8 <= len(self.data):
            code, size = struct.unpack_from(self.order + "II", self.data, position)
            if code >> 16:  # four bytes or fewer share the tag's eight
                code, size, start, step = code & 0xFFFF, min(code >> 16, 4), position + 4, 8
            else:
                start, step = position + 8, 8 + size + -size % 8
            yield Element(code, self.data[start : start + size], self.order)
            position += step

    def heading(self) -> tuple[int, tuple[int, ...], str]:
        """A matrix's flags, shape and name."""
        flags, dimensions, name = islice(self.parts(), 3)
        if int(flags.values()[0]) & 0xFF == _OPAQUE:
            return _OPAQUE, (), ""
        return int(flags.values()[0]), tuple(map(int, dimensions.values())), bytes(name.data).decode("latin-1")


def byte_order(header: bytes) -> str:
    return "<" if header[HEADER_BYTES - 2 : HEADER_BYTES] == b"IM" else ">"


def variables(stream: IO[bytes]) -> Iterator[tuple[int, int, int]]:
    """For each variable of a MAT file: the byte at which its data start, their size, and their type's code."""
    length = stream.seek(0, os.SEEK_END)
    check_length(length, HEADER_BYTES + 8)
    stream.seek(0)
    order = byte_order(stream.read(HEADER_BYTES))
    while len(tag := stream.read(8)) == 8:
        (code, size), start = struct.unpack(order + "II", tag), stream.tell()
        check_length(length, start + size)
        if code not in (_MATRIX, _COMPRESSED):
            raise ValueError(f"no variable at byte {start - 8}")
        yield start, size, code
        stream.seek(start + size)


def load_variable(stream: IO[bytes], start: int, size: int, code: int, order: str) -> Element:
    stream.seek(start)
    if code == _MATRIX:
        return Element(_MATRIX, memoryview(stream.read(size)), order)
    unpacker, data = zlib.decompressobj(), bytearray()
    for done in range(0, size, BLOCK_BYTES // 256):  # zlib expands up to a thousandfold
        data += unpacker.decompress(stream.read(min(BLOCK_BYTES // 256, size - done)))
        check_limit("bytes in one variable", len(data), MAX_BLOCK_BYTES)
    if not unpacker.eof:
        raise EOFError("a compressed variable ends early")
    return Element(_MATRIX, memoryview(data)[8:], order)


def open_mat5(path: Path) -> Group:
    makers: dict[str, Callable[[], Node | None]] = {}

    def load(start: int, size: int, code: int) -> Element:
        with path.open("rb") as stream:
            return load_variable(stream, start, size, code, order)

    with path.open("rb") as stream:
        order = byte_order(stream.read(HEADER_BYTES))
        for number, (start, size, code) in enumerate(variables(stream)):
            head = stream.read(min(size, 4 * _NAME_BYTES))
            if code == _COMPRESSED:
                head = zlib.decompressobj().decompress(head, _NAME_BYTES)[8:]
            flags, shape, name = Element(_MATRIX, memoryview(head), order).heading()
            if name:
                makers[name] = partial(_node, flags, shape, cache(partial(load, start, size, code)), name, (number,))
    return Members(makers, is_matlab=True)


def _nested(element: Element, name: str, place: Place) -> Node | None:
    if not element.data:
        return None
    flags, shape, _ = element.heading()
    return _node(flags, shape, lambda: element, name, place)


def _node(flags: int, shape: tuple[int, ...], load: Callable[[], Element], name: str, place: Place) -> Node | None:
    kind, count = flags & 0xFF, math.prod(shape)
    if min(shape, default=0) < 0:
        raise ValueError(f"{name} has a negative size")
    if kind in _NUMERIC:
        real = _numbers(load, (*place, FIRST_VALUES_PART), shape, _NUMERIC[kind])
        if flags & _COMPLEX_FLAG:
            return real.with_imaginary(_numbers(load, (*place, FIRST_VALUES_PART + 1), shape, _NUMERIC[kind]))
        return real
    if kind not in (_CELL, _STRUCT, _CHAR) or count == 0:
        return None
    body = list(load().parts())[FIRST_VALUES_PART:]
    if kind == _CHAR:
        if body[0].code == _UTF8:
            return bytes(body[0].data).decode(errors="replace")
        return "".join(map(chr, body[0].values()))
    if kind == _CELL:
        if len(body) != count:
            raise ValueError(f"{name} has {len(body)} of its {count} entries")
        return Cell(
            count, lambda index: _nested(body[index], f"{name}{{{index + 1}}}", (*place, FIRST_VALUES_PART + index))
        )
    return _structs(body, count, name, place)


def _structs(body: list[Element], count: int, name: str, place: Place) -> Node | None:
    width, packed, values = int(body[0].values()[0]), bytes(body[1].data), body[2:]
    fields = [packed[at : at + width].split(b"\0")[0].decode("latin-1") for at in range(0, len(packed), max(width, 1))]
    if not fields:
        return None
    if len(values) != count * len(fields):
        raise ValueError(f"{name} has {len(values)} of its {count * len(fields)} fields")

    def entry(index: int) -> Group:
        path = name if count == 1 else f"{name}{{{index + 1}}}"
        # Five parts come before the values: the flags, shape and name, and the width and text of the fields' names.
        makers: dict[str, Callable[[], Node | None]] = {
            field: partial(_nested, values[number], f"{path}.{field}", (*place, 5 + number))
            for number, field in enumerate(fields, index * len(fields))
        }
        return Members(makers, path, is_matlab=True)

    return entry(0) if count == 1 else Cell(count, entry)


def _numbers(load: Callable[[], Element], place: Place, shape: tuple[int, ...], dtype: str) -> LazyArray:
    def fetch(index: Index) -> SampleArray:
        # MATLAB stores whole-valued doubles in the smallest type that holds them.
        return np.array(list(load().parts())[place[-1]].values().reshape(shape[::-1])[index], dtype)

    return LazyArray(shape[::-1], np.dtype(dtype), fetch).stored_at(place).transposed()
