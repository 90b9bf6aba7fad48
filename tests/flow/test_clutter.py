import numpy as np
import pytest
from numpy.testing import assert_allclose

from io_formats import InputError
from usfri.flow.clutter import ClutterSetting, high_pass_filter, parse_clutter, polynomial_filter, singular_value_filter
from usfri.flow.tissue import auto_filter, choose_filter

FRAMES = np.arange(32)[:, None]


def gaussian(generator, *shape):
    return (generator.standard_normal(shape) + 1j * generator.standard_normal(shape)) / np.sqrt(2)


def scene(seed, pixels=4000, tissue_shift=0.005):
    """Tissue that drifts and deforms, 60 dB over the noise, and blood 20 dB over it in a dark fifth of the pixels."""
    generator, is_lumen = np.random.default_rng(seed), np.arange(pixels) < pixels // 5
    tissue = gaussian(generator, pixels) + 0.1 * (FRAMES / 16 - 1) * gaussian(generator, pixels)
    tissue *= np.exp(2j * np.pi * tissue_shift * FRAMES) * np.where(is_lumen, 30, 1000)
    blood = (
        10 * is_lumen * gaussian(generator, pixels) * np.exp(2j * np.pi * generator.uniform(0.2, 0.3, pixels) * FRAMES)
    )
    return tissue + blood + gaussian(generator, 32, pixels), blood


def test_the_singular_value_filter_is_the_truncated_decomposition():
    ensemble = scene(0)[0]
    left, values, right = np.linalg.svd(ensemble, full_matrices=False)
    assert_allclose(singular_value_filter(ensemble, 3).apply(ensemble), left[:, 3:] * values[3:] @ right[3:], atol=1e-6)


def test_polynomial_regression_leaves_the_residual_of_a_fit():
    ensemble = np.random.default_rng(0).standard_normal((32, 5))
    fitted = np.polynomial.polynomial.polyval(FRAMES[:, 0], np.polynomial.polynomial.polyfit(FRAMES[:, 0], ensemble, 2))
    assert_allclose(polynomial_filter(32, 3).apply(ensemble), ensemble - fitted.T, atol=1e-9)


@pytest.mark.parametrize("cutoff", [0.02, 0.06, 0.15])
def test_a_cut_off_stops_what_lies_under_it_and_passes_what_lies_well_over_it(cutoff):
    tones = high_pass_filter(64, cutoff).filtered_tones(cutoff * np.array([0.3, 1, 2.5]))
    under, at, over = np.mean(np.abs(tones) ** 2, axis=0)
    assert under < 0.01 and at <= 0.5 and over > 0.8


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("pixels", "method"), [(4000, "singular values"), (60, "polynomial regression")])
@pytest.mark.parametrize("tissue_shift", [0.0, -0.02, 0.07])
def test_auto_removes_the_tissue_and_leaves_the_blood(seed, pixels, method, tissue_shift):
    ensemble, blood = scene(seed, pixels, tissue_shift)
    chosen = auto_filter(ensemble)
    assert chosen.method == method
    assert chosen.rank in (2, 3)
    # The noise alone has a power of 1, and the blood one of 20.
    assert np.mean(np.abs(chosen.apply(ensemble) - blood) ** 2) < 3


@pytest.mark.parametrize("frame", [0, 17])
def test_auto_removes_the_tissue_of_an_odd_firing_too(frame):
    ensemble, blood = scene(0)
    ensemble[frame] += 0.1 * np.roll(ensemble[frame], 1)
    assert np.mean(np.abs(auto_filter(ensemble).apply(ensemble) - blood) ** 2) < 4


@pytest.mark.parametrize("shifts", [np.linspace(-0.3, 0.3, 3000), np.full(3000, 0.1)], ids=["turning", "approaching"])
def test_auto_removes_nothing_where_everything_moves(shifts):
    generator = np.random.default_rng(0)
    ensemble = 100 * gaussian(generator, 3000) * np.exp(2j * np.pi * shifts * FRAMES) + gaussian(generator, 32, 3000)
    assert auto_filter(ensemble).rank == 0


def test_auto_finds_a_still_echo_that_is_no_stronger_than_the_blood():
    generator = np.random.default_rng(0)
    blood = gaussian(generator, 20) * np.exp(2j * np.pi * generator.uniform(0.1, 0.3, 20) * FRAMES)
    assert auto_filter(blood + gaussian(generator, 20)).rank == 1


def test_settings_are_read_and_those_that_leave_nothing_are_refused():
    typed = "auto", "OFF", 3, "0.05 kHz"
    assert [*map(parse_clutter, typed)] == [
        ClutterSetting(),
        ClutterSetting(0),
        ClutterSetting(3),
        ClutterSetting(None, 50),
    ]
    for wrong in ("-1", "2.5", "much", "0 Hz", "31", "600 Hz"):
        with pytest.raises(InputError):
            choose_filter(np.ones((32, 4)), parse_clutter(wrong), 1000.0)
