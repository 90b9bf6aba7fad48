"""What we write, read by pyuff-ustb. The other direction is in test_one_scene.py."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
import pyuff_ustb as pyuff
from numpy.testing import assert_allclose, assert_array_equal

from io_formats import Acquisition, InputError, Layer, Probe, Recording, Transmit, open_recording, write_uff
from tests.io_formats.sample_files import PEAK_LAG, START, plain_array, uff_from_pyuff
from tests.io_formats.scene import PITCH, SPEED, WAVES, Scene

CONVEX = Probe.convex(8, 0.5e-3, 0.02, 0.4e-3)


def recording_of(probe, transmits, frames=2, **values):
    values = {"sampling_frequency": 2e7, "sound_speed": SPEED, "sample_count": 16, "start_times": 3e-6} | values
    acquisition = Acquisition(probe=probe, transmits=transmits, **values)
    real, imaginary = np.random.default_rng(0).random((2, frames, *acquisition.frame_shape))
    return Recording.from_samples(real + 1j * imaginary if acquisition.signal == "iq" else real, acquisition)


def test_pyuff_finds_the_samples_the_geometry_and_the_time_zero(tmp_path):
    scene = Scene()
    recording = open_recording(plain_array(tmp_path / "scan", scene, "npy"))
    write_uff(recording, tmp_path / "out.uff")
    read = pyuff.Uff(str(tmp_path / "out.uff")).read("channel_data")
    assert_array_equal(read.data[..., 0].T, recording.frame())
    assert_allclose(read.probe.x, scene.x)
    assert (read.probe.N, read.sound_speed, read.sampling_frequency) == (scene.elements, SPEED, 2e7)
    assert_allclose(read.probe.pitch, PITCH)
    for wave, truth in zip(read.sequence, WAVES, strict=True):
        assert_allclose(read.initial_time + wave.delay, START - PEAK_LAG - scene.lead(truth), atol=1e-11)
        if truth.source is None:
            assert (wave.wavefront, wave.source.distance) == (pyuff.Wavefront.plane, np.inf)
            assert_allclose(wave.source.azimuth, truth.angle)
        else:
            assert wave.wavefront == pyuff.Wavefront.spherical
            assert_allclose([wave.source.x, wave.source.z], truth.source, atol=1e-7)


def test_we_find_the_samples_and_the_geometry_that_pyuff_wrote(tmp_path):
    path = uff_from_pyuff(tmp_path / "in.uff", Scene(), iq=True)
    theirs, ours = pyuff.Uff(str(path)).read("channel_data"), open_recording(path)
    assert_array_equal(ours.frame(), theirs.data[..., 0].T)
    assert_array_equal(ours.acquisition.probe.x, theirs.probe.x)


def test_pyuff_reads_every_member_of_one_iq_wave_on_a_convex_array(tmp_path):
    recording = recording_of(CONVEX, (Transmit.plane(CONVEX, 0.1, SPEED),), signal="iq", modulation_frequency=5e6)
    write_uff(recording, tmp_path / "out.uff")
    read = pyuff.eager_load(pyuff.Uff(str(tmp_path / "out.uff")).read("channel_data"))
    assert_array_equal(read.data.T, [recording.frame(0), recording.frame(1)])
    assert_allclose([read.probe.x, read.probe.z, read.probe.theta], [CONVEX.x, CONVEX.z, CONVEX.tilts])
    assert_allclose([read.probe.radius, read.modulation_frequency], [0.02, 5e6])


@pytest.mark.parametrize("probe", [CONVEX, Probe.linear(7, 3e-4)])
def test_all_that_an_acquisition_holds_comes_back(tmp_path, probe):
    part = np.arange(probe.count) > 2
    transmits = (
        Transmit.along(probe, [0.36, 0.48, 0.8], SPEED, part),
        Transmit.focused(probe, [1e-3, 0, 0.02], SPEED, part),
        Transmit.diverging(probe, [0, 0, -0.02], SPEED),
        Transmit.element(probe, 0),
        Transmit.element(probe, 3),
    )
    values = {"listening": np.eye(5, probe.count) == 0, "frame_rate": 25.0, "center_frequency": 4e6}
    recording = recording_of(probe, transmits, start_times=np.arange(5) * 1e-6, **values)
    write_uff(recording, tmp_path / "out.uff")
    back = open_recording(tmp_path / "out.uff").acquisition
    assert_allclose(back.start_times, np.arange(5) * 1e-6, atol=1e-15)
    np.testing.assert_equal({name: getattr(back, name) for name in values}, values)
    for before, after in zip(transmits, back.transmits, strict=True):
        assert after.kind == before.kind
        assert_allclose([*after.delays, *after.vector], [*before.delays, *before.vector], atol=1e-15)


@pytest.mark.parametrize("probe", [CONVEX, Probe.linear(5, 3e-4), Probe(np.zeros((3, 3)), [-0.4, 0, 0.4])])
def test_lines_become_beamformed_data(tmp_path, probe):
    recording = recording_of(probe, (Transmit.lines(probe),))
    write_uff(recording, tmp_path / "out.uff")
    scan = pyuff.Uff(str(tmp_path / "out.uff")).read("beamformed_data").scan
    assert_allclose(
        np.ravel(scan.z)[:16], probe.z[0] + recording.acquisition.times() * SPEED / 2 * np.cos(probe.tilts[0])
    )
    back = open_recording(tmp_path / "out.uff")
    assert_array_equal(back.frame(1), recording.frame(1))
    assert_allclose(back.acquisition.times(), recording.acquisition.times())
    assert_allclose(back.acquisition.probe.positions, probe.positions, atol=1e-15)
    assert_allclose(back.acquisition.probe.tilts, probe.tilts)


def test_delays_that_uff_cannot_hold_are_refused(tmp_path):
    recording = recording_of(CONVEX, (Transmit.from_delays(CONVEX, np.arange(8) % 2 * 1e-6, SPEED),))
    with pytest.raises(InputError, match="UFF cannot hold transmit 0"):
        write_uff(recording, tmp_path / "out.uff")


def test_cancelling_leaves_the_old_file_and_nothing_else(tmp_path):
    def progress(stage, done, total):
        if done == total:
            raise KeyboardInterrupt

    (tmp_path / "out.uff").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        write_uff(
            recording_of(CONVEX, (Transmit.element(CONVEX, 0),)),
            tmp_path / "out.uff",
            overwrite=True,
            progress=progress,
        )
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out.uff", "old")]


def test_an_input_is_never_replaced(tmp_path):
    (tmp_path / "side.uff").write_text("old")
    recording = replace(recording_of(CONVEX, (Transmit.element(CONVEX, 0),)), side_files=(tmp_path / "side.uff",))
    with pytest.raises(InputError, match="is an input"):
        write_uff(recording, tmp_path / "side.uff")


@pytest.mark.parametrize("iq", [False, True])
def test_every_attribute_has_the_type_that_matlab_gives_it(tmp_path, iq):
    """USTB's reader takes the version out of a cell, switches on class as plain text, and sets each member by name."""
    values = {"signal": "iq", "modulation_frequency": 5e6} if iq else {}
    write_uff(recording_of(CONVEX, (Transmit.element(CONVEX, 0),) * 2, **values), tmp_path / "out.uff")

    def check(group):
        for name, item in group.items():
            for text in ("class", "name"):
                stored = item.attrs.get_id(text)
                assert (stored.shape, stored.dtype.kind, stored.get_type().get_strpad()) == ((), "S", 0)
            is_part, kind = name in ("real", "imag"), item.attrs["class"].decode()
            assert item.attrs["name"].decode() == ("data" if is_part else name)
            is_group = isinstance(item, h5py.Group)
            numbers = {"complex"} if is_group else {"imaginary"} if is_part else {"complex", "imaginary"}
            flags = numbers if kind in ("single", "double") else {"array", "size"} if is_group else set()
            assert set(item.attrs) - {"class", "name", "usfri_signal"} == flags
            assert all(item.attrs[flag].dtype == np.float64 and item.attrs[flag].ndim == 1 for flag in flags)
            assert h5py.h5o.get_info(item.id).rc == 1
            if is_group:
                check(item)

    with h5py.File(tmp_path / "out.uff") as file:
        assert (file.attrs["version"].tolist(), file.attrs["version"].dtype.kind) == ([b"v1.2.0"], "S")
        check(file)


@pytest.mark.parametrize(("speed", "seen_by_others"), [(1540, 1540), (6300, 1000)])
def test_layers_and_band_come_back_and_their_loss_to_other_tools_is_told(tmp_path, speed, seen_by_others):
    probe = Probe.linear(8, 3e-4)
    values = {"layers": (Layer(1000, 1e-3), Layer(1480, None)), "band": (1e6, 3e6), "sound_speed": speed}
    recording = recording_of(probe, (Transmit.plane(probe, 0.3, 1000), Transmit.element(probe, 1)), **values)
    notes = write_uff(recording, tmp_path / "out.uff")
    assert "no band" in notes[0]
    assert f"one medium of {seen_by_others} m/s" in notes[1]
    assert pyuff.Uff(str(tmp_path / "out.uff")).read("channel_data").sound_speed == seen_by_others
    back = open_recording(tmp_path / "out.uff").acquisition
    assert {name: getattr(back, name) for name in values} == values
    assert_allclose([back.transmits[0].angle, *back.start_times], [0.3, 3e-6, 3e-6])
