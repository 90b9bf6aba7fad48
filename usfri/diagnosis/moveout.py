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
from usfri.diagnosis.channel_data import ChannelData
from usfri.diagnosis.thresholds import THRESHOLDS
from usfri.model.peaks import parabola_top
from usfri.model.reflectors import TravelTimes


@dataclass(frozen=True)
class MoveoutFit:
    """The Gauss-Newton fit. Phase errors are in radians, RMS across the aperture."""

    model_phase_error: float = 0.04
    """However clear an echo is, the lens and the reflector's own size leave this phase error."""
    misleading_share: float = 0.12
    """A notch or a crack loses coherence at any timing. This share of such a loss is added to the phase's variance."""
    least_phase_error: float = 0.1
    """In averages over the points, none weighs more than a point whose phase is known this well."""
    outlier_variances: float = 6.0
    """A point whose misfit is this many times its variance gets half its weight."""
    longest_turn: float = 0.7
    """One step changes an echo's phase by at most this much, which keeps the echo on its main lobe."""
    longest_shift: float = 5.0
    """One step moves a point by at most this many wavelengths, over which its travel times are linear."""
    tolerance: float = 0.03
    """The fit has converged when a step is smaller than this, both in radians and in wavelengths."""
    most_steps: int = 12
    placing_steps: int = 2
    """While the timing is held fixed, this many steps take a peak of the coarse image to its point."""
    speed_step: float = 0.002
    """Travel times are differentiated over this relative change of the sound speed."""
    subapertures: int = 6
    """Coherence is measured between this many parts of the aperture, whose sums hold less noise than channels do."""
    side_lobe_share: float = 0.35
    """A peak under this share of the amplitude of one nearby is dropped, as its side lobe or edge wave."""
    side_lobe_reach: float = 25
    """Such a peak is nearby within this many wavelengths."""


FIT = MoveoutFit()
# The standard deviations of the priors on the sound speed, as a share, and on the time offset, in seconds.
PRIOR = np.array([0.1, 12e-6])


@dataclass(frozen=True, eq=False)
class Moveout:
    """The echoes of some points in ``data``, and the change of timing that would flatten their delays.

    A timing is a pair: the share by which the sound speed is higher than stated, and the seconds by which the record
    starts later. The first axis of each array is the point.
    """

    data: ChannelData
    places: FloatArray
    """(x, z) in metres."""
    amplitudes: FloatArray
    prominences: FloatArray
    """How much each point counts: by its height over what surrounds it, and a little by its amplitude."""
    coherences: FloatArray
    """1 for an echo that adds up in phase across the receive aperture."""
    agreements: FloatArray
    """1 for an echo that adds up in phase across the transmits."""
    curvatures: FloatArray
    """(point, 2, 2): the matrix of the normal equations, which turns a change of timing into a mean square phase."""
    gradients: FloatArray
    """(point, 2): their right-hand side, so ``curvatures`` times the change that would suit the point best."""
    variances: FloatArray
    """The variance of each point's phase, in square radians."""
    shifts: FloatArray
    """(point, 2): the metres by which a unit change of each timing moves the point in depth."""
    moves: FloatArray
    """(point, 2, 3): the step in (x, z) to the point's best place, and those for a unit change of each timing."""

    @property
    def timing(self) -> FloatArray:
        return np.array([self.data.speed - 1, self.data.offset])

    @property
    def coherence(self) -> float:
        return self._weighted_mean(self.coherences)

    @property
    def agreement(self) -> float:
        return self._weighted_mean(self.agreements)

    @property
    def merits(self) -> FloatArray:
        """Each point's prominence, so far as it is in focus."""
        return self.prominences * (self.coherences * self.agreements) ** 2

    def _weighted_mean(self, values: FloatArray) -> float:
        """The clearer and the stronger points count more: a wall or a converted wave is never in focus."""
        return float(np.average(values, weights=self.prominences / (self.variances + FIT.least_phase_error**2)))

    @cached_property
    def estimate(self) -> tuple[FloatArray, FloatArray]:
        """The best timing, and its information matrix. Points that disagree lower the information.

        The fit is iteratively reweighted least squares. Its prior is centred on the timing that is being tried, so
        it holds back only what the points cannot tell.
        """
        trust: FloatArray = np.ones(len(self.places))
        for _ in range(5):
            weights = trust / self.variances
            information = np.tensordot(weights, self.curvatures, 1)
            step = _solve(information + np.diag(PRIOR**-2), weights @ self.gradients)
            misfits = _explained_phase(self.gradients - self.curvatures @ step, self.curvatures) / self.variances
            trust = 1 / (1 + misfits / FIT.outlier_variances)
        trust = trust * np.minimum(self.merits / (THRESHOLDS.least_merit_share * self.merits.max() + 1e-30), 1)
        scatter = float(trust @ misfits) / max(trust.sum() - 2, 1)
        return self.timing + step, information / max(scatter, 1.0)

    @property
    def covariance(self) -> FloatArray:
        scale = np.outer(PRIOR, PRIOR)
        return scale * np.linalg.inv(self.estimate[1] * scale + np.eye(2))

    def defocus(self, change: FloatArray) -> FloatArray:
        """The RMS phase, in radians, that a ``change`` of timing leaves in each point's echo."""
        return np.sqrt(np.maximum(change @ self.curvatures @ change, 0))


