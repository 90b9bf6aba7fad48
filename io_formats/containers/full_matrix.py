"""Traces stored as a list, each with its own transmit and receiver, put into (transmit, channel) order."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from io_formats.array_types import IntArray
from io_formats.containers.lazy_array import LazyArray
from io_formats.containers.placement import ABSENT, Placement
from io_formats.errors import InputError
from io_formats.limits import check_shape


@dataclass(frozen=True, eq=False)
class TraceMap:
    """``traces[transmit, channel]`` is the number of a stored trace, or -1 where none was recorded."""

    traces: IntArray

    @classmethod
    def of(cls, transmits: IntArray, receivers: IntArray, shape: tuple[int, int]) -> Self:
        check_shape(1, *shape, 1)
        if len(transmits) != len(receivers):
            raise InputError(f"It names {len(transmits)} transmitters but {len(receivers)} receivers. Export it again.")
        traces = np.full(shape, ABSENT)
        traces[transmits, receivers] = np.arange(len(transmits))
        if np.count_nonzero(traces != ABSENT) < len(transmits):
            raise InputError("It holds the same transmitter and receiver twice in a frame. Save each scan by itself.")
        return cls(traces)

    def mirrored(self, elements: IntArray) -> Self:
        """Fill in a half matrix, where transmit t is ``elements[t]`` firing alone: i to j sounds the same as j to i."""
        square, traces = self.traces[:, elements], self.traces.copy()
        traces[:, elements] = np.where(square == ABSENT, square.T, square)
        return type(self)(traces)

    def placement(self, array: LazyArray) -> Placement:
        """Of an ``array`` that is (frame, trace, sample)."""
        (transmits, elements), (frames, _, samples) = self.traces.shape, array.shape
        check_shape(frames, transmits, elements, samples)
        return Placement(
            axes=("page", "channel", "row"),
            pages=np.arange(frames),
            runs=np.zeros(frames, dtype=int),
            shots=np.zeros((1, transmits), dtype=int),
            rows=np.broadcast_to([0, samples], (1, transmits, 2)),
            channels=self.traces[None],
        )
