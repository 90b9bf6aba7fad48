"""A scan's frames as streams of bytes, one for each block: coded from a recording when asked for, or stored."""

import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import nan, prod
from typing import NamedTuple, Protocol, Self

import numpy as np

from io_formats import InputError, Recording
from io_formats.array_types import SampleArray
from io_formats.model.blocks import InMemory, Subset
from usfri.compression.codec import ChannelDataCodec, Codec
from usfri.preprocessing.conditioning import Conditioned, Conditioning, as_recorded
from usfri.preprocessing.frame_faults import FrameFault
from usfri.preprocessing.frame_watch import FrameWatch
from usfri.runtime.blocks import Frames, aligned_blocks
from usfri.runtime.progress import Progress, reporting
from usfri.runtime.threads import one_blas_thread, parallel_map
from usfri.runtime.words import frames_in_words

# Small blocks are read from a recording together, up to this many samples at once.
SAMPLES_PER_READ = 4_000_000


class Coded(NamedTuple):
    """What encoding a block gives. ``quality`` is the codec's own measure of its worst frame, or NaN for none."""

    stream: bytes
    quality: float = nan


@dataclass(frozen=True)
class BlockFacts:
    """What is known of a block without its stream: its ``size`` in bytes, and its ``quality`` as in ``Coded``.

    ``source_crc32`` has the checksum of each of its frames as it was recorded, and ``faults`` what was wrong with
    each. Older archives have neither.
    """

    size: int
    quality: float = nan
    source_crc32: tuple[int, ...] = ()
    faults: tuple[FrameFault, ...] = ()


class Block(NamedTuple):
    stream: bytes
    facts: BlockFacts


class BlockSource(Protocol):
    def __call__(self, blocks: Sequence[Frames]) -> Iterator[Block]:
        """The ``blocks``, one after another."""


class DamagedBlockError(InputError):
    """A stored block is missing or spoilt. The other blocks are not affected."""


