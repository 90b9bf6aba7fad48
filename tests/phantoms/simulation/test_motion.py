"""Motion, against the Doppler equation and against still scenes that are set up by hand."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from io_formats import Layer, Probe, Transmit
from phantoms import Motion, Phantom, Speckle, Vessel, moving_points, simulate
from tests.scenes import CARRIER, MM, SPEED, WAVELENGTH, acquisition

RATE = 4000.0
IQ = {"signal": "iq", "modulation_frequency": CARRIER, "center_frequency": CARRIER, "frame_rate": RATE}
PROBE = Probe.linear(16, 0.3 * MM)
ARRAY = acquisition(PROBE, sampling_frequency=10e6, sample_count=200, **IQ)
LINES = replace(ARRAY, transmits=(Transmit.lines(PROBE),))


def cine(phantom, frames, seed=0):
    recording = simulate(phantom, frames=frames, seed=seed, snr=np.inf)
    return np.array([recording.frame(index) for index in range(frames)])


def approach(samples, axis=None):
    """The speed toward the probe that the mean advance of the phase shows."""
    return np.angle(np.sum(samples[1:] * samples[:-1].conj(), axis)) * RATE * SPEED / (4 * np.pi * CARRIER)


def test_a_moving_wire_echoes_as_a_still_one_at_its_place_and_a_layer_only_once():
    layered = ARRAY.with_layers([Layer(1400, 3 * MM)])
    wires, velocities = MM * np.array([(0, 6), (1, 9)]), np.array([(0, 0), (0.2, -0.4)])
    moving = cine(Phantom(wires=wires, velocities=velocities, acquisition=layered), 4)
    still = cine(Phantom(wires=wires + velocities * 3 / RATE, acquisition=layered), 1)
    assert_allclose(moving[3], still[0], atol=1e-5)


@pytest.mark.parametrize("velocity", [0.01, 0.2])
def test_moving_tissue_echoes_as_still_tissue_that_was_moved(velocity):
    """Slow tissue is interpolated between a few displacements. Blood lies 40 dB down, so the error must lie lower."""
    motion = Motion(velocity=velocity, amplitude=20e-6, heart_rate=90, angle=0.3)
    wires = np.random.default_rng(0).uniform((-2 * MM, 4 * MM), (2 * MM, 12 * MM), (20, 2))
    phantom = Phantom(wires=wires, acquisition=ARRAY, spreading=False)
    gone = velocity * 5 / RATE + 20e-6 * np.sin(2 * np.pi * 90 * 5 / RATE)
    still = cine(replace(phantom, wires=wires + gone * np.array([np.sin(0.3), np.cos(0.3)])), 1)[0]
    assert np.linalg.norm(cine(replace(phantom, motion=motion), 6)[5] - still) < 1e-3 * np.linalg.norm(still)


@pytest.mark.parametrize(("peak", "tilt"), [(0.3, 0.35), (-0.2, 0.5)])
def test_blood_has_a_parabolas_mean_doppler_shift_and_lies_its_contrast_under_the_tissue(peak, tilt):
    vessel = Vessel(8 * MM, 4 * MM, (-5 * MM, 5 * MM), tilt=tilt, level=-200, contrast=-40, peak_velocity=peak)
    phantom = Phantom(vessels=[vessel], acquisition=LINES, spreading=False)
    flowing = np.concatenate([cine(phantom, 3, seed) for seed in range(8)], axis=1)
    assert approach(flowing) == pytest.approx(-2 / 3 * peak * np.sin(tilt), rel=0.07)
    slab = Speckle((-5 * MM, 5 * MM), (6 * MM, 10 * MM))
    tissue = [cine(replace(phantom, vessels=(), speckle=slab), 1, seed) for seed in range(8)]
    assert 10 * np.log10(np.mean(np.abs(flowing) ** 2) / np.mean(np.abs(tissue) ** 2)) == pytest.approx(-40, abs=1)


def test_the_truth_of_the_bubbles_is_where_they_echo_and_its_velocity_is_how_they_move():
    vessel = Vessel(8 * MM, MM, (-2 * MM, 2 * MM), tilt=0.3, curvature=100, level=-200, contrast=-np.inf)
    vessel = replace(vessel, peak_velocity=0.3, pulsatility=0.5, bubbles=12)
    phantom = Phantom(vessels=[vessel], motion=Motion(velocity=0.01, heart_rate=20, angle=1), acquisition=ARRAY)
    now, next_ = (moving_points(phantom, time, seed=3) for time in (9 / RATE, 9 / RATE + 1e-6))
    assert_allclose((next_.positions - now.positions) / 1e-6, now.velocities, atol=1e-3)
    still = cine(Phantom(wires=now.positions, amplitudes=now.amplitudes, acquisition=ARRAY), 1)[0]
    assert_allclose(cine(phantom, 10, seed=3)[9], still, atol=1e-5)
    jumped = now.positions[:, 0] < moving_points(phantom, 0, seed=3).positions[:, 0] - WAVELENGTH
    assert jumped.any()
    assert_array_equal(now.numbers != np.arange(12), jumped)


def test_a_simulated_cine_can_be_sent_to_another_process():
    recording = simulate(Phantom(wires=[(0, 5 * MM)], velocities=[(0, 0.1)], acquisition=ARRAY), frames=3)
    assert_array_equal(pickle.loads(pickle.dumps(recording)).frame(2), recording.frame(2))
