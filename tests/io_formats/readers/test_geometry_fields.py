"""Each field that moves an echo in time or place is applied, or named in a note or a refusal."""

import struct

import h5py
import numpy as np
import pytest
import pyuff_ustb as pyuff
from numpy.testing import assert_allclose, assert_array_equal

from io_formats import InputError, Layer, open_recording
from tests.io_formats.mat_files import save_mat
from tests.io_formats.naive_imaging import worst_error
from tests.io_formats.readers.test_format_variants import SMALL, edited
from tests.io_formats.sample_files import PEAK_LAG, WRITERS, save_hdf5
from tests.io_formats.scene import CARRIER, PITCH, POINTS, RATE, SPEED, START, Scene

WAVE = "channel_data/sequence/sequence_0001"
URX_PULSE = "dataset/acquisition/excitations/00000000"
LENS = {"probe/lens_thickness": 1e-3, "probe/lens_sound_speed": 1000.0}
MUST = {"fs": RATE, "fc": CARRIER, "c": SPEED, "pitch": PITCH}


@pytest.mark.parametrize(
    ("name", "members", "note"),
    [
        ("uff-matlab", {"mine/probe/origin/distance": 0.01}, "origin is not applied"),
        ("uff-pyuff", {f"{WAVE}/event": 2}, "event numbers"),
        ("uff-pyuff", {f"{WAVE}/probe/geometry": np.ones((7, 3))}, "another probe"),
        ("uff-beamformed", {"b_data/scan/x": None, "b_data/scan/transform/pitch": 0.1}, "scan's own axes"),
        ("mfmc-full", {"scan/PROBE_POSITION": [[[0.01, 0, 0]]]}, "PROBE_POSITION"),
        ("zea", {"probe/lens_thickness": 1e-3}, "lens has no speed"),
        (
            "urx",
            {f"{URX_PULSE}/waveform": np.ones(21), f"{URX_PULSE}/sampling_frequency": 2e7}
            | {f"{URX_PULSE}/transmit_frequency": 5e6},
            '--pulse-delay "0.5 us"',
        ),
    ],
)
def test_a_field_that_is_not_applied_is_named(tmp_path, name, members, note):
    assert note not in " ".join(open_recording(WRITERS[name](tmp_path / "plain", SMALL)).notes)
    assert note in " ".join(open_recording(edited(tmp_path, name, members)).notes)


@pytest.mark.parametrize("setup", ["Public/Setup", "Domain/Setup"])
def test_an_evident_file_is_refused_by_name(tmp_path, noise, setup):
    with pytest.raises(InputError, match=r"Evident \.nde"):
        open_recording(save_hdf5(tmp_path / "scan", {setup: "{}", "Public/Groups/0/AScanAmplitude": noise}))


class TestZeaLens:
    def test_thickness_and_speed_make_a_layer_under_the_same_delays(self, tmp_path):
        plain = open_recording(WRITERS["zea"](tmp_path / "plain", SMALL)).acquisition
        lensed = open_recording(edited(tmp_path, "zea", LENS | {"custom/lens_correction": 3})).acquisition
        assert (lensed.layers, lensed.sound_speed) == ((Layer(1000, 1e-3),), SPEED)
        assert lensed.pulse_delay == plain.pulse_delay
        assert_allclose(np.sin(lensed.transmits[0].angle) / 1000, np.sin(np.radians(-9)) / SPEED, rtol=1e-5)

    def test_a_pulse_delay_that_was_given_stands_for_the_lens(self, tmp_path):
        recording = open_recording(edited(tmp_path, "zea", LENS), pulse_delay="1.2 us")
        assert not recording.acquisition.layers
        assert "taken to include it" in recording.notes[0]

    def test_layers_that_were_given_name_the_lens_that_they_replace(self, tmp_path):
        assert "1000 m/s, 1 mm" in open_recording(edited(tmp_path, "zea", LENS), layers="1450 m/s, 9 mm").notes[0]

    @pytest.mark.parametrize(
        ("path", "value", "unit"),
        [("custom", 3, "wavelengths"), ("tracks/track_0/scan", 3, ""), ("non_standard_elements", 0.888, "mm")],
    )
    def test_a_correction_joins_the_pulse_delay_twice(self, tmp_path, path, value, unit):
        path = f"{path}/lens_correction"
        recording = open_recording(edited(tmp_path, "zea", {path: value}, {path: {"unit": unit}}))
        assert_allclose(recording.acquisition.pulse_delay, PEAK_LAG + 1.2e-6, atol=5e-9)


