"""What the panes of a comparison show, whether they are drawn in a picture or on a page."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from io_formats.array_types import FloatArray
from usfri.beamforming.kept_image import KeptImage
from usfri.evaluation.comparison import Comparison
from usfri.evaluation.labels import Box, LabelPlacer

# From the Okabe-Ito palette, which colour-blind eyes tell apart.
FOUND, BOUNDARY, MISSED, FALSE = "#e69f00", "#56b4e9", "#cc79a7", "#d55e00"
# More points than this are not numbered, and not listed in a picture.
MOST_LABELS = 40
# A scan this many times as wide as it is deep has its panes one above the other.
WIDE = 1.8
# One this many times as wide is stretched in depth to that shape, since it would be a sliver.
WIDEST = 5.0
CURVE_POINTS = 33
# The size of a number's type as a share of its pane's width, for panes abreast and for wide ones.
TYPE_SIZE, WIDE_TYPE_SIZE = 0.03, 0.0105
# As shares of the type's size: a digit's width and height, a mark's width, and that with a gap before its number.
DIGIT_WIDTH, DIGIT_HEIGHT, MARK_WIDTH, MARK_WITH_GAP = 0.66, 0.9, 0.8, 1.0


@dataclass(frozen=True)
class Mark:
    """A point of the map, in mm. ``size`` runs from 0 to 1 with its strength."""

    number: int
    x: float
    z: float
    size: float
    is_false: bool
    is_multiple: bool


@dataclass(frozen=True, eq=False)
class Panes:
    """All lengths are in mm. ``limits`` (left, right, top, bottom) hold the image's ``extent`` and every point.

    Each of ``walls`` is a curve (point, 2), and whether it is a multiple.
    """

    extent: tuple[float, ...]
    limits: tuple[float, ...]
    marks: list[Mark]
    walls: list[tuple[FloatArray, bool]]
    missed: FloatArray
    has_map_pane: bool = True
    """Tissue that was kept is better served by two large pictures, with the map drawn on the first."""

    @classmethod
    def of(cls, comparison: Comparison) -> Self:
        found, false = comparison.map, set(comparison.false.tolist())
        left, right, top, bottom = extent = tuple(float(edge) * 1e3 for edge in comparison.image.extent)
        marks = [
            Mark(
                index + 1,
                point.x * 1e3,
                point.z * 1e3,
                float(np.interp(point.amplitude_db, [-40, 0], [0, 1])),
                index in false,
                bool(point.multiple_of),
            )
            for index, point in enumerate(found.points)
        ]
        walls, y = [], comparison.image.y
        for wall in found.boundaries:
            curve = [(x, wall.z_at(x, y)) for x in np.linspace(wall.x_min, wall.x_max, CURVE_POINTS)]
            walls.append((np.array(curve) * 1e3, bool(wall.multiple_of)))
        margin = (right - left) / 40
        across = [left, right, *(mark.x + side * margin for mark in marks for side in (-1, 1))]
        limits = min(across), max(across), top, bottom
        has_map_pane = not comparison.is_tissue or comparison.likeness is None
        return cls(extent, limits, marks, walls, comparison.missed * 1e3, has_map_pane)

    @property
    def true_shape(self) -> float:
        left, right, top, bottom = self.limits
        return (right - left) / (bottom - top)

    @property
    def shape(self) -> float:
        """Width over height, as drawn."""
        return float(np.clip(self.true_shape, 2 / WIDEST, WIDEST))

    @property
    def is_wide(self) -> bool:
        return self.shape > WIDE

    @property
    def labels(self) -> list[tuple[int, float, float]]:
        """Each mark's number and the (x, z) of its centre, on a side where it covers nothing. Some may find no room."""
        if len(self.marks) > MOST_LABELS:
            return []
        left, right, top, bottom = self.limits
        share = WIDE_TYPE_SIZE if self.is_wide else TYPE_SIZE
        across, down = share * (right - left), share * (bottom - top) * self.shape  # the type's size, in mm
        placer = LabelPlacer(Box(left, top, right - left, bottom - top))
        for mark in self.marks:
            placer.keep_clear(Box.around(mark.x, mark.z, MARK_WIDTH * across, MARK_WIDTH * down))
        labels = []
        for mark in self.marks:
            spot = Box.around(mark.x, mark.z, MARK_WITH_GAP * across, MARK_WITH_GAP * down)
            if box := placer.place(spot.neighbours(len(str(mark.number)) * DIGIT_WIDTH * across, DIGIT_HEIGHT * down)):
                labels.append((mark.number, *box.centre))
        return labels


def kept_greys(comparison: Comparison, kept: KeptImage) -> np.ndarray:
    """On the grey scale of the full-rate image. Fitted reflectors have no scale, so their peak is matched to it."""
    full = comparison.image.envelope
    if kept.shows_tissue:
        return kept.grey(reference=float(full.max()))
    there = float(full.flat[kept.envelope.argmax()])
    return kept.grey(reference=float(kept.envelope.max()) * float(full.max()) / there if there else None)
