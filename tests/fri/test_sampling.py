import numpy as np
import pytest
from numpy.testing import assert_allclose

from usfri.fri import SumOfSincs, filter_and_sample, fourier_coefficients, uniform_samples

KERNELS = [SumOfSincs.dirichlet(17, period=208e-6), SumOfSincs([1, 2j, -0.5, 1 + 1j], 350, 208e-6, taper=0.2)]


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("count", [None, 23])
def test_the_fast_samples_equal_literal_filtering_and_give_the_coefficients_back(kernel, count):
    signal = np.random.default_rng(0).standard_normal((2, 3, 4160))
    expected = np.fft.fft(signal)[..., kernel.indices] / 4160
    literal = filter_and_sample(signal, 20e6, kernel, count)
    assert_allclose(uniform_samples(expected, kernel, count), literal, atol=1e-10 * np.abs(literal).max())
    assert_allclose(fourier_coefficients(literal, kernel), expected, atol=1e-11)


@pytest.mark.parametrize("kernel", KERNELS)
def test_samples_at_any_times_give_the_coefficients(kernel):
    random = np.random.default_rng(1)
    signal, times = random.standard_normal(4160), (np.arange(20) + random.random(20)) / 20 * kernel.period
    samples = filter_and_sample(signal, 20e6, kernel, times=times)
    expected = np.fft.fft(signal)[kernel.indices] / 4160
    assert_allclose(fourier_coefficients(samples, kernel, times=times), expected, atol=1e-10)


def test_too_few_or_repeated_samples_are_refused():
    kernel = SumOfSincs.dirichlet(3)
    with pytest.raises(ValueError, match="at least 3 samples"):
        fourier_coefficients([1, 2], kernel)
    with pytest.raises(ValueError, match="different instants"):
        fourier_coefficients([1, 2, 3], kernel, times=[0, 0.5, 0.5])
    with pytest.raises(ValueError, match="2 times"):
        fourier_coefficients([1, 2, 3], kernel, times=[0, 0.5])
    with pytest.raises(ValueError, match="3 indices"):
        uniform_samples([1, 2], kernel)
