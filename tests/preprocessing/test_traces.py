import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from usfri.preprocessing.traces import cleaned


def vessel_lines(seed):
    """Baseband speckle with bright walls round a lumen that is 40 dB darker."""
    generator = np.random.default_rng(seed)
    level = np.repeat([1, 10, 0.01, 10, 1], [80, 30, 130, 30, 80])
    scatterers = generator.standard_normal((200, 350, 2)) @ [1, 1j] * level
    return gaussian_filter1d(scatterers, 3).astype(np.complex64)


@pytest.mark.parametrize("seed", range(3))
def test_iq_without_an_offset_is_left_as_it_is(seed):
    lines = vessel_lines(seed)
    np.testing.assert_array_equal(cleaned(lines), lines)


@pytest.mark.parametrize("blanked", [0, 40])
def test_an_offset_that_stands_clear_of_the_echoes_is_taken_from_iq(blanked):
    lines = vessel_lines(0)
    lines[:, :blanked] = 0
    error = cleaned(np.where(lines == 0, 0, lines + 3 - 2j)) - lines
    assert np.abs(error).max() < lines[:, -80:].std()
    assert np.median(np.abs(error)) < 0.01 * abs(3 - 2j)


@pytest.mark.parametrize("kind", [np.int16, np.float32, np.float64, np.complex64])
def test_a_trace_is_cleaned_alike_in_any_company(kind):
    samples = (np.random.default_rng(0).normal(500, 30, (2, 70, 300))).astype(kind)
    samples[..., :50] = samples[:, ::3, -20:] = 0
    together = cleaned(samples)
    np.testing.assert_array_equal(together, [[cleaned(trace) for trace in firing] for firing in samples])
    assert not together[..., :50].any()
    assert np.abs(together[..., 50:280].mean(axis=-1)).max() < 10


def test_samples_that_are_not_finite_become_silence():
    samples = np.array([[1, 3, np.nan, 1, 3, np.inf], [np.nan] * 6])
    np.testing.assert_array_equal(cleaned(samples), [[-1, 1, 0, -1, 1, 0], [0] * 6])
    np.testing.assert_array_equal(cleaned(samples, keep_offset=True), [[1, 3, 0, 1, 3, 0], [0] * 6])
