import numpy as np
import pytest

from io_formats import Recording
from phantoms import Pulse
from tests.scenes import CARRIER, MM, PULSE, WIRES, acquisition, altered, assert_found, record
from usfri import InputError, compress, locate
from usfri.preprocessing.band import measure_band


@pytest.mark.parametrize(
    "values",
    [
        {},
        {"center_frequency": 2e6},
        {"center_frequency": 17.5e6},
        {"sampling_frequency": 100e6, "sample_count": 4000},
        {"signal": "iq", "modulation_frequency": 4.6e6, "sampling_frequency": 10e6, "sample_count": 400},
    ],
    ids=["silent", "wrong", "wrong beyond Nyquist", "oversampled", "iq"],
)
def test_frequency_and_width_come_from_the_data(values):
    band = measure_band(record(taken=acquisition(**values), directivity=False))
    assert band.center == pytest.approx(CARRIER, rel=0.02)
    assert band.sigma == pytest.approx(PULSE.sigma, rel=0.08)


def test_band_pass_samples_give_the_true_carrier_and_not_its_alias():
    taken = acquisition(sampling_frequency=4 / 3 * CARRIER, sample_count=270, center_frequency=CARRIER)
    band = measure_band(record(taken=taken, pulse=Pulse.from_bandwidth(4.9e6, 0.3), directivity=False))
    assert band.center == pytest.approx(4.9e6, rel=0.01)


def test_drift_and_an_interfering_tone_are_not_taken_for_the_pulse():
    def disturb(samples):
        n = np.arange(samples.shape[-1])
        return samples + np.abs(samples).max() * (np.exp(-n / 300) + 0.05 * np.sin(2 * np.pi * 0.47 * n))

    assert measure_band(altered(record(directivity=False), disturb)).center == pytest.approx(CARRIER, rel=0.03)


def test_a_wrong_stated_frequency_is_reported():
    (note,) = compress(record(taken=acquisition(center_frequency=2e6)), keep="reflectors").notes
    assert "not the stated 2.00 MHz" in note


def test_noise_alone_is_said_to_hold_no_pulse():
    noise = np.random.default_rng(0).standard_normal((64, 800))
    assert not measure_band(Recording.from_samples(noise, acquisition())).measured


@pytest.mark.parametrize("front_end", ["envelope", "coherent"])
def test_a_described_band_brings_out_a_faint_echo_beside_a_strong_one(front_end):
    faint = record(WIRES[2:], 0.03, pulse=Pulse.from_bandwidth(2e6, 0.5), snr=200)
    both = altered(record(WIRES[:2], snr=70), lambda samples: samples + faint.frame(0), band=(1e6, 2.6e6))
    scan = compress(both, front_end=front_end)
    assert 1e6 <= scan.encoding.band.lowest < scan.encoding.band.highest <= 2.6e6
    strongest = locate(compress(altered(both, band=None), front_end=front_end), count=2)
    assert_found(strongest, WIRES[:2], 0.1 * MM)
    assert_found(locate(scan), WIRES[2:], 0.2 * MM, false=2)


def test_a_band_that_the_samples_cannot_hold_is_refused():
    with pytest.raises(InputError, match="span 0 to 10 MHz"):
        compress(altered(record(), band=(12e6, 15e6)), keep="reflectors")
