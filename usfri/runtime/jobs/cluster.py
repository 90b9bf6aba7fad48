"""Running jobs on a dask.distributed cluster."""

import logging
import re
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from importlib.metadata import PackageNotFoundError, version
from itertools import islice
from typing import Any

from io_formats.errors import InputError
from usfri.runtime.jobs.failure import DIED, Failure, Job, Result, attempt
from usfri.runtime.threads import one_thread

# Seconds to wait for the scheduler to answer, and for a first or replacement worker.
CONNECT_TIMEOUT, WORKER_TIMEOUT = 10.0, 60.0
# Jobs submitted per worker thread: enough that none idles, and few enough that memory does not grow with the batch.
JOBS_PER_THREAD = 3
# Seconds between looks at the cluster.
POLL_INTERVAL = 1.0


def check_address(address: str) -> None:
    match = re.fullmatch(r"(?:tcp|tls)://[^/\s]+:(\d{1,5})/?", address)
    if not match or not 0 < int(match[1]) < 65536:
        raise InputError(f"{address} is not a scheduler's address. Write it as tcp://HOST:PORT.")


def run_on_cluster(
    function: Callable[[Job], Result], jobs: Iterable[Job], address: str
) -> Generator[tuple[Job, Result | Failure], None, None]:
    """Yield each job with its result, as they finish. The scheduler reruns the jobs of a worker that dies."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError('A scheduler needs Dask. Install it with: pip install "dask[distributed]"') from None
    if address.startswith("tls"):
        _check_certificates()
    try:
        with _quiet_client(), Client(address.rstrip("/"), timeout=CONNECT_TIMEOUT) as client:
            _worker_threads(client)
            _check_versions(client)
            # Dask blames every job that was queued on a worker when it died. Alone, only the guilty one fails again.
            suspects = []
            for job, result in _results(client, function, iter(jobs)):
                if result is DIED:
                    suspects.append(job)
                else:
                    yield job, result
            for job in suspects:
                yield from _results(client, function, iter([job]))
    except (OSError, CancelledError) as error:
        raise InputError(
            f"The scheduler at {address} does not answer. Check that `dask scheduler` runs there, then run this "
            "again: finished scans are kept."
        ) from error


def _check_certificates() -> None:
    from distributed import Security

    advice = (
        "Give Dask its certificates in its configuration file, or in DASK_DISTRIBUTED__COMM__TLS__CA_FILE, "
        "DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT and DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY."
    )
    try:
        context = Security().get_connection_args("client")["ssl_context"]
    except (OSError, ValueError) as error:
        raise InputError(f"The certificates for tls:// cannot be used: {error}. {advice}") from error
    if context is None:
        raise InputError(f"A tls:// scheduler needs certificates, and none are set. {advice}")


def _check_versions(client: Any) -> None:
    """Refuse workers with another usfri. They are asked through the standard library, which any of them can run."""
    for worker, answer in client.run(version, "usfri", on_error="return").items():
        if isinstance(answer, str | PackageNotFoundError):  # anything else says that the worker has just gone
            _check_version(answer if isinstance(answer, str) else None, version("usfri"), f"The worker at {worker}")


def _check_version(theirs: str | None, ours: str, worker: str) -> None:
    if theirs != ours:
        raise InputError(
            f"{worker} has {f'usfri {theirs}' if theirs else 'no usfri'}, and this is {ours}. "
            "Install the same version for every worker, and restart them."
        )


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


def _results(client: Any, function: Callable[[Job], Result], jobs: Iterator[Job]) -> Iterator[tuple[Job, Any]]:
    from distributed import KilledWorker, wait

    running: dict[Any, Job] = {}
    threads, looked = 0, -POLL_INTERVAL
    while True:
        if not threads or time.monotonic() - looked > POLL_INTERVAL:
            threads, looked = _worker_threads(client), time.monotonic()
        for job in islice(jobs, max(JOBS_PER_THREAD * threads - len(running), 0)):
            running[client.submit(_Call(function, job), pure=False)] = job
        if not running:
            return
        with suppress(TimeoutError):
            wait(list(running), timeout=POLL_INTERVAL, return_when="FIRST_COMPLETED")
        for future in [future for future in running if future.status in ("finished", "error", "cancelled")]:
            try:
                result = future.result()
            except KilledWorker:
                result = DIED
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
    """A job that checks the version of its worker, which may have joined late, and leaves its threads as they were.

    It is opaque, so that Dask does not search the job for futures and rebuild its dataclasses.
    """

    __name__ = "usfri"

    def __init__(self, function: Callable[[Any], object], job: object) -> None:
        self.function, self.job, self.version = function, job, version("usfri")

    def __call__(self) -> object:
        _check_version(version("usfri"), self.version, "A worker")
        with one_thread():
            return attempt(self.function, self.job)
