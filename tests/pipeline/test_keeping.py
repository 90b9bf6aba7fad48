"""Keeping the image, and meeting a ratio."""

import json
from dataclasses import replace
from functools import cache

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import hilbert

import usfri
from io_formats import InputError, Probe, Recording, Transmit
from tests.compression.transform.documented_decoder import decode_frame, unpack_arrays
from tests.doppler import rotation
from tests.scenes import ARRAY, CARRIER, MM, SPEED, WIRES, acquisition, altered, assert_found, record, speckle
from usfri.beamforming.peaks import find_peaks
from usfri.compression.fingerprint import MOST_FRAMES
from usfri.pipeline.settings import Settings
from usfri.pipeline.study import Study, check_pair

SMALL = Probe.linear(24, 0.3 * MM, 0.27 * MM)
FAN = [Transmit.plane(SMALL, angle, SPEED) for angle in (0.0, 0.06, -0.06)]
KINDS = {
    "plane waves": {"transmits": FAN},
    "band-pass": {"transmits": FAN, "sampling_frequency": 20e6 / 3, "sample_count": 200},
    "iq": {
        "transmits": FAN,
        "signal": "iq",
        "modulation_frequency": CARRIER,
        "sampling_frequency": 5e6,
        "sample_count": 151,
    },
    "lines": {"transmits": [Transmit.lines(SMALL)]},
    "half matrix": {
        "transmits": [Transmit.element(SMALL, index) for index in range(0, 24, 6)],
        "listening": np.arange(24) >= np.arange(0, 24, 6)[:, None],
    },
    "sector": {"transmits": [Transmit.diverging(SMALL, (0, 0, -2 * MM), SPEED)]},
}


@cache
def tissue(kind="plane waves"):
    taken = acquisition(SMALL, **{"sample_count": 600, "center_frequency": CARRIER} | KINDS[kind])
    return record(*speckle(0, 5 * MM, (2 * MM, 24 * MM), density=1), taken, frames=2)


def stored(scan, tmp_path):
    usfri.write_archive(scan, tmp_path / "scan.fri.h5")
    return usfri.open_scan(tmp_path / "scan.fri.h5")


def alike(recording, scan, **options):
    return usfri.likeness(usfri.bmode(recording, **options), usfri.bmode(scan, **options))


@pytest.mark.parametrize("kind", KINDS)
def test_by_default_every_kind_of_signal_keeps_a_likeness_of_0_95(kind, tmp_path):
    recording = tissue(kind)
    scan = stored(usfri.compress(recording, keep="image"), tmp_path)
    assert 0.95 <= scan.likeness < 0.96
    # Our own B-mode filters some of the error out, and this is its mean over all depths.
    assert 0.955 < alike(recording, scan, frame=1) < 0.99
    true, restored = recording.frame(1), usfri.restore(scan).frame(1)
    assert abs(np.vdot(true, restored)) > 0.9 * np.linalg.norm(true) * np.linalg.norm(restored)
    assert_allclose(np.angle(np.vdot(true, restored)), 0, atol=0.02)


def test_envelopes_keep_their_dark_parts_as_well_as_their_bright_ones():
    envelope = np.abs(hilbert(tissue("lines").frame(0))) * np.logspace(0, -2.5, 600)
    recording = altered(tissue("lines"), lambda _: envelope, signal="envelope")
    error = usfri.restore(usfri.compress(recording, keep="image")).frame(0) / envelope - 1
    assert np.median(np.abs(error[..., 400:550])) < 3 * np.median(np.abs(error[..., 100:250])) < 0.5


@pytest.mark.parametrize("kind", ["plane waves", "band-pass", "iq"])
def test_one_plane_wave_predicts_the_next(kind):
    codec = usfri.compress(tissue(kind), keep="image", ratio=1.5, lazy=True).streams.codec
    alone = replace(codec, layout=replace(codec.layout, steering=None))
    encoders = (each.encoder(tissue(kind).frame(0), None) for each in (codec, alone))
    sizes = [len(each.quantise(0.2).to_bytes()) for each in encoders]
    assert sizes[0] < 0.9 * sizes[1]


@pytest.mark.parametrize("kind", ["plane waves", "band-pass"])
def test_the_manual_is_enough_to_decode_an_archive(kind, tmp_path):
    scan = stored(usfri.compress(tissue(kind), keep="image", depth=(None, 9 * MM)), tmp_path)
    with h5py.File(scan.path) as file:
        codec, arrays = json.loads(file["settings"][()])["codec"], unpack_arrays(file["arrays"][()].tobytes())
        offset, size = (int(file["blocks"][1][name]) for name in ("offset", "size"))
        frame = decode_frame(file["streams"][offset : offset + size].tobytes(), codec, arrays)
    restored = usfri.restore(scan).frame(1)[..., codec["first"] : codec["stop"]]
    assert_allclose(frame, restored, atol=1e-4 * np.abs(restored).max())


