"""The viewer's state, and what has to be computed when it changes."""

import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from PySide6.QtCore import QObject, QTimer, Signal

from gui.computing.messages import (
    ChannelsRequest,
    CompleteRequest,
    LineRequest,
    Result,
)
from gui.computing.sheets import Sheet
from gui.computing.worker import Worker
from gui.state.arrangement import opening_view
from gui.state.cache import Cache
from gui.state.details import Details
from gui.state.fixes import fixed
from gui.state.motion import Motion
from gui.state.player import Player, Timeline
from gui.state.saved_view import read_view
from gui.state.wording import keys_named
from gui.view import Mode, Place, Pointer, Query, Source, View, is_saved_view
from io_formats import InputError, MissingValuesError

# A control has to rest for this many milliseconds before work starts, as a step that has begun must finish.
SETTLE_MS = 80
# But while results take less than this many seconds, each starts at once and is shown, so that they follow a slider.
LIVE = 0.4
# The slow part of a result waits this many milliseconds for a slider's next step.
MAP_DELAY_MS = 350
DETAILS = CompleteRequest, LineRequest, ChannelsRequest


class Session(QObject):
    """``query`` is what the controls ask for, and ``result`` the last good answer. After a failure they agree again.

    ``changed`` tells of a change to either, to ``view``, or to a detail; ``pointed`` of one to ``pointer`` alone.
    """

    changed = Signal()
    pointed = Signal()
    opened = Signal(object)
    """With the file that the user named, if any."""
    failed = Signal(str)
    said = Signal(str)
    values_needed = Signal(object, object)
    """With the Query that could not be opened and its MissingValuesError."""

    def __init__(self, worker: Worker) -> None:
        super().__init__()
        self.worker = worker
        self.query: Query | None = None
        self.result: Result | None = None
        self.view, self.pointer = View(), Pointer()
        self._details = Details(worker, self.changed.emit)
        self._cache = Cache[Result]()
        self._settle = QTimer(self, singleShot=True, interval=SETTLE_MS)
        self._settle.timeout.connect(self._compute)
        self._map_delay = QTimer(self, singleShot=True, interval=MAP_DELAY_MS)
        self._map_delay.timeout.connect(self._complete)
        self._computing = self._is_live = False
        self.player, self.motion = Player(self.timeline), Motion(worker)
        self.motion.answered.connect(self._refresh)
        self.motion.failed.connect(self._fail_motion)

    @property
    def playing(self) -> bool:
        return self.player.playing

    @property
    def sheet(self) -> Sheet | None:
        """What the Flow or the Vessels view shows. Until that is computed, the B-mode stays on screen."""
        return sheet if (sheet := self.motion.sheet) and sheet.mode == self.view.mode else None

    @property
    def is_current(self) -> bool:
        """Whether the result on screen is the one that the controls ask for."""
        return self.result is not None and self.result.query == self.query

    @property
    def depth(self) -> tuple[float, ...]:
        """The window on screen or, while another is being computed, that one."""
        if not (self.result and self.query):
            return ()
        shown, asked = self.result.facts.depth, self.query.settings.depth
        if self.is_current or asked is None or asked == self.result.query.settings.depth:
            return shown
        return tuple(old if new is None else new for old, new in zip(shown, asked, strict=True))

    @property
    def busy(self) -> bool:
        return self.worker.busy or self._settle.isActive() or self._map_delay.isActive()

    def open_file(self, path: Path) -> None:
        """A recording, an archive or a saved view."""
        path = path.absolute()
        try:
            query, view = read_view(path) if is_saved_view(path) else (Query(source=Source(path=path)), None)
        except InputError as error:
            self.failed.emit(str(error))
        else:
            self.open(query, view, path)

    def open(self, query: Query, view: View | None = None, named: Path | None = None) -> None:
        """What is on screen stays until the new result is there."""
        self._drop_wishes()

        def done(result: Result) -> None:
            self.worker.withdraw(*DETAILS)
            self._is_live = False
            self._cache.clear()
            self._details.clear()
            self.motion.forget()
            self.view, self.pointer = view or opening_view(self.view, result), Pointer()
            self._show(result)
            self.opened.emit(named or query.source.path)

        def failed(error: InputError) -> None:
            self._refresh()
            self._report(query, error)

        self.worker.submit(query, done, failed)
        self.changed.emit()

    def ask(self, **changes: Any) -> None:
        """Change fields of the query."""
        if self.query is None or (query := replace(self.query, **changes)) == self.query:
            return
        self.query = query
        self._map_delay.stop()
        self.worker.withdraw(*DETAILS)
        if cached := self._cache.get(query):
            self._stop_computing()
            self._show(cached)
            return
        if self._is_live and self._computing:
            self._settle.start(round(LIVE * 1000))  # in case that one turns out to be slow
        else:
            self._stop_computing()
            self._settle.start(0 if self.playing or self._is_live else SETTLE_MS)
        self.changed.emit()

    def compress_with(self, **changes: Any) -> None:
        """Change fields of the query's settings."""
        if self.query:
            self.ask(settings=replace(self.query.settings, **changes))

    def apply(self, fix: Mapping[str, str]) -> None:
        """Follow a doubt's advice."""
        if self.query:
            mended = fixed(self.query, fix)
            can_save = mended.source != self.query.source and self.query.source.path
            self.said.emit("The fix is applied." + " File > Acquisition values saves it." * bool(can_save))
            self.ask(source=mended.source, settings=mended.settings)

    def slice_at(self, y: float) -> None:
        """Show the slice at ``y``, to a hundredth of a millimetre."""
        if self.result and (slices := self.result.facts.slices):
            self.ask(y=round(float(min(max(y, slices[0]), slices[-1])), 5))

    def look(self, **changes: Any) -> None:
        """Change fields of the view."""
        self.view = replace(self.view, **changes)
        self._refresh()

    def look_at_flow(self, **changes: Any) -> None:
        self.look(flow=replace(self.view.flow, **changes))

    def look_at_vessels(self, **changes: Any) -> None:
        self.look(vessels=replace(self.view.vessels, **changes))

    def switch_to(self, mode: Mode) -> None:
        self.player.play(False)
        self.look(mode=mode)

    def shade(self, **changes: float) -> None:
        self.look(greys=replace(self.view.greys, **changes))

    def point(self, **changes: Any) -> None:
        self.pointer = replace(self.pointer, **changes)
        self.pointed.emit()

    def centre_on(self, place: Place) -> None:
        """Select a reflector, move in on it unless already zoomed, and take the line through it."""
        if self.result:
            left, right, top, bottom = self.view.zoom or self.result.extent
            half = min(right - left, bottom - top) / (2 if self.view.zoom else 5)
            self.point(selected=place)
            self.look(zoom=(place[0] - half, place[0] + half, place[1] - half, place[1] + half), line=place[0])

    def timeline(self) -> Timeline | None:
        """What the cine's slider and its Play button step through in this view."""
        if not (self.result and self.query):
            return None
        facts, view = self.result.facts, self.view
        if view.mode == "b-mode":
            now, go_to = self.query.frame, lambda frame: self.ask(frame=frame)
            return Timeline("Frame", facts.frames, facts.frame_times, now, self.is_current, go_to)
        if not (sheet := self.sheet):
            return None
        if view.mode == "vessels":
            now, go_to = view.vessels.frame, lambda frame: self.look_at_vessels(frame=frame)
            return Timeline("Frame", sheet.frames, sheet.times, now, True, go_to)
        now, go_to = view.flow.ensemble, lambda ensemble: self.look_at_flow(ensemble=ensemble)
        return Timeline("Ensemble", range(len(sheet.times)), sheet.times, now, self.motion.is_current, go_to)

    def play(self, playing: bool) -> None:
        self.player.play(playing)
        self._refresh()

    def cancel(self) -> None:
        """Stop all work, and put the controls back to what is on screen."""
        was_busy, was_playing = self.busy, self.playing
        self._drop_wishes()
        self.worker.cancel()
        if self.query:
            self.view = self.motion.given_up(self.query, self.view)
        if was_playing or self.view.mode != "b-mode":
            self._refresh()  # the traces are still those of an earlier frame
        else:
            self.changed.emit()
        if was_busy:
            self.said.emit("Cancelled.")

    def detail(self, kind: type) -> tuple[Any, bool]:
        """The last answer to a request of this kind (a value, an error or None), and whether it is of this result."""
        return self._details.answer(kind, self.result.query if self.result else None)

    def _drop_wishes(self) -> None:
        self.player.play(False)
        self.motion.stop()
        self._stop_computing()
        self._map_delay.stop()
        self.worker.withdraw(*DETAILS)
        self.query = self.result.query if self.result else None

    def _stop_computing(self) -> None:
        self._settle.stop()
        self._computing = False
        self.worker.withdraw(Query)

    def _compute(self) -> None:
        query, start = self.query, time.perf_counter()

        def done(result: Result) -> None:
            self._settle.stop()
            self._computing, self._is_live = False, time.perf_counter() - start < LIVE
            self._show(result, is_asked=self.query == query)
            if not self.is_current:
                self._compute()

        def failed(error: InputError) -> None:
            self._fail(error) if self.query == query else self._compute()

        if query and self.playing and ("map" in self.view.pictures or self.view.layout == "overlay"):
            self.worker.submit(CompleteRequest(query), done, failed)
        elif query:
            self._computing = True
            self.worker.submit(query, done, failed)

    def _complete(self) -> None:
        if self.result and self.is_current and not self.worker.has(request := CompleteRequest(self.result.query)):
            self.worker.submit(request, self._show, lambda error: self.failed.emit(str(error)))

    def _fail(self, error: InputError) -> None:
        self._drop_wishes()
        self._refresh()
        self.failed.emit(str(error))

    def _fail_motion(self, error: InputError) -> None:
        """A value that the file lacks, such as its frame rate, is asked for in the form."""
        assert self.query and self.result
        if (missing := keys_named(str(error))) and self.query.source.path and not self.result.facts.is_archive:
            error = MissingValuesError(f"{str(error).partition('. ')[0]}.", missing)
        self.player.play(False)
        self.view = self.motion.given_up(self.query, self.view)
        self._refresh()
        self._report(self.query, error)

    def _report(self, query: Query, error: InputError) -> None:
        if isinstance(error, MissingValuesError):
            self.values_needed.emit(query, error)
        else:
            self.failed.emit(str(error))

    def _show(self, result: Result, *, is_asked: bool = True) -> None:
        """A result that is no longer asked for is shown on the way to the one that is."""
        if self.pointer.selected not in [(point.x, point.z) for point in result.map.points]:
            self.pointer = replace(self.pointer, selected=None)
        self.query, self.result = result.query if is_asked else self.query, result
        images = result.image, result.restored, result.surroundings
        self._cache.put(result.query, result, sum(image.envelope.nbytes for image in images if image))
        self._refresh()

    def _refresh(self) -> None:
        if self.result and self.is_current:
            self.motion.want(self.result.query, self.view)
        if self.result and self.is_current and not self.playing and self.view.mode == "b-mode":
            query, view = self.result.query, self.view
            if not self.result.is_complete:
                self._map_delay.start()
            if self.result.is_located and view.plots:
                self._details.want(
                    LineRequest(query, view.line) if view.panel == "line" else ChannelsRequest(query, view.transmit)
                )
        self.changed.emit()
        self.player.wake()
