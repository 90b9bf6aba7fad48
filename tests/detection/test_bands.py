"""A wall of several rough layers is one boundary from end to end, and a bright patch is none."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from io_formats import Probe, Recording, Transmit
from phantoms import simulate_echoes
from tests.detection.test_walls import WIDE, tissue
from tests.scenes import MM, PULSE, acquisition, speckle
from usfri import compress, locate, open_scan
from usfri.detection.bands import PowerMap, find_bands


def middle(x):
    return 13 * MM - 0.08 * x - 2 * x**2


def layers(level_db, seed):
    """Three layers from x = -17 to 17 mm, which are 8 dB fainter in the middle."""
    generator, x = np.random.default_rng(seed), np.arange(-17, 17, 0.1) * MM
    bumps = gaussian_filter1d(generator.standard_normal((3, len(x))), 10)
    z = middle(x) + np.array([[-0.7], [0], [0.7]]) * MM + 0.07 * MM * bumps / bumps.std()
    amplitudes = 0.3 * 10 ** (level_db / 20) * np.where(np.abs(x) < 3 * MM, 0.4, 1)
    return np.column_stack([np.tile(x, 3), z.ravel()]), np.tile(amplitudes, 3)


def located(samples, taken=WIDE):
    return locate(compress(Recording.from_samples(samples, taken), keep="reflectors"))


def assert_whole(found):
    (wall,) = found.boundaries
    x = np.linspace(-14, 14, 5) * MM
    assert wall.z_at(x) == pytest.approx(middle(x), abs=0.9 * MM)  # within the outer layers
    assert (wall.x_min, wall.x_max) == pytest.approx((-17 * MM, 17 * MM), abs=5 * MM)


@pytest.mark.parametrize(("level_db", "seed"), [(15, 0), (28, 1)])
def test_a_layered_wall_under_an_array_is_whole(level_db, seed):
    assert_whole(located(tissue() + simulate_echoes(WIDE, *layers(level_db, seed), pulse=PULSE)))


def test_a_layered_wall_on_lines_is_whole_and_no_row_of_points():
    probe = Probe.linear(128, 0.3 * MM)
    taken = acquisition(probe, [Transmit.lines(probe)])
    scatterers = (np.concatenate(pair) for pair in zip(layers(12, 0), speckle(0, 19 * MM, density=0.5), strict=True))
    found = located(simulate_echoes(taken, *scatterers, pulse=PULSE, spreading=False), taken)
    assert_whole(found)
    assert len(found.points) <= 2


def test_a_bright_patch_of_speckle_is_no_wall():
    patch = speckle(1, 1.5 * MM, (15 * MM, 18 * MM), level_db=20, density=2)
    assert not located(tissue() + simulate_echoes(WIDE, *patch, pulse=PULSE)).boundaries


@pytest.mark.parametrize("seed", range(5))
def test_a_band_stands_over_both_its_sides_which_the_edge_of_bright_tissue_does_not(seed):
    z, x = np.arange(0, 40, 0.15) * MM, np.arange(-20, 21, 2) * MM
    grain, below = np.random.default_rng(seed).gamma(4, size=(len(z), len(x))), z[:, None] - middle(x)
    edge, band = grain * np.where(below > 0, 10, 1), grain * np.where(np.abs(below) < MM, 6, 1)
    assert not find_bands(PowerMap(edge, edge, z, x, 0.3 * MM), 0)
    (found,) = find_bands(PowerMap(band, band, z, x, 0.3 * MM), 0)
    assert found.z_at(x) == pytest.approx(middle(x), abs=0.6 * MM)
    assert (found.x_min, found.x_max) == pytest.approx((-21 * MM, 21 * MM))


def test_the_fascia_of_a_calf_is_whole(data):
    """It is 3 mm thick. The places are model-labelled, from the full-rate picture."""
    found = locate(compress(open_scan(data / "muscle/muscle.hdf5"), keep="reflectors"))
    fascia = max(found.boundaries, key=lambda wall: wall.amplitude_db)
    assert fascia.z_at(np.array([-18, 0, 18]) * MM) == pytest.approx(np.array([21.2, 22.6, 23.8]) * MM, abs=1.5 * MM)
    assert fascia.x_min < -17 * MM and fascia.x_max > 17 * MM
