import json
import re
import subprocess
import sys

import numpy as np
import pytest

import usfri
from tests.io_formats.cine_files import duplex_workspace, zea_cine, zea_track
from tests.io_formats.mat_files import save_mat
from tests.io_formats.sample_files import WRITERS, save_hdf5
from tests.io_formats.scene import CARRIER, PITCH, Scene


@pytest.fixture
def scan(tmp_path):
    return WRITERS["uff-pyuff"](tmp_path / "scan.uff", Scene())


def test_each_value_is_shown_with_its_source(usfri_command, scan):
    status, output, _ = usfri_command("info", scan, "--pulse-delay", "0,4µs")
    assert status == 0
    for line in (
        "1 frame x 4 transmits x 24 elements x 480 samples",
        "pitch +0.3 mm +file",
        "2 plane waves, -9 deg to 6 deg +file",
        "1 diverging wave, z -8 mm +file",
        "pulse delay +0.4 us +description",
        r"center frequency +[45]\.?\d* MHz +estimate",
    ):
        assert re.search(line, output), line


def test_json_is_in_si(usfri_command, scan):
    facts = json.loads(usfri_command("info", scan, "--json")[1])
    assert facts["pitch"] == pytest.approx(PITCH)
    assert facts["center_frequency"] == pytest.approx(CARRIER, rel=0.02)
    assert (facts["sources"]["center_frequency"], facts["sources"]["sound_speed"]) == ("estimate", "file")
    assert [each["kind"] for each in facts["sequence"]] == ["plane", "plane", "diverging", "focused"]


@pytest.mark.parametrize("name", ["brain-half", "clarius-envelope", "uff-beamformed", "verasonics-bs50"])
def test_even_a_tiny_recording_is_shown(usfri_command, tmp_path, name):
    status, output, _ = usfri_command("info", WRITERS[name](tmp_path / "scan", Scene(4, 16)))
    assert status == 0
    assert re.search("4 (elements|lines)", output)


def test_a_spectrum_far_from_the_stated_frequency_is_pointed_out(usfri_command, scan):
    assert "far from center_frequency" in usfri_command("info", scan, "--center-frequency", "2MHz")[2]


def test_the_printed_description_works_once_filled_in(usfri_command, tmp_path):
    path = save_hdf5(tmp_path / "scan.h5", {"rf": Scene().single_element(0, 0.0), "odd\nname": 2e7})
    status, form, error = usfri_command("info", path)
    assert status == 2
    assert "rf  24 x 480" in form
    assert "does not say its sampling frequency" in error
    assert json.loads(usfri_command("info", path, "--json")[1])["missing"] == [
        "sampling_frequency",
        "sound_speed",
        "pitch",
    ]
    for value in ("20 MHz", "1480 m/s", "0.3 mm"):
        form = form.replace('""', f'"{value}"', 1)
    (tmp_path / "scan.h5.toml").write_text(form)
    assert "24 elements x 480 samples" in usfri_command("info", path)[1]


def test_samples_that_are_all_nan_are_an_error(usfri_command, tmp_path):
    np.save(tmp_path / "a.npy", np.full(100, np.nan))
    status, _, error = usfri_command("info", tmp_path / "a.npy", "--sampling-frequency", "4e7", "--sound-speed", "1540")
    assert status == 2
    assert "all NaN" in error


def test_an_archive_shows_its_settings(usfri_command, scan, tmp_path):
    usfri.write_archive(usfri.compress(usfri.open_scan(scan), front_end="envelope"), tmp_path / "a.fri.h5")
    status, output, _ = usfri_command("info", tmp_path / "a.fri.h5")
    assert status == 0
    assert re.search(r"front end +envelope.*\n +kept +33 numbers", output)
    assert json.loads(usfri_command("info", tmp_path / "a.fri.h5", "--json")[1])["archive"]["samples"] == 33


def test_neither_numba_nor_qt_is_imported(scan):
    code = (
        "import sys, usfri.cli; usfri.cli.main(sys.argv[1:]); print('heavy:', {'numba', 'PySide6'} & set(sys.modules))"
    )
    output = subprocess.run(
        [sys.executable, "-c", code, "info", scan], capture_output=True, text=True, check=True
    ).stdout
    assert "24 elements" in output
    assert "heavy: set()" in output


def test_layers_and_the_band_are_shown_and_depths_follow_the_layers(usfri_command, tmp_path):
    np.save(tmp_path / "scan.npy", np.random.default_rng(0).normal(size=(401, 8)))
    flags = ["--sampling-frequency", "10 MHz", "--sound-speed", "6000 m/s", "--pitch", "1 mm", "--element-rows", "2"]
    output = usfri_command("info", tmp_path / "scan.npy", *flags, "--band", "1:3", "--layers", "1500 m/s, 15 mm")[1]
    for line in (
        "layer +1500 m/s, 15 mm thick +description",
        "band +1 MHz to 3 MHz +description",
        "depths recorded +0 mm to 75 mm",
        "2-D, x -1.5 mm to 1.5 mm, y -0.5 mm to 0.5 mm",
    ):
        assert re.search(line, output), line


def test_an_archive_of_the_image_shows_its_ratio_and_its_doubts(usfri_command, scan, tmp_path):
    kept = usfri.compress(usfri.open_scan(scan), keep="image", ratio=4)
    usfri.write_archive(kept.with_review(doubts=(usfri.Doubt("It is out of focus."),)), tmp_path / "a.fri.h5")
    _, output, errors = usfri_command("info", tmp_path / "a.fri.h5")
    assert "the image, in" in output
    assert "doubt: It is out of focus." in errors
    facts = json.loads(usfri_command("info", tmp_path / "a.fri.h5", "--json")[1])
    assert facts["archive"]["bytes"] == (tmp_path / "a.fri.h5").stat().st_size
    assert facts["doubts"] == ["It is out of focus."]


def test_a_duplex_sequence_is_shown_with_its_parts_packets_and_gaps(usfri_command, tmp_path):
    path = save_mat(tmp_path / "scan.mat", duplex_workspace(), "6")
    output = usfri_command("info", path, "--part", "doppler")[1]
    for line in (
        "bmode: 3 frames of 1 transmit, RF, pulse 5 MHz, rate 172.4 Hz\n",
        r"doppler: 12 frames of 1 transmit, IQ, pulse 4 MHz, rate 5 kHz \(shown below\)",
        "frame rate +5 kHz +file",
        "gaps +5.2 ms, between 3 packets of 4 frames",
    ):
        assert re.search(line, output), line


def test_lost_frames_and_unlike_pulses_are_shown(usfri_command, tmp_path):
    stated = {"center_frequency": [3e6, 8e6], "tx_apodizations": np.outer([1, -1], np.ones(4))}
    path = zea_cine(tmp_path, zea_track(frames=5, slopes=[0, 0], tgc_gain_curve=np.linspace(1, 10, 16), **stated))
    output = usfri_command("info", path, "--frame-times", "0, 1, 2, 3, 9 ms", "--probe-id", "A-17")[1]
    for line in ("3 MHz and 8 MHz, 1 of 2 inverted", "gaps +6 ms, before frame 4", "0.0 dB to 20.0 dB", "id +A-17"):
        assert re.search(line, output), line
    assert re.search("frame rate +not stated", usfri_command("info", path)[1])
