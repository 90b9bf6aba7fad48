import pickle
from dataclasses import replace

import numpy as np
import pytest

import usfri
from tests.scenes import MM, SPEED, WIRES, altered, assert_found, record, targets
from usfri.runtime.doubt import Doubt


def mistimed(recording, speed, offset):
    taken = recording.acquisition.with_sound_speed(recording.acquisition.sound_speed * speed)
    return replace(recording, acquisition=replace(taken, start_times=taken.start_times - offset))


@pytest.mark.parametrize(("speed", "offset"), [(1.04, 7e-6), (0.86, -19e-6), (1.14, -3e-6)])
def test_speed_and_offset_are_found_together_within_their_uncertainty(speed, offset):
    recording = mistimed(record(), speed, offset)
    focus = usfri.autofocus(recording)
    assert abs(focus.sound_speed - SPEED) < 2 * focus.sound_speed_uncertainty < 0.01 * SPEED
    assert abs(focus.time_offset - offset) < 2 * focus.time_offset_uncertainty < 0.5e-6
    scan = usfri.compress(focus.applied(recording), keep="reflectors")
    assert str(focus) in scan.notes
    assert not scan.doubts
    assert_found(usfri.locate(scan), WIRES, 0.1 * MM)


def test_the_points_uncertainty_includes_that_of_the_focus_also_in_an_archive(tmp_path):
    recording = mistimed(record(), 1.04, 7e-6)
    focus = usfri.autofocus(recording)
    usfri.write_archive(usfri.compress(focus.applied(recording), keep="reflectors"), tmp_path / "scan.fri.h5")
    for point, (_, z) in zip(usfri.locate(usfri.open_scan(tmp_path / "scan.fri.h5")).points, WIRES, strict=True):
        assert point.z_uncertainty == pytest.approx(focus.time_offset_uncertainty * SPEED / 2, rel=0.3)
        assert abs(point.z - z) < 2 * point.z_uncertainty


@pytest.mark.usefixtures("unpublished")
def test_every_simulated_public_point_is_back_within_a_wavelength(data):
    recording = mistimed(usfri.open_scan(data / "points/clean.h5"), 1.04, 7e-6)
    found = usfri.locate(
        usfri.compress(usfri.autofocus(recording).applied(recording), keep="reflectors", depth=(5 * MM, 67 * MM))
    )
    assert_found(found, targets(data / "points/clean-targets.csv"), 0.3 * MM)


@pytest.mark.parametrize("front_end", ["envelope", "coherent"])
def test_a_scan_is_focused_from_its_samples_alone(front_end):
    scan = usfri.compress(mistimed(record(), 1.04, 4e-6), front_end=front_end)
    unexamined = scan.with_review(doubts=(), timing_error=None)
    assert usfri.locate(unexamined).doubts
    found = usfri.locate(unexamined, autofocus=True)
    assert not found.doubts
    assert_found(found, WIRES, 0.3 * MM)


def test_one_point_cannot_tell_speed_from_offset_and_that_is_a_doubt():
    recording = mistimed(record([(0, 20 * MM)]), 1, 5e-6)
    (doubt,) = usfri.compress(usfri.autofocus(recording).applied(recording), keep="reflectors").doubts
    assert "cannot tell the two apart" in doubt


def test_noise_is_left_as_it_was_described():
    noise = altered(record(), lambda samples: np.random.default_rng(0).standard_normal(samples.shape))
    focus = usfri.autofocus(noise)
    assert (focus.sound_speed, focus.time_offset) == (SPEED, 0)
    assert "changed nothing" in str(focus)


@pytest.mark.parametrize("offset", [0.3e-6, 5e-6])
def test_the_stated_uncertainty_includes_the_timing_error(offset):
    found = usfri.locate(usfri.compress(mistimed(record(), 1, offset), front_end="coherent"))
    assert found.points
    assert [point.z_uncertainty for point in found.points] == pytest.approx(
        [offset * SPEED / 2] * len(found.points), rel=0.2
    )


def test_autofocus_that_changes_nothing_is_not_advised_again(tmp_path):
    late = Doubt.advising("It is late.", {"start_time": "6 us"}, kind="timing")
    scan = replace(usfri.compress(record(), keep="reflectors"), path=tmp_path / "a.fri.h5")
    scan = scan.with_review(timing_error=(1.02, 0.0))
    unchanged = usfri.Focus(sound_speed=SPEED, sentence="Nothing changed.")
    for each in (scan, scan.with_review(doubts=(late,))):
        before, after = usfri.locate(each), usfri.locate(unchanged.applied(each))
        assert "--autofocus" in str(before.notes + before.doubts)
        assert "--autofocus" not in str(after.notes + after.doubts)


def test_a_doubt_keeps_its_fix_between_processes():
    doubt = pickle.loads(pickle.dumps(Doubt.advising("It is late.", {"start_time": "-6 us"}, kind="timing")))
    assert doubt == 'It is late. Add --start-time "-6 us" and run again.'
    assert (doubt.fix, doubt.kind) == ({"start_time": "-6 us"}, "timing")
