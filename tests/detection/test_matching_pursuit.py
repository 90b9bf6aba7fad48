from dataclasses import replace

import numpy as np
import pymust
import pytest
from numpy.testing import assert_allclose

from io_formats import Probe, Recording, Transmit
from phantoms import Boundary, Pulse, match_points
from tests.beamforming.test_bmode import SCANS
from tests.scenes import (
    ARRAY,
    MM,
    PULSE,
    SPEED,
    WAVELENGTH,
    WIRES,
    acquisition,
    altered,
    assert_found,
    record,
    speckle,
)
from usfri import compress, locate

WIDE = Probe.linear(128, 0.3 * MM, 0.27 * MM)


def coherent(recording, samples=33, **options):
    return locate(compress(recording, front_end="coherent", samples=samples), **options)


@pytest.mark.parametrize("name", SCANS)
def test_wires_are_found_under_every_transmit_and_probe(name):
    found = coherent(record(taken=SCANS[name]), samples=17)
    assert_found(found, WIRES, 0.05 * MM)
    assert not found.boundaries


def test_band_pass_samples_give_the_wires():
    taken = acquisition(sampling_frequency=20e6 / 3, sample_count=270, center_frequency=5e6)
    assert_found(coherent(record(taken=taken, pulse=Pulse.from_bandwidth(5e6, 0.3))), WIRES, 0.05 * MM)


def pymust_scene(kind, generator):
    """Points that the transmit lights, its delays, and PyMUST's probe."""
    probe = pymust.getparam({"steered": "L11-5v", "focused": "L11-5v", "diverging": "P4-2v", "convex": "C5-2v"}[kind])
    probe.fs, probe.c = 4 * probe.fc, SPEED
    depths, spread = np.linspace(0.3, 1, 5) + generator.uniform(-0.05, 0.05, 5), generator.uniform(-1, 1, 5)
    if kind == "steered":
        z = 30 * MM * depths
        return 14 * MM * spread + z * np.tan(0.2), z, pymust.txdelay(probe, 0.2), probe
    if kind == "focused":
        z = 32 * MM * depths
        return z / 10 + 0.6 * spread * np.abs(z - 20 * MM), z, pymust.txdelay(2 * MM, 20 * MM, probe), probe
    if kind == "diverging":
        ranges, angles = 90 * MM * depths, 0.15 + 0.45 * spread
        return ranges * np.sin(angles), ranges * np.cos(angles), pymust.txdelay(probe, 0.15, np.pi / 3), probe
    ranges, angles = probe.radius + 70 * MM * depths, 0.5 * spread
    return ranges * np.sin(angles), ranges * np.cos(angles) - probe.radius, np.zeros((1, probe.Nelements)), probe


@pytest.mark.parametrize("kind", ["steered", "diverging", "focused", "convex"])
def test_points_simulated_by_pymust_are_found(kind):
    x, z, delays, theirs = pymust_scene(kind, np.random.default_rng(7))
    if kind == "convex":
        probe = Probe.convex(theirs.Nelements, theirs.pitch, theirs.radius, theirs.width)
    else:
        probe = Probe.linear(theirs.Nelements, theirs.pitch, theirs.width)
    # PyMUST measures depth from the chord between a convex array's ends.
    traces = np.pad(
        pymust.simus(x[None], z[None] - probe.z.min(), np.ones((1, 5)), delays, theirs)[0].T, ((0, 0), (0, 99))
    )
    transmits = [Transmit.from_delays(probe, delays.ravel(), SPEED)]
    taken = acquisition(probe, transmits, sampling_frequency=theirs.fs, sample_count=traces.shape[1])
    assert_found(
        locate(compress(Recording.from_samples(traces, taken), keep="reflectors")), np.column_stack([x, z]), 0.1 * MM
    )


