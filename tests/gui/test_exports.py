"""What the viewer writes, and the saved view."""

import json
import shutil
from pathlib import Path

import numpy as np
import pydicom
import pytest
from numpy.testing import assert_array_equal
from PIL import Image

import usfri
from gui.state import outputs
from gui.state.saved_view import read_view, write_view
from gui.view import Query, Source, View
from gui.widgets.dialogs.file_dialogs import PatientForm
from io_formats import InputError
from tests.gui.user import WIRES
from tests.scenes import record

VERSION_1 = Path(__file__).with_name("version-1.view.json")


def test_picture_archive_and_page(viewing, tmp_path):
    for kind in ("picture", "archive", "page"):
        viewing.choose(kind)
        viewing.name_file(tmp_path / "out")
    on_screen = viewing.pixels(viewing.page.images)
    assert_array_equal(np.array(Image.open(tmp_path / "out.png"))[: len(on_screen)], on_screen)
    found = usfri.locate(usfri.open_scan(tmp_path / "out.fri.h5"))
    assert found.frames == (0, 1, 2) and found.of_frame(0).points[0].z == viewing.session.result.map.points[0].z
    page = (tmp_path / "out.html").read_text()
    assert viewing.page.sentence.text() in page and str(viewing.session.query.source.path.parent) not in page


@pytest.mark.parametrize(("kind", "frames"), [("dicom", 1), ("dicom-cine", 3)])
def test_dicom_holds_the_greys_on_screen(viewing, tmp_path, kind, frames):
    viewing.press("G")
    viewing.press(",")
    viewing.choose(kind)
    form = viewing.dialog(PatientForm)
    viewing.type(form.fields["birth_date"], "yesterday")
    assert "YYYY-MM-DD" in form.problem.text()
    viewing.type(form.fields["id"], "QA-7", enter=False)
    viewing.type(form.fields["birth_date"], "")
    viewing.name_file(tmp_path / "out.dcm")
    dataset = pydicom.dcmread(tmp_path / "out.dcm")
    assert (dataset.PatientID, dataset.PatientName) == ("QA-7", "")
    assert_array_equal(dataset.pixel_array.reshape(frames, dataset.Rows, -1)[-1], viewing.bmode.picture.image)


def test_nothing_is_written_over_the_recording(viewing, scan):
    before = scan.read_bytes()
    outputs.export(viewing.session, "points", scan)
    viewing.wait()
    assert "is an input" in viewing.error
    outputs.save(viewing.session, "view", scan)
    assert scan.read_bytes() == before


def test_nor_over_a_recording_that_is_not_open(viewing, tmp_path):
    (other := tmp_path / "other.mat").write_text("samples")
    for kind in ("picture", "points", "archive", "page", "dicom", "view", "calipers"):
        viewing.window.error.hide()
        (outputs.save if kind in ("view", "calipers") else outputs.export)(viewing.session, kind, other)
        viewing.wait()
        assert "End the output's name with" in viewing.error and other.read_text() == "samples"


def test_other_data_of_the_same_kind_stay_and_the_same_export_can_be_repeated(viewing, tmp_path):
    (table := tmp_path / "samples.csv").write_text("1,2\n3,4\n")
    usfri.write_archive(usfri.compress(record(), keep="reflectors"), archive := tmp_path / "other.fri.h5")
    before = table.read_bytes(), archive.read_bytes()
    for write, kind, path in ((outputs.export, "archive", archive), (outputs.save, "calipers", table)):
        write(viewing.session, kind, path)
        viewing.wait()
        assert path.name in viewing.error and viewing.error.endswith("Choose another name.")
    assert (table.read_bytes(), archive.read_bytes()) == before
    viewing.press("Esc")
    for _ in range(2):
        outputs.export(viewing.session, "archive", tmp_path / "own.fri.h5")
        viewing.wait()
    assert not viewing.error


def test_a_view_saved_elsewhere_names_no_folder_and_is_not_misled_by_a_namesake(tmp_path):
    (scan := tmp_path / "Jane Doe" / "scan.uff").parent.mkdir()
    for path in (scan, tmp_path / "scan.uff"):
        path.touch()
    write_view(view := tmp_path / "mine.view.json", Query(source=Source(path=scan)), View())
    assert "Doe" not in view.read_text() and tmp_path.name not in view.read_text()
    assert read_view(view)[0].source.path == scan


def test_a_saved_view_reopens_after_its_folder_has_moved(user, scan, tmp_path):
    (tmp_path / "old").mkdir()
    user.drop(shutil.copy(scan, tmp_path / "old"))
    user.type(user.controls.bottom, "21")
    for keys in ("S", ".", "G", "2", "M"):
        user.press(keys)
    user.drag(user.bmode, WIRES[0], WIRES[1])
    user.press("+")
    view, sentence = user.session.view, user.sentence
    user.press("Ctrl+S")
    user.name_file(tmp_path / "old" / "mine")
    user.drop(scan)
    assert not user.session.view.calipers
    user.drop((tmp_path / "old").rename(tmp_path / "new") / "mine.view.json")
    assert (user.session.view, user.sentence, user.session.result.query.frame) == (view, sentence, 1)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_view_of_version_1_still_opens(user, scan, tmp_path, encoding):
    shutil.copy(scan, tmp_path / "scan.uff")
    (tmp_path / "old.view.json").write_text(VERSION_1.read_text(), encoding=encoding, newline="\r\n")
    user.drop(tmp_path / "old.view.json")
    assert user.session.view.calipers[0].length == pytest.approx(10e-3)
    shown = user.controls.gain.reading.text(), user.controls.bottom.text(), user.page.images.frame.text()
    assert shown == ("6 dB", "21.0", "frame 1") and "2 reflectors" in user.sentence


@pytest.mark.parametrize("version", [2, 3])
def test_a_later_view_opens_whole_and_is_written_back_with_all_it_held(tmp_path, version):
    sample = VERSION_1.with_name(f"version-{version}.view.json")
    write_view(tmp_path / "again.view.json", *read_view(sample))
    first, again = (json.loads(path.read_text()) for path in (sample, tmp_path / "again.view.json"))
    assert first.pop("view").items() <= again.pop("view").items()
    assert first | {"source": None, "version": 3} == again | {"source": None}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 4}, "version 4"),
        ({"format": "other"}, "not a saved view"),
        ({"source": []}, "damaged"),
        ({"count": "many"}, "damaged"),
        ({"view": {"layout": "cube"}}, "damaged"),
        ({"view": {"pictures": ["map"]}}, "damaged"),
        ({"view": {"zoom": [0, 0, 0, float("nan")]}}, "damaged"),
        ({"view": {"calipers": [{"start": [0], "end": [0, 1]}]}}, "damaged"),
    ],
)
def test_a_newer_or_damaged_view_is_refused_by_name(tmp_path, change, message):
    (tmp_path / "bad.view.json").write_text(json.dumps(json.loads(VERSION_1.read_text()) | change))
    with pytest.raises(InputError, match=f"bad.view.json.*{message}"):
        read_view(tmp_path / "bad.view.json")
