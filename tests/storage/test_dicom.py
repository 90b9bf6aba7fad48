import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pydicom
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from io_formats import InputError, write_uff
from phantoms import Phantom, simulate
from usfri.beamforming.image import Image
from usfri.storage.dicom import write_dicom
from usfri.storage.patient import Patient

ULTRASOUND_IMAGE, ULTRASOUND_MULTI_FRAME = "1.2.840.10008.5.1.4.1.1.6.1", "1.2.840.10008.5.1.4.1.1.3.1"
SOMEBODY = Patient(name="Müller^Phantom", id="QA 7", birth_date="2001-02-03", sex="other")
AT_50_HZ = {frame: frame / 50 for frame in range(5)}


def spot(frame=0, height=1.0):
    """An odd number of oblong pixels, with one echo at (2.1, 14) mm."""
    x, z = -3.1e-3 + 0.2e-3 * np.arange(31), 10e-3 + 0.1e-3 * np.arange(51)
    envelope = np.zeros((51, 31), dtype=np.float32)
    envelope[40, 26] = height
    return Image(envelope, x, z, 0.3e-3, frame)


def millimetres(dataset, row, column):
    """Where a PACS puts a pixel, by the rule of PS3.3, C.8.5.5.1.16."""
    (region,) = dataset.SequenceOfUltrasoundRegions
    assert region.PhysicalUnitsXDirection == region.PhysicalUnitsYDirection == 3
    across = column - region.RegionLocationMinX0 - region.ReferencePixelX0
    down = row - region.RegionLocationMinY0 - region.ReferencePixelY0
    return (
        10 * (region.ReferencePixelPhysicalValueX + across * region.PhysicalDeltaX),
        10 * (region.ReferencePixelPhysicalValueY + down * region.PhysicalDeltaY),
    )


def brightest(pixels):
    return np.unravel_index(pixels.argmax(), pixels.shape)


def written(tmp_path, images, **options):
    write_dicom(images, tmp_path / "out.dcm", **options)
    return pydicom.dcmread(tmp_path / "out.dcm")


def test_an_image_is_calibrated_derived_and_anonymous(tmp_path):
    dataset = written(tmp_path, spot())
    assert (dataset.SOPClassUID, dataset.BitsAllocated, dataset.ImageType[0]) == (ULTRASOUND_IMAGE, 8, "DERIVED")
    assert_allclose(millimetres(dataset, *brightest(dataset.pixel_array)), (2.1, 14.0), atol=1e-9)
    assert dataset.PixelAspectRatio[0] / dataset.PixelAspectRatio[1] == 0.5
    assert not (dataset.PatientName or dataset.PatientID or dataset.PatientBirthDate or dataset.PatientSex)


def test_a_cine_keeps_one_grey_scale_and_its_timing(tmp_path):
    dataset = written(tmp_path, (spot(2 * n, height) for n, height in enumerate((1, 0.1, 0.01))), frame_times=AT_50_HZ)
    assert (dataset.SOPClassUID, dataset.NumberOfFrames, dataset.FrameTime) == (ULTRASOUND_MULTI_FRAME, 3, 40)
    assert_array_equal(dataset.pixel_array[:, 40, 26], [255, 170, 85])
    assert written(tmp_path, map(spot, (0, 1, 4)), frame_times=AT_50_HZ).FrameTimeVector == [0, 20, 60]


def test_patient_fields_are_written_when_given(tmp_path):
    dataset = written(tmp_path, spot(), patient=SOMEBODY)
    fields = dataset.PatientName, dataset.PatientID, dataset.PatientBirthDate, dataset.PatientSex
    assert fields == ("Müller^Phantom", "QA 7", "20010203", "O")


@pytest.mark.parametrize("field", [{"name": "a\\b"}, {"id": "7" * 65}, {"birth_date": "3/2/2001"}, {"sex": "x"}])
def test_what_dicom_cannot_hold_is_refused(field):
    with pytest.raises(InputError):
        Patient(**field)


