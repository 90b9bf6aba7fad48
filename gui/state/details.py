"""What is computed after a result and only on demand: a line of the image, or the channels of a transmit."""

from collections.abc import Callable
from functools import partial
from typing import Any

from gui.computing.messages import ChannelsRequest, LineRequest
from gui.computing.worker import Worker
from gui.view import Query


class Details:
    """Keeps the last answer to each kind of request, and calls ``answered`` when one comes."""

    def __init__(self, worker: Worker, answered: Callable[[], object]) -> None:
        self._worker, self._answered = worker, answered
        self._last: dict[type, tuple[LineRequest | ChannelsRequest, Any]] = {}

    def want(self, request: LineRequest | ChannelsRequest) -> None:
        kind = type(request)
        if kind in self._last and self._last[kind][0] == request:
            self._worker.withdraw(kind)
        elif not self._worker.has(request):
            self._worker.submit(request, partial(self._keep, request), partial(self._keep, request))

    def answer(self, kind: type, query: Query | None) -> tuple[Any, bool]:
        """A value, an error or None, and whether it was computed for ``query``."""
        request, answer = self._last.get(kind, (None, None))
        return answer, request is not None and request.query == query

    def clear(self) -> None:
        self._last.clear()

    def _keep(self, request: LineRequest | ChannelsRequest, answer: object) -> None:
        self._last[type(request)] = request, answer
        self._answered()
