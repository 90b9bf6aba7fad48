"""The speckle under each element, which penetration, uniformity and the dead zone are read from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from io_formats.array_types import BoolArray, FloatArray

# The share of the lines, about the middle, that is used. The image darkens toward the ends of any array.
MIDDLE = 0.8
# The upper quartile of fully developed speckle's power over the lower. Separate echoes and side lobes spread wider.
RAYLEIGH_QUARTILES = np.log(4) / np.log(4 / 3)
QUARTILE_TOLERANCE = 1.4
# The quartiles are taken down each line, where a dark streak does not disturb them, over this many wavelengths.
QUARTILE_SPAN = 16
# Noise has the same statistics, so speckle must raise the power by this ratio.
OVER_NOISE = 2.5
# What is below this share of the brighter depths' mean power is the residue of filters, whatever its statistics.
FAINTEST = 1e-4
# Speckle passes this multiple of its median power in 3% of its pixels. More is a wire.
BRIGHTEST = 5.0


@dataclass(frozen=True, eq=False)
class SpeckleLines:
    """The image's ``power`` (depth, line, frame) on lines out from the array's face, and its ``noise`` (depth, line).

    ``depths`` are evenly spaced from the face, and ``offsets`` along it, in metres. The power is NaN in known cysts,
    round wires and where nothing was recorded. ``even`` says that the transmits are meant to light all lines alike.
    """

    power: FloatArray
    noise: FloatArray
    depths: FloatArray
    offsets: FloatArray
    wavelength: float
    frequency: float
    even: bool = True

    @property
    def middle(self) -> BoolArray:
        return np.abs(self.offsets - self.offsets.mean()) <= MIDDLE * np.ptp(self.offsets) / 2

    @property
    def top(self) -> float:
        """The first depth that was recorded, in metres."""
        return float(self.depths[np.isfinite(self.levels).argmax()])

    def rows(self, wavelengths: float) -> int:
        """How many depths span that many wavelengths."""
        return max(1, round(wavelengths * self.wavelength / float(self.depths[1] - self.depths[0])))

    @cached_property
    def levels(self) -> FloatArray:
        """The mean power at each depth, without the wires. NaN where nothing was recorded."""
        return _level(self.power[:, self.middle].reshape(len(self.depths), -1))

    @cached_property
    def noise_levels(self) -> FloatArray:
        return _level(self.noise[:, self.middle])

    def running(self, values: FloatArray, wavelengths: float) -> FloatArray:
        """The running median of one value for each depth."""
        reach = self.rows(wavelengths / 2)
        return quantiles(sliding_window_view(np.pad(values, reach, constant_values=np.nan), 2 * reach + 1), 0.5)

    @cached_property
    def start(self) -> int | None:
        """The first row of fully developed speckle. None in a scene of separate echoes, or of noise."""
        span, lines = self.rows(QUARTILE_SPAN), self.power[:, self.middle, 0]
        if len(lines) < 2 * span:
            return None
        stretches = sliding_window_view(lines, span, axis=0).reshape(-1, span)
        ratios = quantiles(stretches, 0.75) / np.maximum(quantiles(stretches, 0.25), 1e-300)
        spread = quantiles(ratios.reshape(-1, lines.shape[1]), 0.5) / RAYLEIGH_QUARTILES
        levels, loud = self.running(self.levels, 4), float(quantiles(np.nan_to_num(lines).mean(axis=1)[None], 0.9)[0])
        heard = (levels > OVER_NOISE * self.running(self.noise_levels, 8)) & (levels > FAINTEST * loud)
        is_rayleigh = (spread > 1 / QUARTILE_TOLERANCE) & (spread < QUARTILE_TOLERANCE)
        speckle = is_rayleigh & sliding_window_view(heard, span).all(axis=1)
        starts = np.flatnonzero(sliding_window_view(speckle, span // 2).all(axis=1))
        return int(starts[0]) if len(starts) else None


def _level(power: FloatArray) -> FloatArray:
    capped = np.minimum(power, BRIGHTEST * quantiles(power, 0.5)[:, None])
    return np.ma.masked_invalid(capped).mean(axis=1).filled(np.nan)


def quantiles(values: FloatArray, share: float) -> FloatArray:
    """Of each row, without its NaNs, which sort last."""
    places = np.round(share * np.maximum(np.isfinite(values).sum(axis=1) - 1, 0)).astype(int)
    return np.sort(values, axis=1)[np.arange(len(values)), places]


def smoothed(values: FloatArray, sigma: float) -> FloatArray:
    """A Gaussian mean over ``sigma`` steps that passes over NaNs."""
    from scipy.ndimage import gaussian_filter1d

    sums, weights = (
        gaussian_filter1d(each, sigma, mode="constant") for each in (np.nan_to_num(values), np.isfinite(values) * 1.0)
    )
    return np.where(weights > 0.2, sums / np.maximum(weights, 0.2), np.nan)


def decibels(power: FloatArray) -> FloatArray:
    return 10 * np.log10(np.maximum(power, 1e-60))