@pytest.mark.parametrize("keep", ["image", "reflectors"])
@pytest.mark.parametrize(("kind", "ratio"), [("plane waves", 25), ("iq", 7), ("lines", 5)])
def test_the_whole_file_meets_the_ratio_and_nearly_fills_it(keep, kind, ratio, tmp_path):
    recording = tissue(kind)
    scan = stored(usfri.compress(recording, keep=keep, ratio=ratio, depth=(5 * MM, 20 * MM)), tmp_path)
    samples = round(30 * MM / SPEED * recording.acquisition.sampling_frequency) * (2 if kind == "iq" else 1)
    allowed = 2 * 2 * recording.frame(0)[..., 0].size * samples / ratio
    assert 0.96 * allowed < scan.path.stat().st_size <= allowed
    assert usfri.reduction(scan).stored_bytes == pytest.approx(scan.path.stat().st_size, abs=120)


@pytest.mark.parametrize(
    ("ratio", "message"), [(0.5, "at least 1"), (np.nan, "at least 1"), ("9", "number"), (1e4, "well under")]
)
@pytest.mark.parametrize("keep", ["image", "reflectors"])
def test_an_impossible_ratio_is_refused(keep, ratio, message):
    with pytest.raises(InputError, match=message):
        usfri.compress(tissue(), keep=keep, ratio=ratio)


def test_too_few_bits_for_the_samples_are_a_doubt():
    assert not usfri.compress(record(), keep="reflectors", ratio=15).doubts
    assert "lower --ratio" in usfri.compress(record(), ratio=15, samples=301, front_end="coherent").doubts[0]


def test_what_is_restored_has_the_time_axis_and_zeros_outside_the_window(tmp_path):
    recording = altered(tissue(), lambda frame: frame + 5 * np.abs(frame).max())
    restored = usfri.restore(
        stored(usfri.compress(recording, keep="image", depth=(10 * MM, 15 * MM), transmits="1:"), tmp_path)
    )
    depths, frame = restored.acquisition.times(0) * SPEED / 2, restored.frame(0)
    assert_array_equal(restored.acquisition.times(0), recording.acquisition.times(1))
    assert not frame[..., (depths < 9 * MM) | (depths > 17.5 * MM)].any()
    inside = (depths > 10 * MM) & (depths < 15 * MM)
    assert np.corrcoef(frame[..., inside].ravel(), tissue().frame(0)[1:, :, inside].ravel())[0, 1] > 0.95


def test_part_of_an_archive_can_be_stored_again_without_further_loss(tmp_path):
    whole = usfri.compress(tissue(), keep="image", ratio=8)
    part = stored(whole.narrowed(frames=1, transmits=[0, 2]), tmp_path)
    assert_array_equal(usfri.restore(part).frame(0), usfri.restore(whole).frame(1)[[0, 2]])


def test_frames_are_read_one_at_a_time_and_do_not_depend_on_each_other():
    reads = []
    cine = replace(tissue(), frame_count=500, read_frame=lambda index: reads.append(index) or tissue().frame(index % 2))
    restored = usfri.restore(usfri.compress(cine, keep="image", ratio=8, lazy=True))
    assert_array_equal(restored.frame(301), restored.frame(7))
    # The two asked for, and a few for the calibration and the fingerprint.
    assert {301, 7} <= set(reads) and len(set(reads)) <= 3 + MOST_FRAMES + 2


def test_a_damaged_stream_costs_only_its_own_frame(tmp_path):
    path = stored(usfri.compress(tissue(), keep="image", ratio=8), tmp_path).path
    with h5py.File(path, "r+") as file:
        file["streams"][file["blocks"][1]["offset"] + 100] ^= 4
    restored = usfri.restore(usfri.open_scan(path))
    assert restored.frame(0).any()
    with pytest.raises(InputError, match=r"frame 1.*damaged"):
        restored.frame(1)


@pytest.mark.parametrize("ratio", [None, 1, 30])
def test_one_echo_in_silence_is_not_clipped(ratio):
    recording = record(WIRES[:1], taken=acquisition(SMALL, sample_count=4000), snr=300)
    error = usfri.restore(usfri.compress(recording, keep="image", ratio=ratio)).frame(0) - recording.frame(0)
    assert np.linalg.norm(error) < 0.03 * np.linalg.norm(recording.frame(0))


def test_a_scan_of_reflectors_cannot_be_restored():
    with pytest.raises(InputError, match="--keep image"):
        usfri.restore(usfri.compress(record(), keep="reflectors"))


