import numpy as np
import pytest

from tests.scenes import CARRIER, acquisition, record
from usfri.model.harmonics import Harmonics
from usfri.preprocessing.band import measure_band
from usfri.preprocessing.envelope import detect_envelope

TAKEN = acquisition()
SAMPLES = np.arange(800)


@pytest.fixture(scope="module")
def band():
    return measure_band(record())


def detected(trace, band, **options):
    harmonics = Harmonics.covering(len(trace), TAKEN, band)
    envelope = detect_envelope(trace[None].astype(np.float32), harmonics, band, 0, **options)[0]
    return np.arange(len(envelope)) * harmonics.size / len(envelope), envelope


def test_the_envelope_of_a_gaussian_pulse_is_that_gaussian(band):
    pulse = np.exp(-0.5 * ((SAMPLES - 300) / 5) ** 2) * np.cos(2 * np.pi * CARRIER * TAKEN.times() + 1)
    places, envelope = detected(pulse, band, wiener=False)
    np.testing.assert_allclose(envelope, np.exp(-0.5 * ((places - 300) / 5) ** 2), atol=0.1)


@pytest.mark.parametrize("wiener", [False, True])
def test_a_spike_at_the_start_is_80_db_down_everywhere_else(band, wiener):
    places, envelope = detected(1.0 * (SAMPLES == 0), band, wiener=wiener)
    assert envelope[(places > 40) & (places < 800)].max() < 1e-4 * envelope.max()
