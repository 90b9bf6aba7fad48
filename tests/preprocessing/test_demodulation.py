import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from io_formats import Probe
from tests.scenes import acquisition
from usfri import bmode, open_scan
from usfri.model.pulse import Band
from usfri.preprocessing.demodulation import REACH, TILE, Demodulator, demodulate

BAND = Band(5e6, 4e6, 6e6, 3.55e6, 6.45e6, np.ones(33), 0.0)
SAMPLINGS = {
    "rf": {"sampling_frequency": 20e6},
    "band-pass": {"sampling_frequency": 20e6 / 3},
    "iq": {"sampling_frequency": 5e6, "signal": "iq", "modulation_frequency": 5.2e6},
    "iq at half the carrier": {"sampling_frequency": 2.5e6, "signal": "iq", "modulation_frequency": 5e6},
}


def pulse(times):
    """The analytic signal of an echo at 31.7 us, whose spectrum lies well within the band."""
    return np.exp(-0.5 * ((times - 31.7e-6) / 0.5e-6) ** 2 + 2j * np.pi * 5.05e6 * times)


def demodulated(samples, taken):
    return demodulate(samples, taken, BAND, np.ones(samples.shape[:2], bool))


@pytest.mark.parametrize("name", SAMPLINGS)
def test_an_echo_keeps_its_envelope_and_phase(name):
    taken = acquisition(Probe.linear(1, 1e-3), **SAMPLINGS[name])
    mixed = pulse(taken.times()) * np.exp(-2j * np.pi * taken.modulation_frequency * taken.times())
    signal = demodulated((mixed if taken.signal == "iq" else mixed.real)[None, None], taken)
    times = signal.times(0)
    assert_allclose(
        signal.envelopes[0, 0] * np.exp(2j * np.pi * signal.carriers[0, 0] * times), pulse(times), atol=0.02
    )


@pytest.mark.parametrize("name", SAMPLINGS)
def test_frames_side_by_side_are_the_frames_one_by_one(name):
    taken = acquisition(**SAMPLINGS[name])
    real, imaginary = np.random.default_rng(0).standard_normal((2, 5, 800))
    traces, demodulator = real + 1j * imaginary if taken.signal == "iq" else real, Demodulator.of(taken, BAND)
    lanes = np.zeros((demodulator.strides * TILE, 2, 8), np.float32)
    demodulator.side_by_side(traces[:, None], lanes[None])
    assert_allclose((lanes[:, 0] + 1j * lanes[:, 1]).T[:5], demodulator.envelopes(traces), atol=1e-5)


def test_a_saturated_start_shows_nowhere_else_in_the_trace():
    samples = np.random.default_rng(0).standard_normal((1, 64, 800))
    loud = samples.copy()
    loud[..., :20] = 3e4 * np.sign(np.sin(1.3 * np.arange(20)) + 0.5)
    quiet, ringing = demodulated(samples, acquisition()), demodulated(loud, acquisition())
    later = quiet.times(0) > 1e-6 + REACH / BAND.width
    assert_allclose(ringing.envelopes[..., later], quiet.envelopes[..., later], atol=0.01)


def test_blanked_traces_with_an_offset_do_not_depend_on_the_threads(monkeypatch):
    samples = 50 + np.random.default_rng(0).standard_normal((1, 70, 800))
    samples[..., :90] = 0
    envelopes = []
    for threads in "12":
        monkeypatch.setenv("NUMBA_NUM_THREADS", threads)
        envelopes.append(demodulated(samples, acquisition(Probe.linear(70, 3e-4))).envelopes)
    assert_array_equal(*envelopes)
    assert np.abs(envelopes[0]).max() < 5


@pytest.mark.usefixtures("unpublished")
def test_ring_down_leaves_the_rest_of_the_picture_as_it_is(data):
    cases = data.parent / "cases" / "cines"
    ringing = bmode(open_scan(cases / "ring-down.hdf5"), depth=(7e-3, None))
    clean = bmode(open_scan(cases / "ring-down-clean.hdf5"), x=ringing.x, z=ringing.z)
    assert_allclose(np.median(ringing.envelope, axis=1), np.median(clean.envelope, axis=1), rtol=0.2)
