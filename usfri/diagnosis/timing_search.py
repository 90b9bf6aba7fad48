"""The search for the sound speed and time offset: coarse images over the whole range, then the points' moveout."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Literal, Self, TypeAlias

import numpy as np

from io_formats.array_types import FloatArray
from usfri.diagnosis.channel_data import ChannelData
from usfri.diagnosis.coarse_image import ImageSpan, coarse_image
from usfri.diagnosis.focus_metrics import FocusMetrics, TimingMisfit
from usfri.diagnosis.moveout import PRIOR, Moveout, TimingTarget
from usfri.diagnosis.thresholds import THRESHOLDS
from usfri.preprocessing.window import recorded_depths

Cause: TypeAlias = Literal["start_time", "sound_speed", "sampling_frequency", "both"]


@dataclass(frozen=True)
class TimingSearch:
    speed_range: float = 0.15
    """Together with the offset, the sound speed is searched up to this share each way."""
    offset_range: float = 20e-6
    """The time offset is searched up to these seconds each way."""
    scale_range: float = 2.1
    """Alone, the speed is searched up to this factor each way, as a wrong pitch or sampling rate looks the same."""
    overshoot: float = 1.25
    """A fit that ends further out than this many times the range has run away, and is ignored."""
    f_number: float = 2.2
    """The search's aperture is narrow. That gives a long depth of field, so that few images cover the range."""
    defocus_step: float = 3.5
    """Timings lie this many wavelengths of defocus apart, times the f-number squared: half the depth of field."""
    most_steps_each_way: int = 10
    fine_step: float = 0.02
    """Several transmits agree only within this share of the right speed, so they need steps this fine."""


SEARCH = TimingSearch()


@dataclass(frozen=True, eq=False)
class TimingEstimate:
    """The timing that focuses best, ``free``, and those of the ``causes`` that suffice alone, the likeliest first."""

    free: FocusMetrics
    causes: dict[Cause, FocusMetrics]
    tried: tuple[Cause, ...]

    @property
    def simplest(self) -> tuple[Cause, FocusMetrics]:
        return next(iter(self.causes.items()), ("both", self.free))


def search_timing(stated: FocusMetrics, span: ImageSpan, record_start: float) -> TimingEstimate | None:
    """The sound speed and time offset that focus best; None if nothing focuses at any timing.

    Each single cause is searched first, and then speed and offset together.

    Parameters
    ----------
    stated : FocusMetrics
        The data as they are described.
    span : ImageSpan
        The images on which timings are compared.
    record_start : float
        The time of flight of the recording's sample 0, in seconds.
    """
    grid = SearchGrid.of(stated.data)
    starts: dict[Cause, ChannelData] = {"sound_speed": grid.sharpest_scale(0.0)}
    if not stated.data.retiming.has_found_surface:
        starts["start_time"] = grid.sharpest((1, offset) for offset in grid.offsets)
        if abs(record_start) * SEARCH.speed_range > (grid.offsets[1] - grid.offsets[0]) / 8:
            starts["sampling_frequency"] = grid.sharpest_scale(record_start)
    if stated.coherence < THRESHOLDS.sharp_coherence and not any(map(grid.is_promising, starts.values())):
        return None

    targets = {cause: partial(_along, cause, record_start) for cause in starts}
    singles = {cause: _refocused(start, span, targets[cause]) for cause, start in starts.items()}
    free = _best(stated, *singles.values())
    if not stated.data.retiming.has_found_surface:
        free = _refocused(free.data, span, toward_best_timing)
        if not (_is_pinned(free) and free.coherence * free.agreement > THRESHOLDS.coherence_of_all_focused):
            free = _best(free, _refocused(grid.sharpest_pair(), span, toward_best_timing))
            ridge = _ridge(free, SEARCH.fine_step if len(free.data.usable) > 1 else SEARCH.speed_range / 3)
            free = _best(free, _refocused(grid.sharpest(ridge), span, toward_best_timing))
    if not _merit(free):
        return None
    # A wall may have misled the search for a single cause, so start each poor one again from the best timing.
    for cause, single in singles.items():
        if _merit(single) * THRESHOLDS.chance_gain**2 < _merit(free):
            singles[cause] = _refocused(free.data, span, targets[cause])
    costs = {cause: _cost(single, free, targets[cause]) for cause, single in singles.items()}
    ranked = sorted(costs, key=costs.__getitem__)
    likely = [cause for cause in ranked if costs[cause] < costs[ranked[0]] + THRESHOLDS.significant_chi_squared / 2]
    return TimingEstimate(free, {cause: singles[cause] for cause in likely}, tuple(singles))


