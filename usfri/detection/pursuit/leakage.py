"""What the imperfectly modelled echoes of strong reflectors leave behind, which must not pass for weak ones."""

from collections.abc import Sequence
from math import exp
from typing import NamedTuple

import numpy as np

from io_formats.array_types import FloatArray
from usfri.detection.pursuit.fitting.refinement import Echo
from usfri.model.pulse import Band
from usfri.runtime.compiled import inline, kernel


class Leakage(NamedTuple):
    """A named tuple, since compiled code reads it."""

    model_error: float = 0.25
    """A modelled echo is wrong by up to this share of its amplitude."""
    unknown_pulse_error: float = 1.5
    """The model's error before the pulse is fitted, when any echo behind a stronger one may be its ringing."""
    points_for_ringing: int = 3
    """This many points are needed to tell ringing, which all share, from a close neighbour."""
    few_points_error: float = 0.5
    """The model's error with too few points for that. It lets a neighbour of like strength pass as a point."""
    tail_sigmas: float = 12.0
    """A target rings on for this many pulse sigmas."""
    reverberation: float = 0.02
    """Reverberation and crosstalk surround an echo at about this share of its amplitude."""
    reverberation_sigmas: float = 60.0
    """Reverberation and crosstalk last about this many pulse sigmas."""
    edge_wave_margin: float = 1.5
    """The waves from the aperture's ends may be this many times stronger than Fresnel's estimate."""
    smooth_cycles: float = 4.0
    """An echo's error changes by up to this many cycles over the array, so it cancels in other directions."""
    rough_share: float = 0.25
    """This share of the error differs from element to element, and cancels in no direction."""
    wall_margin: float = 2.5
    """A wall's free gain follows what an echo leaves behind, so it must stand this many times higher than a point."""
    wall_sigmas: float = 8.0
    """Within this many pulse sigmas of a wall, which is uneven and often clipped, none of its error cancels."""


LEAKAGE = Leakage()


def leakage(echo: Echo, others: Sequence[Echo], band: Band, error: float) -> float:
    """The energy that could seem to come from ``echo`` if each of the ``others`` is wrong by the share ``error``.

    An error stays with its echo in time, so only the traces in which the two overlap carry it. That is why close
    points of like strength are resolved, and why there is no fixed zone around a point.
    """
    total, own = 0.0, echo.weights * echo.time_gains
    for other in others:
        lags, ratios = other.edge_waves
        beside_wall = echo.kind == "point" and other.kind == "boundary"
        # Two boundaries differ too little in direction for an error to cancel.
        carrier = band.center if echo.kind == "point" else 0.0
        spilt = _spill(
            echo.times, own, other.times, other.strengths, lags, ratios, band.sigma, carrier, error, beside_wall
        )
        total += other.energy * spilt**2 / other.squared_weight
    return total / echo.squared_weight


@kernel
def _spill(
    times: FloatArray,
    weights: FloatArray,
    other_times: FloatArray,
    other_strengths: FloatArray,
    edge_lags: FloatArray,
    edge_ratios: FloatArray,
    sigma: float,
    carrier: float,
    error: float,
    beside_wall: bool,
) -> float:
    """The sum over the traces of weight * strength * how much of the other echo may lie at that lag."""
    total, channels = 0.0, len(times) // edge_lags.shape[1]
    listeners = 0
    for trace in range(len(times)):
        if trace % channels == 0:
            listeners = 0
            for channel in range(channels):
                listeners += weights[trace + channel] != 0
        lag = (times[trace] - other_times[trace]) / sigma
        share = 0.0
        if -12 < lag < 8 * LEAKAGE.tail_sigmas:
            share += error * exp(-0.5 * (lag / 3) ** 2 if lag < 0 else -lag / LEAKAGE.tail_sigmas)
        for side in range(len(edge_lags)):
            miss = lag - edge_lags[side, trace // channels] / sigma
            if abs(miss) < 12:
                share += LEAKAGE.edge_wave_margin * edge_ratios[side, trace // channels] * exp(-0.5 * (miss / 3) ** 2)
        reverberation = LEAKAGE.reverberation / (1 + (lag / LEAKAGE.reverberation_sigmas) ** 2)
        beside = trace + 1 if (trace + 1) % channels else trace - 1
        kept = _uncancelled((times[beside] - other_times[beside] - lag * sigma) * carrier, channels)
        if listeners < 2:  # a lone receiver has no neighbours for an error to cancel among
            kept = 1.0
        if not beside_wall:
            share = share * kept + reverberation
        elif abs(lag) > LEAKAGE.wall_sigmas:  # what follows a wall is as flat as the wall, in the transmits too
            beside = trace + channels if trace + channels < len(times) else max(trace - channels, trace % channels)
            turns = (times[beside] - other_times[beside] - lag * sigma) * carrier
            share = (share + reverberation) * kept * _uncancelled(turns, len(times) // channels)
        else:
            share += reverberation
        total += weights[trace] * other_strengths[trace] * share
    return total


@inline
def _uncancelled(turns: float, count: int) -> float:
    """What is left of a smooth error summed over ``count`` traces, whose phase ``turns`` from each to the next."""
    cycles = (turns - np.rint(turns)) * count
    return max(LEAKAGE.rough_share, 1 / (1 + (cycles / LEAKAGE.smooth_cycles) ** 2))
