"""Each usual mistake ends in a doubt whose fix, followed to the letter, gives the true answer and no further doubt."""

import numpy as np
import pytest

import usfri
from io_formats import Probe, Transmit
from phantoms import BUILT_IN, Boundary, load_phantom, simulate
from tests import spoiling
from tests.scenes import ARRAY, CARRIER, MM, SPEED, WIRES, acquisition, altered, assert_found, record, speckle
from tests.spoiling import ORDERS, Described
from usfri.pipeline.diagnosing import calibrate_and_diagnose

STEERED = acquisition(transmits=tuple(Transmit.plane(ARRAY, angle, SPEED) for angle in (0, 0.2)), center_frequency=5e6)
PLANE = Described.of(record(taken=acquisition(center_frequency=5e6)))
TWO_WAVES = Described.of(record(taken=STEERED))

MISTAKES = {
    **{name: (spoiling.reordered(PLANE, order), "receive_elements") for name, order in ORDERS.items()},
    "late start": (spoiling.started_late(PLANE, 6e-6), "start_time"),
    "early start": (spoiling.started_late(PLANE, -15e-6), "start_time"),
    "sound speed": (spoiling.scaled(PLANE, "sound_speed", 0.93), "sound_speed"),
    "pitch": (spoiling.scaled(PLANE, "pitch", 1.3), "pitch"),
    "sampling frequency": (spoiling.scaled(PLANE, "sampling_frequency", 1.25), "sampling_frequency"),
    "double pitch": (spoiling.scaled(PLANE, "pitch", 2), "pitch"),
    "mirrored angles": (spoiling.mirrored(TWO_WAVES), "angles"),
    "time zero": (spoiling.counted_from_center(TWO_WAVES, STEERED), "time_zero"),
    "sign of Q": (spoiling.conjugated(spoiling.as_iq(PLANE, CARRIER)), "q_sign"),
    "signed": (spoiling.misread(PLANE, "<i2", "<u2"), "dtype"),
    "unsigned": (spoiling.misread(PLANE, "u1", "i1"), "dtype"),
    "byte order": (spoiling.misread(PLANE, ">i2", "<i2"), "dtype"),
}


@pytest.mark.parametrize("name", MISTAKES)
def test_following_the_fix_gives_the_true_points(name, tmp_path):
    scan, key = MISTAKES[name]
    (doubt,) = usfri.compress(scan.opened(tmp_path), keep="reflectors").doubts
    assert list(doubt.fix) == [key]
    assert f"--{key.replace('_', '-')} " in doubt
    found = usfri.locate(usfri.compress(scan.opened(tmp_path, doubt.fix), keep="reflectors"))
    assert not found.doubts
    assert_found(found, WIRES, 0.15 * MM)


@pytest.mark.parametrize(
    ("scan", "described"),
    [
        (PLANE, {"receive_elements": "16-63,0-15"}),
        (spoiling.as_iq(PLANE, CARRIER), {"q_sign": -1}),
        (spoiling.misread(PLANE, "<i2", "<i2"), {"dtype": ">int16"}),
        (TWO_WAVES, {"time_zero": "center"}),
    ],
)
def test_a_fix_replaces_a_correction_that_was_wrong(scan, described, tmp_path):
    scan = scan.changed(**described)
    (doubt,) = calibrate_and_diagnose(scan.opened(tmp_path)).doubts
    assert list(doubt.fix) == list(described)
    assert_found(usfri.locate(usfri.compress(scan.opened(tmp_path, doubt.fix), keep="reflectors")), WIRES, 0.15 * MM)


def test_exchanged_halves_are_named_although_each_half_focuses_by_itself(tmp_path):
    taken = acquisition(transmits=(Transmit.diverging(ARRAY, (0, 0, -19 * MM), SPEED),))
    scan = Described.of(record(np.array([(0, 7), (-0.6, 7.5), (3.5, 10)]) * MM, taken=taken))
    (doubt,) = calibrate_and_diagnose(spoiling.reordered(scan, ORDERS["halves exchanged"]).opened(tmp_path)).doubts
    assert doubt.fix == {"receive_elements": "32-63,0-31"}


@pytest.mark.parametrize("sign", [1, -1])
def test_single_elements_that_count_from_another_time_zero_are_named(sign):
    probe = Probe.linear(16, 0.5 * MM)
    taken = acquisition(probe, tuple(Transmit.element(probe, index) for index in range(16)), sample_count=560)
    wires = np.array([(-3, 10), (0, 15), (4, 19)]) * MM
    miscounted = altered(record(wires, taken=taken), start_times=sign * np.abs(probe.x) / SPEED)
    (doubt,) = calibrate_and_diagnose(miscounted).doubts
    assert (doubt.kind, "time zero" in doubt, doubt.fix) == ("transmits", True, {"start_time": "0 us"})


