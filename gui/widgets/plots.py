"""The look that all plots share."""

from collections.abc import Callable

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF, Qt

from gui.view import Extent
from gui.widgets import theme

MM = 1e3  # plots are drawn in millimetres
LINE_WIDTH = 1.5  # pixels on screen that the thinnest line of a vessel map keeps


class Plot(pg.PlotWidget):
    def __init__(self, background: str, *, left_width: int) -> None:
        super().__init__(background=background, enableMenu=False)
        self.box = self.getViewBox()
        self.hideButtons()
        self.plotItem.layout.setContentsMargins(1, 6, 1, 1)  # room for the top ruler's number
        self.setAcceptDrops(False)  # files are dropped on the window
        for side in ("left", "bottom"):
            ruler = self.getAxis(side)
            ruler.setPen(theme.FAINT, width=self.devicePixelRatio())
            ruler.setTextPen(theme.MUTED)
            ruler.setStyle(tickFont=theme.font(11), tickLength=4, maxTickLevel=1, maxTextLevel=0, tickTextOffset=3)
        self.getAxis("left").setWidth(left_width)
        self.getAxis("bottom").setHeight(21)

    def add_picture(self) -> "Picture":
        picture = Picture()
        self.addItem(picture)
        return picture


class Picture(pg.ImageItem):
    """Grey or coloured pixels (row, column), smoothed when they are scaled.

    ``hidden_before`` may give a column of the screen, left of which nothing is drawn.
    """

    def __init__(self) -> None:
        super().__init__(axisOrder="row-major")
        self.hidden_before: Callable[[], float | None] = lambda: None

    def show_grey(self, grey: np.ndarray, extent: Extent, scale: tuple[float, float] = (MM, MM)) -> None:
        left, right, top, bottom = extent
        self.setImage(grey, autoLevels=False)
        self.setRect(QRectF(left * scale[0], top * scale[1], (right - left) * scale[0], (bottom - top) * scale[1]))

    def paint(self, painter: pg.QtGui.QPainter, *arguments: object) -> None:
        painter.setRenderHint(painter.RenderHint.SmoothPixmapTransform)
        if (edge := self.hidden_before()) is not None:
            shown = self.boundingRect()
            shown.setLeft(self.mapFromScene(edge, 0).x())
            if shown.width() <= 0:
                return
            painter.setClipRect(shown, Qt.ClipOperation.IntersectClip)
        super().paint(painter, *arguments)


class LinePicture(Picture):
    """Colours (row, column, RGB) of thin lines on black. Shrunk, each pixel shows the brightest of those it covers.

    Colours that lie over another picture, as RGBA, are drawn as they are.
    """

    def __init__(self) -> None:
        super().__init__()
        self._whole: tuple[np.ndarray, Extent] | None = None
        self._shrunk_by = 0

    def show_grey(self, grey: np.ndarray, extent: Extent, scale: tuple[float, float] = (MM, MM)) -> None:
        self._whole, self._shrunk_by = (grey, extent), 0
        self.viewTransformChanged()

    def viewTransformChanged(self) -> None:
        super().viewTransformChanged()
        if not (self._whole and (box := self.getViewBox())):
            return
        pixels, (left, right, top, bottom) = self._whole
        rows, columns, parts = pixels.shape
        covered = (box.viewRange()[0][1] - box.viewRange()[0][0]) / max(box.width(), 1) / MM / (right - left) * columns
        size = min(max(round(LINE_WIDTH * covered), 1), rows, columns) if parts == 3 else 1
        if size != self._shrunk_by:
            self._shrunk_by = size
            height, width = rows // size, columns // size
            squares = pixels[: height * size, : width * size].reshape(height, size, width, size, parts)
            right, bottom = left + (right - left) * width * size / columns, top + (bottom - top) * height * size / rows
            super().show_grey(squares.max(axis=1).max(axis=2), (left, right, top, bottom))
