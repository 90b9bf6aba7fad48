"""Walls of several layers, such as a fascia or an artery's wall, as bright bands.

The layers are rough and lie too close to part, so their echoes fit no one mirror. But their power, added over the
wall's thickness, stands over the tissue on both sides all along it. A Hough transform finds the parabolas that do so.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import uniform_filter1d

from io_formats.array_types import FloatArray, IntArray
from usfri.detection.scatterer_map import Boundary, Scatterer, decibels


@dataclass(frozen=True)
class BandSearch:
    thickness: float = 6.0
    """Power is added over this many wavelengths of depth."""
    sides: tuple[float, float] = (1.75, 2.75)
    """The tissue on each side is the darker of two places, this many thicknesses away. One may hold another wall."""
    least_contrast: float = 2.0
    """A column is evidence for a band if it has more than this many times the power of its brighter side."""
    most_contrast: float = 6.0
    """No column counts for more than this contrast, so that one bright spot makes no band."""
    least_evidence: float = 3.0
    """The logarithms of the columns' contrasts, over the least, must add up to this."""
    least_length: float = 36.0
    """A band is at least this many wavelengths long."""
    steepest: float = 0.35
    """The largest slope that is tried."""
    most_sag: float = 1.5
    """The largest sag that is tried across the whole picture, in thicknesses."""
    most_unevenness: float = 30.0
    """A band's brightest tenth has at most this many times its usual power, or else it is only separate spots."""
    least_brightness: float = 3.0
    """A band's brightest layer has this many times the picture's mean power. Time gain makes bands of dim clutter."""
    end_share: float = 0.2
    """A band ends where its power over the tissue falls below this share of what is usual along it."""
    covered_share: float = 0.75
    """A lone thin wall that spans this share of a band is that band, and is placed more exactly."""
    glint_db: float = 12.0
    """A point within a band is one of its glints, unless it is this much brighter than the band."""
    centring_steps: int = 4
    most_bands: int = 6


BANDS = BandSearch()


@dataclass(frozen=True, eq=False)
class PowerMap:
    """A picture (z, x) at the even depths ``z`` and the columns ``x``, in metres. Columns are about a thickness wide.

    ``power`` is after any time gain, which levels the background. ``recorded_power`` is in the recording's own units.
    """

    power: FloatArray
    recorded_power: FloatArray
    z: FloatArray
    x: FloatArray
    wavelength: float

    @property
    def thickness(self) -> float:
        return BANDS.thickness * self.wavelength

    @property
    def thickness_rows(self) -> float:
        return self.thickness / float(self.z[1] - self.z[0])

    @cached_property
    def pooled(self) -> FloatArray:
        """The mean power over a band's thickness."""
        return uniform_filter1d(self.power, 2 * int(self.thickness_rows / 2) + 1, axis=0)

    @cached_property
    def tissue(self) -> FloatArray:
        """The ``pooled`` power of the tissue above or below each place, whichever is brighter."""
        return _brighter_side(self.pooled, self.thickness_rows)

    def excess_along(self, band: Boundary) -> float:
        """The power over the tissue, summed along a band."""
        columns = np.flatnonzero((self.x >= band.x_min) & (self.x <= band.x_max))
        rows = [np.abs(self.z - band.z_at(x)).argmin() for x in self.x[columns]]
        return float(np.maximum(self.pooled - self.tissue, 0)[rows, columns].sum())


def find_bands(picture: PowerMap, frame: int, least_contrast: float = BANDS.least_contrast) -> list[Boundary]:
    """The bright bands of a picture, the clearest first.

    Parameters
    ----------
    picture : PowerMap
        Without the echoes of points. It is zero where nothing was measured.
    frame : int
        The frame's index in the recording.
    least_contrast : float
        The ratio of power, over the brighter side, above which a column is evidence for a band.

    Returns
    -------
    list of Boundary
        Along the middle of each band. ``amplitude_db`` is the usual height of its brightest layer, and ``snr_db``
        its contrast.
    """
    if len(picture.x) < 4 or len(picture.z) < 2 * BANDS.sides[1] * picture.thickness_rows:
        return []
    contrast = np.clip(picture.pooled / picture.tissue, 1, BANDS.most_contrast)
    evidence, bands = np.log(contrast / least_contrast).astype(np.float32), []
    for _ in range(BANDS.most_bands):
        if not (best := _best_parabola(evidence, picture)):
            break
        rows, columns = best
        is_near = np.abs(np.arange(len(picture.z))[:, None] - rows) < BANDS.sides[0] * picture.thickness_rows
        evidence[:, columns] = np.where(is_near, -np.log(least_contrast), evidence[:, columns])
        if band := _fitted(picture, rows, columns, frame):
            bands.append(band)
    return bands


def with_bands(walls: Sequence[Boundary], bands: Sequence[Boundary], wavelength: float) -> list[Boundary]:
    """The thin ``walls``, but where they are only pieces of one of the ``bands``, that band in their place."""
    kept = list(walls)
    for band in bands:
        pieces = [wall for wall in kept if lies_in(band, wall, wavelength)]
        spanned = [min(wall.x_max, band.x_max) - max(wall.x_min, band.x_min) for wall in pieces]
        if len(pieces) != 1 or spanned[0] < BANDS.covered_share * (band.x_max - band.x_min):
            level = max(each.amplitude_db for each in (band, *pieces))
            kept = [*(wall for wall in kept if wall not in pieces), replace(band, amplitude_db=level)]
    return kept


