"""The figures that the manual states for the public recordings, each from an archive alone."""

import numpy as np
import pytest
from scipy.signal import hilbert

from phantoms import match_points
from tests.scenes import MM, assert_found, targets
from usfri import compress, echoes, locate, open_scan, write_archive


@pytest.fixture
def archived(data, tmp_path):
    def make(name, depth=None, **options):
        window = depth and (depth[0] * MM, depth[1] * MM)
        write_archive(compress(open_scan(data / name), depth=window, frames=0, **options), tmp_path / "scan.fri.h5")
        return open_scan(tmp_path / "scan.fri.h5")

    return make


@pytest.mark.usefixtures("unpublished")
def test_envelope_finds_both_pins(archived, data):
    found = locate(archived("pins/pins.mat", (30, 54), front_end="envelope"))
    assert_found(found, targets(data / "pins/targets.csv"), 0.1 * MM)


@pytest.mark.parametrize("name", ["holes.mat", "holes.uff"])
@pytest.mark.usefixtures("unpublished")
def test_envelope_finds_all_the_holes(archived, data, name):
    found = locate(archived(f"holes/{name}", (15, 72), front_end="envelope"))
    assert len(match_points(found.positions, targets(data / "holes/targets.csv"), 1.5 * MM).pairs) == 7


@pytest.mark.parametrize("name", ["clean.h5", "speckle.h5"])
def test_envelope_warns_where_echoes_overlap(archived, name):
    found = locate(archived(f"points/{name}", front_end="envelope", samples=33))
    assert found.doubts if found.points else "accounts for only" in found.notes[0]


@pytest.mark.parametrize("depth", [(5, 67), None])
@pytest.mark.parametrize("count", [15, None])
@pytest.mark.usefixtures("unpublished")
def test_clean_points_from_17_numbers(archived, data, count, depth):
    found = locate(archived("points/clean.h5", depth, samples=17), count=count)
    matching = assert_found(found, targets(data / "points/clean-targets.csv"), 0.3 * MM)
    assert np.median(matching.distances) <= 0.04 * MM


@pytest.mark.parametrize(("depth", "least"), [((5, 51), 20), (None, 18)])
@pytest.mark.parametrize("count", [20, None])
@pytest.mark.usefixtures("unpublished")
def test_points_in_speckle(archived, data, depth, least, count):
    """Two of the points lie beyond the array's ends, and need the narrower window."""
    found = locate(archived("points/speckle.h5", depth), count=count)
    matching = match_points(found.positions, targets(data / "points/speckle-targets.csv"), 0.3 * MM)
    assert len(matching.pairs) >= least
    assert len(matching.false) <= (count or least) - least
    assert np.median(matching.distances) <= (0.04 if depth else 0.045) * MM


@pytest.mark.parametrize("count", [7, None])
@pytest.mark.usefixtures("unpublished")
def test_holes_from_17_numbers(archived, data, count):
    found = locate(archived("holes/holes.mat", (15, 72), samples=17), count=count)
    matching = assert_found(found, targets(data / "holes/targets.csv"), 1.5 * MM)
    assert np.median(matching.distances) <= 0.055 * MM


@pytest.mark.usefixtures("unpublished")
def test_holes_and_their_back_wall(archived, data):
    found = locate(archived("holes/holes.mat"))
    assert_found(found, targets(data / "holes/targets.csv"), 1.5 * MM)
    assert [wall.depth for wall in found.boundaries] == [pytest.approx(80.3 * MM, abs=1 * MM)]


@pytest.mark.parametrize("count", [2, None])
@pytest.mark.usefixtures("unpublished")
def test_pins_from_17_numbers(archived, data, count):
    found = locate(archived("pins/pins.mat", (30, 54), samples=17), count=count)
    assert_found(found, targets(data / "pins/targets.csv"), 0.1 * MM)


def test_the_pins_echoes_are_as_high_as_recorded(archived, data):
    recording, found = open_scan(data / "pins/pins.mat"), echoes(archived("pins/pins.mat", (30, 54)))
    acquisition, traces, heard = recording.acquisition, recording.frame(0).astype(float), np.isfinite(found.times)
    places = (found.times + acquisition.pulse_delay - acquisition.start_times[0]) * acquisition.sampling_frequency
    envelopes = np.abs(hilbert(traces - traces.mean(axis=-1, keepdims=True)))
    recorded = np.take_along_axis(envelopes, np.where(heard, places, 0).round().astype(int), -1)[heard]
    assert np.linalg.norm(found.amplitudes[heard] - recorded) < 0.25 * np.linalg.norm(recorded)


@pytest.mark.parametrize(
    ("name", "depth", "place", "wavelength"),
    [
        ("cysts/cysts.mat", (8, 48), (-11.8, 37.6), 0.3),
        ("notch/notch-v7.mat", (16, 35), (-2.0, 20.0), 1.26),
        ("notch/notch-fine-pitch.mat", (16, 35), (6.8, 19.6), 1.26),
    ],
)
def test_the_wire_and_the_notches(archived, name, depth, place, wavelength):
    assert_found(locate(archived(name, depth)), np.array([place]) * MM, wavelength * MM / 2, false=1)
