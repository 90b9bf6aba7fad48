"""The entropy coder: asymmetric numeral systems, in their range variant (Duda 2013).

It codes *tokens*, each with the histogram of its *context*. The coder is a stack of 32-bit words with a 64-bit head, so
tokens are pushed last to first and popped first to last. All is integer arithmetic, and so the same on any machine.

Each token must wait for the arithmetic of the last. A *paired* coder has two heads that take turns on one stack, so
the processor can work on two tokens at once.
"""

from typing import Any

import numpy as np

from io_formats.array_types import IntArray
from usfri.runtime.compiled import kernel

# Probabilities are whole multiples of 1 / TOTAL.
PRECISION = 24
TOTAL = 1 << PRECISION
# The decoder looks a token up by this many leading bits of its place among the probabilities.
LOOKUP_BITS = 10
# Paired heads start at this, so that neither ever takes the other's word. A single head starts at 0.
PAIRED_START = 1 << 32
# numba turns arithmetic that mixes signed and unsigned 64-bit integers into floating point, so constants are cast.
unsigned: Any = np.uint64

Tables = tuple[IntArray, IntArray, IntArray, bool]


def histograms_of(tokens: IntArray, contexts: IntArray, shape: tuple[int, int]) -> IntArray:
    """How often each token occurs in each context, as a logarithm in one byte: four to an octave, and 0 for never.

    Parameters
    ----------
    tokens, contexts : (place) uint8
    shape : (int, int)
        How many contexts there are, and how many kinds of token.

    Returns
    -------
    (context, token) uint8
    """
    counts = np.zeros(shape, dtype=np.int64)
    _count(tokens, contexts, counts)
    return np.where(counts > 0, np.round(4 * np.log2(np.maximum(2 * counts, 1))), 0).astype(np.uint8)


def encode(tokens: IntArray, contexts: IntArray, histograms: IntArray, *, paired: bool = False) -> IntArray:
    """The words (uint32) that hold ``tokens``. The arguments are those of ``histograms_of``, and its result."""
    words = np.empty(len(tokens) * PRECISION // 32 + 8, dtype=np.uint32)
    return words[: _push(tokens, contexts, _cumulative_shares(histograms), paired, words)].copy()


class Decoder:
    """Gives back the tokens in ``words``, in order. Words of nonsense give tokens of nonsense, in the same time."""

    def __init__(self, words: IntArray, histograms: IntArray, *, paired: bool = False) -> None:
        starts = _cumulative_shares(histograms)
        slots = np.diff(-(-starts.astype(int) >> PRECISION - LOOKUP_BITS))
        lookup = np.repeat(np.indices(slots.shape, dtype=np.uint8)[1], slots.ravel()).reshape(len(starts), -1)
        heads = [_joined(words[-2:]), _joined(words[-4:-2]) if paired else 0]
        # The head whose turn it is, the other, and how many words are still under them.
        self.state = np.array([*heads, max(len(words) - (4 if paired else 2), 0)], dtype=np.uint64)
        self.final_state = [PAIRED_START, PAIRED_START, 0] if paired else [0, 0, 0]
        # What a kernel passes to ``pop``.
        self.tables = np.array(words, dtype=np.uint32), starts, lookup, paired

    def take(self, contexts: IntArray) -> IntArray:
        """The next tokens, one for each of ``contexts`` (place)."""
        tokens = np.empty(len(contexts), dtype=np.uint8)
        pop(self.state, self.tables, contexts, tokens)
        return tokens

    @property
    def is_spent(self) -> bool:
        return self.state.tolist() == self.final_state


def _joined(words: IntArray) -> int:
    return sum(word << 32 * place for place, word in enumerate(words.tolist()))


def _cumulative_shares(histograms: IntArray) -> IntArray:
    """Where each token's span of ``TOTAL`` starts, and the last ends. Every token gets a share of at least 1."""
    codes = np.minimum(histograms, 127).astype(np.int64)
    counts = np.where(codes > 0, np.array([16, 19, 23, 27])[codes % 4] << codes // 4, 0)
    shares = 1 + counts * (TOTAL - counts.shape[1]) // np.maximum(counts.sum(axis=1, keepdims=True), 1)
    shares[:, 0] += TOTAL - shares.sum(axis=1)
    return np.pad(np.cumsum(shares, axis=1), ((0, 0), (1, 0))).astype(np.uint32)


@kernel
def _count(tokens: IntArray, contexts: IntArray, counts: IntArray) -> None:
    for place in range(len(tokens)):
        counts[contexts[place], tokens[place]] += 1


@kernel
def _push(tokens: IntArray, contexts: IntArray, starts: IntArray, paired: bool, words: IntArray) -> int:
    """Fill ``words``, and return how many were needed."""
    head = other = unsigned(PAIRED_START if paired else 0)
    used = 0
    for place in range(len(tokens) - 1, -1, -1):
        if paired:
            head, other = other, head
        context, token = contexts[unsigned(place)], unsigned(tokens[unsigned(place)])
        start = unsigned(starts[context, token])
        share = unsigned(starts[context, token + unsigned(1)]) - start
        if head >> unsigned(64 - PRECISION) >= share:
            words[used], head, used = head, head >> unsigned(32), used + 1
        head += (head // share) * (unsigned(TOTAL) - share) + start
    for last in (other, head):
        while last:
            words[used], last, used = last, last >> unsigned(32), used + 1
    return used


@kernel
def pop(state: IntArray, tables: Tables, contexts: IntArray, tokens: IntArray) -> None:
    """Fill ``tokens`` from the ``state`` and ``tables`` of a ``Decoder``."""
    words, starts, lookup, paired = tables
    head, other, left = state[0], state[1], state[2]
    for place in range(len(contexts)):
        context, low = contexts[place], head & unsigned(TOTAL - 1)
        token = unsigned(lookup[context, low >> unsigned(PRECISION - LOOKUP_BITS)])
        while starts[context, token + unsigned(1)] <= low:
            token += unsigned(1)
        start = unsigned(starts[context, token])
        share = unsigned(starts[context, token + unsigned(1)]) - start
        head = (head >> unsigned(PRECISION)) * share + low - start
        if head >> unsigned(32) == 0 and left:
            left -= unsigned(1)
            head = head << unsigned(32) | unsigned(words[left])
        tokens[place] = token
        if paired:
            head, other = other, head
    state[0], state[1], state[2] = head, other, left
