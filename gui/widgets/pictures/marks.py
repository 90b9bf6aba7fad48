"""The map, drawn over an image. Places are in metres; sizes are in pixels, so that marks do not grow with the zoom."""

import math
from collections.abc import Callable

import numpy as np
from PySide6.QtCore import QLineF, QPointF, QRectF, Qt

from gui.computing.messages import Result
from gui.view import Place
from gui.widgets import theme
from gui.widgets.pictures.pen import DASHED, DOTTED, SOLID, Pen, around, as_box
from gui.widgets.theme import tinted

NUMBER_HEIGHT = 12
RING = 8.0
LARGEST_DOT = 4.5
SMALLEST_DOT = 2.0
# A dot's radius falls from the largest to the smallest over this many decibels.
DOT_RANGE_DB = 40.0
UNCERTAINTY_SIGMAS = 2
# An ellipse is cut off at this many pixels, far beyond any screen, as an uncertainty can be infinite.
LONGEST_REACH = 1e4
# More points than this in view are not numbered, and their marks shrink.
CROWD = 60
# Marks shrink to no less than this share.
SMALLEST_SIZE = 0.55
# In tissue, full-size crosses for more than this many missed reflectors would hide the anatomy.
MANY_MISSED = 12
# A curved boundary is drawn through this many points.
CURVE_POINTS = 48
DIAGONALS = QPointF(1, 1), QPointF(1, -1), QPointF(-1, 1), QPointF(-1, -1)


class Marks:
    """Draws the reflectors of ``result`` that lie in ``area`` of the screen, where ``pixel`` says a place is."""

    def __init__(self, pen: Pen, area: QRectF, pixel: Callable[[Place], QPointF], result: Result) -> None:
        self.pen, self.painter, self.area, self.pixel, self.result = pen, pen.painter, area, pixel, result
        centres = ((index, pixel((point.x, point.z))) for index, point in enumerate(result.map.points))
        self._centres = {index: at for index, at in centres if result.in_slice[index] and area.contains(at)}
        self._size = max(math.sqrt(CROWD / max(len(self._centres), CROWD)), SMALLEST_SIZE)
        self._radius = 0.0

    def rings(self) -> None:
        """The map around the echoes, which stay visible. Rings would hide them in a crowd, so that gets dots."""
        self._boundaries(DASHED)
        for index in self._centres:
            if len(self._centres) > CROWD:
                self.pen.fill(self._colour(index))
                self._point(index, SMALLEST_DOT)
                continue
            style = DOTTED if self.result.map.points[index].multiple_of else SOLID
            for _ in self.pen.outlined(self._colour(index), 1.5, style):
                self._point(index, RING)
        self._finish(RING)

    def dots(self) -> None:
        """The map by itself: larger dots for stronger echoes, each within its ellipse of uncertainty."""
        left, right, top, bottom = self.result.extent
        self.pen.stroke(theme.RAISED, 1)
        self.painter.drawRect(QRectF(self.pixel((left, top)), self.pixel((right, bottom))))
        self._boundaries(SOLID)
        self.pen.fill(theme.FAINT)
        for x, z in self.result.map.positions[~self.result.in_slice]:
            self.painter.drawEllipse(self.pixel((x, z)), SMALLEST_DOT, SMALLEST_DOT)
        per_metre = (self.pixel((1, 1)) - self.pixel((0, 0))) * UNCERTAINTY_SIGMAS
        for index, centre in self._centres.items():
            point, colour = self.result.map.points[index], self._colour(index)
            deviations = point.x_uncertainty * per_metre.x(), point.z_uncertainty * per_metre.y()
            reach = [min(pixels, LONGEST_REACH) if pixels > 0 else 0 for pixels in deviations]
            if max(reach) > SMALLEST_DOT:
                self.pen.stroke(tinted(colour, 0.6), 1, fill=tinted(colour, 0.16))
                self.painter.drawEllipse(centre, *reach)
            radius = LARGEST_DOT - (LARGEST_DOT - SMALLEST_DOT) * min(-point.amplitude_db / DOT_RANGE_DB, 1)
            if point.multiple_of:
                self.pen.stroke(colour, 1.2)
            else:
                self.pen.fill(colour)
            self._point(index, radius * self._size**0.5)
        self._finish(LARGEST_DOT)

    def missed(self) -> None:
        centres = [self.pixel((x, z)) for x, z in self.result.missed]
        size = SMALLEST_SIZE if sum(map(self.area.contains, centres)) > MANY_MISSED else self._size
        arms = [QLineF(at + arm * 3 * size, at + arm * 6.5 * size) for at in centres for arm in DIAGONALS]
        for _ in self.pen.outlined(theme.MISSED, 1.8 * size):
            self.painter.drawLines(arms)

    def numbers(self) -> None:
        """Number the dots or rings, if any were drawn, each on a side where there is room."""
        if not self._radius:
            return
        self.painter.setFont(theme.font(11))
        for index, at in self._centres.items():
            width = self.painter.fontMetrics().horizontalAdvance(str(index + 1)) + 4
            boxes = (QRectF(*box) for box in as_box(around(at, self._radius + 2)).neighbours(width, NUMBER_HEIGHT))
            if box := self.pen.first_free(filter(self.area.contains, boxes)):
                self.painter.fillRect(box, tinted(theme.BLACK, 0.55))
                self.pen.stroke(theme.TEXT if self._radius == RING else theme.MUTED, 1)
                self.painter.drawText(box, Qt.AlignmentFlag.AlignCenter, str(index + 1))

    def _point(self, index: int, radius: float) -> None:
        draw = self.painter.drawRect if self.result.is_false[index] else self.painter.drawEllipse
        draw(around(self._centres[index], radius))

    def _colour(self, index: int) -> str:
        return theme.FALSE if self.result.is_false[index] else theme.FOUND

    def _finish(self, radius: float) -> None:
        self.missed()
        if len(self._centres) <= CROWD:
            self._radius = radius
            for at in self._centres.values():
                self.pen.keep_clear(around(at, radius))

    def _boundaries(self, style: Qt.PenStyle) -> None:
        for edge in self.result.map.boundaries:
            self.pen.stroke(theme.BOUNDARY, 2, DOTTED if edge.multiple_of else style)
            across = np.linspace(edge.x_min, edge.x_max, CURVE_POINTS)
            self.painter.drawPolyline([self.pixel((x, edge.z_at(x, self.result.image.y))) for x in across])


def key_to_marks(result: Result, *, rings: bool) -> list[tuple[str, str, str]]:
    """The legend's entries, for the kinds of mark that ``result`` has."""
    points, edges, shape = result.map.points, result.map.boundaries, "ring" if rings else "dot"
    entries = {
        (shape, theme.FOUND, "reflector"): bool(points),
        ("ellipse", theme.FOUND, "2 SD (zoom in)"): not rings and any(point.z_uncertainty > 0 for point in points),
        ("dotted ring" if rings else "ring", theme.FOUND, "multiple"): any(point.multiple_of for point in points),
        ("dot", theme.FAINT, "in another slice"): not rings and not result.in_slice.all(),
        ("line", theme.BOUNDARY, "boundary"): bool(edges),
        ("dotted line", theme.BOUNDARY, "multiple"): any(edge.multiple_of for edge in edges),
        ("dotted line", theme.LAYER, "layer's end"): bool(result.facts.interfaces),
        ("cross", theme.MISSED, "missed"): bool(len(result.missed)),
        ("square", theme.FALSE, "false"): bool(result.is_false.any()),
    }
    return [entry for entry, is_drawn in entries.items() if is_drawn]
