import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from io_formats import Probe, Transmit
from phantoms import Boundary, Pulse, match_points
from tests.scenes import ARRAY, MM, SPEED, WIRES, acquisition, altered, record, speckle, targets
from usfri import bmode, compress, open_scan
from usfri.beamforming.peaks import find_peaks
from usfri.model.propagation.geometry import geometry_of
from usfri.model.propagation.travel_time import point_paths

CONVEX = Probe.convex(64, 0.3 * MM, 30 * MM)
PHASED = Probe.linear(64, 0.15 * MM)


@pytest.mark.parametrize(
    "transmit",
    [
        Transmit.plane(ARRAY, 0.2, SPEED),
        Transmit.diverging(ARRAY, (2 * MM, 0, -8 * MM), SPEED),
        Transmit.focused(ARRAY, (0, 0, 40 * MM), SPEED),
        Transmit.element(ARRAY, 9),
        Transmit.from_delays(ARRAY, 9e-7 * np.abs(np.linspace(-1, 1, 64)) ** 6, SPEED),
    ],
    ids=lambda transmit: transmit.kind,
)
def test_time_of_flight_is_the_earliest_arrival_from_any_element(transmit):
    geometry = geometry_of(acquisition(transmits=[transmit]), 0.3 * MM)
    for x, z in np.random.default_rng(0).uniform([-14 * MM, 5 * MM], [14 * MM, 25 * MM], (50, 2)):
        if transmit.kind == "focused":
            x /= 5  # within the beam
        distances = np.hypot(x - ARRAY.x, z)
        expected = np.nanmin(transmit.delays + distances / SPEED) + distances / SPEED
        assert_allclose(point_paths(geometry, np.ones((1, 64)), x, z)[0][0], expected, atol=2e-9)


SCANS = {
    "plane": acquisition(),
    "late start": acquisition(start_times=6e-6, pulse_delay=4e-7),
    "iq": acquisition(
        signal="iq", modulation_frequency=5e6, sampling_frequency=6e6, sample_count=240, start_times=3e-6
    ),
    "compounded": acquisition(transmits=[Transmit.plane(ARRAY, angle, SPEED) for angle in (-0.15, 0.15)]),
    "sector": acquisition(PHASED, [Transmit.diverging(PHASED, (0, 0, -5 * MM), SPEED)]),
    "convex": acquisition(CONVEX, [Transmit.from_delays(CONVEX, np.zeros(64), SPEED)]),
    "elements": acquisition(transmits=[Transmit.element(ARRAY, index) for index in range(2, 64, 4)]),
    "focused": acquisition(
        transmits=[Transmit.focused(ARRAY, (x * MM, 0, 16 * MM), SPEED) for x in np.linspace(-9, 9, 13)]
    ),
}


@pytest.mark.parametrize("name", SCANS)
def test_peaks_lie_on_the_wires(name):
    peaks = find_peaks(bmode(record(taken=SCANS[name])))
    matching = match_points(peaks[:, :2], WIRES, 0.06 * MM)
    assert (len(matching.missed), len(matching.false)) == (0, 0)


def test_band_pass_samples_are_focused():
    taken = acquisition(sampling_frequency=20e6 / 3, sample_count=270, center_frequency=5e6)
    peaks = find_peaks(bmode(record(taken=taken, pulse=Pulse.from_bandwidth(5e6, 0.3))))
    assert len(match_points(peaks[:4, :2], WIRES, 0.05 * MM).missed) == 0


def test_a_sector_is_wider_than_its_probe_and_blank_outside():
    image = bmode(record(taken=SCANS["sector"]))
    assert image.x[-1] > 4 * PHASED.x[-1]
    assert image.envelope[0, 0] == image.envelope[-1, -1] == 0 < image.envelope[-2, len(image.x) // 2]


def test_lines_are_drawn_along_their_directions():
    fan = Probe(np.zeros((121, 3)), np.linspace(-0.6, 0.6, 121))
    peaks = find_peaks(bmode(record(taken=acquisition(fan, [Transmit.lines(fan)]))))
    assert len(match_points(peaks[:4, :2], WIRES, 0.1 * MM).missed) == 0


def test_a_wall_is_not_a_row_of_peaks():
    image = bmode(record(WIRES[:2], boundaries=[Boundary(22 * MM, 0.05, 0.1)]))
    peaks = find_peaks(image)
    assert len(match_points(peaks[:, :2], WIRES[:2], 0.05 * MM).pairs) == 2
    assert len(peaks) <= 3  # its end, where the beam leaves it, may count


def test_a_wild_channel_does_not_spoil_the_image():
    def damage(samples):
        samples[0, 10] = np.random.default_rng(0).standard_normal(800) * 50 * np.abs(samples).max()
        return samples

    peaks = find_peaks(bmode(altered(record(), damage)))
    assert len(peaks) == len(match_points(peaks[:, :2], WIRES, 0.05 * MM).pairs) == 4


def test_all_frames_share_one_grid():
    recording = record(frames=3, snr=15)
    first, last = bmode(recording), bmode(recording, frame=2)
    assert_array_equal(first.x, last.x)
    assert not np.array_equal(first.envelope, last.envelope)


@pytest.mark.parametrize("depth", [None, (8 * MM, 22 * MM)])
def test_the_whole_band_gives_the_full_rate_speckle(depth):
    recording = record(*speckle(0, density=2), attenuation=0.5)
    kept, full = bmode(compress(recording, samples="band", depth=depth)), bmode(recording, depth=depth)
    assert np.corrcoef(kept.envelope.ravel(), full.envelope.ravel())[0, 1] >= 0.98
    assert kept.envelope.mean() == pytest.approx(full.envelope.mean(), rel=0.03)


@pytest.mark.usefixtures("unpublished")
def test_peaks_of_the_field_ii_points_lie_within_a_tenth_of_a_millimetre(data):
    peaks = find_peaks(bmode(open_scan(data / "points" / "clean.h5")))
    assert (
        len(peaks)
        == len(match_points(peaks[:, :2], targets(data / "points" / "clean-targets.csv"), 0.1 * MM).pairs)
        == 15
    )
