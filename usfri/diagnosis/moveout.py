"""The sound speed and time offset that flatten what is left of the delays across the aperture (residual moveout).

An echo's arrival gives its depth, and so does the curvature of its front. A wrong time offset parts the two by the same
amount at every depth, and a wrong speed by an amount that grows with depth.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from io_formats.array_types import BoolArray, ComplexArray, FloatArray
from usfri.diagnosis.trial import Trial
from usfri.model.peaks import parabola_top
from usfri.model.reflectors import TravelTimes

# However clear an echo is, lenses and the reflector's own size bend its front by about this many radians RMS.
MODEL_PHASE = 0.04
# A reflector that is no point, such as a notch, loses coherence at any timing. This share of that may pass for defocus.
MISLEADING_SHARE = 0.12
# The standard deviations of the priors on the speed, as a share, and on the offset in seconds.
PRIOR = np.array([0.1, 12e-6])
# A step turns an echo's phase by at most this many radians RMS, which keeps it on its main lobe.
LONGEST_STEP = 0.7
# And moves a point by at most this many wavelengths, over which its times are linear.
LONGEST_SHIFT = 5.0
# The fit has converged when a step is under this many radians, and wavelengths.
SETTLED = 0.03
MOST_STEPS = 12
# Without a change of timing, a peak of the image is this near to its place.
PLACING_STEPS = 2
# The relative change of speed over which times are differentiated.
SPEED_STEP = 0.002
# Coherence is measured between this many parts of the aperture, whose sums hold less noise than single channels.
PARTS = 6
# A peak under this share of the amplitude of one nearby is its side lobe, or the echo of an edge wave.
SIDE_LOBE = 0.35
# Nearby is within this many wavelengths.
SIDE_LOBE_REACH = 25
# No point counts more than one whose phase is known to this many radians.
CLEAREST = 0.1
# A point whose misfit is this many variances counts half.
OUTLIER = 6.0
# A point with under this share of the best one's merit may be a stray echo.
TELLING = 0.2


@dataclass(frozen=True, eq=False)
class Moveout:
    """The echoes of the points at ``places`` (point, 2) under ``trial``, and the change of timing that they ask for.

    Timings are (share of the stated speed, seconds). For each point, ``curvatures`` (2, 2) is the mean square of the
    phase that a unit change turns, ``pulls`` (2) is that times the change it asks for, and ``variances`` is that of
    its phase. ``shifts`` (2) is how far a unit change moves it in depth. ``coherences`` is 1 for an echo in focus on
    reception, and ``agreements`` is 1 if the transmits add up in phase.
    """

    trial: Trial
    places: FloatArray
    amplitudes: FloatArray
    prominences: FloatArray
    """How much each point counts: by its height over what surrounds it, and a little by its amplitude."""
    coherences: FloatArray
    agreements: FloatArray
    curvatures: FloatArray
    pulls: FloatArray
    variances: FloatArray
    shifts: FloatArray
    moves: FloatArray
    """How each point moves (point, 2, 3) by itself, and with a unit change of each timing."""

    @property
    def timing(self) -> FloatArray:
        return np.array([self.trial.speed - 1, self.trial.offset])

    @property
    def coherence(self) -> float:
        return self._overall(self.coherences)

    @property
    def agreement(self) -> float:
        return self._overall(self.agreements)

    @property
    def merits(self) -> FloatArray:
        """Each point's prominence, so far as it is in focus."""
        return self.prominences * (self.coherences * self.agreements) ** 2

    def _overall(self, values: FloatArray) -> float:
        """The clearer and the stronger points count more: a wall or a converted wave is never in focus."""
        return float(np.average(values, weights=self.prominences / (self.variances + CLEAREST**2)))

    @cached_property
    def estimate(self) -> tuple[FloatArray, FloatArray]:
        """The best timing, and its information matrix. Points that disagree lower the latter.

        The prior is centred on the trial, so it only holds back what the points cannot tell.
        """
        trust: FloatArray = np.ones(len(self.places))
        for _ in range(5):
            weights = trust / self.variances
            information = np.tensordot(weights, self.curvatures, 1)
            step = _solve(information + np.diag(PRIOR**-2), weights @ self.pulls)
            misfits = _asked(self.pulls - self.curvatures @ step, self.curvatures) / self.variances
            trust = 1 / (1 + misfits / OUTLIER)
        trust = trust * np.minimum(self.merits / (TELLING * self.merits.max() + 1e-30), 1)
        scatter = float(trust @ misfits) / max(trust.sum() - 2, 1)
        return self.timing + step, information / max(scatter, 1.0)

    @property
    def covariance(self) -> FloatArray:
        scale = np.outer(PRIOR, PRIOR)
        return scale * np.linalg.inv(self.estimate[1] * scale + np.eye(2))

    def defocus(self, change: FloatArray) -> FloatArray:
        """The RMS phase, in radians, that a ``change`` of timing leaves in each point's echo."""
        return np.sqrt(np.maximum(change @ self.curvatures @ change, 0))


