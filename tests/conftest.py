import gc
import os
from pathlib import Path

import pytest

from usfri.runtime.threads import one_blas_thread

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
# As in the command: the collector would walk numba's many objects again and again.
gc.set_threshold(50_000, 100)


@pytest.fixture(scope="session", autouse=True)
def limited_blas():
    """Idle BLAS threads spin, on cores that the other test processes need. Child processes keep their own limits."""
    with one_blas_thread:
        yield


@pytest.fixture(scope="session")
def data():
    """The folder of public recordings."""
    folder = os.environ.get("USFRI_TEST_DATA")
    if not folder:
        pytest.skip("USFRI_TEST_DATA does not name the folder of public recordings")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def unpublished(data):
    """For tests that also read the tables of targets, the converted copies or the simulated cases."""
    if not (data.parent / "cases").is_dir():
        pytest.skip("the project's unpublished files are not beside the public recordings")


@pytest.fixture
def usfri_command(capsys):
    """Run ``usfri`` in this process, and return (exit status, standard output, standard error)."""
    from usfri.cli import main

    def run(*arguments):
        capsys.readouterr()
        status = main([str(argument) for argument in arguments])
        return (status, *capsys.readouterr())

    return run


@pytest.fixture
def in_process(monkeypatch):
    """Run jobs without starting workers, which is quicker, and list those that were run."""
    from usfri.runtime.jobs import failure, runner

    jobs_run = []

    def run_here(function, jobs, **_):
        for job in jobs:
            jobs_run.append(job)
            yield job, failure.attempt(function, job)

    monkeypatch.setattr(runner, "run_locally", run_here)
    return jobs_run
