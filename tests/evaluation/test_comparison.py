"""What the comparison counts, and what its headline says."""

import re
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import usfri
from io_formats import write_uff
from tests.scenes import MM, WIRES, record, speckle
from usfri.evaluation.comparison import side_by_side


def compared(recording, count=None, **options):
    return usfri.compare(recording, usfri.compress(recording, keep="reflectors", **options), count=count)


@pytest.fixture(scope="module")
def clean():
    return compared(record())


@pytest.fixture(scope="module")
def muscle():
    """Two wires among slanting fibres, which are 15 dB brighter than the speckle between them."""
    points, amplitudes = speckle(0, level_db=-40, density=3)
    is_fibre = (points[:, 1] + 0.7 * points[:, 0]) % (3 * MM) < 0.4 * MM
    return record(np.vstack([WIRES[:2], points]), np.r_[1, 1, amplitudes * np.where(is_fibre, 5.6, 1)])


def with_points(comparison, *points):
    found = replace(comparison.map, points=points)
    return side_by_side(comparison.recording, comparison.scan, comparison.image, found)


def test_the_first_line_holds_the_counts_and_one_saving(clean):
    assert re.fullmatch(
        r"4 reflectors found, 0 missed, 0 false, in an archive [\d.]+ times smaller", clean.headline.first_line
    )
    assert clean.sentence().count("times") == 1


def test_a_point_in_the_wrong_place_is_false_and_leaves_one_missed(clean):
    first, *others = clean.map.points
    assert "3 reflectors found, 1 missed, 1 false" in with_points(clean, replace(first, x=5 * MM), *others).sentence()


def test_of_a_wire_that_is_found_twice_the_further_point_is_false(clean):
    first, *others = clean.map.points
    split = with_points(clean, replace(first, x=first.x + 0.2 * MM), first, *others)
    assert split.false.tolist() == [0] and "4 reflectors found, 0 missed, 1 false" in split.sentence()


def test_reflectors_that_the_window_leaves_out_are_missed():
    narrow = compared(record(), depth=(11 * MM, 22 * MM))
    assert_allclose(sorted(narrow.missed.tolist()), WIRES[[3, 0]], atol=0.1 * MM)
    assert "2 missed" in narrow.headline.first_line and "window leaves out 2" in narrow.sentence()


def test_in_tissue_a_wire_can_be_missed_but_the_bright_grains_of_fibres_are_not(muscle):
    one = compared(muscle, count=1)
    assert one.headline.fact == "The tissue is lost"
    assert_allclose(sorted([*one.missed.tolist(), *one.map.positions.tolist()]), WIRES[:2], atol=0.15 * MM)


def test_noise_is_not_taken_for_lost_tissue():
    noisy = compared(record(snr=8))
    assert noisy.share < 0.75 and noisy.headline.fact.startswith("4 reflectors found")


def test_the_command_shows_tissue_restored_and_each_stop_of_its_slider_has_its_own_headline(
    usfri_command, muscle, tmp_path
):
    write_uff(muscle, tmp_path / "muscle.uff")
    first_line = usfri_command("compare", tmp_path / "muscle.uff", "-o", tmp_path / "page.html")[1].splitlines()[0]
    assert re.fullmatch(r"The image is kept at a likeness of 0\.9\d, in an archive [\d.]+ times smaller\.", first_line)
    page = (tmp_path / "page.html").read_text("utf-8")
    stops = re.findall(r'\["The image is kept at a likeness of ([\d.]+)[^"]*", "([^"]*)"', page)
    assert len(stops) == 5 and float(stops[-1][0]) < 0.9 and "samples a trace of the recording" in page
    assert all(("contrast are kept" in loss) == (float(likeness) >= 0.9) for likeness, loss in stops)


def test_a_bright_fascia_does_not_make_the_fibres_around_it_missed_reflectors(data):
    recording = usfri.open_scan(data / "muscle/muscle.hdf5")
    comparison = usfri.compare(recording, usfri.compress(recording, keep="reflectors"))
    assert (len(comparison.map.boundaries), len(comparison.missed)) == (1, 0)
