"""What is kept when the user does not say."""

import numpy as np
import pytest

import usfri
from io_formats import Probe, Recording, write_uff
from tests.scenes import MM, WIRES, acquisition, record, speckle

TAKEN = acquisition(Probe.linear(48, 0.3 * MM, 0.27 * MM), frame_rate=1000)


def wires_in(tissue, level_db, **options):
    places, amplitudes = tissue
    return record(np.vstack([WIRES, places]), np.r_[np.ones(4), amplitudes * 10 ** (level_db / 20)], TAKEN, **options)


@pytest.mark.parametrize(("snr", "frames"), [(50, 1), (20, 1), (40, 3)])
def test_wires_in_noise_keep_their_reflectors(snr, frames):
    assert usfri.compress(record(taken=TAKEN, snr=snr, frames=frames), lazy=True).keep == "reflectors"


@pytest.mark.parametrize("level_db", [0, -38])
def test_tissue_keeps_its_picture_even_beside_far_brighter_wires(level_db):
    assert usfri.compress(wires_in(speckle(0, density=0.5), level_db, snr=70), lazy=True).keep == "image"


def test_faint_flow_between_bright_still_wires_is_kept():
    lumen = [speckle(seed, 2 * MM, (15 * MM, 17 * MM), density=3) for seed in range(3)]
    frames = [wires_in(blood, -40, snr=70, seed=seed).frame(0) for seed, blood in enumerate(lumen)]
    assert usfri.compress(Recording.from_samples(frames, TAKEN), lazy=True).has_channel_data


def test_a_ratio_takes_the_most_faithful_kind_that_can_meet_it():
    recording = wires_in(speckle(0, density=0.5), -20)
    assert [usfri.compress(recording, ratio=ratio, lazy=True).keep for ratio in (4, 14)] == ["image", "reflectors"]
    assert usfri.compress(recording, samples=17, lazy=True).keep == "reflectors"


def test_the_first_line_says_what_was_kept_and_lost(tmp_path, usfri_command):
    write_uff(record(taken=TAKEN), tmp_path / "wires.uff")
    first = usfri_command("compress", tmp_path / "wires.uff", "-o", tmp_path / "wires.fri.h5")[1].splitlines()[0]
    assert first.startswith("Kept the reflectors, ") and "Lost the rest of the picture" in first


def test_the_saving_of_8_bit_samples_is_counted_at_8_bits():
    samples = np.round(record(taken=TAKEN).frame(0) / np.abs(record(taken=TAKEN).frame(0)).max() * 120)
    narrow, wide = (
        usfri.reduction(usfri.compress(Recording.from_samples(samples.astype(kind), TAKEN), samples=33)).ratio
        for kind in (np.int8, np.int16)
    )
    assert narrow == pytest.approx(wide / 2, rel=0.01)


@pytest.mark.parametrize(("name", "keep"), [("holes/holes.mat", "reflectors"), ("muscle/muscle.hdf5", "image")])
def test_measured_scans(data, name, keep):
    assert usfri.compress(usfri.open_scan(data / name), frames=0, lazy=True).keep == keep
