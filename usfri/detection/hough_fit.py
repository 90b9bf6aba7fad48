"""Fitting one peak of the Hough accumulator to the echoes of the single channels, and counting its support."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from io_formats.array_types import BoolArray, FloatArray, IntArray
from usfri.model.reflectors import Kind, TravelTimes


@dataclass(frozen=True)
class Hough:
    """When the echoes of single channels bear out a reflector."""

    tolerance_sigmas: float = 1.0
    """An echo supports a reflector within this many pulse sigmas of its predicted time."""
    tolerance_cells: float = 0.12
    """Or, if that is more, within this share of the samples' spacing, which limits how well a delay is known."""
    point_support: float = 0.35
    """The share of the receiving channels, beyond chance, that must support a point."""
    boundary_support: float = 0.75
    """The same for a boundary. It is higher because the arm of a point's hyperbola is nearly straight."""
    chance_deviations: float = 4.0
    """The support must also exceed chance by this many standard deviations."""
    merging: float = 2.0
    """Two reflectors' echoes are one peak in a trace where they are within this many tolerances."""
    least_clear: float = 0.3
    """A reflector's echo must be apart from all others in this share of its channels."""
    reaches: tuple[float, ...] = (2.0, 1.5, 1.5, 1.2, 1.2, 1.2)
    """The reach of Tukey's biweight at each step of the fit, in tolerances."""
    explained_sigmas: float = 1.2
    """An echo counts as explained within this many pulse sigmas of a reflector's time."""
    least_explained: float = 0.8
    """The map comes with a doubt if it explains less than this share of the echoes' amplitude."""
    hopeless: float = 0.6
    """Under this share, most peaks are chance alignments, so only those with ample support are reported."""
    ample_surplus: float = 0.45
    """Ample support exceeds what is needed by this share of the channels."""


HOUGH = Hough()


@dataclass(frozen=True, eq=False)
class Fit:
    """A reflector, its ``times``, and for each trace the number of the nearest echo and whether it is near enough.

    ``votes`` ranks reflectors, and a positive ``surplus`` of support makes one sure.
    """

    kind: Kind
    place: FloatArray
    times: FloatArray
    nearest: IntArray
    hits: BoolArray
    votes: float
    surplus: float
    uncertainty: FloatArray


@dataclass(frozen=True, eq=False)
class Accumulator:
    """A frame's echoes, against which reflectors are fitted.

    ``times`` and ``amplitudes`` are (trace, echo). Each trace's window lasts ``duration`` from its entry in ``starts``.
    An echo supports a reflector if it is within ``tolerance`` of the predicted time. All times are in seconds.
    """

    travel: TravelTimes
    times: FloatArray
    amplitudes: FloatArray
    usable: BoolArray
    starts: FloatArray
    duration: float
    tolerance: float

    def free(self, fits: Sequence[Fit]) -> BoolArray:
        """The echoes that none of ``fits`` explains, as its own or as the weak tail of its own."""
        free = np.isfinite(self.times)
        for fit in fits:
            lags = (self.times - fit.times[:, None]) / self.tolerance
            own = np.where(np.abs(lags) < HOUGH.merging, self.amplitudes, 0).max(axis=1, keepdims=True)
            free &= (np.abs(lags) > 1.2) & ~((lags > 0) & (lags < 4 * HOUGH.merging) & (self.amplitudes < own / 3))
        return free

    def fit(self, kind: Kind, place: FloatArray, others: Sequence[Fit], free: BoolArray) -> Fit:
        """Move a reflector onto the ``free`` echoes, in the traces where it is clear of the ``others``."""
        times, rows = np.where(free, self.times, np.inf), np.arange(len(free))
        taken = np.array([other.times for other in others]).reshape(-1, len(free))
        for reach in self.tolerance * np.array(HOUGH.reaches):
            predicted, strengths = self.travel.of(kind, place)
            clear = (np.abs(taken - predicted) > HOUGH.merging * self.tolerance).all(axis=0)
            nearest = np.abs(times - predicted[:, None]).argmin(axis=1)
            errors = np.clip(times[rows, nearest] - predicted, -reach, reach)
            weights = (1 - (errors / reach) ** 2) ** 2 * clear * np.sqrt(strengths / (strengths.max() + 1e-30))
            slopes = self.travel.slopes(kind, place, predicted)
            inverse = np.linalg.pinv((slopes * weights) @ slopes.T, rcond=1e-6)
            place = place + inverse @ (slopes @ (weights * errors))
        uncertainty = np.sqrt(weights @ errors**2 / max(weights.sum() - 2, 1e-9) * np.abs(np.diag(inverse)))
        own = (np.abs(errors) < self.tolerance) & clear
        received = strengths * self.usable * (predicted > self.starts) * (predicted < self.starts + self.duration)

        gaps = np.nan_to_num(np.abs(self.times - predicted[:, None]), nan=np.inf)
        found = kind, place, predicted, gaps.argmin(axis=1), gaps.min(axis=1) < self.tolerance
        if own.sum() < 4 or received @ clear <= HOUGH.least_clear * received.sum():
            return Fit(*found, 0.0, -1.0, uncertainty)
        expected = received * clear / (received @ clear)
        # Echoes crowd at some depths, so chance is judged from those around the predicted times.
        around = (np.abs(times - predicted[:, None]) < 8 * self.tolerance).sum(axis=1) - own
        chance, spread = float(expected @ around) / 7, float(np.sqrt(expected @ expected))
        lead = float(expected @ own) - chance
        support = HOUGH.point_support if kind == "point" else HOUGH.boundary_support
        needed = max(support * (1 - chance), HOUGH.chance_deviations * np.sqrt(max(chance, 0.02)) * spread)
        return Fit(*found, lead / spread, lead - needed, uncertainty)

    def explained(self, fits: Sequence[Fit], reach: float) -> float:
        """The share of the echoes' amplitude that lies within ``reach`` seconds of a reflector's times."""
        near = np.zeros(self.times.shape, dtype=bool)
        for fit in fits:
            near |= np.abs(self.times - fit.times[:, None]) < reach
        return float(self.amplitudes[near].sum() / np.nansum(self.amplitudes))
