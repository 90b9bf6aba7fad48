"""Location, recovery, B-mode, compression and start-up, each beside a yardstick timed in the same run.

Name some of ``PARTS`` to run only those.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from itertools import cycle
from pathlib import Path

import numpy as np
import scipy.fft

import usfri
from benchmarks.scenes import (
    LINEAR_CARRIER,
    PULSE,
    SAMPLING_FREQUENCY,
    four_pins,
    moving_wires,
    scattered_points,
    steered_waves,
)
from benchmarks.timing import Row, best_times, milliseconds, print_rows
from benchmarks.yardsticks import pymust_bmode, textbook_echoes
from io_formats import Recording, write_uff
from usfri.beamforming.beamformer import beamformer_of
from usfri.preprocessing.calibration import calibrate

CINE_FRAMES = 17
STREAM_FRAMES = 400
DATA = Path(os.environ["USFRI_TEST_DATA"]) if os.environ.get("USFRI_TEST_DATA") else None
NO_DATA = "not run: USFRI_TEST_DATA is not set"


def cine() -> list[Row]:
    recording, wires = moving_wires(CINE_FRAMES)
    scan = usfri.compress(recording, front_end="coherent")
    found = np.array([(point.frame, point.x, point.z) for point in usfri.locate(scan).points])
    errors = [
        np.hypot(*(found[found[:, 0] == frame, 1:] - wire).T).min() for frame, each in enumerate(wires) for wire in each
    ]
    assert max(errors) < 0.2e-3, "the map must hold every wire"
    every, first, theirs = best_times(
        lambda: usfri.locate(scan), lambda: usfri.locate(scan, frames=0), _pymust(recording)[0], rounds=7
    )
    further = _slower((every - first) / (CINE_FRAMES - 1), theirs)
    return [("`locate`, each further frame of 14 moving wires, against PyMUST's B-mode", further, "at most 0.5 times")]


def transmits() -> list[Row]:
    few, many = (usfri.compress(steered_waves(count), front_end="coherent", samples=33) for count in (3, 30))
    growth = _slower(*best_times(lambda: usfri.locate(many), lambda: usfri.locate(few), rounds=3))
    return [("`locate`, 30 plane waves against 3", growth, "at most 10 times")]


def maps() -> list[Row]:
    rows = []
    for name in ("cysts/cysts.mat", "notch/notch-v7.mat"):
        measured = _map_against_bmode(usfri.open_scan(DATA / name)) if DATA else NO_DATA
        rows.append((f"`locate` on `{name}`, against usfri's B-mode", measured, "at most 2.5 times"))
    return rows


def _map_against_bmode(recording: Recording) -> str:
    scan = usfri.compress(recording, keep="reflectors")
    return _slower(*best_times(lambda: usfri.locate(scan), lambda: usfri.bmode(recording), rounds=4))


def echoes() -> list[Row]:
    recording = four_pins(frames=STREAM_FRAMES)
    frame = recording.frame(0)[0]
    textbook = textbook_echoes(frame.shape[1], PULSE.sigma * SAMPLING_FREQUENCY)
    # The yardstick must do the same job.
    ours = usfri.echoes(usfri.compress(recording, front_end="envelope", lazy=True), count=4)
    np.testing.assert_allclose(textbook(frame) / SAMPLING_FREQUENCY, ours.times[0], atol=2e-6)
    with tempfile.TemporaryDirectory() as folder:
        write_uff(recording, scan := Path(folder, "scan.uff"))
        command = ["-m", "usfri", "echoes", scan, "--count", "4", "-o", Path(folder, "echoes.csv")]
        theirs, every, first = best_times(
            lambda: textbook(frame), lambda: _python(*command), lambda: _python(*command, "--frames", "0"), rounds=5
        )
    further = _faster((every - first) / (STREAM_FRAMES - 1), theirs)
    return [("`usfri echoes`, each further frame of 128 x 4160, against the textbook script", further, "40 times")]


def bmode() -> list[Row]:
    recording = scattered_points()
    yardstick, x, z = _pymust(recording)
    grid = {"f_number": 1, "x": x, "z": z}
    beamformer = beamformer_of(calibrate(recording), **grid)
    further, first, theirs = best_times(
        lambda: np.abs(beamformer.images(recording.samples(0))),
        lambda: usfri.bmode(recording, **grid),
        yardstick,
        rounds=30,
    )
    return [
        ("B-mode, 128 x 2048 onto 256 x 512, against PyMUST", _faster(further, theirs), "5 times"),
        ("The same for a new scan, with its calibration and its doubts", _faster(first, theirs), "reported"),
    ]


def compression() -> list[Row]:
    rows = []
    recording = four_pins()
    frame = recording.frame(0)[0]
    for front_end in ("auto", "coherent"):
        # A scan remembers its last frame, so each round asks for another.
        cine, frames = usfri.compress(four_pins(frames=2), front_end=front_end, lazy=True), cycle([0, 1])
        first, reviewed, further, rfft = best_times(
            lambda name=front_end: usfri.compress(recording, samples=33, front_end=name),
            lambda name=front_end: usfri.compress(recording, samples=33, front_end=name).doubts,
            lambda cine=cine, frames=frames: cine.frame(next(frames)),
            lambda: scipy.fft.rfft(frame),
            rounds=30,
        )
        what = f"Compress 128 x 4160, `{cine.front_end}` by `{front_end}`, with the scan's set-up, against one rfft"
        rows.append((what, _slower(first, rfft), "at most 20 times"))
        rows.append(("The same with its doubts and elements asked for", _slower(reviewed, rfft), "reported"))
        rows.append(("The same for each further frame", _slower(further, rfft), "at most 2.5 times"))
    return rows


def start() -> list[Row]:
    later = first = NO_DATA
    if DATA:
        command = ["-m", "usfri", "locate", DATA / "holes" / "holes.mat"]

        def first_run() -> None:
            with tempfile.TemporaryDirectory() as empty:
                _python(*command, NUMBA_CACHE_DIR=empty)

        def imports() -> None:
            _python("-c", "import numpy, h5py, numba")

        later = _slower(*best_times(lambda: _python(*command), imports, rounds=9))
        first = _slower(*best_times(first_run, imports, rounds=2))
    return [
        ("All of `usfri locate holes.mat`, against importing numpy, h5py and numba", later, "at most 2.5 times"),
        ("The same on the first run, with nothing compiled", first, "at most 15 times"),
    ]


def _pymust(recording: Recording) -> tuple[Callable[[], object], np.ndarray, np.ndarray]:
    """PyMUST's B-mode of the first frame, and its axes."""
    x, z = np.linspace(-0.019, 0.019, 256), np.linspace(0.005, 0.07, 512)
    return pymust_bmode(recording.frame(0)[0], recording.acquisition, LINEAR_CARRIER, x, z), x, z


def _python(*arguments: str | Path, **environment: str) -> None:
    """With Python's bytecode kept, as it is in an installation and for the yardstick's libraries."""
    environment |= {"PYTHONDONTWRITEBYTECODE": ""}
    subprocess.run([sys.executable, *arguments], env=os.environ | environment, check=True, capture_output=True)


def _faster(ours: float, theirs: float) -> str:
    return f"{theirs / ours:.3g} times faster ({milliseconds(ours)} to {milliseconds(theirs)})"


def _slower(ours: float, theirs: float) -> str:
    return f"{ours / theirs:.3g} times ({milliseconds(ours)} to {milliseconds(theirs)})"


PARTS = {part.__name__: part for part in (cine, transmits, maps, echoes, bmode, compression, start)}


def measure() -> list[Row]:
    return [row for part in PARTS.values() for row in part()]


if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        print_rows(PARTS[name]())
