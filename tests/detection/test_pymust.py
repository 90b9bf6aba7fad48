"""Scenes from PyMUST, whose diffraction is not our own model."""

import numpy as np
import pymust
import pytest

from io_formats import Probe, Recording, Transmit
from tests.scenes import MM, SPEED, acquisition, assert_found
from usfri import compress, locate


def scanned(points, transmits_of, count=64, apodization=np.ones, samples=1400):
    theirs = pymust.getparam("L11-5v")
    theirs.fs, theirs.c, theirs.Nelements = 4 * theirs.fc, SPEED, count
    probe, frame = Probe.linear(count, theirs.pitch, theirs.width), []
    transmits = transmits_of(probe)
    for transmit in transmits:
        theirs.TXapodization = np.zeros((1, count))
        theirs.TXapodization[0, transmit.firing] = apodization(transmit.firing.sum())
        delays = np.nan_to_num(transmit.delays)[None]
        traces = pymust.simus(*points.T[:, None], np.ones((1, len(points))), delays, theirs)[0].T
        frame.append(np.pad(traces, ((0, 0), (0, samples)))[:, :samples])
    frame += np.random.default_rng(0).normal(0, 3e-4 * np.max(frame), np.shape(frame))
    return Recording.from_samples(
        frame, acquisition(probe, transmits, sampling_frequency=theirs.fs, sample_count=samples)
    )


@pytest.mark.parametrize(
    "points",
    [[(-3, 12), (0.5, 18), (3.5, 24)], [(-4.8, 9.5), (3.1, 18.6), (4.1, 28.2)], [(4.5, 9), (-1.9, 21.3), (-0.8, 28.6)]],
)
def test_points_that_only_edge_waves_reach_are_in_place_and_have_no_ghost(points):
    points = np.array(points) * MM
    recording = scanned(points, lambda probe: [Transmit.focused(probe, (0, 0, 20 * MM), SPEED)])
    assert_found(locate(compress(recording, keep="reflectors")), points, 0.03 * MM)


@pytest.mark.parametrize("apodization", [np.ones, np.hamming])
def test_a_scan_of_15_focused_beams_has_no_ghost(apodization):
    points = np.array([(-0.7, 10.3), (-0.2, 13.2), (-3.4, 20.7), (2.3, 25.1), (-3.9, 28.4)]) * MM

    def beams(probe):
        foci = np.linspace(-4, 4, 15) * MM
        return [Transmit.focused(probe, (x, 0, 20 * MM), SPEED, abs(probe.x - x) < 5 * MM) for x in foci]

    found = locate(compress(scanned(points, beams, apodization=apodization), keep="reflectors"))
    assert_found(found, points, 0.03 * MM)
    assert not found.boundaries


@pytest.mark.parametrize("wire", [(3, 3), (-5, 4), (1, 6), (8, 8)])
def test_one_wire_near_the_probe_is_one_point(wire):
    wires = np.array([wire]) * MM
    recording = scanned(wires, lambda probe: [Transmit.plane(probe, 0.0, SPEED)], count=128)
    assert_found(locate(compress(recording, front_end="coherent")), wires, 0.02 * MM)


def test_a_matrix_probe_places_points_in_three_dimensions():
    probe, theirs = Probe.matrix(16, 16, 0.3 * MM, 0.25 * MM), pymust.utils.Param()
    theirs.fc, theirs.bandwidth, theirs.width, theirs.height = 3e6, 70, 0.25 * MM, 0.25 * MM
    theirs.fs, theirs.c, theirs.elements = 12e6, SPEED, probe.positions[:, :2].T.copy()
    points = np.array([(-1.5, 1, 10), (0.5, -2, 15), (3, 2.5, 20)]) * MM
    traces = pymust.simus3(*points.T[:, None], np.ones((1, 3)), np.zeros((1, 256)), theirs)[0].T
    traces = np.pad(traces, ((0, 0), (0, 60)))
    traces += np.random.default_rng(0).normal(0, 0.003 * traces.max(), traces.shape)
    taken = acquisition(probe, sampling_frequency=12e6, sample_count=traces.shape[1])
    found = locate(compress(Recording.from_samples(traces, taken), keep="reflectors"))
    np.testing.assert_allclose(found.coordinates, points, atol=0.1 * MM)
