"""Running the same tasks on a dask.distributed cluster."""

import logging
import re
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any

from io_formats.errors import InputError
from usfri.evaluation.batch.workers import POLL_INTERVAL, Lost, Result, Task, use_one_thread

# Seconds to wait for the scheduler to answer, and for a first or replacement worker.
CONNECT_TIMEOUT, WORKER_TIMEOUT = 10.0, 60.0
# Tasks submitted per worker thread: enough that none idles, and few enough that memory does not grow with the batch.
TASKS_PER_THREAD = 3


def check_address(address: str) -> None:
    match = re.fullmatch(r"(?:tcp|tls)://[^/\s]+:(\d{1,5})/?", address)
    if not match or not 0 < int(match[1]) < 65536:
        raise InputError(f"{address} is not a scheduler's address. Write it as tcp://HOST:PORT.")


def run_on_cluster(
    function: Callable[[Task], Result], tasks: Iterable[Task], address: str
) -> Generator[tuple[Task, Result | Lost], None, None]:
    """Yield each task with its result, as they finish. The scheduler reruns the tasks of a worker that dies."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError('A scheduler needs Dask. Install it with: pip install "dask[distributed]"') from None
    try:
        with _quiet_client(), Client(address.rstrip("/"), timeout=CONNECT_TIMEOUT) as client:
            # Dask blames every task that was queued on a worker when it died. Alone, only the guilty one fails again.
            suspects = []
            for task, result in _results(client, function, iter(tasks)):
                if isinstance(result, Lost):
                    suspects.append(task)
                else:
                    yield task, result
            for task in suspects:
                yield from _results(client, function, iter([task]))
    except (OSError, CancelledError) as error:
        raise InputError(
            f"The scheduler at {address} does not answer. Check that `dask scheduler` runs there, then run this "
            "again: finished scans are kept."
        ) from error


@contextmanager
def _quiet_client() -> Iterator[None]:
    """Dask logs a traceback for each lost connection, which is either mended or reported as an error."""
    logger = logging.getLogger("distributed.client")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)


def _results(client: Any, function: Callable[[Task], Result], tasks: Iterator[Task]) -> Iterator[tuple[Task, Any]]:
    from distributed import KilledWorker, wait

    running: dict[Any, Task] = {}
    threads, looked = 0, -POLL_INTERVAL
    while True:
        if not threads or time.monotonic() - looked > POLL_INTERVAL:
            threads, looked = _worker_threads(client), time.monotonic()
        for task in islice(tasks, max(TASKS_PER_THREAD * threads - len(running), 0)):
            running[client.submit(_Call(function, task), pure=False)] = task
        if not running:
            return
        with suppress(TimeoutError):
            wait(list(running), timeout=POLL_INTERVAL, return_when="FIRST_COMPLETED")
        for future in [future for future in running if future.status in ("finished", "error", "cancelled")]:
            try:
                result = future.result()
            except KilledWorker:
                result = Lost()
            except (ImportError, RuntimeError) as error:
                raise InputError(
                    f"The cluster cannot run the scans: {error} Install this version of usfri for the scheduler and "
                    "every worker."
                ) from error
            yield running.pop(future), result


def _worker_threads(client: Any) -> int:
    deadline = time.monotonic() + WORKER_TIMEOUT
    while client.status == "running":
        if threads := sum(client.nthreads().values()):
            return threads
        if time.monotonic() > deadline:
            raise InputError(
                f"The scheduler has had no worker for {WORKER_TIMEOUT:g} s. Start one with "
                f"`dask worker {client.scheduler.address}`, then run this again: finished scans are kept."
            )
        time.sleep(POLL_INTERVAL / 4)
    raise ConnectionError


class _Call:
    """Opaque, so that Dask does not search the task for futures and rebuild its dataclasses."""

    __name__ = "usfri"

    def __init__(self, function: Callable[[Any], object], task: object) -> None:
        self.function, self.task = function, task

    def __call__(self) -> object:
        use_one_thread()
        return self.function(self.task)
