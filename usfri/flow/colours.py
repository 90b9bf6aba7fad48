"""Doppler in a scanner's colours: red toward the probe and blue away from it, over the grey B-mode."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from io_formats.array_types import FloatArray
from usfri.flow.doppler import Doppler
from usfri.flow.spectrum import Spectrum

Mode: TypeAlias = Literal["colour", "power", "direction"]
"""The velocity, the power, or the power signed by direction."""

TITLES: dict[Mode, str] = {"colour": "Colour Doppler", "power": "Power Doppler", "direction": "Directional power"}
# Decibels from the darkest colour to the brightest, and from black to white in a spectrum.
POWER_RANGE, SPECTRUM_RANGE = 25.0, 40.0
_TOWARD = (110, 0, 0), (235, 20, 0), (255, 140, 0), (255, 245, 70)
_AWAY = (0, 20, 130), (0, 70, 255), (0, 170, 255), (130, 255, 255)
_POWER = (90, 0, 50), (205, 50, 20), (255, 160, 20), (255, 250, 190)


@dataclass(frozen=True, eq=False)
class ColourScale:
    """``colours`` (256, 3) stand for even steps from ``low`` to ``high``, in ``unit``."""

    colours: np.ndarray
    low: float
    high: float
    unit: str

    def of(self, values: FloatArray) -> np.ndarray:
        """(..., 3) of 8 bits: the colour of each value. Those beyond the scale get the colour of its end."""
        places = np.nan_to_num((values - self.low) * (256 / (self.high - self.low)))
        return self.colours[np.clip(places, 0, 255).astype(np.uint8)]


def colour_scale(result: Doppler, mode: Mode = "colour") -> ColourScale:
    """The colour bar of ``overlay``."""
    if mode == "power":
        return ColourScale(_ramp(_POWER, 256), -POWER_RANGE, 0, "dB")
    limit, unit = (100 * result.aliasing_velocity, "cm/s") if mode == "colour" else (POWER_RANGE, "dB")
    return ColourScale(np.concatenate([_ramp(_AWAY, 128)[::-1], _ramp(_TOWARD, 128)]), -limit, limit, unit)


def brightest(result: Doppler) -> tuple[float, float]:
    """The envelope that is white, and the power that has the brightest colour, in all of a result's ensembles."""
    power = result.power[np.isfinite(result.velocity)]
    return float(result.envelope.max()), float(np.quantile(power, 0.995)) if power.size else 1.0


def overlay(
    result: Doppler, ensemble: int = 0, mode: Mode = "colour", references: tuple[float, float] | None = None
) -> np.ndarray:
    """One ensemble's flow over its B-mode.

    Parameters
    ----------
    result : Doppler
    ensemble : int
    mode : "colour", "power" or "direction"
    references : (float, float), optional
        As ``brightest`` gives them, which is the default. Two results are alike in brightness if they share these.

    Returns
    -------
    (z, x, 3) uint8
        Red, green and blue.
    """
    white, strongest = references or brightest(result)
    velocity = result.velocity[ensemble]
    is_flow = np.isfinite(velocity)
    pixels = np.repeat(result.bmode(ensemble).grey(reference=white)[..., None], 3, axis=2)
    decibels = _decibels(result.power[ensemble][is_flow] / strongest)
    shown = {
        "colour": 100 * velocity[is_flow],
        "power": decibels,
        "direction": np.copysign(np.maximum(decibels + POWER_RANGE, 0.1), velocity[is_flow]),
    }
    pixels[is_flow] = colour_scale(result, mode).of(shown[mode])
    return pixels


def spectrum_greys(spectrum: Spectrum) -> np.ndarray:
    """(velocity, time) of 8 bits, with flow toward the probe at the top. Black is the noise, or 40 dB down."""
    decibels = _decibels(spectrum.power.T[::-1])
    white = np.quantile(decibels, 0.998)
    black = np.clip(np.quantile(decibels, 0.3) + 2, white - SPECTRUM_RANGE, white - 12)
    return np.clip(255 * (decibels - black) / (white - black), 0, 255).astype(np.uint8)


def _decibels(power: FloatArray) -> FloatArray:
    return 10 * np.log10(np.maximum(power, np.finfo(np.float32).tiny))


def _ramp(stops: tuple[tuple[int, int, int], ...], count: int) -> np.ndarray:
    places = np.linspace(0, len(stops) - 1, count)
    return np.column_stack([np.interp(places, range(len(stops)), part) for part in np.transpose(stops)]).astype(
        np.uint8
    )
