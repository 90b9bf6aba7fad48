"""The vessel maps as coloured pixels, for the report and the viewer. Only numpy is needed."""

from typing import Literal, TypeAlias, get_args

import numpy as np

from io_formats.array_types import FloatArray
from usfri.flow.tracks import VesselMaps

Shown: TypeAlias = Literal["density", "speed", "direction"]
SHOWN: tuple[Shown, ...] = get_args(Shown)

# Evenly spaced colours of each scale. That of the direction goes round from -x, by way of toward the probe, which is
# red as in colour Doppler, then +x, and away from the probe, which is blue.
SCALES: dict[Shown, list[tuple[int, int, int]]] = {
    "density": [(0, 0, 0), (190, 50, 10), (255, 170, 30), (255, 255, 220)],
    "speed": [(70, 90, 255), (0, 210, 210), (170, 240, 40), (255, 190, 0), (255, 60, 40)],
    "direction": [(0, 235, 190), (255, 60, 90), (255, 200, 30), (120, 130, 255), (0, 235, 190)],
}
# A scale ends at this quantile of the pixels that a track passes through.
TOP_QUANTILE = 0.98
# The brightness of a pixel that a single track passes through is at least this.
DIMMEST = 0.6


def scale_limits(maps: VesselMaps, shown: Shown) -> tuple[float, float]:
    """The values, in the map's own units, at the two ends of its colour scale."""
    if shown == "direction":
        return -np.pi, np.pi
    values = getattr(maps, shown)[maps.density > 0]
    return 0.0, float(np.quantile(values, TOP_QUANTILE)) if len(values) else 1.0


def scale_colours(shown: Shown, shares: FloatArray) -> FloatArray:
    """The colours (..., 3), from 0 to 255, at these ``shares`` of the way along a scale."""
    places = np.linspace(0, 1, len(SCALES[shown]))
    return np.stack([np.interp(shares, places, part) for part in np.transpose(SCALES[shown])], axis=-1)


def coloured(maps: VesselMaps, shown: Shown = "direction") -> np.ndarray:
    """One of the maps on black.

    Parameters
    ----------
    maps : VesselMaps
    shown : "density", "speed" or "direction"
        What the hue stands for. The brightness always follows the density.

    Returns
    -------
    (z, x, 3) uint8
    """
    passed, (low, high) = maps.density > 0, scale_limits(maps, shown)
    brightness = DIMMEST + (1 - DIMMEST) * np.minimum(maps.density[passed] / scale_limits(maps, "density")[1], 1)
    pixels = np.zeros((*passed.shape, 3), np.uint8)
    if shown == "density":
        pixels[passed] = scale_colours(shown, np.sqrt(maps.density[passed] / high))
    else:
        pixels[passed] = scale_colours(shown, (getattr(maps, shown)[passed] - low) / (high - low)) * brightness[:, None]
    return pixels


def across_busiest_vessel(maps: VesselMaps, half_length: int = 20) -> FloatArray:
    """The ends (2, 2) of a line across the vessel that most tracks pass, as (x, z) in metres.

    Parameters
    ----------
    maps : VesselMaps
    half_length : int
        The line reaches this many pixels to each side. The vessel is sought in squares of that side.
    """
    padded = np.pad(maps.density, [(0, -size % half_length) for size in maps.density.shape])
    squares = padded.reshape(len(padded) // half_length, half_length, -1, half_length).swapaxes(1, 2)
    square = np.unravel_index(np.sqrt(squares).sum(axis=(2, 3)).argmax(), squares.shape[:2])
    row, column = np.multiply(square, half_length) + np.unravel_index(squares[square].argmax(), squares.shape[2:])
    return across_vessel_at(maps, (maps.x[column], maps.z[row]), half_length)


def across_vessel_at(maps: VesselMaps, place: tuple[float, float], half_length: int = 20) -> FloatArray:
    """The ends (2, 2) of a line across the vessel nearest to a place, as (x, z) in metres.

    Parameters
    ----------
    maps : VesselMaps
    place : (x, z)
        In metres. If no track passes near it, the line runs straight down through it.
    half_length : int
        The line reaches this many pixels to each side. The vessel is sought as far.
    """
    reach = half_length * maps.pixel
    rows, columns = (
        np.flatnonzero(np.abs(axis - at) <= reach) for axis, at in ((maps.z, place[1]), (maps.x, place[0]))
    )
    down, aside = np.nonzero(maps.density[np.ix_(rows, columns)])
    rows, columns, middle, angle = rows[down], columns[aside], np.array(place, float), 0.0
    if len(rows):
        passed = np.column_stack([maps.x[columns], maps.z[rows]])
        middle = passed[np.hypot(*(passed - middle).T).argmin()]
        # Doubling the angles makes opposite flows agree on the vessel's axis.
        weights = maps.density[rows, columns] * (np.hypot(*(passed - middle).T) < reach / 4)
        angle = float(np.angle(weights @ np.exp(2j * maps.direction[rows, columns]))) / 2
    return middle + np.outer([-reach, reach], [-np.sin(angle), np.cos(angle)])
