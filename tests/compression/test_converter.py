"""The converter's errors against their closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import usfri
from phantoms import load_phantom, simulate
from tests.scenes import CARRIER, MM, WIRES, assert_found, record
from usfri import Converter, InputError


@pytest.fixture(scope="module")
def scans():
    recording = record(frames=2)
    return {name: usfri.compress(recording, samples=33, front_end=name) for name in ("envelope", "coherent")}


def share(changed, scan):
    return np.linalg.norm(changed.samples() - scan.samples()) / np.linalg.norm(scan.samples())


@pytest.mark.parametrize("front_end", ["envelope", "coherent"])
def test_each_error_has_its_stated_size_and_the_default_has_none(scans, front_end):
    scan = scans[front_end]
    assert share(Converter()(scan), scan) < 1e-6
    assert share(Converter(gain_error=0.05)(scan), scan) == pytest.approx(0.05, rel=0.3)  # of 64 draws
    assert share(Converter(filter_error=0.05)(scan), scan) == pytest.approx(0.05, rel=0.15)
    numbers, converted = (each.samples().view(np.float32) for each in (scan, Converter(bits=8)(scan)))
    assert len(np.unique(converted)) <= 256
    assert np.std(converted - numbers) == pytest.approx(np.ptp(numbers) / 255 / np.sqrt(12), rel=0.1)


def test_jitter_costs_what_the_slope_of_the_filtered_signal_says(scans):
    """At a carrier f, the error is 2 pi f times the jitter. An envelope's frequencies are the kernel's own."""
    envelope, coherent = scans.values()
    assert share(Converter(jitter=1e-9)(coherent), coherent) == pytest.approx(2 * np.pi * CARRIER * 1e-9, rel=0.1)
    power = np.abs(envelope.coefficients(0)) ** 2
    frequency = np.sqrt(np.average(envelope.encoding.indices**2, weights=power)) / envelope.period
    assert share(Converter(jitter=1e-8)(envelope), envelope) == pytest.approx(2 * np.pi * frequency * 1e-8, rel=0.1)


def test_skew_moves_all_of_a_channels_echoes_alike_in_every_frame(scans):
    scan = scans["envelope"]
    skewed = Converter(skew=50e-9, seed=2)(scan)
    times = [[usfri.echoes(each, frame=frame, count=4).times[0] for frame in (0, 1)] for each in (skewed, scan)]
    shifts = np.subtract(*times)
    assert np.median(np.ptp(shifts, axis=(0, 2))) < 1e-9
    assert np.median(shifts, axis=(0, 2)).std() == pytest.approx(50e-9, rel=0.3)


def test_the_seed_fixes_the_errors_of_each_frame(scans):
    scan, converter = scans["coherent"], Converter(jitter=2e-9, skew=2e-9, seed=5)
    assert_array_equal(converter(scan).frame(1), converter(scan.narrowed(frames=1)).frame(1))
    assert (converter(scan).frame(1) != replace(converter, seed=6)(scan).frame(1)).any()


def test_a_modest_converter_still_finds_the_wires_and_its_scan_can_be_stored(scans, tmp_path):
    usfri.write_archive(Converter(6, 1e-9, 0.02, 1e-9, 0.02)(scans["coherent"]), tmp_path / "a.fri.h5")
    assert_found(usfri.locate(usfri.open_scan(tmp_path / "a.fri.h5"), frames=0), WIRES, 0.1 * MM)


def test_samples_made_from_the_papers_formula_give_their_pulses():
    scan = usfri.compress(
        simulate(load_phantom("paper-pins"), snr=np.inf), samples=17, front_end="paper", depth=(0, None)
    )
    delays, heights, sigma = np.array([52e-6, 130e-6]), np.array([3.0, 2.0]), scan.encoding.echo_sigma
    times, k = np.arange(0, 208e-6, 10e-9), np.arange(-8, 9)
    signal = np.exp(-(((times[:, None] - delays) / sigma) ** 2) / 2) @ heights
    kernel = np.cos(2 * np.pi * k * (times[:, None, None] / 208e-6 - np.arange(17)[:, None] / 17)).sum(axis=-1)
    ours = usfri.with_samples(scan, signal @ kernel / len(times))
    found = usfri.echoes(ours, count=2)
    assert_allclose(found.times[0, 0], delays, atol=0.15e-6)  # the paper's threshold moves them a little
    assert_allclose(found.amplitudes[0, 0], heights, rtol=0.03)


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda scan: Converter(bits=2.5), "whole number"),
        (lambda scan: Converter(jitter=-1), "jitter must"),
        (lambda scan: Converter(jitter=2)(scan), "in seconds"),
        (lambda scan: Converter()(record()), "compress first"),
        (lambda scan: usfri.with_samples(scan, scan.frame(0)), r"shape \(2, 1, 64, 33\)"),
        (lambda scan: usfri.with_samples(scan, scan.samples() * 1j), "real samples"),
        (lambda scan: usfri.with_samples(scan, scan.samples() * np.nan), "NaN"),
    ],
)
def test_a_slip_is_named(scans, attempt, words):
    with pytest.raises(InputError, match=words):
        attempt(scans["envelope"])
