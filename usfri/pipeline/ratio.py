"""Meeting a ratio: the bytes that it leaves for each frame, and the finest stream that fits in them."""

from collections.abc import Callable

from usfri.compression.rate_control import RatioTooHighError as RatioTooHighError
from usfri.compression.rate_control import within
from usfri.compression.scan import CompressedScan
from usfri.storage.archive import stream_budget


def frame_budget(scan: CompressedScan) -> float:
    """The bytes that ``scan.ratio`` leaves for each frame. ``scan`` must have its codec, but need not be coded yet."""
    return stream_budget(scan, scan.recorded_bytes / (scan.ratio or 1)) / scan.frame_count


def finest_within(budget: float, encode: Callable[[float], bytes], guess: float) -> bytes:
    """The finest stream of at most ``budget`` bytes that ``encode(coarseness)`` gives, searched from ``guess``."""
    return within(budget, encode, guess)
