"""The report's figures: a scan's image with its map, its measures' charts, the sweeps, and a probe's history."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import cycle

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from io_formats.array_types import FloatArray
from phantoms.definitions.objects import as_points, in_plane
from phantoms.metrics import MEASURES, contrast
from phantoms.metrics.measure import Reading, median
from phantoms.metrics.scoring import DISTANCE_COLUMNS
from usfri.evaluation.batch.assessment import Outcome
from usfri.evaluation.batch.probes import Row
from usfri.evaluation.batch.tables import KEPT_COLUMNS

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
    """Targets and points that have a y are drawn over the slice at y = 0."""
    sparse, image = outcome.sparse, outcome.image
    points = 1e3 * in_plane(as_points("points", outcome.map.points))
    wires = 1e3 * in_plane(sparse.seen.wires) if sparse else np.zeros((0, 2))
    marks = {"map": points}
    if sparse:
        pairs, missed, false = (getattr(sparse.score.matching, name) for name in ("pairs", "missed", "false"))
        marks = {
            "target": wires[pairs[:, 1]],
            "missed": wires[missed],
            "map": np.delete(points, false, 0),
            "false": points[false],
        }
    if image.picture:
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
        picture=image.picture,
        picture_frame=(*corners[0], *(corners[1] - corners[0])),
        marks=marks,
        boundaries=[tuple(1e3 * value for value in curve) for _, *curve in outcome.map.boundaries],
    )


def measures_figure(readings: Mapping[str, Reading]) -> Figure | None:
    """Each measure draws itself. The first has a row of its own, and the others share rows of three."""
    drawn = [(each.draw, readings[each.name].chart) for each in MEASURES if each.draw and readings[each.name].chart]
    if not drawn:
        return None
    wide = int(bool(readings[MEASURES[0].name].chart))
    rows = wide - (wide - len(drawn)) // 3
    figure = Figure(figsize=(9, 2.1 * rows + 0.7 * wide), layout="constrained")
    grid = figure.add_gridspec(rows, 3)
    for index, (draw, chart) in enumerate(drawn):
        draw(chart, figure.add_subplot(grid[0, :] if index < wide else grid[index + 2 * wide]))
    return figure


def history_figure(points: Sequence[tuple[datetime, Row]]) -> Figure | None:
    """A panel for each measure. Its levels count from the first scan that has it, and errors are shown by size."""
    columns = [*(column for each in MEASURES for column in each.columns), *DISTANCE_COLUMNS]
    curves = [(c, known) for c in columns if (known := [point for point in points if point[1].get(c.name) is not None])]
    if not curves:
        return None
    rows = -(-len(curves) // 3)
    figure, labelled = Figure(figsize=(9, 1.9 * rows + 0.4), layout="constrained"), {}
    start, end = points[0][0], points[-1][0]
    margin = max((end - start) / 20, timedelta(seconds=10))
    for index, (column, known) in enumerate(curves, 1):
        axes = figure.add_subplot(rows, 3, index)
        values = np.array([row[column.name] for _, row in known])
        values = np.abs(values) if column in DISTANCE_COLUMNS else values
        axes.plot(np.array([date for date, _ in known]), values, "o-", color=SERIES[0], markersize=4)
        for level, name, dash in zip(column.levels(known[0][1]), ("action", "defect"), ("--", "-"), strict=False):
            labelled[f"{name} level"] = axes.axhline(level, color=SERIES[1], linestyle=dash, linewidth=1)
        locator = AutoDateLocator(tz=end.tzinfo, minticks=2, maxticks=5)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, tz=end.tzinfo))
        axes.set(title=column.label, xlim=(start - margin, end + margin))
    figure.legend(labelled.values(), labelled, loc="outside upper center", ncols=2, frameon=False)
    return figure


def ratio_figure(rows: Sequence[Row]) -> Figure:
    """What the restored image keeps against the ratio reached, with a curve for each scan."""
    panels = {"likeness": "Likeness (SSIM)"}
    panels |= {name: column.label for name, column in zip(KEPT_COLUMNS, contrast.MEASURE.columns, strict=True)}
    shown = [name for name in panels if any(row[name] is not None for row in rows)]
    scans: dict[tuple[object, ...], list[Row]] = defaultdict(list)
    for row in sorted(rows, key=lambda row: row["ratio_reached"]):
        scans[row["file"], row["snr_db"], row["seed"]].append(row)
    figure = Figure(figsize=(9, 2.8), layout="constrained")
    for place, name in enumerate(shown, 1):
        axes = figure.add_subplot(1, max(len(shown), 2), place, xlabel="Ratio", title=panels[name])
        for curve, colour in zip(scans.values(), cycle(SERIES)):
            values = np.array([row[name] for row in curve], dtype=float)
            axes.plot([row["ratio_reached"] for row in curve], values, "o-", color=colour)
            full_rate = curve[0][name.replace("kept_", "image_")]
            if name in KEPT_COLUMNS and full_rate is not None and not curve[0]["is_archive"]:
                axes.axhline(full_rate, color=colour, linestyle=":", linewidth=1)
    if 1 < len(scans) <= len(SERIES):
        # A pair of dollar signs in a file's name would start mathematics.
        names = [str(file).replace("$", r"\$") for file, *_ in scans]
        figure.legend(figure.axes[0].lines, names, loc="outside upper center", ncols=3, frameon=False)
    return figure


def sweep_figure(rows: Sequence[Row]) -> Figure:
    """One curve for each front end and noise level, over the rows that were measured."""
    curves: dict[tuple[str, object], dict[object, list[Row]]] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        curves[row["front_end"], row["snr_db"]][row["samples"]].append(row)
    counts = sorted({row["samples"] for row in rows}, key=lambda count: (isinstance(count, str), count))
    front_ends, levels = (list(dict.fromkeys(key[side] for key in curves)) for side in (0, 1))
    panels = {
        "Axial error (mm)": lambda group: median(row["axial_error_mm"] for row in group),
        "Lateral error (mm)": lambda group: median(row["lateral_error_mm"] for row in group),
        "Targets found (%)": share_found,
        "False points per scan": lambda group: np.mean([row["false"] or 0 for row in group]),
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
