"""Walking a cine a block of frames at a time, which bounds the memory."""

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from typing import TypeAlias, TypeVar

from usfri.runtime.progress import Progress

Frames: TypeAlias = tuple[int, ...]
"""Ascending indices of frames in the recording."""

Result = TypeVar("Result")


def aligned_blocks(frames: Sequence[int], size: int) -> list[Frames]:
    """``frames`` in groups that part at the multiples of ``size``, so a frame's block does not depend on the others."""
    return [tuple(block) for _, block in groupby(frames, lambda frame: frame // size)]


def map_blocks(
    stage: Callable[[Frames], Result], frames: Sequence[int], size: int, name: str, progress: Progress | None = None
) -> Iterator[Result]:
    """Apply a stage to each aligned block of a cine, only when its result is asked for.

    Parameters
    ----------
    stage : function of a block's frame indices
        Reads the block and works on it.
    frames : sequence of int
        The frames to walk, ascending.
    size : int
        The most frames in a block.
    name, progress : str, function
        ``progress(name, frames done, frames in all)`` is called before each block, and at the end.
    """
    done = 0
    for block in aligned_blocks(frames, size):
        if progress:
            progress(name, done, len(frames))
        yield stage(block)
        done += len(block)
    if progress:
        progress(name, done, len(frames))
