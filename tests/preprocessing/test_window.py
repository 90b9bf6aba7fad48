import numpy as np
import pytest

import usfri
from io_formats import Transmit
from tests.scenes import ARRAY, CARRIER, MM, SPEED, WAVELENGTH, acquisition, altered, assert_found, record, speckle
from usfri.preprocessing.window import choose_window

SHALLOW = np.array([(-3, 1.0), (2, 1.4), (0, 12)]) * MM


def ringing(recording, periods, height=100):
    """With a transmit pulse that falls by 60 dB in so many periods, from each element's own firing."""
    taken = recording.acquisition
    since = (taken.times() - taken.transmits[0].delays[:, None]) * CARRIER
    pulse = np.sin(2 * np.pi * since) * 1000 ** (-np.abs(since) / periods) * (since > 0)
    return altered(recording, lambda samples: samples + height * np.abs(samples).max() * pulse)


def test_without_a_ring_down_the_shallowest_points_are_kept():
    scan = usfri.compress(record(SHALLOW), samples=33)
    assert scan.depth[0] == 0
    assert_found(usfri.locate(scan), SHALLOW, WAVELENGTH / 2)


@pytest.mark.parametrize("periods", [3, 12, 40])
@pytest.mark.parametrize("angle", [0.0, 0.2])
def test_the_window_starts_where_the_ring_down_sinks_into_the_noise(periods, angle):
    steered = acquisition(transmits=[Transmit.plane(ARRAY, angle, SPEED)])
    window = choose_window(ringing(record(taken=steered, snr=20), periods), None)
    # The pulse starts 60 dB over the noise. The last element fires half the spread of the delays after the middle one.
    expected = periods * WAVELENGTH / 2 + SPEED * steered.transmits[0].delays.max() / 4
    assert window.depth[0] == pytest.approx(expected, abs=2 * WAVELENGTH)


def test_a_point_on_the_tail_of_the_ring_down_stays_in_the_window():
    assert 1 * MM < choose_window(ringing(record(np.array([(0, 5 * MM)]), snr=80), 30), None).depth[0] < 4.8 * MM


@pytest.mark.parametrize("seed", range(3))
def test_bright_tissue_over_a_dark_vessel_is_no_ring_down(seed):
    tissue = record(*speckle(seed, depth=(0.1 * MM, 6 * MM), density=1), snr=60)
    assert choose_window(tissue, None).depth[0] < 3 * WAVELENGTH


def test_an_archive_says_when_it_lacks_the_depths_asked_for():
    scan = usfri.compress(record(), samples=33, depth=(8 * MM, 20 * MM))
    assert scan.narrowed(depth=(8 * MM, 15 * MM)).notes == ()
    assert "covers only 8.0 to 20.0 mm" in scan.narrowed(depth=(2 * MM, None)).notes[0]


def test_the_reverberation_of_a_measured_probe_is_left_out(data):
    """In its unsteered transmit, the pulse is followed by a second burst that ends 58 samples into the record."""
    recording = usfri.open_scan(data / "cysts" / "cysts.mat").subset(transmits=3)
    assert 56 <= choose_window(recording, None).first_samples[0] < 80
