"""The bytes of a .fri.h5 file: an HDF5 header with the side data and an index, and then the streams.

The file is valid HDF5, but the streams are appended and read as plain bytes, and the header is written last. So an
unfinished file never looks like an archive, a stopped run can go on, and damage costs only the blocks that it touches.
"""

import hashlib
import io
import struct
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np

from io_formats import InputError
from io_formats.errors import DAMAGE, reading
from usfri.compression.streams import Block, BlockFacts, DamagedBlockError
from usfri.preprocessing.frame_faults import FrameFault
from usfri.runtime.blocks import Frames
from usfri.runtime.words import frames_in_words

FORMAT = "usfri-archive"
VERSION = 3
# From HDF5 1.10 on, the file's own structures carry checksums too. Without blocks of metadata, they leave no gaps.
FILE_OPTIONS = {"libver": ("v110", "v110"), "meta_block_size": 0}
# A dataset under this many bytes is stored within its own header, which has room to spare.
COMPACT_BYTES = 60_000
# Side data that claim to be larger than this are not ours.
MOST_SIDE_BYTES = 1 << 30
# Streams of this many times the header's size are followed by a spare copy of it, and then by its length.
SPARE_FROM = 50
SPARE_LENGTH = struct.Struct("<Q")
PAYLOADS = ("samples", "streams")
DAMAGED = "Restore it from a copy, or compress the recording again."


def index_type(most_frames: int, channels: int) -> np.dtype:
    """A block's row of the index. ``crc32`` covers the stream, and then the rest of the row."""
    facts = [("size", "<u4"), ("quality", "<f4"), ("source_crc32", "<u4", (most_frames,))]
    faults = ("faults", "u1", (most_frames, len(FrameFault().to_bytes(channels))))
    return np.dtype([("crc32", "<u4"), ("offset", "<u8"), *facts, faults])


def index_row(block: Block, offset: int, dtype: np.dtype) -> np.ndarray:
    row = np.zeros((), dtype)
    row["offset"], row["size"], row["quality"] = offset, len(block.stream), block.facts.quality
    row["source_crc32"][: len(block.facts.source_crc32)] = block.facts.source_crc32
    for stored, fault in zip(row["faults"], block.facts.faults, strict=False):
        stored[:] = list(fault.to_bytes(8 * (len(stored) - 1)))
    row["crc32"] = _checksum(block.stream, row)
    return row


def facts_in(row: Any, frame_count: int) -> BlockFacts:
    checksums, faults = row["source_crc32"][:frame_count], row["faults"][:frame_count]
    return BlockFacts(
        int(row["size"]),
        float(row["quality"]),
        tuple(checksums.tolist()) if checksums.any() else (),
        tuple(FrameFault.from_bytes(each.tobytes()) for each in faults) if faults.any() else (),
    )


def stream_at(file: IO[bytes], start: int, row: Any, *, version: int = VERSION) -> bytes | None:
    """The stream that a ``row`` of the index points to in a payload that begins at ``start``, if it is whole."""
    place, size = start + int(row["offset"]), int(row["size"])
    if not size or place + size > file.seek(0, io.SEEK_END):
        return None
    file.seek(place)
    stream = file.read(size)
    return stream if row["crc32"] == (_checksum(stream, row) if version >= 3 else zlib.crc32(stream)) else None


def _checksum(stream: bytes, row: Any) -> int:
    return zlib.crc32(row.tobytes()[4:], zlib.crc32(stream))


@dataclass(frozen=True)
class Header:
    """The ``settings`` as JSON, the other ``side_data`` by name, and the ``index``, which versions 1 and 2 lack.

    The payload begins at byte ``start`` of the file.
    """

    settings: bytes
    side_data: Mapping[str, np.ndarray]
    index: np.ndarray
    start: int = 0
    version: int = VERSION

    @property
    def sha256(self) -> str:
        digest = hashlib.sha256(self.settings)
        for name in sorted(self.side_data):
            digest.update(name.encode() + self.side_data[name].tobytes())
        return digest.hexdigest()

    def to_bytes(self, payload: str, shape: tuple[int, ...], dtype: np.dtype) -> tuple[bytes, int]:
        """The file up to its ``payload`` dataset, and where the index lies in it. Neither depends on ``shape``."""
        memory = io.BytesIO()
        with h5py.File(memory, "w", **FILE_OPTIONS) as file:
            file.attrs.update(format=np.bytes_(FORMAT), version=VERSION, sha256=np.bytes_(self.sha256))
            for name, values in {"settings": np.bytes_(self.settings), **self.side_data}.items():
                properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
                if np.asarray(values).nbytes < COMPACT_BYTES:
                    properties.set_layout(h5py.h5d.COMPACT)
                file.create_dataset(name, data=values, track_times=False, dcpl=properties)
            file.create_dataset("blocks", self.index.shape, self.index.dtype, track_times=False)
            file.create_dataset(payload, shape, dtype, track_times=False, fill_time="never")
        # A dataset gets its place, at the file's end, when it is first written to.
        with h5py.File(memory, "r+", meta_block_size=0) as file:
            file["blocks"][:] = self.index
            file[payload][(0,) * len(shape)] = 0
            index_start, start = file["blocks"].id.get_offset(), file[payload].id.get_offset()
        return memory.getvalue()[:start], index_start


