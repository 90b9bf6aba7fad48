"""Linking and the maps, on points whose tracks are known. Lengths are in wavelengths, and times in frames."""

import numpy as np
import pytest

from usfri.detection.pursuit.fitting.joint_fit import POINT
from usfri.flow.tissue_motion import slow_drift, still_frames
from usfri.flow.vessel_maps import ring_correlation, tracks_of, vessel_maps

FRAMES = np.arange(40)


def tracked(paths, seed=0, error=0.04, missing=(), false=0):
    """``paths`` is (track, frame, 2). The ``missing`` frames have no point, and each has ``false`` faint ones."""
    generator, seen = np.random.default_rng(seed), np.delete(FRAMES, missing)
    places = np.asarray(paths).reshape(-1, len(FRAMES), 2)[:, seen].reshape(-1, 2)
    points = np.zeros(len(places) + false * len(FRAMES), POINT)
    points["frame"] = np.r_[np.resize(seen, len(places)), FRAMES.repeat(false)]
    points["place"] = np.r_[generator.normal(places, error), generator.uniform(-30, 30, (false * len(FRAMES), 2))]
    points["amplitude"], points["noise"], points["spread"], points["energy"] = 1, 1, error, 11
    points["energy"][: len(places)] = 100
    return tracks_of(points, FRAMES + 100, FRAMES, 1.0, 1.0)


def line(middle, velocity):
    return middle + np.outer(FRAMES - 20, velocity)


@pytest.mark.parametrize("seed", range(3))
def test_tracks_keep_their_bubbles_through_a_crossing_a_gap_and_a_bend(seed):
    turn = 0.1 * FRAMES
    paths = [
        line((0, 0), (0.3, 0.1)),
        line((0, 0), (-0.1, 0.3)),
        10 + 4 * np.column_stack([np.cos(turn), np.sin(turn)]),
    ]
    tracks = tracked(paths, seed, missing=[19, 20, 21], false=5)
    assert tracks.count == 3
    assert tracks.frame.tolist() == 3 * list(FRAMES + 100)
    assert np.hypot(*(np.column_stack([tracks.x, tracks.z]) - np.concatenate(paths)).T).max() < 0.25
    np.testing.assert_allclose(tracks.speed.reshape(3, -1).mean(axis=1), [0.316, 0.316, 0.4], rtol=0.05)


def test_neither_false_points_nor_a_point_at_rest_make_a_track():
    assert tracked([line((0, 0), (0, 0))], false=15).count == 0


def test_the_maps_count_each_track_once_with_its_speed_and_direction():
    tracks = tracked([line((0, 1), (0.5, 0)), line((3, 1), (0.3, 0)), line((0, 2), (-0.2, 0))], error=0, missing=[7])
    maps = vessel_maps(tracks, (-2, 2, 0, 3), 1.0)
    np.testing.assert_array_equal(maps.density, np.bincount([10, 10, 20], minlength=31)[:, None] * np.ones(41))
    np.testing.assert_allclose(maps.speed[[0, 10, 20], 5], [np.nan, 0.4, 0.2], rtol=0.01)
    np.testing.assert_allclose(np.cos(maps.direction[[10, 20], 5]), [1, -1], atol=1e-3)
    distance, density, flow = maps.profile((0, 0.5), (0, 2.5))
    np.testing.assert_allclose([distance[density > 0], flow[density > 0]], [(0.5, 1.5), (0.4, -0.2)], rtol=0.01)


def test_the_ring_correlation_follows_the_width_of_the_vessels():
    """With 9 tracks in each half that scatter by s, 9 exp(-(2 pi s f)^2) falls to a fifth at 1 / f = 3.2 s."""
    generator, resolutions = np.random.default_rng(0), []
    vessels = [(generator.uniform(-25, 25, 2), 0.4 * np.array([np.cos(a), np.sin(a)])) for a in np.arange(6) / 2]
    for scatter in (0.1, 0.3):
        paths = [line(generator.normal(at + 3 * k * step, scatter), step) for at, step in vessels for k in range(-9, 9)]
        resolutions.append(ring_correlation(tracked(paths, error=0.01), 1.0).resolution / scatter)
    assert all(3.2 / 1.5 < each < 3.2 * 1.5 for each in resolutions), resolutions


def test_a_jerk_and_a_blank_frame_are_not_still_but_a_slow_pulse_is():
    generator = np.random.default_rng(0)
    tissue = generator.standard_normal((500, 2)) @ (1, 1j)
    phases = 0.5 * np.sin(0.05 * np.arange(60)) + np.clip(np.arange(60) - 20, 0, 5)
    block = np.exp(1j * phases)[:, None] * tissue + 0.1 * generator.standard_normal((60, 500))
    block[50] = 0
    assert np.flatnonzero(~still_frames(block)).tolist() == [*range(18, 28), *range(47, 54)]
    assert not still_frames(np.exp(1j * np.arange(60))[:, None] * tissue).any()


def test_the_slow_drift_keeps_a_steady_move_and_leaves_out_a_pulse():
    times = np.arange(0, 2, 0.03)
    shifts = np.column_stack([3 * times, np.sin(2 * np.pi * 8 * times)])
    drift = slow_drift(times, shifts, times)
    np.testing.assert_allclose(drift[:, 0], 3 * times, atol=1e-9)
    assert np.abs(drift[7:-7, 1]).max() < 0.05