def test_an_archive_of_the_image_gives_reflectors_at_any_n_and_depth(tmp_path):
    study = Study(stored(usfri.compress(record(), keep="image"), tmp_path))
    scan = study.scan(Settings(samples=16, front_end="coherent", depth=(0.5 * MM, 28 * MM)))
    assert (scan.numbers_per_trace, scan.depth) == (16, (0.5 * MM, 28 * MM))
    assert_found(usfri.locate(scan), WIRES, 0.05 * MM)
    assert usfri.bmode(study.archive, depth=(0.5 * MM, None)).z[0] < 0.6 * MM


def test_the_fingerprint_follows_the_values_and_not_their_type(tmp_path):
    samples = np.round(1000 * record().frame(0) / np.abs(record().frame(0)).max())
    scan = stored(usfri.compress(altered(record(), lambda _: samples.astype(">i2")), keep="reflectors"), tmp_path)
    check_pair(altered(record(), lambda _: np.asfortranarray(samples)), scan)
    samples[0, 5, 300] += 1
    with pytest.raises(InputError, match="fingerprints differ"):
        check_pair(altered(record(), lambda _: samples), scan)


def test_a_cine_that_differs_in_a_middle_frame_does_not_pair():
    samples = np.array([record().frame(0)] * 6)
    scan = usfri.compress(cine := Recording.from_samples(samples, acquisition()), keep="reflectors")
    samples[3] *= -1
    with pytest.raises(InputError, match="fingerprints differ"):
        check_pair(cine, scan)


def test_tissue_that_is_mostly_coding_noise_is_doubted_and_a_dark_background_is_not(tmp_path):
    filled = record(*speckle(0, density=0.7))
    (doubt,) = usfri.bmode(stored(usfri.compress(filled, keep="image", ratio=18), tmp_path)).doubts
    assert "--ratio" in doubt
    wires = usfri.compress(record(), keep="image", ratio=12)
    assert wires.likeness < 0.6 and not usfri.bmode(wires).doubts


def test_restored_samples_state_the_ratio_of_the_window_that_was_kept():
    scan = usfri.compress(record(*speckle(0, density=0.7)), keep="image", depth=(10 * MM, 20 * MM))
    assert usfri.restore(scan).lossy_ratio == pytest.approx(16 / usfri.reduction(scan).bits, rel=0.01)


def test_seven_transmits_keep_every_wire_in_speckle_at_300_times(tmp_path):
    probe = Probe.linear(128, ARRAY.pitch, ARRAY.element_width)
    transmits = [Transmit.plane(probe, angle, SPEED) for angle in np.radians(np.arange(-9, 10, 3))]
    wires = np.array([(0, z) for z in range(8, 70, 12)] + [(-14, 40), (-7, 40), (7, 40), (9, 14)]) * MM
    places, amplitudes = speckle(0, 20 * MM, (2 * MM, 75 * MM), -28, density=0.15)
    taken = acquisition(probe, transmits, sample_count=2000)
    recording = record(np.vstack([wires, places]), np.r_[np.ones(len(wires)), amplitudes], taken)
    scan = stored(usfri.compress(recording, keep="reflectors", ratio=300), tmp_path)
    assert scan.path.stat().st_size <= 7 * 128 * 2000 * 2 / 300
    assert_found(usfri.locate(scan), wires, 0.05 * MM)


def contrast(image, x, z):
    distances = np.hypot(image.x - x * MM, image.z[:, None] - z * MM) / MM
    around = (distances > 5) & (distances < 7) & (np.abs(image.z[:, None] / MM - z) < 3)
    return 10 * np.log10(np.mean(image.envelope[distances < 1.5] ** 2) / np.mean(image.envelope[around] ** 2))


@pytest.mark.parametrize(("transmits", "ratio", "least"), [(3, 20, 0.93), (None, 30, 0.96)])
def test_the_measured_cysts_keep_their_speckle_contrast_and_wire(data, transmits, ratio, least):
    recording = usfri.open_scan(data / "cysts/cysts.mat")
    grid = {"x": np.arange(-18, 18, 0.1) * MM, "z": np.arange(8, 55, 0.08) * MM, "transmits": transmits}
    scan = usfri.compress(recording, keep="image", ratio=ratio, transmits=transmits)
    full, kept = usfri.bmode(recording, **grid), usfri.bmode(scan, **grid)
    assert usfri.likeness(full, kept) > least
    for cyst in (-2, 15), (-2.5, 43):
        assert contrast(kept, *cyst) == pytest.approx(contrast(full, *cyst), abs=2.5)
    assert np.hypot(*(find_peaks(kept) - find_peaks(full)[0])[0, :2]) < 0.01 * MM


def test_the_measured_disk_turns_as_fast_in_the_archive(data):
    recording = usfri.open_scan(data / "disk/disk.mat")
    recording = Recording.from_samples([recording.frame(index) for index in range(8)], recording.acquisition)
    restored = usfri.restore(usfri.compress(recording, keep="image"))
    assert rotation(restored) == pytest.approx(rotation(recording), rel=0.01)
