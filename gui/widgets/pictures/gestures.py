"""What the mouse does on an image: pan, zoom, pick a line, measure, swipe, and drag the depth window."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

from PySide6.QtCore import QLineF, QPointF, QRectF, Qt
from PySide6.QtGui import QMouseEvent
from PySide6.QtWidgets import QWidget

from gui.state.session import Session
from gui.view import Caliper, Extent, Place

SNAP = 12  # pixels within which the mouse snaps to a point
GRAB = 7  # pixels within which it takes hold of a handle
DRAG = 4  # pixels that it must move for a drag
# The depth window is set to a tenth of a millimetre (in decimals of a metre), and keeps this share of its range.
DEPTH_DECIMALS, LEAST_WINDOW = 4, 0.02
# The height in view, relative to the image's.
CLOSEST, FURTHEST = 1 / 500, 8.0

Cursor = Qt.CursorShape


class Pane(Protocol):
    """What gestures need of the image that they act on."""

    @property
    def shows_window(self) -> bool: ...
    @property
    def area(self) -> QRectF: ...
    @property
    def visible(self) -> Extent: ...
    @property
    def divider(self) -> float | None: ...
    def viewport(self) -> QWidget: ...
    def place(self, pixel: QPointF, /) -> Place: ...
    def pixel(self, place: Place, /) -> QPointF: ...


@dataclass(frozen=True)
class _Handle:
    cursor: Cursor
    drag: Callable[[QMouseEvent], object]
    finish: Callable[[QMouseEvent], object]


class Gestures:
    def __init__(self, session: Session, pane: Pane) -> None:
        self.session, self.pane = session, pane
        self._held: _Handle | None = None
        self._pressed_at, self._pressed_place, self._dragged = QPointF(), (0.0, 0.0), False

    @property
    def window_edges(self) -> tuple[float, ...]:
        return self.session.pointer.window or self.session.depth

    def press(self, event: QMouseEvent) -> None:
        at = event.position()
        if event.button() == Qt.MouseButton.LeftButton:
            self._held, self._dragged = self._handle_at(at), False
            self._pressed_at, self._pressed_place = at, self._aimed(event)
        elif event.button() == Qt.MouseButton.RightButton and (end := self._caliper_end(at)):
            calipers = self.session.view.calipers
            self.session.look(calipers=calipers[: end[0]] + calipers[end[0] + 1 :])

    def move(self, event: QMouseEvent) -> None:
        at = event.position()
        if self._held is None:
            self.pane.viewport().setCursor(self._handle_at(at).cursor)
        elif self._dragged or QLineF(at, self._pressed_at).length() > DRAG:
            self._dragged = True
            self._held.drag(event)
        self.session.point(place=self._aimed(event) if self.pane.area.contains(at) else None)

    def release(self, event: QMouseEvent) -> None:
        if held := self._held:
            self._held = None
            held.finish(event)

    def zoom(self, factor: float, about: Place | None) -> None:
        if result := self.session.result:
            left, right, top, bottom = self.pane.visible
            x, z = about or ((left + right) / 2, (top + bottom) / 2)
            share = (bottom - top) / factor / max(result.extent[3] - result.extent[2], 1e-9)
            if share > CLOSEST if factor > 1 else share < FURTHEST:
                across = x + (left - x) / factor, x + (right - x) / factor
                self.session.look(zoom=(*across, z + (top - z) / factor, z + (bottom - z) / factor))

    def _handle_at(self, at: QPointF) -> _Handle:
        if (end := self._caliper_end(at)) and not self.session.pointer.measuring:
            return _Handle(Cursor.SizeAllCursor, partial(self._move_end, *end), self._pick)
        if self.session.pointer.measuring:
            return _Handle(Cursor.CrossCursor, self._stretch, self._measure)
        if (divider := self.pane.divider) is not None and abs(at.x() - divider) < GRAB:
            return _Handle(Cursor.SplitHCursor, self._swipe, self._pick)
        for edge, depth in enumerate(self.window_edges if self.pane.shows_window else ()):
            if abs(at.y() - self.pane.pixel((0, depth)).y()) < GRAB:
                return _Handle(Cursor.SplitVCursor, partial(self._move_edge, edge), self._set_window)
        return _Handle(Cursor.ArrowCursor, partial(self._pan, self.pane.place(at)), self._pick)

    def _pan(self, grabbed: Place, event: QMouseEvent) -> None:
        (x, z), (left, right, top, bottom) = self.pane.place(event.position()), self.pane.visible
        across, down = grabbed[0] - x, grabbed[1] - z
        self.session.look(zoom=(left + across, right + across, top + down, bottom + down))

    def _pick(self, event: QMouseEvent) -> None:
        if self._dragged:
            return
        if self.session.view.mode == "flow":
            self.session.look_at_flow(gate=self.pane.place(event.position()))
        elif self.session.view.mode == "vessels":
            self.session.look_at_vessels(profile=self.pane.place(event.position()))
        else:
            reflector = self._snapped(event)
            self.session.point(selected=reflector)
            self.session.look(line=(reflector or self.pane.place(event.position()))[0], panel="line")

    def _swipe(self, event: QMouseEvent) -> None:
        area = self.pane.area
        self.session.look(swipe=min(max((event.position().x() - area.left()) / area.width(), 0.01), 0.99))

    def _move_edge(self, edge: int, event: QMouseEvent) -> None:
        if result := self.session.result:
            (top, bottom), (least, most) = self.window_edges, result.facts.depth_limits
            depth, gap = min(max(self.pane.place(event.position())[1], least), most), LEAST_WINDOW * (most - least)
            self.session.point(window=(top, max(depth, top + gap)) if edge else (min(depth, bottom - gap), bottom))

    def _set_window(self, _: QMouseEvent) -> None:
        if window := self.session.pointer.window:
            self.session.compress_with(depth=tuple(round(depth, DEPTH_DECIMALS) for depth in window))
            self.session.point(window=None)

    def _stretch(self, _: QMouseEvent) -> None:
        self.session.point(anchor=self.session.pointer.anchor or self._pressed_place)

    def _measure(self, event: QMouseEvent) -> None:
        anchor, place = self.session.pointer.anchor, self._aimed(event)
        if anchor is None or anchor == place:
            self.session.point(anchor=place)
        else:
            self.session.point(anchor=None)
            self.session.look(calipers=(*self.session.view.calipers, Caliper(anchor, place)))
            if self.session.view.mode == "vessels":
                self.session.look_at_vessels(profile=Caliper(anchor, place))

    def _move_end(self, index: int, end: str, event: QMouseEvent) -> None:
        calipers = list(self.session.view.calipers)
        if index < len(calipers):
            calipers[index] = replace(calipers[index], **{end: self._snapped(event) or self._aimed(event)})
            self.session.look(calipers=tuple(calipers))

    def _caliper_end(self, at: QPointF) -> tuple[int, str] | None:
        view = self.session.view
        calipers = enumerate(view.calipers if view.marks or self.session.pointer.measuring else ())
        ends = {getattr(caliper, end): (index, end) for index, caliper in calipers for end in ("start", "end")}
        return ends[place] if (place := self._nearest(ends, at, GRAB)) else None

    def _aimed(self, event: QMouseEvent) -> Place:
        return (self.session.pointer.measuring and self._snapped(event)) or self.pane.place(event.position())

    def _snapped(self, event: QMouseEvent) -> Place | None:
        result = self.session.result
        if result is None or self.session.sheet or event.modifiers() & Qt.KeyboardModifier.ShiftModifier:
            return None
        places = [(float(x), float(z)) for x, z in (*result.map.positions[result.in_slice], *result.missed)]
        return self._nearest(places, event.position(), SNAP)

    def _nearest(self, places: Iterable[Place], at: QPointF, within: float) -> Place | None:
        gap, place = min(((QLineF(self.pane.pixel(place), at).length(), place) for place in places), default=(0, None))
        return place if gap <= within else None
