"""A comparison as one picture or one self-contained page."""

import textwrap
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure, SubFigure

from io_formats.output import PathLike, check_output, whole_file
from usfri.beamforming.image import DEFAULT_DYNAMIC_RANGE
from usfri.evaluation.comparison import Comparison
from usfri.evaluation.comparison_page import write_comparison_page
from usfri.evaluation.comparison_panes import BOUNDARY, FALSE, FOUND, MISSED, MOST_LABELS, Panes, kept_greys
from usfri.evaluation.line_views import clearest_trace, image_line, transmit_view
from usfri.evaluation.trace_figure import trace_figure
from usfri.pipeline.locating import echoes
from usfri.pipeline.pictures import kept_image

SUFFIXES = (".html", ".htm", ".png")
FULL_RATE = "#4d5660"
FALSE_LABEL = "false: no full-rate peak of its own"
FIGURE_WIDTH = 13.0  # inches
LINES_HEIGHT = 3.0  # inches
MOST_PANE_HEIGHT = 9.0  # inches
CHARACTERS_A_LINE, TITLE_CHARACTERS_AN_INCH = 165, 10


def write_comparison(comparison: Comparison, path: PathLike) -> None:
    """Write a comparison as a self-contained page or as one picture.

    Parameters
    ----------
    comparison : Comparison
        From ``compare``.
    path : path
        Ends in .html or .png. Its folder is made if need be.
    """
    target = check_output(path, [*comparison.recording.input_files, *comparison.scan.input_files], SUFFIXES)
    if comparison.kept is None:
        full = comparison.image
        kept = kept_image(comparison.scan, full.frame, full.f_number, found=comparison.map, y=full.y)
        comparison = replace(comparison, kept=kept)
    is_one_line = comparison.scan.acquisition.probe.count == 1
    rows: dict[str, Callable[[Figure | SubFigure, Comparison], None]] = {} if is_one_line else {"lines": _draw_lines}
    if comparison.scan.acquisition.probe.is_matrix:
        rows["above"] = _draw_from_above
    if target.suffix.lower() != ".png":
        figures = {name: Figure((FIGURE_WIDTH, LINES_HEIGHT), layout="constrained") for name in rows}
        for name, draw in rows.items():
            draw(figures[name], comparison)
        write_comparison_page(comparison, target, {"trace": _trace(comparison)} if is_one_line else figures)
        return
    figure = _trace(comparison) if is_one_line else _picture(comparison, rows)
    headline, width = comparison.headline, round(TITLE_CHARACTERS_AN_INCH * figure.get_figwidth())
    details = textwrap.wrap(f"{'. '.join(headline.details)}.", width)
    doubts = [line for doubt in comparison.doubts * is_one_line for line in textwrap.wrap(f"DOUBT: {doubt}", width)]
    title = [comparison.recording.name, f"{headline.first_line}.", *details, *doubts]
    figure.set_figheight(figure.get_figheight() + 0.25 * len(title) + 0.3)
    figure.suptitle("\n".join(title) + "\n", parse_math=False)
    with whole_file(target) as partial:
        figure.savefig(partial, format="png", dpi=120)


def _trace(comparison: Comparison) -> Figure:
    """A single line has no picture but stripes, so it is drawn as the paper draws it."""
    recovered = echoes(comparison.sampled, frame=comparison.image.frame)
    return trace_figure(comparison.sampled, recovered, *clearest_trace(recovered), comparison.recording)


def _picture(comparison: Comparison, rows: dict[str, Callable[[Figure | SubFigure, Comparison], None]]) -> Figure:
    """The panes, the ``rows`` of plots and the small print, without the title."""
    panes, text = Panes.of(comparison), _summary_lines(comparison)
    count = 2 + panes.has_map_pane
    height_alone = 0.88 * FIGURE_WIDTH / panes.shape
    height = count * (height_alone + 0.5) if panes.is_wide else min(height_alone / count, MOST_PANE_HEIGHT)
    heights = [height + 1.1, *[LINES_HEIGHT] * len(rows), 0.19 * len(text) + 0.2]
    figure = Figure((FIGURE_WIDTH, sum(heights)), layout="constrained")
    images, *others, caption = figure.subfigures(len(heights), height_ratios=heights, squeeze=False)[:, 0]
    _draw_images(images, comparison, panes)
    for row, draw in zip(others, rows.values(), strict=True):
        draw(row, comparison)
    caption.text(0.04, 0.97, "\n".join(text), va="top", size=9.5, linespacing=1.35, parse_math=False)
    return figure


