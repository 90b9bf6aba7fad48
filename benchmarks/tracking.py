"""``track`` against known bubbles, beside the usual full-rate chain of ``flow_scene.py``; its time and its memory.

Name some of ``PARTS`` to run only those. ``ratios`` also draws docs/images/tracking-ratio.png.
"""

import subprocess
import sys
import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pymust
from matplotlib.figure import Figure
from scipy.spatial import KDTree

import usfri
from benchmarks.doppler import flow_scene
from benchmarks.scale import RUNNER
from benchmarks.speed import DATA, NO_DATA
from benchmarks.timing import Row, best_times, milliseconds, print_rows

RATIOS = (10, 30, 100, 300, 1000)
PLOTTED_FRAMES = 96
SCENES = {"30 bubbles": {}, "80 bubbles": {"bubbles": 80}, "30 bubbles, noise at 0 dB": {"noise_db": 0.0}}
FOLDER = tempfile.TemporaryDirectory()


@cache
def _yardstick() -> Any:
    assert DATA
    return flow_scene(DATA.parent)


@cache
def _cine(name: str, frames: int = 200) -> tuple[Any, np.ndarray, Path]:
    """The scene, its true (frame, bubble, x, z, speed, amplitude), and its file."""
    scene = _yardstick().Scene(frames=frames, **SCENES[name])
    truth = _yardstick().moving_bubbles(scene)
    return scene, truth, _yardstick().write(scene, Path(FOLDER.name, f"{name} {frames}"), truth)


@cache
def _archive(path: Path, ratio: int) -> Path:
    archive = path.with_name(f"{path.stem}-{ratio}.fri.h5")
    usfri.write_archive(usfri.compress(usfri.open_scan(path), keep="reflectors", ratio=ratio, lazy=True), archive)
    return archive


@cache
def _ours(name: str, ratio: int | None, frames: int = 200) -> tuple[float, str]:
    scene, truth, path = _cine(name, frames)
    return _scored(usfri.track(usfri.open_scan(_archive(path, ratio) if ratio else path)), truth, scene)


@cache
def _theirs(name: str, frames: int = 200) -> float:
    scene, truth, path = _cine(name, frames)
    return float(_yardstick().score(_full_rate(path, scene), truth[:, [0, 2, 3]], scene)["jaccard"])


def _full_rate(path: Path, scene: Any) -> np.ndarray:
    yardstick = _yardstick()
    return yardstick.linked(yardstick.full_rate_points(yardstick.images(np.load(path), scene), scene), scene)


def _scored(tracking: usfri.Tracking, truth: np.ndarray, scene: Any) -> tuple[float, str]:
    tracks = tracking.tracks
    found = np.column_stack([tracks.frame, tracks.x, tracks.z])
    score = _yardstick().score(found, truth[:, [0, 2, 3]], scene)
    distances, nearest = KDTree(truth[:, [0, 2, 3]]).query(found)
    errors = np.abs(tracks.speed / truth[nearest, 4] - 1)[distances < scene.wavelength / 4]
    speeds = f"9 of 10 speeds within {np.quantile(errors, 0.9):.0%}" if len(errors) else "no speed"
    return score["jaccard"], f"{score['jaccard']:.3f} at N = {tracking.samples}; {speeds}"


def scenes() -> list[Row]:
    rows = []
    for name, ratio in zip(SCENES, (100, 100, None), strict=True):
        what = f"`track`'s Jaccard index, {name}, from " + (
            f"an archive {ratio} times smaller" if ratio else "the recording"
        )
        result = f"{_ours(name, ratio)[1]}; at full rate {_theirs(name):.3f}" if DATA else NO_DATA
        rows.append((what, result, "0.82" if ratio else "the full-rate chain's"))
    return rows


def ratios() -> list[Row]:
    figure = Figure(figsize=(6.4, 3.8), layout="constrained")
    axes, rows = figure.subplots(), []
    for name, colour in zip(SCENES, ("#0060a0", "#b84a00"), strict=False):
        indices = [_ours(name, ratio, PLOTTED_FRAMES)[0] for ratio in RATIOS]
        axes.semilogx(RATIOS, indices, "o-", color=colour, label=name)
        axes.axhline(_theirs(name, PLOTTED_FRAMES), color=colour, linestyle=":")
        rows.append((f"{name}, at ratios {RATIOS}", ", ".join(f"{each:.2f}" for each in indices), "reported"))
    axes.plot([], [], ":", color="grey", label="the usual chain at full rate")
    axes.set(xlabel="How many times smaller the archive is", ylabel="Jaccard index", ylim=(0, 1.03))
    axes.set_xticks(RATIOS, [str(ratio) for ratio in RATIOS])
    axes.legend(frameon=False)
    figure.savefig(Path(__file__).parents[1] / "docs" / "images" / "tracking-ratio.png", dpi=100)
    return rows


