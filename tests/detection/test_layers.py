from dataclasses import replace

import numpy as np
import pytest

from io_formats import InputError, Layer, Probe, Transmit
from phantoms import Boundary, Pulse
from tests.scenes import ARRAY, MM, WAVELENGTH, WIRES, acquisition, altered, assert_found, record
from usfri import bmode, compress, locate, open_scan, write_archive
from usfri.beamforming.peaks import find_peaks

WATER, STEEL = Layer(1480.0, 15 * MM, np.radians(3)), 5900.0
HOLES = np.array([(-3, 24), (4, 31), (0, 40)]) * MM
FAT = Layer(1450.0, 15 * MM)


def immersed(transmits, probe=ARRAY, points=HOLES, **scene):
    taken = acquisition(probe, transmits, layers=(WATER,), sound_speed=STEEL, sample_count=700)
    return record(points, 0.3, taken, **scene)


def with_auto(recording):
    return altered(recording, layers=(replace(WATER, thickness=None, tilt=0.0),))


@pytest.mark.parametrize(
    "transmits",
    [[Transmit.plane(ARRAY, 0.0, 1480)], [Transmit.element(ARRAY, index) for index in range(4, 64, 11)]],
    ids=["plane", "elements"],
)
def test_holes_in_tilted_steel_under_water_lie_within_a_quarter_wavelength(transmits, tmp_path):
    scan = compress(with_auto(immersed(transmits)), keep="reflectors")
    (layer,) = scan.acquisition.layers
    assert (layer.thickness, layer.tilt) == (
        pytest.approx(15 * MM, abs=0.02 * MM),
        pytest.approx(WATER.tilt, abs=0.002),
    )
    assert any("15.00 mm" in note and " deg" in note for note in scan.notes)
    write_archive(scan, tmp_path / "steel.fri.h5")
    found = locate(open_scan(tmp_path / "steel.fri.h5"))
    assert_found(found, HOLES, STEEL / 5e6 / 4)
    assert [wall.depth for wall in found.boundaries] == [pytest.approx(15 * MM, abs=0.05 * MM)]
    assert not found.doubts


def test_a_back_wall_under_a_layer_is_at_its_depth():
    walls = [Boundary(36 * MM, WATER.tilt, 0.5)]
    found = locate(
        compress(immersed([Transmit.plane(ARRAY, 0.0, 1480)], points=HOLES[:1], boundaries=walls), keep="reflectors")
    )
    assert_found(found, HOLES[:1], 0.3 * MM)
    assert [wall.depth for wall in found.boundaries] == pytest.approx([15 * MM, 36 * MM], abs=0.1 * MM)


@pytest.mark.parametrize("front_end", ["coherent", "envelope"])
def test_wires_under_fat_lie_within_a_quarter_wavelength(front_end):
    wires = np.array([(-4, 9), (0.5, 19), (-6, 26)]) * MM
    recording = record(wires, taken=acquisition(transmits=[Transmit.plane(ARRAY, 0.1, 1450)], layers=(FAT,)))
    assert_found(locate(compress(recording, front_end=front_end, samples=49)), wires, WAVELENGTH / 4)


def test_the_b_mode_follows_the_layers():
    recording = record(WIRES[2:], taken=acquisition(transmits=[Transmit.plane(ARRAY, 0.0, 1450)], layers=(FAT,)))
    peaks = find_peaks(bmode(recording, depth=(17 * MM, 27 * MM)))[:, :2]
    np.testing.assert_allclose(peaks[np.argsort(peaks[:, 1])], WIRES[2:], atol=WAVELENGTH / 4)


def test_lines_get_their_depths_layer_by_layer():
    probe = Probe.linear(40, 0.5 * MM)
    recording = with_auto(immersed([Transmit.lines(probe)], probe, HOLES[1:2], directivity=False))
    found = locate(compress(recording, samples=65))
    assert_found(found, HOLES[1:2], STEEL / 5e6 / 4)
    np.testing.assert_allclose(find_peaks(bmode(recording))[0, :2], HOLES[1], atol=STEEL / 5e6 / 4)


def test_auto_is_refused_where_there_is_no_surface():
    with pytest.raises(InputError, match="no flat surface"):
        compress(altered(record(), layers=(Layer(1540.0, None),)), keep="reflectors")


def test_the_copper_blocks_holes_are_found_under_its_clipped_surface(data):
    """A third hole of the block's row lies 12 mm beyond the array's end."""
    found = locate(
        compress(open_scan(data / "copper/array.mat", layers="1480 m/s, auto", sound_speed=4660), keep="reflectors")
    )
    unmarked = replace(found, points=tuple(point for point in found.points if not point.multiple_of))
    assert_found(unmarked, np.array([(-0.8, 33.3), (13.4, 37.0)]) * MM, 0.5 * MM, false=1)
    assert [wall.depth for wall in found.boundaries] == [pytest.approx(23.5 * MM, abs=0.1 * MM)]


def test_a_matrix_probe_sees_through_a_layer():
    probe, points = Probe.matrix(10, 10, 0.6 * MM), np.array([(1, -2, 18), (-2, 1, 24)]) * MM
    layer = Layer(1480.0, 10 * MM, 0.03)
    taken = acquisition(probe, [Transmit.plane(probe, 0, 1480)], layers=(layer,), sound_speed=2700, sample_count=560)
    found = locate(
        compress(record(points, 0.5, taken, pulse=Pulse.from_bandwidth(3e6), spreading=False), keep="reflectors")
    )
    np.testing.assert_allclose(found.coordinates, points, atol=2700 / 3e6 / 4)