@pytest.mark.parametrize("front_end", ["coherent", "envelope"])
@pytest.mark.parametrize("beyond", [0.0, 0.3])
def test_a_wire_at_the_transmit_focus_is_a_point(front_end, beyond):
    probe = pymust.getparam("L11-5v")
    probe.fs, probe.c = 4 * probe.fc, SPEED
    wires, delays = np.array([(0, 20 + beyond)]) * MM, pymust.txdelay(0, 20 * MM, probe)
    traces = np.pad(pymust.simus(*wires.T[:, None], np.ones((1, 1)), delays, probe)[0].T, ((0, 0), (0, 300)))
    traces += np.random.default_rng(0).normal(0, 0.01 * np.abs(traces).max(), traces.shape)
    array = Probe.linear(probe.Nelements, probe.pitch, probe.width)
    transmits = [Transmit.from_delays(array, delays.ravel(), SPEED)]
    taken = acquisition(array, transmits, sampling_frequency=probe.fs, sample_count=traces.shape[1])
    found = locate(compress(Recording.from_samples(traces, taken), front_end=front_end))
    assert_found(found, wires, 0.1 * MM)
    assert not found.boundaries


def test_many_like_wires_do_not_hide_each_other():
    """Few channels fold the wires' side lobes into a level that is higher than the noise's."""
    wires = np.array([(x, z) for z in (12, 22) for x in (-7.5, -4.2, -1.6, 1.3, 4.6, 7.4)]) * MM
    assert_found(coherent(record(wires, snr=25, spreading=False), samples=25), wires, 0.1 * MM)


def test_a_strong_wire_does_not_hide_a_weak_one_far_to_its_side():
    wires = np.array([(5, 25), (-1, 25), (12, 25), (0, 10), (-8, 17)]) * MM
    found = coherent(record(wires, [1, 0.08, 0.08, 0.5, 0.5], acquisition(WIDE, sample_count=1000)))
    assert_found(found, wires, 0.05 * MM)


def test_the_transmit_pulse_is_no_boundary():
    periods = np.arange(800) / 4
    bang = 100 * np.abs(record().frame(0)).max() * np.exp(-periods / 3) * np.sin(2 * np.pi * periods)
    found = coherent(altered(record(), lambda samples: samples + bang))
    assert_found(found, WIRES, 0.05 * MM)
    assert not found.boundaries


@pytest.mark.parametrize("resonance", [5e6, 4.2e6])
def test_a_ringing_probe_gives_one_point_for_each_wire_over_25_db(resonance):
    group = [(5, 12), (5, 14), (5, 15), (5, 15.5), (5, 15.75), (-6, 20), (-5, 20), (-4, 20)]
    others = [(-10, 7), (0, 8), (-12, 15), (0, 24), (11, 27), (-7, 31), (3, 35)]
    wires = np.array(group + others) * MM
    strengths = np.concatenate([np.full(8, 0.5), 10 ** (-np.array([0, 0, 5, 10, 15, 20, 25]) / 20)])
    scatterers, amplitudes = speckle(0, 18 * MM, (3 * MM, 38 * MM), level_db=-54, density=1)
    recording = record(
        np.vstack([wires, scatterers]),
        np.concatenate([strengths, amplitudes]),
        acquisition(WIDE, sample_count=1100),
        pulse=replace(PULSE, ringing=0.5, ringing_time=5e-7, ringing_frequency=resonance),
        snr=65,
    )
    assert_found(locate(compress(recording, keep="reflectors")), wires, 0.1 * MM)


@pytest.mark.parametrize("offset", [(0, 0.25), (0, 0.31), (0, 0.39), (0, 0.5), (0.5, 0), (1, 0)])
def test_a_lone_pair_is_not_taken_for_ringing(offset):
    pair = np.array([(1, 15), np.add((1, 15), offset)]) * MM
    scan = compress(record(pair), front_end="coherent", samples=33, depth=(2 * MM, None))
    assert_found(locate(scan), pair, 0.08 * MM)


@pytest.mark.parametrize("tilt", [0.0, 0.07])
@pytest.mark.parametrize("name", ["plane", "sector", "elements"])
def test_a_wall_is_a_boundary_and_hides_no_point(name, tilt):
    wires = np.array([(-4, 9), (5, 14), (1, 21)]) * MM
    found = coherent(record(wires, taken=SCANS[name], boundaries=[Boundary(24 * MM, tilt, 0.5)]))
    assert_found(found, wires, 0.1 * MM)
    (wall,) = found.boundaries
    assert (wall.depth, wall.tilt) == (pytest.approx(24 * MM, abs=0.05 * MM), pytest.approx(tilt, abs=0.003))
    assert -11 * MM < wall.x_min < wall.x_max < 11 * MM


def test_a_row_of_wires_is_not_a_boundary():
    row = np.array([(x, 20) for x in (-8, -4, 0, 4, 8)]) * MM
    found = coherent(record(row))
    assert_found(found, row, 0.05 * MM)
    assert not found.boundaries


