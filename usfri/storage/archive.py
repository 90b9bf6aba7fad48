"""Writing and opening the .fri.h5 archive. docs/archive.md gives the format."""

import hashlib
import json
import zlib
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import IO

import numpy as np

from io_formats import InputError
from io_formats.containers.hdf5 import open_unwalked, read_attribute
from io_formats.errors import DAMAGE, reading
from io_formats.output import PathLike, whole_file
from io_formats.replacing import bears
from usfri.compression.codec import KEEPS, PlainCodec
from usfri.compression.deferred import Deferred
from usfri.compression.scan import CompressedScan, check_compressed
from usfri.compression.streams import Encoder, frame_checksums
from usfri.runtime.blocks import Frames, aligned_blocks
from usfri.runtime.progress import Progress
from usfri.storage import container
from usfri.storage.container import FORMAT, SPARE_LENGTH, Header, StoredBlocks, spare_bytes
from usfri.storage.older_archives import upgraded
from usfri.storage.packing import pack, unpack
from usfri.storage.side_data import scan_from, side_data

# Beside plain samples, these are plain datasets too, so that a few lines of h5py can put the samples on a time axis.
PLAIN_ARRAYS = ("start_times", "first_samples")
# When an interrupted run is resumed, ``progress`` is called once with this stage and the frames that are done already.
RESUMING = "Resuming"
# Two windows are the same if their ends differ by less than this, in metres. Another sound speed moves them.
SAME_DEPTH = 2e-3


def write_archive(
    scan: CompressedScan, path: PathLike, *, overwrite: bool = False, progress: Progress | None = None
) -> None:
    """Store a scan, a block at a time, with all that is needed to recover from it.

    If the same call was interrupted before, it goes on where that stopped.

    Parameters
    ----------
    scan : CompressedScan
        From ``compress`` or ``open_scan``.
    path : path
        The archive, usually NAME.fri.h5.
    overwrite : bool
        Whether to replace a file that holds anything which this archive does not.
    progress : function of (stage, frames done, frames in all)
        Raising from it stops the work.
    """
    check_compressed(scan)
    scan = _storable(scan)
    header = _header(scan)
    options = {"overwrite": overwrite, "replaceable": partial(is_superseded, scan), "job": _job(scan, header)}
    with whole_file(path, scan.input_files, **options) as unfinished:  # type: ignore[arg-type]
        unfinished.touch()
        with unfinished.open("r+b") as file:
            _write(file, scan, header, progress)


def _storable(scan: CompressedScan) -> CompressedScan:
    """Plain samples are stored for the scan's transmits alone. Other streams are copied whole."""
    codec = scan.streams.codec
    if isinstance(codec, PlainCodec) and len(scan.transmits) < codec.shape[0]:
        return scan.with_samples(scan.samples())
    return scan


def _header(scan: CompressedScan) -> Header:
    settings, arrays = side_data(scan)
    if layout := scan.source_layout():
        settings["source_layout"] = {"size": len(layout), "crc32": zlib.crc32(layout)}
    text = json.dumps(settings, default=lambda number: number.item(), separators=(",", ":")).encode("ascii")
    plain = {name: arrays.pop(name) for name in PLAIN_ARRAYS if isinstance(scan.streams.codec, PlainCodec)}
    longest = max(map(len, scan.streams.blocks_with(scan.frames)))
    row_type = container.index_type(longest, scan.acquisition.probe.count)
    index = np.zeros(len(scan.streams.blocks_with(scan.frames)), row_type)
    return Header(text, plain | {"arrays": np.frombuffer(pack(arrays), np.uint8)}, index)


def _header_bytes(scan: CompressedScan, header: Header, payload_bytes: int = 1 << 20) -> tuple[bytes, int]:
    if isinstance(codec := scan.streams.codec, PlainCodec):
        return header.to_bytes("samples", (scan.frame_count, *codec.shape), codec.dtype)
    return header.to_bytes("streams", (payload_bytes,), np.dtype("u1"))


def _job(scan: CompressedScan, header: Header) -> str:
    """The key by which an interrupted run's partial file is found again: equal only if the blocks would be equal.

    It is empty, so that nothing is resumed, unless the blocks are being coded from files.
    """
    if not isinstance(scan.streams.source, Encoder) or not scan.input_files:
        return ""
    stamps = [(status.st_size, status.st_mtime_ns) for status in (each.stat() for each in scan.input_files)]
    return hashlib.sha256(repr((header.sha256, stamps, version("usfri"))).encode()).hexdigest()[:16]


def _write(file: IO[bytes], scan: CompressedScan, header: Header, progress: Progress | None) -> None:
    streams, index = scan.streams, header.index
    blocks, layout = streams.blocks_with(scan.frames), scan.source_layout() or b""
    image, index_start = _header_bytes(scan, header)
    start, total = len(image), sum(map(len, blocks))
    finished = _take_over(file, scan, blocks, index, index_start, start)
    done = sum(map(len, blocks[:finished]))
    if progress:
        progress(RESUMING if finished else "Compressing", done, total)
    end = int(index[finished - 1]["offset"] + index[finished - 1]["size"]) if finished else len(layout)
    for number, block in enumerate(streams.read(blocks[finished:]), finished):
        index[number] = container.index_row(block, end, index.dtype)
        _put(file, start + end, block.stream)
        _put(file, index_start + number * index.itemsize, index[number].tobytes())
        end, done = end + len(block.stream), done + len(blocks[number])
        if progress:
            progress("Compressing", done, total)
    spare = 0 if isinstance(streams.codec, PlainCodec) else spare_bytes(start, end)
    image, _ = _header_bytes(scan, header, end + spare)
    if len(image) != start:
        raise RuntimeError("the archive's header changed its size")
    _put(file, start, layout)
    if spare:
        _put(file, start + end, image + SPARE_LENGTH.pack(start))
    file.truncate(start + end + spare)
    _put(file, 0, image)


