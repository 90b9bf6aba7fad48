import csv
from dataclasses import replace

import numpy as np
import pytest

from io_formats import InputError, Probe, Recording, Transmit
from phantoms import Boundary, Pulse
from tests.scenes import MM, SPEED, acquisition, altered, record
from usfri import bmode, compress, locate, open_scan, write_map
from usfri.detection.pursuit.dictionary import Dictionary

GRID = Probe.matrix(12, 12, 0.5 * MM)
SPARSE = Probe(
    Probe.matrix(16, 16, 0.45 * MM).positions[np.sort(np.random.default_rng(0).permutation(256)[:40])], 0, 0.4 * MM
)
POINTS = np.array([(-2, 1.5, 10), (0.5, -2, 15), (2, 2, 20)]) * MM
SCANS = {
    "plane": (GRID, [Transmit.along(GRID, (0.03, -0.04, np.sqrt(1 - 0.05**2)), SPEED)]),
    "diverging": (GRID, [Transmit.diverging(GRID, (0, 1 * MM, -6 * MM), SPEED)]),
    "sparse full matrix": (SPARSE, [Transmit.element(SPARSE, index) for index in range(40)]),
}


def scanned(name, points=POINTS, **scene):
    taken = acquisition(*SCANS[name], sampling_frequency=12e6, sample_count=400)
    return record(points, taken=taken, pulse=Pulse.from_bandwidth(3e6), **{"snr": 30} | scene)


@pytest.mark.parametrize("name", SCANS)
def test_points_are_placed_in_three_dimensions(name):
    found = locate(compress(scanned(name), keep="reflectors"))
    np.testing.assert_allclose(found.coordinates, POINTS, atol=0.1 * MM)
    assert all(0 < point.y_uncertainty < 0.1 * MM for point in found.points)
    assert not found.boundaries


def test_a_boundary_is_a_plane():
    found = locate(
        compress(
            scanned("plane", POINTS[:1], boundaries=[Boundary(18 * MM, 0.03, 0.2, tilt_y=-0.05)]), keep="reflectors"
        )
    )
    (wall,) = found.boundaries
    assert (wall.depth / MM, wall.tilt, wall.tilt_y) == pytest.approx((18, 0.03, -0.05), abs=0.01, rel=0.003)
    np.testing.assert_allclose(found.coordinates, POINTS[:1], atol=0.1 * MM)


def test_noise_alone_gives_false_points_at_about_the_stated_rate():
    taken = acquisition(*SCANS["plane"], sampling_frequency=12e6, sample_count=200, center_frequency=3e6)
    noise = np.random.default_rng(0).standard_normal((16, *taken.frame_shape))
    assert len(locate(compress(Recording.from_samples(noise, taken), keep="reflectors"), false_alarm=0.25).points) <= 8


def test_a_slice_shows_the_point_that_lies_in_it():
    recording = scanned("diverging", spreading=False, snr=50)
    for x, y, z in POINTS[:2]:
        image = bmode(recording, y=y)
        row, column = np.unravel_index(image.envelope.argmax(), image.envelope.shape)
        assert (image.x[column], image.y, image.z[row]) == pytest.approx((x, y, z), abs=0.2 * MM)


def test_a_1_d_array_has_no_slices_and_no_y(tmp_path):
    with pytest.raises(InputError, match="1-D array"):
        bmode(record(), y=1 * MM)
    write_map(locate(compress(record(), keep="reflectors")), tmp_path / "map.csv")
    header, first, *_ = csv.reader((tmp_path / "map.csv").read_text().splitlines())
    assert (header[-2:], first[-2:]) == (["y_mm", "y_sd_mm"], ["", ""])


def test_a_front_end_without_phase_is_refused():
    with pytest.raises(InputError, match="coherent front end"):
        locate(compress(scanned("plane"), front_end="envelope"))


@pytest.mark.usefixtures("unpublished")
def test_a_verasonics_matrix_probe_gives_targets_far_beside_it(data):
    found = locate(compress(open_scan(data.parent / "cases/formats/matrix-probe.mat"), keep="reflectors"))
    np.testing.assert_allclose(found.coordinates / MM, [(-3, 3, 12), (0.5, -5, 18), (3.5, 7, 24)], atol=0.05)


def test_the_sum_between_knots_is_the_sum_over_every_path():
    """A threshold near 17 times the noise moves the false alarms by a third if the noise's power is 2% off."""
    scan = compress(scanned("plane"), samples=9, keep="reflectors")
    dictionary = Dictionary.of(scan, ["point"])
    operator, grid = dictionary.operator, dictionary.grids["point"].grid
    assert grid.stride > 1
    every_path = replace(grid, stride=1)
    noise = np.random.default_rng(0).standard_normal((*operator.sub_bands.places.shape, 2)) @ (1, 1j)
    fast, slow = operator.adjoint(noise, grid), operator.adjoint(noise, every_path)
    assert np.linalg.norm(fast - slow) < 0.1 * np.linalg.norm(slow)
    assert np.linalg.norm(fast) ** 2 == pytest.approx(np.linalg.norm(slow) ** 2, rel=0.02)
    assert np.median(operator.norms(grid)[grid.inside] / (operator.norms(every_path)[grid.inside] + 1e-30)) == (
        pytest.approx(1, abs=0.02)
    )


@pytest.mark.parametrize("error", [0.98, 1.02])
def test_a_sound_speed_slightly_off_splits_no_point(error):
    """A matrix probe is not refocused. The smooth errors that each echo's fit allows must take up the blur."""
    found = locate(compress(altered(scanned("plane"), sound_speed=error * SPEED), keep="reflectors"))
    np.testing.assert_allclose(found.coordinates, POINTS * (1, 1, error), atol=0.15 * MM)
