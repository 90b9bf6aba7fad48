"""The one way in which work is spread over the cores.

Kernels are serial and release the interpreter lock, and plain threads share the work. Unlike numba's own thread
pool, that is safe to call from several threads and after a fork, and no result depends on the number of threads.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ContextDecorator, contextmanager
from functools import cache
from itertools import pairwise
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

BLAS_LIMITS = "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"


def start_with_one_blas_thread() -> None:
    """For a process of our own, before numpy loads. That is quicker than finding BLAS afterwards and limiting it."""
    os.environ.update(dict.fromkeys(BLAS_LIMITS, "1"))


@cache
def _blas_controller() -> Any:
    if all(os.environ.get(name) == "1" for name in BLAS_LIMITS):
        return None
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class _OneBlasThread(ContextDecorator):
    """Limits BLAS to one thread while any caller is inside it.

    Our matrices are small. On them, BLAS's own threads only spin on the cores that ours need.
    """

    def __init__(self) -> None:
        self.lock, self.users = threading.Lock(), 0

    def __enter__(self) -> None:
        with self.lock:
            if not self.users:
                self.limit = (controller := _blas_controller()) and controller.limit(limits=1, user_api="blas")
            self.users += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.users -= 1
            if not self.users and self.limit:
                self.limit.restore_original_limits()


one_blas_thread = _OneBlasThread()
_sharing = threading.local()


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep the work of this thread to itself, for a job in a process that others use too."""
    before, _sharing.active = getattr(_sharing, "active", False), True
    try:
        with one_blas_thread:
            yield
    finally:
        _sharing.active = before


def thread_count() -> int:
    """One per available core, or ``NUMBA_NUM_THREADS``; but one within work that is already shared out."""
    if getattr(_sharing, "active", False):
        return 1
    asked = os.environ.get("NUMBA_NUM_THREADS", "")
    return max(1, int(asked) if asked.isdigit() else available_cores())


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(process: int, threads: int) -> ThreadPoolExecutor:
    """A forked process gets a pool of its own, since threads do not survive a fork."""
    return ThreadPoolExecutor(threads, thread_name_prefix=f"usfri-{process}")


def in_parallel(work: Callable[[int, int], object], count: int, start: int = 0, *, pieces: int = 1) -> None:
    """Call ``work(start, stop)`` on slices that cover ``count`` items from ``start``. Each writes only to its own.

    With several ``pieces`` for each thread, a core that is slower, or busy with another program, takes fewer of them.
    """
    threads = thread_count()
    parts = max(1, min(threads * pieces if threads > 1 else 1, count))
    spans = deque(pairwise(start + count * part // parts for part in range(parts + 1)))

    def take_turns() -> None:
        before, _sharing.active = getattr(_sharing, "active", False), True
        try:
            while span := _next_of(spans):
                work(*span)
        finally:
            spans.clear()
            _sharing.active = before

    pending = [_pool(os.getpid(), threads).submit(take_turns) for _ in range(min(threads, parts) - 1)]
    take_turns()
    for future in pending:
        if not future.cancel():  # a helper that has not begun is not waited for, as nothing is left for it
            future.result()


def parallel_map(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """``work`` on each item, shared among the cores. A lone item may share out its own work."""
    if len(items) == 1:
        return [work(items[0])]
    results: dict[int, Result] = {}

    def work_on(start: int, stop: int) -> None:
        results.update({place: work(items[place]) for place in range(start, stop)})

    in_parallel(work_on, len(items), pieces=len(items))
    return [results[place] for place in range(len(items))]


def map_ahead(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """``work`` on each item, lazily and in order, with one item on each core.

    Meanwhile the caller's thread makes the next items and uses the results, so only it need read or write files.
    """
    threads = thread_count()
    if threads == 1:
        yield from map(work, items)
        return
    pending: deque[Future[Result]] = deque()
    try:
        for future in _submitted(one_thread()(work), items, _pool(os.getpid(), threads)):
            pending.append(future)
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def _submitted(
    work: Callable[[Item], Result], items: Iterable[Item], pool: ThreadPoolExecutor
) -> Iterator[Future[Result]]:
    """The future result of each item. If one cannot be made, its error waits until those before it are done."""
    try:
        for item in items:
            yield pool.submit(work, item)
    except Exception as error:
        failed: Future[Result] = Future()
        failed.set_exception(error)
        yield failed


def _next_of(spans: deque[tuple[int, int]]) -> tuple[int, int] | None:
    try:
        return spans.popleft()
    except IndexError:
        return None
