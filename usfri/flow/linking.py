"""Points -> tracks: a Kalman filter for each track, and the Hungarian assignment between frames.

Time is counted in frames, and lengths in wavelengths.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import solveh_banded
from scipy.optimize import linear_sum_assignment

from io_formats.array_types import FloatArray, IntArray


@dataclass(frozen=True)
class MotionModel:
    """A bubble keeps its velocity but for a random acceleration. Each spread is one standard deviation."""

    first_speed: float = 0.7
    """The spread of a new track's velocity along each axis. Bubbles up to about three times as fast are linked."""
    least_acceleration: float = 0.01
    """The spread of the change in velocity from one frame to the next, for a bubble at rest."""
    turning: float = 0.15
    """That spread grows by this share of the speed, since vessels bend."""
    smoothing: float = 0.5
    """A finished track is smoothed for this share of those spreads. Linking must allow for the sharpest bend."""
    model_error: float = 0.05
    """However clear its echo is, a point's place has at least this spread."""
    level_change: float = 3.0
    """The spread, in dB, of a bubble's level about its recent mean."""
    new_points: float = 1e-3
    """The density of points that continue no track, in each frame and square wavelength."""
    longest_gap: int = 5
    """A track is followed across two frames without a point for each point after its first, up to this many."""


MOTION = MotionModel()

# A live track. ``covariance`` is that of (position, velocity), which is the same along both axes.
LIVE = np.dtype(
    [
        ("number", int),
        ("points", int),
        ("last_seen", int),
        ("level", float),
        ("state", float, (2, 2)),
        ("covariance", float, (2, 2)),
    ]
)
ONE_FRAME_ON = np.array([[1.0, 1.0], [0.0, 1.0]])
ACCELERATION_NOISE = np.array([[1 / 3, 1 / 2], [1 / 2, 1]])


class Paths(NamedTuple):
    """A row for each frame of each track, by track and then by frame. ``point`` is the point seen there, or -1."""

    track: IntArray
    frame: IntArray
    place: FloatArray
    velocity: FloatArray
    point: IntArray

    @property
    def lengths(self) -> IntArray:
        """The frames (track,) that each track spans."""
        return np.bincount(self.track)

    @property
    def travel(self) -> FloatArray:
        """The greatest distance (track,) of each track from its start."""
        firsts, farthest = np.cumsum(self.lengths) - self.lengths, np.zeros(len(self.lengths))
        np.maximum.at(farthest, self.track, np.hypot(*(self.place - self.place[firsts[self.track]]).T))
        return farthest

    def mean_of(self, values: FloatArray) -> FloatArray:
        """The mean (track,) of ``values`` (point,) over each track's points."""
        is_seen = self.point >= 0
        return np.bincount(self.track[is_seen], values[self.point[is_seen]]) / np.bincount(self.track[is_seen])


def link(frames: IntArray, places: FloatArray, spreads: FloatArray, levels: FloatArray) -> IntArray:
    """Assign each point to a track.

    Parameters
    ----------
    frames : (point,) int
        The frame of each point, in any order. Frames are evenly spaced in time.
    places : (point, 2) float
        (x, z) in wavelengths.
    spreads : (point,) float
        The standard deviation of each coordinate, in wavelengths.
    levels : (point,) float
        The height of each echo, in dB.

    Returns
    -------
    (point,) int
        The number of each point's track. A point that continues nothing is a track of its own.
    """
    numbers, live, previous = np.arange(len(frames)), np.zeros(0, LIVE), 0
    variances, order = spreads**2 + MOTION.model_error**2, np.argsort(frames, kind="stable")
    present, starts = np.unique(frames[order], return_index=True)
    for frame, here in zip(present.tolist(), np.split(order, starts[1:]), strict=False):
        live = live[frame - live["last_seen"] - 1 <= np.minimum(2 * (live["points"] - 1), MOTION.longest_gap)]
        for _ in range(frame - previous if len(live) else 0):
            _predict(live)
        previous = frame
        gains = _log_likelihood_ratios(live, places[here], variances[here], levels[here])
        tracks, chosen = linear_sum_assignment(np.maximum(gains, 0), maximize=True)
        is_linked = gains[tracks, chosen] > 0
        tracks, points, others = tracks[is_linked], here[chosen[is_linked]], np.delete(here, chosen[is_linked])
        live[tracks] = _updated(live[tracks], frame, places[points], variances[points], levels[points])
        numbers[points] = live["number"][tracks]
        born = np.zeros(len(others), LIVE)
        born["number"], born["points"], born["last_seen"], born["level"] = others, 1, frame, levels[others]
        born["state"][:, 0], born["covariance"][:, 0, 0] = places[others], variances[others]
        born["covariance"][:, 1, 1] = MOTION.first_speed**2
        live = np.concatenate([live, born])
    return numbers