def test_a_failed_cine_leaves_the_old_file(tmp_path):
    (tmp_path / "out.dcm").write_text("old")
    with pytest.raises(InputError, match="another grid"):
        write_dicom([spot(), replace(spot(1), x=spot().x + 1e-3)], tmp_path / "out.dcm", overwrite=True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.skipif(not shutil.which("dciodvfy"), reason="dicom3tools is not installed")
@pytest.mark.parametrize("patient", [None, SOMEBODY])
@pytest.mark.parametrize(("frames", "kind"), [([0], "USImage"), ([0, 1, 2], "USMulti"), ([0, 1, 4], "USMulti")])
def test_dciodvfy_finds_no_error(tmp_path, frames, kind, patient):
    write_dicom(map(spot, frames), tmp_path / "out.dcm", patient=patient, frame_times=AT_50_HZ if patient else None)
    report = subprocess.run(["dciodvfy", tmp_path / "out.dcm"], capture_output=True, text=True, errors="replace").stderr
    assert kind in report
    assert "Error" not in report, report


def test_bmode_writes_every_frame_with_the_wire_where_it_is(tmp_path, usfri_command):
    scan, output = tmp_path / "scan.uff", tmp_path / "out.dcm"
    write_uff(simulate(Phantom(wires=[(3e-3, 12e-3)]), frames=3), scan)
    assert usfri_command("bmode", scan, "-o", output, "--patient-id", "7", "--dynamic-range", "30")[0] == 0
    cine = pydicom.dcmread(output)
    assert (cine.NumberOfFrames, cine.PatientID) == (3, "7")
    assert_allclose(millimetres(cine, *brightest(cine.pixel_array[2])), (3, 12), atol=0.1)

    assert usfri_command("bmode", scan, "-o", output, "--frames", "0")[0] == 0
    assert np.count_nonzero(pydicom.dcmread(output).pixel_array) > 2 * np.count_nonzero(cine.pixel_array[0])
    assert usfri_command("bmode", scan, "-o", output, "--frames", "1:", "--samples", "33")[0] == 0
    assert "kept coefficients" in pydicom.dcmread(output).SeriesDescription
    status, _, message = usfri_command("bmode", scan, "-o", tmp_path / "out.png", "--patient-id", "7")
    assert status == 2 and "Only DICOM" in message


def test_a_cine_that_starts_in_air_takes_its_white_from_the_later_frames(tmp_path):
    dataset = written(tmp_path, (spot(n, height) for n, height in enumerate((0.001, 1, 0.1))))
    assert_array_equal(dataset.pixel_array[:, 40, 26], [0, 255, 170])


def test_a_cine_states_the_times_that_are_known_and_no_others(tmp_path):
    assert written(tmp_path, map(spot, (4, 2, 0)), frame_times=AT_50_HZ).FrameTime == 40
    unknown = written(tmp_path, map(spot, (0, 1, 4)))
    assert "FrameTime" not in unknown and "FrameTimeVector" not in unknown


def test_a_nominal_pitch_is_no_calibration_even_through_an_archive(data, tmp_path, usfri_command):
    scan, archive, output = data / "lines" / "carotid_iq.raw", tmp_path / "scan.fri.h5", tmp_path / "out.dcm"
    assert usfri_command("compress", scan, "-o", archive, "--frames", "0", "--ratio", "5")[0] == 0
    for source, options in ((scan, ()), (archive, ()), (scan, ("--pitch", "0.3 mm"))):
        assert usfri_command("bmode", source, "-o", output, "--frames", "0", *options)[0] == 0
        assert ("SequenceOfUltrasoundRegions" in pydicom.dcmread(output)) == bool(options)


def test_no_pixels_lie_under_a_visible_name_until_the_file_is_whole(tmp_path):
    def watched():
        for frame in range(3):
            yield spot(frame)
            assert not [path for path in tmp_path.iterdir() if not path.name.startswith(".")]

    assert written(tmp_path, watched(), reference=1.0).NumberOfFrames == 3


@pytest.mark.skipif(not shutil.which("dcmmkdir"), reason="DCMTK is not installed")
def test_dcmmkdir_lists_the_file(tmp_path):
    write_dicom(spot(), tmp_path / "IMAGE", patient=SOMEBODY)
    assert subprocess.run(["dcmmkdir", "IMAGE"], cwd=tmp_path, capture_output=True).returncode == 0
