"""Running tasks in local processes, any of which may die.

A standard process pool fails every pending task when one worker dies, and cannot say whose fault it was. Here each
worker holds one task at a time, so a death costs that task alone.
"""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from multiprocessing.connection import wait
from typing import Any, Generic, TypeVar

from threadpoolctl import threadpool_limits

from io_formats.errors import InputError

Task = TypeVar("Task")
Result = TypeVar("Result")

# A worker may be killed from outside, so its task gets a second chance before it takes the blame.
ATTEMPTS = 2
THREAD_VARIABLES = ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


@dataclass(frozen=True)
class Lost:
    """Stands for the result of a task that no worker survived."""

    reason: str = "The worker process died on this scan. It may have run out of memory, or the file may be damaged."


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def use_one_thread() -> None:
    """Call in a worker. The other workers fill the other cores already."""
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
    threadpool_limits(1)


def run_locally(
    function: Callable[[Task], Result], tasks: Iterable[Task], workers: int
) -> Generator[tuple[Task, Result | Lost], None, None]:
    """Yield each task with its result, as they finish. Tasks are drawn only as workers fall idle."""
    pending = iter(tasks)
    busy: dict[Any, _Worker[Task]] = {}

    def start(task: Task, attempt: int) -> None:
        worker = _Worker(function, task, attempt)
        busy[worker.connection] = worker

    try:
        for _, task in zip(range(workers), pending, strict=False):
            start(task, 1)
        while busy:
            for connection in wait(list(busy)):
                worker = busy[connection]
                task, result = worker.task, worker.receive()
                if isinstance(result, _Ready):
                    continue
                if isinstance(result, Lost):
                    busy.pop(connection).stop()
                    if worker.attempt < ATTEMPTS:
                        start(task, worker.attempt + 1)
                        continue
                    if not worker.ready:
                        raise InputError(
                            "The worker processes cannot start. In a script, call this under "
                            '`if __name__ == "__main__":`.'
                        )
                    if (following := next(pending, None)) is not None:
                        start(following, 1)
                elif (following := next(pending, None)) is not None:
                    worker.send(following)
                else:
                    busy.pop(connection).stop()
                yield task, result
    finally:
        for worker in busy.values():
            worker.stop()


class _Ready:
    """A worker's first message."""


class _Worker(Generic[Task]):
    def __init__(self, function: Callable[[Task], object], task: Task, attempt: int) -> None:
        # A forked child would inherit the parent's threads' locks and its open HDF5 files.
        context = multiprocessing.get_context("spawn")
        self.connection, far_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(function, far_end), daemon=True)
        self.task, self.attempt, self.ready = task, attempt, False
        with _interrupts_ignored():
            self.process.start()
        far_end.close()

    def send(self, task: Task, attempt: int = 1) -> None:
        self.task, self.attempt = task, attempt
        with suppress(OSError):  # a worker that has just died shows at the next receive
            self.connection.send(task)

    def receive(self) -> Any:
        try:
            message = self.connection.recv()
        except (EOFError, OSError):
            return Lost()
        if isinstance(message, _Ready):
            self.ready = True
            self.send(self.task, self.attempt)
        return message

    def stop(self) -> None:
        self.process.kill()
        self.process.join()
        self.connection.close()


@contextmanager
def _interrupts_ignored() -> Iterator[None]:
    """A child started meanwhile ignores Ctrl-C from its first instruction, and leaves the stopping to the parent."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)


def _serve(function: Callable[[Any], object], connection: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    use_one_thread()
    with suppress(EOFError, ConnectionError):
        connection.send(_Ready())
        while True:
            connection.send(function(connection.recv()))


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
