"""When a peak is a reflector: above the noise and speckle around it, and above what stronger echoes leave behind."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import uniform_filter1d

from io_formats.array_types import BoolArray, FloatArray
from usfri.imaging.location.echo_model import Echo, EchoModel

# Grid points along each side of a block over which the level is taken as constant.
BLOCK = 8
# The level is a mean over this many resolution cells along each axis.
WINDOW_CELLS = 16
# Powers above this many times the mean are reflectors, and are cut back before the level is taken.
OUTLIER = 4.0
# A modelled echo is wrong by up to this share of itself, and a target rings on for this many pulse sigmas.
MODEL_ERROR = 0.25
TAIL_SIGMAS = 12.0


def background(power: FloatArray, seen: BoolArray, rows_per_cell: float, columns_per_cell: FloatArray) -> FloatArray:
    """The local mean of ``power`` without its peaks, in blocks. A cell's width, in columns, is given for each row."""
    counts = _blocks(seen.astype(np.float32))
    halves = np.maximum(1, np.round(WINDOW_CELLS / 2 * columns_per_cell[::BLOCK] / BLOCK)).astype(int)[:, None]
    columns = np.arange(counts.shape[1])
    left, right = np.maximum(columns - halves, 0), np.minimum(columns + halves + 1, len(columns))

    def around(blocks: FloatArray) -> FloatArray:
        tall = uniform_filter1d(blocks.astype(float), int(WINDOW_CELLS * rows_per_cell / BLOCK) | 1, 0, mode="constant")
        running = np.pad(np.cumsum(tall, axis=1), ((0, 0), (1, 0)))
        return np.take_along_axis(running, right, 1) - np.take_along_axis(running, left, 1)

    area = np.maximum(around(counts), 1e-9)
    level = around(_blocks(power)) / area
    for _ in range(2):
        level = around(_blocks(np.minimum(power, OUTLIER * per_point(level, power.shape)))) / area
        level /= 1 - np.exp(-OUTLIER)
    return level


def per_point(blocks: FloatArray, shape: tuple[int, ...]) -> FloatArray:
    return blocks.astype(np.float32).repeat(BLOCK, 0)[: shape[0]].repeat(BLOCK, 1)[:, : shape[1]]


def _blocks(values: FloatArray) -> FloatArray:
    rows = np.add.reduceat(values, np.arange(0, values.shape[0], BLOCK), axis=0)
    return np.add.reduceat(rows, np.arange(0, values.shape[1], BLOCK), axis=1)


def threshold(resolution_cells: float, false_alarm: float) -> float:
    """The power, over the mean, that a Rayleigh field exceeds at ``false_alarm`` peaks.

    A smooth complex Gaussian field has cells * (2u - 1) exp(-u) peaks above a high u, where ``resolution_cells`` is
    its area times sqrt(det curvature) / 2 pi: the expected Euler characteristic of a chi-squared field.
    """
    level = 10.0
    for _ in range(8):
        level = max(2.0, float(np.log(max(resolution_cells, 1.0) * (2 * level - 1) / false_alarm)))
    return level


def leakage(echo: Echo, others: Sequence[Echo], model: EchoModel, error: float) -> float:
    """The energy that could seem to come from ``echo`` if each stronger echo is wrong by the share ``error``.

    An error stays with its echo in time, so only the traces in which the two overlap carry it. That is why close
    points of like strength are resolved, and why there is no fixed zone around a point.
    """
    sigma = model.encoding.band.sigma
    own = echo.weights / (np.linalg.norm(echo.weights) + 1e-30)
    total = 0.0
    for other in others:
        if other.energy <= echo.energy:
            continue
        lags = (echo.times - other.times) / sigma
        spill = error * _smear(lags)
        if other.kind == "point":
            delays, ratios = model.edge_echoes(other)
            spill += (ratios * np.exp(-0.5 * ((lags - delays / sigma) / 2) ** 2)).sum(axis=0)
        total += other.energy * float(own @ (spill * other.weights) / np.linalg.norm(other.weights)) ** 2
    return total


def _smear(lags: FloatArray) -> FloatArray:
    """How an echo's error spreads in time, in pulse sigmas: a little before it, and in a long tail behind."""
    return np.exp(np.where(lags < 0, -0.5 * (lags / 3) ** 2, -np.abs(lags) / TAIL_SIGMAS))
