"""A block of frames to a stream of bytes, and back. docs/streams.md gives the format."""

import struct
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from math import ceil, prod, sqrt
from typing import Any, Self

import numpy as np

from io_formats.array_types import SampleArray
from usfri.compression.codec import ChannelDataCodec, Parameters
from usfri.compression.rate_control import within
from usfri.compression.signal.part import BLOCK, PartEncoder, decode_part
from usfri.compression.span import Span
from usfri.compression.streams import Coded
from usfri.runtime.threads import one_blas_thread, parallel_map

_each = one_blas_thread(parallel_map)

# Without a budget, no depth or frequency of the band gains more noise than this.
MOST_ADDED_NOISE_DB = 0.5
# The encoder measures on some frames. A measurement on all may exceed its figure by this share, through chance.
NOISE_TOLERANCE = 0.08
# A part that adds too much noise is coded again, more finely, at most this many times.
MOST_RETRIES = 4
# A block has about this many frames. A longer one spreads the tissue's bytes over more frames. A shorter one is quicker
# to decode for one frame, and loses less if it is damaged.
USUAL_FRAMES = 64
# A block holds at most this many real numbers, unless one frame does, and a part about this many.
BLOCK_NUMBERS = 48_000_000
PART_NUMBERS = 3_500_000
# Transmits may differ in their noise, so they share a part only if each has fewer channels than this.
FEWEST_CHANNELS = 8
# With fewer samples in a frame for each frame of the block, the transform across the frames would fit the noise.
SAMPLES_FOR_EACH_FRAME = 32
# Frames so small that a block could hold fewer than this, as those of a pulsed-wave gate, are coded in another way:
# each trace by itself, with its firings side by side like channels, in blocks of about so many.
FEWEST_FRAMES = 24
FIRINGS_SIDE_BY_SIDE = 1024
# The size falls as about this power of the coarseness.
SIZE_POWER = -0.6


@dataclass(frozen=True)
class SignalCodec(ChannelDataCodec):
    """Codes blocks of frames of ``shape`` (transmit, channel, sample), which start at the recorded sample ``first``.

    The traces of a frame, in order, fall into runs of ``run`` traces, and each run into parts of ``part`` traces.
    With ``frames_as_channels``, each trace is a part instead, with one frame whose channels are the block's frames.
    """

    name = "signal"
    keep = "signal"

    shape: tuple[int, int, int]
    is_complex: bool
    run: int
    part: int
    first: int
    stop: int
    counted: int
    block_frames: int = 1
    frames_as_channels: bool = False

    @classmethod
    def design(cls, traces: tuple[int, int], span: Span, is_complex: bool, frames: Sequence[int]) -> Self:
        """The codec that puts ``frames`` in blocks of like length.

        Parameters
        ----------
        traces : (int, int)
            The transmits and the channels of a frame.
        span : Span
            The samples to keep of each trace.
        is_complex : bool
        frames : sequence of int
            The ascending indices of the frames to keep.
        """
        (transmits, channels), length, count = traces, span.stop - span.first, len(frames)
        run, numbers = channels if channels >= FEWEST_CHANNELS else transmits * channels, length * (1 + is_complex)
        most = max(1, min(BLOCK_NUMBERS // (transmits * channels * numbers), run * length // SAMPLES_FOR_EACH_FRAME))
        held = ceil(count / max(round(count / USUAL_FRAMES), ceil(count / most)))
        frames_as_channels = run * length // SAMPLES_FOR_EACH_FRAME < min(FEWEST_FRAMES, count)
        if frames_as_channels:
            held = ceil(count / ceil(count / FIRINGS_SIDE_BY_SIDE))
        parts = max(1, round(run * held * numbers / PART_NUMBERS))
        part = min(run, BLOCK[0] * ceil(run / parts / BLOCK[0]))
        stride = int(np.diff(frames).min()) if count > 1 else 1
        block_frames = frames[-1] + 1 if held == count else held * stride
        return cls((*traces, length), is_complex, run, part, *span, block_frames, frames_as_channels)

    def parameters(self) -> Parameters:
        return asdict(self), {}

    @classmethod
    def from_parameters(cls, values: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Self:
        stored = {field.name: values[field.name] for field in fields(cls) if field.name in values}
        stored["shape"] = tuple(stored["shape"])
        return cls(**stored)

    def encode(self, block: SampleArray, budget: float | None = None) -> Coded:
        """The stream of a block, and the noise that it adds, in dB.

        Parameters
        ----------
        block : (frame, transmit, channel, sample) of any numeric type
            As recorded, with their offsets, padding and samples that are not finite.
        budget : float, optional
            The most bytes that the stream may take. Without it, the noise rises by at most ``MOST_ADDED_NOISE_DB``.
        """
        parts = self._parts(block[..., self.first : self.stop])
        if budget is None:
            return _joined(_each(lambda part: _under_the_noise(PartEncoder(part)), parts))
        encoders = _each(PartEncoder, parts)

        def at(coarseness: float) -> Coded:
            return _joined(_each(lambda encoder: encoder.encode(coarseness), encoders))

        return within(budget, at, 1.0, SIZE_POWER, lambda coded: len(coded.stream))

    def decode(self, stream: bytes, frame_count: int) -> SampleArray:
        """The block (frame, transmit, channel, sample), as float32 or complex64.

        Time and memory are bounded by the codec's settings; a stream of nonsense is a ValueError.
        """
        block = np.empty((frame_count, *self.shape), dtype=np.complex64 if self.is_complex else np.float32)
        parts = self._parts(block)
        try:
            ends = np.cumsum([4 * len(parts), *struct.unpack_from(f"<{len(parts)}I", stream)]).tolist()
            if ends[-1] != len(stream):
                raise ValueError("its parts have the wrong lengths")
            _each(
                lambda index: decode_part(memoryview(stream)[ends[index] : ends[index + 1]], parts[index]),
                range(len(parts)),
            )
        except struct.error:
            raise ValueError("it is cut short") from None
        return block

    def added_noise(self, recorded: SampleArray, restored: SampleArray) -> float:
        """By how many dB a restored block has more noise than the recorded, at the worst depth and frequency.

        Parameters
        ----------
        recorded, restored : (frame, transmit, channel, sample)
            One block, as it was given to ``encode`` and as ``decode`` gave it back. The noise is estimated anew.
        """
        before, after = self._parts(recorded[..., self.first : self.stop]), self._parts(restored)
        return max(_each(lambda index: PartEncoder(before[index]).added_noise(after[index]), range(len(before))))

    def _parts(self, block: SampleArray) -> list[SampleArray]:
        """Views (frame, trace, sample) of ``block``."""
        if self.frames_as_channels:
            return list(block.reshape(len(block), -1, self.shape[2]).swapaxes(0, 1)[:, None])
        runs = block.reshape(len(block), prod(self.shape[:2]) // self.run, self.run, self.shape[2]).swapaxes(0, 1)
        return [run[:, first : first + self.part] for run in runs for first in range(0, self.run, self.part)]


def _under_the_noise(encoder: PartEncoder) -> tuple[bytes, float]:
    coarseness = 1.0
    for _ in range(1 + MOST_RETRIES):
        stream, added = encoder.encode(coarseness)
        if added <= MOST_ADDED_NOISE_DB:
            break
        coarseness *= 0.95 * sqrt(MOST_ADDED_NOISE_DB / added)
    return stream, added


def _joined(parts: list[tuple[bytes, float]]) -> Coded:
    streams, added = zip(*parts, strict=True)
    return Coded(b"".join([struct.pack(f"<{len(streams)}I", *map(len, streams)), *streams]), max(added))
