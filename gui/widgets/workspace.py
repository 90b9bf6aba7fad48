"""The page that shows a scan: the controls, the sentence of result, the images, and the traces and table below."""

from typing import get_args

import numpy as np
from PySide6.QtCore import QRect, Qt
from PySide6.QtGui import QColor, QFontMetrics, QImage, QPainter
from PySide6.QtWidgets import QSplitter, QWidget

from gui.state.arrangement import layout_of
from gui.state.session import Session
from gui.state.wording import in_controls
from gui.view import Layout
from gui.widgets import theme
from gui.widgets.banners import DOUBTED, Doubts
from gui.widgets.controls import Controls
from gui.widgets.motion_plots import MotionPlots
from gui.widgets.parts import STRETCH, Choice, button, column, holding, label, row, tip
from gui.widgets.pictures.images import Images
from gui.widgets.points_table import PointsTable
from gui.widgets.status import DISCLAIMER
from gui.widgets.traces import Traces

LAYOUTS = {layout: layout.replace("-", " ").capitalize() for layout in get_args(Layout)}
LOWER_HEIGHT = 186  # pixels that the traces and the table have at first
CAPTION_MARGIN = 12  # pixels around the caption of an exported picture


class Workspace(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self.session = session
        self.controls, self.images = Controls(session), Images(session)
        self.traces, self.table = Traces(session), PointsTable(session)
        self.doubts = Doubts(session)
        self.sentence, self.losses = label("", "headline", wrap=True), label("", "muted", wrap=True)
        self.losses.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.sentence.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.layouts = Choice(LAYOUTS, lambda layout: session.look(layout=layout))
        self.measure = button("Calipers", self.toggle_measuring, "quiet")
        self.measure.setCheckable(True)
        self.measure.setToolTip(tip("Measure a distance, with its parts across and in depth."))
        self.fit = button("Fit", lambda: session.look(zoom=None), "quiet")

        self.plots = button("Plots and table", lambda: session.look(plots=not session.view.plots), "quiet")
        self.plots.setCheckable(True)

        tools = row(self.layouts, STRETCH, self.plots, self.measure, self.fit, spacing=2, margins=(8, 2, 8, 2))
        header = column(self.sentence, self.losses, spacing=2, margins=(16, 8, 10, 2))
        self.traces_and_table = _split(Qt.Orientation.Horizontal, self.traces, self.table, self.table.minimumWidth())
        self.motion_plots = MotionPlots(session)
        self.below = holding(column(self.traces_and_table, self.motion_plots))
        self.pictures = _split(Qt.Orientation.Vertical, self.images, self.below, LOWER_HEIGHT)
        body = column(header, self.doubts, tools, self.pictures, spacing=0)
        body.setStretch(3, 1)
        self.setLayout(row(self.controls, holding(body), spacing=0))
        session.changed.connect(self.refresh)
        session.pointed.connect(self._show_tool)
        session.opened.connect(lambda: self.pictures.setSizes(self._heights(self.window().height())))

    def _heights(self, room: int) -> list[int]:
        """Of the pictures and of the plots. A single line shows best in its plot."""
        is_one_line = self.session.result and self.session.result.facts.is_one_line
        return [room // 4, room // 2] if is_one_line else [self.images.height(), LOWER_HEIGHT]

    def toggle_measuring(self) -> None:
        self.session.point(measuring=not self.session.pointer.measuring, anchor=None)

    def refresh(self) -> None:
        if result := self.session.result:
            view, sheet = self.session.view, self.session.sheet
            headline = sheet or result.headline
            rest = ". ".join(headline.details)
            self.sentence.setText(headline.first_line)
            # Text that is about to grow again keeps its room, or the pictures would shake.
            is_passing = self.session.playing or not (sheet or result.is_located)
            self.losses.setMinimumHeight(self.losses.height() if is_passing and self.losses.isVisible() else 0)
            self.losses.setText(rest)
            self.losses.setVisible(bool(rest))
            is_true = self.session.is_current and (view.mode == "b-mode" or self.session.motion.is_current)
            for text in (self.sentence, self.losses):
                text.setEnabled(is_true or self.session.playing)  # greyed until it is true again
            self.plots.setChecked(self.session.view.plots)
            for tool in (self.layouts, self.plots):
                tool.setVisible(not sheet)
            self.traces_and_table.setVisible(view.plots and not sheet)
            self.below.setVisible(bool(sheet.spectra or sheet.profile) if sheet else view.plots)
            self.layouts.show_choice(layout_of(self.session.view, result))
            self.layouts.buttons["difference"].setVisible(result.restored is not None)
            self.fit.setEnabled(self.session.view.zoom is not None)
            self._show_tool()

    def picture(self) -> np.ndarray:
        """The images as they are on screen, over the sentence, any doubts and the disclaimer, as (row, column, RGB)."""
        self.session.point(place=None)
        shown = self.pictures if self.session.sheet else self.images  # a spectrum or a profile is part of the result
        shot, width, height = shown.grab(), shown.width(), shown.height()
        result = self.session.result
        assert result
        headline = f"{result.query.source.name}: {self.sentence.text()}. {self.losses.text()}".rstrip(". ") + "."
        doubts = (self.session.sheet or result).doubts
        caption = "\n".join([headline, *(f"{DOUBTED} {in_controls(doubt)}" for doubt in doubts), DISCLAIMER])
        room = QRect(CAPTION_MARGIN, height + CAPTION_MARGIN, width - 2 * CAPTION_MARGIN, 0)
        box = QFontMetrics(theme.font(13)).boundingRect(room, Qt.TextFlag.TextWordWrap, caption)
        ratio = shot.devicePixelRatio()
        page = QImage(shot.width(), round((box.bottom() + CAPTION_MARGIN) * ratio), QImage.Format.Format_RGBX8888)
        page.setDevicePixelRatio(ratio)
        page.fill(QColor(theme.PANEL))
        with QPainter(page) as painter:
            painter.drawPixmap(0, 0, shot)
            painter.setFont(theme.font(13))
            painter.setPen(QColor(theme.TEXT))
            painter.drawText(room.adjusted(0, 0, 0, box.height()), Qt.TextFlag.TextWordWrap, caption)
        return np.frombuffer(page.constBits(), np.uint8).reshape(page.height(), page.width(), 4)[..., :3].copy()

    def _show_tool(self) -> None:
        self.measure.setChecked(self.session.pointer.measuring)


def _split(direction: Qt.Orientation, growing: QWidget, steady: QWidget, size: int) -> QSplitter:
    splitter = QSplitter(direction, handleWidth=1)
    splitter.addWidget(growing)
    splitter.addWidget(steady)
    splitter.setStretchFactor(0, 1)
    splitter.setChildrenCollapsible(False)
    splitter.setSizes([size, size])
    return splitter
