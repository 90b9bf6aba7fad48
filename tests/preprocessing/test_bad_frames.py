import pickle
from dataclasses import replace

import numpy as np
import pytest

import usfri
from io_formats import Probe, Recording
from tests.scenes import CARRIER, MM, acquisition, assert_found, record, speckle
from usfri.preprocessing.calibration import calibrate
from usfri.preprocessing.frame_faults import FrameFault

TAKEN = acquisition(Probe.linear(32, 0.3 * MM), sample_count=500)
WIRES = np.array([(-2, 3), (1, 9), (2.5, 15)]) * MM


@pytest.fixture(scope="module", params=["wires", "speckle"])
def echoes(request):
    scene = (WIRES,) if request.param == "wires" else speckle(0, 5 * MM, (1 * MM, 20 * MM), density=1)
    clean = record(*scene, taken=TAKEN, snr=np.inf).frame(0)
    return clean / np.abs(clean).max()


def cine(frames, seed=0):
    return Recording.from_samples(frames + np.random.default_rng(seed).normal(0, 0.005, np.shape(frames)), TAKEN)


def in_air():
    ringing = 5 * np.exp(-TAKEN.times() / 1.5e-6) * np.sin(2 * np.pi * CARRIER * TAKEN.times())
    return np.broadcast_to(ringing, TAKEN.frame_shape)


def spoilt(echoes):
    """Frame 0 is in air, 2 partly NaN, 4 clipped, 5 all NaN, and from 7 on elements 8 to 15 are dead."""
    frames = np.array([in_air(), *[echoes] * 8])
    frames[7:, :, 8:16] = 0
    frames[4] *= 8
    samples = cine(frames).samples()
    samples[2, ..., 250:], samples[4], samples[5] = np.nan, samples[4].clip(-1.1, 1.1), np.nan
    return Recording.from_samples(samples, TAKEN)


FAULTS = {
    0: FrameFault(no_echoes=True),
    2: FrameFault(not_finite=True),
    4: FrameFault(clipped=True),
    5: FrameFault(not_finite=True, no_echoes=True),
    7: FrameFault(dead=tuple(range(8, 16))),
    8: FrameFault(dead=tuple(range(8, 16))),
}


def test_each_bad_frame_is_found_and_none_is_calibrated_on(echoes):
    calibration = pickle.loads(pickle.dumps(calibrate(spoilt(echoes))))
    assert calibration.watch.faults(range(9)) == FAULTS
    assert calibration.examined_frame in (1, 3, 6)
    assert (calibration.window.depth[0], calibration.notes) == (0, ())


@pytest.mark.parametrize("seed", range(3))
def test_moving_points_and_a_changing_gain_are_no_faults(seed):
    generator = np.random.default_rng(seed)
    places = generator.uniform((-4 * MM, 2 * MM), (4 * MM, 16 * MM), (6, 2, 2))
    frames = np.array([record(each, taken=TAKEN, snr=np.inf).frame(0) for each in places])
    frames *= generator.uniform(0.3, 1, (6, 1, 1, 1)) / np.abs(frames).max()
    assert calibrate(cine(frames, seed)).watch.faults(range(6)) == {}


def test_a_cine_that_is_mostly_in_air_is_calibrated_on_the_rest(echoes):
    calibration = calibrate(cine(np.array([*[in_air()] * 7, echoes, *[in_air()] * 5])))
    assert (calibration.examined_frame, calibration.window.depth[0]) == (7, 0)
    assert sorted(calibration.watch.faults(range(13))) == [*range(7), *range(8, 13)]


def test_frames_that_are_unlike_the_rest_are_calibrated_by_themselves_when_asked_for():
    wires = record(WIRES, taken=TAKEN, snr=np.inf).frame(0)
    wires /= np.abs(wires).max()
    recording = cine(np.array([*[5 * (wires + in_air())] * 6, wires, wires]))
    assert calibrate(recording).window.depth[0] > 1 * MM
    assert calibrate(recording, frames="6:").window.depth[0] == 0


@pytest.mark.parametrize("echoes", ["wires"], indirect=True)
@pytest.mark.parametrize("keep", ["reflectors", "image", "signal"])
def test_an_archive_names_its_bad_frames_and_they_spoil_no_other(echoes, keep, tmp_path):
    usfri.write_archive(usfri.compress(spoilt(echoes), keep=keep, lazy=True), tmp_path / "cine.fri.h5")
    scan = usfri.open_scan(tmp_path / "cine.fri.h5")
    assert scan.frame_faults() == FAULTS
    found = usfri.locate(scan, frames=[0, 1, 3, 5, 6])
    for frame in (1, 3, 6):
        assert_found(replace(found, points=[point for point in found.points if point.frame == frame]), WIRES, 0.1 * MM)
    assert {point.frame for point in found.points} == {1, 3, 6}
    (doubt,) = found.doubts
    assert doubt.kind == "frames"
    assert "no echoes in frame 0" in doubt
    assert "NaN or infinite in frame 5" in doubt
    assert "channels 8 to 15 in frames 7 to 8" in scan.doubts[0]
    assert [[doubt.kind for doubt in usfri.bmode(scan, frame=frame).doubts] for frame in (2, 3)] == [["frames"], []]
    assert not scan.narrowed(frames=[1, 3]).doubts


@pytest.mark.parametrize("echoes", ["wires"], indirect=True)
def test_the_watch_makes_no_second_pass(echoes):
    whole, reads = cine(np.array([echoes] * 60)), []
    counted = replace(whole, read_frame=lambda index: reads.append(index) or whole.frame(index))
    assert not usfri.beamform(counted, x=[0.0], z=[9 * MM]).doubts
    # Each frame once, and again only the few that are calibrated on.
    assert 60 <= len(reads) < 70
