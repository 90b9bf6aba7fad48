"""Power and colour Doppler of one ensemble, by the lag-one autocorrelation (Kasai and others 1985)."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import ndimage

from io_formats.array_types import BoolArray, ComplexArray, FloatArray
from usfri.flow.clutter import ClutterFilter
from usfri.flow.doppler import WRAP

# The correlation is averaged over a Gaussian of this many resolution cells, and over more in a short ensemble.
SMOOTHING_CELLS = 0.6
SHORT_ENSEMBLE = 24
# Each patch of flow has a pixel that noise alone would give with the first chance, and ends at the second.
CORE_CHANCE, EDGE_CHANCE = 1e-7, 1e-3
# The least correlation of those pixels in any ensemble, since a real receiver's noise is never quite white.
CORE_CORRELATION, EDGE_CORRELATION = 0.27, 0.18
# A jittering trigger turns a share of all tissue into noise that neighbours have in common. Where the filter leaves
# under the first of these times its usual share, the correlation must be the second times higher.
JITTER_SHARE, JITTER_FACTOR = 3, 2
# Flow makes side lobes. It is shown down to these shares of the strongest flow nearby in depth, and anywhere.
UNDER_NEARBY, UNDER_STRONGEST = 10**-1.6, 10**-3.0
NEARBY_CELLS = 20
# A filter leaves a share of all tissue, which is measured within this range. Flow is so many times stronger than that.
RESIDUE_RANGE = 1e-6, 1e-4
CORE_OVER_RESIDUE, EDGE_OVER_RESIDUE = 15, 5
# A wall is this many times brighter than the typical pixel, and this many times brighter than what is left of it.
WALL_BRIGHTNESS, WALL_RESIDUE = 8, 300
# With no filter, a pixel is tissue if this share of its power keeps still.
STILL_SHARE = 0.2
# Within a resolution cell of any flow, the power reaches this share of the smoothed power.
OWN_SHARE = 0.3
# Even a point's flow covers this many resolution cells each way.
SMALLEST_PATCH = 2.0


@dataclass(frozen=True, eq=False)
class Estimate:
    """For each pixel (z, x): the mean power before the filter (``echo``) and after it, and where there ``is_flow``.

    The angle of ``correlation`` is the Doppler shift, in radians a frame. Its magnitude is its weight in an average.
    """

    echo: FloatArray
    power: FloatArray
    correlation: ComplexArray
    is_flow: BoolArray

    @property
    def aliased_share(self) -> float:
        """The share of the flow's pixels at which the shift jumps from one end of its range to the other."""
        shifts = np.where(self.is_flow, np.angle(self.correlation) / (2 * np.pi), np.nan)
        jumps = sum(np.count_nonzero(np.abs(np.diff(shifts, axis=axis)) > WRAP) for axis in (0, 1))
        return float(jumps) / max(int(self.is_flow.sum()), 1)


