from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import hilbert, resample

from io_formats import InputError, Probe, Recording, Transmit
from phantoms import match_points
from tests.scenes import ARRAY, MM, SPEED, WAVELENGTH, acquisition, assert_found, record
from usfri import beamform, bmode, compress, locate
from usfri.beamforming.peaks import find_peaks

GRID = {"x": np.linspace(-3, 3, 53) * MM, "z": np.linspace(10, 16, 70) * MM}
LINES = Probe.linear(41, 0.15 * MM)
PHASED = Probe.linear(32, 0.15 * MM)
SCANS = {
    "rf": acquisition(sample_count=500),
    "iq": acquisition(signal="iq", modulation_frequency=5e6, sampling_frequency=5e6, sample_count=125),
    "sector": acquisition(PHASED, [Transmit.diverging(PHASED, (0, 0, -5 * MM), SPEED)], sample_count=500),
    "lines": acquisition(LINES, [Transmit.lines(LINES)], sample_count=500),
}


def naive_image(taken, frame, x, z, f_number):
    """Each pixel sums each channel's analytic signal at its time of flight, under a tapered aperture."""
    x, z = np.meshgrid(x, z)
    image = np.zeros(x.shape, dtype=complex)
    for transmit, traces in zip(taken.transmits, frame, strict=True):
        sine, cosine = np.sin(transmit.angle), np.cos(transmit.angle)
        arrival = (x * sine + z * cosine - (taken.probe.x * sine).min()) / SPEED
        for element, trace in zip(taken.probe.x, traces, strict=True):
            fine = resample(hilbert(trace), 16 * len(trace))
            places = (arrival + np.hypot(x - element, z) / SPEED) * 16 * taken.sampling_frequency
            taper = np.clip(2 - 4 * f_number * np.abs(x - element) / z, 0, 1)
            image += taper**2 * (3 - 2 * taper) * np.interp(places, np.arange(len(fine)), fine)
    return image / len(frame)


def approaching(taken, frames, step=WAVELENGTH / 20):
    """A wire that comes ``step`` nearer in each frame."""
    samples = [record([(0, 13 * MM - step * frame)], taken=taken, seed=frame).frame(0) for frame in range(frames)]
    return Recording.from_samples(samples, replace(taken, frame_rate=1000))


@pytest.mark.parametrize(("angles", "f_number"), [([0.0], 1.0), ([0.0], 2.5), ([-0.08, 0.0, 0.05], 1.0)])
def test_magnitude_and_phase_are_those_of_the_naive_beamformer(angles, f_number):
    points = np.random.default_rng(1).uniform([-3 * MM, 10 * MM], [3 * MM, 16 * MM], (20, 2))
    taken = acquisition(transmits=[Transmit.plane(ARRAY, angle, SPEED) for angle in angles])
    recording = record(points, taken=taken, frames=8, snr=60)
    naive = naive_image(taken, recording.frame(7), **GRID, f_number=f_number)
    assert np.abs(naive).max() > 5 * np.median(np.abs(naive)) > 0
    for frames in (7, None):  # alone, and side by side with the others
        fast = beamform(recording, frames, **GRID, f_number=f_number).iq[-1]
        assert_allclose(fast, naive, atol=0.05 * np.abs(naive).max())


@pytest.mark.parametrize("name", SCANS)
def test_the_phase_advances_as_a_wire_approaches_and_the_magnitude_is_the_bmode(name):
    recording = approaching(SCANS[name], 8)
    cine, image = beamform(recording), bmode(recording, frame=5)
    assert_array_equal(cine.x, image.x)
    assert_allclose(np.abs(cine.iq[5]), image.envelope, atol=1e-4 * image.envelope.max())
    assert_allclose(cine.times, np.arange(8) / 1000)
    # The round trip shortens by a tenth of a wavelength.
    assert np.angle(np.vdot(cine.iq[:-1], cine.iq[1:])) == pytest.approx(2 * np.pi / 10, rel=0.06)


def test_a_frame_is_the_same_in_any_block_and_on_any_number_of_threads(monkeypatch):
    recording, images = record(taken=SCANS["rf"], frames=43, snr=10), []
    for threads in "12":
        monkeypatch.setenv("NUMBA_NUM_THREADS", threads)
        images.append(beamform(recording, **GRID).iq)
    assert_array_equal(*images)
    part = beamform(recording, "3:40:2", **GRID)
    assert part.frames == tuple(range(3, 40, 2))
    assert part.times is None
    assert_allclose(part.iq, images[0][3:40:2], atol=1e-4 * np.abs(part.iq).max())


def test_an_archive_of_channel_data_keeps_the_phase_and_one_of_reflectors_is_refused():
    recording = approaching(SCANS["rf"], 3)
    full = beamform(recording, "1:", **GRID)
    kept = beamform(compress(recording, keep="image", ratio=10), "1:", **GRID)
    assert_allclose(kept.iq, full.iq, atol=0.05 * np.abs(full.iq).max())
    assert_allclose(kept.times, [0.001, 0.002])
    with pytest.raises(InputError, match="reflectors"):
        beamform(compress(recording, samples=33))


@pytest.mark.parametrize("sense", [1, -1])
def test_a_full_turn_of_lines_has_no_seam(sense):
    fan = Probe(np.zeros((128, 3)), sense * (np.arange(128) - 63.5) * 2 * np.pi / 128)
    taken, truth = acquisition(fan, [Transmit.lines(fan)], sample_count=300), np.array([(0, -6), (-8, 0), (3, 4)]) * MM
    aside = np.angle(np.exp(1j * (fan.tilts[:, None] - np.arctan2(*truth.T))))
    lags = taken.times()[:, None] - 2 * np.hypot(*truth.T) / SPEED
    lines = np.exp(-((aside / 0.06) ** 2)) @ (np.exp(-((lags / 0.2e-6) ** 2)) * np.cos(2 * np.pi * 5e6 * lags)).T
    recording = Recording.from_samples(lines + np.random.default_rng(0).normal(0, 0.003, lines.shape), taken)
    image = bmode(recording)
    assert_found(locate(compress(recording, samples=33)), truth, 0.1 * MM)
    assert len(match_points(find_peaks(image)[:3, :2], truth, 0.2 * MM).pairs) == 3
    assert image.envelope[np.abs(np.hypot(image.x, image.z[:, None]) - 7 * MM) < 3 * MM].min() > 0
