"""What is drawn over an image besides the map: calipers, the depth window, layers, and where the mouse is."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from PySide6.QtCore import QLineF, QPointF, QRectF, QSizeF
from PySide6.QtGui import QColor

from gui.computing.messages import Interface
from gui.state.calipers import caliper_name
from gui.view import Caliper, Place
from gui.widgets import theme
from gui.widgets.pictures.pen import DASHED, DOTTED, Pen, around
from gui.widgets.plots import MM
from gui.widgets.theme import tinted

SCALE_BARS_MM = (20, 10, 5, 2, 1, 0.5, 0.2, 0.1, 0.05, 0.02, 0.01)
# All in pixels.
GATE_ARM, GATE_GAP = 9.0, 5.0
SELECTION_RING = 24.0
CALIPER_ARM = 6.0
# A caliper's reading is tried at these gaps from its middle.
READING_GAPS = (8, 26, 44, 70, 100, 140)
# And in these directions from the line's normal, in eighths of a turn.
READING_TURNS = (0, 4, 1, -1, 3, -3, 2, -2)


@dataclass(frozen=True)
class Guides:
    """``pixel`` says where on the screen a place is."""

    pen: Pen
    pixel: Callable[[Place], QPointF]

    def selection(self, place: Place) -> None:
        for _ in self.pen.outlined(theme.TEXT, 1.2):
            self.pen.painter.drawEllipse(self.pixel(place), SELECTION_RING, SELECTION_RING)

    def crosshair(self, place: Place) -> None:
        at, area = self.pixel(place), self.pen.area
        self.pen.stroke(tinted(theme.ACCENT, 0.5), 1)
        self.pen.painter.drawLine(QLineF(area.left(), at.y(), area.right(), at.y()))
        self.pen.painter.drawLine(QLineF(at.x(), area.top(), at.x(), area.bottom()))

    def line(self, x: float) -> None:
        """Where the line view is taken. Short strokes at both ends, so that it hides no echo."""
        across, area = self.pixel((x, 0)).x(), self.pen.area
        self.pen.stroke(theme.MUTED, 1, fill=QColor(theme.MUTED))
        for edge, inward in ((area.top(), 1), (area.bottom(), -1)):
            corners = (across - 4, edge), (across + 4, edge), (across, edge + 7 * inward)
            self.pen.painter.drawPolygon([QPointF(*corner) for corner in corners])

    def gate(self, place: Place) -> None:
        """Two bars, as a scanner draws its sample volume."""
        bars = [self.pixel(place) + QPointF(0, side * GATE_GAP) for side in (-1, 1)]
        for _ in self.pen.outlined(theme.TEXT, 2):
            self.pen.painter.drawLines([QLineF(at - QPointF(GATE_ARM, 0), at + QPointF(GATE_ARM, 0)) for at in bars])

    def profile(self, line: Caliper) -> None:
        """With a dot where its distances start."""
        for _ in self.pen.outlined(theme.ACCENT, 1.5):
            self.pen.painter.drawLine(self.pixel(line.start), self.pixel(line.end))
            self.pen.painter.drawEllipse(self.pixel(line.start), 1.5, 1.5)

    def scale_bar(self) -> None:
        """In the lower left corner: the longest round length that takes under a quarter of the width."""
        area, per_mm = self.pen.area, (self.pixel((1 / MM, 0)) - self.pixel((0, 0))).x()
        length = next((mm for mm in SCALE_BARS_MM if mm * per_mm < area.width() / 4), SCALE_BARS_MM[-1])
        start = area.bottomLeft() + QPointF(16, -12)
        for _ in self.pen.outlined(theme.TEXT, 3):
            self.pen.painter.drawLine(start, start + QPointF(length * per_mm, 0))
        text = f"{length:g} mm" if length >= 1 else f"{length * 1000:g} µm"
        self._tag_near(start + QPointF(length * per_mm / 2, -16), text, theme.TEXT)

    def window_edge(self, depth: float, *, active: bool) -> None:
        down, area = self.pixel((0, depth)).y(), self.pen.area
        self.pen.stroke(tinted(theme.TEXT, 0.9 if active else 0.3), 1, DASHED)
        self.pen.painter.drawLine(QLineF(area.left(), down, area.right(), down))
        self._tag_near(QPointF(area.left(), down), f"↕ {depth * MM:.1f}", theme.TEXT if active else theme.MUTED)

    def interface(self, interface: Interface, left: float, right: float) -> None:
        start, end = (self.pixel((x, interface.depth + x * math.tan(interface.tilt))) for x in (left, right))
        for _ in self.pen.outlined(theme.LAYER, 1.5, DOTTED):
            self.pen.painter.drawLine(start, end)
        self._tag_near(end - QPointF(0, 12), f"{interface.speed_above:g} m/s", theme.MUTED)

    def divider(self, across: float) -> None:
        area = self.pen.area
        self.pen.stroke(theme.TEXT, 1.2)
        self.pen.painter.drawLine(QLineF(across, area.top(), across, area.bottom()))
        self._tag_near(QPointF(across, area.bottom() - 36), "◂ ▸", theme.TEXT)

    def calipers(self, calipers: Sequence[Caliper]) -> None:
        lines = [QLineF(self.pixel(caliper.start), self.pixel(caliper.end)) for caliper in calipers]
        ends = [at for line in lines for at in (line.p1(), line.p2())]
        arms = [QLineF(at - arm, at + arm) for at in ends for arm in (QPointF(CALIPER_ARM, 0), QPointF(0, CALIPER_ARM))]
        for _ in self.pen.outlined(theme.CALIPER, 1.3):
            self.pen.painter.drawLines([*lines, *arms])
        for at in ends:
            self.pen.keep_clear(around(at, CALIPER_ARM))
        readings = [
            reading
            for index, (caliper, line) in enumerate(zip(calipers, lines, strict=True))
            if self.pen.area.contains(line.center()) and (reading := self._reading(caliper_name(index), caliper, line))
        ]
        for box, text in readings:  # last, so that no other's leader crosses it
            self.pen.tag(box, text, theme.CALIPER)

    def _reading(self, name: str, caliper: Caliper, line: QLineF) -> tuple[QRectF, str] | None:
        """Find room for as much of the reading as fits, and draw the leader to it."""
        length, (across, down) = f"{name}  {caliper.length * MM:.2f} mm", caliper.sides
        for text in (f"{length}\nΔx {across * MM:.2f}  Δz {down * MM:.2f}", length, name):
            if box := self.pen.first_free(_beside(line, self.pen.tag_size(text))):
                self.pen.stroke(tinted(theme.CALIPER, 0.6), 1)
                self.pen.painter.drawLine(line.center(), box.center())
                return box, text
        return None

    def _tag_near(self, at: QPointF, text: str, colour: str) -> None:
        """Centred on ``at``, or moved just enough to be whole."""
        area, box = self.pen.area, around(at, self.pen.tag_size(text))
        if area.top() <= at.y() <= area.bottom():
            box.moveLeft(min(max(box.left(), area.left() + 1), area.right() - 1 - box.width()))
            box.moveTop(min(max(box.top(), area.top() + 1), area.bottom() - 1 - box.height()))
            if self.pen.first_free([box]):
                self.pen.tag(box, text, colour)


def _beside(line: QLineF, size: QSizeF) -> Iterator[QRectF]:
    normal = math.atan2(line.dy(), line.dx()) % math.pi - math.pi / 2
    for gap in READING_GAPS:
        for turn in READING_TURNS:
            across, down = math.cos(normal + turn * math.pi / 4), math.sin(normal + turn * math.pi / 4)
            reach = gap + (size.width() * abs(across) + size.height() * abs(down)) / 2
            yield around(line.center() + QPointF(across, down) * reach, size)