def test_one_point_cannot_tell_the_causes_apart_and_the_doubt_names_them_all():
    (doubt,) = calibrate_and_diagnose(altered(record([(0, 20 * MM)]), start_times=[-4e-6])).doubts
    assert all(cause in doubt for cause in ("record starts 4.0", "sound speed", "pitch", "cannot tell"))


@pytest.fixture(scope="module")
def tissue():
    taken = acquisition(transmits=tuple(Transmit.plane(ARRAY, angle, SPEED) for angle in (-0.12, 0, 0.12)))
    return Described.of(record(*speckle(1, density=0.7), taken=taken, snr=40))


def test_speckle_alone_shows_a_wrong_order_and_a_wrong_speed(tissue, tmp_path):
    assert not calibrate_and_diagnose(tissue.opened(tmp_path)).doubts
    (doubt,) = calibrate_and_diagnose(spoiling.reordered(tissue, ORDERS["halves exchanged"]).opened(tmp_path)).doubts
    assert doubt.fix == {"receive_elements": "32-63,0-31"}
    (doubt,) = calibrate_and_diagnose(spoiling.scaled(tissue, "sound_speed", 1.07).opened(tmp_path)).doubts
    assert tissue.opened(tmp_path, doubt.fix).acquisition.sound_speed == pytest.approx(SPEED, rel=0.005)


def _wall(transmit):
    return record(np.zeros((0, 2)), taken=acquisition(transmits=(transmit,)), boundaries=[Boundary(20 * MM, 0.02, 1)])


SOUND = {
    "noise": lambda: altered(record(), lambda samples: np.random.default_rng(0).standard_normal(samples.shape)),
    "speckle": lambda: record(*speckle(2, density=0.7)),
    "a wall under a plane wave": lambda: _wall(Transmit.plane(ARRAY, 0, SPEED)),
    "a wall under a diverging wave": lambda: _wall(Transmit.diverging(ARRAY, (0, 0, -15 * MM), SPEED)),
    "a wire at the probe": lambda: record([(0, 1.5 * MM)], directivity=False, spreading=False),
    "dead elements": lambda: altered(record(), lambda samples: samples * (abs(np.arange(64) - 31) > 2)[:, None]),
    "samples in the upper byte": lambda: altered(
        record(), lambda samples: (samples / abs(samples).max() * 127).round().astype(np.int16) * 256
    ),
}


@pytest.mark.parametrize("name", SOUND)
def test_a_sound_scan_raises_no_doubt(name):
    assert not calibrate_and_diagnose(SOUND[name](), depth=(0, None)).doubts


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_built_in_phantom_raises_no_doubt(name):
    assert not calibrate_and_diagnose(simulate(load_phantom(name))).doubts


@pytest.mark.parametrize(
    "file",
    [
        "holes/holes.mat",
        "pins/pins.mat",
        "points/clean.h5",
        "points/speckle.h5",
        "notch/notch-v7.mat",
        "notch/notch-fine-pitch.mat",
        "cysts/cysts.mat",
        "disk/disk.mat",
        "lines/tissue.bin",
        "lines/carotid_env.raw",
        "lines/carotid_iq.raw",
    ],
)
def test_a_public_recording_raises_no_doubt(data, file):
    assert not usfri.compress(usfri.open_scan(data / file), keep="reflectors", lazy=True).doubts


@pytest.mark.parametrize("file", ["holes/holes.mat", "pins/pins.mat", "cysts/cysts.mat", "disk/disk.mat"])
def test_the_exchanged_halves_of_a_measured_scan_are_put_back(data, file):
    count = usfri.open_scan(data / file).acquisition.probe.count
    exchanged = f"{count // 2}-{count - 1},0-{count // 2 - 1}"
    (doubt,) = calibrate_and_diagnose(usfri.open_scan(data / file, receive_elements=exchanged)).doubts
    assert doubt.fix == {"receive_elements": f"0-{count - 1}"}


@pytest.mark.parametrize(
    ("file", "stated", "true", "within"),
    [("holes/holes.mat", 2e-6, 0, 0), ("holes/holes.mat", 5e-6, 0, 0), ("pins/pins.mat", 37e-6, 40e-6, 0.3e-6)],
)
def test_one_fix_mends_the_start_of_a_measured_scan(data, file, stated, true, within):
    (doubt,) = calibrate_and_diagnose(usfri.open_scan(data / file, start_time=stated)).doubts
    mended = usfri.open_scan(data / file, **doubt.fix)
    assert list(doubt.fix) == ["start_time"] and not calibrate_and_diagnose(mended).doubts
    assert mended.acquisition.start_times == pytest.approx(true, abs=within)
