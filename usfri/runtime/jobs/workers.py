"""Running jobs in local processes, any of which may die.

Each worker is a pebble pool of its own. The workers of one pool share a lock, which a killed one may take with it.
"""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager
from itertools import islice
from typing import Any

from pebble import ProcessExpired, ProcessPool
from threadpoolctl import threadpool_limits

from io_formats.errors import InputError
from usfri.runtime.jobs.failure import DIED, Failure, Job, Result, attempt
from usfri.runtime.threads import start_with_one_blas_thread


def run_locally(
    function: Callable[[Job], Result], jobs: Iterable[Job], *, workers: int, threads: int, timeout: float | None
) -> Generator[tuple[Job, Result | Failure], None, None]:
    """Yield each job with its result, as they finish. Each of ``workers`` processes uses ``threads`` threads.

    A worker may be killed from outside, so its job gets a second chance before it takes the blame.
    """
    pending, pools = iter(jobs), list[ProcessPool]()
    # For each job under way: its worker's place in the pools, the job, and the error that ended its first attempt.
    running: dict[Future[Any], tuple[int, Job, BaseException | None]] = {}

    def start(place: int, job: Job, earlier: BaseException | None = None) -> None:
        if not pools[place].active:  # it broke
            pools[place].join()
            pools[place] = _started_pool(threads)
        running[pools[place].schedule(attempt, (function, job), timeout=timeout)] = place, job, earlier

    try:
        for place, job in enumerate(islice(pending, workers)):
            pools.append(_started_pool(threads))
            start(place, job)
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                (place, job, earlier), error = running.pop(future), future.exception()
                if isinstance(error, ProcessExpired | BrokenExecutor) and not earlier:
                    start(place, job, error)
                    continue
                result = _failure(error, earlier, timeout) if error else future.result()
                for following in islice(pending, 1):
                    start(place, following)
                yield job, result
    finally:
        for pool in pools:
            pool.stop()
        for pool in pools:
            pool.join()


def _started_pool(threads: int) -> ProcessPool:
    # A forked child would inherit the locks of the parent's threads, and its open HDF5 files.
    spawn: Any = multiprocessing.get_context("spawn")
    pool = ProcessPool(max_workers=1, initializer=_prepare_worker, initargs=(threads,), context=spawn)
    with _interrupts_ignored():
        pool.schedule(int)  # the first job starts the process
    return pool


def _failure(error: BaseException, earlier: BaseException | None, timeout: float | None) -> Failure:
    """The ``Failure`` for a job that ended in ``error``, after an ``earlier`` one if it was tried twice.

    A pool breaks if its worker ends without having taken a job. Twice in a row means that workers cannot start at all.
    """
    if isinstance(error, BrokenExecutor) and isinstance(earlier, BrokenExecutor):
        raise InputError('The workers cannot start. In a script, call this under `if __name__ == "__main__":`.')
    if isinstance(error, ProcessExpired | BrokenExecutor):
        return DIED
    if isinstance(error, TimeoutError):
        return Failure(f"This scan was given up after {timeout:g} s. If it is large and not damaged, raise --timeout.")
    raise error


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


def _prepare_worker(threads: int) -> None:
    # pebble's own handler would wait for a compiled loop to return.
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    os.environ["NUMBA_NUM_THREADS"] = str(threads)
    start_with_one_blas_thread()
    threadpool_limits(1)  # for the libraries that are loaded already


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