def is_sharper_along_ridge(stated: FocusMetrics) -> bool:
    """Whether another pair of speed and offset that focuses the best point also brings more depths into focus.

    Errors of speed and offset can cancel at one depth. The pairs that do so form the ridge.
    """
    if _is_pinned(stated):
        return False
    grid = SearchGrid.of(stated.data)
    others = (stated.data.retimed(*timing) for timing in _ridge(stated, SEARCH.speed_range / 2) if timing[0] != 1)
    return max(map(grid.score, others)) > THRESHOLDS.chance_gain**2 * grid.score(stated.data)


@dataclass(frozen=True, eq=False)
class SearchGrid:
    """The factors on the speed, and the offsets, at which coarse images are made."""

    data: ChannelData
    span: ImageSpan
    scales: FloatArray
    offsets: FloatArray

    @classmethod
    def of(cls, data: ChannelData) -> Self:
        span, depth = ImageSpan.of(data, SEARCH.f_number), sum(recorded_depths(data.acquisition)) / 2
        defocus = min(SEARCH.defocus_step * data.wavelength * span.beam_width**2, 0.25 * depth)
        # The depth that a front's curvature gives falls with the speed, as that of its arrival rises.
        near, far = (
            _steps_each_way(reach, defocus / (2 * depth)) for reach in (SEARCH.speed_range, np.log(SEARCH.scale_range))
        )
        scales = np.exp(near if data.stated.layers else np.union1d(near, far[np.abs(far) > SEARCH.speed_range]))
        return cls(data, span, scales, _steps_each_way(SEARCH.offset_range, 2 * defocus / data.stated.sound_speed))

    def score(self, data: ChannelData) -> float:
        image = coarse_image(data, self.span)
        return image.sharpness + image.incoherent_sharpness

    def is_promising(self, data: ChannelData) -> bool:
        """Whether ``data`` is sharper than under the stated timing, all over or in a single peak."""
        old, new = (coarse_image(each, self.span) for each in (self.data, data))
        is_higher = new.peak_contrast > np.clip(
            THRESHOLDS.chance_gain**2 * old.peak_contrast,
            THRESHOLDS.search_margin * THRESHOLDS.clear_contrast,
            THRESHOLDS.striking_contrast,
        )
        return is_higher or new.sharpness + new.incoherent_sharpness > THRESHOLDS.chance_gain * (
            old.sharpness + old.incoherent_sharpness
        )

    def sharpest(self, timings: Iterable[tuple[float, float]]) -> ChannelData:
        return max((self.data.retimed(*timing) for timing in timings), key=self.score)

    def sharpest_scale(self, origin: float) -> ChannelData:
        """The sharpest of the timings that stretch all times of flight about ``origin``, in seconds."""

        def among(scales: FloatArray) -> ChannelData:
            return self.sharpest((scale, origin * (1 / scale - 1)) for scale in scales)

        best = among(self.scales)
        if len(self.data.usable) == 1:
            return best
        around = best.speed * np.exp(_steps_each_way(np.log(self.scales[1] / self.scales[0]), SEARCH.fine_step))
        # Speckle shows nothing until the transmits agree, so the coarse steps may have passed over it.
        is_lost = self.score(best) < THRESHOLDS.chance_gain**2 * self.score(self.data.retimed(self.scales[0], 0))
        return among(1 + _steps_each_way(SEARCH.speed_range, SEARCH.fine_step) if is_lost else around)

    def sharpest_pair(self) -> ChannelData:
        step = np.log(self.scales[1] / self.scales[0])
        return self.sharpest(product(np.exp(_steps_each_way(SEARCH.speed_range - step / 3, step)), self.offsets))


