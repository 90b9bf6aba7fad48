from functools import cache

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from io_formats import Probe, Recording, Transmit
from phantoms import Boundary, Phantom, Speckle, Vessel, simulate, simulate_echoes
from tests.scenes import MM, PULSE, WIRES, acquisition, altered, assert_found, record, speckle
from usfri import compress, locate, open_scan

WIDE = acquisition(Probe.linear(128, 0.3 * MM, 0.27 * MM))


@cache
def tissue():
    return simulate_echoes(WIDE, *speckle(0, 20 * MM, (3 * MM, 29 * MM), density=1), pulse=PULSE)


def coherent(recording, **options):
    return locate(compress(recording, front_end="coherent", **options))


@pytest.mark.parametrize(
    ("tilt", "curvature", "ends", "roughness", "level_db"),
    [(3, 0, (-12, 2), 10, 25), (-4, 12, (-10, 12), 15, 20), (0, -15, (-9, 11), 25, 20), (8, 0, (-4, 12), 0, 50)],
)
def test_a_wall_in_speckle_is_one_segment_with_its_own_shape_and_extent(tilt, curvature, ends, roughness, level_db):
    x = np.arange(*ends, 0.08) * MM
    bumps = gaussian_filter1d(np.random.default_rng(1).standard_normal(len(x)), 5)
    z = 14 * MM + x * np.tan(np.radians(tilt)) + curvature * x**2 / 2
    rough = np.column_stack([x, z + bumps / bumps.std() * roughness * 1e-6])
    wall = simulate_echoes(WIDE, rough, 0.26 * 10 ** (level_db / 20), pulse=PULSE)
    found = coherent(Recording.from_samples(tissue() + wall, WIDE))
    (seen,) = found.boundaries
    assert not found.points
    assert (seen.x_min, seen.x_max) == pytest.approx((x[0], x[-1]), abs=2.5 * MM)
    assert np.abs(seen.z_at(x) - z)[(x > seen.x_min) & (x < seen.x_max)].max() < 0.2 * MM


def test_both_walls_of_a_vessel_are_found():
    vessel = Vessel(14 * MM, 6 * MM, x=(-11 * MM, 9 * MM), tilt=0.05, curvature=8)
    background = Speckle(x=(-20 * MM, 20 * MM), z=(3 * MM, 28 * MM), density=1)
    found = coherent(simulate(Phantom(vessels=[vessel], speckle=background, acquisition=WIDE, pulse=PULSE)))
    x = np.linspace(-9, 7, 5) * MM
    assert not found.points
    for seen, true in zip(found.boundaries, vessel.walls(x), strict=True):
        np.testing.assert_allclose(seen.z_at(x), true, atol=0.2 * MM)
        assert (seen.x_min, seen.x_max) == pytest.approx(vessel.x, abs=2.5 * MM)


@pytest.mark.parametrize("depth", [None, (0, None)])
def test_the_end_of_the_blanking_is_no_wall(depth):
    """After it, all channels start at once on the same offset and the same tail of the transmit pulse."""
    samples = np.arange(800)
    tail = np.abs(tissue()).max() * (1 + 3 * np.exp(-(samples - 120) / 12) * np.cos(np.pi / 2 * samples))
    wire = simulate_echoes(WIDE, WIRES[2:3], 100, pulse=PULSE)
    found = coherent(Recording.from_samples((tissue() + wire + tail) * (samples >= 120), WIDE), depth=depth)
    assert not found.boundaries
    assert_found(found, WIRES[2:3], 0.05 * MM)


def test_padding_after_a_short_record_is_no_wall():
    offset = np.abs(record().frame(0)).max()
    found = coherent(altered(record(), lambda samples: (samples + offset) * (np.arange(800) < 740)))
    assert not found.boundaries
    assert_found(found, WIRES, 0.05 * MM)


