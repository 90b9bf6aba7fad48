"""Sources of samples that give many frames in one read."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from io_formats.array_types import SampleArray

ReadFrame: TypeAlias = Callable[[int], SampleArray]
"""From a frame's index to its samples, (transmit, channel, sample)."""
ReadBlock: TypeAlias = Callable[[Sequence[int]], SampleArray]
"""From ascending indices of frames to their samples, (frame, transmit, channel, sample)."""


class BlockReader(ABC):
    """A ``Recording.read_frame`` that can also read a block of frames at once. A frame is a block of one."""

    @abstractmethod
    def read_block(self, frames: Sequence[int]) -> SampleArray:
        """The samples of ``frames``, which ascend, as (frame, transmit, channel, sample)."""

    def __call__(self, index: int) -> SampleArray:
        return self.read_block((index,))[0]


def read_block(read_frame: ReadFrame, frames: Sequence[int]) -> SampleArray:
    """The samples of ``frames``: in one read from a ``BlockReader``, and a frame at a time from a plain function."""
    if isinstance(read_frame, BlockReader):
        return read_frame.read_block(frames)
    if len(frames) == 1:
        return read_frame(frames[0])[None]
    return np.stack([read_frame(index) for index in frames])


def as_slice(frames: Sequence[int]) -> slice | None:
    """The slice that picks the ascending indices ``frames``, if they are evenly spaced."""
    step = frames[1] - frames[0] if len(frames) > 1 else 1
    if (np.diff(frames) != step).any():
        return None
    return slice(frames[0], frames[-1] + 1, step)


@dataclass(frozen=True, eq=False)
class InMemory(BlockReader):
    """The frames of an array, (frame, transmit, channel, sample). Evenly spaced frames are a view of it."""

    samples: SampleArray

    def read_block(self, frames: Sequence[int]) -> SampleArray:
        return self.samples[as_slice(frames) or list(frames)]


@dataclass(frozen=True, eq=False)
class Subset(BlockReader):
    """The ``frames`` and ``transmits`` of another source, numbered from 0. None stands for all transmits.

    If ``frames`` is a mapping, it leads from each frame's number here to its number in that source.
    """

    whole: ReadFrame
    frames: Sequence[int] | Mapping[int, int]
    transmits: Sequence[int] | None

    def read_block(self, frames: Sequence[int]) -> SampleArray:
        block = read_block(self.whole, [self.frames[index] for index in frames])
        return block if self.transmits is None else block.take(self.transmits, axis=1)
