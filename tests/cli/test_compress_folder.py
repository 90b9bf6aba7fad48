"""A folder goes to a folder."""

import numpy as np
import pytest

import usfri
from io_formats import write_uff
from phantoms import load_phantom, simulate
from tests.runtime.processes import Processes
from usfri.pipeline.archiving_folders import compress_folder
from usfri.pipeline.settings import Settings
from usfri.runtime.jobs import Failure, Runner

REFLECTORS = ["--keep", "reflectors"]


@pytest.fixture
def lab(tmp_path):
    for seed, name in enumerate(("a.uff", "day/b.uff", "day/c.uff")):
        write_uff(simulate(load_phantom("paper-pins"), seed=seed, frames=2), tmp_path / "lab" / name)
    return tmp_path / "lab"


def stamps(folder):
    return {path.relative_to(folder).as_posix(): path.stat().st_mtime_ns for path in folder.rglob("*.h5")}


def test_one_bad_file_stops_no_other_and_a_second_run_does_what_is_missing(lab, tmp_path, usfri_command, in_process):
    def rewritten(*options):
        before = stamps(out)
        status, printed, complaints = usfri_command("compress", lab, "-o", out, *REFLECTORS, *options)
        return (
            status,
            sorted(name for name, stamp in stamps(out).items() if before.get(name) != stamp),
            printed,
            complaints,
        )

    out, whole = tmp_path / "out", (lab / "day/c.uff").read_bytes()
    (lab / "day/c.uff").write_bytes(whole[:2000])
    status, written, printed, complaints = rewritten("--frames", "0")
    assert (status, written) == (1, ["a.fri.h5", "day/b.fri.h5"])
    assert "2 of 3 recordings" in printed
    assert "c.uff" in complaints
    (lab / "day/c.uff").write_bytes(whole)
    assert rewritten("--frames", "0")[:2] == (0, ["day/c.fri.h5"])
    assert len(rewritten()[1]) == 3  # they lacked a frame
    assert rewritten()[:2] == rewritten("--overwrite")[:2] == (0, [])
    (lab / "a.uff.toml").write_text("sound_speed = 1555")
    (out / "day/b.fri.h5").write_bytes((out / "day/b.fri.h5").read_bytes()[:-20])
    assert rewritten("--overwrite")[:2] == (0, ["a.fri.h5", "day/b.fri.h5"])
    assert usfri.verify(out, lab).ok


def test_another_recordings_archive_is_neither_taken_for_done_nor_replaced(lab, tmp_path, usfri_command, in_process):
    usfri_command("compress", lab / "day/b.uff", "-o", other := tmp_path / "out" / "a.fri.h5", *REFLECTORS)
    before = other.read_bytes()
    status, _, complaints = usfri_command("compress", lab, "-o", tmp_path / "out", *REFLECTORS)
    assert (status, other.read_bytes(), len(stamps(tmp_path / "out"))) == (1, before, 3)
    assert "--overwrite" in complaints


@pytest.mark.parametrize(
    ("source", "output", "options", "words"),
    [
        ("lab", "lab/a.uff", [], "is a file"),
        ("empty", "out", [], "no recordings"),
        ("lab", "out", ["--scheduler", "8786"], "tcp://HOST:PORT"),
        ("lab", "out", ["--describe", "absent.toml"], "absent.toml"),
        ("lab/a.uff", "a.fri.h5", ["--scheduler", "8786"], "for a folder"),
    ],
)
def test_a_slip_stops_it_before_any_work(lab, tmp_path, usfri_command, source, output, options, words):
    (tmp_path / "empty").mkdir()
    status, _, complaint = usfri_command("compress", tmp_path / source, "-o", tmp_path / output, *options)
    assert (status, stamps(tmp_path)) == (2, {})
    assert words in complaint


def test_a_cluster_that_loses_a_worker_finishes_every_archive(lab, tmp_path):
    for seed in range(3, 9):
        write_uff(simulate(load_phantom("paper-pins"), seed=seed, frames=20), lab / f"{seed}.uff")
    with Processes(tmp_path) as processes:
        address, workers = processes.cluster(2)
        results = compress_folder(lab, tmp_path / "out", Settings(keep="reflectors"), Runner(scheduler=address))
        first = next(results)
        workers[0].kill()
        assert not [result for _, result in (first, *results) if isinstance(result, Failure)]
    checked = usfri.verify(tmp_path / "out", lab)
    assert (checked.ok, len(checked.checks)) == (True, 9)
    here = usfri.compress(usfri.open_scan(lab / "3.uff"), keep="reflectors")
    np.testing.assert_array_equal(usfri.open_scan(tmp_path / "out" / "3.fri.h5").samples(), here.samples())


def test_an_archive_is_made_again_once_its_frame_rate_is_corrected(lab, tmp_path, usfri_command, in_process):
    for rate in 100, 200:
        usfri_command("compress", lab, "-o", tmp_path / "out", "--samples", 17, "--frame-rate", f"{rate} Hz")
        assert {usfri.open_scan(path).acquisition.frame_rate for path in (tmp_path / "out").rglob("*.h5")} == {rate}
