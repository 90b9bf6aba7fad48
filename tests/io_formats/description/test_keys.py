import numpy as np
import pytest
from numpy.testing import assert_allclose

from io_formats import (
    KEYS,
    InputError,
    MissingValuesError,
    format_value,
    open_recording,
    read_description,
    write_description,
)
from io_formats.description.keys import parse_values
from tests.io_formats.sample_files import picmus
from tests.io_formats.scene import PITCH, SPEED, START, Scene

# As the first release wrote it. This must open for ever.
VERSION_1 = """version = 1
variable = "Messung é"
axes = ["sample", "element"]
sampling_frequency = "40 MHz"
pitch = "0.3 mm"
start_time = "2 us"
delays = [
  ["0 us", "0.1 us", nan],
]
"""
VALUES = {"variable": "Messung é", "axes": ["sample", "element"], "sampling_frequency": 40e6, "pitch": 0.3e-3}
VALUES |= {"start_time": 2e-6, "delays": [[0.0, 1e-7, np.nan]]}


@pytest.fixture
def scan(tmp_path, noise):
    np.save(tmp_path / "scan.npy", noise)
    return tmp_path / "scan.npy"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_version_1_is_read_however_it_was_saved(tmp_path, encoding, newline):
    text = VERSION_1.replace("2 us", "2 µs").replace('"40 MHz"', "\u201c40MHz\u201d").replace("pitch", "Pitch")
    (tmp_path / "d.toml").write_bytes(text.replace("\n", newline).encode(encoding))
    np.testing.assert_equal(read_description(tmp_path / "d.toml"), VALUES)


def test_what_is_written_is_the_current_version(tmp_path):
    write_description(tmp_path / "d.toml", VALUES | {"pitch": "0,3mm", "radius": None, "sound_speed": ""})
    assert (tmp_path / "d.toml").read_text(encoding="utf-8") == VERSION_1.replace("version = 1", "version = 3")


def test_every_example_is_valid(tmp_path):
    (tmp_path / "d.toml").write_text("".join(f"{name} = {key.example}\n" for name, key in KEYS.items()))
    assert read_description(tmp_path / "d.toml").keys() == KEYS.keys()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sampling_frequncy = 4e7", "Did you mean sampling_frequency"),
        ("centre_frequency = 4e6", "Did you mean center_frequency"),
        ("fs = 4e7", "Did you mean sampling_frequency"),
        ('axes = ["samples", "element"]', "Did you mean sample"),
        ("pitch = 0.3 mm", "pitch = 0.3 mm.*in quotes"),
        ("[probe]\npitch = 3e-4", "no sections"),
        ("version = 4\nnew_key = 1", "version 4.*Update usfri"),
        ("shape = [1.5, 2]", "whole numbers"),
        ("delays = [[0, 1e-7], [0]]", "equal length"),
    ],
)
def test_mistakes_are_explained(tmp_path, text, message):
    (tmp_path / "d.toml").write_text(text)
    with pytest.raises(InputError, match=rf"d\.toml.*{message}"):
        read_description(tmp_path / "d.toml")


@pytest.mark.parametrize("text", ["-5,0,7.5 deg", "-5, 0, 7,5 deg", "-5°;0°;7,5°", "[-5deg,0deg,7.5deg]"])
def test_a_list_can_be_typed_as_a_flag(text):
    assert_allclose(np.degrees(parse_values({"angles": text})["angles"]), [-5, 0, 7.5])


def test_flags_override_the_description_and_that_overrides_the_file(tmp_path):
    path = picmus(tmp_path / "scan.hdf5", Scene())
    write_description(f"{path}.toml", {"center_frequency": "4 MHz", "sampling_frequency": "25 MHz"})
    recording = open_recording(path, center_frequency="6 MHz", pitch=None)
    acquisition = recording.acquisition
    assert (acquisition.center_frequency, acquisition.sampling_frequency, acquisition.sound_speed) == (6e6, 25e6, SPEED)
    keys = ("sampling_frequency", "sound_speed", "pitch", "pulse_delay")
    assert [recording.sources[key] for key in keys] == ["description", "file", "file", "default"]
    assert [file.name for file in recording.input_files] == ["scan.hdf5", "scan.hdf5.toml"]


def test_another_sound_speed_keeps_the_firing_delays_and_so_refracts_the_wave(tmp_path):
    path = picmus(tmp_path / "scan.hdf5", Scene())
    before, after = open_recording(path).acquisition, open_recording(path, sound_speed=1600).acquisition
    assert_allclose(after.start_times, before.start_times)
    assert_allclose(np.sin(after.transmits[0].angle), np.sin(np.radians(-9)) * 1600 / SPEED, rtol=1e-6)


def test_geometry_and_timing_of_a_known_format_can_be_overridden(tmp_path):
    path = picmus(tmp_path / "scan.hdf5", Scene())
    acquisition = open_recording(path, pitch=2 * PITCH, angles="1, 2 deg", start_time=START).acquisition
    assert_allclose(acquisition.probe.x, 2 * Scene().x, rtol=1e-6)
    assert_allclose([np.degrees(each.angle) for each in acquisition.transmits], [1, 2])
    assert_allclose(acquisition.start_times, START)


def test_missing_values_come_with_what_a_form_needs(scan):
    with pytest.raises(MissingValuesError, match=r"scan\.npy does not say its sampling frequency or pitch") as caught:
        open_recording(scan, sound_speed="1.5 mm/us")
    error = caught.value
    assert (error.missing, error.known) == (("sampling_frequency", "pitch"), {"sound_speed": 1500})
    assert [(array.shape, array.dtype) for array in error.arrays] == [((64, 8), "int16")]
    assert {key: each.value for key, each in error.proposals.items()} == {"axes": ["sample", "element"]}


