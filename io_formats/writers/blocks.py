"""Walking a recording in blocks that bound a writer's memory."""

import math
from collections.abc import Callable, Iterator
from typing import TypeAlias

from io_formats.array_types import SampleArray
from io_formats.model.recording import Recording

Progress: TypeAlias = Callable[[str, int, int], object]
"""Called with the stage's name, what is done and the total. It may raise to cancel."""

BLOCK_SAMPLES = 2**22


def frames_per_block(recording: Recording) -> int:
    """A power of two, so that blocks end where those of an archive or an HDF5 chunk usually do."""
    return 2 ** max(int(math.log2(BLOCK_SAMPLES / math.prod(recording.acquisition.frame_shape))), 0)


def blocks_of(recording: Recording, progress: Progress | None = None) -> Iterator[tuple[slice, SampleArray]]:
    """Each block's frames, and its samples as (frame, transmit, channel, sample)."""
    count, step = recording.frame_count, frames_per_block(recording)
    for first in range(0, count, step):
        if progress:
            progress("Writing", first, count)
        frames = slice(first, min(first + step, count))
        yield frames, recording.samples(frames)
    if progress:
        progress("Writing", count, count)
