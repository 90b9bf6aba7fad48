"""Compression, recovery, B-mode and location, each beside a yardstick timed in the same run."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pymust
import scipy.fft
import scipy.linalg
import scipy.signal

import usfri
from benchmarks.scenes import PULSE, SAMPLING_FREQUENCY, four_pins
from benchmarks.timing import Row, best_times, milliseconds, print_rows
from io_formats import Acquisition, Probe, Recording, Transmit, write_uff
from phantoms import Pulse, simulate_echoes

STREAM_FRAMES = 200


def textbook_echoes(frame: np.ndarray, samples: int = 33, count: int = 4) -> np.ndarray:
    """Delays as a first script would find them: hilbert, FFT convolution with g_3p, Cadzow and numpy.roots."""
    length, half = frame.shape[1], samples // 2
    indices = np.arange(-half, half + 1)
    kernel = np.cos(2 * np.pi * np.outer(np.arange(-1.5 * length, 1.5 * length) / length, indices)).sum(axis=1)
    filtered = scipy.signal.fftconvolve(np.abs(scipy.signal.hilbert(frame)), kernel[None], axes=1)
    kept = filtered[:, np.round((1.5 + np.arange(samples) / samples) * length).astype(int)]
    pulse = np.exp(-2 * (np.pi * PULSE.sigma * SAMPLING_FREQUENCY / length * indices) ** 2)
    delays = []
    for row in np.fft.fftshift(np.fft.fft(kept), axes=1) / pulse:
        for _ in range(20):
            left, values, right = np.linalg.svd(scipy.linalg.toeplitz(row[half:], row[half::-1]))
            matrix = left[:, :count] * values[:count] @ right[:count]
            row = np.array([matrix.diagonal(-index).mean() for index in indices])
        annihilator = np.linalg.svd(scipy.linalg.toeplitz(row[count:], row[count::-1]))[2][-1].conj()
        delays.append(np.sort(-np.angle(np.roots(annihilator)) / (2 * np.pi) % 1))
    return np.array(delays) * length / SAMPLING_FREQUENCY


def compression() -> list[Row]:
    rows = []
    recording = four_pins()
    frame = recording.frame(0)[0]
    for front_end in ("envelope", "coherent"):
        scan = usfri.compress(recording, front_end=front_end, lazy=True)
        ours, rfft, first = best_times(
            scan.frame,
            lambda: scipy.fft.rfft(frame),
            lambda name=front_end: usfri.compress(replace(recording), front_end=name),
            rounds=30,
        )
        measured = f"{ours / rfft:.1f} times ({milliseconds(ours)}; with the scan's set-up, {milliseconds(first)})"
        rows.append((f"Compress 128 x 4160, `{front_end}`, against one rfft", measured, "at most 2.5 times"))
    return rows


def recovery() -> list[Row]:
    recording = four_pins(frames=STREAM_FRAMES)
    frame = recording.frame(0)[0]
    scan = usfri.compress(recording, front_end="envelope", lazy=True)
    # The yardstick must do the same job.
    np.testing.assert_allclose(textbook_echoes(frame), usfri.echoes(scan, count=4).times[0], atol=2e-6)
    with tempfile.TemporaryDirectory() as folder:
        write_uff(recording, Path(folder, "scan.uff"))
        command = [sys.executable, "-m", "usfri", "echoes", "scan.uff", "--count", "4", "-o", "echoes.csv"]
        (ours,) = best_times(lambda: usfri.echoes(scan, count=4), rounds=30)
        textbook, stream, first = best_times(
            lambda: textbook_echoes(frame),
            lambda: subprocess.run(command, cwd=folder, check=True, capture_output=True),
            lambda: subprocess.run([*command, "--frames", "0"], cwd=folder, check=True, capture_output=True),
            rounds=4,
        )
    stream, further = stream / STREAM_FRAMES, (stream - first) / (STREAM_FRAMES - 1)
    return [
        ("Envelope, compress and recover 4 echoes, against the textbook script", _faster(ours, textbook), "50 times"),
        (
            f"The same through `usfri echoes` on {STREAM_FRAMES} frames, start-up too",
            _faster(stream, textbook),
            "30 times",
        ),
        ("The same for each frame after the first", _faster(further, textbook), "30 times"),
    ]


def imaging() -> list[Row]:
    recording, yardstick, x, z = _bmode_job()
    ours, theirs = best_times(lambda: usfri.bmode(recording, f_number=1, x=x, z=z), yardstick, rounds=30)
    rows = [("B-mode, 128 x 2048 onto 256 x 512, against PyMUST", _faster(ours, theirs), "3 times")]
    what, goal = "Coherent `locate`, `points/clean.h5`, against that PyMUST B-mode", "at most 5 times"
    if not (folder := os.environ.get("USFRI_TEST_DATA")):
        return [*rows, (what, "not run: USFRI_TEST_DATA is not set", goal)]
    scan = usfri.compress(usfri.open_scan(Path(folder, "points", "clean.h5")), front_end="coherent")
    ours, theirs = best_times(lambda: usfri.locate(scan), yardstick, rounds=15)
    return [*rows, (what, f"{ours / theirs:.1f} times ({milliseconds(ours)})", goal)]


def _bmode_job() -> tuple[Recording, Callable[[], object], np.ndarray, np.ndarray]:
    probe, carrier = Probe.linear(128, 0.3e-3, 0.27e-3), 5.208e6
    acquisition = Acquisition(
        probe=probe,
        transmits=(Transmit.plane(probe, 0.0, 1540.0),),
        sampling_frequency=4 * carrier,
        sound_speed=1540.0,
        sample_count=2048,
    )
    points = np.random.default_rng(0).uniform([-0.019, 0.005], [0.019, 0.07], (300, 2))
    frame = simulate_echoes(acquisition, points, pulse=Pulse.from_bandwidth(carrier)).astype(np.float32)
    x, z = np.linspace(-0.019, 0.019, 256), np.linspace(0.005, 0.07, 512)

    settings = pymust.getparam("L11-5v")
    settings.fc, settings.fs, settings.c, settings.fnumber = carrier, 4 * carrier, 1540.0, 1.0
    settings.TXdelay = np.zeros((1, 128))
    matrix = pymust.dasmtx(pymust.rf2iq(frame[0].T, settings), *np.meshgrid(x, z), settings).tocsr()

    def yardstick() -> object:
        return np.abs(matrix @ pymust.rf2iq(frame[0].T, settings).flatten(order="F"))

    return Recording.from_samples(frame, acquisition), yardstick, x, z


def _faster(ours: float, theirs: float) -> str:
    return f"{theirs / ours:.3g} times faster ({milliseconds(ours)} to {milliseconds(theirs)})"


def measure() -> list[Row]:
    return [*compression(), *recovery(), *imaging()]


if __name__ == "__main__":
    print_rows(measure())
