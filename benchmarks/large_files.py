"""Peak memory of a fresh process that opens a 2 GB recording and reads one frame, and the time of a block."""

import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import h5py
import numpy as np

from benchmarks.timing import Row, best_times, print_rows
from io_formats import Acquisition, Probe, Recording, Transmit, open_recording, write_description, write_uff

FRAME = np.random.default_rng(0).standard_normal((1, 128, 4096), dtype=np.float32)
FRAMES = 2**31 // FRAME.nbytes
VALUES = {"sampling_frequency": 40e6, "sound_speed": 1540.0, "pitch": 0.3e-3}
AXES = ["frame", "transmit", "element", "sample"]

# ru_maxrss would start from this process's own peak, which a child inherits on Linux.
READER = """
import sys
from io_formats import open_recording
recording = open_recording(sys.argv[1])
total = float(recording.frame(recording.frame_count // 2).sum(dtype=float))
peak = next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(total, peak)
"""


def _uff(path: Path) -> None:
    probe = Probe.linear(FRAME.shape[1], VALUES["pitch"])
    acquisition = Acquisition(
        probe=probe,
        transmits=(Transmit.plane(probe, 0.0, VALUES["sound_speed"]),),
        sampling_frequency=VALUES["sampling_frequency"],
        sound_speed=VALUES["sound_speed"],
        sample_count=FRAME.shape[2],
    )
    write_uff(Recording(acquisition=acquisition, frame_count=FRAMES, read_frame=lambda _: FRAME), path)


def _mat73(path: Path) -> None:
    with h5py.File(path, "w", userblock_size=512) as file:
        samples = file.create_dataset("rf", (FRAMES, *FRAME.shape), FRAME.dtype, chunks=(1, *FRAME.shape))
        for index in range(FRAMES):
            samples[index] = FRAME
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")
    write_description(f"{path}.toml", {**VALUES, "axes": AXES[::-1]})


def _interleaved_npy(path: Path) -> None:
    """The worst case: with the frame as the fastest axis, one frame is spread over the whole file."""
    with path.open("wb") as stream:
        header = {"descr": "<f4", "fortran_order": False, "shape": (*FRAME.shape, FRAMES)}
        np.lib.format.write_array_header_1_0(stream, header)
        for trace in FRAME[0]:
            stream.write(np.repeat(trace, FRAMES).tobytes())
    write_description(f"{path}.toml", {**VALUES, "axes": [*AXES[1:], "frame"]})


def _binary(path: Path) -> None:
    with path.open("wb") as stream:
        for _ in range(FRAMES):
            stream.write(FRAME.tobytes())
    write_description(f"{path}.toml", {**VALUES, "axes": AXES, "dtype": "float32", "shape": [-1, *FRAME.shape]})


def _peak_memory(write: Callable[[Path], None]) -> str:
    if sys.platform != "linux":
        return "measured on Linux only"
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder) / "scan")
        total, kilobytes = subprocess.check_output([sys.executable, "-c", READER, path], text=True).split()
    if not np.isclose(float(total), FRAME.sum(dtype=float)):
        raise RuntimeError(f"{write.__name__}: the frame that was read is not the one that was written")
    return f"{int(kilobytes) * 1024 / 1e6:.0f} MB"


def block_read() -> Row:
    """64 frames of a compressed HDF5 file whose chunks span several frames, against h5py's one read of them."""
    samples = np.random.default_rng(0).normal(0, 100, (64, 1, 128, 1024)).astype(np.int16)
    with tempfile.TemporaryDirectory() as folder:
        with h5py.File(path := Path(folder) / "scan.h5", "w") as file:
            file.create_dataset("rf", data=samples, chunks=(16, 1, 16, 256), compression="gzip")

        def yardstick() -> None:
            with h5py.File(path) as file:
                file["rf"][()]

        ours, theirs = best_times(open_recording(path, axes=AXES, **VALUES).samples, yardstick, rounds=3)
    return "A block of 64 chunked HDF5 frames, against h5py", f"{ours / theirs:.2f} times its time", "at most 1.2"


def measure() -> list[Row]:
    writers = {"UFF": _uff, "MAT v7.3": _mat73, "NPY, frames interleaved": _interleaved_npy, "binary": _binary}
    peaks = [(f"One frame of 2 GB: {name}", _peak_memory(write), "under 300 MB") for name, write in writers.items()]
    return [*peaks, block_read()]


if __name__ == "__main__":
    print_rows(measure())
