"""The state of the Flow and Vessels views: which sheet is on screen, and which has to be computed."""

from dataclasses import replace

from PySide6.QtCore import QObject, Signal

from gui.computing.sheets import FlowRequest, Sheet, SheetRequest, VesselsRequest
from gui.computing.worker import Worker
from gui.state.cache import Cache
from gui.view import Query, View
from io_formats import InputError


class Motion(QObject):
    """One request runs at a time, and the newest wish follows it, so that the pictures keep up with a slider."""

    answered = Signal()
    failed = Signal(object)

    def __init__(self, worker: Worker) -> None:
        super().__init__()
        self.sheet: Sheet | None = None
        self._worker = worker
        self._cache = Cache[Sheet]()
        self._shown: SheetRequest | None = None
        self._wanted: SheetRequest | None = None
        self._running: SheetRequest | None = None

    @property
    def is_current(self) -> bool:
        return self._shown == self._wanted

    def want(self, query: Query, view: View) -> None:
        """Show the sheet for ``view`` if it is at hand, and otherwise have it computed."""
        wanted = self._wanted = request_for(query, view)
        if self._running and (type(wanted) is not type(self._running) or wanted.query != self._running.query):
            self.stop()
        if wanted and (sheet := self._cache.get(wanted)):
            self.sheet, self._shown = sheet, wanted
        elif wanted and not self._running:
            self._running = wanted
            self._worker.submit(wanted, self._done, self._failed)

    def stop(self) -> None:
        self._running = None
        self._worker.withdraw(FlowRequest, VesselsRequest)

    def forget(self) -> None:
        self.stop()
        self._cache.clear()
        self.sheet = self._shown = None

    def given_up(self, query: Query, view: View) -> View:
        """Stop, and return the view of the sheet on screen, or of the B-mode if there is no such sheet."""
        self.stop()
        match self._shown:
            case FlowRequest(shown, flow) if view.mode == "flow" and shown == _whole_cine(query):
                return replace(view, flow=flow)
            case VesselsRequest(shown, colours, profile) if view.mode == "vessels" and shown == _whole_cine(query):
                return replace(view, vessels=replace(view.vessels, colours=colours, profile=profile))
        return replace(view, mode="b-mode")

    def _done(self, sheet: Sheet) -> None:
        self.sheet, self._shown, self._running = sheet, self._running, None
        self._cache.put(self._shown, sheet, sheet.size)
        self.answered.emit()

    def _failed(self, error: InputError) -> None:
        self._running = None
        self.failed.emit(error)


def request_for(query: Query, view: View) -> SheetRequest | None:
    match view.mode:
        case "flow":
            return FlowRequest(_whole_cine(query), view.flow)
        case "vessels":
            return VesselsRequest(_whole_cine(query), view.vessels.colours, view.vessels.profile)
    return None


def _whole_cine(query: Query) -> Query:
    """Less the frame, and less the choice of what is kept: motion is taken from the file as it is."""
    return replace(query.scene, frame=None, settings=replace(query.scene.settings, frames=query.settings.frames))