def estimate_flow(
    iq: ComplexArray, clutter: ClutterFilter, cell: tuple[float, float], fastest_tissue: float = 0.03
) -> Estimate:
    """The power and the Doppler shift of what passes a clutter filter, and where that is flow.

    Flow is told from noise by its correlation from frame to frame, so no level of the noise has to be known.

    Parameters
    ----------
    iq : (frame, z, x) complex
        One ensemble of beamformed frames, evenly spaced in time. The axes may also be (frame, range, line).
    clutter : ClutterFilter
        It must leave at least two patterns.
    cell : (float, float)
        The resolution along z and x, in pixels.
    fastest_tissue : float
        The greatest Doppler shift that tissue is expected to have, in cycles a frame.
    """
    filtered, patterns = clutter.apply(iq), len(iq) - clutter.rank
    sigma = SMOOTHING_CELLS * np.clip(np.sqrt(SHORT_ENSEMBLE / patterns), 1, 2) * np.array(cell)
    power, echo = mean_power(filtered), mean_power(iq)
    lagged, level = (ndimage.gaussian_filter(part, sigma, truncate=3) for part in _lag_one(filtered, power))

    # Filtered noise has a correlation of its own. What is left without it is the signal's alone.
    noise = _correlation_of_noise(clutter)
    lagged = lagged - np.complex64(noise) * level
    shifts, strength = _true_shifts(lagged, clutter, noise), np.abs(lagged)
    tissue = ndimage.gaussian_filter(echo, sigma, truncate=3)
    count = max(_independent_pixels(filtered, sigma) * (patterns - 1), 2)
    caution = np.where(level < JITTER_SHARE * _usual_share(level, tissue) * tissue, JITTER_FACTOR, 1)
    core, edge = (
        strength > level * np.maximum(np.sqrt(1 - chance ** (1 / count)), caution * least)
        for chance, least in ((CORE_CHANCE, CORE_CORRELATION), (EDGE_CHANCE, EDGE_CORRELATION))
    )
    if clutter.rank:
        is_slow, around = np.abs(shifts) < 2 * fastest_tissue, ndimage.gaussian_filter(tissue, 3 * sigma, truncate=2)
        # A dark spot in tissue holds the residue of its surroundings.
        core &= strength > CORE_OVER_RESIDUE * _residue(strength, np.maximum(tissue, around), is_slow)
        edge &= strength > EDGE_OVER_RESIDUE * _residue(strength, tissue, is_slow)
    clear = _above_side_lobes(strength * core, strength, cell[0])
    # The smoothing spreads strong flow over its surroundings, whose own power is far lower.
    clear &= ndimage.maximum_filter(power, 2 * np.ceil(np.array(cell) / 2).astype(int) + 1) > OWN_SHARE * level
    is_moving = np.ones(level.shape, bool)
    if not clutter.rank:
        # A still echo under the side lobes of something fast has a shift too, but more power in its mean than a tone.
        in_mean = ndimage.gaussian_filter(np.abs(iq.mean(axis=0)) ** 2, sigma, truncate=3)
        is_moving = (np.abs(shifts) > fastest_tissue) & (
            in_mean < (np.sinc(len(iq) * shifts) ** 2 + STILL_SHARE) * level
        )
    smallest = np.prod(np.clip(SMALLEST_PATCH * np.array(cell), 1, np.array(level.shape) / 2))
    is_flow = _patches_of_flow(edge & clear, core & clear, is_moving, smallest)
    return Estimate(echo, power, (strength * np.exp(2j * np.pi * shifts)).astype(np.complex64), is_flow)


def mean_power(iq: ComplexArray) -> FloatArray:
    """Of ``iq`` (frame, ...) over its frames."""
    parts = np.ascontiguousarray(iq)[..., None].view(iq.real.dtype)
    squares = np.einsum("i...,i...->...", parts, parts)
    return (squares[..., 0] + squares[..., 1]) / len(iq)


def _lag_one(iq: ComplexArray, power: FloatArray) -> tuple[ComplexArray, FloatArray]:
    """The mean of each frame times the conjugate of the one before, and the mean power of the same pairs."""
    lagged: Any = sum(later * earlier.conj() for earlier, later in pairwise(iq))
    ends = (np.abs(iq[0]) ** 2 + np.abs(iq[-1]) ** 2) / 2
    return lagged / (len(iq) - 1), (len(iq) * power - ends) / (len(iq) - 1)


def _correlation_of_noise(clutter: ClutterFilter) -> complex:
    white = clutter.apply(np.eye(len(clutter.basis), dtype=complex))
    lagged, level = _lag_one(white, mean_power(white))
    return complex(lagged.sum() / level.sum())


def _true_shifts(lagged: ComplexArray, clutter: ClutterFilter, noise: complex) -> FloatArray:
    """The shift of the tone that would give each correlation. A filter pushes the shifts near its stop band away."""
    shifts = (np.arange(512) + 0.5) / 512 - 0.5
    tones = clutter.filtered_tones(shifts)
    correlation, level = _lag_one(tones, mean_power(tones))
    seen = shifts + np.angle((correlation - noise * level) * np.exp(-2j * np.pi * shifts)) / (2 * np.pi)
    # Deep in the stop band, what is left of a tone no longer tells its shift.
    seen, shifts = (np.concatenate([each[level > 0.1] + turn for turn in (-1, 0, 1)]) for each in (seen, shifts))
    true = np.interp(np.angle(lagged) / (2 * np.pi), np.maximum.accumulate(seen), shifts)
    return true - np.rint(true)


