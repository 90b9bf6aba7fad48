"""One image between millimetre rulers, with its marks."""

from collections.abc import Mapping

import numpy as np
from PySide6.QtCore import QEvent, QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QMouseEvent, QPainter, QTransform, QWheelEvent

from gui.computing.messages import Line, LineRequest, Result
from gui.computing.sheets import Sheet
from gui.state.arrangement import Content
from gui.state.session import Session
from gui.view import Caliper, Extent, Place
from gui.widgets import theme
from gui.widgets.pictures.gestures import Gestures
from gui.widgets.pictures.greys import DIFFERENCE_COLOURS, SEE_THROUGH_BLACK
from gui.widgets.pictures.guides import Guides
from gui.widgets.pictures.marks import Marks
from gui.widgets.pictures.pen import Pen
from gui.widgets.pictures.trails import draw_trails
from gui.widgets.plots import MM, LinePicture, Plot

SURROUNDINGS_OPACITY = 0.4
# A notch of the wheel is 120 units, and zooms by this factor.
ZOOM_STEP = 1.25
NO_REFLECTOR = "No strong reflector in this frame.\nThe map never holds speckle."


class ImagePane(Plot):
    """``labels`` are the boxes of the text that was last drawn."""

    def __init__(self, session: Session) -> None:
        super().__init__(theme.BLACK, left_width=34)
        self.session, self.content = session, Content("image")
        self.labels: list[QRectF] = []
        self.surroundings, self.picture, self.beyond = (self.add_picture() for _ in range(3))
        self.colours = LinePicture()
        self.addItem(self.colours)
        self.surroundings.setOpacity(SURROUNDINGS_OPACITY)
        self.beyond.hidden_before = lambda: self.divider
        self._shown: tuple[Content, object] | None = None
        self.box.invertY()
        self.box.disableAutoRange()
        self.gestures = Gestures(session, self)

    @property
    def shows_window(self) -> bool:
        """Whether the edges of the depth window are drawn, and can be dragged."""
        return self.content.picture == "image" and self.session.view.marks

    @property
    def area(self) -> QRectF:
        return self.box.mapRectToScene(self.box.rect())

    @property
    def visible(self) -> Extent:
        (left, right), (top, bottom) = self.box.viewRange()
        return left / MM, right / MM, top / MM, bottom / MM

    @property
    def divider(self) -> float | None:
        """Where the swipe is, in pixels."""
        return self.area.left() + self.session.view.swipe * self.area.width() if self.content.beyond else None

    def show_content(self, content: Content, greys: Mapping[str, tuple[np.ndarray, Extent]]) -> None:
        """``greys`` has the pixels and the extent of each picture that there is, and is new whenever they are."""
        if self._shown and self._shown[0] == content and self._shown[1] is greys:
            return
        self.content, self._shown = content, (content, greys)
        self.setAccessibleName("Sparse map" if content.picture == "map" else "B-mode")
        self.picture.setLookupTable(DIFFERENCE_COLOURS if content.picture == "difference" else SEE_THROUGH_BLACK)
        outside = "surroundings" if content.picture == "image" and content.beyond != "restored" else None
        for picture, name in (
            (self.surroundings, outside),
            (self.picture, content.picture if content.figure is None else f"b-mode {content.figure}"),
            (self.beyond, content.beyond),
            (self.colours, f"colours {content.figure}"),
        ):
            picture.setVisible(name in greys)
            if name and name in greys:
                picture.show_grey(*greys[name])

    def show_extent(self, extent: Extent, stretch: float) -> None:
        """A millimetre of depth is drawn ``stretch`` times as long as one across."""
        left, right, top, bottom = (edge * MM for edge in extent)
        self.box.setAspectLocked(ratio=1 / stretch)
        self.box.setRange(xRange=(left, right), yRange=(top, bottom), padding=0)
        self.box.updateMatrix()  # left to the next paint, this would ask for a second one

    def pixel(self, place: Place) -> QPointF:
        return self.box.mapViewToScene(QPointF(place[0] * MM, place[1] * MM))

    def place(self, pixel: QPointF) -> Place:
        at = self.box.mapSceneToView(pixel)
        return at.x() / MM, at.y() / MM

    def zoom(self, steps: float, about: Place | None = None) -> None:
        self.gestures.zoom(ZOOM_STEP**steps, about)

    def drawForeground(self, painter: QPainter, _: QRectF) -> None:
        if not (result := self.session.result):
            return
        painter.save()
        painter.setClipRect(self.area)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        to_pixels = QTransform.fromScale(MM, MM) * self.box.childGroup.sceneTransform()
        pen, divider = Pen(painter, self.area), self.divider

        def pixel(place: Place) -> QPointF:
            return to_pixels.map(QPointF(*place))

        part = QRectF(self.area)
        if divider is not None and self.content.beyond == "map":
            part.setLeft(divider)
            painter.fillRect(part.adjusted(0, -1, 1, 1), QColor(theme.BLACK))
        marks, guides = Marks(pen, part, pixel, result), Guides(pen, pixel)
        for interface in result.facts.interfaces if self.session.view.marks else ():
            guides.interface(interface, *result.extent[:2])
        if sheet := self.session.sheet:
            self._draw_on_sheet(guides, sheet)
        else:
            self._draw_map(marks, result)
        self._draw_guides(guides)
        marks.numbers()
        self.labels = pen.labels
        painter.restore()

    def _draw_map(self, marks: Marks, result: Result) -> None:
        view, content = self.session.view, self.content
        marks.painter.setClipRect(marks.area)
        if "map" in (content.picture, content.beyond):
            marks.dots()
            if content.picture == "map" and not (result.map.points or result.map.boundaries or len(result.missed)):
                marks.pen.message(NO_REFLECTOR if result.is_located else "Locating…")
        elif view.marks and content.rings:
            marks.rings()
        elif view.marks and view.layout == "side-by-side" and not result.restored:
            marks.missed()
        marks.painter.setClipRect(self.area)

    def _draw_on_sheet(self, guides: Guides, sheet: Sheet) -> None:
        view = self.session.view
        is_last = self.content.figure == len(sheet.figures) - 1
        if sheet.bubbles and is_last:
            guides.scale_bar()
        if not view.marks:
            return
        if sheet.bubbles and (self.content.figure == 0 or (view.vessels.alone and view.vessels.frame is not None)):
            draw_trails(guides.pen, guides.pixel, sheet.bubbles, view.vessels.frame or sheet.frames[0])
        if sheet.profile and is_last:
            guides.profile(sheet.profile.line)
        if view.mode == "flow" and view.flow.gate:
            guides.gate(view.flow.gate)

    def _draw_guides(self, guides: Guides) -> None:
        view, pointer = self.session.view, self.session.pointer
        if (divider := self.divider) is not None:
            guides.divider(divider)
        for depth in self.gestures.window_edges if self.shows_window else ():
            guides.window_edge(depth, active=pointer.window is not None)
        if view.marks:
            line, _ = self.session.detail(LineRequest)
            if view.mode == "b-mode" and view.plots and view.panel == "line" and isinstance(line, Line):
                guides.line(line.x)
            if pointer.place:
                guides.crosshair(pointer.place)
            if pointer.selected:
                guides.selection(pointer.selected)
        if view.marks or pointer.measuring:
            begun = [Caliper(pointer.anchor, pointer.place or pointer.anchor)] if pointer.anchor else []
            guides.calipers([*view.calipers, *begun])

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if self.session.result and self.area.contains(event.position()):
            self.gestures.press(event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self.session.result:
            self.gestures.move(event)

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        if self.session.result and event.button() == Qt.MouseButton.LeftButton:
            self.gestures.release(event)

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        if self.session.pointer.measuring:
            self.mousePressEvent(event)
        else:
            self.session.look(zoom=None)

    def wheelEvent(self, event: QWheelEvent) -> None:
        self.zoom(event.angleDelta().y() / 120, self.place(event.position()))

    def leaveEvent(self, _: QEvent) -> None:
        self.session.point(place=None)