def _draw_images(figure: SubFigure, comparison: Comparison, panes: Panes) -> None:
    image, kept = comparison.image, comparison.kept
    assert kept
    count = 2 + panes.has_map_pane
    every = figure.subplots(*((count, 1) if panes.is_wide else (1, count)), sharex=True, sharey=True)
    full, restored, sparse = every[0], every[1], every[2] if panes.has_map_pane else None
    left, right, top, bottom = panes.extent
    for axes, greys in ((full, image.grey()), (restored, kept_greys(comparison, kept))):
        axes.imshow(greys, cmap="gray", vmin=0, vmax=255, extent=(left, right, bottom, top))
    place = f" at y = {image.y * 1e3:z.1f} mm" if comparison.scan.acquisition.probe.is_matrix else ""
    full.set_title(f"Full-rate B-mode{place}, with the map")
    restored.set_title(kept.label + (f", likeness {comparison.likeness:.2f}" if comparison.likeness else ""))
    _draw_rings(full, panes)
    if sparse:
        sparse.set_title(f"Sparse map, from {comparison.sampled.numbers_per_trace} samples a trace")
        _draw_map(sparse, panes)
    keyed = sparse or full
    if len(panes.missed):
        keyed.scatter(*panes.missed.T, 45, MISSED, marker="x", linewidths=1.3, label="missed: seen only at full rate")
    left, right, top, bottom = panes.limits
    for axes in every:
        axes.set(xlim=(left, right), ylim=(bottom, top), xlabel="x (mm)", ylabel="z (mm)", facecolor="black")
        axes.set_aspect(panes.true_shape / panes.shape)
        axes.label_outer()
    if legend := dict(zip(*keyed.get_legend_handles_labels()[::-1], strict=True)):
        figure.legend(legend.values(), legend.keys(), loc="outside lower center", ncols=6, frameon=False)
    scale = ScalarMappable(Normalize(-DEFAULT_DYNAMIC_RANGE, 0), "gray")
    bar = full.inset_axes((1.01, 0.1, 0.008, 0.7)) if panes.is_wide else every[-1].inset_axes((1.02, 0.2, 0.025, 0.6))
    figure.colorbar(scale, cax=bar).ax.set_title("dB", size=9, loc="left")


def _draw_rings(axes: Axes, panes: Panes) -> None:
    """The map around the echoes of a B-mode."""
    for curve, _ in panes.walls:
        axes.plot(*curve.T, color=BOUNDARY, linestyle="--", linewidth=1, label="boundary")
    for mark in panes.marks:
        colour, shape, label = (FALSE, "s", FALSE_LABEL) if mark.is_false else (FOUND, "o", "point")
        axes.scatter(mark.x, mark.z, 110, marker=shape, facecolors="none", edgecolors=colour, linewidths=1, label=label)


def _draw_map(axes: Axes, panes: Panes) -> None:
    """The map by itself."""
    for curve, is_multiple in panes.walls:
        style, label = (":", "multiple of a boundary") if is_multiple else ("-", "boundary")
        axes.plot(*curve.T, color=BOUNDARY, linewidth=1.3, linestyle=style, label=label)
    for mark in panes.marks:
        if mark.is_false:
            shape, fill, edge, label = "s", FALSE, FALSE, FALSE_LABEL
        elif mark.is_multiple:
            shape, fill, edge, label = "o", "none", FOUND, "multiple"
        else:
            shape, fill, edge, label = "o", FOUND, FOUND, "point (size shows strength)"
        axes.scatter(mark.x, mark.z, 8 + 45 * mark.size, fill, marker=shape, edgecolors=edge, label=label)
    for number, across, down in panes.labels:
        axes.text(across, down, str(number), ha="center", va="center_baseline", color="0.8", size=8)