def test_an_mfmc_wedge_is_a_tilted_layer(tmp_path):
    wedge = {"WEDGE_SURFACE_POINT": [2e-3, 0, 0.01], "WEDGE_SURFACE_NORMAL": [0.6, 0, -0.8]}
    path = edited(tmp_path, "mfmc-full", {}, {"scan": {"WEDGE_VELOCITY": [1100, 2330]}, "array": wedge})
    (layer,) = open_recording(path).acquisition.layers
    assert_allclose([layer.sound_speed, layer.thickness, np.tan(layer.tilt)], [2330, 8.5e-3, 0.75])


def test_mfmc_delays_share_a_clock_with_the_start_time(tmp_path):
    path = WRITERS["mfmc-delay-laws"](tmp_path / "scan", Scene())
    with h5py.File(path, "a") as file:
        file["scan"].attrs["START_TIME"] = [START - 1e-6]
        for law in range(25, 29):
            file[f"scan/law {law}/DELAY"][...] -= 1e-6
    assert worst_error(open_recording(path), POINTS)[0] < 0.025e-3


def test_one_value_of_tx_in_brain_is_a_plane_wave(tmp_path):
    scene = Scene()
    scan = {"time_data": scene.record(POINTS[:, 1] / SPEED, START).T, "tx": np.ones(24), "rx": np.arange(24) + 1}
    scan |= {"time": START + np.arange(scene.samples) / RATE, "array": {"el_xc": scene.x}, "ph_velocity": SPEED}
    assert worst_error(open_recording(save_mat(tmp_path / "a.mat", {"exp_data": scan}, "6")), POINTS)[0] < 0.025e-3


class TestMust:
    @pytest.fixture
    def opened(self, tmp_path, noise):
        return lambda param, **values: open_recording(
            save_mat(tmp_path / "a.mat", {"RF": noise, "param": MUST | param}, "6"), **values
        )

    @pytest.mark.parametrize(("param", "values"), [({"TXdelay": np.zeros(8)}, {}), ({}, {}), ({}, {"angles": 0.1})])
    def test_a_weight_of_zero_silences_an_element(self, opened, param, values):
        weights = np.array([0, 0, 0.5, 1, 1, 0.5, 0, 0])
        (transmit,) = opened(param | {"TXapodization": weights}, **values).acquisition.transmits
        assert_array_equal(transmit.firing, weights > 0)

    def test_two_rows_of_elements_are_a_matrix_or_a_curve(self, opened):
        grid = np.array([np.tile(np.arange(4), 2), np.repeat([0, 1], 4)]) * PITCH
        assert_allclose(opened({"elements": grid}).acquisition.probe.positions[:, :2], grid.T)
        x = np.arange(-3.5, 4) * PITCH
        assert_allclose(opened({"elements": np.array([x, -20 * x**2])}).acquisition.probe.z, -20 * x**2)

    @pytest.mark.parametrize(
        ("param", "message"),
        [
            ({"passive": 1}, "passive"),
            ({"RXdelay": np.arange(8e-8, step=1e-8)}, "RXdelay"),
            ({"TXdelay": np.zeros((2, 8))}, "Simultaneous"),
        ],
    )
    def test_what_cannot_be_read_is_refused(self, opened, param, message):
        with pytest.raises(InputError, match=message):
            opened(param)

    def test_a_numbered_array_takes_the_struct_of_its_number(self, tmp_path, noise):
        variables = {"RF1": noise, "param1": MUST, "RF2": noise, "param2": MUST | {"t0": 2e-6}}
        recording = open_recording(save_mat(tmp_path / "a.mat", variables, "6"), variable="RF2")
        assert_allclose(recording.acquisition.start_times, 2e-6)


