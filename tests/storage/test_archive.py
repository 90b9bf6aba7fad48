import json
import pickle
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from io_formats import InputError, Layer, Probe, Recording, Transmit
from tests.scenes import ARRAY, MM, SPEED, WIRES, acquisition, altered, assert_found, record, speckle
from usfri import Doubt, compress, locate, open_scan, reduction, restore, write_archive
from usfri.storage.packing import pack, unpack

SAMPLES = Path(__file__).parent / "samples"


@pytest.fixture
def archive(tmp_path):
    write_archive(compress(record(frames=2), front_end="coherent"), tmp_path / "scan.fri.h5")
    return tmp_path / "scan.fri.h5"


@pytest.mark.parametrize("front_end", ["paper", "envelope", "coherent"])
def test_an_archive_gives_what_the_scan_in_memory_gives(tmp_path, front_end):
    transmits = [Transmit.plane(ARRAY, angle, SPEED) for angle in (-0.1, 0.0, 0.1)]
    recording = record(taken=acquisition(transmits=transmits, start_times=2e-6, pulse_delay=2e-7), frames=4)
    scan = compress(recording, front_end=front_end, frames="1::2", transmits=[0, 2], depth=(5 * MM, 28 * MM))
    write_archive(scan, tmp_path / "renamed.bin")
    stored = open_scan(tmp_path / "renamed.bin")
    assert (stored.frames, stored.transmits, stored.summary()) == ((1, 3), (0, 2), scan.summary())
    assert len(locate(scan, frames=3).points) == 4
    assert_array_equal(locate(stored, frames=3).positions, locate(scan, frames=3).positions)


@pytest.mark.parametrize(
    ("name", "front_end"),
    [
        ("1-envelope", "envelope"),
        ("1-coherent", "coherent"),
        ("2-envelope", "envelope"),
        ("2-ratio", "coherent"),
        ("3-envelope", "envelope"),
        ("3-ratio", "envelope"),
    ],
)
def test_stored_archives_of_reflectors_still_open(name, front_end):
    scan = open_scan(SAMPLES / f"version-{name}.fri.h5")
    assert (scan.keep, scan.front_end, scan.depth) == ("reflectors", front_end, (0.005, 0.028))
    assert_found(locate(scan), WIRES, 0.1 * MM)


@pytest.mark.parametrize("name", ["2-image", "3-image", "3-signal"])
def test_stored_archives_of_channel_data_still_open(name):
    scan = open_scan(SAMPLES / f"version-{name}.fri.h5")
    restored, clean = restore(scan).frame(0), record(taken=scan.acquisition, snr=200).frame(0)
    assert np.corrcoef(restored.ravel(), clean.ravel())[0, 1] > 0.95
    assert_found(locate(scan, frames=0), WIRES, 0.1 * MM)


def test_a_stored_cine_of_reflectors_still_opens():
    scan = open_scan(SAMPLES / "version-3-cine.fri.h5")
    assert (scan.streams.codec.block_frames > 1, scan.frame_count) == (True, 16)
    assert_found(locate(scan, frames=15), WIRES, 0.1 * MM)


def test_a_version_1_archive_is_written_again_whole(tmp_path):
    old = open_scan(SAMPLES / "version-1-envelope.fri.h5")
    write_archive(old, tmp_path / "new.fri.h5")
    new = open_scan(tmp_path / "new.fri.h5")
    assert new.summary() == old.summary() | {"source": "the recording"}
    assert_array_equal(locate(new).positions, locate(old).positions)


@pytest.mark.parametrize("keep", ["reflectors", "image"])
def test_layers_band_doubts_and_elements_are_stored(tmp_path, keep):
    layers = (Layer(1540.0, 2 * MM, 0.01),)
    recording = altered(record(*speckle(0, density=0.3)), band=(3e6, 7e6), layers=layers)
    scan = compress(recording, keep=keep, ratio=5)
    scan = scan.with_review(
        doubts=(Doubt("Late é.", {"start_time": "6 us"}, kind="timing"),), timing_error=(1.01, 6e-6)
    )
    write_archive(scan, tmp_path / "scan.fri.h5")
    stored = open_scan(tmp_path / "scan.fri.h5")
    assert (stored.acquisition.band, stored.acquisition.layers) == ((3e6, 7e6), layers)
    assert stored.doubts[0].kind == "timing"
    assert (stored.doubts, stored.doubts[0].fix, stored.timing_error) == (
        ("Late é.",),
        {"start_time": "6 us"},
        (1.01, 6e-6),
    )
    assert stored.elements.to_bytes() == scan.elements.to_bytes()


def test_packed_arrays_come_back_bit_for_bit():
    generator = np.random.default_rng(0)
    arrays = {
        "odd": np.array([np.nan, -0.0, np.inf, 5e-324, -1e308, 1 / 3]),
        "random": generator.standard_normal((3, 50)) * 10.0 ** generator.integers(-9, 9, 50),
        "whole": generator.integers(-(2**62), 2**62, 20),
        "bytes": generator.integers(0, 256, 9, dtype=np.uint8),
        "none": np.zeros((0, 2)),
    }
    unpacked = unpack(pack(arrays))
    assert {k: (v.shape, v.tobytes()) for k, v in unpacked.items()} == {
        k: (v.shape, v.tobytes()) for k, v in arrays.items()
    }


