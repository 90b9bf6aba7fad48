from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from io_formats import InputError, Probe, Recording, Transmit
from phantoms import Boundary, load_phantom, simulate
from tests.scenes import ARRAY, MM, SPEED, WIRES, acquisition, altered, assert_found, record, speckle
from tests.twin import twin_errors
from usfri import compress, echoes, locate


@pytest.mark.parametrize(("samples", "seed"), [(17, 0), (33, 1)])
def test_twin_depths_at_20_db_come_near_the_cramer_rao_bound(samples, seed):
    """The bound is that of a Gaussian envelope's delay, from all the full-rate samples, with the phase unknown."""
    twin = load_phantom("paper-pins")
    taken, peaks_over_noise = twin.acquisition, 10 * twin.amplitudes
    variances = 4 * twin.pulse.sigma / (np.sqrt(np.pi) * taken.sampling_frequency * peaks_over_noise**2)
    bound = np.sqrt(variances.mean()) * taken.sound_speed / 2
    errors = twin_errors("envelope", samples, snr=20, trials=60, seed=seed)
    assert np.sqrt(np.mean(errors**2)) <= 1.5 * bound


def test_twin_depths_by_the_published_method_at_40_db():
    """The paper's own pins were located to 0.1 mm. Three in four must be."""
    assert np.quantile(np.abs(twin_errors("paper", 33, snr=40, trials=60)), 0.75) <= 0.1 * MM


@pytest.mark.parametrize(("front_end", "samples"), [("envelope", 17), ("envelope", 33), ("coherent", 65)])
@pytest.mark.parametrize("snr", [25, 60])
def test_the_count_and_heights_of_the_pins_come_from_the_data(front_end, samples, snr):
    twin = replace(load_phantom("paper-pins"), wires=[(0, z * MM) for z in (25, 60, 97, 131)])
    found = echoes(compress(simulate(twin, snr=snr), samples=samples, front_end=front_end))
    # A short run of coefficients has little depth resolution and keeps little of the energy.
    loose = front_end == "coherent"
    assert_allclose(found.depths[0, 0], twin.wires[:, 1], atol=(0.6 if loose else 0.05) * MM)
    assert_allclose(found.amplitudes[0, 0], twin.amplitudes, atol=0.3 if loose else 0.07)


def test_a_count_returns_the_strongest_unbiased_by_the_rest():
    twin = load_phantom("paper-pins")
    found = echoes(compress(simulate(twin, snr=50), keep="reflectors"), count=2)
    assert_allclose(found.depths[0, 0], twin.wires[:2, 1], atol=0.01 * MM)


def test_noise_alone_has_no_echoes():
    taken = simulate(load_phantom("paper-pins")).acquisition
    lines = np.random.default_rng(0).standard_normal((60, *taken.frame_shape))
    assert not any(
        np.isfinite(echoes(compress(Recording.from_samples(line, taken), keep="reflectors")).times).any()
        for line in lines
    )


def test_the_foot_of_the_transmit_pulse_is_no_echo():
    twin = load_phantom("paper-pins")
    periods = np.arange(4160) * 1.7021 / 20
    bang = 20 * np.exp(-periods / 2) * np.sin(2 * np.pi * periods)
    found = echoes(compress(altered(simulate(twin, snr=30), lambda samples: samples + bang), keep="reflectors"))
    assert_allclose(found.depths[0, 0], twin.wires[:, 1], atol=0.05 * MM)


def test_more_echoes_than_the_samples_can_hold_are_refused():
    with pytest.raises(InputError, match="at most 8 echoes"):
        echoes(compress(record(), samples=17, front_end="envelope"), count=9)


@pytest.mark.parametrize("front_end", ["envelope", "coherent"])
def test_echo_times_are_times_of_flight_whatever_the_start_and_delay(front_end):
    taken = acquisition(start_times=4e-6, pulse_delay=5e-7)
    found = echoes(compress(record(WIRES[1:3], taken=taken, directivity=False, spreading=False), front_end=front_end))
    x, z = WIRES[1:3].T
    assert_allclose(found.times[0], (z + np.hypot(x - ARRAY.x[:, None], z)) / SPEED, atol=2e-8)
    assert np.median(found.amplitudes) == pytest.approx(1, abs=0.2)


def test_each_point_has_the_share_of_channels_that_support_it():
    recording = record(directivity=False)
    recording.frame(0)[0, :16, 350:] = 0  # a quarter of the channels hear only the shallowest wire
    found = locate(compress(recording, front_end="envelope"))
    assert_found(found, WIRES, 0.1 * MM)
    assert_allclose([point.support for point in found.points], [1, 0.75, 0.75, 0.75], atol=0.06)


def test_a_wall_is_a_boundary():
    found = locate(compress(record(WIRES[:2], boundaries=[Boundary(25 * MM, 0.03, 0.1)]), front_end="envelope"))
    assert_found(found, WIRES[:2], 0.1 * MM)
    (wall,) = found.boundaries
    assert (wall.depth, wall.tilt) == (pytest.approx(25 * MM, abs=0.05 * MM), pytest.approx(0.03, abs=0.005))


def test_speckle_gives_a_warning_and_no_confident_points():
    found = locate(compress(record(*speckle(0, density=1)), front_end="envelope"))
    assert not found.points
    assert "--front-end coherent" in found.notes[0]


def test_beamformed_lines_give_one_point_for_each_wire():
    lines = Probe.linear(128, 0.15 * MM)
    scan = compress(record(taken=acquisition(lines, [Transmit.lines(lines)])), keep="reflectors")
    assert "lines" in scan.reason
    assert_found(locate(scan), WIRES, 0.1 * MM)
