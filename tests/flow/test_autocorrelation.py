import numpy as np
import pytest
from numpy.testing import assert_allclose

from usfri.flow.autocorrelation import estimate_flow, mean_frequencies
from usfri.flow.clutter import polynomial_filter
from usfri.flow.ensembles import ensembles_of
from usfri.flow.spectrum import spectrogram, windows_of


def gaussian(seed, *shape):
    real, imaginary = np.random.default_rng(seed).standard_normal((2, *shape))
    return ((real + 1j * imaginary) / np.sqrt(2)).astype(np.complex64)


def tone(shift, frames):
    return np.exp(2j * np.pi * shift * np.arange(frames))[:, None, None]


@pytest.mark.parametrize("shift", [-0.45, -0.17, 0.12, 0.3])
@pytest.mark.parametrize(("frames", "rank"), [(6, 1), (12, 2), (40, 4)])
def test_neither_the_filter_nor_noise_biases_the_shift(shift, frames, rank):
    iq = 3 * gaussian(0, 60, 60) * tone(shift, frames) + gaussian(1, frames, 60, 60)
    found = estimate_flow(iq, polynomial_filter(frames, rank), (2, 2))
    assert found.is_flow.mean() > 0.95
    assert np.angle(found.correlation.sum()) / (2 * np.pi) == pytest.approx(shift, abs=0.004)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("frames", "rank"), [(3, 1), (8, 3), (16, 0), (64, 2)])
def test_noise_is_never_flow_whatever_its_level_and_grain(seed, frames, rank):
    noise = gaussian(seed, frames, 63, 60)
    noise = (noise[:, 3:] + noise[:, 2:-1] + noise[:, 1:-2] + noise[:, :-3]) * np.geomspace(1, 100, 60)[:, None]
    found = estimate_flow(noise, polynomial_filter(frames, rank), (3, 1))
    assert not found.is_flow.any()
    assert found.power.mean() == pytest.approx((1 - rank / frames) * np.mean(np.abs(noise) ** 2), rel=0.15)


def test_a_shift_that_wraps_round_is_told_from_one_that_changes_sign():
    for top, is_aliased in ((0.4, False), (0.7, True)):
        iq = gaussian(0, 40, 60)
        iq = iq * np.exp(2j * np.pi * np.linspace(-0.2, top, 60) * np.arange(16)[:, None, None])
        assert (estimate_flow(iq, polynomial_filter(16, 0), (2, 2)).aliased_share > 0.01) == is_aliased


def test_the_mean_frequency_follows_a_chirp():
    frequencies = np.linspace(0.05, -0.05, 400)
    envelopes = gaussian(0, 5, 1) * np.exp(2j * np.pi * np.cumsum(frequencies))
    assert_allclose(mean_frequencies(envelopes, 10)[40:-40], frequencies[40:-40], atol=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_no_ensemble_or_window_spans_a_gap(seed):
    lengths = np.random.default_rng(seed).integers(1, 200, 6)
    times = np.concatenate([packet + np.arange(length) / 1000 for packet, length in enumerate(lengths)])
    ensembles = ensembles_of(times)
    assert sum(map(len, ensembles)) == lengths[lengths >= 3].sum()
    for each in (*ensembles, *ensembles_of(times, 10), *windows_of(times)):
        assert np.ptp(times[each]) == pytest.approx((len(each) - 1) / 1000)


def test_a_spectrum_holds_each_tone_with_its_power():
    gate = (2 * tone(0.25, 64) + tone(-0.125, 64) + 100)[:, 0]
    (power,), shifts = spectrogram(gate, [range(64)], polynomial_filter(64, 1))
    assert [power[np.abs(shifts - at) < 0.04].sum() for at in (0.25, -0.125, 0)] == pytest.approx([4, 1, 0], abs=0.01)
