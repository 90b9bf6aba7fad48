"""Looking and measuring."""

import csv
from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from PySide6.QtCore import QPoint, Qt
from PySide6.QtTest import QTest

from gui.computing.messages import ChannelsRequest, LineRequest
from gui.view import Caliper
from gui.widgets import theme
from gui.widgets.shortcuts import COMMANDS
from tests.gui.user import WIRES


def pixels_per_metre(pane):
    step = pane.pixel((1e-3, 1e-3)) - pane.pixel((0, 0))
    return step.x() * 1e3, step.y() * 1e3


def test_each_wire_is_drawn_where_it_is_on_both_images_at_true_aspect(viewing):
    assert viewing.window.size().toTuple() == (1366, 768)
    assert "3 reflectors" in viewing.sentence
    for wire in WIRES:
        assert viewing.shows(viewing.map, theme.FOUND, wire, within=1)
        assert viewing.shows(viewing.bmode, "#e6e6e6", wire, within=2)
    assert not viewing.shows(viewing.map, theme.FOUND, (3e-3, 10e-3))
    assert_allclose(
        [*pixels_per_metre(viewing.bmode), *pixels_per_metre(viewing.map)], pixels_per_metre(viewing.map)[0]
    )


def test_zoom_pan_and_crosshair_are_linked(viewing):
    fitted, under_mouse = pixels_per_metre(viewing.bmode)[0], viewing.map.pixel(WIRES[1])
    viewing.wheel(viewing.map, WIRES[1], 3)
    assert_allclose(pixels_per_metre(viewing.bmode), fitted * 1.25**3, rtol=0.01)
    assert (viewing.map.pixel(WIRES[1]) - under_mouse).manhattanLength() < 1
    viewing.drag(viewing.map, WIRES[1], (1e-3, 16e-3))
    assert (viewing.map.pixel(WIRES[1]) - under_mouse).manhattanLength() > 30
    assert_allclose(viewing.bmode.visible, viewing.map.visible, atol=5e-5)

    before = viewing.pixels(viewing.map)
    QTest.mouseMove(viewing.bmode.viewport(), QPoint(200, 100))
    assert (viewing.pixels(viewing.map) != before).any(axis=-1)[99:102].any(axis=0).mean() > 0.8
    viewing.press("F")
    assert_allclose(pixels_per_metre(viewing.map), fitted, rtol=0.01)


def test_overlay_and_swipe_show_the_map_on_the_one_image(viewing):
    assert not viewing.shows(viewing.bmode, theme.FOUND, WIRES[0])
    viewing.press("2")
    assert not viewing.map.isVisible() and viewing.shows(viewing.bmode, theme.FOUND, WIRES[0])
    viewing.click(viewing.page.layouts.buttons["swipe"])
    assert [viewing.shows(viewing.bmode, theme.FOUND, wire) for wire in WIRES[:2]] == [False, True]
    across = viewing.bmode.place(QPoint(round(viewing.bmode.divider), 0).toPointF())[0]
    viewing.drag(viewing.bmode, (across, 14e-3), (-6e-3, 14e-3))
    assert viewing.shows(viewing.bmode, theme.FOUND, WIRES[0])


def test_gain_changes_the_greys_by_as_many_decibels_and_computes_nothing(viewing):
    before = viewing.bmode.picture.image.astype(int)
    viewing.press("G", wait=False)
    assert not viewing.session.busy and viewing.controls.gain.reading.text() == "2 dB"
    middle = (before > 20) & (before < 200)
    assert_allclose((viewing.bmode.picture.image - before)[middle], 2 * 255 / 60, atol=1)


def test_calipers_snap_show_on_both_images_and_can_be_changed(viewing):
    viewing.press("M")
    viewing.click_at(viewing.map, WIRES[0], off=(5, -4))
    viewing.click_at(viewing.bmode, WIRES[1], off=(-6, 3))
    assert viewing.session.view.calipers[0].length == pytest.approx(10e-3, abs=3e-5)
    assert all(viewing.shows(pane, theme.CALIPER, (0, 14e-3), within=3) for pane in (viewing.bmode, viewing.map))

    for off in ((0, 6), (0, -6)):
        viewing.click_at(viewing.map, WIRES[2], off=off, keys=Qt.KeyboardModifier.ShiftModifier)
    assert viewing.session.view.calipers[1].length * pixels_per_metre(viewing.map)[1] == pytest.approx(12)
    viewing.press("Backspace")
    viewing.press("Esc")
    viewing.drag(viewing.map, WIRES[1], WIRES[2])
    assert [caliper.length for caliper in viewing.session.view.calipers] == pytest.approx([14.32e-3], abs=3e-5)
    viewing.click_at(viewing.map, WIRES[0], button=Qt.MouseButton.RightButton)
    assert not viewing.session.view.calipers


