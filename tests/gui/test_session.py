"""Opening, computing, failing and stopping."""

import csv
import shlex
from contextlib import closing

import numpy as np
import pytest
from PySide6.QtCore import QPoint, Qt, QTimer
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication
from scipy.io import savemat

import usfri
from gui.computing.worker import Worker
from gui.state import cache
from gui.state.command_line import for_windows
from gui.state.player import Player, Timeline
from gui.state.recent import recent_files
from gui.widgets.dialogs.description_form import DescriptionForm
from io_formats import read_description
from tests.gui.user import User


def copied_commands(user):
    user.press("Ctrl+Shift+C")
    return [shlex.split(command)[1:] for command in QApplication.clipboard().text().split(" && ")]


def test_a_file_opens_by_dialog_and_again_from_the_recent_files(user, scan):
    user.click(user.window.start.open_button)
    user.name_file(scan)
    assert user.controls.name.text() == scan.name and recent_files() == [scan]
    first = user.session.result
    user.press("Ctrl+W")
    user.click(user.window.start.recent[0])
    assert user.page.isVisible() and user.session.result is not first


def test_the_numbers_are_those_of_the_copied_command(viewing, usfri_command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    QTest.keyClick(viewing.controls.keeping.samples.bar, Qt.Key.Key_Right)
    viewing.type(viewing.controls.top, "6,5")
    viewing.click(viewing.controls.fold)
    viewing.type(viewing.controls.sound_speed, "1530")
    viewing.press(".")
    ((verb, *arguments),) = copied_commands(viewing)
    assert verb == "compare" and {"41", "6.5:", "1530 m/s"} <= set(arguments)
    assert viewing.sentence in usfri_command(verb, *arguments)[1].replace("\n", " ")
    assert usfri_command("locate", *arguments[:-1], "map.csv")[0] == 0
    viewing.choose("points")
    viewing.name_file(tmp_path / "viewer.csv")
    assert (tmp_path / "viewer.csv").read_text() == (tmp_path / "map.csv").read_text()
    rows = list(csv.DictReader((tmp_path / "map.csv").read_text().splitlines()))
    assert [row["frame"] for row in rows] == ["1"] * 3
    assert [row[1:3] for row in viewing.table] == [[f"{float(row[f'{a}_mm']):z.2f}" for a in "xz"] for row in rows]


def test_a_phantom_from_the_start_screen_has_its_commands_too(user, usfri_command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    user.click(user.window.start.cards["paper-pins"])
    assert [float(row[2]) for row in user.table] == pytest.approx([32, 64, 96, 128], abs=0.1)
    assert user.sentence in [usfri_command(*command)[1] for command in copied_commands(user)][-1].replace("\n", " ")


def test_the_newest_request_wins(viewing):
    shown = set()
    viewing.session.changed.connect(lambda: shown.add(viewing.session.result.query.settings.samples))
    QTest.keyClick(viewing.controls.keeping.samples.bar, Qt.Key.Key_Right)
    viewing.session.worker.progressed.connect(move := lambda: viewing.controls.keeping.samples.bar.setValue(10))
    viewing.wait()
    viewing.session.worker.progressed.disconnect(move)
    assert shown <= {None, 41, 65} and viewing.session.result.query.settings.samples == 65


def test_cine_plays_every_frame_on_one_grey_scale_and_then_from_memory(viewing):
    results = {}
    viewing.session.changed.connect(
        lambda: results.update({viewing.session.result.query.frame: viewing.session.result})
    )
    viewing.press("Space", wait=False)
    viewing.until(lambda: len(results) == 3 and viewing.session.result.query.frame == 1)
    assert not viewing.session.busy
    viewing.click(viewing.controls.play)
    assert not viewing.session.playing and len({result.reference for result in results.values()}) == 1
    bar = viewing.controls.frame.bar
    viewing.click(bar, QPoint(bar.width() - 2, bar.height() // 2))
    assert viewing.page.images.frame.text() == "frame 2" and viewing.session.result is results[2]


def test_each_frame_of_a_cine_stays_until_the_next_was_recorded(qtbot):
    asked = [0]
    player = Player(lambda: Timeline("Frame", range(4), (0, 0.08, 0.16, 0.5), asked[-1], True, note))
    waits = {}

    def note(frame):
        asked.append(frame)
        waits[frame] = player.findChild(QTimer).interval()

    player.play(True)
    qtbot.waitUntil(lambda: len(waits) == 4)
    player.play(False)
    assert waits == {1: 80, 2: 340, 3: 80, 0: 80}


def test_frames_are_forgotten_beyond_the_memory_bound(viewing, monkeypatch):
    first = viewing.session.result
    monkeypatch.setattr(cache, "CACHE_BYTES", 1.5 * first.image.envelope.nbytes)
    viewing.press(".")
    viewing.press(",")
    assert viewing.session.result.query == first.query and viewing.session.result is not first


@pytest.mark.parametrize("name", ["cut.uff", "cut.view.json", "absent.mat"])
def test_a_broken_file_is_a_message_and_the_picture_stays(viewing, scan, tmp_path, name):
    if name.startswith("cut"):
        (tmp_path / name).write_bytes(scan.read_bytes()[:3000])
    before = viewing.session.result
    viewing.drop(tmp_path / name)
    assert name in viewing.error and "Error" not in viewing.error
    assert viewing.session.result is before and recent_files() == [scan]
    viewing.press(".")
    assert not viewing.error and viewing.controls.name.text() == scan.name


def test_a_bad_value_is_a_message_and_the_control_goes_back(viewing):
    top, sentence = viewing.controls.top.text(), viewing.sentence
    for text, expected in (("900", "outside"), ("<b>deep</b>", "<b>deep</b>")):
        viewing.type(viewing.controls.top, text)
        assert expected in viewing.error
        assert (viewing.controls.top.text(), viewing.sentence) == (top, sentence)
    assert viewing.window.error.text.textFormat() == Qt.TextFormat.PlainText


def test_cancel_keeps_the_picture_and_the_viewer_works_on(viewing):
    before = viewing.session.result
    viewing.press("Ctrl+W")
    viewing.click(viewing.window.start.cards["qa"], wait=False)
    viewing.until(viewing.window.status.cancel.isVisible)
    viewing.click(viewing.window.status.cancel, wait=False)
    assert not viewing.session.busy and viewing.window.status.text.text() == "Cancelled."
    viewing.press("Ctrl+W")
    viewing.press("S", wait=False)
    viewing.press("Esc")
    assert viewing.session.result is before and viewing.controls.keeping.samples.reading.text() == str(
        before.facts.samples
    )
    viewing.press(".")
    assert viewing.session.result.query.source == before.query.source and viewing.session.result.query.frame == 1


def test_a_crash_is_a_message_and_closing_ends_a_computation(qtbot, worker):
    with closing(Worker()) as own:
        user = User(qtbot, own)
        user.click(user.window.start.cards["qa"], wait=False)
        own.process.kill()
        user.wait()
        assert "ended unexpectedly" in user.error
        user.click(user.window.start.cards["qa"], wait=False)
        user.until(lambda: own.step.stage != "Starting")
        user.press("Ctrl+Q", wait=False)
        assert not user.window.isVisible() and not own.busy
    QApplication.processEvents()
    assert not own.process.is_alive() and user.session.result is None


@pytest.mark.parametrize("front_end", ["coherent", "envelope"])
def test_an_archive_opens_alone_and_then_paired(user, scan, tmp_path, front_end):
    usfri.write_archive(usfri.compress(usfri.open_scan(scan), front_end=front_end), tmp_path / "scan.fri.h5")
    user.drop(tmp_path / "scan.fri.h5")
    assert "Fitted reflectors" in user.titles[0] and "holds 3 reflectors" in user.sentence
    assert not user.controls.keeping.samples.isEnabled() and copied_commands(user)[0][0] == "locate"
    user.press("T")
    user.click(user.page.traces.choice.buttons["channel"])
    assert len(user.page.traces.plot.listDataItems()) == 2
    user.click(user.controls.pair)
    user.name_file(scan)
    assert user.titles[0] == "Full-rate B-mode" and "0 missed" in user.sentence


def test_missing_values_open_a_form_that_previews_and_saves(user, scan, tmp_path):
    recording = usfri.open_scan(scan)
    acquisition = recording.acquisition
    np.save(tmp_path / "bare.npy", recording.frame(0)[0].T)
    user.drop(tmp_path / "bare.npy")
    form = user.dialog(DescriptionForm)
    user.until(lambda: "sampling frequency" in form.status.text())
    assert not form.save.isEnabled() and form.picture.image is None
    for name, text in {
        "axes": "sample, element",
        "sampling_frequency": f"{acquisition.sampling_frequency / 1e6} MHz",
        "sound_speed": "1540",
        "pitch": f"{np.diff(acquisition.probe.x)[0] * 1e3:.4f} mm",
        "transmit": "plane",
    }.items():
        user.type(form.fields[name], text, enter=False)
    user.until(form.save.isEnabled)
    assert form.picture.image.max() == 255
    user.click(form.save)
    assert read_description(tmp_path / "bare.npy.toml")["sound_speed"] == 1540
    assert [float(row[2]) for row in user.table] == pytest.approx([10, 18, 24], abs=0.1)

    user.press("Ctrl+D")
    form = user.dialog(DescriptionForm)
    user.type(form.fields["sound_speed"], "1500 m/s", enter=False)
    user.until(form.once.isEnabled)
    user.click(form.once)
    assert user.session.result.facts.sound_speed == 1500
    assert read_description(tmp_path / "bare.npy.toml")["sound_speed"] == 1540


def test_an_unknown_mat_file_opens_right_after_one_confirmation_of_guesses_that_are_shown(user, scan, tmp_path):
    recording = usfri.open_scan(scan)
    taken = recording.acquisition
    header = {"fs": taken.sampling_frequency / 1e6, "Pitch": taken.probe.pitch * 1e3, "c0": 1540.0}
    savemat(tmp_path / "lab.mat", {"echo": recording.frame(0)[0].T, "h": header})
    user.drop(tmp_path / "lab.mat")
    form = user.dialog(DescriptionForm)
    user.until(form.save.isEnabled)
    assert user.session.result is None
    for name, variable in (("sampling_frequency", "h.fs"), ("pitch", "h.Pitch"), ("sound_speed", "h.c0")):
        assert variable in form.origins[name].text() and not form.origins[name].visibleRegion().isEmpty()
    user.click(form.save)
    assert [float(row[2]) for row in user.table] == pytest.approx([10, 18, 24], abs=0.1)
    assert read_description(tmp_path / "lab.mat.toml")["pitch"] == "h.Pitch mm"


def test_a_command_for_windows_quotes_what_powershell_would_read_itself():
    commands = [["usfri", "simulate", "qa"], ["usfri", "locate", r"C:\a b\s.mat", "--variable", "runs{2}.rf"]]
    assert for_windows(commands).splitlines() == [
        "usfri simulate qa",
        r'usfri locate "C:\a b\s.mat" --variable "runs{2}.rf"',
    ]
