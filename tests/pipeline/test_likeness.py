"""The likeness that an archive of the image states, and the steps that reach it."""

import runpy
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import usfri
from io_formats import Probe, Recording, Transmit
from tests.scenes import CARRIER, MM, acquisition, record, speckle
from usfri.compression import channel_codec
from usfri.compression.streams import HeldBlocks
from usfri.compression.transform import grading
from usfri.pipeline.stated_quality import quality_test

PROBE = Probe.linear(48, 0.3 * MM, 0.27 * MM)
LUMEN = (10 * MM, 15 * MM)


@cache
def vessel():
    """A dark lumen between two tilted walls, which are 20 dB brighter than the speckle."""
    places, amplitudes = speckle(0, 8 * MM, (1 * MM, 25 * MM), density=1)
    level = places[:, 1] - 0.1 * places[:, 0]
    amplitudes[(level > LUMEN[0]) & (level < LUMEN[1])] *= 0.02
    across = np.linspace(-8, 8, 160) * MM
    walls = np.vstack([np.c_[across, depth + 0.1 * across] for depth in LUMEN])
    taken = acquisition(PROBE, sample_count=640, center_frequency=CARRIER)
    return record(np.vstack([places, walls]), np.r_[amplitudes, np.full(len(walls), 2.0)], taken, snr=60)


def test_the_stated_likeness_agrees_with_a_plain_delay_and_sum_of_the_restored_samples(data):
    if not (data.parent / "likeness.py").exists():
        pytest.skip("The independent measure, likeness.py, does not lie beside the public recordings.")
    judge = runpy.run_path(str(data.parent / "likeness.py"))
    scan = usfri.compress(vessel(), keep="image")
    geometry = judge["PlaneWaves"](20e6, PROBE.pitch, (-7 * MM, 7 * MM), (3 * MM, 21 * MM))
    full, restored = (judge["envelope"](each.frame(0), geometry) for each in (vessel(), usfri.restore(scan)))
    by_depth = [judge["likeness"](full[top : top + 75], restored[top : top + 75]) for top in (0, 75, 150)]
    assert min(by_depth) >= 0.95
    assert min(by_depth) == pytest.approx(scan.likeness, abs=0.02)


def test_a_frame_in_air_does_not_stand_for_the_tissue_after_it():
    tissue = vessel().frame(0)
    air = np.random.default_rng(0).standard_normal(tissue.shape) * tissue.std() / 100
    cine = Recording.from_samples([air, tissue], vessel().acquisition)
    for ratio in (None, 6):
        scan = usfri.compress(cine, keep="image", ratio=ratio)
        assert scan.likeness == pytest.approx(scan.streams.facts[1].quality, abs=0 if ratio else 0.01)
        pictures = (usfri.bmode(each, frame=1) for each in (cine, scan))
        assert (0.95 if ratio is None else 0.5) <= scan.likeness <= usfri.likeness(*pictures)


def test_the_worst_frame_is_stated_and_can_be_measured_again():
    speckled = record(*speckle(1, 8 * MM, (1 * MM, 25 * MM), density=1), vessel().acquisition).frame(0)
    cine = Recording.from_samples([speckled, vessel().frame(0)], vessel().acquisition)
    scan = usfri.compress(cine, keep="image", ratio=7)
    facts = scan.streams.facts
    assert scan.likeness == facts[1].quality < facts[0].quality
    assert quality_test(scan)((1,), cine.samples([1]))
    block = scan.streams.source.blocks[1]
    boasting = block._replace(facts=replace(block.facts, quality=block.facts.quality + 0.01))
    scan = replace(scan, streams=replace(scan.streams, source=HeldBlocks({1: boasting}), facts={1: boasting.facts}))
    assert not quality_test(scan)((1,), cine.samples([1]))


def test_bright_walls_do_not_coarsen_the_lumen(monkeypatch):
    def in_lumen():
        scan = usfri.compress(vessel(), keep="image", ratio=6)
        grid = {"x": np.arange(-5, 5, 0.1) * MM, "z": np.arange(11, 14, 0.08) * MM}
        full, kept = (usfri.bmode(each, **grid).envelope for each in (vessel(), scan))
        return np.mean((kept - full) ** 2)

    by_darkness = in_lumen()
    monkeypatch.setattr(grading, "DARKENING", 0)
    assert by_darkness < in_lumen() / 1.5


@pytest.mark.parametrize("count", [1, 2, 7, 64])
def test_iq_becomes_real_traces_and_back_without_loss(count):
    traces = np.random.default_rng(0).standard_normal((3, 2 * count)).astype(np.float32).view(np.complex64)
    real = channel_codec._as_real(traces)
    assert np.sum(real**2) == pytest.approx(np.sum(np.abs(traces) ** 2), rel=1e-5)
    assert_allclose(channel_codec._as_complex(real), traces, atol=1e-5)


def test_a_loud_start_of_an_iq_trace_does_not_reach_its_end():
    traces = np.zeros((1, 300), np.complex64)
    traces[0, :6] = 1 + 1j
    assert np.abs(channel_codec._as_real(traces)[0, -60:]).max() < 0.005


def test_iq_keeps_the_mean_of_each_trace():
    """A strong flat echo at the carrier has a large mean, which is no offset."""
    lines = acquisition(PROBE, [Transmit.lines(PROBE)], signal="iq", modulation_frequency=CARRIER, sample_count=200)
    lines = replace(lines, sampling_frequency=6e6)
    samples = record(*speckle(0, 8 * MM, (1 * MM, 25 * MM), density=1), lines).frame(0)
    samples = samples + 20 * samples.std() * np.exp(-(((np.arange(200) - 60) / 4) ** 2))
    restored = usfri.restore(usfri.compress(Recording.from_samples(samples, lines), keep="image")).frame(0)
    assert np.linalg.norm((restored - samples)[..., 100:]) < 0.3 * np.linalg.norm(samples[..., 100:])
