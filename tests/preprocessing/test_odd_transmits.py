"""Echoes of odd firings are written here in closed form, so that the truth owes nothing to the code under test."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import usfri
from io_formats import Probe, Recording, Transmit
from io_formats.model.transmit import Waveform
from tests.scenes import MM, SPEED, acquisition, assert_found
from usfri.preprocessing.calibration import calibrate

PROBE = Probe.linear(32, 0.3 * MM)
POINTS = np.array([(-2, 7), (1, 11), (2.5, 15)]) * MM
PLANE = Transmit.plane(PROBE, 0.0, SPEED)
RATE, COUNT = 32e6, 1100


def burst(frequency, sigma=0.2e-6):
    return lambda t: np.exp(-0.5 * (t / sigma) ** 2 + 2j * np.pi * frequency * t)


def chirp(t):
    """From 3 to 7 MHz in 6 us, with its envelope's peak at time zero."""
    return np.cos(np.pi * np.clip(t / 6e-6, -0.5, 0.5)) ** 2 * np.exp(2j * np.pi * (5e6 + 4e6 / 6e-6 / 2 * t) * t)


def heard(pulse, rate=RATE, count=COUNT):
    """(channel, sample): the analytic echoes of the points under a plane wave."""
    paths = POINTS[:, 1, None] + np.hypot(POINTS[:, 0, None] - PROBE.x, POINTS[:, 1, None])
    return (pulse(np.arange(count) / rate - paths[..., None] / SPEED) * np.sqrt(14 * MM / paths[..., None])).sum(axis=0)


def recorded(firings, transmits, noise=0.002, **values):
    taken = acquisition(PROBE, transmits, **{"sampling_frequency": RATE, "sample_count": COUNT} | values)
    firings = np.array(firings) if taken.signal == "iq" else np.real(firings)
    return Recording.from_samples(firings + np.random.default_rng(0).normal(0, noise, firings.shape), taken)


def inverted(harmonic, residue=0.0, **values):
    first, second = heard(burst(4e6)), harmonic * heard(burst(8e6))
    return recorded([first + second, (residue - 1) * first + second], (PLANE, replace(PLANE, polarity=-1)), **values)


def chirped(*, stated=True, **values):
    waveform = Waveform(chirp(np.arange(-600, 601) / 200e6).real, 200e6)
    rate, count = values.get("sampling_frequency", RATE), values.get("sample_count", COUNT)
    mixing = np.exp(-2j * np.pi * values.get("modulation_frequency", 0) * np.arange(count) / rate)
    return recorded(
        [heard(chirp, rate, count) * mixing], (replace(PLANE, waveform=waveform if stated else None),), **values
    )


def assert_located(scan):
    found = usfri.locate(scan)
    assert_found(found, POINTS, 0.1 * MM)
    assert not found.doubts


@pytest.mark.parametrize(
    ("options", "frequency", "word"),
    [
        ({"harmonic": 0.1}, 8e6, "works with the harmonic"),
        ({"harmonic": 0.0}, 4e6, "works with the fundamental"),
        ({"harmonic": 0.0, "residue": 0.1}, 4e6, "works with the fundamental"),
        ({"harmonic": 0.1, "band": (2.5e6, 5.5e6)}, 4e6, "works with the fundamental"),
        ({"harmonic": 0.1, "band": (6.5e6, 9.5e6)}, 8e6, "works with the harmonic"),
    ],
)
def test_pulse_inversion_gives_the_harmonic_if_there_is_one_and_else_the_fundamental(options, frequency, word):
    scan = usfri.compress(inverted(**options), samples=33)
    assert scan.encoding.band.center == pytest.approx(frequency, rel=0.05)
    assert word in scan.notes[0]
    assert_located(scan)


@pytest.mark.parametrize(
    "values",
    [{}, {"signal": "iq", "modulation_frequency": 5e6, "sampling_frequency": 8e6, "sample_count": 275}],
    ids=["rf", "iq"],
)
def test_a_stated_chirp_is_compressed_where_its_envelope_peaked(values):
    assert_located(usfri.compress(chirped(**values), samples=33))


def test_a_chirp_that_is_not_stated_is_doubted():
    assert [doubt.kind for doubt in calibrate(chirped(stated=False)).doubts] == ["transmits"]


def test_an_ordinary_stated_pulse_is_left_alone():
    waveform = Waveform(burst(5e6)(np.arange(-200, 201) / 200e6).real, 200e6)
    recording = recorded([heard(burst(5e6))], (replace(PLANE, waveform=waveform),))
    calibration = calibrate(recording)
    np.testing.assert_array_equal(calibration.recording.frame(0), recording.frame(0))
    assert not calibration.notes + calibration.doubts


@pytest.mark.parametrize("frequencies", [(3.5e6, 8e6), (4e6, 6e6)])
def test_transmits_of_two_frequencies_are_used_together(frequencies):
    firings = [heard(burst(each, 0.8 / each)) for each in frequencies]
    recording = recorded(firings, tuple(replace(PLANE, center_frequency=each) for each in frequencies))
    assert_located(usfri.compress(recording, samples=33))


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_walking_group_with_one_receiver_gives_only_the_targets(data):
    if not (path := data.parent / "cases" / "transmits" / "one-receiver.hdf5").is_file():
        pytest.skip("the cases are not beside the public recordings")
    found = usfri.locate(usfri.compress(usfri.open_scan(path), samples=33))
    assert_found(found, np.array([(-3, 10), (0, 15), (4, 19)]) * MM, 0.25 * MM)


@pytest.mark.parametrize("height", [3, 300])
def test_a_settling_baseline_is_not_taken_for_the_pulse(height):
    baseline = height * np.exp(-np.arange(COUNT) / RATE / 6e-6)
    scan = usfri.compress(recorded([heard(burst(7e6)) + baseline], (PLANE,)), samples=33)
    assert scan.encoding.band.center == pytest.approx(7e6, rel=0.05)
    assert_located(scan)


@pytest.mark.parametrize("keep", ["image", "signal"])
@pytest.mark.parametrize("recording", [inverted(0.1), chirped()], ids=["inverted", "chirp"])
def test_an_archive_restores_the_firings_as_recorded_and_treats_them_as_before(recording, keep, tmp_path):
    usfri.write_archive(usfri.compress(recording, keep=keep), tmp_path / "odd.fri.h5")
    scan = pickle.loads(pickle.dumps(usfri.open_scan(tmp_path / "odd.fri.h5")))
    assert np.corrcoef(usfri.restore(scan).frame(0).ravel(), recording.frame(0).ravel())[0, 1] > 0.95
    assert np.corrcoef(usfri.bmode(scan).envelope.ravel(), usfri.bmode(recording).envelope.ravel())[0, 1] > 0.95
    assert_found(usfri.locate(scan), POINTS, 0.1 * MM)
    assert usfri.verify(tmp_path / "odd.fri.h5", recording=recording).ok