Aim: TypeAlias = Callable[[Moveout], FloatArray]


def _asked(pulls: FloatArray, curvatures: FloatArray) -> FloatArray:
    """The mean square phase of the change that each point asks for. Alone, it measures one mix of the two timings."""
    return np.sum((pulls * PRIOR) ** 2, axis=1) / (curvatures.diagonal(axis1=1, axis2=2) @ PRIOR**2 + 1e-30)


def _solve(matrix: FloatArray, vector: FloatArray) -> FloatArray:
    """``matrix`` is an information matrix of timings, whose two units lie orders of magnitude apart."""
    return PRIOR * np.linalg.solve(matrix * np.outer(PRIOR, PRIOR), vector * PRIOR)


def settled(trial: Trial, places: FloatArray, aim: Aim | None = None) -> Moveout:
    """Gauss-Newton steps on the points' places, and on the timing toward what ``aim`` makes of each measurement."""
    moveout = _measure(trial, places)
    for _ in range(MOST_STEPS if aim else PLACING_STEPS):
        change = aim(moveout) - moveout.timing if aim else np.zeros(2)
        turn, shift = np.median(moveout.defocus(change)), np.abs(moveout.shifts @ change).max() / trial.wavelength
        own = np.median(np.abs(moveout.moves[..., 0]).max(axis=1)) / trial.wavelength
        if max(turn, shift, own) < SETTLED:
            break
        change /= np.max([1, turn / LONGEST_STEP, shift / LONGEST_SHIFT])
        places = moveout.places + moveout.moves @ np.append(1, change)
        if aim:
            trial = trial.timed(*(moveout.timing + change + (1, 0)))
        moveout = _measure(trial, places[_distinct(moveout)])
    return moveout


def _distinct(moveout: Moveout) -> BoolArray:
    gaps = np.linalg.norm(moveout.places[:, None] - moveout.places, axis=2) / moveout.trial.wavelength
    ratios = np.where(gaps < 2, 1, SIDE_LOBE * (gaps < SIDE_LOBE_REACH))
    return np.asarray((moveout.amplitudes[:, None] >= ratios * moveout.amplitudes).all(axis=1))


