import pytest

from io_formats import write_uff
from phantoms import load_phantom, simulate
from usfri.evaluation.batch import run


@pytest.fixture
def in_process(monkeypatch):
    """Measure without starting workers, which is quicker, and list the tasks that were run."""
    tasks_run = []

    def run_here(function, tasks, **_):
        for task in tasks:
            tasks_run.append(task)
            yield task, function(task)

    monkeypatch.setattr(run, "run_locally", run_here)
    return tasks_run


@pytest.fixture
def scans(tmp_path):
    """A folder with two scans of the paper's pins."""
    for seed, name in enumerate(("a.uff", "b.uff")):
        write_uff(simulate(load_phantom("paper-pins"), seed=seed), tmp_path / "scans" / name)
    return tmp_path / "scans"
