"""The pictures with their titles, the grey bar and the readout. All show the session's one zoom, which links them."""

import math
from collections.abc import Iterator

import numpy as np
from PySide6.QtCore import QTimer
from PySide6.QtGui import QColor, QResizeEvent
from PySide6.QtWidgets import QBoxLayout, QSizePolicy, QWidget

from gui.computing.messages import Result
from gui.computing.sheets import Sheet
from gui.state.arrangement import Content, contents, layout_of, sheet_contents
from gui.state.session import Session
from gui.view import Extent, Place
from gui.widgets import theme
from gui.widgets.legend import Legend
from gui.widgets.parts import STRETCH, ElidedLabel, column, holding, label, row
from gui.widgets.pictures.above import Above
from gui.widgets.pictures.greys import ColourBar, difference, scale_of, shaded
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
        self.grey_bar, self.legend = ColourBar(), Legend()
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
        self._extent: Extent | None = None
        self._flipped, self._stretch = False, 1
        self._flicker = QTimer(self, interval=FLICKER_MS)
        self._flicker.timeout.connect(self._flip)
        session.changed.connect(self.refresh)
        session.pointed.connect(self._follow_pointer)

    def refresh(self) -> None:
        view, result, sheet = self.session.view, self.session.result, self.session.sheet
        if not result:
            return
        if view.layout != "flicker" or sheet:
            self._flicker.stop()
        elif not self._flicker.isActive():
            self._flipped = False
            self._flicker.start()
        self._boxes[-1].setVisible(bool(result.facts.slices) and not sheet)
        if sheet:
            self._show_sheet(sheet)
        else:
            self._show_result(result)
        self._follow_pointer()

    def _show_result(self, result: Result) -> None:
        view = self.session.view
        shown = contents(view, result, flipped=self._flipped)
        self._shade(result)
        self._show_panes(shown, [_title(content, result) for content in shown], result.extent)
        if result.facts.slices:
            self.above.show_result(result)
        self.grey_bar.show_scale(scale_of(view.greys, of_difference=layout_of(view, result) == "difference"))
        self.frame.setText(f"frame {result.query.frame}")
        self.frame.setVisible(len(result.facts.frames) > 1)
        has_dots = any("map" in (each.picture, each.beyond) for each in shown) or view.layout == "flicker"
        has_marks = has_dots or (shown[0].rings and view.marks)
        self.legend.show_entries(key_to_marks(result, rings=not has_dots) if has_marks else [])

    def _show_sheet(self, sheet: Sheet) -> None:
        view = self.session.view
        if self._shaded_for != (wanted := (sheet, view.greys)):
            self._shaded_for, self._greys = wanted, {}
            for number, figure in enumerate(sheet.figures):
                if bmode := figure.bmode:
                    self._greys[f"b-mode {number}"] = (
                        shaded(bmode, sheet.reference, bmode.z[0], view.greys),
                        bmode.extent,
                    )
                if figure.colours is not None:
                    self._greys[f"colours {number}"] = figure.colours, figure.extent
        shown = sheet_contents(view, sheet)
        self._show_panes(shown, [figure.title for figure in sheet.figures[-len(shown) :]], sheet.extent)
        self.grey_bar.show_scale(sheet.scale)
        self.frame.hide()
        bubble = [("dot", theme.CALIPER, "bubble")] if sheet.bubbles and view.marks else []
        self.legend.show_entries([*bubble, *(("line", colour, text) for colour, text in sheet.key)])

    def _show_panes(self, shown: list[Content], titles: list[str], extent: Extent) -> None:
        left, right, top, bottom = self._extent = extent
        self._stretch = math.ceil((right - left) / (bottom - top) / WIDEST_ASPECT)
        for number, box in enumerate(self._boxes[:-1]):
            box.setVisible(number < len(shown))
        for pane, heading, content, title in zip(self.panes, self.titles, shown, titles, strict=False):
            heading.show_text(title)
            pane.show_content(content, self._greys)
            pane.show_extent(self.session.view.zoom or _with_margin(extent), self._stretch)
        self._turn()

    def resizeEvent(self, _: QResizeEvent) -> None:
        self._turn()

    def _turn(self) -> None:
        """The panes go one above the other if that shows the scan clearly larger."""
        if self._extent:
            left, right, top, bottom = self._extent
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
        scale = result.reference, result.image.z[0], greys
        self._greys = {name: (shaded(each, *scale), each.extent) for name, each in images.items() if each}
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
        self.readout.show_text(self._readout(result, place) if result and place else "; ".join(hints))
        for pane in self.panes:
            pane.viewport().update()

    def _readout(self, result: Result, place: Place) -> str:
        where, sheet = f"x {place[0] * MM:z.2f}  z {place[1] * MM:z.2f} mm", self.session.sheet
        return "    ".join([where, *(_values(sheet, place) if sheet else _levels(result, place))])


def _titled(title: QWidget, plot: QWidget) -> QWidget:
    box = holding(column(row(title, STRETCH, margins=(34, 0, 0, 0)), plot, spacing=2))
    box.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)  # so that all get the same room
    return box


def _title(content: Content, result: Result) -> str:
    names = result.titles | {"difference": "Restored minus full rate: orange is brighter, blue is darker"}
    title = "  |  ".join(names[picture] for picture in (content.picture, content.beyond) if picture)
    return f"{title}, with the map" if content.rings and not result.restored else title


def _levels(result: Result, place: Place) -> Iterator[str]:
    """The echo at ``place`` against the strongest, before any gain."""
    for name, image in (("", result.image), ("restored ", result.restored)):
        if image and result.reference and (echo := _pixel(image.envelope, image.extent, place)) > 0:
            yield f"{name}{20 * math.log10(echo / result.reference):z.1f} dB"


def _values(sheet: Sheet, place: Place) -> Iterator[str]:
    for figure in sheet.figures:
        if figure.values is not None and math.isfinite(value := _pixel(figure.values, figure.extent, place)):
            yield f"{value:z.1f} {sheet.scale.unit}"


def _pixel(values: np.ndarray, extent: Extent, place: Place) -> float:
    """The value (z, x) at ``place``; NaN outside the picture."""
    (left, right, top, bottom), (x, z), (rows, columns) = extent, place, values.shape
    if not (left <= x < right and top <= z < bottom):
        return math.nan
    return float(values[int((z - top) / (bottom - top) * rows), int((x - left) / (right - left) * columns)])


def _with_margin(extent: Extent) -> Extent:
    left, right, top, bottom = extent
    margin = MARGIN * (bottom - top)
    return left - margin, right + margin, top - margin, bottom + margin
