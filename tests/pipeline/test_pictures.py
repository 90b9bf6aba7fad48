"""No picture of a compressed scan shows detail that the scan does not hold, and each says what it is."""

import tempfile
from dataclasses import replace
from functools import cache

import numpy as np
import pydicom
import pytest
from PIL import Image as Picture

import usfri
from io_formats import InputError, Transmit, open_recording, write_uff
from phantoms import Boundary
from tests.scenes import ARRAY, MM, WAVELENGTH, WIRES, acquisition, record, speckle
from usfri.beamforming.peaks import find_peaks


@cache
def wires_in_speckle():
    places, amplitudes = speckle(0, level_db=-25, density=1)
    return record(np.vstack([WIRES, places]), np.r_[np.ones(len(WIRES)), amplitudes])


@pytest.fixture
def scan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_uff(wires_in_speckle(), "scan.uff")
    return "scan.uff"


def test_reflectors_are_drawn_on_black_where_the_scanner_shows_them():
    full, kept = usfri.bmode(wires_in_speckle()), usfri.bmode(usfri.compress(wires_in_speckle(), keep="reflectors"))
    assert kept.extent == full.extent and not kept.shows_tissue
    assert np.mean(full.grey() > 0) > 0.9 and np.mean(kept.grey() > 0) < 0.15
    ours, theirs = (peaks[np.argsort(peaks[:, 1])] for peaks in map(find_peaks, (kept, full)))
    np.testing.assert_allclose(ours[:, :2], WIRES, atol=0.05 * MM)
    np.testing.assert_allclose(ours[:, 2], theirs[:, 2], atol=2.5)


@pytest.mark.parametrize(
    ("transmit", "front_end"), [(None, "coherent"), (None, "envelope"), ([Transmit.lines(ARRAY)], "auto")]
)
def test_a_wall_is_drawn_as_a_line(transmit, front_end):
    recording = record(
        np.empty((0, 2)), taken=acquisition(transmits=transmit), boundaries=[Boundary(20 * MM, tilt=0.05)]
    )
    image = usfri.bmode(usfri.compress(recording, front_end=front_end))
    middle = np.abs(image.x) < 4 * MM
    depths = image.z[image.envelope[:, middle].argmax(axis=0)]
    np.testing.assert_allclose(depths, 20 * MM + 0.05 * image.x[middle], atol=WAVELENGTH / 2)
    assert np.ptp(image.decibels()[:, middle].max(axis=0)) < 3


def test_the_whole_band_keeps_its_real_speckle():
    kept = usfri.bmode(usfri.compress(wires_in_speckle(), samples="band"))
    assert kept.shows_tissue and usfri.likeness(usfri.bmode(wires_in_speckle()), kept) > 0.97


def test_likeness_is_the_textbook_ssim_of_the_levelled_pictures():
    """Where the pictures differ by a gain alone, only SSIM's luminance term is left, and that has a closed form."""
    axis = np.arange(200) * WAVELENGTH / 4
    full = usfri.Image(np.full((200, 200), 7, np.float32), axis, axis, WAVELENGTH)
    grey, dimmer = 38 / 60, 18 / 60
    expected = (2 * grey * dimmer + 1e-4) / (grey**2 + dimmer**2 + 1e-4)
    assert usfri.likeness(full, replace(full, envelope=full.envelope / 10)) == pytest.approx(expected, abs=1e-3)
    first, second = (replace(full, envelope=each) for each in np.random.default_rng(0).rayleigh(size=(2, 200, 200)))
    assert usfri.likeness(first, first) == 1 and usfri.likeness(first, second) < 0.1
    with pytest.raises(InputError, match="different grids"):
        usfri.likeness(full, replace(full, x=axis + MM))


@pytest.mark.parametrize(
    ("flags", "label"),
    [
        (("--keep", "image"), "Restored"),
        (("--keep", "reflectors"), "reflectors only"),
        (("--samples", "band"), "whole band"),
    ],
)
def test_every_export_of_an_archive_says_what_it_is(usfri_command, scan, tmp_path, monkeypatch, flags, label):
    monkeypatch.setattr(tempfile, "TemporaryFile", tempfile.NamedTemporaryFile)  # as on Windows
    usfri_command("compress", scan, "-o", "scan.fri.h5", "--ratio", 4, *flags)
    for name in ("out.png", "out.npz", "out.dcm"):
        assert label in usfri_command("bmode", "scan.fri.h5", "-o", name)[1]
    dicom = pydicom.dcmread("out.dcm")
    with Picture.open("out.png") as png:
        assert all(
            label in text for text in (png.text["Title"], str(np.load("out.npz")["label"]), dicom.DerivationDescription)
        )
    assert (dicom.LossyImageCompression, dicom.LossyImageCompressionRatio) == ("01", pytest.approx(4, rel=0.04))
    usfri_command("bmode", scan, "-o", "out.dcm")
    assert pydicom.dcmread("out.dcm").LossyImageCompression == "00"


def test_an_archive_of_the_image_is_converted_located_and_compared(usfri_command, scan, tmp_path):
    printed = usfri_command("compress", scan, "-o", "scan.fri.h5", "--keep", "image")[1]
    assert (
        f"ratio {usfri.reduction(usfri.open_scan('scan.fri.h5')).ratio:.1f}" in printed and "likeness of 0.9" in printed
    )
    assert "lossy" in usfri_command("convert", "scan.fri.h5", "-o", "back.uff")[2]
    np.testing.assert_array_equal(
        open_recording("back.uff").frame(0), usfri.restore(usfri.open_scan("scan.fri.h5")).frame(0)
    )
    assert len(usfri_command("locate", "scan.fri.h5")[1].splitlines()) == 1 + len(WIRES)
    assert (
        "Speckle and contrast are kept"
        in usfri_command("compare", "scan.fri.h5", "--recording", scan, "-o", "page.html")[1]
    )
    assert (tmp_path / "page.html").read_text("utf-8").count('<image id="stop-') == 5
    assert "already compressed" in usfri_command("compress", "scan.fri.h5", "-o", "less.fri.h5", "--ratio", 30)[2]


@pytest.mark.parametrize(("command", "output"), [("bmode", "out.png"), ("compare", "out.html")])
def test_a_doubt_fails_a_strict_run_and_autofocus_lifts_it(usfri_command, scan, tmp_path, command, output):
    write_uff(record(), "sound.uff")
    late = (command, "sound.uff", "-o", output, "--start-time", "4 us", "--strict")
    status, _, remarks = usfri_command(*late)
    assert (status, "doubt: " in remarks, (tmp_path / output).exists()) == (1, True, True)
    assert command == "bmode" or "out of focus" in (tmp_path / output).read_text("utf-8")
    status, _, remarks = usfri_command(*late, "--autofocus")
    assert (status, "Autofocus" in remarks) == (0, True)
