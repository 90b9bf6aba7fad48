"""Points -> tracks -> maps of the vessels, and their resolution."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from io_formats.array_types import BoolArray, FloatArray, IntArray
from usfri.flow.bubbles import FOLLOWING, cells_of, levels_of
from usfri.flow.linking import Paths, link, smooth_paths
from usfri.flow.tracks import RingCorrelation, Tracks, VesselMaps

PIXELS_PER_WAVELENGTH = 10
# Tracks are drawn in batches of about this many rows, which bounds the memory.
ROWS_AT_ONCE = 100_000
# The ring correlation is averaged over this many neighbouring rings, and needs this many tracks.
SMOOTHED_RINGS = 7
FEWEST_TRACKS = 10


@dataclass(frozen=True)
class Acceptance:
    """What a track needs to be a bubble's."""

    fewest_points: int = 5
    chance_power: float = 7.0
    """The mean power, over the noise's, of the points of a track that merely follows peaks of the noise."""
    least_evidence: float = 40.0
    """The track's points must exceed that power by this much, summed over its frames."""
    least_travel: float = 0.5
    """A track must go this many wavelengths. What stays in place is left over from the tissue."""
    slow_pace: float = 0.1
    """A track of fewer wavelengths a frame than this may be what the clutter filter left along a bubble's path."""


ACCEPTANCE = Acceptance()


def tracks_of(points: np.ndarray, frames: IntArray, ticks: IntArray, wavelength: float, frame_rate: float) -> Tracks:
    """Link the points of a whole cine, and keep the tracks that neither noise nor tissue could give.

    Parameters
    ----------
    points : (point,) POINT
        Each one's ``frame`` is an index into ``frames``.
    frames, ticks : (frame,) int
        The index in the recording of each frame that was used, and its time in frame periods.
    wavelength : float
        In metres.
    frame_rate : float
        In frames a second.
    """
    levels, places = levels_of(points), points["place"] / wavelength
    seen = ticks[points["frame"]], places, points["spread"] / wavelength
    numbers, powers = link(*seen, levels), points["energy"] / points["noise"]
    paths = smooth_paths(numbers, *seen, ACCEPTANCE.fewest_points)
    stray = paths.point[_loose_ends(paths, powers) & (paths.point >= 0)]
    numbers[stray] = len(numbers) + np.arange(len(stray))
    paths = smooth_paths(numbers, *seen, ACCEPTANCE.fewest_points)
    surplus = powers[paths.point] * (paths.point >= 0) - ACCEPTANCE.chance_power
    # What is left of the tissue changes slowly, so a frame is fresh evidence only as far as the track moves on.
    freshness = np.minimum(np.hypot(*paths.velocity.T) / ACCEPTANCE.least_travel, 1)
    is_bubble = np.bincount(paths.track, surplus * freshness) >= ACCEPTANCE.least_evidence
    is_bubble &= (paths.travel >= ACCEPTANCE.least_travel) & ~_is_shadow(paths, levels)

    rows = is_bubble[paths.track] & np.isin(paths.frame, ticks)
    levels = np.where(paths.point >= 0, levels[paths.point], paths.mean_of(levels)[paths.track])[rows]
    (x, z), (vx, vz) = paths.place[rows].T * wavelength, paths.velocity[rows].T * wavelength * frame_rate
    numbers, in_recording = (
        (np.cumsum(is_bubble) - 1)[paths.track[rows]],
        frames[np.searchsorted(ticks, paths.frame[rows])],
    )
    return Tracks(numbers, in_recording, x, z, vx, vz, levels - np.median(levels) if len(levels) else levels)


def _loose_ends(paths: Paths, powers: FloatArray) -> BoolArray:
    """The rows at either end of each track that together hold no more than chance would, gaps counted."""
    surplus = (
        np.minimum(powers[paths.point] * (paths.point >= 0), 3 * ACCEPTANCE.chance_power) - ACCEPTANCE.chance_power
    )
    after, firsts = np.cumsum(surplus), np.cumsum(paths.lengths) - paths.lengths
    starts, ends = (np.lexsort((key, paths.track))[firsts] for key in (after - surplus, -after))
    rows = np.arange(len(surplus))
    return (rows < starts[paths.track]) | (rows > ends[paths.track])


def _is_shadow(paths: Paths, levels: FloatArray) -> BoolArray:
    """Which tracks are slow and far fainter than the bubbles that pass the same places, as the filter's remains are."""
    is_slow, level = paths.travel / paths.lengths < ACCEPTANCE.slow_pace, paths.mean_of(levels)[paths.track]
    cells = cells_of(paths.place)
    passes = np.bincount(cells, ~is_slow[paths.track])[cells]
    shortfalls = np.bincount(cells, level * ~is_slow[paths.track])[cells] / np.maximum(passes, 1) - level
    is_faint = (passes > 0) & (shortfalls > FOLLOWING.shadow_db)
    return is_slow & (np.bincount(paths.track, is_faint) > paths.lengths / 2)


