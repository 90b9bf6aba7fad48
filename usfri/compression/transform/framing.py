"""The bytes of a stream of the image, or of quantised kernel samples. docs/streams.md gives the format."""

import struct
import zlib
from math import prod

import numpy as np

from io_formats.array_types import FloatArray, IntArray
from usfri.compression.transform import entropy

# The quantiser's step, and the bytes of the deflated tables and of the entropy coder's words.
HEADER = struct.Struct("<fII")


def pack(step: float, indices: IntArray, extra: bytes = b"") -> bytes:
    """``extra`` is stored with the entropy coder's tables."""
    coded = entropy.encode(indices)
    tables = zlib.compress(coded.shifts.tobytes() + coded.histograms.tobytes() + extra, 9)
    words = coded.words.astype("<u4").tobytes()
    header = HEADER.pack(min(step, float(np.finfo(np.float32).max)), len(tables), len(words))
    return header + tables + words + coded.bits.tobytes()


def unpack(stream: bytes, shape: tuple[int, ...], extra_bytes: int = 0) -> tuple[float, IntArray, IntArray]:
    """The step, the indices and the extra bytes. Work is bounded by ``shape``; a stream of nonsense is a ValueError."""
    ends = np.cumsum([shape[0], prod(entropy.HISTOGRAMS), extra_bytes])
    if len(stream) < HEADER.size:
        raise ValueError("it is cut short")
    step, table_bytes, word_bytes = HEADER.unpack_from(stream)
    body = memoryview(stream)[HEADER.size :]
    tables = inflated(body[:table_bytes], int(ends[-1]))
    if word_bytes % 4 or table_bytes + word_bytes > len(body):
        raise ValueError("its parts have the wrong lengths")
    shifts, histograms, extra = np.split(np.frombuffer(tables, np.uint8), ends[:-1])
    words = np.frombuffer(body[table_bytes : table_bytes + word_bytes], "<u4").astype(np.uint32)
    bits = np.frombuffer(body[table_bytes + word_bytes :], np.uint8)
    return (
        step,
        entropy.decode(entropy.Coded(shifts, histograms.reshape(entropy.HISTOGRAMS), words, bits), shape),
        extra,
    )


def inflated(deflated: bytes | memoryview, size: int) -> bytes:
    """The ``size`` bytes that zlib made ``deflated`` of, or a ValueError. No more are ever made."""
    try:
        data = zlib.decompressobj().decompress(deflated, size + 1)
    except zlib.error:
        raise ValueError("its tables cannot be read") from None
    if len(data) != size:
        raise ValueError("its tables have the wrong length")
    return data


def finite(samples: FloatArray) -> FloatArray:
    if not np.isfinite(samples).all():
        raise ValueError("its samples are not finite")
    return samples
