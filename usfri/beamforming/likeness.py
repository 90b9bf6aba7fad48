"""How alike two B-modes look: their structural similarity (SSIM), as a scanner would show them."""

import numpy as np
from scipy.ndimage import gaussian_filter, gaussian_filter1d

from io_formats import InputError
from io_formats.array_types import FloatArray
from usfri.beamforming.image import DEFAULT_DYNAMIC_RANGE, Image
from usfri.runtime.doubt import Doubt

# The display's time gain puts the background at this level under white.
BACKGROUND_DB = -22.0
# That gain follows the depth over this many wavelengths.
LEVELLING_WAVELENGTHS = 10.5
# It lifts no background that is further than this under the picture's peak: simulations can be silent.
DEEPEST_BACKGROUND_DB = -80.0
# The standard deviations (down, across) of the window in which the pictures are compared, in wavelengths.
WINDOW_WAVELENGTHS = (0.4, 0.5)
# SSIM's usual constants, as shares of the grey scale. They keep black and flat regions from dividing by zero.
LUMINANCE_FLOOR, CONTRAST_FLOOR = 0.01, 0.03
# Under this likeness, a restored picture of tissue is in doubt.
UNTRUE = 0.6
# A picture is filled, as tissue fills it, if its median is above this many dB of its peak.
FILLED_DB = -45.0


def likeness(full: Image, other: Image) -> float:
    """The mean SSIM of ``other`` against ``full``, in the field of view: 1 if they are the same, near 0 if unrelated.

    Both are log-compressed over 60 dB, after the one gain that levels the background of ``full`` over depth.

    Parameters
    ----------
    full : Image
        The reference, usually the B-mode of the recording. It sets the gain and the field of view.
    other : Image
        The picture to judge. Its envelope (z, x) must lie on the same grid, and be in the same units.
    """
    if not (inside := full.envelope > 0).any():
        _check_grids(full, other)
        return float(not other.envelope.any())
    return float(np.mean(similarity(full, other)[inside], dtype=float))


def similarity(full: Image, other: Image) -> FloatArray:
    """The SSIM around each pixel (z, x), of which ``likeness`` is the mean."""
    _check_grids(full, other)
    width, height = (step / full.wavelength for step in full.spacing)
    black = black_level(full)[:, None]
    first, second = (_greys(image.envelope / black) for image in (full, other))
    window = max(WINDOW_WAVELENGTHS[0] / height, 1), max(WINDOW_WAVELENGTHS[1] / width, 1)

    # In terms of the pictures' sum and difference, each of SSIM's two factors is (s - d) / (s + d).
    total, difference = first + second, first - second
    mean_s, mean_d, square_s, square_d = (
        gaussian_filter(part, window, truncate=3) for part in (total, difference, total**2, difference**2)
    )
    luminance = 1 - 2 * mean_d**2 / (mean_s**2 + mean_d**2 + 2 * LUMINANCE_FLOOR**2)
    spread_s, spread_d = square_s - mean_s**2, square_d - mean_d**2
    structure = 1 - 2 * spread_d / (spread_s + spread_d + 2 * CONTRAST_FLOOR**2)
    return luminance * structure


def black_level(image: Image) -> FloatArray:
    """For each row, the envelope that is shown as black once the background has been levelled over depth."""
    rows = LEVELLING_WAVELENGTHS * image.wavelength / image.spacing[1]
    background = gaussian_filter1d(_row_medians(image.envelope), rows, mode="nearest")
    background = np.maximum(background, (image.envelope.max() or 1) * 10 ** (DEEPEST_BACKGROUND_DB / 20))
    return (background * 10 ** (-(BACKGROUND_DB + DEFAULT_DYNAMIC_RANGE) / 20)).astype(np.float32)


def _check_grids(full: Image, other: Image) -> None:
    if full.envelope.shape != other.envelope.shape or not np.allclose(full.extent, other.extent):
        raise InputError("The two images lie on different grids. Pass the x and z of the first to bmode.")


def _row_medians(envelope: FloatArray) -> FloatArray:
    """The median of each row's pixels within the field; zero is outside it."""
    ordered, counts = np.sort(envelope, axis=1), np.count_nonzero(envelope, axis=1)
    return ordered[np.arange(len(ordered)), -1 - counts // 2].astype(float)


def _greys(over_black: FloatArray) -> FloatArray:
    return np.minimum(np.log10(np.maximum(over_black, 1)) * np.float32(20 / DEFAULT_DYNAMIC_RANGE), 1)


def coarseness_doubts(restored: Image, alike: float | None) -> tuple[Doubt, ...]:
    """A doubt if ``restored`` shows tissue and its likeness, ``alike``, is low: coding noise looks like speckle.

    A picture with a dark background is not doubted, since there only the receiver's noise has changed.
    """
    if alike is None or alike >= UNTRUE or not restored.envelope.any():
        return ()
    if np.median(restored.decibels()[restored.envelope > 0]) < FILLED_DB:
        return ()
    return (
        Doubt(
            f"At a likeness of {alike:.2f}, much of the speckle shown is coding noise, and it may hide cysts and "
            "vessels. Compress the recording at a lower --ratio.",
            kind="coding",
        ),
    )
