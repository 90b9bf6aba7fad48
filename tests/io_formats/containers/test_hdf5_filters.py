"""HDF5 files compressed with the filters that h5py itself lacks."""

import subprocess
import sys

import h5py
import hdf5plugin
import numpy as np
import pytest

from io_formats import InputError, open_recording

SAMPLES = np.random.default_rng(0).integers(-4, 4, (3, 8, 200)).astype(">i2")
DESCRIBED = {"axes": ["frame", "element", "sample"], "sampling_frequency": 2e7, "sound_speed": 1540, "pitch": 3e-4}
FILTERS = {
    "blosc": hdf5plugin.Blosc("zstd"),
    "snappy": hdf5plugin.Blosc("snappy"),
    "blosc2": hdf5plugin.Blosc2(),
    "bitshuffle": hdf5plugin.Bitshuffle(),
    "zstandard": {**hdf5plugin.Zstd(), "shuffle": True, "fletcher32": True},
    "lz4": hdf5plugin.LZ4(nbytes=100),
    "bzip2": hdf5plugin.BZip2(),
}


def written(path, options):
    with h5py.File(path, "w") as file:
        file.create_dataset("rf", data=SAMPLES, chunks=(2, 5, 128), **options)
    return path


def test_each_filter_is_read_by_a_program_that_imports_only_io_formats(tmp_path):
    paths = [str(written(tmp_path / f"{name}.h5", options)) for name, options in FILTERS.items()]
    read = f"io_formats.open_recording(path, **{DESCRIBED}).samples()"
    program = f"import io_formats, numpy; numpy.save({str(tmp_path / 'all')!r}, [{read} for path in {paths}])"
    subprocess.run([sys.executable, "-c", program], check=True)
    np.testing.assert_array_equal(np.load(tmp_path / "all.npy"), [SAMPLES[:, None]] * len(FILTERS))


@pytest.mark.parametrize("name", FILTERS)
def test_a_cut_chunk_is_refused(name, tmp_path):
    with h5py.File(written(tmp_path / "scan.h5", FILTERS[name]), "r+") as file:
        skipped, stored = file["rf"].id.read_direct_chunk((0, 0, 0))
        file["rf"].id.write_direct_chunk((0, 0, 0), stored[: len(stored) // 2], skipped)
    with pytest.raises(InputError, match="damaged"):
        open_recording(tmp_path / "scan.h5", **DESCRIBED).frame(0)


def test_an_unknown_filter_is_named_and_not_called_damage(tmp_path):
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        options = {"chunks": SAMPLES.shape, "compression": 511, "allow_unknown_filter": True}
        file.create_dataset("rf", SAMPLES.shape, "i2", **options).id.write_direct_chunk((0, 0, 0), b"packed")
    with pytest.raises(InputError, match="filter 511, which is not installed"):
        open_recording(tmp_path / "scan.h5", **DESCRIBED).frame(0)
