from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from io_formats import InputError, Recording
from tests.doppler import rotation
from tests.flow.scenes import LUMEN, RATE, TISSUE_VELOCITY, channel_cine, line_cine, vessel_of
from tests.scenes import MM
from usfri import compress, doppler, open_scan
from usfri.flow.doppler import velocity_difference
from usfri.pipeline.doppler import DopplerStudy

STEADY = np.full(48, 0.15)


def kinds(result):
    return {doubt.kind for doubt in result.doubts}


@pytest.mark.parametrize(("tilt", "peak", "signal"), [(20, 0.5, "rf"), (35, -0.35, "iq"), (50, 0.25, "band-pass")])
def test_a_vessel_under_moving_tissue_has_its_mean_velocity_and_the_tissue_no_colour(tilt, peak, signal):
    result, vessel = doppler(channel_cine(tilt, peak, signal)), vessel_of(tilt, peak)
    x, z = np.meshgrid(result.x, result.z)
    truth, velocity = -vessel.flow(x, z)[..., 1] - TISSUE_VELOCITY, result.velocity[0]
    from_axis, middle = np.abs(z - vessel.depth - x * np.tan(vessel.tilt)) / (vessel.diameter / 2), np.abs(x) < 2.5 * MM
    lumen = middle & (from_axis < 1)
    assert np.isfinite(velocity[middle & (from_axis < 0.8)]).mean() > 0.95
    assert np.nanmean(velocity[lumen]) == pytest.approx(truth[lumen & np.isfinite(velocity)].mean(), rel=0.05)
    assert np.isfinite(velocity[from_axis > 1 + 0.5 / np.cos(vessel.tilt)]).mean() < 0.02
    assert_array_equal(np.sign(result.signed_power), np.sign(np.nan_to_num(result.velocity)))
    assert not result.doubts


def test_tissue_and_noise_have_no_colour():
    moving = channel_cine()
    noise = np.random.default_rng(0).standard_normal(moving.samples().shape)
    still = moving.frame(0) + 1e-3 * moving.frame(0).std() * noise
    for samples in (moving.samples(), still, noise, np.broadcast_to(moving.frame(0), noise.shape)):
        result = doppler(Recording.from_samples(samples, moving.acquisition))
        assert np.isnan(result.velocity).all()
        assert result.headline == "No flow was found."


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("velocity", "tilt"), [(0.15, 0.0), (-0.08, 0.3)])
def test_flow_on_lines_fills_the_lumen_and_not_the_walls(seed, velocity, tilt):
    result = doppler(line_cine(np.full(48, velocity), tilt=tilt, seed=seed))
    ranges, seen = result.z / np.cos(tilt), result.envelope[0] > 0
    found = np.isfinite(result.velocity[0])
    within = np.minimum(ranges - LUMEN[0], LUMEN[1] - ranges)[:, None]
    assert found[seen & (within > 0.6 * MM)].mean() > 0.95
    assert not found[seen & (within < -0.4 * MM)].any()
    assert np.nanmedian(result.velocity) == pytest.approx(velocity, rel=0.05)


def test_one_line_gets_the_spectrum_of_its_heartbeats():
    velocities = 0.08 + 0.15 * np.sin(2 * np.pi * np.arange(3000) / RATE / 0.75) ** 8
    spectrum = doppler(line_cine(velocities, lines=1)).spectrum
    assert LUMEN[0] + MM < spectrum.gate[1] < LUMEN[1] - MM
    means = spectrum.power @ spectrum.velocities / spectrum.power.sum(axis=1)
    assert_allclose(means, np.interp(spectrum.times, np.arange(3000) / RATE, velocities), rtol=0.15)


def test_a_gate_on_channel_data_shows_the_velocity_there():
    spectrum = doppler(channel_cine(35, -0.35, "iq"), gate=(0, 8 * MM)).spectrum
    peak = spectrum.velocities[spectrum.power.sum(axis=0).argmax()]
    # The gate spans the middle half of the lumen, where the flow has from 3/4 to all of its greatest speed.
    assert 0.75 < peak / (0.35 * np.sin(np.radians(35))) < 1


def test_packets_are_ensembles_and_other_lengths_can_be_asked_for():
    times = np.concatenate([np.arange(16) / RATE, 0.05 + np.arange(30) / RATE, [0.1, 0.2]])
    recording = line_cine(STEADY, times=times)
    result = doppler(recording)
    assert result.frames == (tuple(range(16)), tuple(range(16, 46)))
    assert_allclose(result.times, [times[:16].mean(), times[16:46].mean()])
    assert_allclose(np.nanmedian(result.velocity, axis=(1, 2)), 0.15, rtol=0.05)
    assert any("2 of the 48 frames" in note for note in result.notes)
    assert [each[0] for each in doppler(recording, ensemble=12).frames] == [0, 16, 28]


def test_a_bad_frame_is_named_and_spoils_nothing_else():
    recording = line_cine(STEADY)
    samples = recording.samples().copy()
    samples[10] = np.nan
    result = doppler(described(recording, samples), gate=(0, 11 * MM), ensemble=24)
    assert result.frames == (tuple(range(11, 24)), tuple(range(24, 48)))
    assert_allclose(np.nanmedian(result.velocity, axis=(1, 2)), 0.15, rtol=0.05)
    assert result.spectrum.times.min() > 22 / RATE
    assert kinds(result) == {"frames"}


