"""Which existing files an output may replace unasked: those that usfri can make again, and never anybody's data."""

import re
import zipfile
from collections.abc import Callable
from hashlib import sha256
from pathlib import Path
from typing import TypeAlias

import numpy as np

from io_formats.model.recording import Recording

Replaceable: TypeAlias = Callable[[Path], bool]
"""Whether nothing is lost if this existing file gives way to the output."""

# No recording, archive or measured table is stored under these.
REPORT_SUFFIXES = (".png", ".gif", ".html", ".htm", ".json", ".toml")
# How the header of each of usfri's tables begins. Any other table may be a recording, or a list of true positions.
TABLE_HEADERS = (
    b"frame,x_mm,z_mm,amplitude_db,",
    b"frame,depth_mm,tilt_deg,",
    b"frame,transmit,channel,time_us,",
    b"track,frame,x_mm,z_mm,vx_mm_s,",
    b"tap,time_us,real,imaginary",
    b"file,frame,caliper,",
    b"file,verdict,",
    b"file,samples,front_end,",
)
# A DICOM names its maker, and a recording that usfri wrote holds its mark, within so many bytes of the start.
HEAD_BYTES = 1 << 16
# The first, middle and last frames tell two recordings apart.
MARKED_FRAMES = 3


def is_report(path: Path) -> bool:
    """Whether ``path`` is a page or a picture, or one of usfri's own tables, DICOMs or images as numbers."""
    if path.suffix.lower() in REPORT_SUFFIXES:
        return True
    head = _head(path)
    if head[128:132] == b"DICM":
        return b"usfri" in head
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as arrays:
            names = set(arrays.namelist())
        return {"x_mm.npy", "z_mm.npy"} <= names and bool({"label.npy", "power.npy", "density.npy"} & names)
    return head.startswith(TABLE_HEADERS)


def mark_of(recording: Recording) -> str:
    """A word that stands for a recording's samples. A writer stores it first in its file, for ``is_start_of``."""
    frames = np.unique(np.linspace(0, recording.frame_count - 1, MARKED_FRAMES).round().astype(int))
    digest = sha256(repr((recording.frame_count, recording.acquisition.frame_shape)).encode())
    for index in frames.tolist():
        digest.update(np.ascontiguousarray(recording.frame(index)).data)
    return f"usfri-{recording.frame_count}-{digest.hexdigest()[:24]}"


def is_start_of(recording: Recording) -> Replaceable:
    """The test for a file that usfri wrote of this same ``recording``, or of its first frames."""

    def test(path: Path) -> bool:
        mark = re.search(rb"usfri-([1-9][0-9]*)-[0-9a-f]{24}", _head(path))
        return mark is not None and mark[0].decode() == mark_of(recording.subset(frames=slice(int(mark[1]))))

    return test


def bears(mark: str) -> Replaceable:
    """The test for a file that holds the text ``mark`` near its start."""
    return lambda path: mark.encode() in _head(path)


def _head(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(HEAD_BYTES)
