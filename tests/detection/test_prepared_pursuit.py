from dataclasses import replace
from threading import get_ident

import numpy as np
import pytest

import usfri
from tests.scenes import SPEED, WAVELENGTH, WIRES, altered, assert_found, record
from usfri.detection.locate import _reference_frames
from usfri.detection.pursuit.dictionary import Dictionary
from usfri.detection.pursuit.refocus import refocused
from usfri.pipeline import locating


def cine(gains, speed=SPEED):
    recording = record(frames=len(gains))
    samples = recording.samples() * np.reshape(gains, (-1, 1, 1, 1))
    stated = replace(recording.acquisition, sound_speed=speed)
    return usfri.compress(usfri.Recording.from_samples(samples, stated), samples=33, front_end="coherent")


def test_a_wrong_speed_is_mended_once_for_all_frames(monkeypatch):
    scan, built, build = cine([1] * 6, 1.02 * SPEED), [], Dictionary.of
    monkeypatch.setattr(Dictionary, "of", lambda *arguments: built.append(1) or build(*arguments))
    found = usfri.locate(scan)
    assert len(built) == 2
    for frame in range(6):
        assert_found(found.of_frame(frame), WIRES * (1, 1.02), WAVELENGTH / 2)


def test_levels_compare_between_frames_and_do_not_depend_on_the_frames_asked_for():
    scan = cine([1, 0.5, 0.1])
    found = usfri.locate(scan)
    levels = np.array([point.level_db for point in found.points]).reshape(3, len(WIRES))
    np.testing.assert_allclose(levels - levels[0], np.outer([0, -6.02, -20], np.ones(len(WIRES))), atol=0.2)
    np.testing.assert_array_equal(usfri.locate(scan, frames=2).positions, found.of_frame(2).positions)


def test_a_bad_frame_is_not_the_reference():
    scan = cine([0, 1, 0, 1, 1, 0])
    assert set(scan.frame_faults()) == {0, 2, 5}
    references = list(_reference_frames(scan))
    np.testing.assert_array_equal(references, [scan.coefficients(index) for index in (1, 3, 4)])


@pytest.mark.parametrize("error", [0.97, 1.03])
def test_a_refocused_point_is_placed_where_the_bmode_shows_it(error):
    recording = altered(record(), sound_speed=error * SPEED)
    scan = usfri.compress(recording, samples=33, front_end="coherent")
    assert refocused(scan) is not scan
    points, near = usfri.locate(scan).positions, np.linspace(-0.5, 0.5, 41) * WAVELENGTH
    assert len(points) == len(WIRES)
    for x, z in points:
        envelope = usfri.bmode(recording, x=x + near, z=z + near).envelope
        row, column = np.unravel_index(envelope.argmax(), envelope.shape)
        assert np.hypot(near[row], near[column]) < WAVELENGTH / 5


@pytest.mark.parametrize("front_end", ["coherent", "envelope"])
@pytest.mark.parametrize("lazy", [False, True])
def test_frames_side_by_side_give_what_they_give_alone(front_end, lazy, monkeypatch):
    monkeypatch.setattr(locating, "TRACES_AT_ONCE", 1)
    scan = usfri.compress(record(frames=5), samples=65, front_end=front_end, lazy=lazy)
    monkeypatch.setenv("NUMBA_NUM_THREADS", "3")
    found, echoes = usfri.locate(scan), list(locating.echoes_each(scan))
    assert found.frames == tuple(each.frame for each in echoes) == tuple(range(5))
    monkeypatch.setenv("NUMBA_NUM_THREADS", "1")
    np.testing.assert_array_equal(found.of_frame(3).positions, usfri.locate(scan, frames=3).positions)
    np.testing.assert_array_equal(echoes[3].times, usfri.echoes(scan, frame=3).times)


def test_progress_counts_the_frames_that_are_done_and_only_on_the_callers_thread(monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", "3")
    scan, reports, done = cine([1] * 5), set(), []
    maps = locating.locate_each(scan, count=6, progress=lambda _, told, __: reports.add((told, len(done), get_ident())))
    done.extend(maps)
    assert reports == {(count, count, get_ident()) for count in range(6)}
