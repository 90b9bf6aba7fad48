"""The whole chain, on a small simulated cine whose tissue is 30 dB over the bubbles."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import usfri
from io_formats import Probe, Transmit
from phantoms import Motion, Phantom, Speckle, Vessel, simulate
from tests.scenes import CARRIER, MM, PULSE, SPEED, WAVELENGTH, acquisition, record

RATE, FRAMES = 500.0, 48
PROBE = Probe.linear(48, 0.3 * MM, 0.27 * MM)
RF = acquisition(PROBE, [Transmit.plane(PROBE, angle, SPEED) for angle in (0.08, -0.08)], sample_count=400)
IQ = replace(RF, signal="iq", modulation_frequency=CARRIER, sampling_frequency=CARRIER, sample_count=100)
# In wavelengths, and wavelengths a frame. The first two pass each other half a wavelength apart, and the others cross.
STARTS = np.array([(-7, 20), (7, 20.5), (-8, 28), (6, 40)])
STEPS = np.array([(0.3, 0), (-0.25, 0), (0.25, 0.25), (-0.3, -0.2)])


def cine(taken=RF, bubbles=True, motion=None):
    taken = replace(taken, frame_rate=RATE)
    tissue = Phantom(speckle=Speckle((-8 * MM, 8 * MM), (2 * MM, 15 * MM), density=1), acquisition=taken, pulse=PULSE)
    moving = replace(tissue, speckle=None, wires=STARTS * WAVELENGTH, velocities=STEPS * WAVELENGTH * RATE)
    motion = motion or Motion(amplitude=0.03 * WAVELENGTH, heart_rate=6)
    speckle, points = (
        simulate(replace(each, motion=motion), frames=FRAMES, snr=np.inf).samples() for each in (tissue, moving)
    )
    noise = np.random.default_rng(0).standard_normal((*speckle.shape, 2)) @ (
        (1, 1j) if taken.signal == "iq" else (1, 0)
    )
    samples = 30 * speckle / speckle.std() + bubbles * points / np.abs(points).max() + 0.1 * noise
    return usfri.Recording.from_samples(np.round(100 * samples).astype(speckle.dtype), taken)


@pytest.fixture(scope="module")
def recording():
    return cine()


def check(tracks, frames=range(FRAMES)):
    """Each bubble is one track, placed within a quarter of a wavelength in nine tenths of the frames, at its speed."""
    truth = (STARTS + tracks.frame[:, None, None] * STEPS) * WAVELENGTH
    errors = np.linalg.norm(np.column_stack([tracks.x, tracks.z])[:, None] - truth, axis=2) / WAVELENGTH
    hits = np.count_nonzero(errors.min(axis=1) < 0.25)
    assert hits / (len(errors) + len(STARTS) * len(frames) - hits) > 0.9
    velocities, expected = np.column_stack([tracks.vx, tracks.vz]), STEPS[errors.argmin(axis=1)] * WAVELENGTH * RATE
    assert np.quantile(np.linalg.norm(velocities - expected, axis=1) / np.linalg.norm(expected, axis=1), 0.9) < 0.15


def test_the_command_tracks_a_small_archive_beside_its_recording(recording, tmp_path, usfri_command):
    np.save(tmp_path / "cine.npy", recording.samples().astype(np.int16))
    (tmp_path / "cine.npy.toml").write_text(
        'axes = ["frame", "transmit", "element", "sample"]\ntransmit = "plane"\nangles = ["0.08 rad", "-0.08 rad"]\n'
        f"sampling_frequency = 20e6\npitch = 0.3e-3\nsound_speed = {SPEED}\nframe_rate = {RATE}\n"
    )
    files, out = (tmp_path / "a.fri.h5", "--recording", tmp_path / "cine.npy"), tmp_path / "out"
    assert usfri_command("compress", files[2], "--keep", "reflectors", "--ratio", 40, "-o", files[0])[0] == 0
    assert files[2].stat().st_size > 40 * files[0].stat().st_size
    status, printed, _ = usfri_command("track", *files, "-o", out)
    assert (status, printed.count("4 tracks in 48 frames.")) == (0, 2)
    table = np.genfromtxt(out / "tracks.csv", delimiter=",", names=True)
    assert table.dtype.names == ("track", "frame", "x_mm", "z_mm", "vx_mm_s", "vz_mm_s", "amplitude_db")
    columns = [table[name] * MM for name in table.dtype.names[2:]]
    check(usfri.Tracks(table["track"], table["frame"], *columns))

    maps = np.load(out / "maps.npz")
    np.testing.assert_allclose(np.diff(maps["x_mm"]), WAVELENGTH / MM / 10, rtol=0.05)
    near = np.ix_(np.abs(maps["z_mm"] * MM / WAVELENGTH - 20.25) < 1, np.abs(maps["x_mm"] * MM / WAVELENGTH) < 4)
    flow = np.nansum(maps["density"][near] * np.cos(maps["direction"][near]), axis=1) / near[1].size
    assert flow.max() > 0.5 and flow.min() < -0.5 and 4 <= flow.argmin() - flow.argmax() <= 6
    assert "At full rate" in (page := (out / "report.html").read_text("utf-8")) and str(tmp_path) not in page
    assert (out / "vessels.png").read_bytes().startswith(b"\x89PNG")


def test_iq_at_the_carrier_is_tracked_with_its_drift_taken_out():
    velocity = 0.008 * WAVELENGTH * RATE
    tracking = pickle.loads(pickle.dumps(usfri.track(cine(IQ, motion=Motion(velocity=velocity, angle=1.0)))))
    gone = velocity * (FRAMES - 1) / RATE * np.array([np.sin(1), np.cos(1)])
    np.testing.assert_allclose(tracking.drift[-1], gone, atol=0.1 * WAVELENGTH)
    check(tracking.tracks)


def test_a_stretch_that_moves_too_much_is_left_out_and_named(recording):
    samples = recording.samples().copy()
    for frame in (20, 21, 22):
        samples[frame] = np.roll(samples[frame], frame - 19, axis=-1)
    tracking = usfri.track(usfri.Recording.from_samples(samples, recording.acquisition), samples=64)
    assert tracking.left_out == tuple(range(17, 26))
    assert any("frames 17 to 25" in note for note in tracking.notes)
    check(tracking.tracks, tracking.frames)


def test_a_cine_without_bubbles_has_no_track_and_says_so(tmp_path):
    tracking = usfri.track(cine(bubbles=False), frames=":32")
    usfri.write_tracking(tracking, tmp_path)
    assert "No bubbles" in tracking.sentence()
    assert len((tmp_path / "tracks.csv").read_text().splitlines()) == 1


def test_samples_too_few_to_show_bubbles_are_doubted(recording):
    assert [doubt.kind for doubt in usfri.track(recording, samples=8, frames=":16").doubts] == ["samples"]


def test_flowing_blood_is_not_taken_for_bubbles():
    vessel = Vessel(8 * MM, 2 * MM, (-7 * MM, 7 * MM), tilt=0.3, level=-200, contrast=-25, peak_velocity=0.04)
    tissue = Speckle((-7 * MM, 7 * MM), (5 * MM, 11 * MM), density=6)
    phantom = Phantom(acquisition=replace(IQ, frame_rate=RATE), pulse=PULSE, speckle=tissue, vessels=[vessel], snr=50)
    tracking = usfri.track(simulate(phantom, frames=24))
    assert (tracking.tracks.count, ["speckle" in note for note in tracking.notes].count(True)) == (0, 1)


def test_a_wrong_sound_speed_moves_the_tracks_as_it_does_the_picture_and_adds_none(recording):
    stated = recording.acquisition.with_sound_speed(0.96 * SPEED)
    tracks = usfri.track(usfri.Recording.from_samples(recording.samples(), stated), samples=96).tracks
    check(replace(tracks, z=tracks.z / 0.96))


def test_what_cannot_be_tracked_is_refused_with_what_is_needed(recording):
    unpaced = usfri.Recording.from_samples(recording.samples(), RF)
    envelopes = usfri.compress(recording, front_end="envelope", samples=9, lazy=True)
    for source, needed in ((record(), "at least 16 frames"), (unpaced, "--frame-rate"), (envelopes, "coherent")):
        with pytest.raises(usfri.InputError, match=needed):
            usfri.track(source)
