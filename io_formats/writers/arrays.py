"""Writing a recording as one array, in an NPY, MAT or plain HDF5 file, with a description beside it."""

import io
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from io_formats.array_types import FloatArray
from io_formats.containers.mat5 import FIRST_VALUES_PART
from io_formats.model.acquisition import Acquisition
from io_formats.model.recording import Recording
from io_formats.output import PathLike
from io_formats.writers.blocks import Progress, blocks_of
from io_formats.writers.described_file import described_file, description_of
from io_formats.writers.layout.filling import Target, as_type
from io_formats.writers.layout.mat5 import mat5_to_fill
from io_formats.writers.layout.numpy_files import npy_to_fill

VARIABLE = "samples"

_MAX_MAT5_BYTES = 2**31 - 2**16  # MATLAB reads larger variables only from version 7.3
_MAT_TEXT_BYTES = 116
_MATLAB_CLASSES = {"float32": "single", "float64": "double"}


def write_array(
    recording: Recording, path: PathLike, *, overwrite: bool = False, progress: Progress | None = None
) -> tuple[str, ...]:
    """Write the samples as (frame, transmit, element, sample), or in a MAT file with those axes reversed.

    Lines have no transmit axis. MAT and HDF5 files also get the acquisition's main values as variables, in SI.
    """
    acquisition, suffix = recording.acquisition, Path(path).suffix.lower()
    axes = ["frame", "line", "sample"] if acquisition.is_lines else ["frame", "transmit", "element", "sample"]
    shape, dtype = (recording.frame_count, *acquisition.frame_shape[1 - len(axes) :]), recording.frame(0).dtype
    described = description_of(recording) | {"axes": axes[::-1] if suffix == ".mat" else axes}
    described |= {} if suffix == ".npy" else {"variable": VARIABLE}
    with (
        described_file(path, recording, described, overwrite=overwrite) as partial,
        _to_fill(partial, suffix, shape, dtype, _variables(recording)) as targets,
    ):
        for frames, block in blocks_of(recording, progress):
            block = block.reshape(-1, *shape[1:])
            for target, values in zip(targets, (block.real, block.imag) if len(targets) == 2 else [block], strict=True):
                target[frames,] = as_type(values, target.dtype)
    return _notes(acquisition)


def _notes(acquisition: Acquisition) -> tuple[str, ...]:
    transmits = acquisition.transmits
    lost = {
        "the polarity of each firing": any(each.polarity < 0 for each in transmits),
        "the frequency of each firing": len({each.center_frequency for each in transmits}) > 1,
        "the waveform": any(each.waveform for each in transmits),
        "which elements listened": acquisition.listening is not None,
        "that the pitch is only nominal": acquisition.has_nominal_pitch,
        "the time gain": acquisition.time_gain is not None,
    }
    names = ", ".join(name for name, is_lost in lost.items() if is_lost)
    return (f"An array and its description cannot hold {names}.",) if names else ()


def _variables(recording: Recording) -> dict[str, FloatArray]:
    acquisition = recording.acquisition
    values: dict[str, Any] = {
        "sampling_frequency": acquisition.sampling_frequency,
        "sound_speed": acquisition.sound_speed,
        "center_frequency": acquisition.center_frequency,
        "modulation_frequency": acquisition.modulation_frequency or None,
        "start_time": acquisition.start_times,
        "pulse_delay": acquisition.pulse_delay,
        "element_positions": acquisition.probe.positions,
        "delays": None if acquisition.is_lines else [each.delays for each in acquisition.transmits],
        "frame_times": recording.frame_times,
    }
    return {name: np.asarray(value, dtype=np.float64) for name, value in values.items() if value is not None}


@contextmanager
def _to_fill(
    path: Path, suffix: str, shape: tuple[int, ...], dtype: np.dtype[Any], variables: Mapping[str, FloatArray]
) -> Iterator[list[Target]]:
    """The array for the samples in a new file, or those for their real and imaginary parts."""
    if suffix == ".npy":
        yield [npy_to_fill(path, shape, dtype)]
    elif suffix == ".mat" and math.prod(shape) * dtype.itemsize <= _MAX_MAT5_BYTES:
        yield _mat5(path, shape, dtype, variables)
    else:
        with _hdf5(path, shape, dtype, variables, for_matlab=suffix == ".mat") as dataset:
            yield [dataset]


def _mat5(
    path: Path, shape: tuple[int, ...], dtype: np.dtype[Any], variables: Mapping[str, FloatArray]
) -> list[Target]:
    from scipy.io import savemat

    small = io.BytesIO()
    savemat(small, {VARIABLE: np.zeros(1, dtype), **variables})
    # The header's text would otherwise hold the time, and no two runs would give the same bytes.
    shell = b"MATLAB 5.0 MAT-file, written by usfri".ljust(_MAT_TEXT_BYTES) + small.getvalue()[_MAT_TEXT_BYTES:]
    places = [(0, FIRST_VALUES_PART + part) for part in range(2 if dtype.kind == "c" else 1)]
    return mat5_to_fill(path, shell, places, [shape] * len(places))


@contextmanager
def _hdf5(
    path: Path, shape: tuple[int, ...], dtype: np.dtype[Any], variables: Mapping[str, FloatArray], *, for_matlab: bool
) -> Iterator[Target]:
    from io_formats.writers.layout.hdf5 import new_file

    header = b"MATLAB 7.3 MAT-file, written by usfri".ljust(_MAT_TEXT_BYTES) + bytes(8) + b"\x00\x02IM"
    real = np.zeros(0, dtype).real.dtype
    stored = np.dtype([("real", real), ("imag", real)]) if for_matlab and dtype.kind == "c" else dtype
    with path.open("w+b") as stream, new_file(stream, header.ljust(512, b"\0") if for_matlab else b"") as file:
        samples = file.create_dataset(VARIABLE, shape, stored)
        for name, value in variables.items():
            file[name] = np.atleast_2d(value).T if for_matlab else value
        for name in file if for_matlab else ():
            kind = real.name if name == VARIABLE else "float64"
            file[name].attrs["MATLAB_class"] = np.bytes_(_MATLAB_CLASSES.get(kind, kind))
        yield samples