def _take_over(
    file: IO[bytes], scan: CompressedScan, blocks: Sequence[Frames], index: np.ndarray, index_start: int, start: int
) -> int:
    """Fill the rows of ``index`` whose blocks an interrupted run left whole in ``file``, and count them."""
    file.seek(index_start)
    rows = np.frombuffer(file.read(index.nbytes).ljust(index.nbytes, b"\0"), index.dtype)
    for number, (row, frames) in enumerate(zip(rows, blocks, strict=True)):
        if not container.stream_at(file, start, row):
            return number
        index[number] = row
        scan.streams.take_over(frames, container.facts_in(row, len(frames)))
    return len(blocks)


def _put(file: IO[bytes], place: int, data: bytes) -> None:
    file.seek(place)
    file.write(data)
    file.flush()


def archive_bytes(scan: CompressedScan, stream_bytes: int) -> int:
    """The size of the archive of ``scan``, if its blocks take ``stream_bytes``."""
    header, payload = _side_bytes(scan), stream_bytes + len(scan.source_layout() or b"")
    return header + payload + (0 if isinstance(scan.streams.codec, PlainCodec) else spare_bytes(header, payload))


def stream_budget(scan: CompressedScan, file_bytes: float) -> float:
    """The bytes that the blocks of ``scan`` may take, if its archive may take ``file_bytes``."""
    header = _side_bytes(scan)
    return file_bytes - header - spare_bytes(header, file_bytes - header) - len(scan.source_layout() or b"")


def _side_bytes(scan: CompressedScan) -> int:
    return len(_header_bytes(scan, _header(scan))[0])


def is_superseded(scan: CompressedScan, path: Path) -> bool:
    """Whether ``path`` is an archive of the same recording as ``scan``, with no frame, depth or kind of data more."""
    try:
        old = read_archive(path) if is_archive(path) else None
    except InputError:
        return False
    if old is None or not (set(old.frames) <= set(scan.frames) and old.transmits == scan.transmits):
        return False
    is_narrower = scan.depth[0] > old.depth[0] + SAME_DEPTH or scan.depth[1] < old.depth[1] - SAME_DEPTH
    is_noisier = old.keep == "signal" and (scan.ratio or 1) > (old.ratio or 1)
    if is_narrower or is_noisier or KEEPS.index(scan.keep) < KEEPS.index(old.keep):
        return False
    if old.frames == scan.frames:
        return old.fingerprint() is not None and old.fingerprint() == scan.fingerprint()
    ends = old.frames[0], old.frames[-1]
    return all(_source_checksum(old, frame) == _source_checksum(scan, frame) != () for frame in ends)


def _source_checksum(scan: CompressedScan, frame: int) -> tuple[int, ...]:
    streams = scan.streams
    if isinstance(streams.source, Encoder):
        return frame_checksums(streams.source.recording.samples(frame))
    (block,) = streams.blocks_with([frame])
    return streams.facts[block[0]].source_crc32[block.index(frame) :][:1]


def is_archive(path: Path) -> bool:
    """Whether ``path`` has an archive's mark. An unreadable file may count by its name, to be reported as damaged."""
    if not path.is_file():
        return False
    is_named = path.name.lower().endswith(".fri.h5") and path.stat().st_size > 0
    try:
        with open_unwalked(path) as file:
            return "format" in file.attrs and read_attribute(file, "format") == FORMAT
    except DAMAGE:
        with reading(path):
            return is_named or bears(FORMAT)(path)


def read_archive(path: Path) -> CompressedScan:
    """Open an archive of any version. Its blocks are read, and checked, when they are asked for."""
    headers, _ = container.read_headers(path)
    with reading(path):
        header, arrays = headers[0], dict(headers[0].side_data)
        arrays |= unpack(arrays.pop("arrays").tobytes()) if "arrays" in arrays else {}
        settings = json.loads(header.settings)
        if header.version < container.VERSION:
            settings, arrays, index = upgraded(header.version, settings, arrays)
            headers = [replace(header, index=index)]
        blocks = aligned_blocks(arrays["stream_frames"].tolist(), settings["codec"].get("block_frames", 1))
        source = StoredBlocks(path.absolute(), headers, {block[0]: number for number, block in enumerate(blocks)})
        rows = zip(blocks, headers[0].index, strict=True)
        scan = scan_from(
            settings, arrays, path, source, {block[0]: container.facts_in(row, len(block)) for block, row in rows}
        )
        scan = scan.with_review(doubts=scan.doubts_for())
    if stored := settings.get("source_layout"):
        read_layout = partial(_read_layout, path.absolute(), header.start, stored["size"], stored["crc32"])
        return replace(scan, source_layout=Deferred(find=read_layout))
    return scan


def _read_layout(path: Path, start: int, size: int, crc32: int) -> bytes:
    with reading(path), path.open("rb") as file:
        file.seek(start)
        if zlib.crc32(layout := file.read(size)) != crc32:
            raise InputError(
                "The other contents of its source are damaged. Convert it to another format, such as .uff."
            )
        return layout
