"""Keeping the signal: its size beside general codecs, what it does to later analyses, and its speed and memory.

    python -m benchmarks.archiving [sizes] [analyses] [speed] [large]

``large`` writes a cine of over 10 GB to the temporary folder, so it runs only when it is named.
"""

import io
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import h5py
import hdf5plugin
import numpy as np
import soundfile

import usfri
from benchmarks.doppler import flow_scene
from benchmarks.keeping import through_hdf5
from benchmarks.scale import RUNNER
from benchmarks.speed import DATA, NO_DATA
from benchmarks.timing import Row, best_times, print_rows

LARGE_FRAMES = 15_000
FOLDER = tempfile.TemporaryDirectory()
Peer = Callable[[np.ndarray, float], tuple[int, np.ndarray]]
"""From samples and an RMS error to aim at: the bytes, and the samples that come back."""


@cache
def _cine() -> Path:
    assert DATA
    yardstick = flow_scene(DATA.parent)
    return yardstick.write(yardstick.Scene(), Path(FOLDER.name), yardstick.moving_bubbles(yardstick.Scene()))


@cache
def _both(path: Path) -> tuple[Any, Any]:
    """The recording, and its archive."""
    recording: Any = usfri.open_scan(path)
    archive = Path(FOLDER.name) / f"{path.stem}.fri.h5"
    usfri.write_archive(usfri.compress(recording, keep="signal", lazy=True), archive, overwrite=True)
    return recording, usfri.open_scan(archive)


def _cines() -> Iterator[tuple[str, Any, Any]]:
    assert DATA
    yield "`flow_scene.py`", *_both(_cine())
    yield "`disk`", *_both(DATA / "disk/disk.mat")


def _flac(samples: np.ndarray, error: float) -> tuple[int, np.ndarray]:
    """A Karhunen-Loève transform across the frames, one step, and FLAC."""
    rows, step, memory = samples.reshape(len(samples), -1).astype(float), error * 12**0.5, io.BytesIO()
    basis = np.linalg.eigh(rows @ rows.T)[1]
    levels = np.round(basis.T @ rows / step).astype(np.int32)
    soundfile.write(memory, levels.ravel() << 8, 48000, "PCM_24", format="FLAC", compression_level=1)
    return memory.getbuffer().nbytes + 2 * basis.size, (basis @ levels * step).reshape(samples.shape)


def _sz3(samples: np.ndarray, error: float) -> tuple[int, np.ndarray]:
    shape = len(samples), -1, samples.shape[-1]
    size, back = through_hdf5(samples.reshape(shape), hdf5plugin.SZ3(absolute=error * 3**0.5))
    return size, back.reshape(samples.shape)


PEERS: dict[str, Peer] = {"KLT and FLAC": _flac, "SZ3": _sz3}


def sizes() -> Iterator[Row]:
    """The peers code the frames of usfri's first block, at its RMS error, and their side data are not counted."""
    for (name, recording, scan), goal in zip(_cines(), ("6.5, and 8 if possible", "3.5"), strict=True):
        samples = recording.samples(frames := scan.streams.blocks_with([0])[0])
        error, peers = float(np.std(usfri.restore(scan).samples(frames) - samples)), []
        for peer, code in PEERS.items():
            size, back = code(samples, error)
            peers.append(f"{peer} {2 * samples.size / size:.1f} at {np.std(back - samples) / error:.2f} of the error")
        ratio = 2 * samples[0].size * scan.frame_count / scan.path.stat().st_size
        yield f"`--keep signal`: ratio on {name}", f"{ratio:.2f}, adding {scan.added_noise:.2f} dB", goal
        yield "General codecs on the same", "; ".join(peers), "less"


def analyses() -> Iterator[Row]:
    assert DATA
    yardstick, (recording, scan) = flow_scene(DATA.parent), _both(_cine())
    scene, scores = yardstick.Scene(), []
    for each in (recording, usfri.restore(scan)):
        points = yardstick.full_rate_points(yardstick.images(each.samples(), scene), scene)
        scores.append(yardstick.score(points, yardstick.moving_bubbles(scene)[:, [0, 2, 3]], scene)["jaccard"])
    yield "Jaccard index of `flow_scene.py`'s analysis, when restored", "{:.3f} to {:.3f}".format(*scores), "-0.01"
    for name, recording, scan in _cines():
        before, after = (usfri.doppler(each).velocity for each in (recording, scan))
        both = np.isfinite(before) & np.isfinite(after)
        mean = np.abs(after[both]).mean() / np.abs(before[both]).mean() - 1
        typical = np.median(np.abs(after - before)[both]) / np.abs(before[both]).mean()
        yield f"Doppler speed on {name}, when restored", f"mean {mean:+.2%}; median pixel {typical:.2%}", "1%"


def _peak_megabytes(*arguments: object) -> float:
    """Run a command of usfri."""
    done = subprocess.run([sys.executable, "-c", RUNNER, *map(str, arguments)], check=True, capture_output=True)
    return int(done.stdout.split()[-1]) / 1e3


def _compress(cine: Path) -> float:
    (archive := cine.with_name("timed.fri.h5")).unlink(missing_ok=True)
    return _peak_megabytes("compress", cine, "-o", archive, "--keep", "signal")


def speed() -> Iterator[Row]:
    recording, scan = _both(_cine())
    samples, codec = np.array(recording.samples()), scan.streams.codec

    def gzip() -> None:
        with h5py.File(Path(FOLDER.name) / "gzip.h5", "w") as file:
            file.create_dataset("cine", data=samples, chunks=(1, *samples.shape[1:]), compression="gzip")

    ours, theirs = best_times(lambda: _compress(_cine()), gzip, rounds=2)
    measured = f"{theirs / ours:.1f} times faster ({ours:.2f} s to {theirs:.2f} s)"
    yield "All of `usfri compress` on `flow_scene.py`, against writing it with HDF5's gzip", measured, "2 times"
    block = samples[: codec.block_frames]
    stream = codec.encode(block).stream
    times = best_times(lambda: codec.encode(block), lambda: codec.decode(stream, len(block)), rounds=3)
    for work, seconds, goal in zip(("Encoding", "Decoding"), times, (150, 300), strict=True):
        yield f"{work} a block of the signal", f"{block.nbytes / seconds / 1e6:.0f} MB/s", f"{goal} MB/s"


def large() -> Iterator[Row]:
    samples, path = np.load(_cine()), Path(FOLDER.name) / "large.npy"
    repeated = np.lib.format.open_memmap(path, "w+", samples.dtype, (LARGE_FRAMES, *samples.shape[1:]))
    repeated.reshape(-1, *samples.shape)[:] = samples
    path.with_suffix(".npy.toml").write_text(_cine().with_suffix(".npy.toml").read_text())
    short, start, long = _compress(_cine()), time.perf_counter(), _compress(path)
    measured = f"{time.perf_counter() - start:.0f} s, in {long:.0f} MB against {short:.0f} MB for 200 frames"
    yield f"`usfri compress` on {repeated.nbytes / 1e9:.1f} GB", measured, "flat memory"


PARTS = {part.__name__: part for part in (sizes, analyses, speed, large)}


def measure(names: tuple[str, ...] = ("sizes", "analyses", "speed")) -> Iterator[Row]:
    if not DATA:
        yield "`--keep signal`", NO_DATA, ""
        return
    for name in names:
        yield from PARTS[name]()


if __name__ == "__main__":
    print_rows(measure(tuple(sys.argv[1:])) if sys.argv[1:] else measure())
