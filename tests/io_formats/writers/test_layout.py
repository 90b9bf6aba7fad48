"""A source given back in its own layout, as NumPy, scipy and h5py see it."""

from pathlib import Path

import h5py
import hdf5plugin
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat

from io_formats import InputError, Recording, flow_part, open_recording, source_layout, write_in_layout
from io_formats.writers.layout.stored_form import from_bytes
from tests.io_formats.cine_files import duplex_workspace, ramp, zea_cine, zea_track
from tests.io_formats.damage import damaged
from tests.io_formats.mat_files import save_mat
from tests.io_formats.sample_files import WRITERS, describe, save_hdf5
from tests.io_formats.scene import Scene

SMALL = Scene(elements=4, samples=64)
BASICS = {"sampling_frequency": 2e7, "sound_speed": 1540, "pitch": 3e-4}


def contents(path):
    """All that the file holds, by the library that a lab would read it with."""
    if h5py.is_hdf5(path):
        with h5py.File(path) as file:
            names = []
            file.visit(names.append)
            items = {name: _hdf5_item(file, file[name]) for name in ["/", *names]}
            return items | {"userblock": Path(path).read_bytes()[: file.userblock_size]}
    if Path(path).read_bytes().startswith(b"MATLAB"):
        return _plain(loadmat(path))
    loaded = np.load(path)
    return _plain(loaded if isinstance(loaded, np.ndarray) else dict(loaded))


def _hdf5_item(file, item):
    attributes = {name: _plain(value, file) for name, value in item.attrs.items()}
    if not isinstance(item, h5py.Dataset):
        return attributes
    return attributes, _plain(np.asarray(item[()]), file), item.chunks, item.id.get_create_plist().get_nfilters()


def _plain(value, file=None):
    if isinstance(value, h5py.Reference):
        return file[value].name
    if isinstance(value, dict):
        return {name: _plain(each) for name, each in value.items()}
    if not isinstance(value, np.ndarray | np.void):
        return value
    if value.dtype.names:
        return {name: _plain(value[name], file) for name in value.dtype.names}
    values = [_plain(each, file) for each in value.flat] if value.dtype.hasobject else value
    return value.shape, value.dtype.str, value.flags.f_contiguous, values


def given_back(recording, path, frames=None):
    """Through a recording in memory and in floats, as an archive restores it."""
    part = recording.subset(frames=frames)
    restored = Recording.from_samples(part.samples() + 0.3, part.acquisition, frame_times=part.timestamps)
    if recording.read_frame.stored().array.dtype.kind in "fc":
        restored = part
    return write_in_layout(source_layout(recording), restored, path, frames=frames)


@pytest.mark.parametrize(
    "name",
    [
        *("zea", "zea-iq-no-waveform", "zea-legacy", "must", "must-v7.3-iq", "brain-v7.3-full", "picmus-iq"),
        *("verasonics", "verasonics-v7.3-wavelengths", "verasonics-bs100", "picmus-mat", "mfmc-half", "uff-matlab"),
        *("plain-npy", "plain-npz", "plain-hdf5", "plain-6", "plain-7.3"),
    ],
)
def test_the_file_comes_back_as_it_was_and_opens_without_its_source(tmp_path, name):
    source = WRITERS[name](tmp_path / "patient-17.dat", SMALL)
    recording = open_recording(source)
    assert given_back(recording, tmp_path / "back.dat") == ()
    np.testing.assert_equal(contents(tmp_path / "back.dat"), contents(source))
    assert_array_equal(open_recording(tmp_path / "back.dat").samples(), recording.samples())


@pytest.mark.parametrize("version", ["6", "7.3"])
def test_time_tags_and_the_other_part_of_a_duplex_workspace_stay_exact(tmp_path, version):
    workspace = duplex_workspace()
    doppler = flow_part(open_recording(save_mat(tmp_path / "a.mat", workspace, version)))
    loud = Recording.from_samples(np.full_like(doppler.samples(), 1e6 + 2.4j), doppler.acquisition)
    write_in_layout(source_layout(doppler), loud, tmp_path / "b.mat")
    stored = workspace["RcvData"][0]
    tag_rows = np.add.outer([16, 32, 48, 64], [0, 1])
    tags = stored[tag_rows, 0]
    stored[16:80:2], stored[17:80:2] = 32767, -2
    stored[tag_rows, 0] = tags
    np.testing.assert_equal(contents(tmp_path / "b.mat"), contents(save_mat(tmp_path / "a.mat", workspace, version)))


def test_the_layout_holds_neither_the_samples_nor_the_files_name(tmp_path):
    noise = np.random.default_rng(0).integers(-2000, 2000, (400, 8, 64), dtype=np.int16)
    path = save_hdf5(tmp_path / "patient-17.h5", {"rf": noise, "gain": 3})
    layout = source_layout(open_recording(path, axes="frame element sample", **BASICS))
    assert len(layout) < 1500
    stored = from_bytes(layout)
    assert "patient" not in repr(stored)
    assert tmp_path.name not in repr(stored)


