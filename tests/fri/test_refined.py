import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import least_squares

from tests.fri.scenes import apart, coefficients, real_noise
from usfri.fri import cramer_rao_bound, recover


@pytest.mark.parametrize(("snr", "share"), [(10, 0.99), (5, 0.85)])
def test_four_diracs_in_noise_are_found_near_the_bound(snr, share):
    random = np.random.default_rng(0)
    delays, amplitudes = apart(random, 4, 2 / 33, 1000), random.uniform(0.5, 1, (1000, 4))
    clean = coefficients(delays, amplitudes, 33)
    variance = np.mean(np.abs(clean) ** 2, axis=1, keepdims=True) / 10 ** (snr / 10)
    errors = recover(clean + np.sqrt(variance) * real_noise(random, 1000, 33), 4).delays - delays
    hit = np.all(np.abs(errors) < 0.5 / 33, axis=1)
    bound = cramer_rao_bound(delays, amplitudes, 33, variance, real_signal=True).delays
    assert hit.mean() >= share
    assert 0.9 < np.linalg.norm(errors[hit]) / np.linalg.norm(bound[hit]) < 1.1


@pytest.mark.parametrize("positive", [False, True])
def test_the_fit_is_the_minimum_that_a_general_optimiser_finds(positive):
    random = np.random.default_rng(1)
    delays, amplitudes, pulse = np.array([0.1, 0.5, 0.56]), np.array([1, 0.6, 0.8]), np.linspace(1, 0.1, 20) * 1j
    values = pulse * coefficients(delays, amplitudes, 20, -6) + 0.03 * random.standard_normal(40).view(complex)

    def residual(free):
        strengths = free[3:6] if positive else free[3:6] + 1j * free[6:]
        return (values - pulse * coefficients(free[:3], strengths, 20, -6)).view(float)

    best = least_squares(residual, [*delays, *amplitudes, *([] if positive else [0, 0, 0])], xtol=1e-14, ftol=1e-14)
    found = recover(values, 3, first_index=-6, pulse=pulse, positive=positive)
    assert_allclose(found.delays, best.x[:3], atol=2e-6)
    assert_allclose(found.unexplained, 2 * best.cost / np.sum(np.abs(values) ** 2), rtol=1e-5)


@pytest.mark.parametrize("noise", [0, 0.003, 0.1])
def test_pulses_closer_than_a_cell_seldom_leave_a_local_minimum(noise):
    random = np.random.default_rng(2)
    clean = coefficients(random.random((1000, 4)), [1, 0.85, 0.65, 0.5], 17)
    values = clean + noise * real_noise(random, 1000, 17)
    truth_leaves = np.sum(np.abs(values - clean) ** 2, axis=1) / np.sum(np.abs(values) ** 2, axis=1)
    assert np.sum(recover(values, 4, positive=True).unexplained > truth_leaves + 1e-20) <= (3 if noise else 0)


@pytest.mark.parametrize("kind", ["real", "positive", "complex"])
@pytest.mark.parametrize("false_alarm", [0.01, 0.1])
def test_noise_alone_gives_pulses_at_about_the_stated_rate(kind, false_alarm):
    random = np.random.default_rng(3)
    noise = random.standard_normal((3000, 34)).view(complex) if kind == "complex" else real_noise(random, 3000, 17)
    rate = np.mean(recover(noise, positive=kind == "positive", false_alarm=false_alarm, max_count=3).counts > 0)
    assert false_alarm / 2 < rate < 2 * false_alarm


def test_seven_pulses_that_span_20_db_are_counted():
    random = np.random.default_rng(4)
    values = coefficients(apart(random, 7, 2 / 33, 200), np.geomspace(1, 0.1, 7), 33)
    assert np.mean(recover(values + 0.05 * real_noise(random, 200, 33), positive=True).counts == 7) > 0.95


def test_model_error_keeps_a_slightly_wide_pulse_in_one_piece():
    wide = np.exp(-2 * (np.pi * 0.004 * np.arange(-16, 17)) ** 2) * coefficients([0.3, 0.7], [1, 0.2], 33)
    assert recover(wide, positive=True).counts > 2
    assert_allclose(recover(wide, positive=True, model_error=1e-3).delays, [0.3, 0.7], atol=0.01 / 33)


def test_single_precision_rounding_is_not_counted_as_pulses():
    random = np.random.default_rng(5)
    values = coefficients(apart(random, 4, 1 / 17, 200), [1, 0.85, 0.65, 0.5], 17).astype(np.complex64)
    assert np.mean(recover(values).counts == 4) > 0.97


def test_a_negative_pulse_is_not_taken_for_a_positive_one():
    found = recover(coefficients([0.2, 0.7], [-1, 0.5], 33), 1, positive=True)
    assert_allclose(found.delays, [0.7], atol=0.003)


def test_a_row_does_not_depend_on_its_batch_or_on_the_threads(monkeypatch):
    random = np.random.default_rng(6)
    values = coefficients(random.random((100, 3)), np.ones(3), 17) + 0.1 * real_noise(random, 100, 17)
    values[::3] *= 1j
    monkeypatch.setenv("NUMBA_NUM_THREADS", "3")
    together = recover(values, 3)
    assert_array_equal(together.delays, [recover(row, 3).delays for row in values])


@pytest.mark.parametrize("count", [4, None])
@pytest.mark.parametrize("noise", [0, 0.03])
def test_a_real_pulse_that_rings_is_not_placed_half_a_cycle_off(count, noise):
    random = np.random.default_rng(7)
    pulse, delays = np.exp(-0.5 * ((np.abs(np.arange(-40, 41)) - 25) / 6) ** 2), apart(random, 4, 0.04, 100)
    values = pulse * coefficients(delays, [1, -1, 0.5, 0.7], 81) + noise * real_noise(random, 100, 81)
    found = recover(values, count, pulse=pulse, max_count=6)
    assert np.mean(np.abs(found.delays[:, :4] - delays).max(axis=1) < 1e-10 + noise / 30) > 0.95


def test_a_hundred_random_delays_are_as_exact_as_rounding_allows():
    random = np.random.default_rng(8)
    delays, amplitudes = apart(random, 100, 1 / 200, 2), random.uniform(0.5, 1, (2, 100))
    errors = np.abs(recover(coefficients(delays, amplitudes, 201), 100).delays - delays).max(axis=1)
    rounding = 1e-13  # of a coefficient: 100 terms, with phases of up to 600 radians
    limits = cramer_rao_bound(delays, amplitudes, 201, rounding**2, real_signal=True).delays.max(axis=1)
    assert np.all(errors < 10 * limits)
    assert_allclose(recover(coefficients(delays, amplitudes, 300), 100).delays, delays, rtol=0, atol=1e-10)