def test_calipers_are_exported_with_their_parts_across_and_in_depth(viewing, tmp_path):
    assert not viewing.window.commands["calipers"].isEnabled()
    viewing.press("M")
    viewing.drag(viewing.map, WIRES[1], WIRES[0])
    viewing.choose("calipers")
    viewing.name_file(tmp_path / "out")
    (row,) = csv.DictReader((tmp_path / "out.csv").read_text().splitlines())
    assert (row["file"], row["frame"], row["caliper"]) == ("R&D's wires.uff", "0", "A")
    columns = "length_mm", "dx_mm", "dz_mm", "x1_mm", "z1_mm", "x2_mm", "z2_mm"
    assert_allclose([float(row[name]) for name in columns], [10, 6, 8, 3, 18, -3, 10], atol=0.03)


@pytest.mark.parametrize("layout", ["side-by-side", "swipe"])
def test_crowded_labels_are_whole_and_cover_no_other(viewing, layout):
    ends = WIRES[1] + np.random.default_rng(0).uniform(-1e-3, 1e-3, (8, 2, 2))
    viewing.session.look(layout=layout, calipers=tuple(Caliper(tuple(start), tuple(end)) for start, end in ends))
    pane = viewing.bmode
    for across in (-2, 4, 14):  # pixels from the divider to a wire, which puts it on the dot and on its number
        viewing.session.look(swipe=(pane.pixel(WIRES[0]).x() + across - pane.area.left()) / pane.area.width())
        viewing.pixels(pane)
        assert sum(box.height() > 28 for box in pane.labels) == 8
        assert all(map(pane.area.contains, pane.labels))
        assert not any(one.intersects(other) for one, other in combinations(pane.labels, 2))
        assert all(box.left() >= (pane.divider or 0) for box in pane.labels if box.height() == 12)


def test_a_key_hides_every_mark_on_the_image(viewing):
    viewing.session.look(layout="overlay", calipers=(Caliper(tuple(WIRES[0]), tuple(WIRES[1])),))

    def coloured():
        return (np.ptp(viewing.pixels(viewing.bmode)[:-25, 40:], axis=-1) > 10).any()

    viewing.press("H")
    assert not coloured() and "marks hidden" in viewing.page.images.readout.text()
    viewing.press("H")
    assert coloured()


def test_the_readout_gives_the_place_and_the_level_under_the_pointer(viewing):
    viewing.press("G")
    image = viewing.session.result.image
    row, column = np.unravel_index(np.abs(image.decibels() + 20).argmin(), image.envelope.shape)
    place = image.x[column], image.z[row]
    viewing.wheel(viewing.bmode, place, 12)
    QTest.mouseMove(viewing.bmode.viewport(), viewing.bmode.pixel(place).toPoint())
    _, x, _, z, _, level, _ = viewing.page.images.readout.text().split()
    assert_allclose([float(x), float(z)], np.array(place) * 1e3, atol=0.02)
    assert float(level) == pytest.approx(-20, abs=0.2)


def test_flicker_shows_the_two_pictures_in_turn_in_one_place(viewing):
    viewing.press("4", wait=False)
    visible = viewing.bmode.visible
    for title in ("Sparse map", "Full-rate"):
        viewing.until(lambda title=title: viewing.titles[0].startswith(title))
        assert len(viewing.titles) == 1
        assert viewing.shows(viewing.bmode, theme.FOUND, WIRES[0]) == (title == "Sparse map")
    assert_allclose(viewing.bmode.visible[2:], visible[2:], atol=1e-4)


