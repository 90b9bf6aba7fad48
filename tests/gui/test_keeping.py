"""Keeping the image: the restored picture, the ratio slider, and what is exported."""

import re

import numpy as np
import pydicom
import pytest
from numpy.testing import assert_array_equal
from PySide6.QtCore import Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QLabel

import usfri
from gui.state import outputs
from gui.widgets import theme
from gui.widgets.dialogs.file_dialogs import PatientForm
from io_formats import write_uff
from phantoms import Phantom, Speckle, simulate
from tests.gui.user import WIRES


@pytest.fixture(scope="module")
def tissue(tmp_path_factory):
    path = tmp_path_factory.mktemp("tissue") / "tissue.uff"
    write_uff(simulate(Phantom(wires=WIRES, speckle=Speckle((-6e-3, 6e-3), (6e-3, 26e-3), level=-30))), path)
    return path


@pytest.fixture
def keeping(user, tissue):
    user.drop(tissue)
    return user


def test_tissue_opens_on_two_large_pictures_under_one_saving_and_with_the_map_of_locate(keeping, tissue):
    assert keeping.titles == ["Full-rate B-mode", "Restored B-mode"] and not keeping.page.table.isVisible()
    assert keeping.bmode.area.height() > 0.68 * keeping.window.height()
    shown = " ".join(each.text() for each in keeping.window.findChildren(QLabel) if each.isVisible())
    assert len(set(re.findall(r"[0-9.]+ times|ratio [0-9.]+", shown))) == 1
    located = usfri.locate(usfri.compress(usfri.open_scan(tissue), keep="reflectors"))
    assert_array_equal(keeping.session.result.map.positions, located.positions)
    assert keeping.shows(keeping.bmode, theme.FOUND, WIRES[0])
    keeping.press("K")
    assert keeping.sentence.startswith("The tissue is lost") and keeping.titles[1].startswith("Sparse map")


def test_the_slider_gives_the_likeness_and_bytes_of_the_archive_before_the_map(keeping, tissue, tmp_path):
    QTest.keyClick(keeping.controls.pictures, Qt.Key.Key_Down)
    assert not keeping.controls.keeping.samples.isVisible()
    before = keeping.session.result
    QTest.keyClick(keeping.controls.keeping.ratio.bar, Qt.Key.Key_PageUp)
    keeping.until(lambda: keeping.session.is_current)
    result, shown = keeping.session.result, keeping.controls.keeping.outcome.text()
    assert not result.is_located and result.likeness < before.likeness
    keeping.wait()
    assert "3 reflectors" in keeping.sentence and keeping.shows(keeping.map, theme.FOUND, WIRES[0])

    outputs.export(keeping.session, "archive", path := tmp_path / "kept.fri.h5")
    keeping.wait()
    archive = usfri.open_scan(path)
    likeness = usfri.compare(usfri.open_scan(tissue), archive).likeness
    assert float(shown.split()[-2]) == pytest.approx(path.stat().st_size / 1e3, abs=0.15)
    assert f"likeness of {likeness:.2f}" in keeping.page.sentence.text()
    keeping.drop(path)
    assert keeping.titles[0] == "Restored B-mode" and not keeping.controls.keeping.ratio.isEnabled()


def test_swipe_and_difference_set_the_restored_image_against_the_full_rate_one(keeping):
    keeping.session.compress_with(keep="image", ratio=50)
    keeping.wait()
    pane, result = keeping.bmode, keeping.session.result
    keeping.session.look(layout="swipe", marks=False)

    def drawn(swipe):
        keeping.session.look(swipe=swipe)
        return keeping.pixels(pane)[:-80]

    full, restored, both = drawn(0.99), drawn(0.01), drawn(0.5)
    left, right = np.s_[:, 100 : round(pane.divider) - 3], np.s_[:, round(pane.divider) + 3 : -100]
    for side, shown, hidden in ((left, full, restored), (right, restored, full)):
        assert np.abs(both - shown)[side].max() <= 2 and np.abs(both - hidden)[side].max() > 20

    keeping.press("5")
    levels = [np.maximum(image.decibels(result.reference), -60) for image in (result.image, result.restored)]
    shown = (pane.picture.image - 128.0) * 12 / 128
    assert np.abs(shown - np.clip(np.minimum(levels[1], 0) - levels[0], -12, 12)).max() < 0.4
    keeping.press("K")
    assert len(keeping.titles) == 2 and not keeping.page.layouts.buttons["difference"].isVisible()


def test_a_dicom_of_the_restored_image_says_that_it_is_lossy(keeping, tmp_path):
    for steps, lossy in ((0, "00"), (3, "01")):
        for _ in range(steps):
            QTest.keyClick(keeping.controls.pictures, Qt.Key.Key_Down)
        keeping.choose("dicom")
        keeping.click(keeping.dialog(PatientForm).proceed)
        keeping.name_file(tmp_path / f"{lossy}.dcm")
        dataset = pydicom.dcmread(tmp_path / f"{lossy}.dcm")
        assert dataset.LossyImageCompression == lossy
        assert_array_equal(dataset.pixel_array, keeping.bmode.picture.image)


def test_an_archive_of_reflectors_in_speckle_shows_no_speckle_and_says_so(user, tissue, tmp_path):
    usfri.write_archive(usfri.compress(usfri.open_scan(tissue), keep="reflectors"), tmp_path / "wires.fri.h5")
    user.drop(tmp_path / "wires.fri.h5")
    assert "no tissue" in user.titles[0] and np.median(user.bmode.picture.image) == 0
    assert all(user.shows(user.bmode, "#e6e6e6", wire, within=2) for wire in WIRES)
