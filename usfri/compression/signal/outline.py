"""What is stored exactly about some traces: their range, their zero padding, and the samples that are not numbers."""

import struct
import zlib
from dataclasses import dataclass
from functools import cached_property
from math import frexp, prod
from typing import Self

import numpy as np

from io_formats import InputError
from io_formats.array_types import FloatArray, IntArray, SampleArray
from usfri.compression.transform.framing import inflated
from usfri.preprocessing.traces import single_precision
from usfri.runtime.compiled import kernel

# The lowest and highest number, whether all are whole, and the bytes of the deflated spans and holes.
HEADER = struct.Struct("<ff?II")
# What a hole's code stands for. Code 0 is no hole.
HOLES = np.array([0, np.nan, np.inf, -np.inf], dtype=np.float32)
# Coding multiplies a number by up to a few thousand, which must not overflow single precision.
LARGEST = 1e34


@dataclass(frozen=True, eq=False)
class Outline:
    """All real numbers of the samples (frame, channel, sample) lie from ``lowest`` to ``highest``.

    In every frame, a channel is zero outside its ``spans`` (first or stop, channel). ``holes`` (frame, channel, real
    number) has a code of ``HOLES`` for each number, and is None if all are finite.
    """

    lowest: float
    highest: float
    is_whole: bool
    spans: IntArray
    holes: IntArray | None

    @classmethod
    def of(cls, samples: SampleArray) -> tuple[Self, SampleArray]:
        """The outline, and the samples within ``crop`` in single precision, with zeros in the holes."""
        with np.errstate(over="ignore"):
            values = samples.astype(single_precision(samples), order="C")
        numbers, holes = values.view(np.float32), None
        lows, highs = numbers.min(axis=0), numbers.max(axis=0)
        if not (np.isfinite(lows).all() and np.isfinite(highs).all()):
            if np.count_nonzero(np.isfinite(values)) < np.count_nonzero(np.isfinite(samples)):
                raise _too_large()
            holes = np.isnan(numbers) + np.uint8(2) * (numbers == np.inf) + np.uint8(3) * (numbers == -np.inf)
            numbers[holes > 0] = 0
            lows, highs = numbers.min(axis=0), numbers.max(axis=0)
        if max(-lows.min(), highs.max()) > LARGEST:
            raise _too_large()
        used = ((lows != 0) | (highs != 0)).reshape(*values.shape[1:], -1).any(axis=2)
        spans = np.array([used.argmax(axis=1), used.shape[1] - used[:, ::-1].argmax(axis=1)]) * used.any(axis=1)
        is_whole = samples.dtype.kind in "iub" or all(np.array_equal(each, np.rint(each)) for each in numbers)
        outline = cls(float(lows.min()), float(highs.max()), is_whole, spans, holes)
        return outline, np.ascontiguousarray(values[..., outline.crop])

    @cached_property
    def crop(self) -> slice:
        """The samples that are not zero in all channels."""
        firsts, stops = self.spans[:, self.spans[1] > self.spans[0]]
        return slice(int(firsts.min()), int(stops.max())) if len(firsts) else slice(0, 0)

    @property
    def unit(self) -> float:
        """The power of two that the numbers are divided by for coding, which brings the largest just under 1."""
        return 2.0 ** max(frexp(max(-self.lowest, self.highest))[1], -100)

    def impose(self, values: SampleArray, out: SampleArray) -> None:
        """Write decoded ``values``, which cover ``crop`` and are in ``unit``, to ``out`` (frame, channel, sample)."""
        parts, limits = 1 + np.iscomplexobj(out), np.array([self.unit, self.lowest, self.highest], dtype=np.float32)
        for decoded, frame in zip(values.view(np.float32), out.view(np.float32), strict=True):
            _impose(decoded, parts * self.crop.start, parts * self.spans, limits, self.is_whole, frame)

    def punch_holes(self, out: SampleArray) -> None:
        if self.holes is not None:
            out.view(np.float32)[self.holes > 0] = HOLES[self.holes[self.holes > 0]]

    def to_bytes(self) -> bytes:
        spans = zlib.compress(self.spans.astype("<u4").tobytes())
        holes = b"" if self.holes is None else zlib.compress(self.holes.tobytes())
        return HEADER.pack(self.lowest, self.highest, self.is_whole, len(spans), len(holes)) + spans + holes

    @classmethod
    def from_bytes(cls, stream: memoryview, shape: tuple[int, ...], is_complex: bool) -> tuple[Self, memoryview]:
        """The outline of samples of ``shape`` at the start of ``stream``, and the rest of that."""
        lowest, highest, is_whole, span_bytes, hole_bytes = HEADER.unpack_from(stream)
        body, holes = stream[HEADER.size :], None
        spans = np.frombuffer(inflated(body[:span_bytes], 8 * shape[1]), "<u4").astype(np.int64).reshape(2, -1)
        if hole_bytes:
            codes = inflated(body[span_bytes : span_bytes + hole_bytes], prod(shape) * (1 + is_complex))
            holes = np.frombuffer(codes, np.uint8).reshape(*shape[:2], -1) & 3
        if not -LARGEST <= lowest <= highest <= LARGEST or spans.max() > shape[2] or (spans[0] > spans[1]).any():
            raise ValueError("its samples' range is impossible")
        return cls(lowest, highest, is_whole, spans, holes), body[span_bytes + hole_bytes :]


def _too_large() -> InputError:
    return InputError("The samples are too large for single precision. Check their type and byte order.")


@kernel
def _impose(
    values: FloatArray, offset: int, spans: IntArray, limits: FloatArray, is_whole: bool, out: FloatArray
) -> None:
    unit, lowest, highest = limits[0], limits[1], limits[2]
    for channel in range(len(out)):
        first, stop = spans[0, channel], spans[1, channel]
        out[channel, :first], out[channel, stop:] = 0, 0
        source, target = values[channel, max(first - offset, 0) :], out[channel, first:stop]
        for place in range(len(target)):
            value = source[place] * unit
            value = value if value > lowest else lowest  # which also replaces the NaN of a damaged stream
            value = value if value < highest else highest
            target[place] = np.rint(value) if is_whole else value