def _predict(live: np.ndarray) -> None:
    accelerations = MOTION.least_acceleration + MOTION.turning * np.hypot(*live["state"][:, 1].T)
    live["state"] = ONE_FRAME_ON @ live["state"]
    live["covariance"] = ONE_FRAME_ON @ live["covariance"] @ ONE_FRAME_ON.T
    live["covariance"] += accelerations[:, None, None] ** 2 * ACCELERATION_NOISE


def _log_likelihood_ratios(
    live: np.ndarray, places: FloatArray, variances: FloatArray, levels: FloatArray
) -> FloatArray:
    """For each (track, point): how much likelier the point is to continue the track than to be new."""
    variance, expected = live["covariance"][:, 0, :1] + variances, live["state"][:, 0]
    squared = (expected[:, :1] - places[:, 0]) ** 2 + (expected[:, 1:] - places[:, 1]) ** 2
    # The level's term has heavy tails, since an echo can fade or swell as it passes another.
    unlike = np.log1p(((live["level"][:, None] - levels) / MOTION.level_change) ** 2)
    return -squared / (2 * variance) - np.log(2 * np.pi * variance * MOTION.new_points) - unlike


def _updated(live: np.ndarray, frame: int, places: FloatArray, variances: FloatArray, levels: FloatArray) -> np.ndarray:
    gains = live["covariance"][:, :, :1] / (live["covariance"][:, 0, 0] + variances)[:, None, None]
    live["state"] += gains * (places - live["state"][:, 0])[:, None]
    live["covariance"] -= gains * live["covariance"][:, :1]
    live["points"] += 1
    live["level"] += (levels - live["level"]) / np.minimum(live["points"], 5)
    live["last_seen"] = frame
    return live


def smooth_paths(
    numbers: IntArray, frames: IntArray, places: FloatArray, spreads: FloatArray, fewest_points: int, beyond: int = 0
) -> Paths:
    """The likeliest path of each track under the motion model (a Whittaker smoother), with its gaps filled.

    Parameters
    ----------
    numbers : (point,) int
        What ``link`` gave.
    frames, places, spreads
        As for ``link``.
    fewest_points : int
        Tracks with fewer points are left out. At least 2.
    beyond : int
        Each path is continued for this many frames before its first point and after its last.
    """
    points = np.flatnonzero(np.bincount(numbers)[numbers] >= fewest_points)
    if not len(points):
        return Paths(points, points, np.zeros((0, 2)), np.zeros((0, 2)), points)
    points = points[np.lexsort((frames[points], numbers[points]))]
    _, firsts, of_point, counts = np.unique(numbers[points], return_index=True, return_inverse=True, return_counts=True)
    starts = frames[points[firsts]] - beyond
    lengths = frames[points[firsts + counts - 1]] + beyond + 1 - starts
    first_rows, track = np.cumsum(lengths) - lengths, np.repeat(np.arange(len(lengths)), lengths)
    point = np.full(len(track), -1)
    point[(first_rows - starts)[of_point] + frames[points]] = points
    weights = (point >= 0) / (spreads[point] ** 2 + MOTION.model_error**2)

    strides = np.hypot(*np.diff(places[points], axis=0).T) * (np.diff(of_point) == 0)
    speeds = np.bincount(of_point[1:], strides, len(lengths)) / (lengths - 2 * beyond - 1)
    # The penalty on each second difference, which is zero where one would span two tracks.
    penalty = (MOTION.smoothing * (MOTION.least_acceleration + MOTION.turning * speeds[track[2:]])) ** -2.0
    penalty = np.pad(penalty * (track[2:] == track[:-2]), 2)
    bands = np.array(
        [penalty[:-2], -2 * (penalty[:-2] + penalty[1:-1]), penalty[:-2] + 4 * penalty[1:-1] + penalty[2:]]
    )
    bands[2] += weights
    place = solveh_banded(bands, weights[:, None] * places[point])

    rows = np.arange(len(track))
    before, after = np.maximum(rows - 1, first_rows[track]), np.minimum(rows + 1, (first_rows + lengths - 1)[track])
    velocity = (place[after] - place[before]) / (after - before)[:, None]
    return Paths(track, rows - (first_rows - starts)[track], place, velocity, point)