def _steps_each_way(reach: float, step: float) -> FloatArray:
    steps = int(np.clip(np.ceil(reach / step), 1, SEARCH.most_steps_each_way))
    return reach * np.arange(-steps, steps + 1) / steps


def _ridge(metrics: FocusMetrics, step: float) -> list[tuple[float, float]]:
    """The timings that keep the best point's curvature, which depends on the round trip times the speed squared."""
    data, moveout = metrics.data, metrics.moveout
    if not moveout:
        return [(data.speed, data.offset)]
    trip = 2 * moveout.places[moveout.merits.argmax(), 1] / data.acquisition.sound_speed
    speeds = 1 + _steps_each_way(SEARCH.speed_range, step)
    return [(speed, data.offset + trip * ((data.speed / speed) ** 2 - 1)) for speed in speeds.tolist()]


def _is_pinned(metrics: FocusMetrics) -> bool:
    """Whether the points fix the sound speed by themselves, as those at several depths do."""
    return metrics.moveout is not None and metrics.moveout.covariance[0, 0] < THRESHOLDS.pinned_speed**2


def _merit(metrics: FocusMetrics) -> float:
    data = metrics.data
    reaches = data.offset / SEARCH.offset_range, np.log(data.speed) / np.log(SEARCH.scale_range)
    return metrics.merit if np.abs(reaches).max() < SEARCH.overshoot else 0.0


def _best(*candidates: FocusMetrics) -> FocusMetrics:
    return max(candidates, key=_merit)


def toward_best_timing(moveout: Moveout) -> FloatArray:
    return moveout.estimate[0]


def _along(cause: Cause, record_start: float, moveout: Moveout) -> FloatArray:
    """The best timing that the one ``cause`` can give. A wrong sampling frequency stretches time from sample 0 on."""
    stretched = (1.0, -record_start / moveout.data.speed)
    direction = np.array({"start_time": (0.0, 1.0), "sound_speed": (1.0, 0.0)}.get(cause, stretched))
    best, information = moveout.estimate
    information = information + np.diag(PRIOR**-2)
    return direction * (direction @ information @ best) / (direction @ information @ direction)


def _refocused(data: ChannelData, span: ImageSpan, target: TimingTarget) -> FocusMetrics:
    """Refine the timing twice, since the sharper image shows more points to refine it on."""
    for _ in range(2):
        if moveout := FocusMetrics.of(data, span, target).moveout:
            data = moveout.data
    return FocusMetrics.of(data, span)


def _cost(single: FocusMetrics, free: FocusMetrics, target: TimingTarget) -> float:
    """Twice the negative log posterior of one cause, or infinity if it is not enough."""
    if not single.moveout or not free.moveout:
        return np.inf
    # Merit changes with the peaks that happen to be picked, so more loss is allowed if the coherence is as high.
    if _merit(single) * THRESHOLDS.chance_gain ** (
        2 if single.coherence < free.coherence - THRESHOLDS.coherence_tolerance else 4
    ) < _merit(free):
        return np.inf
    misfit = TimingMisfit(single.moveout, single.moveout.timing)
    way_left = np.abs(single.moveout.shifts @ (target(single.moveout) - misfit.timing)).max() / single.data.wavelength
    if (
        max(misfit.least_shift, TimingMisfit(free.moveout, misfit.timing).least_shift, way_left)
        > THRESHOLDS.shift_left_by_one_cause
    ):
        return np.inf
    # Mistakes are heavy-tailed: a large one is not much rarer than a small one.
    return misfit.chi_squared + 2 * float(np.log1p(np.sum((misfit.timing / PRIOR) ** 2)))
