"""Keeping the image: its speed against a B-mode, and likeness against ratio beside SZ3 and ZFP.

    python -m benchmarks.keeping [FIGURE.png]

It uses the public cysts if USFRI_TEST_DATA names their folder, and the built-in qa phantom otherwise.
"""

import io
import os
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import hdf5plugin
import numpy as np
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter1d

import usfri
from benchmarks.timing import Row, best_times, milliseconds, print_rows
from phantoms import load_phantom, simulate
from usfri.pipeline.pictures import calibrated_image
from usfri.pipeline.settings import Settings
from usfri.pipeline.study import Study
from usfri.preprocessing.calibration import only_transmits

RATIOS = (8, 10, 14, 20, 30, 40, 50, 70, 100)
# The part of the picture that is judged, in metres.
GRID: dict[str, Any] = {"x": np.arange(-18e-3, 18e-3, 0.1e-3), "z": np.arange(8e-3, 55e-3, 0.08e-3)}
# Each peer's filter for an absolute error, and the errors to try, relative to the levelled samples' median size.
PEERS: dict[str, tuple[Callable[[float], Any], np.ndarray]] = {
    "SZ3": (lambda error: hdf5plugin.SZ3(absolute=error), np.geomspace(0.5, 9, 8)),
    "ZFP": (lambda error: hdf5plugin.Zfp(accuracy=error), 2.0 ** np.arange(2, 9)),
}
# The peers get a gain that follows the echoes' level to this power, as usfri's step does.
PEER_GAIN = -0.65
COLOURS = {"usfri": "#0072b2", "SZ3": "#e69f00", "ZFP": "#4d5660"}


def _recordings() -> Iterator[tuple[str, usfri.Recording]]:
    if folder := os.environ.get("USFRI_TEST_DATA"):
        cysts = usfri.open_scan(Path(folder) / "cysts/cysts.mat")
        assert isinstance(cysts, usfri.Recording)
        cysts = usfri.Recording.from_samples(cysts.frame(0), cysts.acquisition)
        yield "cysts, one plane wave", only_transmits(cysts, (3,))
        yield "cysts, seven plane waves", cysts
    else:
        yield "qa phantom", simulate(load_phantom("qa"))


def measure() -> list[Row]:
    return [row for name, recording in _recordings() for row in _speeds(name, Study(recording))]


def _speeds(name: str, study: Study) -> list[Row]:
    """The pulse is measured beforehand, for the B-mode as for the codec."""

    def encode(ratio: float | None) -> Any:
        return study.scan(Settings(keep="image", ratio=ratio)).in_memory().streams

    streams, calibration = encode(20), study.calibration(None, None)
    works = {
        "Encode at ratio 20, and measure the likeness": lambda: encode(20),
        "Encode at the default likeness, with its search": lambda: encode(None),
        "Decode": lambda: streams.codec.decode(next(streams.read([(0,)])).stream, 1),
    }
    drawing, *times = best_times(lambda: calibrated_image(calibration, 0), *works.values(), rounds=1)
    return [
        (f"{work}: {name}", f"{milliseconds(time)}, {time / drawing:.1f} B-modes", "4 B-modes")
        for work, time in zip(works, times, strict=True)
    ]


def curves(recording: usfri.Recording) -> dict[str, list[tuple[float, float]]]:
    """(ratio, likeness) for each codec. usfri's whole file is counted, but only the peers' samples."""
    study = Study(recording)
    calibration = study.calibration(None, None)
    full = calibrated_image(calibration, 0, **GRID)

    def alike(samples: np.ndarray) -> float:
        restored = usfri.Recording.from_samples(samples, recording.acquisition)
        return usfri.likeness(full, calibrated_image(replace(calibration, recording=restored), 0, **GRID))

    scans = (study.scan(Settings(keep="image", ratio=ratio)) for ratio in RATIOS)
    points = {"usfri": [(usfri.reduction(scan).ratio, alike(usfri.restore(scan).frame(0))) for scan in scans]}
    samples = recording.frame(0) - recording.frame(0).mean(axis=-1, keepdims=True)
    gain = gaussian_filter1d(np.median(np.abs(samples), axis=(0, 1)), 16) ** PEER_GAIN
    gain /= np.median(np.abs(samples * gain))
    for name, (codec, errors) in PEERS.items():
        trips = (through_hdf5((samples * gain).reshape(-1, len(gain)), codec(error)) for error in errors)
        points[name] = [(2 * samples.size / size, alike(back.reshape(samples.shape) / gain)) for size, back in trips]
    return points


def through_hdf5(samples: np.ndarray, codec: Any) -> tuple[int, np.ndarray]:
    """The bytes of ``samples`` as one chunk under an HDF5 filter, and what comes back."""
    memory = io.BytesIO()
    with h5py.File(memory, "w") as file:
        file.create_dataset("samples", data=samples.astype(np.float32), chunks=samples.shape, **codec)
    with h5py.File(memory) as file:
        return file["samples"].id.get_storage_size(), file["samples"][()]


def draw(path: str) -> None:
    recordings = dict(_recordings())
    figure = Figure((4.6 * len(recordings), 3.4), layout="constrained")
    every = figure.subplots(1, len(recordings), sharey=True, squeeze=False)[0]
    for axes, (name, recording) in zip(every, recordings.items(), strict=True):
        for codec, points in curves(recording).items():
            ratios, values = np.array(points).T
            axes.semilogx(ratios, values, "o-", color=COLOURS[codec], markersize=3, label=codec)
            at = (f"{np.interp(np.log(ratio), np.log(ratios), values):.3f}" for ratio in (10, 20, 30, 50))
            print_rows([(name, codec, *at)])
        axes.set(title=name, xlabel="ratio against 16-bit samples", xlim=(7, 110), ylim=(0, 1.02))
        axes.set_xticks([10, 20, 30, 50, 100], ["10", "20", "30", "50", "100"])
        axes.grid(color="0.9")
        axes.spines[["top", "right"]].set_visible(False)
    every[0].set_ylabel("likeness")
    every[0].legend(frameon=False)
    figure.savefig(path, dpi=110, metadata={"Software": None})


if __name__ == "__main__":
    if sys.argv[1:]:
        draw(sys.argv[1])
    else:
        print_rows(measure())
