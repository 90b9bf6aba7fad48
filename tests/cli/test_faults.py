"""A full disk, a kill and Ctrl-C, in real processes."""

import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from tests.cli.test_imaging_commands import DESCRIPTION
from tests.scenes import record

resource = pytest.importorskip("resource", reason="file size limits and signals need POSIX")


@pytest.fixture
def folder(tmp_path):
    frame = record().frame(0)[0]
    np.save(tmp_path / "scan.npy", np.tile(np.round(frame * 100 / np.abs(frame).max()).astype("i1"), (1500, 1, 1)))
    (tmp_path / "scan.npy.toml").write_text(DESCRIPTION.replace('["element"', '["frame", "element"'))
    return tmp_path


def start(folder, *arguments, **options):
    command = [sys.executable, "-m", "usfri", arguments[0], "scan.npy", *arguments[1:]]
    return subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)


@pytest.mark.parametrize(
    ("command", "output"),
    [
        ("compress", "out.fri.h5"),
        ("convert", "out.uff"),
        ("echoes", "out.csv"),
        ("bmode", "out.npz"),
        ("bmode", "out.dcm"),
        ("compare", "out.html"),
    ],
)
def test_a_full_disk_leaves_the_previous_output_whole(folder, usfri_command, command, output):
    # The first run also compiles, so that only the output meets the limit.
    assert usfri_command(command, folder / "scan.npy", "--frames", ":8", "-o", folder / output)[0] == 0
    before = {path: path.read_bytes() for path in folder.glob("*out*")}

    def limit():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    process = start(folder, command, "--frames", ":8", "-o", output, preexec_fn=limit)
    message = process.communicate(timeout=120)[1]
    assert (process.returncode, f"Cannot write {output}" in message, "Traceback" in message) == (2, True, False), (
        message
    )
    assert {path: path.read_bytes() for path in folder.glob("*out*")} == before


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT, signal.SIGTERM], ids=lambda stop: stop.name)
@pytest.mark.parametrize(("command", "output"), [("compress", "out.fri.h5"), ("locate", "out.csv")])
def test_a_stopped_run_leaves_the_previous_output_whole(folder, command, output, stop):
    (folder / output).write_text("previous")
    process = start(
        folder, command, "-o", output, "--overwrite", preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    )
    while not list(folder.glob(".*partial")):
        assert process.poll() is None
        time.sleep(0.005)
    time.sleep(0.1)
    process.send_signal(stop)
    message = process.communicate(timeout=60)[1]
    assert (folder / output).read_text() == "previous"
    if stop != signal.SIGKILL:
        assert (process.returncode, "Traceback" in message) == (128 + stop, False), message
        assert not list(folder.glob(".*partial"))


@pytest.mark.parametrize(
    ("cause", "status"), [(KeyboardInterrupt(), 130), (SystemExit(143), 143), (SystemExit(0), 2), (ValueError(), 2)]
)
def test_a_stop_that_a_compiled_loop_wraps_is_still_a_stop(usfri_command, monkeypatch, cause, status):
    def command():
        raise SystemError("returned a result with an exception set") from cause

    monkeypatch.setattr("usfri.cli.phantoms.command", command)
    ended, _, message = usfri_command("phantoms")
    assert (ended, "did not expect" in message) == (status, status == 2)


STUCK = """
import ctypes, signal, threading
from io_formats.output import whole_file
from usfri.cli.stopping import stop_on_signals
signal.signal(signal.SIGINT, signal.default_int_handler)
stop_on_signals()
with whole_file("out.csv") as partial:
    partial.touch()
    threading.Thread(target=threading.Event().wait).start()  # takes the signal that this thread will not
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT, signal.SIGTERM])
    print("stuck", flush=True)
    ctypes.CDLL(None).sleep(600)
"""


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM], ids=lambda stop: stop.name)
def test_a_run_held_in_native_code_still_stops_tidily(tmp_path, stop):
    """As it is while the fast loops compile."""
    process = subprocess.Popen([sys.executable, "-c", STUCK], cwd=tmp_path, stdout=subprocess.PIPE, text=True)
    try:
        assert process.stdout.readline() == "stuck\n"
        time.sleep(0.1)
        process.send_signal(stop)
        assert (process.wait(timeout=60), list(tmp_path.iterdir())) == (128 + stop, [])
    finally:
        process.kill()