def test_a_scan_in_memory_can_be_pickled():
    scan = compress(record(), keep="reflectors")
    again = pickle.loads(pickle.dumps(scan))
    assert_array_equal(again.frame(), scan.frame())
    assert again.fingerprint() == scan.fingerprint()


def test_plain_h5py_and_the_documented_layout_give_an_echo_time(tmp_path):
    one_wire = record([(0, 15 * MM)], directivity=False)
    write_archive(compress(one_wire, front_end="envelope"), tmp_path / "scan.fri.h5")
    with h5py.File(tmp_path / "scan.fri.h5") as file:
        settings = json.loads(file["settings"][()])
        rate = settings["acquisition"]["sampling_frequency"]
        period = settings["encoding"]["period_samples"] / rate
        start = file["start_times"][0] + file["first_samples"][0] / rate
        first_harmonic = np.fft.fft(file["samples"][0, 0, 31])[1]
    assert start + (-np.angle(first_harmonic) / (2 * np.pi) % 1) * period == pytest.approx(30 * MM / SPEED, abs=2e-8)


@pytest.mark.parametrize("front_end", ["envelope", "coherent"])
@pytest.mark.parametrize(("elements", "length"), [(1, 800), (64, 800), (16, 6000), (1024, 800)])
def test_the_side_data_take_under_5_kb_and_a_few_bytes_an_element(tmp_path, front_end, elements, length):
    probe = Probe.convex(elements, 0.05 * MM, 60 * MM)
    scan = compress(record(WIRES[:1], taken=acquisition(probe, sample_count=length)), front_end=front_end)
    write_archive(scan, tmp_path / "scan.fri.h5")
    size = (tmp_path / "scan.fri.h5").stat().st_size
    words = sum(map(len, (*scan.notes, *scan.doubts)))
    assert size - 4 * scan.numbers_per_trace * elements - words <= 5000 + 15 * elements
    assert reduction(scan).stored_bytes == pytest.approx(size, abs=30)


def test_a_matrix_probe_of_1024_elements_takes_about_4_bytes_each(tmp_path):
    x, y = (np.mgrid[:32, :32].reshape(2, -1) - 15.5) * 0.3 * MM
    probe = Probe(np.column_stack([x, y, 0 * x]))
    noise = np.random.default_rng(0).standard_normal((1024, 200))
    scan = compress(Recording.from_samples(noise, acquisition(probe, sample_count=200)), samples=8)
    assert reduction(scan).stored_bytes - 1024 * 8 * 4 < 9000


def test_a_flipped_bit_anywhere_is_detected_or_harmless(archive, tmp_path):
    original, whole = open_scan(archive), archive.read_bytes()
    generator, detected = np.random.default_rng(0), 0
    for place in generator.integers(len(whole), size=120):
        damaged = bytearray(whole)
        damaged[place] ^= 1 << generator.integers(8)
        (tmp_path / "damaged.fri.h5").write_bytes(damaged)
        try:
            scan = open_scan(tmp_path / "damaged.fri.h5")
            scan.samples()
        except InputError:
            detected += 1
        else:  # the bit lay in unused space
            assert scan.summary() == original.summary()
            assert_array_equal(scan.coefficients(1), original.coefficients(1))
            assert_array_equal(scan.acquisition.probe.positions, ARRAY.positions)
    assert detected > 90


@pytest.mark.parametrize("name", ["samples", "arrays", "first_samples"])
def test_an_edited_array_is_reported_as_damage(archive, name):
    with h5py.File(archive, "r+") as file:
        file[name][0] += 1
    with pytest.raises(InputError, match="checksum"):
        open_scan(archive).samples()


def test_a_newer_version_is_refused_by_name(archive):
    with h5py.File(archive, "r+") as file:
        file.attrs["version"] = 4
        del file["settings"]
    with pytest.raises(InputError, match=r"version 4.*Update usfri"):
        open_scan(archive)


def test_an_archive_that_is_cut_within_its_header_is_refused(archive):
    archive.write_bytes(archive.read_bytes()[:1000])
    with pytest.raises(InputError, match=r"scan\.fri\.h5.*cut"):
        open_scan(archive)


def test_an_archive_replaced_while_open_is_noticed(archive):
    scan = open_scan(archive)
    shutil.copy(SAMPLES / "version-1-coherent.fri.h5", archive)
    with pytest.raises(InputError, match="checksum"):
        scan.frame(0)


def test_only_the_sound_speed_of_an_archive_can_be_changed(archive):
    slower = locate(open_scan(archive, sound_speed="1532.3 m/s"), frames=0)
    assert_allclose(slower.positions[:, 1], WIRES[:, 1] * 0.995, atol=0.02 * MM)
    with pytest.raises(InputError, match="pitch is fixed"):
        open_scan(archive, pitch="0.2 mm")