def test_every_other_frame_halves_the_aliasing_limit_and_keeps_the_velocity():
    recording = line_cine(np.full(48, 0.08))
    every, other = doppler(recording), doppler(recording, frames="::2")
    assert other.aliasing_velocity == pytest.approx(every.aliasing_velocity / 2, rel=0.02)
    assert np.nanmedian(other.velocity) == pytest.approx(0.08, rel=0.05)


def test_the_filter_can_be_chosen():
    recording = line_cine(STEADY)
    assert doppler(recording, clutter=5).ranks == (5,)
    assert doppler(recording, clutter="200 Hz").methods == ("polynomial regression",)
    assert np.nanmedian(doppler(recording, clutter="off").velocity) == pytest.approx(0.002, rel=0.1)


def test_aliasing_is_a_doubt():
    assert kinds(doppler(channel_cine(35, -0.35, "iq"), frames="::2")) == {"aliasing"}
    assert kinds(doppler(line_cine(np.linspace(0.2, 0.4, 256), lines=1))) == {"aliasing"}
    assert kinds(doppler(line_cine(STEADY, frame_rate=20))) == {"aliasing"}


def test_an_archive_of_the_signal_gives_the_recordings_flow_and_one_of_the_image_is_doubted():
    recording = line_cine(STEADY)
    study = DopplerStudy.of(compress(recording, keep="signal"))
    kept, full = study.run(), study.at_full_rate(recording).run()
    assert np.nanmedian(kept.velocity) == pytest.approx(0.15, rel=0.05)
    assert 0 < velocity_difference(full, kept) < 0.01
    assert not kept.doubts
    assert "coding" in kinds(doppler(compress(recording, keep="image", frames="0:8")))


def described(recording, samples=None, **values):
    return Recording.from_samples(
        recording.samples() if samples is None else samples, replace(recording.acquisition, **values)
    )


@pytest.mark.parametrize(
    ("change", "options", "needed"),
    [
        (lambda scan: described(scan, frame_rate=None), {}, "--frame-rate"),
        (lambda scan: described(scan, scan.samples() + 0j, signal="iq"), {}, "--modulation-frequency"),
        (lambda scan: described(scan, np.abs(scan.samples()), signal="envelope"), {}, "RF or IQ"),
        (lambda scan: scan.subset(frames="0:2"), {}, "3 frames or more"),
        (lambda scan: compress(scan, samples=33, lazy=True), {}, "--keep signal"),
        (lambda scan: scan, {"ensemble": 100}, "longest run has 48"),
        (lambda scan: scan, {"ensemble": 1}, "from 3"),
        (lambda scan: scan, {"clutter": 47}, "0 to 46"),
        (lambda scan: scan, {"gate": (0, 0.05)}, "outside the picture"),
    ],
)
def test_what_is_missing_is_named(change, options, needed):
    with pytest.raises(InputError, match=needed):
        doppler(change(line_cine(STEADY)), **options)


def test_iq_that_states_only_its_centre_frequency_has_the_same_velocities():
    recording = line_cine(STEADY)
    iq = np.fft.ifft(np.roll(np.fft.fft(recording.samples()), -75, axis=-1) * (np.abs(np.fft.fftfreq(300)) < 0.2))
    result = doppler(described(recording, iq, signal="iq", center_frequency=5e6))
    assert np.nanmedian(result.velocity) == pytest.approx(0.15, rel=0.05)


def test_the_measured_disk_turns_as_one_body_and_is_not_filtered_away(data):
    recording = open_scan(data / "disk" / "disk.mat")
    result, taken = doppler(recording), recording.acquisition
    x, z = np.meshgrid(result.x, result.z)
    radii, velocity = np.hypot(x + 1 * MM, z - 22.5 * MM), result.velocity[0]
    line = np.polyfit(x[radii < 8 * MM], velocity[radii < 8 * MM], 1)
    expected = rotation(recording) * taken.frame_rate * result.wavelength / (4 * np.pi)
    assert result.ranks == (0,)
    assert line[0] == pytest.approx(expected, rel=0.03)
    assert np.std((velocity - np.polyval(line, x))[radii < 8 * MM]) < 0.02
    # A few echoes in the bath move as well.
    assert np.isfinite(velocity[radii > 12.5 * MM]).mean() < 0.05


def test_the_measured_carotid_flows_toward_the_probe_between_its_walls(data):
    result = doppler(open_scan(data / "lines" / "carotid_iq.raw", frame_rate="5 kHz"))
    x, z = np.meshgrid(result.x, result.z)
    # The lumen's axis and its half-width of 2.7 mm are model-labelled, from the B-mode.
    from_axis, seen = np.abs(z - 10.7 * MM - 0.075 * x), result.envelope[0] > 0
    assert (result.velocity[0][seen & (from_axis < 2 * MM)] > 0).mean() > 0.99
    assert np.isfinite(result.velocity[0][seen & (from_axis > 3.4 * MM)]).mean() < 0.02


@pytest.mark.parametrize("clutter", ["auto", "off"])
@pytest.mark.usefixtures("unpublished")
def test_a_duplex_scan_needs_no_value_typed(data, clutter):
    result = doppler(open_scan(data.parent / "cases" / "cines" / "duplex.mat"), clutter=clutter)
    assert_allclose(np.nanmedian(result.velocity, axis=(1, 2)), [0.1, 0.1], rtol=0.05)