def test_a_noise_free_wall_is_not_taken_for_the_end_of_blanking():
    clean = np.round(
        2000 * simulate_echoes(acquisition(), np.empty((0, 2)), pulse=PULSE, boundaries=[Boundary(15 * MM)])
    )
    assert [wall.depth for wall in coherent(Recording.from_samples(clean, acquisition())).boundaries] == [
        pytest.approx(15 * MM, abs=0.05 * MM)
    ]


def test_a_shadowed_wall_on_lines_is_one_boundary():
    probe = Probe.linear(90, 1 * MM)
    taken = acquisition(probe, [Transmit.lines(probe)])
    recording = record(np.empty((0, 2)), taken=taken, boundaries=[Boundary(20 * MM, 0.02)])
    found = locate(
        compress(
            altered(recording, lambda lines: lines * (0.65 + 0.35 * np.cos(np.arange(90) / 2))[:, None]),
            keep="reflectors",
        )
    )
    (wall,) = found.boundaries
    assert not found.points
    assert (wall.depth, wall.x_min, wall.x_max) == pytest.approx((20 * MM, -44.5 * MM, 44.5 * MM), abs=0.05 * MM)


def test_the_copper_block_has_two_walls_and_its_holes_make_no_third(data):
    found = locate(compress(open_scan(data / "copper/lines.mat"), keep="reflectors"))
    assert [wall.depth for wall in found.boundaries] == pytest.approx([49.0 * MM, 72.3 * MM], abs=0.1 * MM)
    assert len(found.points) == 15
    assert all(point.z < found.boundaries[1].z_at(point.x) - 2 * MM for point in found.points)


def test_multiples_of_a_wall_and_of_a_point_are_marked():
    walls = [Boundary(12 * MM, 0.01, 0.5), Boundary(24 * MM, 0.02, 0.15)]
    points = np.array([(-4, 6), (5, 17), (-4, 18)]) * MM
    found = coherent(record(points, [1, 1, 0.4], boundaries=walls, spreading=False))
    assert_found(found, points, 0.05 * MM)
    assert [wall.multiple_of for wall in found.boundaries] == ["", "boundary 1"]
    assert [point.multiple_of for point in found.points] == ["", "", "point 1"]


def test_a_column_of_evenly_spaced_wires_holds_no_multiple():
    wires = np.array([(0, z) for z in (7, 14, 21, 28)]) * MM
    found = coherent(record(wires, [1, 0.45, 0.2, 0.09], spreading=False, snr=60))
    assert_found(found, wires, 0.05 * MM)
    assert not any(point.multiple_of for point in found.points)


@pytest.mark.parametrize("lag", [60, 130, 250])
def test_a_late_echo_from_a_wire_is_one_point_marked_as_its_multiple(lag):
    recording = record(WIRES[2:3], taken=acquisition(sample_count=900), snr=60)
    found = coherent(altered(recording, lambda samples: samples + 0.25 * np.roll(samples, lag, axis=-1)))
    assert found.points[0].z == pytest.approx(19 * MM, abs=0.05 * MM)
    assert [point.multiple_of for point in found.points] == ["", "point 1"]


@pytest.mark.parametrize(("length", "level_db"), [(2, 30), (2, 36), (14, 20)])
def test_a_wall_that_enters_a_cine_of_points_is_found_as_a_wall(length, level_db):
    """The first search of a later frame leaves out walls, and a short wall could pass for a few points."""
    x = (np.arange(0, length, 0.08) - 4) * MM
    wall = simulate_echoes(WIDE, np.column_stack([x, 0 * x + 17 * MM]), 0.26 * 10 ** (level_db / 20), pulse=PULSE)
    points = tissue() + simulate_echoes(WIDE, WIRES, 10 ** (38 / 20), pulse=PULSE)
    found = coherent(Recording.from_samples([points, points + wall], WIDE), samples=33)
    assert not found.of_frame(0).boundaries
    assert [seen.z_at(x.mean()) for seen in found.of_frame(1).boundaries] == [pytest.approx(17 * MM, abs=0.2 * MM)]
    assert_found(found.of_frame(1), WIRES, 0.1 * MM)
