"""The compressed scan: all that recovery is allowed to see."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self, TypeAlias

import numpy as np

from io_formats import Acquisition, InputError
from io_formats.array_types import BoolArray, ComplexArray, FloatArray, SampleArray
from io_formats.model.frame_times import subset_timing
from io_formats.model.selection import Selection, select
from usfri.compression.codec import ChannelDataCodec, Keep, PlainCodec
from usfri.compression.deferred import Deferred
from usfri.compression.encoding import Encoding
from usfri.compression.fingerprint import Fingerprint
from usfri.compression.streams import Block, BlockFacts, HeldBlocks, Streams
from usfri.model.harmonics import Harmonics
from usfri.model.propagation.depths import depth_at, round_trip
from usfri.model.retiming import Retiming
from usfri.preprocessing.elements import Elements
from usfri.preprocessing.faulty_channels import ChannelFaults
from usfri.preprocessing.frame_faults import FrameFault, frame_doubts
from usfri.preprocessing.window import Depth, clip_depth, departure_times, missing_depths
from usfri.runtime.doubt import Doubt
from usfri.runtime.progress import Progress

Samples: TypeAlias = int | Literal["auto", "band"]

DEFAULT_SAMPLES = 33
FEWEST_NUMBERS = 4


class Review(NamedTuple):
    """What testing a scan's description and settings found. See the properties of ``CompressedScan``."""

    doubts: tuple[Doubt, ...] = ()
    timing_error: tuple[float, float] | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class CompressedScan:
    """What an archive holds: the kernel's samples of each trace, or coded channel data, and what gives them meaning.

    Every scan gives the kernel's ``samples``. If it ``has_channel_data``, they are taken of what ``restore`` gives.

    Attributes
    ----------
    frames, transmits : tuple of int
        The indices, in the recording, of those that were kept.
    reason : str
        Why the front end was chosen, in one line.
    notes : tuple of str
        What the user should know.
    ratio : float or None
        The one that was asked for.
    input_files : tuple of Path
        No output may replace one of these.
    timestamps, timing_spread
        As in the ``Recording``. Read ``frame_times`` for the times of the kept frames.
    source_type : str
        The NumPy type of the recording's samples, such as "<i2".
    """

    acquisition: Acquisition
    encoding: Encoding
    frames: tuple[int, ...]
    transmits: tuple[int, ...]
    streams: Streams = field(repr=False)
    sample_channel_data: "Callable[[CompressedScan, Sequence[int]], SampleArray] | None" = field(
        default=None, repr=False
    )
    timestamps: FloatArray | None = field(default=None, repr=False)
    faults: ChannelFaults = field(default_factory=ChannelFaults)
    reason: str = ""
    notes: tuple[str, ...] = ()
    source_name: str = "the recording"
    source_type: str = "<i2"
    source_sample_bytes: float = 4
    path: Path | None = None
    input_files: tuple[Path, ...] = ()
    ratio: float | None = None
    timing_spread: tuple[float, float, float] | None = None
    review: Deferred[Review] = field(default_factory=Deferred, repr=False)
    fingerprint: Deferred[Fingerprint] = field(default_factory=Deferred, repr=False)
    measured_elements: Deferred[Elements] = field(default_factory=Deferred, repr=False)
    source_layout: Deferred[bytes] = field(default_factory=Deferred, repr=False)

    @property
    def doubts(self) -> tuple[Doubt, ...]:
        """Reasons to think that results will be wrong."""
        return (self.review() or Review()).doubts

    @property
    def timing_error(self) -> tuple[float, float] | None:
        """The factor on the sound speed, and the seconds to add to the start time, that would focus the echoes best.

        None if that was not examined.
        """
        return (self.review() or Review()).timing_error

    @property
    def keep(self) -> Keep:
        """What the scan preserves: "reflectors", "image" or "signal"."""
        return self.streams.codec.keep

    @property
    def has_channel_data(self) -> bool:
        """Whether ``restore`` can give the recording back, and so speckle and phase too."""
        return isinstance(self.streams.codec, ChannelDataCodec)

    @property
    def likeness(self) -> float | None:
        """The likeness of the worst frame coded so far, at its worst depths; None unless the scan keeps the image.

        Frames without echoes are left out, unless there are no others.
        """
        if self.keep != "image":
            return None
        coded = [frame for frame in self.frames if frame in self.streams.facts]
        in_air = {frame for frame, fault in self.streams.faults(coded).items() if fault.no_echoes}
        with_echoes = tuple(frame for frame in coded if frame not in in_air)
        return min(self.streams.qualities(with_echoes or self.frames), default=None)

    @property
    def added_noise(self) -> float | None:
        """If the scan keeps the signal: the dB that coding adds to the noise, in the worst block that is measured."""
        return max(self.streams.qualities(self.frames), default=None) if self.keep == "signal" else None

    @property
    def frame_times(self) -> FloatArray | None:
        """Each kept frame's time in seconds from the first, (frame,), or None if the recording does not say."""
        return subset_timing(self.timestamps, self.acquisition.frame_rate, self.frames)[0]

    @property
    def recorded_length(self) -> int:
        """The recorded samples of a trace that the scan stands for."""
        codec = self.streams.codec
        return codec.counted if isinstance(codec, ChannelDataCodec) else self.encoding.window.length

    @property
    def source_bits(self) -> int:
        """What a saving counts for each recorded number: 16 bits, as most scanners give, or 8 if it had no more."""
        return 8 if np.dtype(self.source_type).itemsize == 1 else 16

    @property
    def recorded_bytes(self) -> int:
        """The recorded samples that the scan stands for, at ``source_bits`` for each real number."""
        traces = self.frame_count * int(ChannelFaults().usable(self.acquisition).sum())
        return traces * self.recorded_length * (2 if self.acquisition.signal == "iq" else 1) * self.source_bits // 8

    @property
    def elements(self) -> Elements | None:
        """Each element's sensitivity, noise and delay, measured on the first frame at full rate, if that could be."""
        return self.measured_elements()

    @property
    def name(self) -> str:
        return self.path.name if self.path else self.source_name

    @property
    def front_end(self) -> str:
        return self.encoding.front_end

    @property
    def depth(self) -> tuple[float, float]:
        """The window, in metres."""
        return self.encoding.window.depth

    @property
    def held_depth(self) -> tuple[float, float]:
        """The depths whose echoes the samples hold. In a narrowed scan they are more than are reported."""
        acquisition, window = self.acquisition, self.encoding.window
        start = float((window.start_times(acquisition) - departure_times(acquisition)).max())
        top, bottom = depth_at(
            acquisition, [max(start, 0), start + window.length / acquisition.sampling_frequency]
        ).tolist()
        rounding = acquisition.sound_speed / acquisition.sampling_frequency
        return (
            top if top < self.depth[0] - rounding else self.depth[0],
            bottom if bottom > self.depth[1] + rounding else self.depth[1],
        )

    @property
    def frame_count(self) -> int:
        return len(self.frames)

    @property
    def numbers_per_trace(self) -> int:
        """Real numbers kept of each trace; a complex sample counts as two."""
        return len(self.encoding.weights) * (2 if self.encoding.is_coherent else 1)

    @property
    def holds_band(self) -> bool:
        """Whether each trace's samples span the pulse's band, and so its speckle too."""
        encoding = self.encoding
        needed = self.harmonics.between(encoding.band.low, encoding.band.high) if encoding.is_coherent else None
        return needed is not None and len(encoding.weights) >= len(needed)

    @property
    def period(self) -> float:
        """The kernel's period tau, in seconds."""
        return self.encoding.period_samples / self.acquisition.sampling_frequency

    @property
    def harmonics(self) -> Harmonics:
        return Harmonics(self.acquisition, self.encoding.period_samples)

    @property
    def usable(self) -> BoolArray:
        return self.faults.usable(self.acquisition)

    def frame(self, index: int | None = None) -> SampleArray:
        """The kernel's samples c[n] of one frame, as (transmit, channel, n).

        Parameters
        ----------
        index : int, optional
            Counted in the recording. The default is the first that was kept.
        """
        return self.samples(self.frames[0] if index is None else index)[0]

    def samples(self, frames: Selection = None) -> SampleArray:
        """The kernel's samples c[n] of a block of frames.

        Parameters
        ----------
        frames : int, slice, sequence of int or str, optional
            Counted in the recording. The default is all that were kept.

        Returns
        -------
        (frame, transmit, channel, n) array
            complex64 for the coherent front end, and float32 otherwise.
        """
        chosen = select(frames, self.frames, "frame", self.name)
        return self.sample_channel_data(self, chosen) if self.sample_channel_data else self.streams.decoded(chosen)

    def with_samples(self, samples: SampleArray) -> Self:
        """The same settings with other kernel samples, held in memory as plain floats.

        Parameters
        ----------
        samples : (frame, transmit, channel, n) array
            Shaped as ``samples()`` gives them, with one entry for each of ``frames``.
        """
        codec = PlainCodec(samples.shape[1:], self.encoding.is_coherent)
        streams = map(codec.encode, samples)
        faults = self.frame_faults()
        held = {
            frame: Block(each, BlockFacts(len(each), faults=(faults.get(frame, FrameFault()),)))
            for frame, each in zip(self.frames, streams, strict=True)
        }
        facts = {frame: block.facts for frame, block in held.items()}
        plain = Streams(codec, self.frames, tuple(range(samples.shape[1])), HeldBlocks(held), facts)
        return replace(self, streams=plain, sample_channel_data=None, ratio=None, source_layout=Deferred())

    def coefficients(self, index: int) -> ComplexArray:
        """The Fourier coefficients that a frame's samples hold, as (transmit, channel, M).

        Parameters
        ----------
        index : int
            The frame, counted in the recording.
        """
        return self.encoding.to_coefficients(self.frame(index))

    def frame_faults(self, frames: Selection = None) -> dict[int, FrameFault]:
        """What is wrong with each bad frame, as was seen at full rate, by its index in the recording.

        Parameters
        ----------
        frames : int, slice, sequence of int or str, optional
            Those to look at, counted in the recording. The default is all that were kept.
        """
        return self.streams.faults(self.frames if frames is None else select(frames, self.frames, "frame", self.name))

    @property
    def first_sound_frame(self) -> int:
        """The first frame without a fault, or failing that the first."""
        return next((frame for frame in self.frames if not self.streams.faults([frame])), self.frames[0])

    def doubts_for(self, frames: Selection = None) -> tuple[Doubt, ...]:
        """The ``doubts`` that apply to some frames: the one about bad frames names only those among them.

        Parameters
        ----------
        frames : int, slice, sequence of int or str, optional
            Counted in the recording. The default is all that were kept.
        """
        return *(doubt for doubt in self.doubts if doubt.kind != "frames"), *frame_doubts(self.frame_faults(frames))

    def with_review(self, **changes: Any) -> Self:
        """The same scan with other ``doubts``, or another ``timing_error``."""
        return replace(self, review=Deferred((self.review() or Review())._replace(**changes)))

    def with_added_doubts(self, *doubts: Doubt) -> Self:
        """The same scan with more doubts."""
        return self.with_review(doubts=(*self.doubts, *doubts))

    def in_memory(self, progress: Progress | None = None) -> Self:
        """The same scan with all frames read now, so that it no longer needs any file.

        Parameters
        ----------
        progress : callable, optional
            Called with a stage's name, the steps done and their total.
        """
        self.fingerprint(), self.measured_elements(), self.source_layout()
        return replace(self, streams=self.streams.in_memory(self.frames, progress)).with_review(
            doubts=self.doubts_for()
        )

    def narrowed(self, *, frames: Selection = None, transmits: Selection = None, depth: Depth = None) -> Self:
        """Part of the scan.

        Parameters
        ----------
        frames, transmits : int, slice, sequence of int or str, optional
            Counted in the recording. The default is all that were kept.
        depth : (float, float), optional
            The window, in metres. It limits what is reported; the samples stay as they are.
        """
        kept = select(transmits, self.transmits, "transmit", self.name)
        rows = [self.transmits.index(index) for index in kept]
        limits = clip_depth(depth, self.depth, f"the window stored in {self.name}")
        window = replace(self.encoding.window.with_transmits(rows), depth=limits)
        has_bad_frames = any(doubt.kind == "frames" for doubt in self.doubts)
        return replace(
            self,
            acquisition=self.acquisition.with_transmits(rows),
            encoding=replace(self.encoding, window=window, first_indices=self.encoding.first_indices[rows]),
            frames=select(frames, self.frames, "frame", self.name),
            transmits=kept,
            notes=(*self.notes, *missing_depths(depth, self.depth, "The archive")),
            review=self.with_review(doubts=self.doubts_for(frames)).review if has_bad_frames else self.review,
            streams=self.streams.with_rows(rows),
        )

    def with_timing(self, sound_speed: float, offset: float = 0.0) -> Self:
        """The same samples, read with another sound speed and start time.

        Parameters
        ----------
        sound_speed : float
            That of the last medium, in m/s.
        offset : float
            The seconds by which the record starts later than the scan states.
        """
        if sound_speed == self.acquisition.sound_speed and not offset:
            return self
        acquisition = Retiming().applied(self.acquisition, sound_speed, offset)
        top, bottom = depth_at(acquisition, (round_trip(self.acquisition, self.depth) + offset).clip(0)).tolist()
        window = replace(self.encoding.window, depth=(top, bottom))
        scan = replace(self, acquisition=acquisition, encoding=replace(self.encoding, window=window))
        return scan.with_review(timing_error=None, doubts=tuple(each for each in self.doubts if each.kind != "timing"))

    def summary(self) -> dict[str, Any]:
        """The settings that made the scan, as plain SI values."""
        band = self.encoding.band
        return {
            "source": self.source_name,
            "keep": self.keep,
            "front_end": self.front_end,
            "reason": self.reason,
            "samples": self.numbers_per_trace,
            "depth": list(self.depth),
            "center_frequency": band.center,
            "band": [band.low, band.high],
            "frames": self.frame_count,
            "transmits": len(self.transmits),
            "notes": list(self.notes),
            "doubts": [str(doubt) for doubt in self.doubts],
        }


def check_compressed(scan: object) -> None:
    if not isinstance(scan, CompressedScan):
        raise InputError(f"This takes a CompressedScan, not a {type(scan).__name__}. Call compress first.")


def checked_count(count: int | None) -> int | None:
    if count is not None and (int(count) != count or count < 1):
        raise InputError(f"The count must be a whole number of at least 1, not {count}.")
    return count
