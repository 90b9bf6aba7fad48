"""The dead zone: the depth of the first speckle that the transmit pulse and its ring-down do not hide."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from phantoms.metrics.measure import BLUE, Check, Column, Evidence, Measure, Reading, Values, bounded, millimetres
from phantoms.metrics.speckle import decibels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The speckle is hidden where the image is this many dB brighter than over the next stretch.
HIDDEN_DB = 6.0
# That stretch, in wavelengths.
STRETCH = 25.0
# Nothing is heard where the image is this many dB darker than the first speckle, as in a blanked start.
SILENT_DB = 20.0
# A ring-down begins within this many wavelengths of the face.
ONSET = 15.0


def measure(evidence: Evidence) -> Reading:
    lines = evidence.speckle
    if lines is None or lines.start is None:
        return Reading()
    frequency = {"frequency_mhz": round(lines.frequency / 1e6, 2)}
    if lines.top * 1e3 > _levels(frequency)[0]:
        return Reading(note="The record starts too deep to show the dead zone.")
    levels, stretch = decibels(lines.running(lines.levels, 1)), lines.rows(STRETCH)
    below = decibels(lines.running(lines.levels, STRETCH))[
        np.minimum(np.arange(len(levels)) + stretch // 2, len(levels) - 1)
    ]
    hidden, heard = levels > below + HIDDEN_DB, int(np.argmax(levels > below[lines.start] - SILENT_DB))
    onsets = np.flatnonzero(hidden[: max(lines.rows(ONSET), int(np.isfinite(levels).argmax()) + 1)])
    end = onsets[-1] + int(np.argmin(hidden[onsets[-1] :])) if len(onsets) else 0
    depth = millimetres(lines.depths[max(end, heard)])
    shown = slice(0, max(lines.start, lines.rows(ONSET)) + stretch)
    return Reading(
        values={"dead_zone_mm": depth, **frequency},
        chart={
            "depth_mm": (1e3 * lines.depths[shown]).tolist(),
            "level_db": (levels[shown] - below[lines.start]).tolist(),
            "at": depth,
        },
    )


def judge(now: Values, limits: Values, then: Values) -> Iterator[Check]:
    value, limit = now.get("dead_zone_mm"), limits.get("dead_zone_mm")
    if value is not None or limit is not None:
        reason = "Nothing shows next to the probe: the transmit pulse rings too long, or the first echoes are blanked."
        yield bounded("dead zone", value, limit, None if value is None else _levels(now)[0], "mm", reason)


def draw(chart: Values, axes: "Axes") -> None:
    axes.plot(chart["depth_mm"], np.maximum(chart["level_db"], -20), color=BLUE)
    axes.axvline(chart["at"], color="grey", linewidth=1)
    axes.set(title=f"Dead zone: {chart['at']:.1f} mm", xlabel="Depth (mm)", ylabel="Image over speckle (dB)")


def _levels(first: Values) -> tuple[float]:
    """The customary action level in mm, by frequency."""
    return (7.0 if first["frequency_mhz"] < 3 else 5.0 if first["frequency_mhz"] <= 7 else 3.0,)


MEASURE = Measure(
    name="dead zone",
    columns=(Column("dead_zone_mm", "Dead zone (mm)", _levels),),
    limits={"dead_zone_mm": None},
    measure=measure,
    judge=judge,
    draw=draw,
)
