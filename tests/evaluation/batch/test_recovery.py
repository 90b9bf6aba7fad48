"""Runs that lose a process on the way end as an unbroken one does."""

import json

import pytest

from tests.runtime.perils import measure_or_die
from tests.runtime.processes import Processes, wait_for
from usfri.evaluation.batch import evaluate, run

SWEEP = {"samples": [17, 33], "snrs": [30], "seeds": 12}


def untimed(folder):
    rows = json.loads((folder / "results.json").read_text())["results"]
    return [row | {"seconds": 0, "image_seconds": 0} for row in rows], (folder / "per-target.csv").read_text()


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    assert evaluate("paper-pins", folder, workers=1, **SWEEP).passed
    return untimed(folder)


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path) as started:
        yield started


def test_a_killed_run_resumes_to_the_same_results(tmp_path, processes, unbroken, in_process):
    output = tmp_path / "out"
    options = ["--samples", "17,33", "--snr", "30", "--seeds", "12", "--workers", "1", "-o", output]
    process = processes.start("-c", "from usfri.cli import main; main()", "evaluate", "paper-pins", *options)
    wait_for(lambda: len(list(output.glob(".measurements/*.json"))) >= 5)
    children = process.children()
    process.kill()
    process.wait()
    assert children
    wait_for(lambda: not any(child.is_running() and child.status() != "zombie" for child in children), 10)
    assert not (output / "results.csv").exists()

    resumed = evaluate("paper-pins", output, **SWEEP)
    assert 5 <= resumed.reused == 36 - len(in_process) < 36
    assert untimed(output) == unbroken


def test_a_scan_that_kills_its_worker_is_an_error_row(scans, tmp_path, monkeypatch):
    (scans / "a.uff").rename(scans / "poison.uff")
    monkeypatch.setattr(run, "measure", measure_or_die)
    rows = evaluate(scans, tmp_path / "out", phantom="paper-pins", workers=2).rows
    assert [(row["file"], row["verdict"]) for row in rows] == [("b.uff", "pass"), ("poison.uff", "error")]
    assert "died" in rows[1]["error"]


def test_a_cluster_that_loses_a_worker_gives_the_same_results(tmp_path, processes, unbroken):
    address, workers = processes.cluster(2)

    def kill_midway(stage, done, total):
        if (stage, done) == ("Measuring", 15):
            workers[0].kill()

    evaluate("paper-pins", tmp_path / "out", scheduler=address, progress=kill_midway, **SWEEP)
    assert workers[0].wait(10) != 0
    assert untimed(tmp_path / "out") == unbroken
