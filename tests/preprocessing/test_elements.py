from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.signal import butter, sosfilt

import usfri
from io_formats import InputError, Probe, Recording
from phantoms import ElementFault, Phantom, Speckle, load_phantom, simulate
from tests.scenes import MM, acquisition, altered, record
from usfri.preprocessing.elements import Elements, measure_elements

TISSUE = Phantom(speckle=Speckle((-14 * MM, 14 * MM), (2 * MM, 30 * MM), density=1.5), acquisition=acquisition())


@pytest.fixture(scope="module")
def tissue():
    return simulate(replace(TISSUE, snr=np.inf))


def spoiled(recording, elements, gain_db, snr_db, seed=0, filtered=False):
    """8 bits, with the noise ``snr_db`` under the echoes' RMS."""
    samples, taken = recording.frame(0).astype(float), recording.acquisition
    rms = samples[..., samples.shape[-1] // 5 : samples.shape[-1] // 2].std()
    samples[:, list(elements)] *= 10 ** (gain_db / 20)
    noise = np.random.default_rng(seed).standard_normal(samples.shape)
    if filtered:
        noise = sosfilt(butter(4, (2.8e6, 7.5e6), "band", fs=taken.sampling_frequency, output="sos"), noise)
    counts = np.round(8 * (samples / rms + noise / noise.std() * 10 ** (-snr_db / 20)))
    return Recording.from_samples(np.clip(counts, -128, 127).astype(np.int8), taken)


def miscounted(found, dead=(), weak=()):
    """An element that cannot be judged is not counted as bad, so a result with few judged ones proves nothing."""
    assert np.mean(~np.isnan(found.sensitivity)) >= 0.25
    return max(len(set(found.dead) ^ set(dead)), len(set(found.weak) ^ set(weak)))


@pytest.mark.parametrize("snr", [30, 8])
@pytest.mark.parametrize("elements", [range(16), range(20, 36), [3, 17, 30, 41, 63]])
def test_dead_and_weak_elements_are_counted_to_within_one_in_8_bits(tissue, elements, snr):
    assert miscounted(measure_elements(spoiled(tissue, elements, -np.inf, snr)), dead=elements) <= 1
    for loss in (6, 10):
        assert miscounted(measure_elements(spoiled(tissue, elements, -loss, snr)), weak=elements) <= 1
    assert miscounted(measure_elements(spoiled(tissue, elements, -2, snr))) == 0


def test_faults_that_also_darken_the_transmit_are_found_with_their_sizes():
    faults = [ElementFault(range(24, 40)), ElementFault([10], -8), ElementFault([52], 0, 50e-9)]
    found = measure_elements(simulate(replace(TISSUE, faults=faults)))
    assert (found.dead, found.weak) == (tuple(range(24, 40)), (10,))
    assert found.sensitivity[10] == pytest.approx(-8, abs=1)
    assert found.delay[52] == pytest.approx(50e-9, abs=30e-9)
    assert np.nanmax(np.abs(np.delete(found.delay, 52))) < 30e-9


def test_the_echo_level_is_the_echoes_rms_without_the_noise():
    generator = np.random.default_rng(0)
    band = butter(6, (4e6, 6e6), "band", fs=20e6, output="sos")
    echoes = sosfilt(band, generator.standard_normal((64, 800)))
    noise = generator.standard_normal(echoes.shape) * np.where(np.arange(64) == 9, 10, 1)[:, None] * 20
    found = measure_elements(Recording.from_samples(100 * echoes / echoes.std() + noise, acquisition()))
    assert found.echo_level == pytest.approx(40, abs=0.5)
    assert found.noise[9] == pytest.approx(20, abs=2)


def test_a_matrix_probes_elements_are_judged_against_a_surface():
    taken = acquisition(Probe.matrix(8, 8, 0.3 * MM))
    points = np.random.default_rng(0).uniform((-2, -2, 5), (4, 4, 25), (40, 3)) * MM
    found = measure_elements(record(points, 1.0, taken, faults=[ElementFault([9, 17]), ElementFault([40], -7)]))
    assert (found.dead, found.weak) == ((9, 17), (40,))


def test_an_echo_that_leaves_the_record_makes_no_element_bad():
    for wires in ([(-8, 27.5)], [(9, 15), (7, 28.5)], [(-3, 3)]):
        found = measure_elements(record(np.array(wires) * MM, snr=60))
        assert miscounted(found) == 0


def test_noise_and_lines_say_nothing_of_elements(tissue):
    assert measure_elements(altered(tissue, lambda x: np.random.default_rng(0).normal(size=x.shape))) is None
    assert measure_elements(simulate(load_phantom("paper-pins"))) is None


def test_three_bytes_an_element_hold_it_all(tissue):
    found = measure_elements(spoiled(tissue, [5], -np.inf, 20))
    stored = Elements.from_bytes(found.to_bytes())
    assert len(found.to_bytes()) == 8 + 3 * 64
    for name, value in vars(replace(found, level_with_gain=None)).items():
        assert_array_equal(getattr(stored, name), value)
    with pytest.raises(InputError, match="damaged"):
        Elements.from_bytes(found.to_bytes()[:-1])


@pytest.mark.parametrize(
    "name",
    [
        *("cysts/cysts.mat", "disk/disk.mat", "holes/holes.mat", "pins/pins.mat", "points/clean.h5"),
        *("points/speckle.h5", "notch/notch-v7.mat", "notch/notch-fine-pitch.mat", "copper/array.mat"),
    ],
)
def test_no_public_recording_has_a_bad_element(data, name):
    found = measure_elements(usfri.open_scan(data / name))
    assert miscounted(found) == 0
    assert np.isfinite(found.sensitivity).mean() > 0.9


@pytest.mark.parametrize("filtered", [False, True])
def test_one_plane_wave_of_a_measured_scan_shows_its_spoiled_elements(data, filtered):
    whole = usfri.open_scan(data / "cysts" / "cysts.mat")
    one = Recording.from_samples(whole.frame(0)[3], whole.acquisition.with_transmits([3]))
    assert miscounted(measure_elements(spoiled(one, range(60, 76), -np.inf, 15, 0, filtered)), dead=range(60, 76)) <= 1
    assert miscounted(measure_elements(spoiled(one, range(182, 192), -10, 15, 1, filtered)), weak=range(182, 192)) <= 1


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("scale", [1e-25, 1e20])
def test_the_unit_of_the_samples_changes_only_the_echo_level(tissue, scale):
    recording = spoiled(tissue, [3, 17], -np.inf, 30)
    plain, scaled = (measure_elements(altered(recording, lambda frame, by=by: frame * by)) for by in (1.0, scale))
    assert scaled.dead == plain.dead == (3, 17)
    assert scaled.echo_level == pytest.approx(plain.echo_level + 20 * np.log10(scale), abs=0.01)
