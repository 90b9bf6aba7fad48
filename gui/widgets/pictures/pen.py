"""Drawing over an image: outlined strokes, and labels that keep clear of each other. Sizes are in pixels."""

from collections.abc import Iterable, Iterator

from PySide6.QtCore import QPointF, QRectF, QSizeF, Qt
from PySide6.QtGui import QColor, QPainter, QPen

from gui.widgets import theme
from gui.widgets.theme import tinted
from usfri.evaluation.labels import Box, LabelPlacer

SOLID, DASHED, DOTTED = Qt.PenStyle.SolidLine, Qt.PenStyle.DashLine, Qt.PenStyle.DotLine
TAG_PADDING = QSizeF(12, 4)


class Pen:
    """Draws in ``area``, and remembers which parts of it a later label must leave free."""

    def __init__(self, painter: QPainter, area: QRectF) -> None:
        self.painter, self.area = painter, area
        self.labels: list[QRectF] = []
        self._placer = LabelPlacer(as_box(area))

    def stroke(
        self, colour: str | QColor, width: float, style: Qt.PenStyle = SOLID, fill: QColor | None = None
    ) -> None:
        self.painter.setPen(QPen(QColor(colour), width, style))
        self.painter.setBrush(fill or Qt.BrushStyle.NoBrush)

    def fill(self, colour: str) -> None:
        self.painter.setPen(Qt.PenStyle.NoPen)
        self.painter.setBrush(QColor(colour))

    def outlined(self, colour: str, width: float, style: Qt.PenStyle = SOLID) -> Iterator[None]:
        """Whatever the loop draws gets a dark edge, which sets it off from bright speckle."""
        self.stroke(tinted(theme.BLACK, 0.6), width + 2.2)
        yield
        self.stroke(colour, width, style)
        yield

    def keep_clear(self, box: QRectF) -> None:
        self._placer.keep_clear(as_box(box))

    def first_free(self, boxes: Iterable[QRectF]) -> QRectF | None:
        """The first of ``boxes`` that lies in the area and covers nothing, which is then taken."""
        if not (box := self._placer.place(map(as_box, boxes))):
            return None
        self.labels.append(QRectF(*box))
        return self.labels[-1]

    def tag_size(self, text: str) -> QSizeF:
        self.painter.setFont(theme.font(12))
        return QSizeF(self.painter.fontMetrics().size(0, text)) + TAG_PADDING

    def tag(self, box: QRectF, text: str, colour: str) -> None:
        self.painter.setFont(theme.font(12))
        self.stroke(theme.EDGE, 1, fill=tinted(theme.PANEL, 0.92))
        self.painter.drawRoundedRect(box, 4, 4)
        self.stroke(colour, 1)
        self.painter.drawText(box, Qt.AlignmentFlag.AlignCenter, text)

    def message(self, text: str) -> None:
        self.stroke(theme.MUTED, 1)
        self.painter.setFont(theme.font(13))
        flags = Qt.AlignmentFlag.AlignCenter.value | Qt.TextFlag.TextWordWrap.value
        self.painter.drawText(self.area.adjusted(20, 0, -20, 0), flags, text)


def as_box(rectangle: QRectF) -> Box:
    return Box(rectangle.left(), rectangle.top(), rectangle.width(), rectangle.height())


def around(centre: QPointF, size: QSizeF | float) -> QRectF:
    """The box of ``size`` about ``centre``. A number is half the side of a square."""
    box = QRectF(QPointF(), size if isinstance(size, QSizeF) else QSizeF(2 * size, 2 * size))
    box.moveCenter(centre)
    return box