@pytest.mark.parametrize("error", [-0.03, 0.02])
def test_a_wrong_sound_speed_gives_one_point_for_each_wire(error):
    recording = record(taken=acquisition(WIDE))
    speed = SPEED * (1 + error)
    found = coherent(altered(recording, sound_speed=speed))
    assert_found(found, WIRES * (1, 1 + error), 0.1 * MM)


def test_noise_alone_gives_false_points_at_no_more_than_the_stated_rate():
    noise = np.random.default_rng(0).standard_normal((30, 1, 64, 800))
    scan = compress(Recording.from_samples(noise, acquisition()), keep="reflectors")
    assert len(locate(scan, frames=":10").points) <= 1
    # The count is a Poisson variable with a mean of at most 30, which exceeds 46 in one trial of 400.
    assert 8 <= len(locate(scan, false_alarm=1).points) <= 46


def test_speckle_alone_gives_at_most_one_false_point_in_ten_frames():
    frames = [record(*speckle(seed, density=2), attenuation=0.7, seed=seed).frame(0) for seed in range(10)]
    found = locate(compress(Recording.from_samples(frames, acquisition()), keep="reflectors"))
    assert len(found.points) + len(found.boundaries) <= 1


@pytest.mark.parametrize("background", ["noise", "speckle"])
def test_about_95_percent_of_errors_are_within_twice_the_uncertainty(background):
    generator, scores = np.random.default_rng(0), []
    for seed in range(12):
        wires = np.column_stack([generator.uniform(-7, 7, 6), np.linspace(8, 26, 6) + generator.uniform(-1, 1, 6)]) * MM
        scatterers, amplitudes = speckle(seed, level_db=-33, density=1 if background == "speckle" else 0.001)
        snr = 20 if background == "noise" else 60
        found = coherent(record(np.vstack([wires, scatterers]), np.append(np.ones(6), amplitudes), snr=snr, seed=seed))
        for mine, true in match_points(found.positions, wires, WAVELENGTH).pairs:
            point = found.points[mine]
            scores.append((found.positions[mine] - wires[true]) / (point.x_uncertainty, point.z_uncertainty))
    assert len(scores) >= 68
    assert 0.9 <= np.mean(np.abs(scores) < 2) <= 0.99
    assert_allclose(np.std(scores, axis=0), 1, atol=0.25)


def test_a_count_gives_the_strongest_although_they_lie_in_speckle():
    scatterers, amplitudes = speckle(0, depth=(6 * MM, 13 * MM), level_db=-30)
    wires = np.array([(0, 9), (0, 26)]) * MM
    recording = record(np.vstack([wires, scatterers]), np.append([1, 0.5], amplitudes), spreading=False, snr=70)
    strong, clear = coherent(recording).points
    assert clear.snr_db > strong.snr_db
    assert_found(coherent(recording, count=1), wires[:1], 0.1 * MM)


def test_a_count_gives_the_strongest_or_fills_up_and_says_so():
    recording = record(amplitudes=[1, 0.1, 1, 1], snr=40)
    assert_found(coherent(recording, count=3), WIRES[[0, 2, 3]], 0.05 * MM)
    padded = coherent(recording, count=6)
    assert len(padded.points) == 6
    assert_found(padded, WIRES, 0.05 * MM, false=2)
    assert "2 of the points asked for" in padded.notes[0]


def test_levels_are_those_of_the_echoes():
    found = coherent(record([(0, z * MM) for z in (12, 18, 24)], [1, 0.1, 0.5], spreading=False, snr=60))
    assert_allclose([point.amplitude_db for point in found.points], [0, -20, -6], atol=0.7)


def test_a_wire_above_the_window_is_neither_reported_nor_turned_into_others():
    wires = np.array([(-6, 13), (3, 20)]) * MM
    found = locate(compress(record(wires), front_end="coherent", depth=(15 * MM, 28 * MM)))
    assert_found(found, wires[1:], 0.05 * MM)


def test_a_blank_frame_has_an_empty_map():
    frames = np.stack([record().frame(0), np.zeros((1, 64, 800))])
    found = locate(compress(Recording.from_samples(frames, acquisition(ARRAY)), front_end="coherent"), count=4)
    assert [point.frame for point in found.points] == [0] * 4
