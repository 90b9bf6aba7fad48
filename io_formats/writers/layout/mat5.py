"""MAT files of version 5 without their samples, and with them again.

A variable that holds samples is written uncompressed, so that it can be filled a block at a time. All others keep
their bytes.
"""

import io
import struct
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, TypeAlias

import numpy as np

from io_formats.array_types import IntArray
from io_formats.containers.lazy_array import Origin
from io_formats.containers.mat5 import HEADER_BYTES, Element, Place, byte_order, load_variable, variables
from io_formats.limits import MAX_BLOCK_BYTES, check_limit
from io_formats.writers.layout.filling import Hole, Target, shapes_with, write_with_holes
from io_formats.writers.layout.stored_form import MAX_OTHER_BYTES, Layout

Pieces: TypeAlias = list[bytes | Hole]
Change: TypeAlias = Callable[[Element], bytes | Hole]
"""From an element to the data that take the place of its own."""

_SHAPE_PART = 1
# The header points at a last, nameless variable, which holds the contents of MATLAB's objects.
_OBJECTS_OFFSET = slice(116, 124)


def hollowed(path: Path, origins: Sequence[Origin]) -> tuple[bytes, tuple[Origin, ...]] | None:
    """The shell is a MAT file in which the samples' elements have no data."""
    changes: dict[Place, Change] = {origin.location: lambda _: b"" for origin in origins}
    with path.open("rb") as stream:
        holding_samples = {place[0] for place in changes}
        if (
            sum(size for number, (_, size, _) in enumerate(variables(stream)) if number not in holding_samples)
            > MAX_OTHER_BYTES
        ):
            return None
        pieces = _changed_file(stream, changes)
    return b"".join(piece for piece in pieces if isinstance(piece, bytes)), tuple(origins)


@contextmanager
def filling(source: Layout, pages: IntArray | None, path: Path) -> Iterator[list[Target]]:
    places = [tuple(origin.location) for origin in source.origins]
    yield mat5_to_fill(path, source.shell, places, shapes_with(source.origins, source.placement.axes, pages))


def mat5_to_fill(path: Path, shell: bytes, places: Sequence[Place], shapes: Sequence[tuple[int, ...]]) -> list[Target]:
    """A copy of the MAT file ``shell`` with zeros at ``places``. ``shapes`` have their last axis fastest."""
    changes: dict[Place, Change] = {}
    for number, (place, shape) in enumerate(zip(places, shapes, strict=True)):
        changes[place] = partial(_hole, number, shape)
        changes[*place[:-1], _SHAPE_PART] = partial(_dimensions, shape)
    targets = write_with_holes(_changed_file(io.BytesIO(shell), changes), path)
    return [targets[number] for number in range(len(places))]


def _hole(number: int, shape: tuple[int, ...], element: Element) -> Hole:
    return Hole(number, shape, element.values().dtype)


def _dimensions(shape: tuple[int, ...], element: Element) -> bytes:
    return np.array(shape[::-1], element.values().dtype).tobytes()


def _changed_file(stream: IO[bytes], changes: Mapping[Place, Change]) -> Pieces:
    stream.seek(0)
    header = bytearray(stream.read(HEADER_BYTES))
    order, pieces, length = byte_order(bytes(header)), Pieces(), HEADER_BYTES
    (objects_offset,) = struct.unpack(order + "Q", header[_OBJECTS_OFFSET])
    leads_to_change = {place[:depth] for place in changes for depth in range(1, len(place))}

    def changed(element: Element, place: Place) -> Pieces:
        if place in changes:
            body: Pieces = [changes[place](element)]
        elif place in leads_to_change:
            body = [piece for number, part in enumerate(element.parts()) for piece in changed(part, (*place, number))]
        else:
            body = [bytes(element.data)]
        size = sum(map(len, body))
        check_limit("bytes in one variable", size, MAX_BLOCK_BYTES - 1)
        if 0 < size <= 4 and isinstance(body[0], bytes):  # four bytes or fewer share the tag's eight
            return [struct.pack(order + "I", size << 16 | element.code) + body[0].ljust(4, b"\0")]
        return [struct.pack(order + "II", element.code, size), *body, bytes(-size % 8)]

    for number, (start, size, code) in enumerate(variables(stream)):
        if start - 8 == objects_offset:
            header[_OBJECTS_OFFSET] = struct.pack(order + "Q", length)
        stream.seek(start - 8)
        holds_samples = (number,) in leads_to_change
        own = (
            changed(load_variable(stream, start, size, code, order), (number,))
            if holds_samples
            else [stream.read(8 + size)]
        )
        pieces += own
        length += sum(map(len, own))
    return [bytes(header), *pieces]
