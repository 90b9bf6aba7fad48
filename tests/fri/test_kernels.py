import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import diric

from usfri.fri import GaussianPulse, IdealLowPass, SumOfSincs, optimal_weights, satisfies_kernel_condition

COMPLEX_WEIGHTS = [1, 2j, -0.5, 1 + 1j]


def test_equal_weights_give_the_dirichlet_kernel_for_three_periods():
    times = np.linspace(-3.999, 3.999, 801)
    expected = 21 * diric(2 * np.pi * times / 2, 21) * (np.abs(times) < 3)
    assert_allclose(SumOfSincs.dirichlet(21, period=2).time_response(times, repeats=1), expected, atol=1e-11)


def test_the_hamming_kernel_is_real_and_an_even_run_is_not():
    assert_allclose(SumOfSincs.hamming(5).weights, [0.08, 0.54, 1, 0.54, 0.08])
    assert SumOfSincs.hamming(11).is_real
    assert not SumOfSincs.dirichlet(10).is_real
    assert SumOfSincs.dirichlet(4).indices.tolist() == [-2, -1, 0, 1]


@pytest.mark.parametrize("taper", [0, 0.3, 1])
def test_g_r_is_the_sum_of_shifted_kernels_even_on_their_edges(taper):
    kernel, times = SumOfSincs(COMPLEX_WEIGHTS, 3, 0.1, taper=taper), np.arange(-40, 41) * 0.01
    shifted = sum(kernel.time_response(times + 0.1 * copy) for copy in range(-2, 3))
    assert_allclose(kernel.time_response(times, repeats=2), shifted, atol=1e-11)


@pytest.mark.parametrize("taper", [0, 0.5])
@pytest.mark.parametrize("repeats", [0, 1])
def test_the_frequency_response_is_the_transform_of_the_time_response(taper, repeats):
    kernel = SumOfSincs(COMPLEX_WEIGHTS, 3, 2.0, taper=taper)
    times, frequencies = (np.arange(-8000, 8000) + 0.5) / 2000, np.linspace(-2, 5, 57)
    transform = np.exp(-2j * np.pi * frequencies[:, None] * times) @ kernel.time_response(times, repeats) / 2000
    assert_allclose(kernel.frequency_response(frequencies, repeats), transform, atol=1e-4)


def test_the_kernel_condition_tells_good_kernels_from_bad():
    smooth = SumOfSincs(COMPLEX_WEIGHTS, 3, 2.0, taper=0.4)
    assert satisfies_kernel_condition(smooth.frequency_response, 4, 3, 2.0)
    assert satisfies_kernel_condition(IdealLowPass(11).frequency_response, 11)
    assert not satisfies_kernel_condition(smooth.frequency_response, 5, 3, 2.0)
    assert not satisfies_kernel_condition(smooth.frequency_response, 3, 3, 2.0)
    assert not satisfies_kernel_condition(GaussianPulse(0.05).spectrum, 11)


def test_weights_fitted_to_an_analog_response_are_its_fourier_series():
    def one_pole(times):
        return np.exp(-(times + 1) / 0.3)

    exponents = 1 / 0.3 + 1j * np.pi * np.arange(-3, 4)
    expected = (-1.0) ** np.arange(-3, 4) * (1 - np.exp(-2 * exponents)) / (2 * exponents)
    assert_allclose(SumOfSincs.fitted(one_pole, 7, period=2).weights, expected, rtol=1e-7)
    with pytest.raises(ValueError, match="index -2"):
        SumOfSincs.fitted(lambda times: 1 + np.cos(2 * np.pi * times), 5)


@pytest.mark.parametrize(("variance", "zeros"), [(1e-3, False), (2.0, True)])
def test_optimal_weights_match_an_optimiser_of_the_full_matrix_error(variance, zeros):
    spectrum, count = np.array([0.1, 0.9j, 1.0, -0.6, 0.3]), 8
    covariance = np.diag(np.abs(spectrum) ** 2)
    basis = np.exp(2j * np.pi * np.outer(np.arange(count), np.arange(-2, 3)) / count)

    def log_error(free):
        system = basis * free / np.linalg.norm(free)
        cross = covariance @ system.conj().T
        explained = cross @ np.linalg.solve(system @ cross + variance * np.eye(count), cross.conj().T)
        return np.log(np.trace(covariance - explained).real)

    best = minimize(log_error, np.ones(5), jac="3-point", tol=1e-10).x
    weights = optimal_weights(spectrum, variance, count)
    assert_allclose(weights**2, best**2 / (best @ best), atol=1e-6)
    assert (weights == 0).any() == zeros


@pytest.mark.parametrize(("spectrum", "variance"), [(np.full(4, 1e-12), 1e6), ([1, 2, 3, 4], 0)])
def test_optimal_weights_are_equal_for_diracs_and_without_noise(spectrum, variance):
    assert_allclose(optimal_weights(spectrum, variance), 0.5)


@pytest.mark.parametrize(("support", "repeats"), [(0, 1), (0.3, 1), (0.31, 2), (0.9, 2), (0.91, 3)])
def test_longer_pulses_need_more_copies(support, repeats):
    assert SumOfSincs.dirichlet(5, period=0.3).repeats_for(support) == repeats


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: SumOfSincs([1, 0, 1]), "zero"),
        (lambda: SumOfSincs([]), "at least 1"),
        (lambda: SumOfSincs([[1, 1]]), "one axis"),
        (lambda: SumOfSincs([1, np.nan]), "finite"),
        (lambda: SumOfSincs([1], period=0), "period"),
        (lambda: SumOfSincs([1], 0.5), "whole number"),
        (lambda: SumOfSincs([1], taper=2), "taper"),
        (lambda: SumOfSincs.dirichlet(33).fir_taps(32), "twice"),
        (lambda: optimal_weights([0, 0], 1), "all zero"),
        (lambda: optimal_weights([1, 1], -1), "negative"),
    ],
)
def test_bad_kernels_are_refused(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()
