"""Computing the frames of a cine in blocks, once they are being asked for one after another."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Generic, TypeVar

# A block costs as much as several single frames, so it is begun only after this many steps forward in a row.
STEPS_TO_START = 3

Picture = TypeVar("Picture")


class ReadAhead(Generic[Picture]):
    def __init__(self) -> None:
        self._expected: tuple[Hashable, int] | None = None
        self._steps = 0
        self._pictures: Iterator[Picture] | None = None

    def take(
        self, key: Hashable, frames: Sequence[int], frame: int, cine: Callable[[Sequence[int]], Iterator[Picture]]
    ) -> Picture | None:
        """The picture of ``frame``, or None if it is quicker to make that one alone.

        ``key`` is all else that the pictures depend on, and ``cine`` lazily makes those of the frames that it is given.
        """
        position = frames.index(frame)
        self._steps = self._steps + 1 if self._expected == (key, position) else 0
        self._expected = None  # if the picture fails, the next request starts afresh
        if self._steps == STEPS_TO_START:
            self._pictures = cine(frames[position:])
        elif self._steps < STEPS_TO_START:
            self._pictures = None
        picture = next(self._pictures) if self._pictures else None
        self._expected = key, position + 1
        return picture
