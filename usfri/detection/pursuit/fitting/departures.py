"""The ways in which a real echo may depart from the model: a move of its reflector, and smooth errors."""

from dataclasses import dataclass
from functools import cache
from math import sqrt
from typing import Self

import numpy as np

from io_formats.array_types import FloatArray, IntArray
from usfri.model.operator import EchoOperator
from usfri.model.reflectors import Kind
from usfri.runtime.compiled import inline, kernel

# The variables of the smooth errors: frequency, and along each axis of the array the angles back and out.
FREQUENCY, BACK, OUT = range(3)
# Where the model expects nothing, a variable is clipped to this many standard deviations, or its powers would run wild.
FURTHEST = 3.0
# The Gram matrix's diagonal is raised by this share and by this amount, so that dependent terms do no harm.
RELATIVE_RIDGE, ABSOLUTE_RIDGE = 1e-4, 1e-6


@dataclass(frozen=True, eq=False)
class Departures:
    """An orthonormal ``basis`` over the cells, weighted by the echo's power. Its first rows are the moves.

    ``phases`` (coordinate, cell) is how each cell's phase turns as the reflector moves. ``factor`` is the lower
    Cholesky factor of the terms' Gram matrix, so that the terms are ``factor @ basis``.
    """

    basis: FloatArray
    phases: FloatArray
    factor: FloatArray

    @classmethod
    def of(cls, operator: EchoOperator, kind: Kind, place: FloatArray, times: FloatArray, shares: FloatArray) -> Self:
        """``shares`` are the cells' shares of the energy of the unit echo, which has these ``times``."""
        slopes = operator.travel.slopes(kind, place, times + operator.trace_starts)
        transmits, moves = len(operator.usable), len(place)
        products = _polynomials(kind, moves - 1, transmits > 1)
        terms, variables = np.empty((moves + len(products), len(shares))), np.empty((2 * moves - 1, len(shares)))
        _fill_terms(slopes, operator.cell_frequencies, transmits, shares, products, variables, terms)
        basis, factor = np.empty_like(terms), np.zeros((len(terms), len(terms)))
        _orthonormalise(terms, shares, basis, factor)
        return cls(basis, terms[:moves], factor)


@cache
def _polynomials(kind: Kind, axes: int, has_several_transmits: bool) -> IntArray:
    """For each smooth term, the power of each variable in it. A wall is less even than a point, and gets more terms."""
    products: list[list[int]] = []
    for axis in range(axes):
        back, out = BACK + 2 * axis, OUT + 2 * axis
        products += [[back, back], [back, FREQUENCY]]
        if kind == "boundary":
            products += [[back] * power for power in range(3, 7)]
        if has_several_transmits:
            products += [[out], [out, out], [out, back]]
    if kind == "boundary":
        products += [[FREQUENCY] * power for power in range(2, 6)]
    return np.array([np.bincount(product, minlength=1 + 2 * axes) for product in products])


@kernel
def _fill_terms(
    slopes: FloatArray,
    frequencies: FloatArray,
    transmits: int,
    shares: FloatArray,
    powers: IntArray,
    variables: FloatArray,
    terms: FloatArray,
) -> None:
    """Fill ``terms`` (term, cell): the phase of each move, and then the polynomials with these ``powers``.

    Along the array, the ``slopes`` (coordinate, trace) of the times are a sine out plus a sine back.
    """
    moves, cells = len(slopes), frequencies.shape[1]
    channels = slopes.shape[1] // transmits
    for move in range(moves):
        for first in range(0, slopes.shape[1], channels):
            out = 0.0
            for trace in range(first, first + channels):
                out += slopes[move, trace] / channels
            for trace in range(first, first + channels):
                for cell in range(cells):
                    at = trace * cells + cell
                    terms[move, at] = -2 * np.pi * slopes[move, trace] * frequencies[trace, cell]
                    variables[FREQUENCY, at] = frequencies[trace, cell]
                    if move != 1:  # moves 0 and 2 are along the array's axes, and each axis has two variables
                        variables[BACK + move, at], variables[OUT + move, at] = slopes[move, trace] - out, out
    for variable in range(len(variables)):
        scale = 1 / (sqrt(_centre(variables, variable, shares)) + 1e-30)
        for at in range(len(shares)):
            variables[variable, at] = min(max(variables[variable, at] * scale, -FURTHEST), FURTHEST)
    for term in range(len(powers)):
        for at in range(len(shares)):
            terms[moves + term, at] = 1
        for variable in range(len(variables)):
            for _ in range(powers[term, variable]):
                for at in range(len(shares)):
                    terms[moves + term, at] *= variables[variable, at]


@kernel
def _orthonormalise(terms: FloatArray, shares: FloatArray, basis: FloatArray, factor: FloatArray) -> None:
    """Centre the ``terms``, and fill ``basis`` by Gram-Schmidt. A term that those before it span is left near zero."""
    for term in range(len(terms)):
        left = _centre(terms, term, shares) * (1 + RELATIVE_RIDGE) + ABSOLUTE_RIDGE
        for at in range(len(shares)):
            basis[term, at] = terms[term, at]
        for before in range(term):
            along = 0.0
            for at in range(len(shares)):
                along += terms[term, at] * basis[before, at] * shares[at]
            for at in range(len(shares)):
                basis[term, at] -= along * basis[before, at]
            factor[term, before], left = along, left - along * along
        factor[term, term] = length = sqrt(left)
        for at in range(len(shares)):
            basis[term, at] /= length


@inline
def _centre(table: FloatArray, row: int, shares: FloatArray) -> float:
    """Take its weighted mean from a ``row`` of the table, and return its variance."""
    mean = variance = 0.0
    for at in range(len(shares)):
        mean += table[row, at] * shares[at]
    for at in range(len(shares)):
        table[row, at] -= mean
        variance += table[row, at] * table[row, at] * shares[at]
    return variance
