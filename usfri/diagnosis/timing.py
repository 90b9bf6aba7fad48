"""The search for the sound speed and time offset: coarse images over the whole range, then the points' moveout."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Literal, Self, TypeAlias

import numpy as np

from io_formats.array_types import FloatArray
from usfri.diagnosis.focusing import (
    ALL_IN_FOCUS,
    CHANCE_GAIN,
    SEARCHED,
    SHARP,
    SIGNIFICANT,
    SLACK,
    Focusing,
    Misfit,
)
from usfri.diagnosis.moveout import PRIOR, Aim, Moveout
from usfri.diagnosis.sharpness import CLEAR, View, picture_of
from usfri.diagnosis.trial import Trial
from usfri.preprocessing.window import recorded_depths

Cause: TypeAlias = Literal["start_time", "sound_speed", "sampling_frequency", "both"]

# Speed and offset are searched together up to this share, and these seconds, each way.
SPEED_RANGE = 0.15
OFFSET_RANGE = 20e-6
# The speed alone is searched up to this factor each way, since a wrong pitch or sampling frequency looks the same.
SCALE_RANGE = 2.1
# A fit may end this many times as far out as the search began.
OVERSHOOT = 1.25
# A narrow aperture has a long depth of field, so that few images cover the range.
SEARCH_F_NUMBER = 2.2
# Trials lie this many wavelengths of defocus apart, times the square of the f-number: about half the depth of field.
DEFOCUS_STEP = 3.5
MOST_STEPS_EACH_WAY = 10
# Transmits fall out of step sooner than the aperture defocuses: within about this share of the speed.
FINE_STEP = 0.02
# Points that fix the speed to this share lie at several depths, so no other timing can suit them.
PINNED = 0.012
# A peak this many times its background is worth fitting, even if a narrow aperture shows it at the stated timing too.
STRIKING = 50.0
# One cause is enough if what it leaves moves no point by more than this many wavelengths.
LEFT_BY_ONE_CAUSE = 0.75


@dataclass(frozen=True, eq=False)
class Timing:
    """The timing that focuses best, ``free``, and those of the ``causes`` that suffice alone, the likeliest first."""

    free: Focusing
    causes: dict[Cause, Focusing]
    tried: tuple[Cause, ...]

    @property
    def simplest(self) -> tuple[Cause, Focusing]:
        return next(iter(self.causes.items()), ("both", self.free))


def search_timing(stated: Focusing, view: View, record_start: float) -> Timing | None:
    """None if nothing focuses at any timing. ``record_start`` is the time of flight of the recording's sample 0."""
    grid = Grid.of(stated.trial)
    starts: dict[Cause, Trial] = {"sound_speed": grid.sharpest_scale(0.0)}
    if not stated.trial.retiming.is_anchored:
        starts["start_time"] = grid.sharpest((1, offset) for offset in grid.offsets)
        if abs(record_start) * SPEED_RANGE > (grid.offsets[1] - grid.offsets[0]) / 8:
            starts["sampling_frequency"] = grid.sharpest_scale(record_start)
    if stated.coherence < SHARP and not any(map(grid.is_promising, starts.values())):
        return None

    aims = {cause: partial(_along, cause, record_start) for cause in starts}
    singles = {cause: _focused(start, view, aims[cause]) for cause, start in starts.items()}
    free = _best(stated, *singles.values())
    if not stated.trial.retiming.is_anchored:
        free = _focused(free.trial, view, freely)
        if not (_is_pinned(free) and free.coherence * free.agreement > ALL_IN_FOCUS):
            free = _best(free, _focused(grid.sharpest_pair(), view, freely))
            ridge = _ridge(free, FINE_STEP if len(free.trial.usable) > 1 else SPEED_RANGE / 3)
            free = _best(free, _focused(grid.sharpest(ridge), view, freely))
    if not _merit(free):
        return None
    # A wall can outshine the points in one cause's row of images.
    for cause, single in singles.items():
        if _merit(single) * CHANCE_GAIN**2 < _merit(free):
            singles[cause] = _focused(free.trial, view, aims[cause])
    costs = {cause: _cost(single, free, aims[cause]) for cause, single in singles.items()}
    ranked = sorted(costs, key=costs.__getitem__)
    likely = [cause for cause in ranked if costs[cause] < costs[ranked[0]] + SIGNIFICANT / 2]
    return Timing(free, {cause: singles[cause] for cause in likely}, tuple(singles))


def is_sharper_along_ridge(stated: Focusing) -> bool:
    """Errors of speed and offset can cancel at one depth. Whether other such pairs bring more depths into focus."""
    if _is_pinned(stated):
        return False
    grid = Grid.of(stated.trial)
    others = (stated.trial.timed(*timing) for timing in _ridge(stated, SPEED_RANGE / 2) if timing[0] != 1)
    return max(map(grid.score, others)) > CHANCE_GAIN**2 * grid.score(stated.trial)


