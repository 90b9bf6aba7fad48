"""Finding the peaks of sampled values, and their tops between the samples."""

from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from io_formats.array_types import FloatArray, IntArray


def local_maxima(values: FloatArray, least: float = -np.inf, most: int | None = None) -> IntArray:
    """The samples that are above ``least``, and that no neighbour exceeds, diagonal neighbours included.

    Parameters
    ----------
    values : float, with any number of axes
        The sampled function. A sample on the edge is compared with the neighbours that it has.
    least : float
        The height that a peak must exceed.
    most : int, optional
        Keep only this many of the highest.

    Returns
    -------
    (peak, axis) int
        The peaks' indices, the highest first. Of equal neighbours, only the first is a peak.
    """
    padded = np.full([size + 2 for size in values.shape], -np.inf, np.result_type(values, np.float32))
    padded[(slice(1, -1),) * values.ndim] = values
    flat, places = padded.ravel(), np.flatnonzero(padded > least)
    # The nearest neighbours go first, since they rule out the most.
    offsets = sorted(product((0, -1, 1), repeat=values.ndim), key=lambda offset: -offset.count(0))[1:]
    for step in np.dot(offsets, padded.strides) // padded.itemsize:
        places = places[flat[places] > flat[places + step] if step < 0 else flat[places] >= flat[places + step]]
    places = places[np.argsort(-flat[places], kind="stable")[:most]]
    return np.column_stack(np.unravel_index(places, padded.shape)) - 1


def parabola_top(
    before: ArrayLike, middle: ArrayLike, after: ArrayLike, reach: float = 0.5, least_bend: float = 1e-30
) -> tuple[FloatArray, FloatArray]:
    """The top of the parabola through three evenly spaced values. Given logarithms, it is the top of a Gaussian.

    Parameters
    ----------
    before, middle, after : float, of any one shape
        The values one step before a sample, at it, and one step after it.
    reach : float
        The top is sought within this many steps of the middle.
    least_bend : float
        A parabola whose second difference falls by less than this is taken to fall by this much.

    Returns
    -------
    shift, height : float
        The top's distance from the middle, in steps, and the value there.
    """
    slope = np.subtract(after, before) / 2
    bend = np.maximum(np.subtract(middle, before) + np.subtract(middle, after), least_bend)
    shift = np.clip(slope, -reach * bend, reach * bend) / bend
    return shift, np.add(middle, shift * (slope - bend * shift / 2))