@pytest.mark.parametrize("kind", ["npy", "6", "7.3", "h5"])
def test_some_frames_give_a_shorter_array_with_their_own_times(tmp_path, kind):
    samples, path = ramp(64, 6, 4), tmp_path / "a.dat"
    if kind == "npy":
        with path.open("wb") as stream:
            np.save(stream, samples.astype(">i2"))
    elif kind == "h5":
        with h5py.File(path, "w") as file:
            file.create_dataset("rf", data=samples, chunks=(16, 6, 4), **hdf5plugin.Blosc2())
            file["depth"] = np.arange(64)
            file["depth"].make_scale()
            file["rf"].dims[0].attach_scale(file["depth"])
    else:
        save_mat(path, {"run": {"before": 1.0, "rf": samples, "after": "text"}, "last": 2.0}, kind)
    describe(path, axes=["sample", "frame", "element"], frame_rate=100, **BASICS)
    given_back(open_recording(path), tmp_path / "b.dat", [0, 1, 5])
    back = open_recording(tmp_path / "b.dat")
    assert_array_equal(back.samples()[:, 0], samples[:, [0, 1, 5]].transpose(1, 2, 0))
    assert_allclose(back.frame_times, [0, 0.01, 0.05])
    if kind == "6":
        run = loadmat(tmp_path / "b.dat", simplify_cells=True)["run"]
        assert (run["rf"].shape, run["after"]) == ((64, 3, 4), "text")
    if kind == "h5":
        with h5py.File(tmp_path / "b.dat") as file:
            assert file["rf"].dims[0][0].name == "/depth"


def test_some_frames_of_a_zea_file_keep_their_times_and_annotations(tmp_path):
    track = zea_track(frames=5, slopes=[0, 1], time_to_next_transmit=np.full((5, 2), 0.5e-3))
    recording = open_recording(zea_cine(tmp_path, track, **{"metrics/coherence_factor": np.arange(5.0)}))
    given_back(recording, tmp_path / "b.hdf5", [1, 2, 4])
    assert_allclose(open_recording(tmp_path / "b.hdf5").frame_times, [0, 0.001, 0.003])
    with h5py.File(tmp_path / "b.hdf5") as file:
        assert_array_equal(file["tracks/track_0/data/raw_data"], track["data/raw_data"][[1, 2, 4]])
        assert_array_equal(file["metrics/coherence_factor"], [1, 2, 4])


def test_frames_that_a_layout_cannot_leave_out_are_zeros_and_a_note_says_so(tmp_path):
    recording = open_recording(save_mat(tmp_path / "a.mat", duplex_workspace(), "7"))
    (note,) = given_back(recording, tmp_path / "b.mat", [0, 2])
    assert "1 of the 3 frames in b.mat are zeros" in note
    back = open_recording(tmp_path / "b.mat").samples()
    assert_array_equal(back[::2], recording.samples("::2"))
    assert not back[1, ..., 2:].any()  # the first two rows may hold a time tag


def test_what_a_description_changes_is_undone(tmp_path):
    np.save(tmp_path / "iq.npy", ramp(64, 3, 2))
    wiring = {"receive_elements": "4,0,2", "element_count": 5, "q_sign": -1, "modulation_frequency": 5e6}
    np.save(tmp_path / "b.npy", np.arange(256, dtype=np.uint8).reshape(64, 4))
    for name, values in (
        ("iq", wiring | {"axes": "sample element iq"}),
        ("b", {"axes": "sample line", "dynamic_range": 60}),
    ):
        recording = open_recording(tmp_path / f"{name}.npy", **BASICS, **values)
        write_in_layout(source_layout(recording), recording, tmp_path / f"{name}-back.npy")
        assert (tmp_path / f"{name}-back.npy").read_bytes() == (tmp_path / f"{name}.npy").read_bytes()


def test_there_is_no_layout_of_what_cannot_be_given_back(tmp_path):
    recording = open_recording(WRITERS["plain-npy"](tmp_path / "a", SMALL))
    assert source_layout(recording.subset(transmits=0)) is None
    assert source_layout(open_recording(tmp_path / "a", dtype="uint16")) is None
    assert source_layout(open_recording(WRITERS["csv"](tmp_path / "b", SMALL))) is None
    with pytest.raises(InputError, match="Keep all its transmits"):
        write_in_layout(source_layout(recording), recording.subset(transmits=0), tmp_path / "c")


@pytest.mark.parametrize("name", ["zea", "plain-7.3", "plain-npz", "plain-6"])
def test_the_same_output_may_be_written_again_but_the_source_is_never_replaced(tmp_path, name):
    source = WRITERS[name](tmp_path / "a.dat", SMALL)
    recording, before = open_recording(source), source.read_bytes()
    restored = Recording.from_samples(recording.samples() + (np.arange(64) == 7), recording.acquisition)
    layout = source_layout(recording)
    for _ in range(2):
        write_in_layout(layout, restored, tmp_path / "b.dat")
    with pytest.raises(InputError, match="holds other data"):
        write_in_layout(layout, restored, source)
    assert source.read_bytes() == before
    assert not list(tmp_path.glob(".*"))


def test_a_damaged_layout_is_refused(tmp_path):
    recording = open_recording(WRITERS["zea"](tmp_path / "a", SMALL))
    layout = source_layout(recording)
    for seed in range(24):
        with pytest.raises(InputError, match="layout is damaged"):
            write_in_layout(damaged(layout, seed), recording, tmp_path / "b")


@pytest.mark.parametrize("name", ["pins/pins.mat", "disk/disk.mat", "notch/notch-v73.mat", "layouts/zea_blosc.hdf5"])
@pytest.mark.usefixtures("unpublished")
def test_files_from_matlab_and_zea_themselves_come_back(data, tmp_path, name):
    recording = open_recording(data / name)
    write_in_layout(source_layout(recording), recording, tmp_path / "back")
    np.testing.assert_equal(contents(tmp_path / "back"), contents(data / name))


def test_version_1_is_read(tmp_path):
    """A sample of the stored form, which must open for ever."""
    source = save_mat(tmp_path / "a.mat", duplex_workspace(), "7")
    layout = (Path(__file__).parent / "version-1.layout").read_bytes()
    write_in_layout(layout, flow_part(open_recording(source)), tmp_path / "b.mat")
    np.testing.assert_equal(*(contents(path) | {"__header__": None} for path in (tmp_path / "b.mat", source)))