@dataclass(frozen=True, eq=False)
class Grid:
    """The factors on the speed, and the offsets, at which coarse images are made."""

    trial: Trial
    view: View
    scales: FloatArray
    offsets: FloatArray

    @classmethod
    def of(cls, trial: Trial) -> Self:
        view, depth = View.of(trial, SEARCH_F_NUMBER), sum(recorded_depths(trial.acquisition)) / 2
        defocus = min(DEFOCUS_STEP * trial.wavelength * view.beam_width**2, 0.25 * depth)
        # The depth that a front's curvature gives falls with the speed, as that of its arrival rises.
        near, far = (_spread(reach, defocus / (2 * depth)) for reach in (SPEED_RANGE, np.log(SCALE_RANGE)))
        scales = np.exp(near if trial.stated.layers else np.union1d(near, far[np.abs(far) > SPEED_RANGE]))
        return cls(trial, view, scales, _spread(OFFSET_RANGE, 2 * defocus / trial.stated.sound_speed))

    def score(self, trial: Trial) -> float:
        picture = picture_of(trial, self.view)
        return picture.sharpness + picture.loose_sharpness

    def is_promising(self, trial: Trial) -> bool:
        """Whether it is sharper than the stated one, all over or in a single peak."""
        old, new = (picture_of(each, self.view) for each in (self.trial, trial))
        is_higher = new.highest > np.clip(CHANCE_GAIN**2 * old.highest, SEARCHED * CLEAR, STRIKING)
        return is_higher or new.sharpness + new.loose_sharpness > CHANCE_GAIN * (old.sharpness + old.loose_sharpness)

    def sharpest(self, timings: Iterable[tuple[float, float]]) -> Trial:
        return max((self.trial.timed(*timing) for timing in timings), key=self.score)

    def sharpest_scale(self, origin: float) -> Trial:
        """With the times of flight stretched about ``origin``."""

        def among(scales: FloatArray) -> Trial:
            return self.sharpest((scale, origin * (1 / scale - 1)) for scale in scales)

        best = among(self.scales)
        if len(self.trial.usable) == 1:
            return best
        around = best.speed * np.exp(_spread(np.log(self.scales[1] / self.scales[0]), FINE_STEP))
        # Speckle shows nothing until the transmits agree, so the coarse steps may have passed over it.
        is_lost = self.score(best) < CHANCE_GAIN**2 * self.score(self.trial.timed(self.scales[0], 0))
        return among(1 + _spread(SPEED_RANGE, FINE_STEP) if is_lost else around)

    def sharpest_pair(self) -> Trial:
        step = np.log(self.scales[1] / self.scales[0])
        return self.sharpest(product(np.exp(_spread(SPEED_RANGE - step / 3, step)), self.offsets))


def _spread(reach: float, step: float) -> FloatArray:
    steps = int(np.clip(np.ceil(reach / step), 1, MOST_STEPS_EACH_WAY))
    return reach * np.arange(-steps, steps + 1) / steps


def _ridge(focusing: Focusing, step: float) -> list[tuple[float, float]]:
    """The timings that keep the best point's curvature, which depends on the round trip times the speed squared."""
    trial, moveout = focusing.trial, focusing.moveout
    if not moveout:
        return [(trial.speed, trial.offset)]
    trip = 2 * moveout.places[moveout.merits.argmax(), 1] / trial.acquisition.sound_speed
    speeds = 1 + _spread(SPEED_RANGE, step)
    return [(speed, trial.offset + trip * ((trial.speed / speed) ** 2 - 1)) for speed in speeds.tolist()]


def _is_pinned(focusing: Focusing) -> bool:
    return focusing.moveout is not None and focusing.moveout.covariance[0, 0] < PINNED**2


def _merit(focusing: Focusing) -> float:
    trial = focusing.trial
    reaches = trial.offset / OFFSET_RANGE, np.log(trial.speed) / np.log(SCALE_RANGE)
    return focusing.merit if np.abs(reaches).max() < OVERSHOOT else 0.0


def _best(*candidates: Focusing) -> Focusing:
    return max(candidates, key=_merit)


def freely(moveout: Moveout) -> FloatArray:
    return moveout.estimate[0]


def _along(cause: Cause, record_start: float, moveout: Moveout) -> FloatArray:
    """The best timing that the one ``cause`` can give. A wrong sampling frequency stretches time from sample 0 on."""
    stretched = (1.0, -record_start / moveout.trial.speed)
    direction = np.array({"start_time": (0.0, 1.0), "sound_speed": (1.0, 0.0)}.get(cause, stretched))
    best, information = moveout.estimate
    information = information + np.diag(PRIOR**-2)
    return direction * (direction @ information @ best) / (direction @ information @ direction)


def _focused(trial: Trial, view: View, aim: Aim) -> Focusing:
    """A sharper image shows more points, and those sharpen it again."""
    for _ in range(2):
        if moveout := Focusing.of(trial, view, aim).moveout:
            trial = moveout.trial
    return Focusing.of(trial, view)


def _cost(single: Focusing, free: Focusing, aim: Aim) -> float:
    """Twice the negative log posterior of one cause, or infinity if it is not enough."""
    if not single.moveout or not free.moveout:
        return np.inf
    # The merit also changes with which peaks happen to be picked, and the coherence does not.
    if _merit(single) * CHANCE_GAIN ** (2 if single.coherence < free.coherence - SLACK else 4) < _merit(free):
        return np.inf
    misfit = Misfit(single.moveout, single.moveout.timing)
    way_left = np.abs(single.moveout.shifts @ (aim(single.moveout) - misfit.timing)).max() / single.trial.wavelength
    if max(misfit.least_shift, Misfit(free.moveout, misfit.timing).least_shift, way_left) > LEFT_BY_ONE_CAUSE:
        return np.inf
    # Mistakes are heavy-tailed: a large one is not much rarer than a small one.
    return misfit.chi_squared + 2 * float(np.log1p(np.sum((misfit.timing / PRIOR) ** 2)))
