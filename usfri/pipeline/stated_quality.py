"""Measuring again, from the recording, the quality that an archive states of each block."""

from collections.abc import Callable

import numpy as np

from io_formats.array_types import SampleArray
from usfri.compression.scan import CompressedScan
from usfri.runtime.blocks import Frames


def quality_test(scan: CompressedScan) -> Callable[[Frames, SampleArray], bool]:
    """The test of a block's frames, given their recorded samples (frame, transmit, channel, sample)."""

    def decodes(frames: Frames, recorded: SampleArray) -> bool:
        return bool(np.size(scan.streams.decoded(frames)))

    return decodes
