import numpy as np
import pytest
from scipy.ndimage import maximum_filter

from usfri.model.peaks import local_maxima, parabola_top


@pytest.mark.parametrize("shape", [(50,), (20, 1), (15, 12), (6, 7, 8)])
def test_local_maxima_are_those_of_a_maximum_filter_highest_first(shape):
    values = np.random.default_rng(0).standard_normal(shape)
    expected = values[(values == maximum_filter(values, 3)) & (values > 0)]
    assert len(expected) > 2
    assert values[tuple(local_maxima(values, 0).T)].tolist() == sorted(expected, reverse=True)
    assert len(local_maxima(values, 0, 2)) == 2


def test_a_flat_top_is_one_peak():
    assert local_maxima(np.array([0.0, 1, 1, 1, 0])).tolist() == [[1]]


def test_the_top_of_a_parabola_is_exact_and_stays_within_reach():
    tops = np.linspace(-0.5, 0.5, 7)
    shifts, heights = parabola_top(*(4 - 3 * (step - tops) ** 2 for step in (-1, 0, 1)))
    np.testing.assert_allclose([shifts, heights], [tops, np.full(7, 4)], atol=1e-12)
    assert parabola_top(0.0, 1.0, 2.0) == (0.5, 1.5)
    assert parabola_top(1.0, 1.0, 1.0) == (0, 1)
