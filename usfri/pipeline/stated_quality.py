"""Measuring again, from the recording, the quality that an archive states of each block."""

from collections.abc import Callable

import numpy as np

from io_formats.array_types import SampleArray
from usfri.beamforming.gauge import worst
from usfri.compression.restoring import channel_data
from usfri.compression.scan import CompressedScan
from usfri.compression.signal.codec import NOISE_TOLERANCE, SignalCodec
from usfri.pipeline.keep_image import gauge_of
from usfri.runtime.blocks import Frames

# Another machine's rounding may move a likeness, or an added noise in dB, by this much.
ROUNDING = 0.003


def quality_test(scan: CompressedScan) -> Callable[[Frames, SampleArray], bool]:
    """A function that tells whether a block is as good as ``scan`` states.

    It takes the block's frame indices, and their recorded samples (frame, transmit, channel, sample).
    A block that states no quality which can be measured again passes if it decodes.
    """
    streams, codec = scan.streams, scan.streams.codec
    gauge = gauge_of(scan) if scan.keep == "image" else None

    def is_as_stated(frames: Frames, recorded: SampleArray) -> bool:
        facts, decoded = streams.facts[frames[0]], streams.decoded(frames)
        # Archives of version 2 have no checksums, and state the likeness by another measure.
        if np.isnan(facts.quality) or not facts.source_crc32 or decoded.shape[1] != recorded.shape[1]:
            return True
        if isinstance(codec, SignalCodec):
            return codec.added_noise(recorded, decoded) <= facts.quality * (1 + NOISE_TOLERANCE) + ROUNDING
        if gauge is None:
            return True
        frame, restored = recorded[0], channel_data(scan).frame(frames[0])
        full = gauge.picture(frame)
        # The same depths count as when the frame was coded: all of them, or under a ratio those with echoes.
        rows = gauge.tissue(frame) if scan.ratio else np.ones(len(full.z), dtype=bool)
        return not worst(gauge.by_depth(full, rows, restored)) < facts.quality - ROUNDING

    return is_as_stated