TimingTarget: TypeAlias = Callable[[Moveout], FloatArray]


def _explained_phase(gradients: FloatArray, curvatures: FloatArray) -> FloatArray:
    """The mean square phase error that a change of timing would remove from each point's echo, taken alone."""
    return np.sum((gradients * PRIOR) ** 2, axis=1) / (curvatures.diagonal(axis1=1, axis2=2) @ PRIOR**2 + 1e-30)


def _solve(matrix: FloatArray, vector: FloatArray) -> FloatArray:
    """``matrix`` is an information matrix of timings, whose two units lie orders of magnitude apart."""
    return PRIOR * np.linalg.solve(matrix * np.outer(PRIOR, PRIOR), vector * PRIOR)


def fit_moveout(data: ChannelData, places: FloatArray, target: TimingTarget | None = None) -> Moveout:
    """Refine the points' places, and perhaps the timing, by Gauss-Newton steps.

    Parameters
    ----------
    data : ChannelData
        With the timing to start from.
    places : (point, 2) float
        (x, z) to start from, in metres. Side lobes among them are dropped.
    target : callable, optional
        Gives, for each measurement, the timing to step toward. Without it, the timing stays.
    """
    moveout = _measure(data, places)
    for _ in range(FIT.most_steps if target else FIT.placing_steps):
        change = target(moveout) - moveout.timing if target else np.zeros(2)
        turn, shift = np.median(moveout.defocus(change)), np.abs(moveout.shifts @ change).max() / data.wavelength
        own = np.median(np.abs(moveout.moves[..., 0]).max(axis=1)) / data.wavelength
        if max(turn, shift, own) < FIT.tolerance:
            break
        change /= np.max([1, turn / FIT.longest_turn, shift / FIT.longest_shift])
        places = moveout.places + moveout.moves @ np.append(1, change)
        if target:
            data = data.retimed(*(moveout.timing + change + (1, 0)))
        moveout = _measure(data, places[_distinct(moveout)])
    return moveout


def _distinct(moveout: Moveout) -> BoolArray:
    """Which points are neither a side lobe of a stronger one, nor the same one found twice."""
    gaps = np.linalg.norm(moveout.places[:, None] - moveout.places, axis=2) / moveout.data.wavelength
    ratios = np.where(gaps < 2, 1, FIT.side_lobe_share * (gaps < FIT.side_lobe_reach))
    return np.asarray((moveout.amplitudes[:, None] >= ratios * moveout.amplitudes).all(axis=1))