def _draw_from_above(figure: Figure | SubFigure, comparison: Comparison) -> None:
    axes, (x, y, z) = figure.subplots(), comparison.map.coordinates.T * 1e3
    probe = comparison.scan.acquisition.probe
    axes.scatter(probe.x * 1e3, probe.y * 1e3, 2, "0.8", label="element")
    axes.axhline(comparison.image.y * 1e3, color=FULL_RATE, linewidth=0.8, label="slice")
    figure.colorbar(axes.scatter(x, y, 30, z), cax=axes.inset_axes((1.03, 0, 0.03, 1)), label="z (mm)")
    axes.set(title="The points from above", xlabel="x (mm)", ylabel="y (mm)", box_aspect=0.6)
    axes.set_aspect("equal", "datalim")
    axes.legend(loc="center right", bbox_to_anchor=(-0.2, 0.5), frameon=False)


def _draw_lines(figure: Figure | SubFigure, comparison: Comparison) -> None:
    image, found, scan = comparison.image, comparison.map, comparison.sampled
    line_axes, channel_axes = figure.subplots(1, 2)
    # The line through the most points says most.
    points = [point for point in found.points if not abs(point.y - image.y) > image.wavelength]
    across = np.array([point.x for point in points] or [image.x.mean()])
    weights = np.array([10 ** (point.amplitude_db / 60) for point in points] or [1.0])
    x = float(across[np.argmax((np.abs(across[:, None] - across) < image.wavelength) @ weights)])
    _draw_pair(line_axes, image.z, *image_line(image, found, scan, x))
    line_axes.set(title=f"Image line at x = {x * 1e3:z.1f} mm", xlabel="z (mm)", ylabel="relative envelope")

    recovered = comparison.echoes or echoes(scan, frame=image.frame)
    transmit, channel = clearest_trace(recovered)
    view = transmit_view(comparison.recording, scan, image.frame, transmit)
    _draw_pair(channel_axes, view.depths, view.envelope[channel], recovered.envelope(transmit, channel, view.times))
    title = f"Channel {channel}" + (f" of transmit {transmit}" if len(scan.transmits) > 1 else "")
    channel_axes.set(title=title, xlabel="half the round trip (mm)", ylabel="envelope, as recorded")
    figure.legend(*line_axes.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)


def _draw_pair(axes: Axes, depths: np.ndarray, full: np.ndarray, sparse: np.ndarray) -> None:
    axes.fill_between(depths * 1e3, full, color=FULL_RATE, alpha=0.45, linewidth=0, label="full rate")
    axes.plot(depths * 1e3, sparse, color=FOUND, linewidth=1.2, label="recovered pulses")
    axes.set(xlim=(depths[0] * 1e3, depths[-1] * 1e3), ylim=(0, None))
    axes.spines[["top", "right"]].set_visible(False)


def _summary_lines(comparison: Comparison) -> list[str]:
    scan = comparison.sampled
    gaps = ",  ".join(
        f"{number}:\xa0{gap * 1e3:.2f}".replace("nan", "none")
        for number, gap in enumerate(comparison.distances[:MOST_LABELS], 1)
    )
    paragraphs = [
        *(f"DOUBT: {doubt}" for doubt in comparison.doubts),
        *comparison.notes,
        f"Front end: {scan.front_end}, {scan.reason}.",
        f"Other ways to count the saving: {'; '.join(comparison.reduction.sentences())}.",
        *([f"Distance from the nearest full-rate peak, in mm:  {gaps}"] if gaps else []),
        "The map holds strong reflectors only, never speckle. For research use.",
    ]
    return [line for paragraph in paragraphs for line in textwrap.wrap(paragraph, CHARACTERS_A_LINE)]
