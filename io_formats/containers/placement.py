"""Where each sample of a recording lies in the array that its file stores. Reading and writing back both follow it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from io_formats.array_types import BoolArray, IntArray, SampleArray
from io_formats.containers.lazy_array import LazyArray, to_complex
from io_formats.limits import check_shape
from io_formats.model.blocks import as_slice

STORED_AXES = ("page", "shot", "channel", "row", "part")
"""What a stored array can have along its axes: the file's own frames, the firings in one, the receive channels, time,
and I then Q. They differ from a recording's axes, since one page may hold many frames, and a channel is no element."""
ABSENT = -1


@dataclass(frozen=True, eq=False, kw_only=True)
class Placement:
    """A page holds one or more runs of the transmit sequence, and each run is a frame.

    Parameters
    ----------
    axes : tuple of str
        For each axis of the stored array, one of ``STORED_AXES``, or "" for an unnamed one of size 1.
    pages, runs : (frame,) int
        The page of each frame, and which of its runs the frame is.
    shots : (run, transmit) int
        The shot of each transmit.
    rows : (run, transmit, 2) int
        Its first row, and the row after its last.
    channels : (run, transmit, element) int
        The channel of each element, or ``ABSENT`` if that did not listen.
    interleaved : bool
        Whether the rows hold I and Q in turn.
    conjugated : bool
        Whether Q is stored with the opposite sign.
    """

    axes: tuple[str, ...]
    pages: IntArray
    runs: IntArray
    shots: IntArray
    rows: IntArray
    channels: IntArray
    interleaved: bool = False
    conjugated: bool = False

    @classmethod
    def direct(cls, array: LazyArray, axes: Sequence[str] = STORED_AXES[:4]) -> Self:
        """Each page of ``array`` is a frame, each shot a transmit, and each channel an element."""
        pages, shots, channels, rows, _ = stored_sizes(array.shape, axes)
        check_shape(pages, shots, channels, rows)
        return cls(
            axes=tuple(axes),
            pages=np.arange(pages, dtype=np.int32),
            runs=np.zeros(pages, dtype=np.int32),
            shots=np.arange(shots)[None],
            rows=np.broadcast_to([0, rows], (1, shots, 2)),
            channels=np.broadcast_to(np.arange(channels), (1, shots, channels)),
        )

    @property
    def row_count(self) -> int:
        """The rows of the longest trace."""
        return int(np.diff(self.rows).max())

    @cached_property
    def shape(self) -> tuple[int, int, int, int]:
        """(frame, transmit, channel, sample)."""
        _, transmits, elements = self.channels.shape
        return len(self.pages), transmits, elements, self.row_count // (2 if self.interleaved else 1)

    @property
    def listening(self) -> BoolArray:
        """(transmit, element)."""
        return self.channels[0] != ABSENT

    def heard_by(self, listening: BoolArray) -> Self:
        """Only the traces that ``listening`` (transmit, element) marks."""
        return replace(self, channels=np.where(listening, self.channels, ABSENT))

    def regrouped(self, repeats: IntArray) -> Self:
        """Each frame as several: ``repeats`` (new frame, new transmit) says which transmits go into each."""
        count, transmits = repeats.shape
        return replace(
            self,
            pages=np.repeat(self.pages, count),
            runs=(self.runs[:, None] * count + np.arange(count, dtype=np.int32)).ravel(),
            shots=self.shots[:, repeats].reshape(-1, transmits),
            rows=self.rows[:, repeats].reshape(-1, transmits, 2),
            channels=self.channels[:, repeats].reshape(len(self.shots) * count, transmits, -1),
        )

    def is_direct(self, shape: tuple[int, ...]) -> bool:
        """Whether each frame is one whole page of an array of ``shape``, with nothing in another order."""
        _, shots, channels, rows, _ = stored_sizes(shape, self.axes)
        return self._is_in_order and (shots, channels, rows) == (*self.channels.shape[1:], self.row_count)

    @cached_property
    def _is_in_order(self) -> bool:
        runs, transmits, elements = self.channels.shape
        in_order = (self.shots == np.arange(transmits)).all() and (self.channels == np.arange(elements)).all()
        return bool(runs == 1 and in_order and (self.rows == [0, self.row_count]).all())

    def read(self, array: LazyArray, frames: Sequence[int]) -> SampleArray:
        """The ``frames`` of ``array`` as (frame, transmit, channel, sample), in as few reads as their order allows."""
        pieces = [self._read_at_once(array, each) for each in self._readable_at_once(np.asarray(frames))]
        values = pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
        if self.interleaved:
            values = values[..., : 2 * self.shape[3], 0].reshape(*values.shape[:3], -1, 2)
        samples = _from_pairs(values) if values.shape[-1] == 2 else values[..., 0]
        return samples.conj() if self.conjugated else samples

    def fill(self, page: SampleArray, run: int, frame: SampleArray) -> None:
        """Put a ``frame`` (transmit, channel, sample), with Q's sign as stored, in its ``page``."""
        is_paired = self.interleaved or page.shape[-1] == 2
        values = np.stack([frame.real, frame.imag], axis=-1) if is_paired else frame[..., None]
        if self.interleaved:
            values = values.reshape(*values.shape[:2], -1, 1)
        for traces, (shot, channels, first, stop) in zip(values, self.traces_of(run), strict=True):
            heard, count = channels != ABSENT, min(stop - first, traces.shape[1])
            page[shot, channels[heard], first : first + count] = traces[heard, :count]

    def traces_of(self, run: int) -> Iterator[tuple[int, IntArray, int, int]]:
        """For each transmit of a ``run``: its shot, each element's channel, its first row and the one past its last."""
        return zip(self.shots[run].tolist(), self.channels[run], *self.rows[run].T.tolist(), strict=True)

    def read_pages(
        self, array: LazyArray, pages: slice, shots: slice = slice(None), rows: slice = slice(None)
    ) -> SampleArray:
        """A part of ``array`` with its axes as in ``STORED_AXES``."""
        wanted = {"page": pages, "shot": shots, "row": rows}
        values = array.read(*(wanted.get(name, slice(None)) if name else 0 for name in self.axes))
        names = [name for name in self.axes if name]
        ordered = values.transpose([names.index(name) for name in STORED_AXES if name in names])
        return np.expand_dims(ordered, tuple(axis for axis, name in enumerate(STORED_AXES) if name not in names))

    def _readable_at_once(self, frames: IntArray) -> list[IntArray]:
        """A page of many runs can be very large, so it is read alone. Other pages are read in evenly spaced spans."""
        steps, has_many_runs = np.diff(self.pages[frames]), len(self.shots) > 1
        if not has_many_runs and (steps > 0).all() and (steps == steps[:1]).all():
            return [frames]
        ends = np.flatnonzero(steps != (0 if has_many_runs else 1)) + 1
        return [frames[start:stop] for start, stop in pairwise([0, *ends, len(frames)])]

    def _read_at_once(self, array: LazyArray, frames: IntArray) -> SampleArray:
        """(frame, transmit, channel, row, part)."""
        runs, (pages, page_of_frame) = self.runs[frames], np.unique(self.pages[frames], return_inverse=True)
        shots = slice(int(self.shots[runs].min()), int(self.shots[runs].max()) + 1)
        rows = slice(int(self.rows[runs].min()), int(self.rows[runs].max()))
        span = as_slice(pages.tolist())
        assert span is not None
        stored = self.read_pages(array, span, shots, rows)
        if self.is_direct(array.shape):
            return stored
        values = np.zeros((len(frames), *self.channels.shape[1:], self.row_count, stored.shape[-1]), stored.dtype)
        for frame, page, run in zip(values, page_of_frame, runs, strict=True):
            for traces, (shot, channels, first, stop) in zip(frame, self.traces_of(run), strict=True):
                heard, own_rows = channels != ABSENT, slice(first - rows.start, stop - rows.start)
                traces[heard, : stop - first] = stored[page, shot - shots.start, channels[heard], own_rows]
        return values


def stored_sizes(shape: tuple[int, ...], axes: Sequence[str]) -> tuple[int, ...]:
    """The size along each of ``STORED_AXES`` of an array of ``shape`` whose axes are named ``axes``."""
    sizes = dict(zip(axes, shape, strict=True))
    return tuple(sizes.get(name, 1) for name in STORED_AXES)


def _from_pairs(pairs: SampleArray) -> SampleArray:
    """Complex samples from (..., I and Q). Where the two lie side by side, their floats are already a complex array."""
    floats = pairs.astype(np.result_type(pairs.dtype, np.float32))
    if floats.strides[-1] != floats.itemsize:
        return to_complex(floats[..., 0], floats[..., 1])
    return floats.view(np.result_type(floats.dtype, np.complex64))[..., 0]
