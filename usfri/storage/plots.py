"""Pixels with axes and a colour bar. Pillow draws them, since loading matplotlib takes longer than a whole analysis."""

from collections.abc import Sequence
from functools import cache
from textwrap import wrap

import numpy as np
from PIL import Image as Picture
from PIL import ImageDraw, ImageFont

from usfri.flow.colours import ColourScale

PAPER, INK, WARNING = (16, 18, 22), (225, 228, 232), (255, 180, 70)
# In pixels: the margins around a plot's picture, and the height of a line of text.
LEFT, RIGHT, TOP, BOTTOM, LINE = 52, 78, 50, 46, 20
# A letter is at most about this wide.
LETTER = 7


def plot(
    pixels: np.ndarray,
    extent: tuple[float, float, float, float],
    size: tuple[int, int],
    labels: tuple[str, str, str],
    scale: ColourScale | None = None,
) -> Picture.Image:
    """One picture with its axes.

    Parameters
    ----------
    pixels : (row, column) or (row, column, 3) uint8
    extent : (left, right, top, bottom)
        The values on the axes at the picture's edges.
    size : (width, height)
        To which the picture is stretched, in pixels.
    labels : (title, horizontal axis, vertical axis)
    scale : ColourScale, optional
        Drawn as a bar on the right.
    """
    (width, height), (title, across, down) = size, labels
    page = Picture.new("RGB", (LEFT + width + RIGHT, TOP + height + BOTTOM), PAPER)
    page.paste(Picture.fromarray(pixels).convert("RGB").resize(size, Picture.Resampling.BILINEAR), (LEFT, TOP))
    pen, right, bottom = ImageDraw.Draw(page), LEFT + width, TOP + height
    pen.rectangle((LEFT - 1, TOP - 1, right, bottom), outline=INK)
    pen.text((LEFT + width / 2, 14), title, INK, _font(16), "mm")
    pen.text((LEFT + width / 2, bottom + 34), across, INK, _font(13), "mm")
    pen.text((6, TOP - 16), down, INK, _font(13), "lm")
    for text, share in _ticks(*extent[:2], width / 45):
        pen.line((LEFT + share * width, bottom, LEFT + share * width, bottom + 4), INK)
        pen.text((LEFT + share * width, bottom + 15), text, INK, _font(13), "mm")
    for text, share in _ticks(*extent[2:], height / 50):
        pen.line((LEFT - 5, TOP + share * height, LEFT - 1, TOP + share * height), INK)
        pen.text((LEFT - 8, TOP + share * height), text, INK, _font(13), "rm")
    if scale:
        draw_bar(page, scale, right + 10, TOP, height)
    return page


def draw_bar(page: Picture.Image, scale: ColourScale, left: int, top: int, height: int) -> None:
    """A colour bar, with its unit above it and its values on its right."""
    page.paste(Picture.fromarray(scale.colours[::-1, None]).resize((14, height)), (left, top))
    pen = ImageDraw.Draw(page)
    pen.text((left, top - 16), scale.unit, INK, _font(13), "lm")
    for share in (0, 0.5, 1):
        value = scale.high + share * (scale.low - scale.high)
        pen.text((left + 19, top + share * height), f"{value:+.3g}" if value else "0", INK, _font(13), "lm")


def sheet(rows: Sequence[Sequence[Picture.Image]], captions: Sequence[str], warnings: Sequence[str]) -> Picture.Image:
    """Rows of plots, with lines of text under them."""
    width = max(sum(each.width for each in row) for row in rows)
    texts = [*((each, INK) for each in captions), *((each, WARNING) for each in warnings)]
    lines = [(line, colour) for text, colour in texts for line in wrap(text, (width - 20) // LETTER)]
    page = Picture.new("RGB", (width, sum(row[0].height for row in rows) + LINE * len(lines) + 12), PAPER)
    top = 0
    for row in rows:
        for position, each in enumerate(row):
            page.paste(each, (sum(before.width for before in row[:position]), top))
        top += row[0].height
    for number, (line, colour) in enumerate(lines):
        ImageDraw.Draw(page).text((10, top + 4 + LINE * number), line, colour, _font(14))
    return page


def _ticks(start: float, stop: float, most: float) -> list[tuple[str, float]]:
    """Round values between two, each with its share of the way from the first to the second."""
    least = abs(stop - start) / max(most, 2)
    steps = np.array([1, 2, 5, 10]) * 10 ** np.floor(np.log10(least))
    step = steps[steps >= least][0]
    values = step * np.arange(np.ceil(min(start, stop) / step), np.floor(max(start, stop) / step) + 1)
    return [(f"{value + 0:.6g}", (value - start) / (stop - start)) for value in values]


@cache
def _font(size: int) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    return ImageFont.load_default(size)