def test_a_misnamed_description_is_pointed_out(scan, basics):
    write_description(scan.with_suffix(".toml"), basics)
    with pytest.raises(MissingValuesError, match=r"scan\.toml was not read"):
        open_recording(scan)
    assert open_recording(scan, describe=scan.with_suffix(".toml")).acquisition.sampling_frequency == 40e6


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"sampling_frequency": 40}, 'Did you mean "40 MHz"'),
        ({"pitch": 0.3}, 'Did you mean "0.3 mm"'),
        ({"sound_speed": 1.54}, 'Did you mean "1.54 mm/us"'),
        ({"start_time": 40}, 'Did you mean "40 us"'),
        ({"angles": [10]}, 'Did you mean "10 deg"'),
        ({"sampling_frequency": "40 kHz", "center_frequency": "5 MHz"}, "Check the units"),
        ({"pitch": -3e-4}, "not plausible"),
        ({"sound_speed": "inf"}, "not plausible"),
        ({"modulation_frequency": 5e6}, "For RF give center_frequency"),
        ({"angles": [0, 0.1]}, r"holds 1 transmit.*describes 2"),
        ({"transmit": "each-element", "angles": 0}, "contradict"),
        ({"transmit": "diverging", "foci": [[0, 0.01]]}, "negative for a diverging"),
        ({"transmit": "focused"}, "does not say its foci"),
        ({"axes": "frame, sample, element"}, "names 3 axes"),
        ({"axes": "element, line"}, "must name sample"),
    ],
)
def test_slips_are_named(scan, basics, values, message):
    with pytest.raises(InputError, match=message):
        open_recording(scan, **basics | values)


def test_swapped_axes_are_refused_when_sure_and_noted_otherwise(tmp_path, scan, basics):
    np.save(tmp_path / "long.npy", np.ones((1500, 64), "i2"))
    with pytest.raises(InputError, match="axes look swapped"):
        open_recording(tmp_path / "long.npy", axes="element sample", **basics)
    assert "axes look swapped" in open_recording(scan, axes="element sample", **basics).notes[0]


def test_a_convex_array_with_a_diverging_wave(scan, basics):
    acquisition = open_recording(scan, **basics, radius="10 mm", foci=[["0 mm", "-10 mm"]]).acquisition
    assert_allclose(np.hypot(acquisition.probe.x, acquisition.probe.z + 0.01), 0.01)
    assert acquisition.transmits[0].kind == "diverging"
    assert_allclose(acquisition.transmits[0].delays, 0, atol=1e-15)


def test_sector_lines_of_a_log_compressed_envelope(tmp_path):
    np.save(tmp_path / "b.npy", np.tile(np.array([255, 170, 85, 0], "u1"), (3, 1)))
    values = {"axes": "line sample", "sampling_frequency": 1e7, "sound_speed": 1540}
    recording = open_recording(tmp_path / "b.npy", **values, sector_angle="60 deg", dynamic_range=60)
    assert_allclose(np.degrees(recording.acquisition.probe.tilts), [-30, 0, 30])
    assert not recording.acquisition.probe.positions.any()
    assert recording.acquisition.signal == "envelope"
    assert_allclose(recording.frame()[0, 0], [1, 0.1, 0.01, 0.001], rtol=1e-5)


# This too must open for ever.
VERSION_2 = """version = 2
sampling_frequency = "h.fs MHz"
band = ["1 MHz", "3 MHz"]
q_sign = -1
element_count = 8
receive_elements = ["0-6/2", "7-4"]
time_zero = "center"

[[layers]]
sound_speed = "1480 m/s"
thickness = "auto"

[[layers]]
sound_speed = "1450 m/s"
thickness = "15 mm"
tilt = "2 deg"
"""


def test_version_2_is_read_and_written_back(tmp_path):
    (tmp_path / "d.toml").write_text(VERSION_2)
    values = read_description(tmp_path / "d.toml")
    assert (values["band"], values["receive_elements"]) == ([1e6, 3e6], [[0, 2, 4, 6], [7, 6, 5, 4]])
    assert values["layers"][1] == {"sound_speed": 1450, "thickness": 0.015, "tilt": pytest.approx(np.radians(2))}
    write_description(tmp_path / "d.toml", values)
    assert (tmp_path / "d.toml").read_text() == VERSION_2.replace("version = 2", "version = 3")


VERSION_3 = """version = 3
part = "doppler"
probe_id = "SN 1042"
frame_times = ["0 us", "1 ms", "50 ms"]
"""


def test_version_3_is_read(tmp_path):
    (tmp_path / "d.toml").write_text(VERSION_3)
    expected = {"part": "doppler", "probe_id": "SN 1042", "frame_times": [0, 0.001, 0.05]}
    assert read_description(tmp_path / "d.toml") == expected


@pytest.mark.parametrize("text", ["1:3", "1 : 3", "1-3 MHz", "1\u20133", "1MHz, 3MHz", "1000 kHz to 3 MHz", "1e6:3e6"])
def test_a_band_can_be_typed_as_a_flag(text):
    assert parse_values({"band": text}) == {"band": [1e6, 3e6]}


def test_every_value_can_be_typed_as_it_is_formatted(tmp_path):
    (tmp_path / "d.toml").write_text("".join(f"{name} = {key.example}\n" for name, key in KEYS.items()))
    random = np.random.default_rng(0)
    orders = [{"receive_elements": [random.permutation(7).tolist() for _ in range(2)]} for _ in range(50)]
    for values in (read_description(tmp_path / "d.toml"), {"foci": [[0.0, -0.01], [0.002, 0.02]]}, *orders):
        np.testing.assert_equal(parse_values({name: format_value(name, each) for name, each in values.items()}), values)
