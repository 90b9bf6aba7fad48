"""Doubts as a user meets them: on standard error, with flags that can be pasted."""

import shlex
from dataclasses import replace

import numpy as np
import pytest

import usfri
from io_formats import Probe, Transmit, write_uff
from phantoms import match_points
from tests.scenes import MM, WIRES, acquisition, altered, record


def doubts_in(errors):
    return [line for line in errors.splitlines() if line.startswith("doubt: ")]


def flags_in(doubt):
    return shlex.split(doubt.split(" Add ")[-1].removesuffix(" and run again."))


def assert_located(table, truth):
    found = np.loadtxt(table, delimiter=",", skiprows=1, usecols=(1, 2), ndmin=2) * MM
    assert len(found) == len(match_points(found, truth, 0.15 * MM).pairs) == len(truth)


@pytest.fixture
def early(tmp_path, monkeypatch):
    """A cine of three frames whose start time is 5 us too late."""
    monkeypatch.chdir(tmp_path)
    cine = record(frames=3)
    write_uff(replace(cine, acquisition=replace(cine.acquisition, start_times=[5e-6])), "early.uff")
    return "early.uff"


def test_strict_fails_on_a_doubt_that_is_said_once_and_still_writes(usfri_command, early, tmp_path):
    status, _, errors = usfri_command("locate", early, "--strict", "-o", "map.csv")
    (doubt,) = doubts_in(errors)
    assert status == 1
    assert (tmp_path / "map.csv").exists()
    status, _, errors = usfri_command("echoes", early, "--frames", 1)
    assert (status, doubts_in(errors)) == (0, [doubt])
    assert usfri_command("locate", early, "--strict", "--frames", 0, "-o", "map.csv", *flags_in(doubt))[0] == 0
    assert_located("map.csv", WIRES)


def test_an_archive_keeps_the_doubt_with_advice_that_works_on_it(usfri_command, early):
    assert doubts_in(usfri_command("compress", early, "--frames", 0, "-o", "early.fri.h5")[2])
    (doubt,) = doubts_in(usfri_command("locate", "early.fri.h5")[2])
    assert flags_in(doubt) == ["--autofocus"]
    assert usfri_command("locate", "early.fri.h5", "--strict", "-o", "map.csv", "--autofocus")[0] == 0
    assert_located("map.csv", WIRES)


def test_an_archive_is_examined_again_under_another_sound_speed(usfri_command, tmp_path):
    usfri.write_archive(usfri.compress(record(), keep="reflectors"), tmp_path / "sound.fri.h5")
    (doubt,) = doubts_in(usfri_command("locate", tmp_path / "sound.fri.h5", "--sound-speed", 1400)[2])
    assert usfri_command("locate", tmp_path / "sound.fri.h5", "--strict", *flags_in(doubt))[0] == 0


def test_blurred_points_are_doubted_even_if_no_cause_is_found():
    scan = usfri.compress(altered(record(), probe=Probe.linear(64, 0.36 * MM)), front_end="coherent")
    (doubt,) = usfri.locate(replace(scan, doubts=(), timing_error=(1.0, 0.0))).doubts
    assert "blurred" in doubt
    assert not doubt.fix


def test_too_many_echoes_for_the_samples_is_a_doubt_that_auto_settles():
    depths = np.array([30 * group + 4.5 * echo for group in (1, 2, 3) for echo in range(5)]) * MM
    probe = Probe.linear(1, MM)
    line = record(
        np.column_stack([0 * depths, depths]),
        taken=acquisition(probe, (Transmit.lines(probe),), sample_count=3400),
        spreading=False,
    )
    (doubt,) = usfri.echoes(usfri.compress(line, keep="reflectors")).doubts
    assert doubt.fix == {"samples": "auto"}
    found = usfri.echoes(usfri.compress(line, samples="auto"))
    assert not found.doubts
    assert found.depths[0, 0] == pytest.approx(depths, abs=0.05 * MM)


def test_holes_that_merge_on_measured_lines_are_a_doubt_that_more_samples_settle(data):
    recording = usfri.open_scan(data / "copper/lines.mat")
    (doubt,) = usfri.compress(recording, keep="reflectors").doubts
    found = usfri.locate(usfri.compress(recording, samples=int(doubt.fix["samples"])))
    assert not found.doubts
    assert np.diff(found.positions[:, 0]) == pytest.approx([14.4 * MM] * 14, abs=0.6 * MM)


def test_auto_keeps_few_samples_of_a_simple_scene():
    scan = usfri.compress(record(WIRES[:2]), samples="auto")
    assert scan.numbers_per_trace <= 9
    assert len(match_points(usfri.locate(scan).positions, WIRES[:2], 0.15 * MM).pairs) == 2


def test_no_frame_of_a_measured_cine_of_speckle_is_doubted(data):
    scan = usfri.compress(usfri.open_scan(data / "disk/disk.mat"), keep="reflectors", frames="0:32:2")
    assert not usfri.locate(scan).doubts
