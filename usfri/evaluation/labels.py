"""Finding room for labels, so that each is whole and covers nothing. The pages and the viewer both use it."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, Self

# The directions (right, down) in which a label may stand from its mark, in order of preference.
SIDES = ((1, 0), (-1, 0), (0, -1), (0, 1), (1, -1), (-1, -1), (1, 1), (-1, 1))


class Box(NamedTuple):
    """A rectangle, in any unit. The vertical axis points down."""

    left: float
    top: float
    width: float
    height: float

    @classmethod
    def around(cls, x: float, y: float, width: float, height: float) -> Self:
        return cls(x - width / 2, y - height / 2, width, height)

    @property
    def centre(self) -> tuple[float, float]:
        return self.left + self.width / 2, self.top + self.height / 2

    def holds(self, other: "Box") -> bool:
        return (
            self.left <= other.left <= self.left + self.width - other.width
            and self.top <= other.top <= self.top + self.height - other.height
        )

    def overlaps(self, other: "Box") -> bool:
        return -other.width < other.left - self.left < self.width and -other.height < other.top - self.top < self.height

    def neighbours(self, width: float, height: float) -> Iterator["Box"]:
        """The boxes of this size that touch this one at a side or a corner, the best place for a label first."""
        x, y = self.centre
        for right, down in SIDES:
            yield Box.around(x + right * (self.width + width) / 2, y + down * (self.height + height) / 2, width, height)


class LabelPlacer:
    """Hands out free places within ``area``, first come, first served."""

    def __init__(self, area: Box) -> None:
        self.area = area
        self._taken: list[Box] = []

    def keep_clear(self, box: Box) -> None:
        self._taken.append(box)

    def place(self, candidates: Iterable[Box]) -> Box | None:
        """Take the first of ``candidates`` that lies in the area and covers nothing. None if there is no room."""
        for box in candidates:
            if self.area.holds(box) and not any(map(box.overlaps, self._taken)):
                self._taken.append(box)
                return box
        return None
