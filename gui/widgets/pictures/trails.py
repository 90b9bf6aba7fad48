"""The bubbles of one frame, each with a trail that fades. Sizes are in pixels."""

from collections.abc import Callable

import numpy as np
from PySide6.QtCore import QLineF, QPointF
from PySide6.QtGui import QColor

from gui.computing.sheets import Bubbles
from gui.view import Place
from gui.widgets import theme
from gui.widgets.pictures.pen import Pen

TRAIL_FRAMES = 16
BUBBLE_RADIUS = 3.0


def draw_trails(pen: Pen, pixel: Callable[[Place], QPointF], bubbles: Bubbles, frame: int) -> None:
    """``pixel`` says where on the screen a place is."""
    rows = slice(*np.searchsorted(bubbles.frames, [frame - TRAIL_FRAMES, frame + 1]))
    newest: dict[int, QPointF] = {}
    steps: dict[int, list[QLineF]] = {}
    heads, columns = [], (bubbles.tracks, bubbles.frames, bubbles.places)
    for track, seen, (x, z) in zip(*(each[rows].tolist() for each in columns), strict=True):
        at = pixel((x, z))
        if track in newest:
            steps.setdefault(frame - seen, []).append(QLineF(newest[track], at))
        newest[track] = at
        if seen == frame:
            heads.append(at)
    for age, lines in steps.items():
        pen.painter.setOpacity(1 - age / TRAIL_FRAMES)
        pen.stroke(theme.ERROR, 2.5)
        pen.painter.drawLines(lines)
    pen.painter.setOpacity(1)
    pen.stroke(theme.BLACK, 1, fill=QColor(theme.CALIPER))
    for at in heads:
        pen.painter.drawEllipse(at, BUBBLE_RADIUS, BUBBLE_RADIUS)
