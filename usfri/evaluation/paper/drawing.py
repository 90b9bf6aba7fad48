"""The few kinds of plot that the experiments share."""

from collections.abc import Mapping, Sequence
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from usfri.fri import PulseStream

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, PINK, GREY = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#5b6570"
BOUND = "Cramér–Rao bound"
DELAY_ERROR = "mean squared delay error (τ²)"


def panels(rows: int, columns: int) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(10, 3.1 * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False).ravel())
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def draw_pulses(panel: Axes, truth: PulseStream, found: PulseStream, title: str) -> None:
    """True pulses as stems with rings, and recovered ones as crosses."""
    panel.vlines(truth.delays, 0, truth.amplitudes, color=BLUE, linewidth=0.8)
    panel.plot(truth.delays, truth.amplitudes, "o", color=BLUE, fillstyle="none", label="true")
    panel.plot(found.delays, found.amplitudes.real, "x", color=ORANGE, markersize=4, label="recovered")
    panel.set(title=title, xlabel="time (τ)", ylabel="amplitude", ylim=(0, 1.35 * truth.amplitudes.max()))
    panel.legend(ncols=2, frameon=False, loc="upper center")


def draw_curves(panel: Axes, snrs: Sequence[float], curves: Mapping[str, ArrayLike], label: str, title: str) -> None:
    """Errors against the signal-to-noise ratio. A curve named BOUND is dashed."""
    styles = cycle(zip((BLUE, ORANGE, GREEN, PINK), "os^d", strict=True))
    for name, values in curves.items():
        colour, marker = (GREY, "") if name == BOUND else next(styles)
        panel.semilogy(snrs, np.asarray(values), marker + ("-" if marker else "--"), color=colour, ms=4, label=name)
    panel.set(title=title, xlabel="SNR (dB)", ylabel=label)
    panel.grid(alpha=0.25)
    panel.legend(frameon=False, fontsize="small")
