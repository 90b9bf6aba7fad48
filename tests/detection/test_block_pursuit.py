"""The fast paths for many frames, each against the operator that treats one reflector at a time."""

from dataclasses import replace

import numpy as np
import pytest

from io_formats import Transmit
from tests.scenes import ARRAY, SPEED, WAVELENGTH, WIRES, acquisition, record
from usfri import compress
from usfri.detection.pursuit.block_pursuit import BlockPursuit
from usfri.detection.pursuit.cfar_threshold import Cfar
from usfri.detection.pursuit.dictionary import Dictionary
from usfri.model.operator import Atom

AMPLITUDES = np.array([1, 1j, -0.8, 0.6 - 0.3j])


@pytest.fixture(scope="module")
def pursuit():
    taken = acquisition(ARRAY, [Transmit.plane(ARRAY, angle, SPEED) for angle in (0.1, -0.05)])
    scan = compress(record(taken=taken), samples=62, front_end="coherent")
    return BlockPursuit.prepare(Dictionary.of(scan, ["point"], in_speckle=False), Cfar(0.01))


def slow_echoes(operator, places, amplitudes):
    echoes = [operator.unit_echo("point", place) for place in places]
    cells = np.ones(operator.cell_powers.shape, complex)
    return operator.forward(
        Atom(times, (amplitude * strengths * gains)[:, None] * cells)
        for (times, strengths, gains), amplitude in zip(echoes, amplitudes, strict=True)
    ).astype(np.complex64)


def test_the_echoes_of_a_block_are_those_of_the_operator(pursuit):
    points = pursuit.new_points(np.array([17, 0, 17, 17]), WIRES)
    points["amplitude"] = AMPLITUDES
    block = pursuit.echoes(points, 18)
    for frame, chosen in ((0, [1]), (17, [0, 2, 3])):
        expected = slow_echoes(pursuit.dictionary.operator, WIRES[chosen], AMPLITUDES[chosen])
        assert np.linalg.norm(block[frame] - expected) < 0.02 * np.linalg.norm(expected)
    assert not block[1:17].any()


def test_migration_is_the_sum_over_paths(pursuit):
    operator, grid = pursuit.dictionary.operator, pursuit.dictionary.grids["point"].grid
    values = slow_echoes(operator, WIRES, AMPLITUDES)
    expected = operator.adjoint(values, replace(grid, convolution=None))
    assert pursuit.migration
    assert np.abs(pursuit.back_project(values) - expected).max() < 0.1 * np.abs(expected).max()


@pytest.mark.parametrize("apart", [(1.0, 0), (0, 0.5)])
def test_a_joint_fit_parts_two_points_within_one_spot_and_drops_a_third_that_is_not_there(pursuit, apart):
    places = WIRES[1] + WAVELENGTH * np.array([(0, 0), apart])
    block = slow_echoes(pursuit.dictionary.operator, places, [1, 0.8])[None]
    starts = np.vstack([places + WAVELENGTH * np.array([(0.1, -0.05), (-0.1, 0.05)]), WIRES[3]])
    points = pursuit.new_points(0, starts)
    points["noise"] = 1e-4 * np.sum(np.abs(block) ** 2)
    np.testing.assert_allclose(pursuit.fit(block, points, 6)["place"], places, atol=0.01 * WAVELENGTH)
