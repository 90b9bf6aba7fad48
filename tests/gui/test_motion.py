"""The Flow and Vessels views, on a cine of four bubbles 30 dB under moving tissue."""

import csv
import shlex

import numpy as np
import pydicom
import pytest
from numpy.testing import assert_allclose
from PIL import Image
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication

import usfri
from gui.state import outputs
from gui.widgets import theme
from gui.widgets.dialogs.description_form import DescriptionForm
from io_formats import write_uff
from tests.pipeline.test_tracking import FRAMES, RATE, STARTS, STEPS, cine
from tests.scenes import WAVELENGTH

# The last bubble nears the probe. The first two pass each other, half a wavelength apart.
NEARING = tuple((STARTS[3] + 30 * STEPS[3]) * WAVELENGTH)
NEARING_CM_S = -STEPS[3, 1] * WAVELENGTH * RATE * 100
PAIR = (0.0, STARTS[0, 1] * WAVELENGTH)


@pytest.fixture(scope="module")
def contrast(tmp_path_factory):
    write_uff(cine(), path := tmp_path_factory.mktemp("cines") / "contrast.uff")
    return path


def test_flow_colours_what_moves_follows_its_slider_and_gives_a_spectrum_where_it_is_clicked(user, contrast, tmp_path):
    user.drop(contrast)
    user.click(user.controls.modes.buttons["flow"])
    pane, sheet = user.bmode, user.session.sheet
    red, _, blue = user.pixels(pane)[pane.pixel(NEARING).toPoint().toTuple()[::-1]]
    assert red > blue + 100 and np.ptp(user.pixels(pane)[pane.pixel((5e-3, 3e-3)).toPoint().toTuple()[::-1]]) == 0
    QTest.mouseMove(pane.viewport(), pane.pixel(NEARING).toPoint())
    assert float(user.page.images.readout.text().split()[-2]) == pytest.approx(NEARING_CM_S, rel=0.15)

    stages = set()
    user.session.worker.progressed.connect(note := lambda: stages.add(getattr(user.session.worker.step, "stage", "")))
    user.controls.motion.clutter.step(1)
    user.wait()
    user.session.worker.progressed.disconnect(note)
    assert sheet.rank > 0 and "filter: off" in user.sentence and not any("Beamforming" in each for each in stages)
    user.controls.motion.clutter.step(-1)
    assert user.session.sheet is sheet

    user.click_at(pane, NEARING)
    (spectrum,) = user.session.sheet.spectra
    velocities = np.linspace(*spectrum.extent[2:], len(spectrum.greys))
    assert user.page.motion_plots.isVisible()
    assert velocities[spectrum.greys.sum(axis=1).argmax()] == pytest.approx(NEARING_CM_S, rel=0.2)
    user.click_at(pane, (0, user.session.sheet.extent[3] + 3e-4))
    assert "outside the picture" in user.error and user.session.sheet.spectra[0] is spectrum

    view = user.session.view
    outputs.save(user.session, "view", tmp_path / "flow.view.json")
    user.drop(tmp_path / "flow.view.json")
    assert user.session.view == view and user.session.sheet.spectra


def test_an_archives_flow_stands_beside_its_recordings_and_is_exported(
    user, contrast, usfri_command, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    usfri.write_archive(usfri.compress(usfri.open_scan(contrast), keep="signal"), archive := tmp_path / "kept.fri.h5")
    user.drop(archive)
    assert user.sentence.startswith("The signal is kept with 0.") and user.titles[0] == "Restored B-mode"
    user.click(user.controls.pair)
    user.name_file(contrast)
    user.press("D")
    assert user.titles == ["Colour Doppler of the recording", "Colour Doppler of the archive"]
    difference = next(word for word in user.sentence.split() if "%" in word).rstrip(",")
    assert 0 < float(difference[:-1]) < 10

    for kind in ("picture", "page", "gif", "dicom"):
        outputs.export(user.session, kind, tmp_path / f"flow{outputs.OUTPUTS[kind][1]}", pixels=user.page.picture())
    user.wait()
    assert not user.error and difference in (tmp_path / "flow.html").read_text("utf-8")
    for name in ("flow.png", "flow.gif"):
        with Image.open(name) as picture:
            assert np.ptp(np.array(picture.convert("RGB")), axis=-1).max() > 200
    dataset = pydicom.dcmread("flow.dcm")
    assert (dataset.SamplesPerPixel, dataset.LossyImageCompression) == (3, "01")
    user.press("Ctrl+Shift+C")
    assert difference in usfri_command(*shlex.split(QApplication.clipboard().text())[1:])[1]


def test_flow_asks_for_a_frame_rate_that_the_file_lacks(viewing):
    viewing.press("D")
    assert viewing.titles[0] == "Full-rate B-mode" and viewing.controls.modes.buttons["b-mode"].isChecked()
    form = viewing.dialog(DescriptionForm)
    viewing.type(form.fields["frame_rate"], "2 kHz", enter=False)
    viewing.until(form.once.isEnabled)
    viewing.click(form.once)
    viewing.press("D")
    assert viewing.sentence.startswith("No flow") and "2000 Hz" in viewing.sentence


def test_the_vessels_are_mapped_profiled_played_and_exported(user, contrast, tmp_path):
    user.drop(contrast)
    user.press("V")
    assert user.sentence.startswith(f"4 tracks in {FRAMES} frames") and user.titles[1] == "Power Doppler"
    bubbles, _, vessels = user.page.images.panes
    at = vessels.pixel(NEARING).toPoint()
    assert user.pixels(vessels)[at.y() - 2 : at.y() + 3, at.x() - 2 : at.x() + 3].max() > 100

    user.click_at(vessels, PAIR)
    profile = user.session.sheet.profile
    each_way = [profile.density * (np.sign(profile.flow) == sign) for sign in (1, -1)]
    places = [np.average(profile.distances, weights=density) for density in each_way]
    assert abs(np.diff(places)[0]) == pytest.approx(WAVELENGTH / 2, rel=0.25)
    assert_allclose(
        sorted([np.nanmax(profile.flow), -np.nanmin(profile.flow)]),
        np.array([0.25, 0.3]) * WAVELENGTH * RATE,
        rtol=0.15,
    )

    user.press("Space", wait=False)
    user.until(lambda: (user.session.view.vessels.frame or 0) > 2)
    user.press("Space")
    user.controls.frame.bar.setValue(30)
    trail, ahead = (tuple((STARTS[3] + frame * STEPS[3]) * WAVELENGTH) for frame in (26, 42))
    assert user.shows(bubbles, theme.CALIPER, NEARING, within=3) and not user.shows(bubbles, theme.CALIPER, ahead)
    assert np.ptp(user.pixels(bubbles)[bubbles.pixel(trail).toPoint().toTuple()[::-1]]) > 30

    user.choose("tracks")
    user.name_file(tmp_path / "tracks")
    rows = csv.DictReader((tmp_path / "tracks" / "tracks.csv").read_text().splitlines())
    assert {row["track"] for row in rows} == set("0123")
