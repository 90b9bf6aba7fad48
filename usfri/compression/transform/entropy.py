"""Quantiser indices to bytes and back, in integer arithmetic alone.

The indices (frequency, transmit, time block, channel block, wavenumber) are coded one frequency at a time. What the
lower frequencies held around each place tells how large its index is likely to be, and so which of a few histograms
codes it. The histograms are those of the data at hand, and travel with them.
"""

from dataclasses import dataclass

import numpy as np

from io_formats.array_types import IntArray
from usfri.compression.transform import ans
from usfri.compression.transform.trellis import NEXT_STATE
from usfri.runtime.compiled import inline, kernel

# A size under this is its own token. A larger one's token gives its length in bits and its parity.
PLAIN_SIZES = 16
TOKENS = PLAIN_SIZES + 2 * 18
_TOKEN = np.arange(TOKENS)
# The bits that complete each token's size, and the least size that it stands for.
EXTRA_BITS = np.where(_TOKEN < PLAIN_SIZES, 0, (_TOKEN - PLAIN_SIZES) // 2 + 3)
LEAST_SIZE = np.where(_TOKEN < PLAIN_SIZES, _TOKEN, (2 << EXTRA_BITS) + _TOKEN % 2)
# A token weighs on its neighbours as its level does, in sixteenths of a step, up to this many steps.
LOUDEST = 255
CLASSES = 20
# The shape of the histograms: a context is a class and the parity of the trellis's state.
HISTOGRAMS = (2 * CLASSES, TOKENS)
# The class of an expected size e is the number of these that it reaches: floor(2 log2 e), give or take rounding.
CLASS_EDGES = np.unique([(base << octave) >> 1 for octave in range(24) for base in (2, 3)])
# Shifts are stored with this added, as bytes.
SHIFT_BIAS = 32
# A frequency with this shift holds only zeros.
SILENT = 255

_CLASS_OF = np.searchsorted(CLASS_EDGES, np.arange(1 << 16), side="right").astype(np.uint8)
_CLASS_SIZES = 2 ** (np.arange(_CLASS_OF[-1] + 1) / 2)
_WEIGHT = 16 * np.clip(2 * LEAST_SIZE[:, None] - np.arange(2), 0, LOUDEST).astype(np.int32)


@dataclass(frozen=True, eq=False)
class Coded:
    """``shifts`` (frequency) and ``histograms`` (context, token) are the model; ``bits`` are signs and extra bits."""

    shifts: IntArray
    histograms: IntArray
    words: IntArray
    bits: np.ndarray


class _Neighbourhood:
    """What the frequencies so far say of the next. Places are flat over (transmit, time, channel, wavenumber)."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.memory = np.zeros(shape, dtype=np.int32)
        self.states = np.zeros(self.memory.size, dtype=np.uint8)

    def expected(self) -> IntArray:
        """A weighted sum of the recent levels around each place, as a class before any shift."""
        return _expected(self.memory).ravel()

    def ordered(self, expected: IntArray, shift: int) -> tuple[IntArray, IntArray]:
        """The places in the order in which they are coded, and the context of each."""
        return _by_context(expected, self.states, shift - SHIFT_BIAS)

    def take(self, tokens: IntArray) -> None:
        _remember(tokens, self.memory.ravel(), self.states)


def encode(indices: IntArray) -> Coded:
    sizes = np.abs(indices)
    tokens, large = np.minimum(sizes, PLAIN_SIZES).astype(np.uint8), sizes >= PLAIN_SIZES
    tokens[large] += (2 * (np.frexp(sizes[large])[1] - 5) + sizes[large] % 2).astype(np.uint8)
    around, shifts = _Neighbourhood(tokens.shape[1:]), np.full(len(tokens), SILENT, dtype=np.uint8)
    queue, contexts, queued = np.empty(tokens.size, dtype=np.uint8), np.empty(tokens.size, dtype=np.uint8), 0
    for frequency, plane in enumerate(tokens.reshape(len(tokens), -1)):
        if plane.any():
            expected, span = around.expected(), slice(queued, queued + len(plane))
            shifts[frequency] = _shift(expected, plane, around.states)
            order, contexts[span] = around.ordered(expected, int(shifts[frequency]))
            queue[span], queued = plane[order], span.stop
        around.take(plane)
    histograms = ans.histograms_of(queue[:queued], contexts[:queued], HISTOGRAMS)
    words = ans.encode(queue[:queued], contexts[:queued], histograms)
    rest = (sizes[large] - LEAST_SIZE[tokens[large]]) >> 1
    extra = (rest[:, None] >> np.arange(EXTRA_BITS.max()) & 1)[_used_bits(tokens[large])]
    bits = np.concatenate([indices[tokens > 0] < 0, extra.astype(bool)])
    return Coded(shifts, histograms, words, np.packbits(bits))


def decode(coded: Coded, shape: tuple[int, ...]) -> IntArray:
    """The indices, of ``shape``. The work is bounded by that, whatever ``coded`` holds; nonsense is a ValueError."""
    tokens, around = np.zeros(shape, dtype=np.uint8), _Neighbourhood(shape[1:])
    coder = ans.Decoder(coded.words, coded.histograms)
    for plane, shift in zip(tokens.reshape(len(tokens), -1), coded.shifts.tolist(), strict=True):
        if shift != SILENT:
            order, contexts = around.ordered(around.expected(), shift)
            plane[order] = coder.take(contexts)
        around.take(plane)
    signed, large = tokens > 0, tokens >= PLAIN_SIZES
    signs, lengths = int(signed.sum()), EXTRA_BITS[tokens[large]]
    if not coder.is_spent or len(coded.bits) != (signs + int(lengths.sum()) + 7) // 8:
        raise ValueError("the stream does not end where its symbols do")
    bits, indices = np.unpackbits(coded.bits), tokens.astype(np.int32)
    extra = np.zeros((len(lengths), EXTRA_BITS.max()), dtype=np.uint8)
    extra[_used_bits(tokens[large])] = bits[signs : signs + lengths.sum()]
    indices[large] = LEAST_SIZE[tokens[large]] + extra @ (2 << np.arange(EXTRA_BITS.max()))
    indices[signed] *= 1 - 2 * bits[:signs].astype(np.int8)
    return indices


@kernel
def _expected(memory: IntArray) -> IntArray:
    """The weights are those of docs/archive.md. At an end of an axis, a place stands in for its missing neighbour."""
    transmits, times, blocks, size = memory.shape
    near, wide = np.empty_like(memory), np.empty_like(memory)
    for t, d, b in np.ndindex(transmits, times, blocks):
        row, beside = memory[t, d, b], near[t, d, b]
        for k in range(size):
            beside[k] = row[max(k - 1, 0)] + row[min(k + 1, size - 1)]
        for k in range(size):
            wide[t, d, b, k] = 2 * (row[k] + beside[k]) + beside[max(k - 1, 0)] + beside[min(k + 1, size - 1)]
    classes = np.empty(memory.shape, dtype=np.uint8)
    for t, d, b in np.ndindex(transmits, times, blocks):
        t0, d0, b0 = max(t - 1, 0), max(d - 1, 0), max(b - 1, 0)
        t1, d1, b1 = min(t + 1, transmits - 1), min(d + 1, times - 1), min(b + 1, blocks - 1)
        for k in range(size):
            total = 30 * memory[t, d, b, k] + 8 * near[t, d, b, k] + 6 * wide[t, d, b, k]
            total += 4 * (wide[t, d0, b, k] + wide[t, d1, b, k]) + 3 * (wide[t0, d, b, k] + wide[t1, d, b, k])
            total += 2 * (wide[t, d, b0, k] + wide[t, d, b1, k])
            total += wide[t, d0, b0, k] + wide[t, d0, b1, k] + wide[t, d1, b0, k] + wide[t, d1, b1, k]
            classes[t, d, b, k] = _CLASS_OF[min(total >> 5, len(_CLASS_OF) - 1)]
    return classes


@inline
def _context(expected: int, state: int, shift: int) -> int:
    return 2 * min(max(expected - shift, 0), CLASSES - 1) + (state & 1)


@kernel
def _by_context(expected: IntArray, states: IntArray, shift: int) -> tuple[IntArray, IntArray]:
    """A counting sort of the places by their contexts."""
    free = np.zeros(2 * CLASSES + 1, dtype=np.int64)
    for place in range(len(states)):
        free[_context(expected[place], states[place], shift) + 1] += 1
    for context in range(2 * CLASSES):
        free[context + 1] += free[context]
    order, contexts = np.empty(len(states), dtype=np.int64), np.empty(len(states), dtype=np.uint8)
    for place in range(len(states)):
        context = _context(expected[place], states[place], shift)
        order[free[context]], contexts[free[context]] = place, context
        free[context] += 1
    return order, contexts


@kernel
def _remember(tokens: IntArray, memory: IntArray, states: IntArray) -> None:
    for place, token in enumerate(tokens):
        memory[place] += _WEIGHT[token, states[place] & 1] - (memory[place] >> 1)
        states[place] = NEXT_STATE[states[place], token & 1]


@kernel
def _shift(expected: IntArray, tokens: IntArray, states: IntArray) -> int:
    """The offset of the classes that makes up for the rise and fall of the spectrum from one frequency to the next."""
    forecast, actual = 0.0, 0.0
    for place, token in enumerate(tokens):
        forecast += _CLASS_SIZES[expected[place]]
        actual += _WEIGHT[token, states[place] & 1]
    return min(max(int(2 * np.log2(forecast / actual) + SHIFT_BIAS + 0.5), 0), SILENT - 1)


def _used_bits(tokens: IntArray) -> np.ndarray:
    return np.arange(EXTRA_BITS.max()) < EXTRA_BITS[tokens][:, None]
