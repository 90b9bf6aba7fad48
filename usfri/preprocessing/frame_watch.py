"""Watching every frame, as it is read, for air, NaN, clipping and dying elements."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from io_formats import Acquisition, Recording
from io_formats.array_types import BoolArray, FloatArray, SampleArray
from usfri.preprocessing.faulty_channels import ChannelFaults, clipped_channels, runs_of
from usfri.preprocessing.frame_faults import FrameFault
from usfri.preprocessing.frame_levels import ALIKE, Levels, neighbours_agree, watched_transmit
from usfri.preprocessing.window import Window

# Under this share of the typical power a frame has lost its echoes, even if its channels share interference.
VANISHED = 0.01
# A channel may have died if it has under this share of its usual power. ``FrameWatch._dead`` then decides.
DEAD_SHARE = 0.2
FEWEST_CHANNELS = 8
# Frames that nothing else has read are read in blocks of about this many samples.
SAMPLES_PER_READ = 16_000_000


@dataclass(frozen=True, eq=False)
class FrameWatch:
    """Judges frames against typical ones as they are read, and remembers what it found.

    ``echo_power`` is that of a typical frame, and ``channel_shares`` each channel's power against a sound
    channel's. ``may_clip`` is set if the typical frames clip too, which is then no fault of a single frame.
    """

    recording: Recording = field(repr=False)
    window: Window
    echo_power: float
    channel_shares: FloatArray
    may_clip: bool
    found: dict[int, FrameFault] = field(default_factory=dict, repr=False)

    @classmethod
    def like(cls, typical: Iterable[SampleArray], recording: Recording, window: Window, *, may_clip: bool) -> Self:
        """A watch over ``recording``, whose ``typical`` frames are each (transmit, channel, sample)."""
        levels = [Levels.of(frame[None], recording.acquisition) for frame in typical]
        shares = np.max([_channel_shares(each, recording.acquisition, window)[0] for each in levels], axis=0)
        power = float(np.median([each.echoes()[0] for each in levels]))
        return cls(recording, window, power, np.minimum(shares, 1), may_clip)

    def faults(self, frames: Sequence[int]) -> dict[int, FrameFault]:
        """The faults among ``frames``, by frame. Only frames that have not been seen are read for it."""
        unseen = [frame for frame in frames if frame not in self.found]
        step = max(1, SAMPLES_PER_READ // int(np.prod(self.recording.acquisition.frame_shape)))
        for start in range(0, len(unseen), step):
            self.see(unseen[start : start + step], self.recording.samples(unseen[start : start + step]))
        return {frame: self.found[frame] for frame in frames if self.found[frame]}

    def see(self, frames: Sequence[int], block: SampleArray) -> None:
        """Judge ``frames``, whose samples as recorded are ``block`` (frame, transmit, channel, sample)."""
        if all(frame in self.found for frame in frames):
            return
        acquisition = self.recording.acquisition
        levels = Levels.of(block, acquisition)
        power, is_distinct = levels.echoes()
        is_faint = ~is_distinct & (power < self.echo_power / ALIKE)
        shares = _channel_shares(levels, acquisition, self.window)
        is_low = shares < DEAD_SHARE * self.channel_shares
        for row, frame in enumerate(frames):
            no_echoes = bool(is_faint[row]) and bool(
                power[row] < VANISHED * self.echo_power or not neighbours_agree(block[row], acquisition)
            )
            is_judged = bool(levels.is_finite[row]) and not no_echoes
            self.found[frame] = FrameFault(
                not_finite=not levels.is_finite[row],
                no_echoes=no_echoes,
                clipped=is_judged and self._is_clipped(block[row]),
                dead=self._dead(shares[row], is_low[row]) if is_judged and is_low[row].any() else (),
            )

    def _is_clipped(self, frame: SampleArray) -> bool:
        acquisition, window = self.recording.acquisition, self.window
        if self.may_clip or acquisition.signal == "envelope":
            return False
        for transmit, first in enumerate(window.first_samples):
            values = frame[transmit, :, max(first, 0) : first + window.length].real
            # A quick test spares most traces the full one: a rail is an extreme value that recurs.
            if values.size and any(_count_at(extreme, values) >= 4 for extreme in (np.min, np.max)):
                traces = window.cut_transmit(frame[transmit], transmit, window.length)
                if clipped_channels(traces, window.since_firing(acquisition, transmit)).any():
                    return True
        return False

    def _dead(self, shares: FloatArray, is_low: BoolArray) -> tuple[int, ...]:
        """The runs of low channels that begin and end with a jump. A shadow, or a moving target, has soft edges."""
        padded = np.pad(shares / np.maximum(self.channel_shares, 1e-30), 1, constant_values=np.inf)
        runs = (
            run
            for run in runs_of(is_low)
            if padded[run[0] + 1] < padded[run[0]] / ALIKE and padded[run[-1] + 1] < padded[run[-1] + 2] / ALIKE
        )
        return tuple(int(channel) for run in runs for channel in run)


def _count_at(extreme: Callable[..., Any], traces: SampleArray) -> int:
    """How many samples have the ``extreme`` value of all the ``traces``. Only the traces that reach it are searched."""
    of_each = extreme(traces, axis=1)
    return int(np.count_nonzero(traces[of_each == (rail := extreme(of_each))] == rail))


def _channel_shares(levels: Levels, acquisition: Acquisition, window: Window) -> FloatArray:
    """(frame, channel): each element's power from the window's start on, over that of a sound element."""
    transmit, stretches = watched_transmit(acquisition), levels.power.shape[-1]
    listening = ChannelFaults().usable(acquisition)[transmit]
    if acquisition.is_lines or acquisition.signal == "envelope" or listening.sum() < FEWEST_CHANNELS:
        return np.zeros(levels.power.shape[:2])
    first = np.clip(-(-window.first_samples[transmit] * stretches // acquisition.sample_count), 0, stretches - 1)
    power = levels.power[..., first:].sum(axis=2) * listening
    # The upper quartile stands for the sound elements, even when more than half have died.
    sound = np.quantile(power[:, listening], 0.75, axis=1, keepdims=True)
    return np.divide(power, sound, out=np.ones_like(power), where=sound > 0)
