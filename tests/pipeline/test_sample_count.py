"""N is 33 where that will do, more where it will not, and doubted where it was given too small."""

import numpy as np
import pytest

import usfri
from io_formats import Probe, Recording, Transmit
from phantoms import match_points
from tests.scenes import CARRIER, MM, SPEED, acquisition, record, speckle


def lines(count, sample_count, pitch=MM):
    probe = Probe.linear(count, pitch)
    return acquisition(probe, (Transmit.lines(probe),), sample_count=sample_count)


def pulses(taken, depths, heights):
    """Gaussian pulses at ``depths`` (echo), with ``heights`` (line, echo), in closed form."""
    lags = np.arange(taken.sample_count) / taken.sampling_frequency - 2 * np.asarray(depths)[:, None] / SPEED
    return np.atleast_2d(heights) @ (np.exp(-0.5 * (lags / 0.15e-6) ** 2) * np.cos(2 * np.pi * CARRIER * lags))


def sampled(recording, **options):
    return usfri.compress(recording, keep="reflectors", **options)


def test_many_points_get_more_samples_and_33_are_doubted():
    x, z = np.meshgrid(np.linspace(-4, 4, 5), np.linspace(5, 28, 14))
    points = (np.column_stack([x.ravel(), z.ravel()]) + np.random.default_rng(0).uniform(-0.5, 0.5, (70, 2))) * MM
    recording = record(points, taken=acquisition(Probe.linear(32, 0.3 * MM)), spreading=False)
    scan = sampled(recording)
    assert not scan.doubts
    assert len(match_points(usfri.locate(scan).positions, points, 0.3 * MM).pairs) >= 0.9 * len(points)
    (doubt,) = sampled(recording, samples=33).doubts
    assert (doubt.kind, int(doubt.fix["samples"])) == ("samples", scan.numbers_per_trace + 1)


@pytest.mark.parametrize("scene", [{}, dict(zip(("points", "amplitudes"), speckle(0, density=0.5), strict=True))])
def test_a_few_wires_or_plain_speckle_keep_33(scene):
    scan = sampled(record(**scene))
    assert (scan.numbers_per_trace in (32, 33), scan.doubts) == (True, ())


def test_a_crowded_line_gets_more_samples_and_33_are_doubted():
    depths, taken = np.array([30 * group + 4.5 * echo for group in (1, 2, 3) for echo in range(5)]) * MM, lines(1, 3400)
    noise = np.random.default_rng(0).normal(0, 0.003, 3400)
    line = Recording.from_samples((pulses(taken, depths, np.ones(15)) + noise)[None], taken)
    found = usfri.echoes(sampled(line))
    assert not found.doubts
    assert found.depths[0, 0] == pytest.approx(depths, abs=0.05 * MM)
    assert [doubt.kind for doubt in sampled(line, samples=33).doubts] == ["samples"]


@pytest.mark.parametrize("seed", range(3))
def test_noise_that_grows_with_depth_hides_no_early_echo_and_makes_no_high_one(seed):
    depths, heights, taken = np.array([15, 30, 45, 60]) * MM, np.array([1, 0.4, 0.2, 0.1]), lines(1, 4000)
    noise = np.random.default_rng(seed).normal(size=4000) * np.interp(np.arange(4000), [2200, 3000], [0.005, 0.12])
    found = usfri.echoes(sampled(Recording.from_samples((pulses(taken, depths, heights) + noise)[None], taken)))
    assert found.depths[0, 0, :4] == pytest.approx(depths, abs=0.1 * MM)
    assert found.amplitudes[0, 0, :4] == pytest.approx(heights, rel=0.3)
    assert np.all(found.amplitudes[0, 0, 4:] < 0.5)


@pytest.mark.parametrize("seed", range(3))
def test_the_ringing_of_a_wall_is_not_a_row_of_points(seed):
    taken, generator = lines(60, 700), np.random.default_rng(seed)
    ringing = 0.12 * (np.sin(np.arange(60) / 1.5 + generator.uniform(0, 6)) > 0.4)
    hole = 0.3 * np.exp(-0.5 * ((np.arange(60) - 40) / 3) ** 2)
    traces = pulses(taken, np.array([8, 9, 16]) * MM, np.column_stack([np.ones(60), ringing, hole]))
    found = usfri.locate(
        sampled(Recording.from_samples((traces + generator.normal(0, 0.005, traces.shape))[None], taken))
    )
    assert [wall.depth for wall in found.boundaries] == pytest.approx([8 * MM], abs=0.1 * MM)
    assert found.positions == pytest.approx(np.array([[10.5, 16]]) * MM, abs=0.3 * MM)


def test_the_fifteen_holes_of_measured_lines_are_found_one_by_one(data):
    found = usfri.locate(sampled(usfri.open_scan(data / "copper/lines.mat")))
    assert not found.doubts
    assert np.diff(found.positions[:, 0]) == pytest.approx([14.4 * MM] * 14, abs=0.6 * MM)
