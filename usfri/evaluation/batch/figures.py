"""The report's figures: a scan's image with its map on it, and the errors against N."""

import base64
import io
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import PIL.Image
from matplotlib.figure import Figure

from usfri.evaluation.batch.assessment import Outcome
from usfri.evaluation.batch.tables import Row, median

# Okabe and Ito's colours, which stay distinct with any colour vision. Shapes tell the same on a grey print.
SKY, ORANGE, VERMILION = "#56b4e9", "#e69f00", "#ff6a20"
SERIES = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
MARKERS, DASHES = "osD^v", ("-", "--", ":", "-.")


def scan_figure(outcome: Outcome) -> Figure:
    assert outcome.sparse is not None
    figure = Figure(figsize=(4.4, 4.6), layout="constrained")
    axes = figure.subplots()
    axes.set(facecolor="black", xlabel="x (mm)", ylabel="z (mm)", aspect="equal")
    matching, wires = outcome.sparse.score.matching, 1e3 * outcome.sparse.seen.wires
    points = 1e3 * outcome.sparse.points
    corners = [wires - 2, wires + 2, points - 2, points + 2]
    if (image := outcome.image) and image.picture:
        left, right, top, bottom = (1e3 * edge for edge in image.extent)
        pixels = np.asarray(PIL.Image.open(io.BytesIO(base64.b64decode(image.picture))))
        axes.imshow(pixels, cmap="gray", vmin=0, vmax=255, extent=(left, right, bottom, top))
        corners.append(np.array([(left, top), (right, bottom)]))
    else:
        top, bottom = (1e3 * edge for edge in outcome.map.depth)
        corners.append(np.array([(top - bottom, 4 * top), (bottom - top, 4 * bottom)]) / 4)
    for label, places, marker, colour, size in (
        ("target", wires[matching.pairs[:, 1]], "o", SKY, 9),
        ("missed", wires[matching.missed], "s", VERMILION, 9),
        ("map", points[matching.pairs[:, 0]], "+", ORANGE, 5),
        ("false", points[matching.false], "x", VERMILION, 6),
    ):
        axes.plot(*places.T, marker, color=colour, markersize=size, markerfacecolor="none", label=label)
    for depth, tilt, *ends in outcome.map.boundaries:
        axes.plot(1e3 * np.array(ends), 1e3 * (depth + np.tan(tilt) * np.array(ends)), "--", color=ORANGE)
    low, high = np.vstack(corners).min(axis=0), np.vstack(corners).max(axis=0)
    axes.set(xlim=(low[0], high[0]), ylim=(high[1], low[1]))
    figure.legend(loc="outside upper center", ncols=4, frameon=False, handletextpad=0, columnspacing=0.8)
    return figure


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
