"""A recording written as a plain array or in zea's format."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat

from io_formats import InputError, open_recording, write_recording
from io_formats.writers import arrays
from tests.io_formats.cine_files import zea_cine, zea_track
from tests.io_formats.naive_imaging import worst_error
from tests.io_formats.sample_files import WRITERS
from tests.io_formats.scene import POINTS, Scene

SMALL = Scene(elements=4, samples=64)


@pytest.fixture
def cine(tmp_path):
    """IQ with uneven times."""
    track = zea_track(frames=4, slopes=[0, 1], parts=2, time_to_next_transmit=np.full((4, 2), 1e-3))
    return open_recording(zea_cine(tmp_path, track), probe_id="A-17").subset(frames=[0, 1, 3])


@pytest.mark.parametrize("suffix", [".npy", ".hdf5"])
@pytest.mark.parametrize("name", ["verasonics-bs100", "urx", "zea"])
def test_the_points_stay_in_place(tmp_path, name, suffix):
    write_recording(
        open_recording(WRITERS[name](tmp_path / "a", Scene()), center_frequency=5e6), tmp_path / f"b{suffix}"
    )
    assert worst_error(open_recording(tmp_path / f"b{suffix}"), POINTS)[0] < 0.025e-3


@pytest.mark.parametrize("suffix", [".npy", ".mat", ".h5", ".hdf5"])
def test_a_cine_is_read_back_with_its_times_and_may_be_written_again(tmp_path, cine, suffix):
    for _ in range(2):
        write_recording(cine, tmp_path / f"b{suffix}")
    back = open_recording(tmp_path / f"b{suffix}")
    assert_array_equal(back.samples(), cine.samples())
    assert_allclose(back.frame_times, [0, 0.002, 0.006], rtol=1e-6)
    assert back.acquisition.probe_id == "A-17"
    with pytest.raises(InputError, match="holds other data"):
        write_recording(cine.subset(frames="1:"), tmp_path / f"b{suffix}")
    assert open_recording(tmp_path / f"b{suffix}").frame_count == 3


def test_numpy_scipy_and_h5py_find_the_samples(tmp_path, cine):
    for suffix in (".npy", ".mat", ".h5"):
        write_recording(cine, tmp_path / f"b{suffix}")
    assert_array_equal(np.load(tmp_path / "b.npy"), cine.samples())
    assert_array_equal(loadmat(tmp_path / "b.mat")["samples"].T, cine.samples())
    assert loadmat(tmp_path / "b.mat")["sampling_frequency"] == 2e7
    with h5py.File(tmp_path / "b.h5") as file:
        assert_array_equal(file["samples"], cine.samples())


def test_a_variable_too_large_for_mat_version_5_is_written_as_version_7_3(tmp_path, cine, monkeypatch):
    monkeypatch.setattr(arrays, "_MAX_MAT5_BYTES", 100)
    write_recording(cine, tmp_path / "b.mat")
    back = open_recording(tmp_path / "b.mat")
    assert back.format_name == "array (MAT v7.3)"
    assert_array_equal(back.samples(), cine.samples())


@pytest.mark.parametrize("lines", [{}, {"sector_angle": "300 deg"}, {"angles": "15 deg"}])
def test_lines_keep_their_places_in_an_array_and_are_refused_by_zea(tmp_path, lines):
    recording = open_recording(WRITERS["clarius-envelope"](tmp_path / "a", SMALL), **lines)
    write_recording(recording, tmp_path / "b.mat")
    back = open_recording(tmp_path / "b.mat")
    assert_array_equal(back.samples(), recording.samples())
    assert_allclose(back.acquisition.probe.tilts, recording.acquisition.probe.tilts)
    assert_allclose(back.acquisition.probe.positions, recording.acquisition.probe.positions, atol=1e-12)
    with pytest.raises(InputError, match=r"Write \.h5 or \.uff"):
        write_recording(recording, tmp_path / "b.hdf5")


def test_zea_keeps_the_pulses_and_the_receivers_and_an_array_says_that_it_cannot(tmp_path):
    stated = {"tx_apodizations": np.outer([1, -1], np.ones(4)), "rx_aperture_indices": [[0, 1], [3, 2]]}
    track = zea_track(slopes=[0, 0], **stated)
    track["data/raw_data"] = track["data/raw_data"][:, :, :, :2]
    recording = open_recording(zea_cine(tmp_path, track))
    write_recording(recording, tmp_path / "b.hdf5")
    back = open_recording(tmp_path / "b.hdf5")
    assert [each.polarity for each in back.acquisition.transmits] == [1, -1]
    assert_array_equal(back.acquisition.listening, recording.acquisition.listening)
    assert_array_equal(back.samples(), recording.samples())
    assert "polarity" in write_recording(recording, tmp_path / "b.npy")[0]


def test_a_description_of_the_users_own_is_not_replaced(tmp_path, cine):
    (tmp_path / "b.npy.toml").write_text("pitch = 3e-4")
    with pytest.raises(InputError, match=r"b\.npy\.toml exists"):
        write_recording(cine, tmp_path / "b.npy")
    assert not (tmp_path / "b.npy").exists()
