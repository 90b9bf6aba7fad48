"""How echoes become colours, and the bar that says so."""

from dataclasses import asdict

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QLinearGradient, QPainter, QPaintEvent
from PySide6.QtWidgets import QWidget

from gui.computing.messages import Result
from gui.view import Greys
from gui.widgets import theme
from usfri.beamforming.image import Image

# The difference view spans this many decibels either way.
DIFFERENCE_DB = 12.0
# From a restored image that is darker than the full-rate one to one that is brighter.
DIFFERENCE_STOPS = (theme.BOUNDARY, theme.BLACK, theme.FOUND)
DIFFERENCE_COLOURS = np.transpose(
    [
        np.interp(range(256), (0, 128, 255), part)
        for part in np.transpose([QColor(c).getRgb() for c in DIFFERENCE_STOPS])
    ]
).astype(np.uint8)
# Around a sector the image is black, and there the surroundings show through.
SEE_THROUGH_BLACK = np.array([(grey, grey, grey, 255 * (grey > 0)) for grey in range(256)], dtype=np.uint8)


def shaded(image: Image, result: Result, greys: Greys) -> np.ndarray:
    """On the one scale of all the pictures. The depth gain counts from the top of the result's own."""
    lift = greys.depth_gain * float(image.z[0] - result.image.z[0])
    return image.grey(reference=result.reference, **asdict(greys) | {"gain": greys.gain + lift})


def difference(full: np.ndarray, restored: np.ndarray, greys: Greys) -> np.ndarray:
    """Of the two as they are displayed, as indices of ``DIFFERENCE_COLOURS``."""
    decibels = (restored.astype(np.float32) - full) * (greys.dynamic_range / 255)
    return np.clip(128.5 + decibels * (128 / DIFFERENCE_DB), 0, 255).astype(np.uint8)


class GreyBar(QWidget):
    """Which echo each grey stands for, relative to the strongest; or which difference each colour."""

    def __init__(self) -> None:
        super().__init__()
        self._colours: tuple[str, ...] = ()
        self._levels = 0.0, 0.0
        self.setFixedWidth(46)

    def show_scale(self, greys: Greys, *, of_difference: bool) -> None:
        if of_difference:
            self._colours, self._levels = DIFFERENCE_STOPS[::-1], (DIFFERENCE_DB, -DIFFERENCE_DB)
        else:
            self._colours, self._levels = ("white", "black"), (-greys.gain, -greys.gain - greys.dynamic_range)
        self.update()

    def paintEvent(self, _: QPaintEvent) -> None:
        if not self._colours:
            return
        bar = QRectF(6, self.height() * 0.22, 8, self.height() * 0.5)
        shades = QLinearGradient(bar.topLeft(), bar.bottomLeft())
        shades.setStops([(stop / (len(self._colours) - 1), QColor(each)) for stop, each in enumerate(self._colours)])
        with QPainter(self) as painter:
            painter.setPen(QColor(theme.EDGE))
            painter.setBrush(shades)
            painter.drawRect(bar)
            painter.setPen(QColor(theme.MUTED))
            painter.setFont(theme.font(11))
            painter.drawText(QPointF(bar.left() - 2, bar.top() - 12), "dB")
            for share, level in zip((0, 0.5, 1), np.linspace(*self._levels, 3), strict=True):
                box = QRectF(bar.right() + 4, bar.top() + share * bar.height() - 8, 30, 16)
                painter.drawText(box, Qt.AlignmentFlag.AlignVCenter, f"{level:z.0f}".replace("-", "−"))