def is_glint(point: Scatterer, bands: Sequence[Boundary], wavelength: float) -> bool:
    """Whether a point is only a bright spot of one of the bands."""
    return any(
        band.x_min < point.x < band.x_max
        and abs(point.z - band.z_at(point.x)) < BANDS.thickness * wavelength
        and point.amplitude_db < band.amplitude_db + BANDS.glint_db
        for band in bands
    )


def lies_in(band: Boundary, wall: Boundary, wavelength: float) -> bool:
    """Whether a wall runs within a band, where both are seen."""
    left, right = max(wall.x_min, band.x_min), min(wall.x_max, band.x_max)
    gaps = [wall.z_at(x) - band.z_at(x) for x in np.linspace(left, right, 5)]
    return bool(left < right and np.median(np.abs(gaps)) < BANDS.thickness * wavelength)


def _brighter_side(pooled: FloatArray, thickness: float) -> FloatArray:
    """The power of the brighter of the tissues above and below each place; infinite near the picture's ends.

    Against the darker side, the mere edge of bright tissue would pass for a band.
    """
    near, far = (round(distance * thickness) for distance in BANDS.sides)
    padded = np.pad(pooled, ((far, far), (0, 0)), constant_values=np.inf)
    above, below = (
        np.minimum(*(padded[far + sign * rows :][: len(pooled)] for rows in (near, far))) for sign in (-1, 1)
    )
    return np.maximum(above, below) + 1e-6 * pooled.max() + 1e-30


def _parabolas(picture: PowerMap) -> Iterator[IntArray]:
    """For each sag, the rows (slope, x) by which a parabola lies deeper than it does at the picture's middle."""
    across, step = picture.x - picture.x.mean(), picture.thickness / 2
    reach = np.ceil(BANDS.steepest * across[-1] / step)
    rises, shares = step * np.arange(-reach, reach + 1)[:, None], across / across[-1]
    for sag in np.arange(-BANDS.most_sag, BANDS.most_sag + 0.01, 0.5) * picture.thickness:
        yield np.rint((rises * shares + sag * shares**2) / (picture.z[1] - picture.z[0])).astype(int)


def _best_parabola(evidence: FloatArray, picture: PowerMap) -> tuple[IntArray, IntArray] | None:
    """The rows and columns of the stretch of a parabola with the most evidence, if that is enough."""
    if np.maximum(evidence.max(axis=0), 0).sum() < BANDS.least_evidence:
        return None
    best, most, columns = None, BANDS.least_evidence, np.arange(len(picture.x))
    middles = np.arange(0, len(evidence), max(1, int(picture.thickness_rows / 4)))
    for offsets in _parabolas(picture):
        rows = (middles[:, None] + offsets.T[:, None]).clip(0, len(evidence) - 1)
        # Kadane's algorithm: the best stretch that ends at each column is the running sum less its lowest so far.
        sums = np.cumsum(np.pad(evidence[rows, columns[:, None, None]], ((1, 0), (0, 0), (0, 0))), axis=0)
        totals = sums - np.minimum.accumulate(sums, axis=0)
        stop, middle, slope = np.unravel_index(totals.argmax(), totals.shape)
        if totals[stop, middle, slope] > most:
            stretch = columns[sums[:stop, middle, slope].argmin() : stop]
            best, most = (rows[stretch, middle, slope], stretch), totals[stop, middle, slope]
    return best


def _fitted(picture: PowerMap, rows: IntArray, columns: IntArray, frame: int) -> Boundary | None:
    """The parabola through the centres of a band's power, between its ends; None if it is short, uneven or dim."""
    power, tissue = picture.pooled[rows, columns], picture.tissue[rows, columns]
    excess = np.maximum(power - tissue, 0)
    inside = np.flatnonzero(excess > BANDS.end_share * np.median(excess))
    kept, half_column = slice(inside[0], inside[-1] + 1), (picture.x[1] - picture.x[0]) / 2
    x, z = picture.x[columns[kept]], picture.z[rows[kept]]
    if len(x) < 4 or np.ptp(x) + 2 * half_column < BANDS.least_length * picture.wavelength:
        return None
    if np.quantile(excess[kept], 0.9) > BANDS.most_unevenness * np.median(excess[kept]):
        return None
    # Mean shift, with the brightest depths counting most: a picture from few samples smears a band toward the probe.
    for _ in range(BANDS.centring_steps):
        near = np.abs(picture.z[:, None] - z) < picture.thickness
        recorded = (picture.recorded_power[:, columns[kept]] * near).astype(float)
        weights = recorded**3 + 1e-300
        bend, slope, depth = np.polyfit(x, picture.z @ weights / weights.sum(axis=0), 2, w=excess[kept] ** 0.25)
        z = depth + x * (slope + x * bend)
    height = float(np.median(recorded.max(axis=0)))
    if height < BANDS.least_brightness * np.median(picture.recorded_power, axis=1).mean():
        return None
    return Boundary(
        frame=frame,
        depth=float(depth),
        tilt=float(np.arctan(slope)),
        curvature=2 * float(bend),
        x_min=float(x[0] - half_column),
        x_max=float(x[-1] + half_column),
        amplitude_db=decibels(height) / 2,
        snr_db=decibels(float(np.median(power[kept] / tissue[kept]))) / 2,
    )
