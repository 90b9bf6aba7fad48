"""The report's figures: a scan's image with its map on it, and the errors against N."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from io_formats.array_types import FloatArray
from usfri.evaluation.batch.assessment import Outcome
from usfri.evaluation.batch.tables import Row, median

# Okabe and Ito's colours, which stay distinct with any colour vision. Shapes tell the same on a grey print.
SERIES = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
MARKERS, DASHES = "osD^v", ("-", "--", ":", "-.")
# Millimetres of room round a point that lies outside the image.
MARGIN = 2.0


@dataclass(frozen=True)
class Overlay:
    """A scan's image with its targets and its map, for the page to draw as SVG. Lengths are in millimetres.

    ``frame`` and ``picture_frame`` are (left, top, width, height), and ``unit`` is a hundredth of the longer side.
    Vector marks stay sharp in print, and cost a batch none of the time that rendering a dozen figures would.
    """

    frame: tuple[float, ...]
    unit: float
    ticks: tuple[list[float], ...]
    picture: str
    picture_frame: tuple[float, ...]
    marks: dict[str, FloatArray]
    boundaries: list[tuple[float, ...]]


def overlay(outcome: Outcome) -> Overlay:
    assert outcome.sparse is not None
    matching, wires = outcome.sparse.score.matching, 1e3 * outcome.sparse.seen.wires
    points, image = 1e3 * outcome.sparse.points, outcome.image
    if image and image.picture:
        corners = 1e3 * np.reshape(image.extent, (2, 2)).T
    else:
        top, bottom = 1e3 * np.array(outcome.map.depth)
        corners = np.array([((top - bottom) / 4, top), ((bottom - top) / 4, bottom)])
    shown = np.vstack([corners, wires - MARGIN, wires + MARGIN, points - MARGIN, points + MARGIN])
    low, high = shown.min(axis=0), shown.max(axis=0)
    longer = float((high - low).max())
    ticks = MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(0, longer)
    step = ticks[1] - ticks[0]
    return Overlay(
        frame=(*low, *(high - low)),
        unit=longer / 100,
        ticks=tuple(list(step * np.arange(np.ceil(a / step), b / step) + 0.0) for a, b in zip(low, high, strict=True)),
        picture=image.picture if image else "",
        picture_frame=(*corners[0], *(corners[1] - corners[0])),
        marks={
            "target": wires[matching.pairs[:, 1]],
            "missed": wires[matching.missed],
            "map": points[matching.pairs[:, 0]],
            "false": points[matching.false],
        },
        boundaries=[
            tuple(1e3 * value for x in ends for value in (x, depth + np.tan(tilt) * x))
            for depth, tilt, *ends in outcome.map.boundaries
        ],
    )


def sweep_figure(rows: Sequence[Row]) -> Figure:
    """One curve for each front end and noise level, over the rows that were measured."""
    curves: dict[tuple[str, object], dict[object, list[Row]]] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        curves[row["front_end"], row["snr_db"]][row["samples"]].append(row)
    counts = sorted({row["samples"] for row in rows}, key=lambda count: np.inf if count == "band" else count)
    front_ends, levels = (list(dict.fromkeys(key[side] for key in curves)) for side in (0, 1))
    panels = {
        "Axial error (mm)": lambda group: median(row["axial_error_mm"] for row in group),
        "Lateral error (mm)": lambda group: median(row["lateral_error_mm"] for row in group),
        "Targets found (%)": share_found,
        "False points per scan": lambda group: np.mean([row["false"] for row in group]),
    }
    figure = Figure(figsize=(9, 5.6), layout="constrained")
    for axes, (title, value) in zip(figure.subplots(2, 2, sharex=True).flat, panels.items(), strict=True):
        for (front_end, snr), groups in curves.items():
            first, second = front_ends.index(front_end), levels.index(snr)
            axes.plot(
                np.array([value(groups[count]) if count in groups else None for count in counts], dtype=float),
                color=SERIES[(first if len(front_ends) > 1 else second) % len(SERIES)],
                marker=MARKERS[first % len(MARKERS)],
                linestyle=DASHES[second % len(DASHES)],
                label=front_end if snr is None else f"{front_end}, {float(str(snr)):g} dB",
                clip_on=False,
            )
        column = f"image_{title.split()[0].lower()}_error_mm"
        if (full_rate := median(row.get(column) for row in rows)) is not None:
            axes.axhline(full_rate, color="grey", linewidth=1, label="full rate")
        values = np.concatenate([np.asarray(line.get_ydata(), dtype=float) for line in axes.lines])
        if "error" in title and (values > 0).any() and np.nanmax(values) > 20 * np.nanmin(values) > 0:
            axes.set_yscale("log")
        else:
            axes.set_ylim(0, 105 if "%" in title else 1.1 * np.nanmax([0, *values]) or 1)
        axes.set(ylabel=title, xlim=(-0.3, len(counts) - 0.7))
        axes.set_xticks(range(len(counts)), map(str, counts))
        axes.grid(alpha=0.3)
    figure.supxlabel("N, real numbers per trace", fontsize="medium")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
    return figure


def share_found(rows: Sequence[Row]) -> float | None:
    """In percent of all the rows' targets."""
    targets = sum(row["targets"] or 0 for row in rows)
    return 100 * sum(row["found"] or 0 for row in rows) / targets if targets else None
