"""The choice between local processes and a cluster."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass

from io_formats.errors import InputError
from usfri.runtime.jobs.cluster import check_address, run_on_cluster
from usfri.runtime.jobs.failure import Failure, Job, Result
from usfri.runtime.jobs.workers import run_locally
from usfri.runtime.threads import available_cores


@dataclass(frozen=True)
class Runner:
    """Where jobs run. A slip in these settings is refused here, before any work.

    Parameters
    ----------
    workers : int, optional
        How many local processes. Default: one per core.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then take the place of local ones.
    timeout : float, optional
        Seconds after which a local job is given up. Default: never.
    """

    workers: int | None = None
    scheduler: str | None = None
    timeout: float | None = None

    def __post_init__(self) -> None:
        if not all(value is None or value > 0 for value in (self.workers, self.timeout)):
            raise InputError("The number of workers and the timeout must be above zero.")
        if self.scheduler:
            check_address(self.scheduler)
            if self.workers or self.timeout:
                flag = "--workers" if self.workers else "--timeout"
                raise InputError(f"{flag} is for local processes. Leave it out with --scheduler.")

    def run(
        self, function: Callable[[Job], Result], jobs: Sequence[Job], *, share_cores: bool = False
    ) -> Generator[tuple[Job, Result | Failure], None, None]:
        """Yield each job with its result, as they finish. Closing the generator stops the work.

        Parameters
        ----------
        function : callable
            Takes one job. It must be importable, and the jobs and results must pickle.
        jobs : sequence
        share_cores : bool
            Whether local workers, if they are fewer than the cores, use them all. Otherwise a job has one thread.
        """
        if not jobs:
            return
        if self.scheduler:
            yield from run_on_cluster(function, jobs, self.scheduler)
            return
        workers = min(self.workers or available_cores(), len(jobs))
        threads = max(1, available_cores() // workers) if share_cores else 1
        yield from run_locally(function, jobs, workers=workers, threads=threads, timeout=self.timeout)
