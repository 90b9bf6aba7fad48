"""Choosing the clutter filter from the data: whether there is tissue, where it is, and how many patterns it follows."""

from dataclasses import dataclass

import numpy as np

from io_formats import InputError
from io_formats.array_types import BoolArray, FloatArray, SampleArray
from usfri.flow.clutter import (
    ClutterFilter,
    ClutterSetting,
    high_pass_filter,
    polynomial_filter,
    polynomials,
    principal_components,
    singular_value_filter,
)

# The filter is chosen on at most this many pixels, spread over the ensemble.
MOST_PIXELS = 16_000
# Singular values are used only with this many pixels for each frame. With fewer, they would fit the blood too.
PIXELS_A_FRAME = 16
# A pixel holds one steady echo if its correlation from frame to frame is at least this.
STEADY = 0.9
# An echo is still if its shift is under this share of the fastest that tissue has.
STILL = 1 / 8
# A pattern is tissue only if it is this many times stronger than the strongest that is too fast to be tissue.
CONTRAST = 4.0
GLITCH_CONTRAST = 15.0
# Tissue is not worth removing once it is weaker than this share of all that the filter would leave.
HARMLESS = 0.01


@dataclass(frozen=True, eq=False)
class _Pixels:
    """``samples`` (frame, pixel), with each pixel's ``power``, and the ``shifts`` of those that are ``steady``."""

    samples: SampleArray
    power: FloatArray
    shifts: FloatArray
    steady: BoolArray

    def near(self, shift: float, reach: float) -> BoolArray:
        return self.steady & (np.abs(_wrapped(self.shifts - shift)) <= reach)

    def share(self, chosen: BoolArray) -> float:
        """Of the steady echoes' power."""
        return float(self.power[chosen].sum() / (self.power[self.steady].sum() or 1))


def choose_filter(
    ensemble: SampleArray, setting: ClutterSetting, frame_rate: float | None, fastest_tissue: float = 0.03
) -> ClutterFilter:
    """The filter that a ``setting`` stands for.

    Parameters
    ----------
    ensemble, fastest_tissue
        As for ``auto_filter``.
    setting : ClutterSetting
        A rank counts singular values or, where there are too few pixels for those, a polynomial's terms.
    frame_rate : float or None
        In hertz. Only a cut-off needs it.
    """
    frames = len(ensemble)
    if setting.cutoff:
        if not frame_rate:
            raise InputError("A cut-off in hertz needs the frame rate. Add --frame-rate, or give a rank.")
        return high_pass_filter(frames, setting.cutoff / frame_rate)
    if setting.rank is None:
        return auto_filter(ensemble, fastest_tissue)
    if setting.rank == 0 or ensemble[0].size < min(PIXELS_A_FRAME * frames, MOST_PIXELS):
        return polynomial_filter(frames, setting.rank)
    return singular_value_filter(_spread_pixels(ensemble), setting.rank)


def auto_filter(ensemble: SampleArray, fastest_tissue: float = 0.03) -> ClutterFilter:
    """The filter that removes an ensemble's tissue and no more. Where everything moves, its rank is 0.

    Tissue is told by its bright, steady and slow echoes. Its patterns in time are learnt from those pixels alone, so
    that a vessel's blood, which is dark, does not become part of them.

    Parameters
    ----------
    ensemble : (frame, ...) real or complex
        Three or more evenly spaced frames of any samples that are linear in the echoes.
    fastest_tissue : float
        The greatest Doppler shift that tissue is expected to have, in cycles a frame.
    """
    pixels = _some_pixels(ensemble)
    shift = _tissue_shift(pixels, fastest_tissue)
    if shift is None:
        return polynomial_filter(len(ensemble), 0)
    chosen = _filter_for(pixels, shift, fastest_tissue)
    if abs(shift) > fastest_tissue and not _uncovers_blood(chosen, pixels):
        return polynomial_filter(len(ensemble), 0)
    return chosen


