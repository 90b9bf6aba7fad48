import numpy as np
import pytest
from numpy.testing import assert_allclose

from io_formats import Probe, Recording, Transmit
from phantoms import match_points
from tests.scenes import MM, SPEED, acquisition, assert_found
from usfri import bmode, compress, locate
from usfri.beamforming.peaks import find_peaks

POINTS = np.array([(-3, -4), (0, 1), (4, 5)]) * MM


def circle(radius, angles, centre=(0, 0)):
    return np.column_stack([centre[0] + radius * np.sin(angles), 0 * angles, centre[1] + radius * np.cos(angles)])


def ring_scan(probe, points):
    """Every fourth element fires alone. The echoes are written down from the distances."""
    firing = range(0, probe.count, 4)
    transmits = [Transmit.element(probe, index) for index in firing]
    taken = acquisition(probe, transmits, sampling_frequency=6e6, sample_count=200)
    distances = np.hypot(probe.x[:, None] - points[:, 0], probe.z[:, None] - points[:, 1])
    lags = taken.times() - (distances[firing, None] + distances)[..., None] / SPEED
    samples = np.sum(np.exp(-((lags / 0.6e-6) ** 2)) * np.cos(2 * np.pi * 1.5e6 * lags), axis=2)
    return Recording.from_samples(samples + np.random.default_rng(0).normal(0, 0.02, samples.shape), taken)


@pytest.mark.parametrize(("radius", "facing"), [(12 * MM, -1), (0.6 * MM, 1)])
def test_a_ring_faces_inward_unless_it_is_a_catheters(radius, facing):
    angles = np.random.default_rng(0).permutation(np.linspace(0, 1.5 * np.pi, 40))
    tilts = Probe.from_positions(circle(radius, angles, (2 * MM, 30 * MM))).tilts
    assert_allclose(np.exp(1j * tilts), facing * np.exp(1j * angles), atol=1e-6)
    assert Probe.convex(64, 0.3 * MM, 10 * MM).ring is None


@pytest.mark.parametrize("centre", [(0, 0), (0, 12 * MM)])
def test_all_of_a_rings_inside_is_pictured_and_searched(centre):
    probe, points = Probe.from_positions(circle(12 * MM, np.arange(48) * np.pi / 24, centre)), POINTS + centre
    recording = ring_scan(probe, points)
    image, found = bmode(recording), locate(compress(recording, samples=33))
    assert image.envelope[np.hypot(image.x - centre[0], image.z[:, None] - centre[1]) < 11 * MM].min() > 0
    assert len(match_points(find_peaks(image)[:3, :2], points, 0.25 * MM).pairs) == 3
    assert_found(found, points, 0.05 * MM)
    assert not found.doubts and not found.boundaries
