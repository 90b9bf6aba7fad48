"""The page that shows a scan: the controls, the sentence of result, the images, and the traces and table below."""

import numpy as np
from PySide6.QtCore import Qt
from PySide6.QtGui import QColor, QImage, QPainter
from PySide6.QtWidgets import QSplitter, QWidget

from gui.state.session import Session
from gui.widgets import theme
from gui.widgets.controls import Controls
from gui.widgets.images import Images
from gui.widgets.parts import STRETCH, Choice, ElidedLabel, button, column, holding, label, row, tip
from gui.widgets.points_table import PointsTable
from gui.widgets.status import DISCLAIMER
from gui.widgets.traces import Traces

LAYOUTS = {"side-by-side": "Side by side", "overlay": "Overlay", "swipe": "Swipe"}
# In pixels: the traces and the table at first, and the caption under an exported picture.
LOWER_HEIGHT, CAPTION_HEIGHT = 186, 52


class Workspace(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self.session = session
        self.controls, self.images = Controls(session), Images(session)
        self.traces, self.table = Traces(session), PointsTable(session)
        self.sentence, self.savings = label("", "headline", wrap=True), ElidedLabel("muted")
        self.sentence.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.layouts = Choice(LAYOUTS, lambda layout: session.look(layout=layout))
        self.measure = button("Calipers", self.toggle_measuring, "quiet")
        self.measure.setCheckable(True)
        self.measure.setToolTip(tip("Measure a distance in mm."))
        self.fit = button("Fit", lambda: session.look(zoom=None), "quiet")

        tools = row(self.savings, STRETCH, self.layouts, 14, self.measure, self.fit, spacing=2)
        header = column(self.sentence, tools, spacing=2, margins=(16, 8, 10, 4))
        lower = _split(Qt.Orientation.Horizontal, self.traces, self.table, self.table.minimumWidth())
        body = column(header, _split(Qt.Orientation.Vertical, self.images, lower, LOWER_HEIGHT), spacing=0)
        body.setStretch(1, 1)
        self.setLayout(row(self.controls, holding(body), spacing=0))
        session.changed.connect(self.refresh)
        session.pointed.connect(self._show_tool)

    def toggle_measuring(self) -> None:
        self.session.point(measuring=not self.session.pointer.measuring, anchor=None)

    def refresh(self) -> None:
        if result := self.session.result:
            self.sentence.setText(result.sentence)
            self.sentence.setEnabled(self.session.is_current or self.session.playing)  # greyed until it is true again
            self.savings.show_text("; ".join(result.reductions[1:]))
            self.layouts.show_choice(self.session.view.layout)
            self.fit.setEnabled(self.session.view.zoom is not None)
            self._show_tool()

    def picture(self) -> np.ndarray:
        """The images as they are on screen, over the sentence and the disclaimer, as (row, column, RGB)."""
        self.session.point(place=None)
        shot, width, height = self.images.grab(), self.images.width(), self.images.height()
        ratio = shot.devicePixelRatio()
        page = QImage(shot.width(), shot.height() + round(CAPTION_HEIGHT * ratio), QImage.Format.Format_RGBX8888)
        page.setDevicePixelRatio(ratio)
        page.fill(QColor(theme.PANEL))
        with QPainter(page) as painter:
            painter.drawPixmap(0, 0, shot)
            lines = (f"{self.controls.name.text()}: {self.sentence.text()}", theme.TEXT), (DISCLAIMER, theme.MUTED)
            for number, (text, colour) in enumerate(lines):
                painter.setFont(theme.font(13 - number))
                painter.setPen(QColor(colour))
                fitted = painter.fontMetrics().elidedText(text, Qt.TextElideMode.ElideLeft, width - 32)
                painter.drawText(16, height + 21 + 20 * number, fitted)
        return np.frombuffer(page.constBits(), np.uint8).reshape(page.height(), page.width(), 4)[..., :3].copy()

    def _show_tool(self) -> None:
        self.measure.setChecked(self.session.pointer.measuring)


def _split(direction: Qt.Orientation, growing: QWidget, steady: QWidget, size: int) -> QSplitter:
    splitter = QSplitter(direction, handleWidth=1)
    splitter.addWidget(growing)
    splitter.addWidget(steady)
    splitter.setStretchFactor(0, 1)
    splitter.setCollapsible(0, False)
    splitter.setSizes([size, size])
    return splitter