def spare_bytes(header_bytes: int, stream_bytes: float) -> int:
    """The bytes that the spare header adds after the streams, or 0 if they are too short to get one."""
    return (header_bytes + SPARE_LENGTH.size) * (stream_bytes >= SPARE_FROM * header_bytes)


def read_headers(path: Path) -> tuple[list[Header], bool]:
    """The archive's header and its spare copy, or the one that is whole; and whether the file is as it was written."""
    headers, errors = [], list[Exception]()
    with reading(path), path.open("rb") as file:
        size = file.seek(0, io.SEEK_END)
        file.seek(max(size - SPARE_LENGTH.size, 0))
        (spare_length,) = SPARE_LENGTH.unpack(file.read().ljust(SPARE_LENGTH.size))
        has_spare = 0 < SPARE_FROM * spare_length < size
        for origin in (0, size - SPARE_LENGTH.size - spare_length) if has_spare else (0,):
            try:
                headers.append(_read_header(_Endless(file, origin)))
            except DAMAGE as error:
                errors.append(error)
        if not headers:
            raise errors[0]
        header, end = headers[0]
        wants_spare = end > header.start + _stream_end(header)
    is_sound = size >= end and (len(headers) == 2 if wants_spare else True)
    is_sound &= len({each.index.tobytes() for each, _ in headers}) == 1
    return [each for each, _ in headers], is_sound


def _stream_end(header: Header) -> float:
    return int(header.index["offset"][-1]) + int(header.index["size"][-1]) if header.index.size else np.inf


def _read_header(stream: io.RawIOBase) -> tuple[Header, int]:
    """The header, and where it says that the payload ends."""
    with h5py.File(stream, "r") as file:
        version = int(file.attrs["version"])
        if version > VERSION:
            raise InputError(
                f"It is an archive of version {version}, and this usfri reads up to {VERSION}. Update usfri."
            )
        datasets = {name: _dataset(file, name) for name in file}
        (payload,) = (datasets.pop(name) for name in PAYLOADS if name in datasets)
        if (start := payload.id.get_offset()) is None:
            raise InputError("Another program has repacked it. `h5repack -l CONTI` makes it readable again.")
        if sum(dataset.nbytes for dataset in datasets.values()) > MOST_SIDE_BYTES:
            raise ValueError("its side data are too large")
        side_data = {name: np.asarray(dataset[()]) for name, dataset in datasets.items()}
        settings, index = side_data.pop("settings").tobytes(), side_data.pop("blocks", np.empty(0))
        header = Header(settings, side_data, index, start, version)
        evident_version = 1 + ("arrays" in side_data) + bool(index.size)
        if version != evident_version or header.sha256.encode() != np.bytes_(file.attrs["sha256"]):
            raise InputError(f"Its settings do not match their checksum, so it is damaged. {DAMAGED}")
        return header, start + payload.nbytes


def _dataset(file: h5py.File, name: str) -> h5py.Dataset:
    item = file[name] if isinstance(file.get(name, getlink=True), h5py.HardLink) else None
    if not isinstance(item, h5py.Dataset) or item.external or item.is_virtual or item.dtype.hasobject:
        raise InputError(f"{name} is not stored in the file itself as an array, so it is damaged. {DAMAGED}")
    return item


class _Endless(io.RawIOBase):
    """A file from its byte ``origin`` on, followed by zeros without end. HDF5 refuses a file that is cut short."""

    def __init__(self, file: IO[bytes], origin: int) -> None:
        self._file, self._origin, self._position = file, origin, 0

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, 1 << 60)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        self._file.seek(self._origin + self._position)
        view[:] = self._file.read(len(view)).ljust(len(view), b"\0")
        self._position += len(view)
        return len(view)


@dataclass(frozen=True, eq=False)
class StoredBlocks:
    """The blocks of the archive at ``path``. ``numbers`` gives each one's row in the indices, by its first frame."""

    path: Path
    headers: Sequence[Header]
    numbers: Mapping[int, int]

    def __call__(self, blocks: Sequence[Frames]) -> Iterator[Block]:
        for frames in blocks:
            with reading(self.path), self.path.open("rb") as file:
                block = self._block(file, frames)
            yield block

    def _block(self, file: IO[bytes], frames: Frames) -> Block:
        for header in self.headers:
            row = header.index[self.numbers[frames[0]]]
            if stream := stream_at(file, header.start, row, version=header.version):
                return Block(stream, facts_in(row, len(frames)))
        raise DamagedBlockError(
            f"The samples of {frames_in_words(frames)} do not match their checksum, so it is damaged or cut off. "
            "`usfri verify` lists the frames that are whole, and --frames chooses them."
        )
