"""The .fri.h5 archive. docs/archive.md gives the layout."""

import hashlib
import io
import json
import zlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO

import h5py
import numpy as np

from io_formats import InputError
from io_formats.array_types import SampleArray
from io_formats.containers.hdf5 import open_hdf5, open_unwalked, read_attribute
from io_formats.errors import reading
from io_formats.output import PathLike, whole_file
from usfri.compression.scan import CompressedScan, check_compressed
from usfri.runtime.progress import Progress, reporting
from usfri.storage.packing import pack, unpack
from usfri.storage.side_data import Arrays, from_version_1, scan_from, side_data

FORMAT = "usfri-archive"
VERSION = 2
# From HDF5 1.10 on, the file's own structures carry checksums too. Without blocks, they leave no gaps.
FILE_OPTIONS = {"libver": ("v110", "v110"), "meta_block_size": 0}
# Beside plain samples, these are plain datasets too, so that a few lines of h5py can put the samples on a time axis.
PLAIN_ARRAYS = ("start_times", "first_samples")
# A dataset under this many bytes is stored within its own header, which has room to spare.
COMPACT_BYTES = 60_000
# A stream's length and checksum add at most this to the side data.
BYTES_PER_STREAM = 12
# An archive up to this size is checked whole on opening. Every frame is also checked when it is read.
CHECK_WHOLE_BYTES = 64e6
COPY_BYTES = 1 << 24
DAMAGED = "Restore it from a copy, or compress the recording again."


def write_archive(
    scan: CompressedScan, path: PathLike, *, overwrite: bool = False, progress: Progress | None = None
) -> None:
    """Store ``scan``, one frame at a time, with all that is needed to recover from it."""
    check_compressed(scan)
    frames = reporting(scan.frames, "Compressing", progress)
    with (
        whole_file(path, scan.input_files, overwrite=overwrite, replaceable=is_archive) as partial,
        partial.open("w+b") as stream,
        h5py.File(stream, "w", **FILE_OPTIONS) as file,
    ):
        if scan.streams:
            # A dataset that could grow would cost kilobytes of index, so the streams are gathered first.
            with TemporaryFile(dir=partial.parent) as spool:
                index = _write_streams(file, map(scan.streams.read, frames), spool)
        else:
            index = _write_samples(file, scan, map(scan.read_frame, frames), scan.frame_count)
        _write_side_data(file, scan, index)


def side_bytes(scan: CompressedScan) -> int:
    """The size of the archive of ``scan``, less its frames and, if they are streams, ``BYTES_PER_STREAM`` for each."""
    memory = io.BytesIO()
    with h5py.File(memory, "w", **FILE_OPTIONS) as file:
        index = _write_streams(file, [bytes(64)], io.BytesIO()) if scan.streams else _write_samples(file, scan, [], 0)
        _write_side_data(file, scan, index)
    return memory.getbuffer().nbytes + (0 if scan.streams else 5 * scan.frame_count)


def is_archive(path: Path) -> bool:
    """By its mark or, so that a damaged one is reported as such, by its name."""
    if not path.is_file():
        return False
    try:
        with open_unwalked(path) as file:
            return "format" in file.attrs and read_attribute(file, "format") == FORMAT
    except (OSError, KeyError, RuntimeError, TypeError, ValueError):
        return path.name.lower().endswith(".fri.h5") and path.stat().st_size > 0


def read_archive(path: Path) -> CompressedScan:
    with open_hdf5(path) as file:
        text, arrays = _read_side_data(file)
        positions = {int(index): position for position, index in enumerate(arrays["frames"])}
        ends = np.cumsum(arrays.get("stream_bytes", []), dtype=np.int64)

        def checked(opened: h5py.File, index: int) -> np.ndarray:
            at = positions[index]
            if len(ends):
                frame = opened["streams"][ends[at] - arrays["stream_bytes"][at] : ends[at]]
            else:
                frame = opened["samples"][at]
            if zlib.crc32(frame.data) != arrays["frame_crc32"][at]:
                raise InputError(
                    f"The samples of frame {index} do not match their checksum, so it is damaged. {DAMAGED}"
                )
            return frame

        def read_frame(index: int) -> SampleArray:
            with reading(path), h5py.File(place, "r") as reopened:
                return checked(reopened, index)

        place = path.absolute()
        # One damaged stream costs only its own frame, so streams are left until they are read.
        if not len(ends) and file["samples"].nbytes <= CHECK_WHOLE_BYTES:
            for index in positions:
                checked(file, index)
        return scan_from(json.loads(text), arrays, path, read_frame, lambda index: read_frame(index).tobytes())


def _write_samples(file: h5py.File, scan: CompressedScan, frames: Iterable[SampleArray], count: int) -> Arrays:
    shape = (count, *scan.usable.shape, len(scan.encoding.weights))
    samples = file.create_dataset("samples", shape, "<c8" if scan.encoding.is_coherent else "<f4", track_times=False)
    checks = np.zeros(count, dtype=np.int64)
    for position, frame in enumerate(frames):
        stored = np.ascontiguousarray(frame, dtype=samples.dtype)
        samples[position], checks[position] = stored, zlib.crc32(stored.data)
    return {"frame_crc32": checks}


def _write_streams(file: h5py.File, streams: Iterable[bytes], spool: IO[bytes]) -> Arrays:
    sizes, checks = np.array([(spool.write(stream), zlib.crc32(stream)) for stream in streams]).T
    dataset = file.create_dataset("streams", (sizes.sum(),), "u1", track_times=False)
    spool.seek(0)
    for start in range(0, len(dataset), COPY_BYTES):
        dataset[start : start + COPY_BYTES] = np.frombuffer(spool.read(COPY_BYTES), np.uint8)
    return {"frame_crc32": checks, "stream_bytes": sizes}


def _write_side_data(file: h5py.File, scan: CompressedScan, index: Arrays) -> None:
    settings, arrays = side_data(scan)
    text = json.dumps(settings, default=lambda number: number.item(), separators=(",", ":")).encode("ascii")
    stored = {} if scan.streams else {name: arrays.pop(name) for name in PLAIN_ARRAYS}
    stored["arrays"] = np.frombuffer(pack(arrays | index), np.uint8)
    file.attrs.update(format=np.bytes_(FORMAT), version=VERSION, sha256=np.bytes_(_digest(text, stored)))
    for name, values in ({"settings": np.bytes_(text)} | stored).items():
        properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        if np.asarray(values).nbytes < COMPACT_BYTES:
            properties.set_layout(h5py.h5d.COMPACT)
        file.create_dataset(name, data=values, track_times=False, dcpl=properties)


def _read_side_data(file: h5py.File) -> tuple[bytes, Arrays]:
    version = int(file.attrs["version"])
    if version > VERSION:
        raise InputError(f"It is an archive of version {version}, and this usfri reads up to {VERSION}. Update usfri.")
    text = bytes(file["settings"][()])
    stored = {
        name: np.asarray(item[()]) for name, item in file.items() if name not in ("samples", "streams", "settings")
    }
    if version != 1 + ("arrays" in stored) or _digest(text, stored) != read_attribute(file, "sha256"):
        raise InputError(f"Its settings do not match their checksum, so it is damaged. {DAMAGED}")
    return text, from_version_1(stored) if version == 1 else unpack(stored.pop("arrays").tobytes()) | stored


def _digest(settings: bytes, arrays: Mapping[str, np.ndarray]) -> str:
    digest = hashlib.sha256(settings)
    for name in sorted(arrays):
        digest.update(name.encode() + arrays[name].tobytes())
    return digest.hexdigest()
