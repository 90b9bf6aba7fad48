"""Entropy-constrained trellis-coded quantisation, along the first axis of an array.

Two quantisers take turns: one holds the even multiples of the step, the other the odd multiples and zero. The parities
of the indices so far decide whose turn it is, so the encoder can choose among paths. On speckle, which is Gaussian,
that leaves less error than rounding does for the same bits.
"""

from functools import cache

import numpy as np

from io_formats.array_types import FloatArray, IntArray
from usfri.runtime.compiled import kernel, single
from usfri.runtime.threads import in_parallel

# The next state, for each state and each parity of its index. An odd state uses the odd multiples.
NEXT_STATE = np.array([[0, 2], [7, 5], [1, 3], [6, 4], [2, 0], [5, 7], [3, 1], [4, 6]], dtype=np.uint8)
# The state before, for each state and each parity of the index that led to it.
ORIGINS = np.argsort(NEXT_STATE, axis=0)
STATES = len(NEXT_STATE)
# The squared error, in steps, that is worth one bit.
ERROR_PER_BIT = 0.52
# Rates are tabulated for variances from 2 ** LEAST_OCTAVE squared steps, at two to an octave.
LEAST_OCTAVE = -4
VARIANCE_CLASSES = 28
# Beyond this many steps, neighbouring levels cost the same.
TABULATED_LEVELS = 32
LARGEST_LEVEL = 2**22
# The shape of the Student's t distribution that stands for a Gaussian whose variance is only roughly known.
DEGREES_OF_FREEDOM = 12
# Small levels are favoured, so the variance of those chosen is less than that of the values: by this, or by half.
VARIANCE_LOST = 0.2
# The stretch of the axis, in steps, that goes to zero in the odd quantiser.
ODD_ZERO_WIDTH = 0.7


def quantise(values: FloatArray, variances: FloatArray) -> IntArray:
    """The signed indices whose levels best trade error against bits. Both arrays are in units of the step."""
    chains = np.ascontiguousarray(values, dtype=np.float32).reshape(len(values), -1)
    octaves = np.log2(np.maximum(variances, 2.0**LEAST_OCTAVE), dtype=np.float32) - LEAST_OCTAVE
    classes = np.minimum(2 * octaves + 0.5, VARIANCE_CLASSES - 1).astype(np.uint8).reshape(chains.shape)
    indices, costs = np.zeros(chains.shape, dtype=np.int32), _rate_costs()
    in_parallel(lambda start, stop: _viterbi(chains, classes, costs, indices, start, stop), chains.shape[1])
    return indices.reshape(values.shape)


def finest_step(largest: float) -> float:
    """The least step at which a value this large, or its difference from a forecast, is not clipped."""
    return 4 * float(largest) / LARGEST_LEVEL


def levels(indices: IntArray) -> FloatArray:
    """The multiples of the step that ``indices`` stand for."""
    result = np.empty(indices.shape, dtype=np.float32)
    _follow(np.ascontiguousarray(indices).reshape(len(indices), -1), result.reshape(len(indices), -1))
    return result


@cache
def _rate_costs() -> FloatArray:
    """The price in squared error of each (variance class, quantiser, size of level)."""
    variances = 2 ** (LEAST_OCTAVE + np.arange(VARIANCE_CLASSES) / 2)[:, None]
    spreads = np.maximum(variances - VARIANCE_LOST, variances / 2)
    sizes = np.arange(TABULATED_LEVELS)
    density = (1 + sizes**2 / (DEGREES_OF_FREEDOM * spreads)) ** (-(DEGREES_OF_FREEDOM + 1) / 2)
    # The share of the axis that each level serves, on both sides of zero.
    widths = np.array([np.where(sizes % 2 == odd, 4.0, 0.0) for odd in (0, 1)])
    widths[:, 0], widths[1, 1] = (2, ODD_ZERO_WIDTH), 4 - ODD_ZERO_WIDTH
    shares = density[:, None] * widths
    shares /= shares.sum(axis=-1, keepdims=True)
    return (ERROR_PER_BIT * ((sizes > 0) - np.log2(shares + 1e-30))).astype(np.float32)


@kernel
def _viterbi(
    values: FloatArray, classes: IntArray, costs: FloatArray, indices: IntArray, start: int, stop: int
) -> None:
    length = len(values)
    came_from = np.empty((length, STATES), dtype=np.uint8)
    best_sizes = np.empty((length, 2, 2), dtype=np.int32)
    prices = np.empty((2, 2), dtype=np.float32)
    totals, following = np.empty(STATES, dtype=np.float32), np.empty(STATES, dtype=np.float32)
    for chain in range(start, stop):
        # Zeros keep the first state, and a value under one step is never worth leaving it, or staying away, for.
        first, last = 0, length
        while first < last and abs(values[first, chain]) < 1:
            first += 1
        while first < last and abs(values[last - 1, chain]) < 1:
            last -= 1
        totals[:], totals[0] = 1e30, 0
        for place in range(first, last):
            value, kind = min(abs(values[place, chain]), single(LARGEST_LEVEL)), classes[place, chain]
            for odd in range(2):
                below = int((value + odd) * single(0.5))
                for size in (below, below + 1):
                    level = max(2 * size - odd, 0)
                    rate = costs[kind, odd, min(level, TABULATED_LEVELS - 2 + odd)]
                    prices[odd, size & 1], best_sizes[place, odd, size & 1] = (value - single(level)) ** 2 + rate, size
                zero = value * value + costs[kind, odd, 0]
                if below == 1 and zero < prices[odd, 0]:
                    prices[odd, 0], best_sizes[place, odd, 0] = zero, 0
            for state in range(STATES):
                even_way, odd_way = ORIGINS[state, 0], ORIGINS[state, 1]
                by_even, by_odd = totals[even_way] + prices[even_way & 1, 0], totals[odd_way] + prices[odd_way & 1, 1]
                following[state], came_from[place, state] = min(by_even, by_odd), by_odd < by_even
            for state in range(STATES):
                totals[state] = following[state]
        state = int(np.argmin(totals))
        for place in range(last - 1, first - 1, -1):
            parity = came_from[place, state]
            state = ORIGINS[state, parity]
            size = best_sizes[place, state & 1, parity]
            indices[place, chain] = size if values[place, chain] > 0 else -size


@kernel
def _follow(indices: IntArray, result: FloatArray) -> None:
    states = np.zeros(indices.shape[1], dtype=np.uint8)
    for place in range(len(indices)):
        for chain, index in enumerate(indices[place]):
            result[place, chain] = 2 * index - np.sign(index) * (states[chain] & 1)
            states[chain] = NEXT_STATE[states[chain], index & 1]
