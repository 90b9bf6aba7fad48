"""The pictures with their titles, the grey bar and the readout. All show the session's one zoom, which links them."""

import math

import numpy as np
from PySide6.QtCore import QTimer
from PySide6.QtGui import QColor, QResizeEvent
from PySide6.QtWidgets import QBoxLayout, QSizePolicy, QWidget

from gui.computing.messages import Result
from gui.state.arrangement import Content, contents, layout_of
from gui.state.session import Session
from gui.view import Extent, Place
from gui.widgets import theme
from gui.widgets.legend import Legend
from gui.widgets.parts import STRETCH, ElidedLabel, column, holding, label, row
from gui.widgets.pictures.above import Above
from gui.widgets.pictures.greys import GreyBar, difference, shaded
from gui.widgets.pictures.image_pane import ImagePane
from gui.widgets.pictures.marks import key_to_marks
from gui.widgets.plots import MM

# The share of its height that is left free around a fitted image, for the handles of the depth window.
MARGIN = 0.035
# Flicker shows each picture for this many milliseconds.
FLICKER_MS = 500
# Pixels that a pane's title and rulers take from its width and its height.
TRIMMINGS = 38, 50
# A scan that is more times wider than deep has its depths stretched.
WIDEST_ASPECT = 8


class Images(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__(autoFillBackground=True)
        palette = self.palette()
        palette.setColor(self.backgroundRole(), QColor(theme.BLACK))
        self.setPalette(palette)
        self.session = session
        self.panes, self.above = [ImagePane(session) for _ in range(3)], Above(session)
        self.titles = [ElidedLabel("title") for _ in range(4)]
        self.titles[-1].show_text("From above: y against x")
        self.frame, self.readout = label("", "muted"), ElidedLabel("muted")
        self.grey_bar, self.legend = GreyBar(), Legend()
        self._boxes = [_titled(*pair) for pair in zip(self.titles, (*self.panes, self.above), strict=True)]
        self._row = row(*self._boxes, spacing=2)
        footer = row(self.frame, self.readout, self.legend, spacing=16, margins=(34, 0, 0, 0))
        footer.setStretch(1, 1)
        self.readout.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        layout = column(row(self._row, self.grey_bar, spacing=2), footer, spacing=2, margins=(2, 6, 2, 2))
        layout.setStretch(0, 1)
        self.setLayout(layout)
        self._shaded_for: object = None
        self._greys: dict[str, tuple[np.ndarray, Extent]] = {}
        self._flipped, self._stretch = False, 1
        self._flicker = QTimer(self, interval=FLICKER_MS)
        self._flicker.timeout.connect(self._flip)
        session.changed.connect(self.refresh)
        session.pointed.connect(self._follow_pointer)

    def refresh(self) -> None:
        view, result = self.session.view, self.session.result
        if not result:
            return
        if view.layout != "flicker":
            self._flicker.stop()
        elif not self._flicker.isActive():
            self._flipped = False
            self._flicker.start()
        shown = contents(view, result, flipped=self._flipped)
        left, right, top, bottom = result.extent
        self._stretch = math.ceil((right - left) / (bottom - top) / WIDEST_ASPECT)
        self._shade(result)
        for number, box in enumerate(self._boxes[:-1]):
            box.setVisible(number < len(shown))
        for pane, title, content in zip(self.panes, self.titles, shown, strict=False):
            title.show_text(_title(content, result))
            pane.show_content(content, self._greys)
            pane.show_extent(view.zoom or _with_margin(result.extent), self._stretch)
        self._boxes[-1].setVisible(bool(result.facts.slices))
        if result.facts.slices:
            self.above.show_result(result)
        self._turn()
        is_difference = layout_of(view, result) == "difference"
        self.grey_bar.show_scale(view.greys, of_difference=is_difference)
        self.frame.setText(f"frame {result.query.frame}")
        self.frame.setVisible(len(result.facts.frames) > 1)
        has_dots = any("map" in (each.picture, each.beyond) for each in shown) or view.layout == "flicker"
        has_marks = has_dots or (shown[0].rings and view.marks)
        self.legend.show_entries(key_to_marks(result, rings=not has_dots) if has_marks else [])
        self._follow_pointer()

    def resizeEvent(self, _: QResizeEvent) -> None:
        self._turn()

    def _turn(self) -> None:
        """The panes go one above the other if that shows the scan clearly larger."""
        if result := self.session.result:
            left, right, top, bottom = result.extent
            size = np.array([right - left, (bottom - top) * self._stretch])
            count = sum(not box.isHidden() for box in self._boxes)
            room = np.array([self.width() - self.grey_bar.width(), self.height() - self.legend.sizeHint().height()])
            beside, stacked = (((room / split - TRIMMINGS) / size).min() for split in ((count, 1), (1, count)))
            directions = QBoxLayout.Direction
            self._row.setDirection(directions.TopToBottom if stacked > 1.15 * beside > 0 else directions.LeftToRight)

    def _flip(self) -> None:
        self._flipped = not self._flipped
        self.refresh()

    def _shade(self, result: Result) -> None:
        greys, is_difference = self.session.view.greys, layout_of(self.session.view, result) == "difference"
        if self._shaded_for == (wanted := (result, greys, is_difference)):
            return
        self._shaded_for = wanted
        images = {"image": result.image, "restored": result.restored, "surroundings": result.surroundings}
        self._greys = {name: (shaded(each, result, greys), each.extent) for name, each in images.items() if each}
        if is_difference:
            (full, extent), (restored, _) = self._greys["image"], self._greys["restored"]
            self._greys["difference"] = difference(full, restored, greys), extent

    def _follow_pointer(self) -> None:
        result, place = self.session.result, self.session.pointer.place
        hints = ["Rulers in mm"]
        if self._stretch > 1:
            hints.append(f"depths stretched {self._stretch} times")
        if not self.session.view.marks:
            hints.append("marks hidden: H shows them")
        self.readout.show_text(_readout(result, place) if result and place else "; ".join(hints))
        for pane in self.panes:
            pane.viewport().update()


def _titled(title: QWidget, plot: QWidget) -> QWidget:
    box = holding(column(row(title, STRETCH, margins=(34, 0, 0, 0)), plot, spacing=2))
    box.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)  # so that all get the same room
    return box


def _title(content: Content, result: Result) -> str:
    names = result.titles | {"difference": "Restored minus full rate: orange is brighter, blue is darker"}
    title = "  |  ".join(names[picture] for picture in (content.picture, content.beyond) if picture)
    return f"{title}, with the map" if content.rings and not result.restored else title


def _readout(result: Result, place: Place) -> str:
    """The levels are against the strongest echo, before any gain."""
    x, z = place
    parts = [f"x {x * MM:z.2f}  z {z * MM:z.2f} mm"]
    for name, image in (("", result.image), ("restored ", result.restored)):
        if image and result.reference:
            left, right, top, bottom = image.extent
            echo = image.envelope[np.abs(image.z - z).argmin(), np.abs(image.x - x).argmin()]
            if left <= x <= right and top <= z <= bottom and echo > 0:
                parts.append(f"{name}{20 * math.log10(echo / result.reference):z.1f} dB")
    return "    ".join(parts)


def _with_margin(extent: Extent) -> Extent:
    left, right, top, bottom = extent
    margin = MARGIN * (bottom - top)
    return left - margin, right + margin, top - margin, bottom + margin