def _measure(data: ChannelData, places: FloatArray) -> Moveout:
    """Sample each trace at each point's time of flight, and regress the phases on x, the speed and the offset."""
    times, strengths, slopes = _paths(data, places)
    lag_step = data.band.sigma
    early, values, late = data.at(times + lag_step * np.array([-1, 0, 1])[:, None, None])
    weights = strengths * data.usable.ravel() * (values != 0)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True) + 1e-30
    before, total, after = ((weights * each).sum(axis=1) + 1e-20 for each in (early, values, late))
    # How much later than predicted the summed envelope peaks, by a parabola through its logarithms.
    low, top, high = np.log(np.abs([before, total, after]))
    lags = lag_step * parabola_top(low, top, high, reach=1, least_bend=0.3)[0]

    # Each trace's share of a point's sum. Its imaginary part is, to first order, its weighted phase error.
    relative = weights * values / total[:, None]
    # Traces are weighted half by the model, which overrates steep angles, and half as measured, which is noisy.
    shares = 0.5 * weights**2 + 0.5 * np.maximum(relative.real, 0) + 1e-30
    shares /= shares.sum(axis=1, keepdims=True)
    # The point follows each change in depth, so that the mean time of its echo stays.
    means = (slopes * shares).sum(axis=2)
    follows = means[[0, 2, 3]] / np.maximum(means[1], 1e-9)
    phases = 2 * np.pi * data.carriers.ravel() * (slopes[[0, 2, 3]] - follows[..., None] * slopes[1])
    phases -= (phases * shares).sum(axis=2, keepdims=True)
    gram = np.einsum("apt,bpt->pab", phases * shares, phases)
    gradients = -np.einsum("apt,pt->pa", phases, relative.imag)
    # The point may also move sideways. Eliminate that unknown from the normal equations.
    across = gram[:, 0, :1] + 1e-9
    aside = np.column_stack(
        [np.clip(gradients[:, :1], -FIT.longest_turn * across**0.5, FIT.longest_turn * across**0.5), -gram[:, 0, 1:]]
    )
    aside /= across
    down = np.column_stack([lags / np.maximum(means[1], 1e-9), -follows[1:].T]) - follows[0, :, None] * aside
    coherences, agreements = _coherences(relative, weights**2, data.usable.shape)
    amplitudes = np.abs(total) * weights.max(axis=1)
    curvatures = gram[:, 1:, 1:] + gram[:, 1:, :1] * aside[:, None, 1:]
    retiming = gradients[:, 1:] + gradients[:, :1] * aside[:, 1:]
    unexplained = np.maximum(1 - coherences - _explained_phase(retiming, curvatures) - gradients[:, 0] * aside[:, 0], 0)
    return Moveout(
        data=data,
        places=places,
        amplitudes=amplitudes,
        prominences=np.sqrt(amplitudes) * np.abs((weights * data.at(times, levelled=True)).sum(axis=1)) + 1e-20,
        coherences=coherences,
        agreements=agreements,
        curvatures=curvatures,
        gradients=retiming,
        # The noise's part is twice what independent noise would give, since neighbouring channels share speckle.
        variances=2 * (relative.imag**2).sum(axis=1) + FIT.model_phase_error**2 + FIT.misleading_share * unexplained,
        shifts=down[:, 1:],
        moves=np.stack([aside, down], axis=1),
    )


def _paths(data: ChannelData, places: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Times and strengths (point, trace), and how the times change with x, z, the speed and the offset."""
    travel, step = TravelTimes(data.geometry, data.widths), 1e-3 * data.wavelength
    faster = TravelTimes(data.retimed(data.speed + FIT.speed_step, data.offset).geometry, data.widths)
    times, strengths = np.array([travel.of("point", place) for place in places]).transpose(1, 0, 2)
    moved = np.array([[travel.of("point", place + move)[0] for place in places] for move in step * np.eye(2)])
    hastened = np.array([faster.of("point", place)[0] for place in places])
    later = np.full_like(times, 0.0 if data.retiming.has_found_surface else -1.0)
    return times, strengths, np.array([*(moved - times) / step, (hastened - times) / FIT.speed_step, later])


def _coherences(relative: ComplexArray, shares: FloatArray, shape: tuple[int, ...]) -> tuple[FloatArray, FloatArray]:
    """The coherence factors between parts of the aperture, and between transmits. ``relative`` sums to one."""
    relative, shares = relative.reshape(-1, *shape), shares.reshape(-1, *shape)
    parts = np.minimum(
        FIT.subapertures * shares.cumsum(axis=2) / (shares.sum(axis=2, keepdims=True) + 1e-30), FIT.subapertures - 1
    )
    members = (parts.astype(int)[..., None] == np.arange(FIT.subapertures)).astype(np.float32)
    sums, weights = ((values[:, :, None] @ members)[:, :, 0] for values in (relative, shares))
    by_part = (np.abs(sums) ** 2 / (weights + 1e-12)).sum(axis=(1, 2))
    by_transmit = np.maximum((np.abs(sums.sum(axis=2)) ** 2 / (weights.sum(axis=2) + 1e-12)).sum(axis=1), 1)
    return by_transmit / np.maximum(by_part, by_transmit), 1 / by_transmit
