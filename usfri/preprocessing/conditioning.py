"""Making every firing an ordinary one: upright, short, and on a steady baseline.

This is a lazy recording of the same shape, so no later stage needs to know how the scanner fired.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from io_formats import Acquisition, Recording
from io_formats.array_types import SampleArray
from io_formats.model.blocks import BlockReader
from usfri.preprocessing.band import spread
from usfri.preprocessing.coded_pulses import compress_pulses, matched_filters
from usfri.preprocessing.drift import drift_cutoff, without_drift
from usfri.preprocessing.frame_levels import watched_transmit
from usfri.preprocessing.frame_watch import FrameWatch
from usfri.preprocessing.pulse_inversion import combine_pairs, inverted_pairs, shows_harmonic
from usfri.preprocessing.traces import cleaned
from usfri.preprocessing.window import Window

DRIFT_TRACES = 16


@dataclass(frozen=True)
class Conditioning:
    """The choices that were made from the data. The rest follows from each transmit's polarity and waveform.

    Attributes
    ----------
    harmonic : bool
        Whether the pairs of pulse inversion are summed, and not subtracted.
    drift_cutoff : float
        The frequency in hertz under which the baseline's drift is removed, or 0 for none.
    """

    harmonic: bool = False
    drift_cutoff: float = 0.0

    @classmethod
    def for_frame(cls, frame: SampleArray, acquisition: Acquisition, window: Window) -> Self:
        """What a recording calls for.

        Parameters
        ----------
        frame : (transmit, channel, sample)
            A typical one, as recorded.
        acquisition : Acquisition
        window : Window
            The samples to judge by.
        """
        middle = watched_transmit(acquisition)
        traces = window.cut_transmit(spread(frame[middle], DRIFT_TRACES), middle, window.length)
        return cls(shows_harmonic(frame, acquisition, window), drift_cutoff(traces, acquisition))

    def changes(self, acquisition: Acquisition) -> bool:
        """Whether it does anything at all to these firings."""
        return bool(self.drift_cutoff or _has_inverted(acquisition) or matched_filters(acquisition))

    def applied(self, block: SampleArray, acquisition: Acquisition) -> SampleArray:
        """The recorded ``block`` (..., transmit, channel, sample), conditioned; itself if nothing changes."""
        if not self.changes(acquisition):
            return block
        block = cleaned(block)
        if self.drift_cutoff:
            block = without_drift(block, self.drift_cutoff, acquisition.sampling_frequency)
        frames = block if block.ndim == 4 else block[None]
        combine_pairs(frames, acquisition, harmonic=self.harmonic)
        compress_pulses(frames, acquisition)
        return block

    def notes(self, acquisition: Acquisition) -> tuple[str, ...]:
        """What the user should know of it."""
        notes = []
        if self.harmonic:
            notes.append(
                "The firings are inverted in pairs (pulse inversion), so usfri sums each pair and works with the "
                "harmonic. For the fundamental, give its --band."
            )
        elif _has_inverted(acquisition) and inverted_pairs(acquisition):
            why = ", as --band asks" if acquisition.band else ", as their sums hold no clear harmonic"
            notes.append(f"The firings are inverted in pairs (pulse inversion). usfri works with the fundamental{why}.")
        if matched_filters(acquisition):
            notes.append("The transmitted pulse is coded, so usfri compresses the echoes with its matched filter.")
        if self.drift_cutoff:
            notes.append(f"The baseline drifts, so usfri removes all below {self.drift_cutoff / 1e6:.2g} MHz.")
        return tuple(notes)


def _has_inverted(acquisition: Acquisition) -> bool:
    return acquisition.signal != "envelope" and any(transmit.polarity < 0 for transmit in acquisition.transmits)


@dataclass(frozen=True, eq=False)
class Conditioned(BlockReader):
    """Reads the frames of ``recorded``, shows them to the ``watch``, and applies the ``conditioning``."""

    recorded: Recording
    conditioning: Conditioning
    watch: FrameWatch | None = None

    def read_block(self, frames: Sequence[int]) -> SampleArray:
        block = self.recorded.samples(frames)
        if self.watch:
            self.watch.see(frames, block)
        return self.conditioning.applied(block, self.recorded.acquisition)


def conditioned(recording: Recording, conditioning: Conditioning, watch: FrameWatch | None = None) -> Recording:
    """``recording`` as later stages see it. Any conditioning that it had already is replaced."""
    return replace(recording, read_frame=Conditioned(as_recorded(recording), conditioning, watch))


def as_recorded(recording: Recording) -> Recording:
    """``recording`` without its conditioning, if it has any. An archive of channel data stores these samples."""
    reader = recording.read_frame
    return replace(recording, read_frame=reader.recorded.read_frame) if isinstance(reader, Conditioned) else recording
