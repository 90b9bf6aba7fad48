import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.fri.scenes import coefficients
from usfri.fri import cramer_rao_bound, recover


def test_one_pulse_has_the_textbook_bound_of_a_sinusoid():
    """Rife and Boorstyn: the variance of the angular frequency is 6 s / (a^2 M (M^2 - 1))."""
    expected = np.sqrt(6 * 0.1 / (4 * 21 * (21**2 - 1))) / (2 * np.pi)
    assert_allclose(cramer_rao_bound([0.3], [2j], 21, 0.1, first_index=40).delays, expected)
    real = cramer_rao_bound([0.3], [2], 21, 0.1, real_signal=True)
    assert_allclose(real.delays, np.sqrt(2) * expected)
    assert_allclose(real.amplitudes, np.sqrt(0.1 / 21))


def test_the_fit_of_a_close_pair_reaches_the_bound():
    delays, amplitudes, pulse = [0.4, 0.44], [1, 0.5j], np.hanning(18)[1:-1]
    noise = np.random.default_rng(0).standard_normal((2000, 32)).view(complex) * np.sqrt(1e-5 / 2)
    found = recover(pulse * coefficients(delays, amplitudes, 16) + noise, 2, pulse=pulse)
    bound = cramer_rao_bound(delays, amplitudes, 16, 1e-5, pulse=pulse)
    assert_allclose(found.delays.std(axis=0), bound.delays, rtol=0.06)
    assert_allclose(found.amplitudes.std(axis=0), bound.amplitudes, rtol=0.06)


def test_what_cannot_be_estimated_has_no_useful_bound():
    assert np.isinf(cramer_rao_bound([0.2, 0.6], [1, 0], 9, 1).delays[1])
    assert cramer_rao_bound([0.2, 0.2], [1, 1], 9, 1).delays.min() > 1e6
    with pytest.raises(ValueError, match="real amplitudes"):
        cramer_rao_bound([0.2], [1j], 9, 1, real_signal=True)
