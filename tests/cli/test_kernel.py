import numpy as np
import pytest
from numpy.testing import assert_allclose

SETTINGS = ("--period", "208 us", "--sampling-frequency", "20MHz")


@pytest.mark.parametrize(
    ("options", "weights", "first"),
    [
        (["--indices", 13], np.ones(13), -6),
        (["--indices", 13, "--weights", "Hamming", "--taper", 0.5], np.hamming(13), -6),
        (["--weights", "1, 2j, 0.5,-1", "--first-index", 350], np.array([1, 2j, 0.5, -1]), 350),
    ],
)
def test_convolving_with_the_taps_gives_the_papers_samples(usfri_command, tmp_path, options, weights, first):
    status, said, _ = usfri_command("kernel", "-o", tmp_path / "taps.csv", *SETTINGS, *options)
    table = np.genfromtxt(tmp_path / "taps.csv", delimiter=",", names=True)
    delay, step = int(np.argmin(np.abs(table["time_us"]))), 4160 // len(weights)
    assert status == 0
    assert f"first {delay} clocks after the window opens, then one every {step} clocks" in said

    signal, indices = np.random.default_rng(0).standard_normal(4160), first + np.arange(len(weights))
    kept = np.convolve(signal, table["real"] + 1j * table["imaginary"])[delay : delay + 4160 : step]
    waves = np.exp(2j * np.pi * np.outer(np.arange(len(weights)), indices) / len(weights))
    assert_allclose(kept, waves @ (weights.conj() * np.fft.fft(signal)[indices]) / 20e6, atol=1e-14)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--period", "208"], "units"),
        (["--sampling-frequency", "20"], "twice"),
        (["--period", "-1 us"], "positive"),
        (["--weights", "hann"], "dirichlet"),
        (["--weights", "1,0,1"], "zero"),
        (["--weights", "1,1", "--indices", 3], "2 weights for 3"),
        (["--taper", 2], "taper"),
    ],
)
def test_bad_settings_are_refused_and_leave_nothing(usfri_command, tmp_path, options, cause):
    status, _, complaint = usfri_command("kernel", "-o", tmp_path / "taps.csv", *SETTINGS, *options)
    assert status == 2
    assert cause in complaint
    assert "did not expect" not in complaint
    assert not list(tmp_path.iterdir())
