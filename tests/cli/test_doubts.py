"""Doubts as a user meets them: on standard error, with flags that can be pasted."""

import shlex
from dataclasses import replace

import numpy as np
import pytest

import usfri
from io_formats import Probe, write_uff
from phantoms import match_points
from tests.scenes import MM, WIRES, altered, record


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
    (doubt,) = usfri.locate(scan.with_review(doubts=(), timing_error=(1.0, 0.0))).doubts
    assert "blurred" in doubt
    assert not doubt.fix


def test_auto_keeps_few_samples_of_a_simple_scene():
    scan = usfri.compress(record(WIRES[:2]), samples="auto")
    assert scan.numbers_per_trace <= 9
    assert len(match_points(usfri.locate(scan).positions, WIRES[:2], 0.15 * MM).pairs) == 2


def test_no_frame_of_a_measured_cine_of_speckle_is_doubted(data):
    scan = usfri.compress(usfri.open_scan(data / "disk/disk.mat"), keep="reflectors", frames="0:32:2")
    assert not usfri.locate(scan).doubts
