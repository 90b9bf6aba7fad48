"""Whole numbers to bytes and back, at a few nanoseconds each.

The *levels* have the axes (group, plane, place). What the earlier planes held around a place, and what the last
group held there, tell how large its level is likely to be, and so which histogram codes it. docs/streams.md gives
the format.
"""

import struct
import zlib

import numpy as np

from io_formats.array_types import IntArray
from usfri.compression.transform import ans
from usfri.compression.transform.ans import pop
from usfri.compression.transform.framing import inflated
from usfri.runtime.compiled import kernel, subroutine, whole

# The bytes of the deflated tables, and the words of the tokens.
HEADER = struct.Struct("<II")
LARGEST_LEVEL = 2**23 - 1
# A level is folded onto the numbers from zero up. One under this is its own token. Larger ones have four tokens to an
# octave, and extra bits.
PLAIN = 16
TOKENS = PLAIN + 4 * 20
# The contexts are four to an octave of the expected level. A mean size of 1 is put in this one.
CONTEXTS = 96
CONTEXT_OF_ONE = 24
# A level weighs on its neighbours by its size, up to this.
LOUDEST = 2**19
# Places up to this far apart are neighbours.
REACH = 2

Workspace = tuple[IntArray, IntArray, IntArray]
"""The memory of each place, with a margin of ``REACH``; the outlook before each plane and after all; the forecasts."""


def encode(levels: IntArray) -> bytes:
    """Code ``levels`` (group, plane, place), which are int32 and no larger than ``LARGEST_LEVEL``."""
    tokens, contexts = np.empty(levels.size, dtype=np.uint8), np.empty(levels.size, dtype=np.uint8)
    shifts, extra = np.empty(levels.shape[:2], dtype=np.uint8), np.empty(levels.size + 1, dtype=np.uint32)
    extra_words = _model(np.ascontiguousarray(levels), _workspace(levels.shape), tokens, contexts, shifts, extra)
    histograms = ans.histograms_of(tokens, contexts, (CONTEXTS, TOKENS))
    words = ans.encode(tokens, contexts, histograms, paired=True)
    tables = zlib.compress(shifts.tobytes() + histograms.tobytes())
    body = np.concatenate([words, extra[:extra_words]]).astype("<u4")
    return HEADER.pack(len(tables), len(words)) + tables + body.tobytes()


def decode(stream: bytes | memoryview, shape: tuple[int, ...]) -> IntArray:
    """The levels. Time and memory are bounded by ``shape``; a stream of nonsense is a ValueError."""
    if len(stream) < HEADER.size:
        raise ValueError("it is cut short")
    table_bytes, word_count = HEADER.unpack_from(stream)
    planes, body = shape[0] * shape[1], stream[HEADER.size :]
    tables = np.frombuffer(inflated(body[:table_bytes], planes + CONTEXTS * TOKENS), np.uint8)
    words = np.frombuffer(body[table_bytes:], "<u4").astype(np.uint32)
    decoder = ans.Decoder(words[:word_count], tables[planes:].reshape(CONTEXTS, TOKENS), paired=True)
    levels, extra, shifts = np.empty(shape, dtype=np.int32), words[word_count:], tables[:planes].reshape(shape[:2])
    scratch = np.empty((2, shape[2]), dtype=np.uint8)
    extra_words = _follow(levels, _workspace(shape), scratch, shifts, decoder.state, decoder.tables, extra)
    if not decoder.is_spent or extra_words != len(extra):
        raise ValueError("the stream does not end where its symbols do")
    return levels


def _workspace(shape: tuple[int, ...]) -> Workspace:
    _, planes, places = shape
    return np.zeros(places + 2 * REACH, np.int32), np.ones((planes + 1, places), np.int32), np.zeros(places, np.int32)


