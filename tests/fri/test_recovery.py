import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal

from tests.fri.scenes import coefficients, real_noise, spread
from usfri.fri import METHODS, recover

every_method = pytest.mark.parametrize("method", METHODS)


@every_method
@pytest.mark.parametrize("count", [1, 5, 20, 100])
@pytest.mark.parametrize("spare", [0, 1])
def test_noiseless_delays_are_exact_down_to_the_critical_rate(method, count, spare):
    random = np.random.default_rng(count)
    delays, amplitudes = spread(random, count), random.uniform(0.5, 1, count)
    found = recover(coefficients(delays, amplitudes, 2 * count + spare), count, method)
    assert_allclose(found.delays, delays, rtol=0, atol=1e-10)
    assert_allclose(found.amplitudes, amplitudes, atol=1e-9)


@every_method
@pytest.mark.parametrize(("size", "first"), [(8, 0), (9, -30), (24, 1000), (24, -3)])
@pytest.mark.parametrize("positive", [False, True])
def test_any_run_of_indices_any_pulse_and_any_batch_shape(method, size, first, positive):
    random = np.random.default_rng(size)
    delays, amplitudes = spread(random, 4, (2, 3)), random.uniform(0.5, 1, (2, 3, 4))
    amplitudes = amplitudes if positive else amplitudes * np.exp(2j * np.pi * random.random((2, 3, 4)))
    pulse = random.uniform(0.2, 3, size) * np.exp(2j * np.pi * random.random(size))
    values = pulse * coefficients(delays, amplitudes, size, first)
    found = recover(values, 4, method, first_index=first, pulse=pulse, positive=positive)
    assert_allclose(found.delays, delays, rtol=0, atol=1e-10)
    assert_allclose(found.amplitudes, amplitudes, atol=1e-7)
    assert np.isrealobj(found.amplitudes) == positive
    assert_array_equal(found.counts, np.full((2, 3), 4))


@every_method
def test_the_count_is_decided_for_each_row_and_the_rest_is_padded(method):
    delays = np.array([0.0, 0.13, 0.4, 0.42, 0.8])
    rows = [coefficients(delays[:count], np.ones(count), 11) for count in (2, 0, 5)]
    found = recover(rows, method=method)
    assert found.counts.tolist() == [2, 0, 5]
    assert_allclose(found.delays, [[0, 0.13, *[np.nan] * 3], [np.nan] * 5, delays], atol=1e-10)
    assert_allclose(found.amplitudes, [[1, 1, 0, 0, 0], [0] * 5, [1] * 5], atol=1e-8)
    assert_allclose(found.unexplained, 0, atol=1e-20)
    assert recover(rows, method=method, max_count=3).counts.max() <= 3


@every_method
@pytest.mark.parametrize("scale", [1e-200, 1e-25, 1e9, 1e200])
def test_the_scale_does_not_matter(method, scale):
    values = coefficients([0.2, 0.5, 0.6], [1, 0.5, 0.7], 17) + 0.05 * real_noise(np.random.default_rng(0), 5, 17)
    plain, scaled = recover(values, 3, method), recover(values * scale, 3, method)
    assert_allclose(scaled.delays, plain.delays, atol=1e-9)
    assert_allclose(scaled.amplitudes / scale, plain.amplitudes, atol=1e-8)


@every_method
def test_coinciding_roots_do_not_blow_the_amplitudes_up(method):
    values = coefficients([1 / 3, 2 / 3], [1, 1], 5) + 1.5 * real_noise(np.random.default_rng(0), 300, 5)
    assert np.abs(recover(values, 2, method).amplitudes).max() < 1e6


@every_method
def test_empty_input_gives_empty_output(method):
    assert recover(np.zeros((0, 9)), 2, method).delays.shape == (0, 2)
    assert recover(np.zeros((3, 9)), method=method).delays.shape == (3, 0)
    assert recover(np.ones(9), 0, method).unexplained == 1


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.data(), st.integers(2, 12), st.sampled_from(METHODS), st.booleans(), st.booleans())
def test_any_finite_input_gives_a_fit_that_leaves_what_it_says(data, size, method, positive, decided):
    values = data.draw(arrays(complex, size, elements=st.sampled_from([0, 1, -1, 1j, 0.3 - 2j, 1e-9])))
    count = None if decided else data.draw(st.integers(1, size // 2))
    found = recover(values, count, method, positive=positive)
    kept = slice(found.counts)
    delays, amplitudes = found.delays[kept], found.amplitudes[kept]
    assert np.all((delays >= 0) & (delays < 1)) and np.all(np.diff(delays) >= 0)
    assert not positive or np.all(amplitudes > 0)
    residual, energy = values - coefficients(delays, amplitudes, size), np.sum(np.abs(values) ** 2)
    assert found.unexplained <= 1 + 1e-9
    assert_allclose(np.sum(np.abs(residual) ** 2), found.unexplained * energy, atol=1e-4 * energy)


@pytest.mark.parametrize(
    ("values", "options", "cause"),
    [
        (np.ones(7), {"count": 4}, "at least 8 coefficients"),
        (np.ones(7), {"count": -1}, "at least 0"),
        (np.ones(7), {"count": 1.5}, "whole number"),
        (np.ones(7), {"method": "music"}, "subspace"),
        (np.ones(7), {"pulse": np.ones(6)}, "each of the 7"),
        (np.ones(7), {"pulse": np.zeros(7)}, "zero at these indices"),
        (np.ones(7), {"false_alarm": 0}, "between 0 and 1"),
        (np.ones(7), {"positive": True, "first_index": 10**7}, "too narrow"),
        ([1, np.nan, 1], {}, "finite"),
        (["a", "b"], {}, "numbers"),
        ([1], {}, "At least 2"),
    ],
)
def test_bad_input_is_refused(values, options, cause):
    with pytest.raises(ValueError, match=cause):
        recover(values, **options)


def test_only_the_refined_method_needs_numba():
    script = "import sys, usfri.fri; usfri.fri.recover([1, 1, 1], 1, 'cadzow'); sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
