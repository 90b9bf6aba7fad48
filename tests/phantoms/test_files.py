from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from io_formats import InputError
from phantoms import BUILT_IN, Boundary, Cyst, Motion, Pulse, Speckle, Tolerances, load_phantom, simulate

SAMPLE = Path(__file__).with_name("version-1.toml")


def test_every_key_of_version_1_is_read():
    phantom = load_phantom(SAMPLE)
    assert_allclose(phantom.wires * 1e3, [(0, 10), (0, 20.5), (4, 30), (5, 30)])
    assert phantom.amplitudes.tolist() == [1, 0.5, 1, 1]
    assert phantom.in_resolution_group.tolist() == [False, False, True, True]
    assert (phantom.name, phantom.depth, phantom.attenuation, phantom.snr) == ("Every key", (0.005, 0.06), 0.3, 35)
    assert (phantom.directivity, phantom.spreading, phantom.time_gain, phantom.bits) == (True, False, True, 10)
    assert phantom.cysts == (Cyst(-0.005, 0.025, 0.002, -12),)
    assert phantom.boundaries == (Boundary(0.05, np.radians(2), 0.4),)
    assert phantom.speckle == Speckle((-0.008, 0.008), (0.02, 0.03), level=-30, density=2)
    assert phantom.pulse == Pulse(3e6, 0.2e-6, ringing=0.1, ringing_time=0.5e-6, ringing_frequency=2.8e6)
    limits = Tolerances(position=1e-3, distance=8e-4, distance_percent=2, missed_targets=1, false_points=0)
    assert vars(phantom.tolerances) == pytest.approx(vars(limits) | {"pair": 1.5e-3, "gcnr": 0.6})
    acquisition, probe = phantom.acquisition, phantom.acquisition.probe
    assert (probe.pitch, probe.radius, probe.element_width) == pytest.approx((0.5e-3, 50e-3, 0.45e-3))
    assert (acquisition.sound_speed, acquisition.sampling_frequency, acquisition.signal) == (1480, 6e6, "iq")
    assert [transmit.kind for transmit in acquisition.transmits] == ["plane"] * 2 + ["focused"] * 2 + ["diverging"]
    assert acquisition.transmits[0].angle == pytest.approx(np.radians(-5))
    assert_allclose(acquisition.transmits[3].vector, (2e-3, 0, 25e-3))
    frame = simulate(phantom).frame()
    assert frame.shape == (5, 16, 500)
    assert 256 < np.abs(frame).max() < 512


def test_the_motion_of_version_2_is_read():
    phantom = load_phantom(SAMPLE.with_name("version-2.toml"))
    assert_allclose(phantom.velocities * 1e3, [(0, 0), (5, -10), (5, 20)])
    assert phantom.motion == Motion(velocity=0.5e-3, amplitude=20e-6, heart_rate=1.2, angle=np.radians(10))
    (vessel,) = phantom.vessels
    assert (vessel.peak_velocity, vessel.pulsatility, vessel.bubbles, vessel.bubble_level) == (-0.2, 0.4, 6, -12)
    assert phantom.acquisition.frame_rate == 4000
    assert not load_phantom(SAMPLE).moves


@pytest.mark.parametrize("name", BUILT_IN)
def test_each_built_in_phantom_is_recorded_to_the_end_of_its_window(name):
    phantom = load_phantom(name)
    recorded = phantom.acquisition.times()[-1] * phantom.acquisition.sound_speed / 2
    top, bottom = phantom.depth or (0, recorded)
    assert top < phantom.wires[:, 1].min() < phantom.wires[:, 1].max() < bottom <= recorded