@dataclass(frozen=True, eq=False)
class Encoder:
    """Reads blocks from ``recording``, and has ``encode`` code their samples (frame, transmit, channel, sample).

    If ``encode`` keeps nothing from one block to the next, the blocks that are read together may go ``side_by_side``,
    one to each core. The ``watch`` sees the samples as recorded, and ``encode`` after the ``conditioning``.
    """

    recording: Recording
    encode: Callable[[SampleArray], Coded]
    side_by_side: bool = False
    conditioning: Conditioning | None = None
    watch: FrameWatch | None = None
    checksums: bool = True

    def __call__(self, blocks: Sequence[Frames]) -> Iterator[Block]:
        frame_samples = prod(self.recording.acquisition.frame_shape)
        per_read = max(1, SAMPLES_PER_READ // (frame_samples * max(map(len, blocks), default=1)))
        for start in range(0, len(blocks), per_read):
            together = blocks[start : start + per_read]
            frames = [frame for block in together for frame in block]
            samples = self.recording.samples(frames)
            if self.watch:
                self.watch.see(frames, samples)
            ends = np.cumsum([len(block) for block in together[:-1]], dtype=int)
            parts = list(zip(together, np.split(samples, ends), strict=True))
            yield from parallel_map(self._coded, parts) if self.side_by_side else map(self._coded, parts)

    @one_blas_thread
    def _coded(self, part: tuple[Frames, SampleArray]) -> Block:
        (frames, block), acquisition = part, self.recording.acquisition
        stream, quality = self.encode(self.conditioning.applied(block, acquisition) if self.conditioning else block)
        faults = tuple(self.watch.found[frame] for frame in frames) if self.watch else ()
        return Block(stream, BlockFacts(len(stream), quality, frame_checksums(block) if self.checksums else (), faults))


@dataclass(frozen=True, eq=False)
class HeldBlocks:
    """Blocks in memory, by their first frames."""

    blocks: Mapping[int, Block]

    def __call__(self, blocks: Sequence[Frames]) -> Iterator[Block]:
        return (self.blocks[frames[0]] for frames in blocks)


def frame_checksums(block: SampleArray) -> tuple[int, ...]:
    """The CRC-32 of each frame's samples, in their own type, little-endian."""
    return tuple(zlib.crc32(np.ascontiguousarray(frame, block.dtype.newbyteorder("<")).data) for frame in block)


@dataclass
class _Latest:
    """The block that was read last and the one that was decoded last, since the next step mostly needs them again."""

    read: tuple[Frames, Block] | None = None
    decoded: tuple[Frames, SampleArray] | None = None


@dataclass(frozen=True, eq=False)
class Streams:
    """The streams of ``frames``, which ``source`` gives and ``codec`` decodes.

    The scan has ``rows`` of their transmits. ``facts`` are those of the blocks that have been coded or stored so far,
    by their first frames.
    """

    codec: Codec
    frames: Frames = field(repr=False)
    rows: tuple[int, ...]
    source: BlockSource = field(repr=False)
    facts: dict[int, BlockFacts] = field(default_factory=dict, repr=False)
    _last: _Latest = field(default_factory=_Latest, repr=False, init=False)

    @classmethod
    def coding(
        cls,
        recording: Recording,
        frames: Frames,
        codec: Codec,
        encode: Callable[[SampleArray], Coded],
        *,
        side_by_side: bool = False,
    ) -> Self:
        """Streams that ``encode`` makes of the ``frames`` of ``recording``, when they are asked for.

        A codec of channel data is given the firings as they were recorded, even if ``recording`` is conditioned.
        """
        encoder = Encoder(as_recorded(recording), encode, side_by_side)
        if isinstance(reader := recording.read_frame, Conditioned):
            conditioning = None if isinstance(codec, ChannelDataCodec) else reader.conditioning
            encoder = replace(encoder, conditioning=conditioning, watch=reader.watch)
        return cls(codec, frames, tuple(range(len(recording.acquisition.transmits))), encoder)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_last": _Latest()}

    @cached_property
    def _blocks(self) -> dict[int, Frames]:
        size = self.codec.block_frames
        return {block[0] // size: block for block in aligned_blocks(self.frames, size)}

    def blocks_with(self, frames: Iterable[int]) -> list[Frames]:
        """The blocks that hold ``frames``, each with all its frames."""
        return [self._blocks[number] for number in dict.fromkeys(frame // self.codec.block_frames for frame in frames)]

    def read(self, blocks: Sequence[Frames]) -> Iterator[Block]:
        last = self._last.read
        if last and blocks and blocks[0] == last[0]:
            yield last[1]
            blocks = blocks[1:]
        for frames, block in zip(blocks, self.source(blocks), strict=True):
            self.facts[frames[0]], self._last.read = block.facts, (frames, block)
            yield block

    def take_over(self, frames: Frames, facts: BlockFacts) -> None:
        """Note the ``facts`` of a block that an earlier run has coded, so that its frames need not be read again."""
        self.facts[frames[0]] = facts
        if isinstance(self.source, Encoder) and self.source.watch:
            self.source.watch.found.update(zip(frames, facts.faults or [FrameFault()] * len(frames), strict=True))

    def decoded(self, frames: Sequence[int]) -> SampleArray:
        """What the codec holds of ``frames``, as (frame, transmit, channel, sample)."""
        blocks, wanted = self.blocks_with(frames), aligned_blocks(frames, self.codec.block_frames)
        parts = []
        for held, asked, block in zip(blocks, wanted, self.read(blocks), strict=True):
            samples = self._decode(held, block)[np.searchsorted(held, asked)]
            parts.append(samples if len(self.rows) == samples.shape[1] else samples[:, list(self.rows)])
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _decode(self, frames: Frames, block: Block) -> SampleArray:
        if (last := self._last.decoded) and last[0] == frames:
            return last[1]
        try:
            samples = self.codec.decode(block.stream, len(frames))
        except ValueError as error:
            raise DamagedBlockError(f"The archive is damaged: {frames_in_words(frames)} ({error}).") from None
        self._last.decoded = frames, samples
        return samples

    def in_memory(self, frames: Frames, progress: Progress | None) -> Self:
        """The blocks with ``frames``, read now."""
        blocks, held = self.blocks_with(frames), {}
        for each, block in zip(reporting(blocks, "Compressing", progress), self.read(blocks), strict=True):
            held[each[0]] = block
        return replace(self, frames=tuple(frame for each in blocks for frame in each), source=HeldBlocks(held))

    def preloaded(self, frames: Frames) -> Self | None:
        """If each frame is coded by itself from a recording: streams of ``frames`` alone, whose samples are read now.

        The coding is left to whichever thread asks for them. They are for decoding, not storing, and have no checksums.
        """
        if not (isinstance(self.source, Encoder) and self.source.side_by_side):
            return None
        recording = self.source.recording
        read_frame = Subset(InMemory(recording.samples(frames)), {frame: row for row, frame in enumerate(frames)}, None)
        source = replace(self.source, recording=replace(recording, read_frame=read_frame), checksums=False)
        return replace(self, frames=frames, source=source, facts={})

    def with_rows(self, rows: Iterable[int]) -> Self:
        """The same streams, giving only these ``rows`` of their present transmits. The cached block is shared."""
        if (kept := tuple(self.rows[row] for row in rows)) == self.rows:
            return self
        narrowed = replace(self, rows=kept)
        object.__setattr__(narrowed, "_last", self._last)
        return narrowed

    def qualities(self, frames: Frames) -> list[float]:
        """The quality of each block that holds any of ``frames``, as far as it has been measured yet."""
        known = (self.facts.get(block[0]) for block in self.blocks_with(frames))
        return [facts.quality for facts in known if facts and not np.isnan(facts.quality)]

    def faults(self, frames: Sequence[int]) -> dict[int, FrameFault]:
        """The faults among ``frames``, by frame. Frames that have not been coded yet are read for it."""
        if isinstance(self.source, Encoder):
            return self.source.watch.faults(frames) if self.source.watch else {}
        blocks, asked = self.blocks_with(frames), set(frames)
        known = (zip(block, self.facts[block[0]].faults, strict=False) for block in blocks)
        return {frame: fault for pairs in known for frame, fault in pairs if fault and frame in asked}

    def total_size(self, frames: Frames) -> int:
        """The bytes of the blocks with ``frames``. Those that are yet to be coded are taken to be like the others."""
        blocks = self.blocks_with(frames)
        if not any(block[0] in self.facts for block in blocks):
            next(self.read(blocks[:1]))
        known = [block for block in blocks if block[0] in self.facts]
        per_frame = sum(self.facts[block[0]].size for block in known) / sum(map(len, known))
        return round(per_frame * sum(map(len, blocks)))
