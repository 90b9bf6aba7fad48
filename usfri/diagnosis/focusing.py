"""How well one trial focuses, and how far its timing lies from the best."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from io_formats.array_types import FloatArray
from usfri.diagnosis.moveout import PRIOR, TELLING, Aim, Moveout, settled
from usfri.diagnosis.sharpness import CLEAR, Picture, View, picture_of
from usfri.diagnosis.trial import Trial

MOST_POINTS = 12
# Transmits whose images correlate this well make bright speckle as good as points.
AGREEING = 0.25
# The best of a hundred images of noise has no peak this many times a clear one.
SEARCHED = 1.4
# Points below this coherence are too blurred to compare.
SHARP = 0.55
# The points of measured scans that are rightly described reach this coherence, and this agreement between transmits.
IN_FOCUS = 0.7
# Below this, some of them are not in focus.
ALL_IN_FOCUS = 0.8
# Chance makes one image this much sharper than another.
CHANCE_GAIN = 1.15
# A change of timing is real if its chi-squared, with two degrees of freedom, is above this.
SIGNIFICANT = 12.0
# Coherence changes by this much with the peaks that happen to be picked.
SLACK = 0.03


@dataclass(frozen=True, eq=False)
class Focusing:
    """How a trial focuses: its image, and the moveout of what stands out in it, if anything does."""

    trial: Trial
    picture: Picture
    moveout: Moveout | None

    @classmethod
    def of(cls, trial: Trial, view: View, aim: Aim | None = None) -> Self:
        """With an ``aim``, the moveout is that of the timing which it leads to."""
        picture = picture_of(trial, view)
        places, heights = picture.peaks(MOST_POINTS)
        if len(trial.usable) == 1 or picture.agreement < AGREEING or (heights > 2 * CLEAR).sum() > 2:
            places = places[heights > CLEAR]
        return cls(trial, picture, settled(trial, places, aim) if len(places) else None)

    @property
    def sharpness(self) -> float:
        return self.picture.sharpness

    @property
    def merit(self) -> float:
        return float(self.moveout.merits.sum()) if self.moveout else 0.0

    @property
    def agreement(self) -> float:
        return self.moveout.agreement if self.moveout else 0.0

    @property
    def stands_out(self) -> bool:
        """Whether it shows more than the best of a search's many images of noise would."""
        is_agreed = len(self.trial.usable) > 1 and self.picture.agreement > AGREEING
        return is_agreed or self.picture.highest > SEARCHED * CLEAR

    def gain_over(self, other: Self) -> float:
        """How many times better it focuses: by the points if either has sharp ones, or else by the whole image."""
        if other.merit and max(self.coherence, other.coherence) > SHARP:
            return self.merit / other.merit
        if not other.moveout and self.coherence > IN_FOCUS and self.picture.highest > 2 * CLEAR:
            return self.picture.highest / other.picture.highest if other.picture.highest else np.inf
        return self.sharpness / other.sharpness

    @property
    def coherence(self) -> float:
        return self.moveout.coherence if self.moveout else 0.0


@dataclass(frozen=True, eq=False)
class Misfit:
    """How far the ``timing`` (share of the speed, seconds) lies from the best one for a ``moveout``."""

    moveout: Moveout
    timing: FloatArray

    @property
    def change(self) -> FloatArray:
        return self.moveout.estimate[0] - self.timing

    @property
    def chi_squared(self) -> float:
        return float(self.change @ self.moveout.estimate[1] @ self.change)

    @property
    def defocus(self) -> float:
        """The RMS phase that it leaves in a typical echo, in radians."""
        return float(np.average(self.moveout.defocus(self.change), weights=self.moveout.merits))

    @cached_property
    def least_shift(self) -> float:
        """The wavelengths by which the worst point is surely misplaced: two standard deviations short of the estimate.

        Some mix of speed and offset can refocus a point without moving it, but a single cause is far likelier.
        """
        if self.chi_squared < SIGNIFICANT:
            return 0.0
        moveout, information = self.moveout, self.moveout.estimate[1] + np.diag(PRIOR**-2)
        sizes, deviations = information @ self.change / np.diag(information), np.diag(information) ** -0.5
        is_enough = self.chi_squared - (sizes / deviations) ** 2 < SIGNIFICANT / 2
        if is_enough.any():
            changes = np.diag(np.maximum(np.abs(sizes) - 2 * deviations, 0))[:, is_enough]
        else:
            turns = np.linspace(0, 2 * np.pi, 90)
            changes = self.change[:, None] + 2 * np.linalg.cholesky(moveout.covariance) @ [np.cos(turns), np.sin(turns)]
        shifts = np.abs(moveout.shifts[moveout.merits >= TELLING * moveout.merits.max()] @ changes)
        return float(shifts.max(axis=0).min() / moveout.trial.wavelength)