def vessel_maps(tracks: Tracks, extent: tuple[float, float, float, float], wavelength: float) -> VesselMaps:
    """Draw each track as a line, on pixels of a tenth of a wavelength.

    Parameters
    ----------
    tracks : Tracks
    extent : (left, right, top, bottom)
        What the maps cover, in metres.
    wavelength : float
        In metres.
    """
    pixel = wavelength / PIXELS_PER_WAVELENGTH
    x, z = (
        np.arange(round(first / pixel), round(last / pixel) + 1) * pixel for first, last in (extent[:2], extent[2:])
    )
    sums = np.zeros((4, len(z) * len(x)), np.float32)
    for rows in _batches(tracks):
        cells, row = _crossings(tracks, rows, x, z)
        for total, values in zip(
            sums, (1, np.hypot(tracks.vx[row], tracks.vz[row]), tracks.vx[row], tracks.vz[row]), strict=True
        ):
            np.add.at(total, cells, np.asarray(values, np.float32))
    density, speeds, vx, vz = sums.reshape(4, len(z), len(x))
    is_empty = np.where(density > 0, np.float32(0), np.float32(np.nan))
    return VesselMaps(density.copy(), speeds / (density + is_empty), np.arctan2(vz, vx) + is_empty, x, z)


def ring_correlation(tracks: Tracks, wavelength: float) -> RingCorrelation:
    """The resolution by Fourier ring correlation of the odd and the even tracks (Hingot and others 2021).

    Parameters
    ----------
    tracks : Tracks
    wavelength : float
        In metres.
    """
    if tracks.count < FEWEST_TRACKS:
        return RingCorrelation(np.zeros(0), np.zeros(0), np.zeros(0), np.nan)
    extent = tracks.x.min(), tracks.x.max() + wavelength, tracks.z.min(), tracks.z.max() + wavelength
    halves = (
        replace(tracks, **{name: values[tracks.track % 2 == odd] for name, values in vars(tracks).items()})
        for odd in (0, 1)
    )
    densities = [vessel_maps(half, extent, wavelength).density for half in halves]
    shape = [scipy.fft.next_fast_len(size, real=True) for size in densities[0].shape]
    even, odd = (scipy.fft.rfft2(density, shape).ravel() for density in densities)
    count = min(shape) // 2
    rings = np.rint(2 * count * np.hypot(scipy.fft.fftfreq(shape[0])[:, None], scipy.fft.rfftfreq(shape[1])))
    rings = rings.astype(int).ravel()
    shared, first, second, sizes = (
        np.bincount(rings, values)[1 : count + 1]
        for values in ((even * odd.conj()).real, np.abs(even) ** 2, np.abs(odd) ** 2, None)
    )
    correlation = uniform_filter1d(shared / np.sqrt(first * second + 1e-30), SMOOTHED_RINGS)
    # The half-bit curve of van Heel and Schatz (2005), for rings of this many independent values.
    threshold = (0.2071 + 1.9102 / np.sqrt(sizes)) / (1.2071 + 0.9102 / np.sqrt(sizes))
    frequency = np.arange(1, count + 1) / (2 * count) * PIXELS_PER_WAVELENGTH / wavelength
    # The first rings hold so few values that their threshold is near one, so take the last ring of the longest lead.
    lead = np.cumsum(np.sign(correlation - threshold))
    resolution = 1 / frequency[lead.argmax()] if lead.max() > SMOOTHED_RINGS else np.nan
    return RingCorrelation(frequency, correlation, threshold, float(resolution))


def _batches(tracks: Tracks) -> list[IntArray]:
    """The rows, in runs of whole tracks."""
    return np.split(
        np.arange(len(tracks.track)), np.searchsorted(tracks.track, tracks.track[ROWS_AT_ONCE::ROWS_AT_ONCE])
    )


def _crossings(tracks: Tracks, rows: IntArray, x: FloatArray, z: FloatArray) -> tuple[IntArray, IntArray]:
    """Each pixel (as a flat index) that a track of these ``rows`` passes through, and its row at that time."""
    rows, pixel = rows[:-1][np.diff(tracks.track[rows]) == 0], x[1] - x[0]
    starts, ends = (np.array([tracks.x[at] - x[0], tracks.z[at] - z[0]]) / pixel for at in (rows, rows + 1))
    counts = (2 * np.hypot(*(ends - starts))).astype(int) + 1  # steps of at most half a pixel
    segment = np.repeat(np.arange(len(rows)), counts)
    shares = (np.arange(len(segment)) - (np.cumsum(counts) - counts)[segment]) / counts[segment]
    columns, lines = np.rint(starts[:, segment] + shares * (ends - starts)[:, segment]).astype(int)
    is_inside = (columns >= 0) & (columns < len(x)) & (lines >= 0) & (lines < len(z))
    cells, rows = (lines * len(x) + columns)[is_inside], rows[segment][is_inside]
    firsts = np.unique(tracks.track[rows] * len(x) * len(z) + cells, return_index=True)[1]
    return cells[firsts], rows[firsts]