def test_a_wide_scan_fills_the_width_and_a_very_wide_one_is_stretched(viewing):
    for top, bottom, is_stretched in ((15e-3, 21e-3, False), (17e-3, 19e-3, True)):
        viewing.session.compress_with(depth=(top, bottom))
        viewing.wait()
        left, right, top, bottom = viewing.session.result.extent
        size = viewing.bmode.pixel((right, bottom)) - viewing.bmode.pixel((left, top))
        assert size.x() > 700 and size.y() > 100
        assert ("stretched" in viewing.page.images.readout.text()) == is_stretched


def test_calipers_between_the_measured_pins_read_20_7_mm(user, data):
    user.drop(data / "pins" / "pins.mat")
    user.type(user.controls.top, "30")
    user.type(user.controls.bottom, "54")
    user.click(user.page.measure)
    user.drag(user.map, (10.56e-3, 37.59e-3), (-9.51e-3, 42.60e-3))
    (caliper,) = user.session.view.calipers
    assert {caliper.start, caliper.end} <= set(map(tuple, user.session.result.map.positions))
    assert caliper.length == pytest.approx(20.7e-3, abs=0.2e-3)


def test_dragging_the_depth_window_leaves_out_a_wire(viewing):
    viewing.drag(viewing.bmode, (4e-3, viewing.session.result.facts.depth[0]), (4e-3, 14e-3))
    assert float(viewing.controls.top.text()) == pytest.approx(14, abs=0.15)
    assert "2 reflectors found, 1 missed" in viewing.sentence and viewing.bmode.surroundings.isVisible()
    viewing.click(viewing.controls.all_depths)
    assert "3 reflectors" in viewing.sentence


def test_the_table_sorts_and_a_row_centres_both_images(viewing):
    table = viewing.page.table
    header = table.horizontalHeader()
    viewing.click(header.viewport(), QPoint(header.sectionViewportPosition(1) + 20, 8))
    assert [row[0] for row in viewing.table] == ["1", "3", "2"]
    viewing.click(table.viewport(), table.visualRect(table.model().index(2, 1)).center())
    for pane in (viewing.bmode, viewing.map):
        assert_allclose(pane.place(pane.area.center()), WIRES[1], atol=1e-4)
    viewing.press("F")
    viewing.click_at(viewing.map, WIRES[0])
    assert table.currentIndex().row() == 0


def test_reflectors_that_the_map_missed_are_marked(viewing):
    viewing.click(viewing.controls.fold)
    viewing.type(viewing.controls.count, "2")
    assert "1 missed" in viewing.sentence and viewing.table[-1][0] == "missed"
    assert sum(viewing.shows(viewing.map, theme.MISSED, wire) for wire in WIRES) == 1


def test_a_click_shows_that_line_with_its_reconstruction(viewing):
    viewing.click_at(viewing.bmode, (3e-3, 12e-3))
    assert viewing.session.detail(LineRequest)[0].x == pytest.approx(3e-3, abs=1e-4)
    curves = viewing.page.traces.plot.listDataItems()
    assert_allclose([curve.xData[curve.yData.argmax()] for curve in curves], [18, 18], atol=0.15)


def test_the_channel_image_leads_to_one_channel_with_its_echoes(viewing):
    traces = viewing.page.traces
    viewing.click(traces.choice.buttons["all-channels"])
    viewing.click(traces.plot.viewport(), traces.plot.box.mapViewToScene(QPoint(15, 10).toPointF()).toPoint())
    channel = traces.channel.value()
    assert viewing.session.view.panel == "channel" and abs(channel - 10) <= 1
    signal, envelope, recovered, _ = traces.plot.listDataItems()
    assert signal.yData.min() < -0.5
    assert np.corrcoef(envelope.yData, recovered.yData)[0, 1] > 0.85
    QTest.keyClick(traces.channel, Qt.Key.Key_Up)
    channels, _ = viewing.session.detail(ChannelsRequest)
    assert np.corrcoef(traces.plot.listDataItems()[0].yData, channels.signal[channel + 1])[0, 1] > 0.9999


def test_help_lists_every_shortcut_and_none_is_used_twice(user):
    keys = [command.keys for command in COMMANDS if command.keys]
    assert len(set(keys)) == len(keys)
    user.press("F1")
    texts = [child.text() for child in user.dialog().children() if hasattr(child, "text")]
    assert all(action.shortcut().toString() in texts for action in user.window.commands.values())
