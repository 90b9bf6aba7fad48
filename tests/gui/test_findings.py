"""Doubts and their fixes, the evaluation, walls and multiples, layers, and the slices of a matrix probe."""

from dataclasses import replace

import numpy as np
import pyqtgraph as pg
import pytest
from numpy.testing import assert_allclose
from PySide6.QtCore import QPointF

import usfri
from gui.computing.messages import ChannelsRequest
from gui.state.wording import in_controls
from gui.widgets import theme
from gui.widgets.dialogs.description_form import DescriptionForm
from gui.widgets.dialogs.evaluation import EvaluationDialog
from io_formats import Layer, Probe, read_description, write_description, write_uff
from phantoms import ElementFault
from tests.scenes import WIRES, acquisition, altered, assert_found, record, speckle


@pytest.fixture
def late(tmp_path):
    """A recording that starts 4 us later than it says."""
    write_uff(altered(record(taken=acquisition(start_times=4e-6)), start_times=0.0), tmp_path / "late.uff")
    return tmp_path / "late.uff"


def test_a_doubt_is_shown_and_its_button_mends_the_map_without_touching_a_file(user, late, tmp_path):
    user.drop(late)
    assert "may be wrong" in user.doubt.text.text() and "--" not in user.doubt.text.text()
    user.click(user.doubt.action)
    assert not user.doubt.isVisible() and list(tmp_path.iterdir()) == [late]
    assert_found(user.session.result.map, WIRES, 1e-4)
    user.press("Ctrl+D")
    form = user.dialog(DescriptionForm)
    user.until(form.save.isEnabled)
    user.click(form.save)
    assert_allclose(read_description(f"{late}.toml")["start_time"], 4e-6, atol=1e-7)


@pytest.mark.parametrize(
    ("said", "shown"),
    [
        ("Too few. Add --samples 65 and run again.", "Too few. Set Samples a trace to 65."),
        ("Add --autofocus to use the measured values.", "Turn on Advanced > Autofocus to use the measured values."),
        ("Compress the recording at a lower --ratio.", "Compress the recording at a lower Ratio."),
        (
            'Add --sound-speed "1480 m/s" --start-time "4.1 us" and run again.',
            "Set Advanced > Sound speed to 1480 m/s, and set File > Acquisition values > Start time to 4.1 us.",
        ),
        ("Cannot read my--depth.mat. Start usfri-view with --debug.",) * 2,
    ],
)
def test_advice_names_the_controls_and_not_the_flags(said, shown):
    assert in_controls(said) == shown


def test_autofocus_moves_the_image_with_the_map(user, late):
    user.drop(late)
    user.click(user.controls.fold)
    user.click(user.controls.autofocus, user.controls.autofocus.rect().topLeft() + QPointF(6, 6).toPoint())
    assert_found(user.session.result.map, WIRES, 2e-4)
    assert "0 missed, 0 false" in user.sentence and not user.doubt.isVisible()


def test_the_evaluation_fails_a_probe_with_dead_elements_and_charts_them(user, tmp_path):
    dead = [20, 21, 22, 23]
    write_uff(record(*speckle(0, density=1), faults=[ElementFault(dead)]), tmp_path / "broken.uff")
    user.drop(tmp_path / "broken.uff")
    user.press("E")
    dialog = user.dialog(EvaluationDialog)
    assert dialog.verdict.text() == "Fail" and "20-23 are dead" in dialog.reasons.text()
    (bars,) = (item for item in dialog.chart.levels.items() if isinstance(item, pg.BarGraphItem))
    assert np.flatnonzero(bars.opts["height"] < -6).tolist() == dead
    user.click(dialog.browse)
    user.name_file(tmp_path / "broken.uff")
    assert "could not be" in dialog.verdict.text() and dialog.table.rowCount() == 0


def test_a_wall_follows_its_curve_to_its_ends_and_a_multiple_is_hollow(viewing):
    result = viewing.session.result
    wall = usfri.Boundary(frame=0, depth=5e-3, tilt=0, curvature=80, x_min=-8e-3, x_max=2e-3, amplitude_db=0)
    first, second, third = result.map.points
    found = replace(result.map, points=(first, second, replace(third, multiple_of="point 1")), boundaries=(wall,))
    viewing.session.result = replace(result, map=found)
    viewing.session.look(line=9e-3)
    on_curve = [viewing.shows(viewing.map, theme.BOUNDARY, (x, wall.z_at(x)), within=2) for x in (-7e-3, -3e-3, 4e-3)]
    assert on_curve == [True, True, False]
    assert [viewing.shows(viewing.map, "#000000", (each.x, each.z), within=0) for each in (second, third)] == [0, 1]
    assert viewing.table[2][0] == "multiple 3"


def test_a_layers_end_is_drawn_and_a_channels_echoes_have_their_depths_through_it(user, tmp_path):
    taken = acquisition(sound_speed=3000).with_layers([Layer(1480, 6e-3, 0.05)])
    np.save(tmp_path / "bath.npy", record([(0, 20e-3)], taken=taken).frame(0)[0])
    values = {"sampling_frequency": 20e6, "sound_speed": 3000, "pitch": 0.3e-3, "layers": "1480 m/s, 6 mm, 0.05 rad"}
    write_description(tmp_path / "bath.npy.toml", values)
    user.drop(tmp_path / "bath.npy")
    assert user.shows(user.bmode, theme.LAYER, (-8e-3, 6e-3 - 8e-3 * np.tan(0.05)), within=3)
    user.press("T")
    user.click(user.page.traces.choice.buttons["channel"])
    channels, _ = user.session.detail(ChannelsRequest)
    below = np.abs(channels.depths - 20e-3) < 2e-3
    assert channels.depths[below][channels.envelope[32, below].argmax()] == pytest.approx(20e-3, abs=1e-4)


def test_a_click_on_a_point_from_above_shows_its_slice_on_the_same_grey_scale(user, tmp_path):
    x, y = (np.indices((8, 8)).reshape(2, -1) - 3.5) * 0.3e-3
    probe = Probe(positions=np.column_stack([x, y, 0 * x]))
    targets = np.array([(-1, 1, 6), (1, -1, 9)]) * 1e-3
    write_uff(record(targets, taken=acquisition(probe, sample_count=320)), tmp_path / "matrix.uff")
    user.drop(tmp_path / "matrix.uff")
    above, references = user.page.images.above, {user.session.result.reference}
    for index, (x, y, z) in enumerate(targets):
        user.click(above.viewport(), above.box.mapViewToScene(QPointF(x * 1e3, y * 1e3)).toPoint())
        assert user.session.result.image.y == pytest.approx(y, abs=1e-4)
        assert user.session.result.in_slice.tolist() == [index == 0, index == 1]
        assert user.shows(user.map, theme.FOUND, (x, z), within=1)
        references.add(user.session.result.reference)
    user.press("Y")
    assert user.session.result.image.y > targets[1, 1] and len(references) == 1