def _independent_pixels(filtered: ComplexArray, sigma: FloatArray) -> float:
    """How many independent values of the noise the smoothing takes in.

    The part of the frames that alternates in sign is mostly noise. It is independent of itself some way deeper, so the
    mean square of their local correlation is one over that number.
    """
    first = filtered[::2].sum(axis=0) - filtered[1::2].sum(axis=0)
    second = np.roll(first, min(int(8 * sigma[0]) + 1, len(first) // 2), axis=0)
    both, one, other = (
        ndimage.gaussian_filter(part.astype(np.result_type(part, float)), sigma, truncate=3)
        for part in (first * second.conj(), np.abs(first) ** 2, np.abs(second) ** 2)
    )
    held = one * other > 0
    return 1 / float(np.mean(np.abs(both[held]) ** 2 / (one * other)[held])) if held.any() else 1.0


def _residue(strength: FloatArray, tissue: FloatArray, is_slow: BoolArray) -> FloatArray:
    """How much of each pixel's ``strength`` may be left of its ``tissue``: the usual share or, at a wall, all."""
    is_wall = is_slow & (tissue > WALL_BRIGHTNESS * _typical(tissue)) & (tissue > WALL_RESIDUE * strength)
    return np.where(is_wall, strength, np.clip(_usual_share(strength, tissue), *RESIDUE_RANGE) * tissue)


def _usual_share(part: FloatArray, tissue: FloatArray) -> float:
    """The median of ``part`` over ``tissue``, in the brighter half of the picture."""
    bright = tissue >= _typical(tissue)
    return float(np.median(part[bright] / tissue[bright])) if bright.any() else 0.0


def _typical(tissue: FloatArray) -> float:
    return float(np.median(tissue[tissue > 0])) if tissue.any() else np.inf


def _patches_of_flow(possible: BoolArray, core: BoolArray, is_moving: BoolArray, smallest: float) -> BoolArray:
    """The connected patches of ``possible`` that have a ``core``, mostly move, and hold the ``smallest`` area."""
    patches = ndimage.label(possible)[0].ravel()
    areas, cores, moving = (np.bincount(patches, counted.ravel()) for counted in (possible, core, is_moving))
    return possible & ((cores > 0) & (moving > areas / 2) & (areas >= smallest))[patches].reshape(possible.shape)


def _above_side_lobes(sure: FloatArray, strength: FloatArray, cell: float) -> BoolArray:
    """Where ``strength`` (z, x) is too great to be a side lobe of the flow that is ``sure``."""
    rows = np.minimum(sure.max(axis=1), np.quantile(sure[sure > 0], 0.95) if sure.any() else 0)
    nearby = ndimage.maximum_filter1d(rows, 2 * round(NEARBY_CELLS * cell) + 1)
    return strength > np.maximum(UNDER_NEARBY * nearby, UNDER_STRONGEST * rows.max())[:, None]


def mean_frequencies(envelopes: ComplexArray, reach: float) -> FloatArray:
    """The echoes' mean frequency at each depth, by the autocorrelation along the beam (Loupas and others 1995).

    Parameters
    ----------
    envelopes : (..., depth) complex
        Demodulated samples. All the leading axes are averaged over.
    reach : float
        The standard deviation of the Gaussian over which depths are averaged, in samples.

    Returns
    -------
    (depth,) float
        In cycles a sample from the demodulation's carrier; 0 where there is no echo.
    """
    rows = envelopes.reshape(-1, envelopes.shape[-1])
    lagged = np.append(np.einsum("ij,ij->j", rows[:, 1:], rows[:, :-1].conj()), 0)
    return np.angle(ndimage.gaussian_filter1d(lagged, reach, mode="constant")) / (2 * np.pi)