def _measure(trial: Trial, places: FloatArray) -> Moveout:
    times, strengths, slopes = _paths(trial, places)
    lag_step = trial.band.sigma
    early, values, late = trial.at(times + lag_step * np.array([-1, 0, 1])[:, None, None])
    weights = strengths * trial.usable.ravel() * (values != 0)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True) + 1e-30
    before, total, after = ((weights * each).sum(axis=1) + 1e-20 for each in (early, values, late))
    # The envelope's peak, by a parabola through the logarithms.
    low, top, high = np.log(np.abs([before, total, after]))
    lags = lag_step * parabola_top(low, top, high, reach=1, least_bend=0.3)[0]

    relative = weights * values / total[:, None]
    # The model's share of each trace is too large at steep angles, and the measured one is noisy.
    shares = 0.5 * weights**2 + 0.5 * np.maximum(relative.real, 0) + 1e-30
    shares /= shares.sum(axis=1, keepdims=True)
    # The point follows each change in depth, so that the mean time of its echo stays.
    means = (slopes * shares).sum(axis=2)
    follows = means[[0, 2, 3]] / np.maximum(means[1], 1e-9)
    phases = 2 * np.pi * trial.carriers.ravel() * (slopes[[0, 2, 3]] - follows[..., None] * slopes[1])
    phases -= (phases * shares).sum(axis=2, keepdims=True)
    gram = np.einsum("apt,bpt->pab", phases * shares, phases)
    pulls = -np.einsum("apt,pt->pa", phases, relative.imag)
    # It also moves sideways, which takes up part of the change.
    across = gram[:, 0, :1] + 1e-9
    aside = np.column_stack(
        [np.clip(pulls[:, :1], -LONGEST_STEP * across**0.5, LONGEST_STEP * across**0.5), -gram[:, 0, 1:]]
    )
    aside /= across
    down = np.column_stack([lags / np.maximum(means[1], 1e-9), -follows[1:].T]) - follows[0, :, None] * aside
    coherences, agreements = _coherences(relative, weights**2, trial.usable.shape)
    amplitudes = np.abs(total) * weights.max(axis=1)
    curvatures = gram[:, 1:, 1:] + gram[:, 1:, :1] * aside[:, None, 1:]
    retiming = pulls[:, 1:] + pulls[:, :1] * aside[:, 1:]
    shapeless = np.maximum(1 - coherences - _asked(retiming, curvatures) - pulls[:, 0] * aside[:, 0], 0)
    return Moveout(
        trial=trial,
        places=places,
        amplitudes=amplitudes,
        prominences=np.sqrt(amplitudes) * np.abs((weights * trial.at(times, levelled=True)).sum(axis=1)) + 1e-20,
        coherences=coherences,
        agreements=agreements,
        curvatures=curvatures,
        pulls=retiming,
        # Twice that of independent noise, since neighbouring channels share their speckle.
        variances=2 * (relative.imag**2).sum(axis=1) + MODEL_PHASE**2 + MISLEADING_SHARE * shapeless,
        shifts=down[:, 1:],
        moves=np.stack([aside, down], axis=1),
    )


def _paths(trial: Trial, places: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Times and strengths (point, trace), and how the former change with x, z, the speed and the offset."""
    travel, step = TravelTimes(trial.geometry, trial.widths), 1e-3 * trial.wavelength
    faster = TravelTimes(trial.timed(trial.speed + SPEED_STEP, trial.offset).geometry, trial.widths)
    times, strengths = np.array([travel.of("point", place) for place in places]).transpose(1, 0, 2)
    moved = np.array([[travel.of("point", place + move)[0] for place in places] for move in step * np.eye(2)])
    hastened = np.array([faster.of("point", place)[0] for place in places])
    later = np.full_like(times, 0.0 if trial.retiming.is_anchored else -1.0)
    return times, strengths, np.array([*(moved - times) / step, (hastened - times) / SPEED_STEP, later])


def _coherences(relative: ComplexArray, shares: FloatArray, shape: tuple[int, ...]) -> tuple[FloatArray, FloatArray]:
    """The coherence factors between parts of the aperture, and between transmits. ``relative`` sums to one."""
    relative, shares = relative.reshape(-1, *shape), shares.reshape(-1, *shape)
    parts = np.minimum(PARTS * shares.cumsum(axis=2) / (shares.sum(axis=2, keepdims=True) + 1e-30), PARTS - 1)
    members = (parts.astype(int)[..., None] == np.arange(PARTS)).astype(np.float32)
    sums, weights = ((values[:, :, None] @ members)[:, :, 0] for values in (relative, shares))
    by_part = (np.abs(sums) ** 2 / (weights + 1e-12)).sum(axis=(1, 2))
    by_transmit = np.maximum((np.abs(sums.sum(axis=2)) ** 2 / (weights.sum(axis=2) + 1e-12)).sum(axis=1), 1)
    return by_transmit / np.maximum(by_part, by_transmit), 1 / by_transmit
