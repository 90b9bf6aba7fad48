"""The pictures of a Doppler result. With two results, those of a recording and its archive, they stand side by side."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from PIL import Image as Picture

from usfri.beamforming.image import Image
from usfri.flow.colours import TITLES, Mode, brightest, colour_scale, overlay, spectrum_greys
from usfri.flow.doppler import Doppler, velocity_difference
from usfri.storage.plots import LEFT, PAPER, RIGHT, WARNING, draw_bar, plot, sheet

# In pixels: the longest and the shortest side of a map, and the height of a plot over time.
LONG_SIDE, SHORT_SIDE, STRIP_HEIGHT = 420, 140, 240
ONE_LINE_WIDTH = 1000


def still_picture(results: Sequence[Doppler], *, with_text: bool = True) -> Picture.Image:
    """The cine's mean in each mode, or a single line's flow over time; and under that the spectrum, if there is one."""
    if results[0].is_one_line:
        references = brightest(results[0])
        rows = [[_over_time(each, references, _named(each, results, "Colour M-mode"))] for each in results]
    else:
        means = [each.averaged() for each in results]
        references = brightest(means[0])
        plots = [
            [_map(each, 0, mode, references, _named(each, means, TITLES[mode])) for mode in TITLES] for each in means
        ]
        rows = plots if len(results) == 1 else [list(pair) for pair in zip(*plots, strict=True)][:2]
    width = sum(each.width for each in rows[0]) - LEFT - RIGHT
    rows += [[_spectrum(each, width, _named(each, results, "Spectrum"))] for each in results if each.spectrum]
    return sheet(rows, captions(results), _warnings(results)) if with_text else sheet(rows, [], [])


def cine_pictures(results: Sequence[Doppler]) -> Iterator[Picture.Image]:
    """Lazily, the colour Doppler of each ensemble. All have one palette of 256 colours, so that none flickers."""
    references, warnings = brightest(results[0]), _warnings(results)
    greys = np.repeat(np.linspace(0, 255, 126), 3).astype(np.uint8)
    palette = Picture.new("P", (1, 1))
    palette.putpalette([*greys, *colour_scale(results[0]).colours[::2].ravel(), *PAPER, *WARNING])
    for index, time in enumerate(results[0].times):
        title = f"{1000 * time:.1f} ms"
        maps = [_map(each, index, "colour", references, _named(each, results, title)) for each in results]
        yield sheet([maps], [], warnings).quantize(palette=palette, dither=Picture.Dither.NONE)


def enlarged(image: Image) -> Image:
    """A blank image of the same field, with so many more pixels that text can stand beside it."""
    factor = -(-LONG_SIDE // max(image.envelope.shape))
    x, z = (
        edge + (np.arange(factor * len(axis)) + 0.5) * step / factor
        for edge, axis, step in zip(image.extent[::2], (image.x, image.z), image.spacing, strict=True)
    )
    return replace(image, envelope=np.zeros((len(z), len(x)), np.float32), x=x, z=z)


def with_colour_bar(pixels: np.ndarray, shape: tuple[int, ...], result: Doppler) -> np.ndarray:
    """``pixels`` stretched to ``shape`` in the top left corner, with the colour bar and the doubts outside them."""
    height, width = shape
    page = Picture.new("RGB", (max(width + RIGHT, LONG_SIDE), max(height, SHORT_SIDE)))
    page.paste(Picture.fromarray(pixels).resize((width, height), Picture.Resampling.BILINEAR))
    draw_bar(page, colour_scale(result), width + 10, 30, page.height - 45)
    return np.asarray(sheet([[page]], [], _warnings([result])))


def captions(results: Sequence[Doppler]) -> list[str]:
    """What was chosen, and how far an archive is from its recording."""
    if len(results) == 1:
        return [results[0].choices]
    difference = f"The archive's velocities differ from the recording's by {100 * velocity_difference(*results):.2g}%."
    return [difference, *(f"{each.label}: {each.choices}" for each in results)]


def _warnings(results: Sequence[Doppler]) -> list[str]:
    return [f"Doubt: {doubt}" for doubt in results[-1].doubts]


def _named(result: Doppler, results: Sequence[Doppler], title: str) -> str:
    return f"{result.label}: {title}" if len(results) > 1 or result.lossy_ratio else title


def _map(result: Doppler, index: int, mode: Mode, references: tuple[float, float], title: str) -> Picture.Image:
    left, right, top, bottom = (1e3 * edge for edge in result.bmode().extent)
    sides = np.array([right - left, bottom - top])
    width, height = np.maximum(sides * LONG_SIDE / sides.max(), SHORT_SIDE).round().astype(int).tolist()
    pixels, across = overlay(result, index, mode, references), "x (mm)" if result.is_to_scale else "x (nominal mm)"
    return plot(
        pixels, (left, right, top, bottom), (width, height), (title, across, "z (mm)"), colour_scale(result, mode)
    )


def _over_time(result: Doppler, references: tuple[float, float], title: str) -> Picture.Image:
    """A single line, with a column for each moment."""
    start, stop, nearest = _even_moments(result.times, len(result.frames[0]) / result.frame_rate)
    power, velocity, envelope = map(_middle, (result.power, result.velocity, result.envelope))
    line = replace(result, x=result.x[:1], power=power, velocity=velocity, envelope=envelope)
    columns = np.concatenate([overlay(line, index, "colour", references) for index in range(len(line.times))], axis=1)
    top, bottom = (1e3 * edge for edge in result.bmode().extent[2:])
    labels = title, "time (s)", "z (mm)"
    return plot(
        _at(columns, nearest), (start, stop, top, bottom), (ONE_LINE_WIDTH, STRIP_HEIGHT), labels, colour_scale(result)
    )


def _spectrum(result: Doppler, width: int, title: str) -> Picture.Image:
    spectrum = result.spectrum
    assert spectrum
    start, stop, nearest = _even_moments(spectrum.times, len(result.frames[0]) / result.frame_rate)
    half_step = (spectrum.velocities[1] - spectrum.velocities[0]) / 2
    extent = start, stop, 100 * (spectrum.velocities[-1] + half_step), 100 * (spectrum.velocities[0] - half_step)
    labels = (
        f"{title} at x = {spectrum.gate[0] * 1e3:.1f}, z = {spectrum.gate[1] * 1e3:.1f} mm",
        "time (s)",
        "cm/s toward the probe",
    )
    return plot(_at(spectrum_greys(spectrum), nearest), extent, (width, STRIP_HEIGHT), labels)


def _middle(values: np.ndarray) -> np.ndarray:
    return values[..., [values.shape[-1] // 2]]


def _even_moments(times: np.ndarray, duration: float) -> tuple[float, float, np.ndarray]:
    """The span of windows of a ``duration`` at ``times``, and the nearest one at even steps over it; -1 in a gap."""
    start, stop = times[0] - duration / 2, times[-1] + duration / 2
    moments = np.linspace(start, stop, 2 * ONE_LINE_WIDTH)
    nearest = np.interp(moments, times, np.arange(len(times))).round().astype(int)
    reach = max(0.75 * duration, moments[1] - moments[0])
    return start, stop, np.where(np.abs(moments - times[nearest]) <= reach, nearest, -1)


def _at(columns: np.ndarray, nearest: np.ndarray) -> np.ndarray:
    """The ``nearest`` of ``columns`` (row, column, ...), and black for -1."""
    return np.concatenate([columns, 0 * columns[:, :1]], axis=1)[:, nearest]