def other_simulator() -> list[Row]:
    what = "`track`'s Jaccard index on PyMUST's echoes, from "
    whats = what + "the recording", what + "an archive 50 times smaller"
    if not DATA:
        return [(each, NO_DATA, "0.82") for each in whats]
    recording, truth, scene = pymust_cine()
    sources = recording, usfri.compress(recording, keep="reflectors", ratio=50)
    return [
        (each, _scored(usfri.track(source), truth, scene)[1], "0.82")
        for each, source in zip(whats, sources, strict=True)
    ]


def pymust_cine(frames: int = 48, count: int = 16, samples: int = 640) -> tuple[usfri.Recording, np.ndarray, Any]:
    """Bubbles on arcs under 64 elements of an L11-5v, with still tissue 30 dB over them and noise 15 dB under."""
    theirs, generator = pymust.getparam("L11-5v"), np.random.default_rng(0)
    theirs.fs, theirs.c, theirs.Nelements = 4 * theirs.fc, 1540.0, 64
    scene, probe = (
        replace(_yardstick().Scene(), frequency=theirs.fc),
        usfri.Probe.linear(64, theirs.pitch, theirs.width),
    )
    transmits = [usfri.Transmit.plane(probe, angle, theirs.c) for angle in (0.08, -0.08)]

    def echoes(points: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
        each = (pymust.simus(*points.T[:, None], amplitudes[None], one.delays[None], theirs)[0].T for one in transmits)
        return np.array([np.pad(traces, ((0, 0), (0, samples)))[:, :samples] for traces in each])

    speeds, amplitudes = generator.uniform(0.15, 0.5, count) * scene.wavelength, 10 ** generator.normal(0, 0.15, count)
    headings = generator.uniform(0, 2 * np.pi, count) + np.outer(
        np.arange(frames), generator.uniform(-0.06, 0.06, count)
    )
    places = generator.uniform((-4e-3, 7e-3), (4e-3, 10e-3), (count, 2))
    places = places + np.cumsum(speeds[:, None] * np.dstack([np.cos(headings), np.sin(headings)]), axis=0)
    unit = np.abs(echoes(np.array([[0, 8.5e-3]]), np.ones(1))).max()
    tissue = echoes(generator.uniform((-9e-3, 2e-3), (9e-3, 15e-3), (1500, 2)), generator.standard_normal(1500))
    cine = np.array([echoes(points, amplitudes) for points in places]) / unit + 10**1.5 * tissue / tissue.std()
    cine += generator.normal(0, 10 ** (-15 / 20), cine.shape)
    values = {"sampling_frequency": theirs.fs, "sound_speed": theirs.c, "sample_count": samples}
    acquisition = usfri.Acquisition(probe=probe, transmits=tuple(transmits), frame_rate=scene.frame_rate, **values)
    truth = np.column_stack([*np.indices((frames, count)).reshape(2, -1), places.reshape(-1, 2)])
    truth = np.column_stack([truth, np.tile(speeds * scene.frame_rate, frames)])
    return usfri.Recording.from_samples(cine.astype(np.float32), acquisition), truth, scene


def speed() -> list[Row]:
    what = "`track` from that archive of 30 bubbles, against the full-rate chain"
    if not DATA:
        return [(what, NO_DATA, "0.5 times")]
    scene, _, path = _cine("30 bubbles")
    archive = _archive(path, 100)
    ours, theirs = best_times(lambda: usfri.track(usfri.open_scan(archive)), lambda: _full_rate(path, scene), rounds=3)
    return [(what, f"{ours / theirs:.2f} times ({milliseconds(ours)} to {milliseconds(theirs)})", "0.5 times")]


def memory() -> list[Row]:
    what = "The memory of `usfri track` from such an archive, 2000 frames against 200"
    if not DATA:
        return [(what, NO_DATA, "flat")]
    path = _cine("30 bubbles")[2]
    samples, longer = np.load(path), path.with_stem("longer")
    repeated = np.lib.format.open_memmap(longer, "w+", samples.dtype, (2000, *samples.shape[1:]))
    for index, part in enumerate(repeated.reshape(10, *samples.shape)):
        part[:] = samples[:: (-1) ** index]  # there and back, so that the tissue does not jump
    longer.with_suffix(".npy.toml").write_text(path.with_suffix(".npy.toml").read_text())
    commands = (
        [sys.executable, "-c", RUNNER, "track", str(_archive(each, 100)), "-o", FOLDER.name] for each in (path, longer)
    )
    short, long = (int(subprocess.check_output(command).split()[-1]) / 1e3 for command in commands)
    return [(what, f"{long / short:.2f} times ({long:.0f} MB)", "flat")]


PARTS = {part.__name__: part for part in (scenes, other_simulator, speed, memory, ratios)}


def measure() -> list[Row]:
    return [row for part in (scenes, other_simulator, speed, memory) for row in part()]


if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        print_rows(PARTS[name]())
