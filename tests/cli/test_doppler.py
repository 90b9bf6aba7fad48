import shutil
import subprocess

import numpy as np
import pydicom
import pytest
from PIL import Image, ImageSequence

from tests.flow.scenes import line_cine
from usfri import compress, open_scan, write_archive


@pytest.fixture(scope="module")
def cine(tmp_path_factory):
    """Blood that approaches in the first 24 frames, and recedes in the next."""
    path = tmp_path_factory.mktemp("flow") / "cine.npy"
    np.save(path, line_cine(np.repeat([0.15, -0.15], 24)).samples()[:, 0].round().astype(np.int16))
    values = 'sampling_frequency = "20 MHz"\nsound_speed = 1540\npitch = "0.5 mm"\nstart_time = "7 us"'
    path.with_suffix(".npy.toml").write_text(f'axes = ["frame", "line", "sample"]\n{values}\nframe_rate = "4 kHz"')
    return path


def red_and_blue(pixels):
    red, _, blue = np.moveaxis(np.asarray(pixels, dtype=int), -1, 0)
    return np.count_nonzero(red - blue > 100), np.count_nonzero(blue - red > 100)


def test_the_numbers_have_their_documented_names_and_units(cine, tmp_path, usfri_command):
    status, printed, _ = usfri_command("doppler", cine, "-o", tmp_path / "flow.npz", "--ensemble", 24, "--gate", "0,11")
    found = np.load(tmp_path / "flow.npz")
    assert status == 0 and "2 ensembles of 24 frames" in printed and "Clutter filter: " in printed
    assert found["power"].shape == found["velocity"].shape == (2, len(found["z_mm"]), len(found["x_mm"]))
    assert found["time_s"] == pytest.approx([11.5 / 4000, 35.5 / 4000])
    assert np.nanmedian(found["velocity"], axis=(1, 2)) == pytest.approx([0.15, -0.15], rel=0.05)
    assert found["spectrum"].shape == (len(found["spectrum_time_s"]), len(found["spectrum_velocity"]))
    assert found["spectrum_velocity"][found["spectrum"][[0, -1]].argmax(axis=1)] == pytest.approx(
        [0.15, -0.15], rel=0.1
    )


def test_pictures_are_red_toward_the_probe_and_blue_away(cine, tmp_path, usfri_command):
    for name in ("flow.gif", "flow.dcm"):
        assert usfri_command("doppler", cine, "-o", tmp_path / name, "--ensemble", 24)[0] == 0
    assert usfri_command("doppler", cine, "-o", tmp_path / "flow.png", "--frames", "24:")[0] == 0
    with Image.open(tmp_path / "flow.gif") as gif, Image.open(tmp_path / "flow.png") as png:
        played = [red_and_blue(frame.convert("RGB")) for frame in ImageSequence.Iterator(gif)]
        red, blue = red_and_blue(np.asarray(png)[:, : png.width // 3])
    dataset = pydicom.dcmread(tmp_path / "flow.dcm")
    assert blue > 3 * red
    assert dataset.FrameTime == 6
    for (red, blue), (later_red, later_blue) in (played, map(red_and_blue, dataset.pixel_array)):
        assert red > 3 * blue and later_blue > 3 * later_red


@pytest.mark.skipif(not shutil.which("dciodvfy"), reason="dicom3tools is not installed")
@pytest.mark.parametrize("options", [("--ensemble", 24), ("--frame-rate", 20, "--frames", "0:24")])
def test_colour_dicom_is_valid_and_calibrated(cine, tmp_path, usfri_command, options):
    assert usfri_command("doppler", cine, "-o", tmp_path / "flow.dcm", "--patient-id", 7, *options)[0] == 0
    report = subprocess.run(["dciodvfy", tmp_path / "flow.dcm"], capture_output=True, text=True).stderr
    assert "US" in report and "Error" not in report, report
    dataset = pydicom.dcmread(tmp_path / "flow.dcm")
    (region,) = dataset.SequenceOfUltrasoundRegions
    middle = dataset.pixel_array.reshape(-1, dataset.Rows, dataset.Columns, 3)[0, :, region.ReferencePixelX0].astype(
        int
    )
    rows = np.flatnonzero(np.ptp(middle[: region.RegionLocationMaxY1], axis=1) > 50)
    depth = region.ReferencePixelPhysicalValueY + (rows.mean() - region.ReferencePixelY0) * region.PhysicalDeltaY
    assert depth == pytest.approx(1.1, abs=0.04)
    assert ("ImageComments" in dataset) == ("--frame-rate" in options)


def test_an_archive_stands_beside_its_recording(cine, tmp_path, usfri_command):
    write_archive(compress(open_scan(cine), keep="signal"), archive := tmp_path / "cine.fri.h5")
    options = "--recording", cine, "--ensemble", 24, "--gate", "0,11", "--strict"
    for name in ("flow.html", "flow.npz"):
        status, printed, _ = usfri_command("doppler", archive, "-o", tmp_path / name, *options)
        assert status == 0 and "differ from the recording's" in printed
    page, found = (tmp_path / "flow.html").read_text(), np.load(tmp_path / "flow.npz")
    assert "differ from" in page and "data:image/gif" in page and str(tmp_path) not in page
    assert found["recording_velocity"].shape == found["velocity"].shape
    assert 0 < found["difference"] < 0.02


@pytest.mark.parametrize("options", [("--gate", "7"), ("--clutter", "some"), ("--patient-id", "7"), ("-o", "flow.jpg")])
def test_a_wrong_option_is_refused_and_nothing_is_written(cine, tmp_path, usfri_command, options):
    status, _, message = usfri_command("doppler", cine, "-o", tmp_path / "flow.png", *options)
    assert status == 2 and "did not expect" not in message
    assert not list(tmp_path.iterdir())


def test_a_gif_of_the_bmode_holds_every_frame_in_slow_motion(cine, tmp_path, usfri_command):
    assert usfri_command("bmode", cine, "-o", tmp_path / "cine.gif", "--frames", "0,1,2,5")[0] == 0
    assert usfri_command("bmode", cine, "-o", tmp_path / "cine.dcm", "--frames", "0,1,2,5")[0] == 0
    with Image.open(tmp_path / "cine.gif") as gif:
        frames = [(np.asarray(each.convert("L")), each.info["duration"]) for each in ImageSequence.Iterator(gif)]
    assert [duration for _, duration in frames] == [50, 50, 150, 50]
    np.testing.assert_array_equal([pixels for pixels, _ in frames], pydicom.dcmread(tmp_path / "cine.dcm").pixel_array)
