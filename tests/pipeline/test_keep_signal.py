"""Keeping the signal, as a user does."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import usfri
from io_formats import Probe, Recording
from tests.doppler import rotation
from tests.scenes import CARRIER, MM, acquisition, record, speckle
from usfri.compression.signal.codec import SignalCodec
from usfri.compression.streams import HeldBlocks
from usfri.pipeline.stated_quality import quality_test

NOISE = 10


@pytest.fixture(scope="module")
def cine():
    taken = acquisition(Probe.linear(16, 0.3 * MM), sample_count=400, center_frequency=CARRIER)
    tissue = record(*speckle(0, 4 * MM, (1 * MM, 16 * MM), density=1), taken, snr=300).frame(0)
    noise = NOISE * np.random.default_rng(0).standard_normal((130, *tissue.shape))
    return Recording.from_samples(np.round(1000 * tissue / tissue.std() + noise).astype(np.int16), taken)


def stored(scan, tmp_path):
    usfri.write_archive(scan, tmp_path / "cine.fri.h5")
    return usfri.open_scan(tmp_path / "cine.fri.h5")


def test_a_cine_keeps_its_whole_record_under_the_noise_that_it_states(cine, tmp_path):
    scan = stored(usfri.compress(cine, keep="signal"), tmp_path)
    error = usfri.restore(scan).samples() - cine.samples()
    assert 10 * np.log10(1 + np.mean(error**2) / NOISE**2) < scan.added_noise <= 0.5
    assert usfri.reduction(scan).ratio > 7


def test_a_frame_is_reached_by_decoding_its_block_alone(cine, tmp_path, monkeypatch):
    scan, counts, decode = stored(usfri.compress(cine, keep="signal"), tmp_path), [], SignalCodec.decode
    whole = usfri.restore(usfri.open_scan(scan.path)).samples()
    monkeypatch.setattr(SignalCodec, "decode", lambda *given: counts.append(given[2]) or decode(*given))
    assert_array_equal(usfri.restore(scan).frame(100), whole[100])
    assert counts == [65]


@pytest.mark.parametrize("frames", ["::3", "60:75", "7"])
def test_some_frames_and_depths_can_be_kept(cine, frames, tmp_path):
    scan = stored(usfri.compress(cine, keep="signal", frames=frames, depth=(6 * MM, 10 * MM)), tmp_path)
    restored, recorded = usfri.restore(scan).samples(), cine.samples(frames)
    assert len(scan.streams.facts) == 1 and not restored[..., :100].any()
    assert np.std((restored - recorded)[..., 160:255]) < 0.37 * NOISE


def test_the_whole_file_meets_a_ratio_and_states_what_that_cost(cine, tmp_path):
    scan = stored(usfri.compress(cine, keep="signal", ratio=14), tmp_path)
    assert 14 <= cine.samples().nbytes / scan.path.stat().st_size < 14.5
    error = usfri.restore(scan).samples() - cine.samples()
    assert scan.added_noise == pytest.approx(10 * np.log10(1 + np.mean(error**2) / NOISE**2), rel=0.1)


def test_a_block_that_states_too_little_noise_is_found_out(cine):
    scan = usfri.compress(cine, keep="signal", frames=":20")
    assert quality_test(scan)(scan.frames, cine.samples(":20"))
    block = scan.streams.source.blocks[0]
    block = block._replace(facts=replace(block.facts, quality=0.35))
    scan = replace(scan, streams=replace(scan.streams, source=HeldBlocks({0: block}), facts={0: block.facts}))
    assert not quality_test(scan)(scan.frames, cine.samples(":20"))


def test_the_measured_disk_is_3_5_times_smaller_and_turns_as_fast(data, tmp_path):
    recording = usfri.open_scan(data / "disk/disk.mat")
    scan = stored(usfri.compress(recording, keep="signal"), tmp_path)
    assert 2 * recording.samples().size / scan.path.stat().st_size >= 3.5
    first, restored = (each.subset(frames=":6") for each in (recording, usfri.restore(scan)))
    assert rotation(restored) == pytest.approx(rotation(first), rel=0.01)