@pytest.mark.parametrize(
    "content",
    [
        b"x_mm,z_mm\n-1.5,20\n3,40.25\n",
        b"x_mm,z_mm,y_mm\n-1.5,20,\n3,40.25,\n",
        b"x_mm,y_mm,z_mm\n-1.5,0.0,20\n3,0,40.25\n",
        b"-1.5,20\n3,40.25\n",
        "Wires\r\n\r\nname;Z (mm);X (mm)\r\na;20;-1,5\r\nb;40,25;3\r\n;;\r\n".encode("utf-16"),
        b"\xef\xbb\xbfframe,x [cm],z_m,depth_mm\n0,-0.15,0.02,1\n0,0.3,0.04025,2\n",
    ],
)
def test_a_table_of_wires_reads_the_same_however_it_was_saved(tmp_path, content):
    (tmp_path / "wires.csv").write_bytes(content)
    assert_allclose(load_phantom(tmp_path / "wires.csv").wires * 1e3, [(-1.5, 20), (3, 40.25)])


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.csv", "x,z\n1,2\n3,4\n", "x_mm"),
        ("a.csv", "x_mm,z_mm\n,2\n3,4\n5,6\n", "x in line 2"),
        ("a.csv", "x_mm,z_mm\n1,2\n#N/A,4\n", "x in line 3"),
        ("a.csv", "x_mm,z_mm\n1,5,20,5\n", "decimals with a point"),
        ("a.csv", "x_mm,z_mm\n0,0.02\n0.01,0.04\n", "in metres"),
        ("a.csv", "wire,x_mm,z_mm\n1,-3,12\n2,0.5,18\n3,3.5,24\nTotal,1,54\n", "Line 5 is a total"),
        ("a.csv", "wire;x_mm;z_mm\nW1;-3;12\nW2;0;18\nW3;4;24\nÁtlag;0,33;18\n", "Line 5 is a total or an average"),
        ("a.csv", "wire,x_mm,z_mm\n1,-3,12\n2,0.5,18\n,-2.5,30\n", "Line 4 is a total"),
        ("a.toml", "[[ignore]]\nx_mm = [2, 1]\nz_mm = [1, 2]", "lower first"),
        ("a.toml", "[[faults]]\nelements = 1.5", "whole numbers"),
        ("a.toml", "[tolerances]\ndead_elements = -1", "zero or positive"),
        ("a.toml", "", "empty"),
        ("a.toml", '[acquisition]\nframe_rate = "0 Hz"', "positive rate"),
        ("a.csv", "x_mm,z_mm\n1,2\n1,2\n", "twice"),
        ("a.csv", "", "empty|no wires"),
        ("a.toml", "version = 3", "version 3"),
        ("a.toml", "[[wires]\n", "TOML"),
        ("a.toml", "[[wires]]\nx_mm = [1, 2]\nz_mm = [1, 2, 3]", "one length"),
        ("a.toml", "[[wires]]\nx_mm = 1", r"z_mm in \[\[wires\]\] number 1 is missing"),
        ("a.toml", "[tolerances]\nposition = 1", "Did you mean position_mm"),
        ("a.toml", "[tolerances]\nfalse_points = 0.5", "whole number"),
        ("a.toml", "[probe]\npitch = 0.3", "with its unit"),
        ("a.toml", '[pulse]\ncenter_frequency = "5 mm"', "not a unit"),
        ("a.toml", '[[transmits]]\nkind = "diverging"\nz_mm = 10', "negative"),
        ("a.toml", 'sampling_frequency = "50 MHz"', "not a known key"),
        ("a.toml", "wires = [[1, 2]]", "table"),
    ],
)
def test_a_slip_is_named_with_its_file(tmp_path, name, content, words):
    (tmp_path / name).write_text(content, encoding="utf-8")
    with pytest.raises(InputError, match=words) as raised:
        load_phantom(tmp_path / name)
    assert name in str(raised.value)


def test_an_unknown_name_lists_the_built_in_ones():
    with pytest.raises(InputError, match="paper-pins, qa"):
        load_phantom("q-a")


def test_a_wire_that_happens_to_be_the_sum_of_those_above_is_kept_with_its_y(tmp_path):
    (tmp_path / "wires.csv").write_text("name,x_mm,y_mm,z_mm\nV1,0,1,10\nV2,0,2,20\nV3,0,3,30\n")
    assert_allclose(load_phantom(tmp_path / "wires.csv").wires * 1e3, [(0, 1, 10), (0, 2, 20), (0, 3, 30)])
