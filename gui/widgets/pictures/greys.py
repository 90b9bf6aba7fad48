"""How echoes become colours, and the bar that says so."""

from dataclasses import asdict

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QLinearGradient, QPainter, QPaintEvent
from PySide6.QtWidgets import QWidget

from gui.view import Greys
from gui.widgets import theme
from usfri.beamforming.image import Image
from usfri.flow.colours import ColourScale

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


def shaded(image: Image, reference: float, top: float, greys: Greys) -> np.ndarray:
    """On the one scale of all the pictures. The depth gain counts from the depth ``top``."""
    lift = greys.depth_gain * float(image.z[0] - top)
    return image.grey(reference=reference, **asdict(greys) | {"gain": greys.gain + lift})


def difference(full: np.ndarray, restored: np.ndarray, greys: Greys) -> np.ndarray:
    """Of the two as they are displayed, as indices of ``DIFFERENCE_COLOURS``."""
    decibels = (restored.astype(np.float32) - full) * (greys.dynamic_range / 255)
    return np.clip(128.5 + decibels * (128 / DIFFERENCE_DB), 0, 255).astype(np.uint8)


def scale_of(greys: Greys, *, of_difference: bool) -> ColourScale:
    """Which echo each grey stands for, relative to the strongest; or which difference each colour."""
    if of_difference:
        return ColourScale(DIFFERENCE_COLOURS[:, :3], -DIFFERENCE_DB, DIFFERENCE_DB, "dB")
    return ColourScale(SEE_THROUGH_BLACK[:, :3], -greys.gain - greys.dynamic_range, -greys.gain, "dB")


class ColourBar(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.scale: ColourScale | None = None
        self.setFixedWidth(50)

    def show_scale(self, scale: ColourScale) -> None:
        self.scale = scale
        self.update()

    def paintEvent(self, _: QPaintEvent) -> None:
        if not (scale := self.scale):
            return
        bar = QRectF(6, self.height() * 0.22, 8, self.height() * 0.5)
        shades = QLinearGradient(bar.bottomLeft(), bar.topLeft())
        shades.setStops(
            [(stop / (len(scale.colours) - 1), QColor(*each)) for stop, each in enumerate(scale.colours.tolist())]
        )
        decimals = 0 if scale.high - scale.low >= 20 else 1
        with QPainter(self) as painter:
            painter.setPen(QColor(theme.EDGE))
            painter.setBrush(shades)
            painter.drawRect(bar)
            painter.setPen(QColor(theme.MUTED))
            painter.setFont(theme.font(11))
            painter.drawText(QPointF(bar.left() - 2, bar.top() - 12), scale.unit)
            for share, level in zip((0, 0.5, 1), np.linspace(scale.high, scale.low, 3), strict=True):
                box = QRectF(bar.right() + 4, bar.top() + share * bar.height() - 8, 34, 16)
                painter.drawText(box, Qt.AlignmentFlag.AlignVCenter, f"{level:z.{decimals}f}".replace("-", "−"))
