"""The paper's experiment on a line whose truth is known: its period, its amplitudes and its figure."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image
from scipy.signal import hilbert

import usfri
from io_formats import write_uff
from phantoms import load_phantom, simulate
from tests.scenes import altered, record
from usfri.evaluation.trace_figure import trace_figure

TWIN = load_phantom("paper-pins")


@pytest.mark.parametrize("front_end", ["paper", "envelope"])
def test_the_period_is_the_record_unless_an_echo_at_its_end_needs_a_guard(front_end):
    assert usfri.compress(simulate(TWIN), samples=17, front_end=front_end, depth=(0, None)).period == pytest.approx(
        208e-6
    )
    last = replace(TWIN, wires=[(0, 0.05), (0, 0.1611)], amplitudes=1.0)
    scan = usfri.compress(simulate(last), samples=33, front_end=front_end)
    assert_allclose(usfri.echoes(scan, count=2).depths[0, 0], [0.05, 0.1611], atol=0.4e-3)


@pytest.mark.parametrize("signal", ["rf", "envelope"])
@pytest.mark.parametrize(("front_end", "samples"), [("paper", 17), ("paper", 33), ("envelope", 17)])
def test_noise_does_not_raise_the_amplitudes(signal, front_end, samples):
    """At 34 dB the noise is 4% of the weakest echo, so the mean of a few draws must lie within twice that."""
    ratios = []
    for seed in range(4):
        recording = simulate(TWIN, snr=34, seed=seed)
        if signal == "envelope":
            recording = altered(recording, lambda rf: np.abs(hilbert(rf)), signal="envelope")
        found = usfri.echoes(usfri.compress(recording, samples=samples, front_end=front_end), count=4)
        ratios.append(found.amplitudes[0, 0] / TWIN.amplitudes)
    assert_allclose(np.mean(ratios, axis=0), 1, atol=0.08)


def test_the_figure_shows_the_samples_and_the_pulses_on_the_envelope():
    recording = simulate(TWIN)
    scan = usfri.compress(recording, samples=17, depth=(0, None))
    above, below = trace_figure(scan, usfri.echoes(scan), 0, 0, recording).axes
    assert_allclose(above.lines[1].get_xydata(), np.column_stack([TWIN.wires[:, 1] * 1e3, TWIN.amplitudes]), atol=0.05)
    assert above.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(1, abs=0.05)
    assert_allclose(below.containers[0].markerline.get_ydata(), scan.frame()[0, 0])
    assert "17 samples, over a period of 208 µs" in below.get_title()


def test_one_command_draws_or_lists_the_element_that_is_chosen(tmp_path, usfri_command):
    write_uff(record(), scan := tmp_path / "a.uff")
    assert usfri_command("echoes", scan, "--element", 40, "--samples", 17, "-o", tmp_path / "a.png")[0] == 0
    assert Image.open(tmp_path / "a.png").width > 800
    _, printed, _ = usfri_command("echoes", scan, "--element", 40)
    assert [line.split()[2] for line in printed.splitlines()[-5:]] == ["channel", "40", "40", "40", "40"]
    status, _, complaint = usfri_command("echoes", scan, "--element", 64)
    assert (status, "0 to 63" in complaint) == (2, True)
