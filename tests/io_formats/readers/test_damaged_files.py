"""Whatever happens to a file, opening it ends in a recording or in our own error."""

import os
import pickle
import struct
import tracemalloc
import zlib

import h5py
import numpy as np
import pytest

from io_formats import InputError, open_recording
from io_formats.containers.hdf5 import open_hdf5
from tests.io_formats.damage import damaged
from tests.io_formats.mat_files import save_mat
from tests.io_formats.sample_files import WRITERS, save_hdf5
from tests.io_formats.scene import Scene

SMALL = Scene(elements=4, samples=64)
TRIALS = int(os.environ.get("USFRI_DAMAGE_TRIALS", "12"))


def written(name, folder):
    """The path to open, and the file to damage."""
    path = WRITERS[name](folder / "scan.dat", SMALL)
    return path, min(path.iterdir()) if path.is_dir() else path


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", WRITERS)
def test_damage_gives_a_recording_or_an_error_that_names_the_file(name, tmp_path):
    path, target = written(name, tmp_path)
    data, first = target.read_bytes(), zlib.crc32(name.encode())
    for seed in range(first, first + TRIALS):
        target.write_bytes(damaged(data, seed))
        try:
            recording = open_recording(path)
            assert recording.frame(recording.frame_count - 1).shape == recording.acquisition.frame_shape
        except InputError as error:
            assert path.name in str(error)


@pytest.mark.parametrize("name", [name for name in WRITERS if name != "csv"])
def test_a_file_that_lost_its_end_is_refused_on_opening(name, tmp_path):
    path, target = written(name, tmp_path)
    target.write_bytes(target.read_bytes()[:-31])
    with pytest.raises(InputError, match="cut off"):
        open_recording(path)


def test_a_zeroed_heap_of_strings_does_not_hang_hdf5(tmp_path):
    path, _ = written("uff-pyuff", tmp_path)
    data = bytearray(path.read_bytes())
    entry = data.index(b"GCOL") + 16
    data[entry : entry + 16] = bytes(16)
    path.write_bytes(data)
    with pytest.raises(InputError, match="damaged"):
        open_recording(path)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("gone.uff", None, "does not exist"),
        ("empty.uff", b"", "is empty"),
        ("noise.mat", bytes(range(256)), "not a .mat file"),
        ("letter.csv", b"Dear colleague,\nthe scan follows.\n", "no table of numbers"),
        ("modal.uff", b"    -1\n    58\nNONE\n", "vibration"),
        ("pointer.h5", b"version https://git-lfs.github.com/spec/v1\nsize 12\n", "git lfs pull"),
        ("scan_rf.raw.lzo", b"\x89LZO\0\r\n\x1a\n" + bytes(40), "lzop -d"),
        ("export.tar", bytes(257) + b"ustar" + bytes(250), "tar archive"),
    ],
)
def test_what_is_no_recording_is_named(tmp_path, name, content, cause):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{name}.*{cause}"):
        open_recording(tmp_path / name)


def test_a_folder_is_no_recording(tmp_path):
    with pytest.raises(InputError, match="is a folder"):
        open_recording(tmp_path)


def test_a_frame_that_is_all_nan_is_read_as_it_is_and_stops_no_other(tmp_path, basics):
    samples = np.full((2, 64, 4), np.nan)
    samples[1, :, 1:] = 1
    np.save(tmp_path / "scan.npy", samples)
    recording = open_recording(tmp_path / "scan.npy", axes="frame sample element", **basics)
    assert np.isnan(recording.frame(0)).all()
    assert np.nansum(recording.frame(1)) == 3 * 64


def test_a_file_replaced_or_removed_after_opening_is_an_error(tmp_path):
    path, _ = written("picmus", tmp_path)
    recording = open_recording(path)
    WRITERS["zea"](path, SMALL)
    with pytest.raises(InputError, match="changed since"):
        recording.frame(0)
    path.unlink()
    with pytest.raises(InputError, match="does not exist"):
        recording.frame(0)


def huge_hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("rf", (10**9, 128), "f8", chunks=(1024, 1))


def huge_npy(path):
    with path.open("wb") as stream:
        np.lib.format.write_array_header_1_0(stream, {"descr": "<f8", "fortran_order": False, "shape": (10**9, 128)})


def huge_mat(path):
    data = save_mat(path, {"rf": np.ones((77, 5))}, "6").read_bytes()
    path.write_bytes(data.replace(struct.pack("<2i", 77, 5), struct.pack("<2i", 10**9, 128)))


def huge_struct_array(path):
    data = save_mat(path, {"runs": [{"a": 1.0}] * 7}, "6").read_bytes()
    path.write_bytes(data.replace(struct.pack("<2i", 1, 7), struct.pack("<2i", 10**9, 10**9), 1))


def huge_ultrasonix(path):
    path.write_bytes(struct.pack("<19i", 16, 1, 128, 10**9, 16, *[0] * 14) + bytes(100))


@pytest.mark.parametrize("write", [huge_hdf5, huge_npy, huge_mat, huge_struct_array, huge_ultrasonix])
def test_a_header_that_claims_too_much_is_refused_before_allocating(tmp_path, basics, write):
    write(tmp_path / "scan")
    tracemalloc.start()
    with pytest.raises(InputError, match=r"the limit is|cut off"):
        open_recording(tmp_path / "scan", **basics)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6


@pytest.mark.parametrize("save", [np.save, np.savez])
def test_pickles_are_never_loaded(tmp_path, basics, monkeypatch, save):
    with (tmp_path / "scan").open("wb") as stream:
        save(stream, np.array([{"rf": 1}], dtype=object))
    for name in ("load", "loads"):
        monkeypatch.setattr(pickle, name, lambda *_, **__: pytest.fail("unpickled"))
    with pytest.raises(InputError, match="never unpickled"):
        open_recording(tmp_path / "scan", **basics)


@pytest.mark.parametrize("way", ["link", "soft link through a link", "external storage", "virtual"])
def test_hdf5_never_reaches_into_another_file(tmp_path, basics, noise, way):
    other = save_hdf5(tmp_path / "other.h5", {"rf": noise})
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        if way == "link":
            file["rf"] = h5py.ExternalLink(other, "rf")
        elif way == "soft link through a link":
            file["z"], file["rf"] = h5py.ExternalLink(other, "/"), h5py.SoftLink("/z/rf")
        elif way == "external storage":
            file.create_dataset("rf", noise.shape, "i2", external=[(other, 0, noise.nbytes)])
        else:
            layout = h5py.VirtualLayout(noise.shape, "i2")
            layout[:] = h5py.VirtualSource(other, "rf", noise.shape)
            file.create_virtual_dataset("rf", layout)
    with pytest.raises(InputError, match="never followed"):
        open_recording(tmp_path / "scan.h5", variable="rf", **basics)
    with pytest.raises(InputError, match="never followed"), open_hdf5(tmp_path / "scan.h5"):
        pass


def test_links_within_a_file_are_followed_and_loops_end(tmp_path, basics, noise):
    links = {"alias": h5py.SoftLink("/run/rf"), "loop": h5py.SoftLink("loop"), "run/up": h5py.SoftLink("/")}
    path = save_hdf5(tmp_path / "scan.h5", {"run/rf": noise, **links})
    np.testing.assert_array_equal(open_recording(path, variable="alias", **basics).frame()[0], noise.T)
