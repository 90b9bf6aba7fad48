"""Finding dead, noisy and clipped channels."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from io_formats import Acquisition
from io_formats.array_types import BoolArray, FloatArray, IntArray, SampleArray
from usfri.runtime.words import numbers_in_words

# Neighbouring elements hear nearly the same scene, so a level this far from theirs is a fault.
DEAD_RATIO = 0.1
NOISY_RATIO = 3.0
NEIGHBOURS = 4
# The transmit pulse holds a receiver on its rail at least once in this many seconds, until it has died away.
PULSE_GAP = 1e-6
# An echo that has lost several decibels leaves far more samples on the rail than in this share of the range below it.
UNDER_RAIL = 0.2
# Each trace has lost its own offset, so one converter's rail differs between channels by up to this share.
SAME_RAIL = 0.05


@dataclass(frozen=True)
class ChannelFaults:
    """Channel numbers. Dead and noisy channels are left out; clipped ones keep their timing, and are used."""

    dead: tuple[int, ...] = ()
    noisy: tuple[int, ...] = ()
    clipped: tuple[int, ...] = ()

    def usable(self, acquisition: Acquisition) -> BoolArray:
        """Which traces (transmit, channel) hold echoes."""
        listening = acquisition.listening
        usable = np.ones(acquisition.frame_shape[:2], dtype=bool) if listening is None else listening.copy()
        usable[:, list(self.dead + self.noisy)] = False
        return usable

    def notes(self) -> tuple[str, ...]:
        kinds = (
            (self.dead, "No signal comes from {}, so usfri works with the others."),
            (self.noisy, "The signal on {} is far louder than on the neighbours, so usfri works with the others."),
            (self.clipped, "The receiver saturated (clipped) on {}, so the strongest echoes read too weak."),
        )
        return tuple(text.format(numbers_in_words("channel", channels)) for channels, text in kinds if channels)


def trace_levels(traces: SampleArray) -> FloatArray:
    """The mean magnitude of each of the ``traces`` (..., sample), whose offsets are gone."""
    return np.abs(traces).mean(axis=-1).astype(float)


def find_faults(levels: FloatArray, acquisition: Acquisition, clipped: BoolArray | None = None) -> ChannelFaults:
    """Judge each channel against its neighbours, in the transmits that it listened to.

    Parameters
    ----------
    levels : (transmit, channel) float
        Each trace's mean magnitude, in any unit.
    acquisition : Acquisition
    clipped : (channel,) bool, optional
        From ``clipped_channels``.
    """
    listening = ChannelFaults().usable(acquisition)
    heard = listening.any(axis=0)
    level = (levels * listening).sum(axis=0) / np.maximum(listening.sum(axis=0), 1)
    # Removing the mean of a constant trace leaves rounding, not zeros.
    dead = heard & (level <= 1e-6 * np.median(level[heard]))
    noisy = np.zeros_like(dead)
    live = np.flatnonzero(heard & ~dead)
    if not acquisition.is_lines and len(live) > 2 * NEIGHBOURS:
        around = sliding_window_view(np.pad(level[live], NEIGHBOURS, mode="reflect"), 2 * NEIGHBOURS + 1)
        ratio = level[live] / np.median(around, axis=1)
        dead[live], noisy[live] = ratio < DEAD_RATIO, ratio > NOISY_RATIO
    clipped = np.zeros_like(dead) if clipped is None else clipped & ~dead & ~noisy
    return ChannelFaults(*(tuple(np.flatnonzero(marks).tolist()) for marks in (dead, noisy, clipped)))


def clipped_channels(traces: SampleArray, times: FloatArray) -> BoolArray:
    """Which channels have echoes that rest on a rail, the highest or lowest value that the receiver gives.

    The transmit pulse saturates a healthy receiver, so it does not count.
    A quantised crest can repeat its top value too. It is then approached in small steps, and a rail in large ones.
    The highest few crests of speckle may touch the rail of a well-set receiver, and lose next to nothing by it.

    Parameters
    ----------
    traces : (channel, sample)
        Unfiltered. Of IQ, the real part is judged.
    times : (sample,) float
        Seconds since the last element fired.
    """
    values = traces.real
    clipped = np.zeros(len(values), dtype=bool)
    gap = max(PULSE_GAP, 8 * (times[1] - times[0]))
    for rail in (values.max(axis=1, keepdims=True), values.min(axis=1, keepdims=True)):
        on_rail = values == rail
        piled, (on, under) = np.zeros_like(clipped), np.zeros((2, len(values)))
        touches = np.bincount(np.flatnonzero(on_rail) // values.shape[1], minlength=len(values))
        repeated = rail[(touches >= 4) & (rail[:, 0] != 0)]
        for channel in np.flatnonzero(np.isclose(repeated, rail.T, SAME_RAIL, 0).any(axis=0)):
            hits = np.maximum(np.append(times[0], times[on_rail[channel]]), 0)
            # Zeros that stand for blanked samples lie between the converter's levels.
            echoes = (times > hits[np.argmax(np.diff(hits, append=np.inf) > gap)]) & (values[channel] != 0)
            levels, counts = np.unique(np.abs(values[channel, echoes] - rail[channel]), return_counts=True)
            if len(levels) > 1 and levels[0] == 0:
                # Unclipped, values thin out toward the extreme; clipped, they pile up on it.
                step = np.diff(levels).min()
                nearby = counts[1:][levels[1:] <= 3.5 * step].sum()
                piled[channel] = counts[0] >= 4 + 2 * nearby and levels[-1] > 32 * step
                reach = UNDER_RAIL * abs(rail[channel, 0] - values[channel].mean())
                on[channel], under[channel] = counts[0], counts[1:][levels[1:] <= reach].sum()
        # One channel's counts are too few to go by, so those that share a rail are taken together.
        sharing = np.isclose(rail[piled], rail.T, SAME_RAIL, 0)
        clipped[piled] |= sharing @ on >= 1.5 * (sharing @ under)
    return clipped


def runs_of(marked: BoolArray) -> list[IntArray]:
    """The indices of each run of neighbouring channels that are ``marked``."""
    indices = np.flatnonzero(marked)
    return np.split(indices, np.flatnonzero(np.diff(indices) > 1) + 1) if len(indices) else []
