"""Keeping the signal: channel data whose error lies under the receiver's noise, or that meet a ratio."""

from collections.abc import Callable
from dataclasses import replace

from io_formats import Recording, source_layout
from io_formats.array_types import SampleArray
from usfri.compression.deferred import Deferred
from usfri.compression.restoring import with_streams
from usfri.compression.scan import CompressedScan
from usfri.compression.signal.codec import SignalCodec
from usfri.compression.span import kept_span
from usfri.compression.streams import Coded, Streams
from usfri.pipeline.ratio import frame_budget
from usfri.preprocessing.calibration import Calibration
from usfri.preprocessing.conditioning import as_recorded
from usfri.preprocessing.window import Depth
from usfri.runtime.progress import Progress


def keep_signal(
    scan: CompressedScan, calibration: Calibration, depth: Depth, progress: Progress | None
) -> CompressedScan:
    """``scan`` with the recording's channel data as its frames, at ``scan.ratio`` or else under their noise."""
    acquisition, scan = scan.acquisition, _with_source_layout(scan, as_recorded(calibration.recording))
    span = kept_span(acquisition, calibration.band, calibration.window, depth)
    codec = SignalCodec.design(acquisition.frame_shape[:2], span, acquisition.signal == "iq", scan.frames)

    def coded(encode: Callable[[SampleArray], Coded]) -> CompressedScan:
        return with_streams(scan, Streams.coding(calibration.recording, scan.frames, codec, encode))

    if scan.ratio is None:
        return coded(codec.encode)
    budget = frame_budget(coded(codec.encode))
    at_ratio = coded(lambda block: codec.encode(block, budget * len(block)))
    at_ratio.streams.total_size(scan.frames[:1])  # a ratio that cannot be met is refused now, not while writing
    return at_ratio


def _with_source_layout(scan: CompressedScan, recording: Recording) -> CompressedScan:
    """``scan`` with the rest of the recording's file, unless that would take over half of what a ratio allows."""

    def find() -> bytes | None:
        layout = source_layout(recording)
        return None if layout and scan.ratio and len(layout) > scan.recorded_bytes / scan.ratio / 2 else layout

    return replace(scan, source_layout=Deferred(find=find))