def _spread_pixels(ensemble: SampleArray) -> SampleArray:
    rows = ensemble.reshape(len(ensemble), -1)
    return rows[:, :: -(-rows.shape[1] // MOST_PIXELS)].astype(np.result_type(rows, np.float32))


def _some_pixels(ensemble: SampleArray) -> _Pixels:
    rows = _spread_pixels(ensemble)
    lagged = np.einsum("ij,ij->j", rows[1:], rows[:-1].conj()) / (len(rows) - 1)
    power = np.mean(np.abs(rows) ** 2, axis=0)
    return _Pixels(rows, power, np.angle(lagged) / (2 * np.pi), np.abs(lagged) > STEADY * power)


def _tissue_shift(pixels: _Pixels, fastest: float) -> float | None:
    """The shift of what may be tissue, or None if no part of the scene keeps still or moves as one."""
    common = float(np.angle(np.sum(pixels.power * pixels.steady * np.exp(2j * np.pi * pixels.shifts))) / (2 * np.pi))
    moves_as_one = pixels.share(pixels.near(common, fastest)) > 0.9
    if moves_as_one and pixels.power[pixels.steady].sum() > pixels.power.sum() / 4:
        return common
    has_still_echoes = pixels.share(pixels.near(0, STILL * fastest)) > 0.25
    # A still echo under stronger blood or noise makes no pixel steady, but it does make a line at zero frequency.
    mean, *trends = _powers(polynomials(len(pixels.samples))[:, :4], pixels.samples)
    return 0.0 if has_still_echoes or mean > 3 * max(trends) else None


def _filter_for(pixels: _Pixels, shift: float, fastest: float) -> ClutterFilter:
    frames, slow = len(pixels.samples), pixels.near(shift, fastest)
    tissue = pixels.samples[:, slow & (pixels.power >= np.median(pixels.power[slow]))] if slow.any() else pixels.samples
    if slow.any() and tissue.shape[1] >= PIXELS_A_FRAME * frames:
        patterns = ClutterFilter(principal_components(tissue), "singular values")
        candidates = _leading_tissue(patterns.basis, _powers(patterns.basis, tissue), shift, fastest)
    else:
        patterns = ClutterFilter(polynomials(frames, shift if np.iscomplexobj(tissue) else 0), "polynomial regression")
        candidates = 2 + int(np.pi * frames * fastest)
    candidates = int(np.clip(candidates, 1, frames // 2))
    in_tissue, in_all = _powers(patterns.basis, tissue), _powers(patterns.basis, pixels.samples)
    weaker = np.cumsum(in_all[::-1])[::-1] - in_all
    is_tissue = (in_tissue > CONTRAST * in_tissue[candidates:].max(initial=0)) & (in_tissue > HARMLESS * weaker)
    rank = 1 + max(np.flatnonzero(is_tissue[:candidates]), default=0)
    return ClutterFilter(patterns.basis[:, :rank], patterns.method)


def _leading_tissue(patterns: SampleArray, powers: FloatArray, shift: float, fastest: float) -> int:
    """How many of the strongest ``patterns`` (frame, pattern) change in time as tissue can."""
    frames, lagged = len(patterns), np.sum(patterns[1:] * patterns[:-1].conj(), axis=0)
    is_near = np.abs(_wrapped(np.angle(lagged) / (2 * np.pi) - shift)) <= fastest + 0.25 / frames
    # A polynomial's correlation from frame to frame falls with its degree, and so does that of tissue's patterns.
    is_smooth = np.abs(lagged) > 0.8 - 3 * np.arange(1, frames + 1) / frames
    # An odd firing, or a step in the gain, makes a pattern that is no tone and stands far over those that follow.
    is_glitch = (np.abs(lagged) < 0.75) & (powers > GLITCH_CONTRAST * np.append(powers[2:], [np.inf, np.inf]))
    return int(np.argmin([*(is_near & is_smooth | is_glitch), False]))


def _uncovers_blood(chosen: ClutterFilter, pixels: _Pixels) -> bool:
    """Whether the filter leaves more in the scene's darkest parts, as in a lumen, than in its brightest."""
    left = np.mean(np.abs(chosen.apply(pixels.samples)) ** 2, axis=0)
    dark, bright = np.quantile(pixels.power[pixels.power > 0], [0.25, 0.5])
    return bool(left[(pixels.power > 0) & (pixels.power <= dark)].mean() > 2 * left[pixels.power >= bright].mean())


def _powers(patterns: SampleArray, samples: SampleArray) -> FloatArray:
    """The power of ``samples`` (frame, pixel) along each column of ``patterns``."""
    weights = patterns.conj().T.astype(samples.dtype)
    return np.sum(np.abs(weights @ samples) ** 2, axis=1, dtype=float)


def _wrapped(shifts: FloatArray) -> FloatArray:
    return shifts - np.rint(shifts)
