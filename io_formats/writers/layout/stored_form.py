"""A source's layout, and the bytes that an archive keeps it as.

Those are the length of a header (four bytes, little-endian), the header as JSON, the shell, and the leftovers of each
page. All but the length are compressed with zlib, each by itself.
"""

import json
import math
import struct
import zlib
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from io_formats.array_types import IntArray
from io_formats.containers.lazy_array import Origin
from io_formats.containers.placement import Placement, stored_sizes
from io_formats.errors import DAMAGE, InputError
from io_formats.limits import MAX_BLOCK_BYTES, check_limit, check_shape

VERSION = 1
MAX_OTHER_BYTES = 2**30

_LENGTH = struct.Struct("<I")
_PLAIN_FIELDS = ("suffix", "container", "format_name", "described", "part", "dynamic_range", "dtype")
_TABLES = ("pages", "runs", "shots", "rows", "channels")


@dataclass(frozen=True, kw_only=True)
class Layout:
    """A file without its samples.

    ``shell`` is the file itself, with its arrays of samples left empty. Those arrays are the ``origins`` of one array
    of ``shape`` and ``dtype``, in which ``placement`` finds the recording. ``leftovers`` has what else that array
    holds, compressed, for each page where it is not all zeros. ``described`` is the description that it was read with.
    """

    suffix: str
    container: str
    format_name: str
    described: Mapping[str, Any]
    part: str | None
    dynamic_range: float | None
    shape: tuple[int, ...]
    dtype: str
    origins: tuple[Origin, ...]
    placement: Placement
    shell: bytes
    leftovers: Mapping[int, bytes]


def to_bytes(layout: Layout) -> bytes:
    placement, shell = layout.placement, zlib.compress(layout.shell)
    header = {name: getattr(layout, name) for name in _PLAIN_FIELDS} | {
        "version": VERSION,
        "shape": layout.shape,
        "origins": [asdict(origin) for origin in layout.origins],
        "placement": {"axes": placement.axes, "interleaved": placement.interleaved, "conjugated": placement.conjugated},
        "tables": {name: _as_steps(getattr(placement, name)) for name in _TABLES},
        "shell": len(shell),
        "leftovers": [[page, len(packed)] for page, packed in layout.leftovers.items()],
    }
    packed = zlib.compress(json.dumps(header, separators=(",", ":")).encode())
    return b"".join([_LENGTH.pack(len(packed)), packed, shell, *layout.leftovers.values()])


def from_bytes(data: bytes) -> Layout:
    try:
        return _parsed(data)
    except InputError:
        raise
    except DAMAGE as error:
        raise InputError("The source's layout is damaged. Write another format, such as .h5 or .uff.") from error


def unpacked(packed: bytes) -> bytes:
    unpacker = zlib.decompressobj()
    data = unpacker.decompress(packed, MAX_BLOCK_BYTES)
    if not unpacker.eof:
        raise InputError("The source's layout is damaged. Write another format, such as .h5 or .uff.")
    return data


def _parsed(data: bytes) -> Layout:
    position = _LENGTH.size

    def following(size: int) -> bytes:
        nonlocal position
        position += size
        return data[position - size : position]

    header = json.loads(unpacked(following(_LENGTH.unpack_from(data)[0])))
    if header["version"] != VERSION:
        raise InputError(
            f"The source's layout is of version {header['version']}; this usfri reads {VERSION}. Update it."
        )
    tables = {name: _from_steps(**header["tables"][name]) for name in _TABLES}
    stated = header["placement"]
    placement = Placement(
        axes=tuple(stated["axes"]), interleaved=stated["interleaved"], conjugated=stated["conjugated"], **tables
    )
    check_shape(*placement.shape)
    page_size = math.prod(stored_sizes(header["shape"], placement.axes)[1:])
    check_limit("samples in a stored frame", page_size, MAX_BLOCK_BYTES)
    return Layout(
        **{name: header[name] for name in _PLAIN_FIELDS},
        shape=tuple(header["shape"]),
        origins=tuple(
            Origin(**each | {name: tuple(each[name]) for name in ("shape", "axes", "position")})
            for each in header["origins"]
        ),
        placement=placement,
        shell=unpacked(following(header["shell"])),
        leftovers={page: following(size) for page, size in header["leftovers"]},
    )


def _as_steps(table: IntArray) -> dict[str, Any]:
    """Tables mostly count up, so their steps compress to almost nothing."""
    return {"shape": table.shape, "steps": np.diff(table.ravel(), prepend=0).tolist()}


def _from_steps(shape: list[int], steps: list[int]) -> IntArray:
    return np.cumsum(steps, dtype=np.int64).reshape(shape)
