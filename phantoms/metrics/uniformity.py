"""Uniformity: the deepest streak in the speckle next to the array, where an element's fault shows most."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from phantoms.metrics.measure import BLUE, RED, Check, Column, Evidence, Measure, Reading, Values, bounded, rounded
from phantoms.metrics.speckle import BRIGHTEST, decibels, smoothed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The customary levels, in dB.
ACTION = 4.0
DEFECT = 6.0
# The depth of speckle that is averaged, in wavelengths.
DEPTH_SPAN = 25.0
# The standard deviation of the smoothing along the array, in wavelengths.
WIDTH_SPAN = 2.5


def measure(evidence: Evidence) -> Reading:
    lines = evidence.speckle
    if lines is None or lines.start is None or not lines.even:
        return Reading()
    if lines.top > DEPTH_SPAN * lines.wavelength:
        return Reading(note="The record starts too deep to show the uniformity next to the array.")
    rows = slice(lines.start, lines.start + lines.rows(DEPTH_SPAN))
    relative = np.ma.masked_invalid(np.minimum(lines.power[rows].mean(axis=2) / lines.levels[rows, None], BRIGHTEST))
    spacing = float(np.median(np.diff(lines.offsets)))
    profile = decibels(smoothed(relative.mean(axis=0).filled(np.nan), WIDTH_SPAN * lines.wavelength / spacing))
    profile -= np.nanmedian(profile[lines.middle])
    worst = np.flatnonzero(lines.middle)[np.nanargmax(np.abs(profile[lines.middle]))]
    return Reading(
        values={"uniformity_db": rounded(abs(profile[worst])), "streak_mm": rounded(lines.offsets[worst] * 1e3)},
        chart={"x_mm": (1e3 * lines.offsets[lines.middle]).tolist(), "level_db": profile[lines.middle].tolist()},
    )


def judge(now: Values, limits: Values, then: Values) -> Iterator[Check]:
    value, limit = now.get("uniformity_db"), limits.get("uniformity_db")
    if value is not None or limit is not None:
        reason = f"The image has a streak at x = {now.get('streak_mm') or 0:.0f} mm."
        if not (now.get("dead_elements") or now.get("weak_elements")):
            reason += " Check the coupling and the lens there."
        yield bounded("non-uniformity", value, limit, ACTION, "dB", reason)


def draw(chart: Values, axes: "Axes") -> None:
    axes.plot(chart["x_mm"], chart["level_db"], color=BLUE)
    for level in (-ACTION, ACTION):
        axes.axhline(level, color=RED, linestyle="--", linewidth=1)
    axes.set(title="Uniformity next to the array", xlabel="Along the array (mm)", ylabel="Speckle level (dB)")


MEASURE = Measure(
    name="uniformity",
    columns=(Column("uniformity_db", "Non-uniformity (dB)", lambda first: (ACTION, DEFECT)),),
    limits={"uniformity_db": None},
    measure=measure,
    judge=judge,
    draw=draw,
)