@subroutine
def _forecast(workspace: Workspace, plane: int) -> None:
    """Add to the plane's own outlook the last group's for the next plane, scaled to 5/8 of the first in sum."""
    memory, outlooks, forecasts = workspace
    own, last = outlooks[plane], outlooks[plane + 1]
    _look_around(memory, own)
    own_sum, last_sum = 0, 0
    for place in range(len(forecasts)):
        own_sum += own[place]
        last_sum += last[place]
    weight = np.int32(min(160 * own_sum // last_sum, 1 << 16))
    for place in range(len(forecasts)):
        forecasts[place] = min(own[place] + (last[place] * weight >> 8), LARGEST_LEVEL)


@subroutine
def _look_around(memory: IntArray, outlook: IntArray) -> None:
    """A weighted sum of the ``memory`` around each place."""
    for place in range(len(outlook)):
        near, far = memory[place + 1] + memory[place + 3], memory[place] + memory[place + 4]
        outlook[place] = (np.int32(3 * memory[place + 2] + 2 * near + far) >> 4) + 1


@subroutine
def _end_group(workspace: Workspace) -> None:
    memory, outlooks, _ = workspace
    _look_around(memory, outlooks[-1])
    for place in range(len(memory)):
        memory[place] = 0


@subroutine
def _classify(forecasts: IntArray, shift: int, contexts: IntArray) -> None:
    """The exponent and the first two bits of the fraction of a float are a logarithm, four to an octave."""
    for place in range(len(forecasts)):
        logarithm = (np.float32(forecasts[place]).view(np.int32) >> 21) - 4 * 127
        contexts[place] = min(max(np.int32(logarithm + 128 - shift), np.int32(0)), np.int32(CONTEXTS - 1))


@subroutine
def _remember(levels: IntArray, memory: IntArray) -> None:
    here = memory[REACH:]
    for place in range(len(levels)):
        here[place] += 16 * min(np.int32(abs(levels[place])), np.int32(LOUDEST)) - (here[place] >> 1)


@subroutine
def _shift(levels: IntArray, forecasts: IntArray) -> int:
    """The offset of the contexts that makes up for the rise or fall from the earlier planes to this one."""
    expected, actual = 0, 0
    for place in range(len(levels)):
        expected += forecasts[place]
        actual += abs(levels[place])
    return min(max(int(4 * np.log2(expected / (actual + 0.01)) + 128.5 - CONTEXT_OF_ONE), 0), 255)


@kernel
def _model(
    levels: IntArray,
    workspace: Workspace,
    tokens: IntArray,
    contexts: IntArray,
    shifts: IntArray,
    extra: IntArray,
) -> int:
    """Fill the last four arrays, and return how many words of ``extra`` bits there are."""
    start, pending, pending_bits, used = 0, 0, 0, 0
    memory, _, forecasts = workspace
    for group in range(levels.shape[0]):
        for plane in range(levels.shape[1]):
            values, own, largest = levels[group, plane], tokens[start:], np.int32(0)
            _forecast(workspace, plane)
            shifts[group, plane] = shift = _shift(values, forecasts)
            _classify(forecasts, shift, contexts[start:])
            _remember(values, memory)
            for place in range(len(values)):
                own[place] = folded = np.int32((values[place] << 1) ^ (values[place] >> 31))
                largest = max(largest, folded)
            for place in range(len(values) * (largest >= PLAIN)):
                number = (values[place] << 1) ^ (values[place] >> 31)
                if number >= PLAIN:
                    own[place] = token = whole(np.float32(number).view(np.int32) >> 21) - 4 * 127
                    bits = (token >> 2) - 2
                    pending, pending_bits = pending | (number & (1 << bits) - 1) << pending_bits, pending_bits + bits
                    if pending_bits >= 32:
                        extra[used], used, pending, pending_bits = pending, used + 1, pending >> 32, pending_bits - 32
            start += len(values)
        _end_group(workspace)
    extra[used] = pending
    return used + (pending_bits > 0)


@kernel
def _follow(
    levels: IntArray,
    workspace: Workspace,
    scratch: IntArray,
    shifts: IntArray,
    state: IntArray,
    tables: ans.Tables,
    extra: IntArray,
) -> int:
    """Fill ``levels``, and return how many words of ``extra`` bits that asked for."""
    contexts, tokens = scratch[0], scratch[1]
    pending, pending_bits, used = 0, 0, 0
    memory, _, forecasts = workspace
    for group in range(levels.shape[0]):
        for plane in range(levels.shape[1]):
            values, largest = levels[group, plane], np.uint8(0)
            _forecast(workspace, plane)
            _classify(forecasts, whole(shifts[group, plane]), contexts)
            pop(state, tables, contexts, tokens)
            for place in range(len(values)):
                values[place] = (np.int32(tokens[place]) >> 1) ^ -(np.int32(tokens[place]) & 1)
                largest = max(largest, tokens[place])
            for place in range(len(values) * (largest >= PLAIN)):
                token = whole(tokens[place])
                if token >= PLAIN:
                    bits = (token >> 2) - 2
                    if pending_bits < bits:
                        if used < len(extra):
                            pending |= whole(extra[used]) << pending_bits
                        used, pending_bits = used + 1, pending_bits + 32
                    number = (4 + (token & 3)) << bits | pending & (1 << bits) - 1
                    values[place] = (number >> 1) ^ -(number & 1)
                    pending, pending_bits = pending >> bits, pending_bits - bits
            _remember(values, memory)
        _end_group(workspace)
    return used
