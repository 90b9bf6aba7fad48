import numpy as np
import pytest
import scipy.interpolate
from numpy.testing import assert_allclose

from usfri.fri import BSpline, ESpline, GaussianKernel, IdealLowPass

DELAYS, AMPLITUDES = np.array([[0.02, 0.4, 0.97], [0.2, 0.5, 0.7]]), np.array([1, -0.6, 0.8])


@pytest.mark.parametrize("rival", [GaussianKernel(7, 0.28), BSpline(7, 5), ESpline(7, 5), ESpline(6, 5)])
def test_every_rival_is_exact_without_noise(rival):
    delays, amplitudes = rival.recover(rival.sample(DELAYS, AMPLITUDES), 3)
    assert_allclose(delays, DELAYS, atol=1e-9)
    assert_allclose(amplitudes, [AMPLITUDES] * 2, atol=1e-8)


def test_the_low_pass_is_exact_only_for_a_periodic_stream():
    rival, periods = IdealLowPass(7), np.arange(-3000, 3001)[:, None]
    periodic = rival.sample((DELAYS[1] + periods).ravel(), np.tile(AMPLITUDES, len(periods)))
    delays, amplitudes = rival.recover(periodic, 3)
    assert_allclose(delays, DELAYS[1], atol=1e-7)
    assert_allclose(amplitudes, AMPLITUDES, atol=1e-6)
    assert np.abs(rival.recover(rival.sample(DELAYS[1], AMPLITUDES), 3)[0] - DELAYS[1]).max() > 1e-3


@pytest.mark.parametrize("order", [1, 4, 39])
def test_the_b_spline_is_scipys(order):
    times, knots = np.linspace(-0.6, 0.6, 301), (np.arange(order + 2) - (order + 1) / 2) / 41
    expected = np.nan_to_num(scipy.interpolate.BSpline.basis_element(knots, extrapolate=False)(times))
    assert_allclose(BSpline(41, order).time_response(times), expected, atol=1e-13)


def test_the_e_spline_has_the_papers_spectrum():
    rate, order = 11, 9
    steps, frequencies = np.linspace(-5, 5, 2001), np.linspace(0, 1.5, 31)
    transform = np.cos(2 * np.pi * frequencies[:, None] * steps) @ ESpline(rate, order).time_response(steps / rate)
    product = np.sinc(frequencies[:, None] - (np.arange(order + 1) - order / 2) / rate).prod(axis=1)
    assert_allclose(transform / transform[0], product / product[0], atol=1e-10)


def test_the_threshold_helps_the_b_spline():
    rival, delays = BSpline(5, 3), [1 / 3, 2 / 3]
    noisy = rival.sample(delays, [1, 1]) + 0.01 * np.random.default_rng(0).standard_normal((300, 8))
    plain, helped = (np.median(np.abs(rival.recover(noisy, 2, noise_deviation=s)[0] - delays)) for s in (0, 0.01))
    assert helped < plain / 2


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: IdealLowPass(6), "odd"),
        (lambda: ESpline(5, 5), "rate above"),
        (lambda: GaussianKernel(5, 1e-3), "too narrow"),
        (lambda: BSpline(5, 3).recover(np.ones(5), 2), "takes 8 samples"),
        (lambda: BSpline(5, 3).recover(np.ones(8), 3), "at most 2"),
    ],
)
def test_bad_settings_are_refused(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()