class TestUffScan:
    def written(self, tmp_path, rotation):
        x, z = np.meshgrid(np.arange(5) * 1e-3, 0.01 + np.arange(9) * 1e-4, indexing="ij")
        pixels = np.column_stack([x.ravel(), 0 * x.ravel(), z.ravel()]) @ rotation.T + [2e-3, 0, 1e-3]
        image = pyuff.BeamformedData(scan=pyuff.LinearScan(x_axis=x[:, 0], z_axis=z[0]), data=x.reshape(-1, 1, 1, 1))
        image.write(str(tmp_path / "b.uff"), "b", ignore_missing_compulsory_fields=True)
        with h5py.File(tmp_path / "b.uff", "a") as file:
            file["b/frame_rate"] = 1.0
            for name, values in zip("xyz", pixels.T, strict=True):
                file["b/scan"].pop(name, None)
                file[f"b/scan/{name}"] = values.astype("f4")
        return open_recording(tmp_path / "b.uff"), pixels

    def test_stored_pixels_place_the_lines(self, tmp_path):
        recording, pixels = self.written(tmp_path, np.array([[0.8, 0, 0.6], [0, 1, 0], [-0.6, 0, 0.8]]))
        probe, depths = recording.acquisition.probe, recording.acquisition.times() * 1540 / 2
        assert_allclose((probe.x[:, None] + np.outer(np.sin(probe.tilts), depths)).ravel(), pixels[:, 0], atol=1e-7)
        assert_allclose((probe.z[:, None] + np.outer(np.cos(probe.tilts), depths)).ravel(), pixels[:, 2], atol=1e-7)

    def test_a_plane_turned_out_of_x_z_keeps_its_own_axes_and_playback_is_no_frame_rate(self, tmp_path):
        recording, _ = self.written(tmp_path, np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1]]))
        assert "scan's own axes" in recording.notes[0]
        assert recording.acquisition.frame_rate is None


def test_a_clarius_doppler_box_gives_its_firings_as_frames_on_the_whole_probe(tmp_path):
    stored = np.arange(2 * 3 * 5 * 4 * 2, dtype="<i2").reshape(2, 3, 5, 4, 2)  # frame, line, sample, firing, I and Q
    frames = b"".join(bytes(8) + frame.tobytes() for frame in stored)
    (tmp_path / "a_iq.raw").write_bytes(struct.pack("<5I", 0, 2, 12, 5, 4) + frames)
    for kind, elements, angle in (("iq", np.repeat([7, 8, 9], 4), 15), ("env", range(11), 0)):
        rows = "".join(f"  - {{rx element: {n}, tx element: 1, angle: {angle} deg}}\n" for n in elements)
        (tmp_path / f"a_{kind}.yml").write_text(f"sampling rate: 15 MHz\ntransmit frequency: 5 MHz\nlines:\n{rows}")
    recording = open_recording(tmp_path / "a_iq.raw", pitch="0.3 mm")
    assert recording.frame_count == 8
    assert_array_equal(recording.frame(6)[0], stored[1, :, :, 2] @ [1, 1j])
    assert_allclose(recording.acquisition.probe.x, [0.6e-3, 0.9e-3, 1.2e-3])
    curved = open_recording(tmp_path / "a_iq.raw", pitch="0.3 mm", radius="30 mm").acquisition.probe
    assert_allclose(curved.tilts, np.radians(15) + np.array([0.02, 0.03, 0.04]), atol=1e-6)
