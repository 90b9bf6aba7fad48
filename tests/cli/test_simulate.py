import numpy as np
from numpy.testing import assert_array_equal
from scipy.signal import hilbert

from io_formats import open_recording
from phantoms import BUILT_IN, load_phantom


def test_the_built_in_phantoms_are_listed_and_can_be_copied(tmp_path, usfri_command):
    status, printed, _ = usfri_command("phantoms")
    assert (status, tuple(line.split()[0] for line in printed.splitlines())) == (0, BUILT_IN)
    assert usfri_command("phantoms", "block", "-o", tmp_path / "mine.toml")[0] == 0
    assert_array_equal(load_phantom(tmp_path / "mine.toml").wires, load_phantom("block").wires)
    assert usfri_command("phantoms", "qa", "-o", tmp_path / "mine.toml")[0] == 2


def test_a_table_of_wires_is_simulated_the_same_for_the_same_seed(tmp_path, usfri_command):
    (tmp_path / "wires.csv").write_text("x_mm,z_mm\n0.15,15.4\n")
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        options = ["--seed", seed, "--snr", "30dB", "--frames", 2, "-o", tmp_path / f"{name}.uff"]
        assert usfri_command("simulate", tmp_path / "wires.csv", *options)[0] == 0
    first, again, other = (open_recording(tmp_path / f"{name}.uff") for name in "abc")
    assert_array_equal(first.frame(1), again.frame(1))
    assert (first.frame(1) != other.frame(1)).any()
    assert abs(first.acquisition.times()[np.abs(hilbert(first.frame()[0, 64])).argmax()] - 20e-6) < 0.06e-6


def test_more_frames_than_a_recording_may_hold_are_refused_before_any_is_written(tmp_path, usfri_command):
    status, _, complaint = usfri_command("simulate", "qa", "--frames", 20_000_000, "-o", tmp_path / "a.uff")
    assert (status, list(tmp_path.iterdir())) == (2, [])
    assert "at most 16,777,216 frames" in complaint


def test_an_unknown_phantom_leaves_no_output(tmp_path, usfri_command):
    status, _, complaint = usfri_command("simulate", "nothing", "-o", tmp_path / "a.uff")
    assert (status, list(tmp_path.iterdir())) == (2, [])
    assert "paper-pins" in complaint
