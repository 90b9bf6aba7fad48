"""Meeting a ratio: the bytes that it leaves for each frame."""

from usfri.compression.scan import CompressedScan
from usfri.storage.archive import stream_budget


def frame_budget(scan: CompressedScan) -> float:
    """The bytes that ``scan.ratio`` leaves for each frame. ``scan`` must have its codec, but need not be coded yet."""
    return stream_budget(scan, scan.recorded_bytes / (scan.ratio or 1)) / scan.frame_count
