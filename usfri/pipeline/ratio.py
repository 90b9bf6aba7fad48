"""Meeting a ratio: the bytes that it leaves for each frame, and the finest stream that fits in them."""

from collections.abc import Callable

from io_formats import InputError
from usfri.compression.rate_control import TooFewBytesError, within
from usfri.compression.scan import CompressedScan
from usfri.storage.archive import stream_budget


class RatioTooHighError(InputError):
    """The side data and the coarsest streams take more bytes than the ratio allows."""


def frame_budget(scan: CompressedScan) -> float:
    """The bytes that ``scan.ratio`` leaves for each frame. ``scan`` must have its codec, but need not be coded yet."""
    return stream_budget(scan, scan.recorded_bytes / (scan.ratio or 1)) / scan.frame_count


def finest_within(budget: float, encode: Callable[[float], bytes], guess: float) -> bytes:
    """The finest stream of at most ``budget`` bytes that ``encode(coarseness)`` gives, searched from ``guess``."""
    try:
        return within(budget, encode, guess)
    except TooFewBytesError as error:
        raise RatioTooHighError(
            f"The ratio leaves {max(budget, 0):.0f} bytes for a block of frames beside the side data, and even silence "
            f"takes {error.least}. Choose a ratio well under this one."
        ) from None
