"""The window's end of the computing process. Requests wait their turn, and the newest of each kind wins."""

import multiprocessing
import pickle
import signal
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Thread
from typing import Any

from PySide6.QtCore import QObject, QTimer, Signal

from gui.computing.messages import ExportRequest, Outcome, Request, Step
from gui.computing.server import COMPILING, OUT_OF_MEMORY, STOP, serve
from io_formats import InputError

# Cancelled work that has not stopped after this many seconds is ended with its process.
PATIENCE = 2.0
CRASHED = f"The computation ended unexpectedly. {OUT_OF_MEMORY}"


@dataclass(eq=False)
class _Job:
    request: Request
    done: Callable[[Any], object]
    failed: Callable[[InputError], object]
    wanted: bool = True


class Worker(QObject):
    """``progressed`` tells that ``step`` has changed: the running request's progress, or None when there is none."""

    progressed = Signal()
    compiling = Signal(str)
    _received = Signal(object, object)

    def __init__(self, *, debug: bool = False) -> None:
        super().__init__()
        self.step: Step | None = None
        self._debug = debug
        self._scratch = TemporaryDirectory(prefix="usfri-view-", ignore_cleanup_errors=True)
        self._waiting: list[_Job] = []
        self._running: _Job | None = None
        self._patience = QTimer(self, singleShot=True, interval=round(PATIENCE * 1000))
        self._patience.timeout.connect(self._restart)
        self._received.connect(self._receive)
        self._start()

    @property
    def busy(self) -> bool:
        return any(job.wanted for job in self._jobs())

    def has(self, request: Request) -> bool:
        return any(job.wanted and job.request == request for job in self._jobs())

    def submit(self, request: Request, done: Callable[[Any], object], failed: Callable[[InputError], object]) -> None:
        """Call ``done`` or ``failed`` later, unless the request is withdrawn. An export displaces no other."""
        if not isinstance(request, ExportRequest):
            self.withdraw(type(request))
        self._waiting.append(_Job(request, done, failed))
        self._advance()

    def withdraw(self, *kinds: type) -> None:
        self._waiting = [job for job in self._waiting if not isinstance(job.request, kinds)]
        if (job := self._running) and job.wanted and isinstance(job.request, kinds):
            job.wanted = False
            self._send(STOP)
        self._advance()

    def cancel(self) -> None:
        """Withdraw everything, and insist."""
        self.withdraw(object)
        if self._running:
            self._patience.start()

    def close(self) -> None:
        self._waiting.clear()
        self._end()
        self._scratch.cleanup()

    def _jobs(self) -> list[_Job]:
        return [self._running, *self._waiting] if self._running else self._waiting

    def _start(self) -> None:
        context = multiprocessing.get_context("spawn")
        (their_requests, self._requests), (replies, their_replies) = context.Pipe(False), context.Pipe(False)
        arguments = their_requests, their_replies, Path(self._scratch.name), self._debug
        self.process = context.Process(target=serve, args=arguments, daemon=True)
        before = signal.signal(signal.SIGINT, signal.SIG_IGN)  # inherited, so Ctrl-C is quiet from the very start
        try:
            self.process.start()
        finally:
            signal.signal(signal.SIGINT, before)
        their_requests.close()
        their_replies.close()
        self._replies: Connection | None = replies
        self._listener = Thread(target=self._listen, args=(replies,), daemon=True)
        self._listener.start()

    def _end(self) -> None:
        self._patience.stop()
        self._replies = None
        self._requests.close()
        if self._running and isinstance(self._running.request, ExportRequest):
            self.process.join(PATIENCE)  # time to remove its half-written file
        self._running = None
        self.process.kill()
        self.process.join()
        self._listener.join()

    def _restart(self) -> None:
        self._running = None
        self._end()
        self._advance()

    def _listen(self, replies: Connection) -> None:
        with replies, suppress(EOFError, OSError):
            while True:
                self._received.emit(replies, replies.recv_bytes())
        self._received.emit(replies, None)

    def _receive(self, replies: Connection, pickled: bytes | None) -> None:
        """Nothing ``pickled`` means that the process has ended."""
        if replies is not self._replies:
            return
        job, message = self._running, pickle.loads(pickled) if pickled else None
        if isinstance(message, Step):
            if message.stage == COMPILING:
                self.compiling.emit(COMPILING)
            if self.busy:
                self._report(message)
            return
        self._running = None
        self._patience.stop()
        if message is None:
            self._end()
            message = Outcome(error=InputError(CRASHED))
        if job and job.wanted:
            if message.error:
                job.failed(message.error)
            else:
                job.done(message.value)
        self._advance()

    def _advance(self) -> None:
        if self._waiting and not self._running:
            if self._replies is None:
                self._start()
            self._running = self._waiting.pop(0)
            self._send(self._running.request)
        if self.busy != (self.step is not None):
            self._report(Step("Starting") if self.busy else None)

    def _send(self, message: object) -> None:
        with suppress(OSError):  # the listener reports a process that has died
            self._requests.send(message)

    def _report(self, step: Step | None) -> None:
        self.step = step
        self.progressed.emit()
