"""The pursuit's compiled loops and prepared tables, each against a slow and obvious twin."""

from itertools import product

import numpy as np
import pytest

from io_formats import Probe, Transmit
from tests.scenes import ARRAY, MM, SPEED, WIRES, acquisition, record
from usfri import compress
from usfri.detection.pursuit.dictionary import Dictionary
from usfri.detection.pursuit.fitting.departures import Departures
from usfri.detection.pursuit.fitting.refinement import fit_echo, refined
from usfri.detection.pursuit.noise_windows import NOISE, FacetWindows, PlaneWindows
from usfri.detection.pursuit.solution import Solution
from usfri.detection.pursuit.wall_search import WALLS, Curve, _accumulate
from usfri.detection.pursuit.walls import fit_wall

SMALL = Probe.linear(30, 0.3 * MM)
SEQUENCES = {
    "steered": acquisition(ARRAY, [Transmit.plane(ARRAY, angle, SPEED) for angle in (-0.15, 0.1)]),
    "full matrix": acquisition(SMALL, [Transmit.element(SMALL, index) for index in range(SMALL.count)]),
}


def started(name):
    scan = compress(record(taken=SEQUENCES[name]), front_end="coherent", samples=33)
    dictionary = Dictionary.of(scan)
    return dictionary, Solution.empty(dictionary.operator, scan.coefficients(0))


@pytest.mark.parametrize("name", SEQUENCES)
def test_the_convolution_correlates_each_place_with_its_own_echo_out_to_the_grids_edges(name):
    dictionary, solution = started(name)
    operator, grid = solution.operator, dictionary.grids["point"].grid
    assert grid.convolution
    image, direct = operator.adjoint(solution.residual, grid), []
    cells = np.argwhere(grid.inside & (grid.axes[0] > 8 * MM)[:, None])
    cells = cells[np.argsort(cells[:, 1], kind="stable")[np.linspace(0, len(cells) - 1, 200).astype(int)]]
    for place in grid.place(cells):
        times, strengths, time_gains = operator.unit_echo("point", place)
        direct.append((strengths * time_gains) @ operator.correlate(solution.residual, times).sum(axis=1))
    # It gives all sub-bands one directivity, and leaves out the faintest paths.
    assert np.linalg.norm(image[tuple(cells.T)] - direct) < 0.15 * np.linalg.norm(direct)


@pytest.mark.parametrize(("kind", "place"), [("point", WIRES[1]), ("boundary", np.array([0.5, 15]) * MM)])
def test_the_departures_are_orthonormal_and_begin_with_the_moves(kind, place):
    operator = started("steered")[1].operator
    times, strengths, time_gains = operator.unit_echo(kind, place)
    shares = ((strengths * time_gains)[:, None] ** 2 * operator.cell_powers).ravel()
    departures = Departures.of(operator, kind, place, times, shares := shares / shares.sum())
    gram = (departures.basis * shares) @ departures.basis.T
    np.testing.assert_allclose(gram[:4, :4], np.eye(4), atol=0.02)
    assert np.linalg.eigvalsh(gram).max() < 1 + 1e-9 and np.abs(departures.basis @ shares).max() < 1e-9
    moved = operator.unit_echo(kind, place + np.array([0, 1e-8]))[0]
    phases = (-2 * np.pi * (moved - times)[:, None] / 1e-8 * operator.cell_frequencies).ravel()
    np.testing.assert_allclose(departures.factor[1] @ departures.basis, phases - phases @ shares, atol=1.0)


def test_a_fit_that_starts_beside_a_wire_ends_on_it():
    solution = started("steered")[1]
    operator, residual = solution.operator, solution.residual
    first = fit_echo(operator, residual, "point", WIRES[1] + 0.08 * MM, solution.power)
    assert np.hypot(*(refined(operator, residual, first, solution.power).place - WIRES[1])) < 0.02 * MM


def test_a_wall_that_explains_nothing_has_no_weight():
    solution = started("steered")[1]
    wall = fit_wall(solution.operator, solution.residual, Curve(6 * MM, 0, 0, -4 * MM, 4 * MM), 4 * MM, level=1e9)
    assert wall.energy == 0 and not wall.weights.any() and not wall.strengths.any()


def test_the_totals_of_the_chains_are_those_of_trying_every_link():
    generator = np.random.default_rng(0)
    evidence, shifts = generator.normal(0, 2, (4, 5, 9)).astype(np.float32), generator.integers(-3, 4, (5, 3))
    totals, expected = np.empty_like(evidence), evidence.copy()
    _accumulate(evidence, shifts, np.zeros((5 + 2, 9 + 2 * 4), np.float32), totals)
    for column, slope, row in product(range(1, 4), range(5), range(9)):
        links = [
            expected[column - 1, slope + turn, at] - WALLS.bend_cost * (abs(turn) + abs(step))
            for turn, step in product((-1, 0, 1), repeat=2)
            if 0 <= slope + turn < 5 and 0 <= (at := row + step - shifts[slope, turn + 1]) < 9
        ]
        expected[column, slope, row] += max([0, *links])
    np.testing.assert_allclose(totals, expected, atol=1e-5)


def test_the_noise_of_a_map_follows_its_speckle_and_ignores_its_peaks():
    power = np.random.default_rng(0).exponential(size=(403, 205)).astype(np.float32)
    power[200:] *= 10
    power[50, 100] = 200
    noise = PlaneWindows(power > 0, 2.0, np.full(len(power), 3.0)).mean(power)
    assert np.median(noise[:18]) == pytest.approx(1, rel=0.1) and noise[:18].max() < 1.3
    assert np.median(noise[30:]) == pytest.approx(10, rel=0.1)


def test_a_facets_noise_is_that_of_the_brighter_of_the_runs_above_and_below_it():
    power = np.random.default_rng(0).exponential(size=(131, 3, 2)).astype(np.float32)
    windows, block = FacetWindows(power > 0, 1.0), 15
    noise, size, run = windows.mean(power), windows.size, NOISE.side_blocks
    above, below = (power[first * size :][: run * size].mean(axis=0) for first in (block - 1 - run, block + 2))
    patch = NOISE.patch_share * power[block * size :][:size].mean(axis=(0, 1))
    np.testing.assert_allclose(noise[..., block].T, np.maximum(np.maximum(above, below), patch), rtol=1e-5)
