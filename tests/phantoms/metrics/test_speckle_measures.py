"""Penetration, uniformity and the dead zone, from channel data whose truth is known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d
from scipy.signal import butter, sosfilt

import usfri
from io_formats import Recording
from phantoms import ElementFault, Phantom, Speckle, simulate
from phantoms.metrics import dead_zone, penetration, uniformity
from phantoms.metrics.measure import Evidence
from tests.scenes import CARRIER, MM, SPEED, acquisition, altered, record
from usfri.evaluation.evidence import speckle_of
from usfri.pipeline.pictures import calibrated_image
from usfri.pipeline.study import Study
from usfri.preprocessing.calibration import calibrate

TAKEN = acquisition(sample_count=1500, center_frequency=CARRIER)
SPECKLE = Speckle((-14 * MM, 14 * MM), (0, 62 * MM), density=1.5)
TISSUE = Phantom(speckle=SPECKLE, attenuation=0.7, acquisition=TAKEN, snr=np.inf)


@pytest.fixture(scope="module")
def tissue():
    return simulate(TISSUE)


def reading(module, recording):
    return module.measure(Evidence(speckle=speckle_of(Study(recording), range(recording.frame_count), None, None)))


def true_penetration(scan, echoes, noise):
    """Where the mean power of the echoes' own image falls to that of the noise's own."""
    calibration, x, z = calibrate(scan), np.linspace(-7, 7, 48) * MM, np.arange(10, 56, 0.2) * MM
    sources = (
        replace(calibration, recording=Recording.from_samples(part, scan.acquisition)) for part in (echoes, noise)
    )
    signal, floor = ((calibrated_image(source, 0, x=x, z=z).envelope ** 2).mean(axis=1) for source in sources)
    return z[np.argmax(gaussian_filter1d(np.log(signal / floor), 10) < 0)] / MM


@pytest.mark.parametrize("level", [-6, -15])
@pytest.mark.parametrize("kind", ["white", "time gain", "filtered", "two frames"])
def test_penetration_lies_within_3_mm_of_where_the_speckle_meets_the_noise(tissue, kind, level):
    echoes = tissue.frame(0)
    noise = np.random.default_rng(-level).standard_normal((1 + (kind == "two frames"), *echoes.shape))
    if kind == "filtered":
        noise = sosfilt(butter(3, (3e6, 7e6), "band", fs=20e6, output="sos"), noise)
    noise *= echoes[..., 200:300].std() * 10 ** (level / 20)
    gain = 10 ** np.linspace(0, 0.8, 1500) if kind == "time gain" else 1.0
    scan = Recording.from_samples((echoes + noise) * gain, TAKEN)
    truth = true_penetration(scan, echoes * gain, noise[0] * gain)
    assert 15 < truth < 54
    assert reading(penetration, scan).values == {
        "penetration_mm": pytest.approx(truth, abs=3),
        "record_ends_first": False,
    }


def test_a_record_that_ends_first_says_so_and_shows_no_loss(tissue):
    found = reading(penetration, altered(tissue, lambda samples: samples[..., :800], sample_count=800))
    assert found.values == {"penetration_mm": pytest.approx(30, abs=1.5), "record_ends_first": True}
    assert "The record ends first" in found.note
    assert all(check.passed for check in penetration.judge(found.values, {}, {"penetration_mm": 50}))


def test_wires_in_water_and_noise_have_no_speckle_to_measure(tissue):
    noise = altered(tissue, lambda samples: np.random.default_rng(0).normal(size=samples.shape))
    for scan in (record(), record(snr=90), noise):
        assert [reading(module, scan).values for module in (penetration, uniformity, dead_zone)] == [{}] * 3


def test_uniformity_is_the_depth_of_a_streak(tissue):
    assert reading(uniformity, tissue).values["uniformity_db"] < 2
    lines = speckle_of(Study(tissue), [0], None, None)
    shaded = lines.power * np.where(np.abs(lines.offsets - 3 * MM) < 2.2 * MM, 10**-0.8, 1)[:, None]
    found = uniformity.measure(Evidence(speckle=replace(lines, power=shaded))).values
    assert found == {"uniformity_db": pytest.approx(8, abs=2), "streak_mm": pytest.approx(3, abs=1.5)}


def test_dead_elements_leave_a_streak_that_is_advice_until_it_has_a_limit():
    shallow = replace(TISSUE, speckle=replace(SPECKLE, z=(0, 31 * MM)), acquisition=acquisition(), snr=50)
    found = reading(uniformity, simulate(replace(shallow, faults=[ElementFault(range(12, 24))]))).values
    assert found["uniformity_db"] > 10
    (advice,), (limited,) = (list(uniformity.judge(found, limits, {})) for limits in ({}, {"uniformity_db": 6}))
    assert (advice.met, advice.passed, limited.passed) == (False, True, False)


@pytest.mark.parametrize("depth", [2.5, 6])
def test_the_dead_zone_ends_where_the_ring_down_sinks_into_the_speckle(tissue, depth):
    assert reading(dead_zone, tissue).values["dead_zone_mm"] < 0.5
    z, rms = TAKEN.times() * SPEED / 2 / MM, tissue.frame(0)[..., 60:160].std()
    phases = np.random.default_rng(0).uniform(0, 2 * np.pi, (64, 1))
    ring = 2 * rms * 10 ** np.minimum(0.6 * (depth - z), 2.5) * np.cos(2 * np.pi * CARRIER * TAKEN.times() + phases)
    found = reading(dead_zone, altered(tissue, lambda samples: samples + ring))
    assert found.values["dead_zone_mm"] == pytest.approx(depth, abs=0.7)


def test_a_blanked_start_is_a_dead_zone(tissue):
    blanked = altered(tissue, lambda samples: samples * (TAKEN.times() * SPEED / 2 > 4 * MM))
    assert reading(dead_zone, blanked).values["dead_zone_mm"] == pytest.approx(4, abs=0.7)


def test_a_measured_scan_in_added_noise_has_its_true_penetration(data):
    whole = usfri.open_scan(data / "cysts" / "cysts.mat")
    echoes, taken = whole.frame(0)[3] / 4, whole.acquisition.with_transmits([3])
    noise = np.random.default_rng(0).normal(0, 25, echoes.shape)
    scan = Recording.from_samples(echoes + noise, taken)
    found = reading(penetration, scan).values["penetration_mm"]
    assert found == pytest.approx(true_penetration(scan, echoes, noise), abs=3)
