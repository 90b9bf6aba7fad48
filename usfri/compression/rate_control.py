"""The search for the coarseness at which a codec just meets a size, or a likeness."""

from collections.abc import Callable
from itertools import count
from math import exp, log
from typing import Any, TypeVar

from io_formats import InputError

Result = TypeVar("Result")

# A step this small, relative to a typical sample, is finer than any converter's.
FINEST = 1e-4
# With a step this large, nothing is left.
COARSEST = 1e7
# A stream that falls short of its budget by this share is as good as one that fills it.
UNFILLED_SHARE = 0.015
# After this many tries, each further one widens the tolerance by half of its first value, so that every search ends.
EXACTING_TRIES = 4
# In those first tries, one step changes the coarseness by no more than this factor.
LONGEST_STRIDE = 30.0


class RatioTooHighError(InputError):
    """The side data and the coarsest streams take more bytes than the ratio allows."""


def just_under(
    limit: float, tolerance: float, attempt: Callable[[float], tuple[Result, float]], coarseness: float, power: float
) -> Result:
    """The result whose cost is just under ``limit``, by the secant method on logarithms.

    Parameters
    ----------
    limit : float
        The greatest cost that will do.
    tolerance : float
        The search ends at a cost that is within this share under ``limit``.
    attempt : function
        Gives the result and its cost, such as its bytes or its unlikeness, at a coarseness.
    coarseness : float
        The first to try.
    power : float
        The cost is about proportional to this power of the coarseness. It is negative for a size.

    Returns
    -------
    The costliest result within the limit; or, if there is none, the cheapest of all.
    """
    # The search runs on ``place``: the logarithm of the coarseness, with the sign that makes the cost rise with it.
    sign = 1 if power > 0 else -1
    lowest, highest = sorted((sign * log(FINEST), sign * log(COARSEST)))
    place, slope = min(max(sign * log(coarseness), lowest), highest), abs(power)
    aim = log(max(limit, 1e-9) * (1 - tolerance / 2))
    cheap_enough = too_costly = last = None
    for tries in count(1):
        result, cost = attempt(exp(sign * place))
        extra_tries = max(0, tries - EXACTING_TRIES)
        if cost <= limit:
            cheap_enough, best, best_cost = place, result, cost
        elif place <= lowest:
            return result
        else:
            too_costly = place
        if cheap_enough is not None and (
            best_cost >= limit * (1 - tolerance * (1 + extra_tries / 2)) or cheap_enough >= highest
        ):
            break
        height = log(max(cost, 1e-9))
        if last and place != last[0]:
            slope = min(max((height - last[1]) / (place - last[0]), 0.05), 4.0)
        last, stride = (place, height), min(max((aim - height) / slope, -log(LONGEST_STRIDE)), log(LONGEST_STRIDE))
        if cheap_enough is not None and too_costly is not None:
            inside = cheap_enough < place + stride < too_costly
            place = place + stride if inside else (cheap_enough + too_costly) / 2
        else:
            # The cost is a step function of the coarseness, so double the stride until the limit has been crossed.
            place = min(max(place + stride * 2**extra_tries, lowest), highest)
    return best


def within(
    budget: float,
    encode: Callable[[float], Result],
    coarseness: float,
    power: float = -1.0,
    size: Callable[[Any], int] = len,
) -> Result:
    """The finest result of ``encode(coarseness)`` whose ``size`` is at most ``budget`` bytes, as in ``just_under``."""
    result = just_under(budget, UNFILLED_SHARE, lambda each: (coded := encode(each), size(coded)), coarseness, power)
    if size(result) > budget:
        raise RatioTooHighError(
            f"The ratio leaves {max(budget, 0):.0f} bytes for a block of frames beside the side data, and even silence "
            f"takes {size(result)}. Choose a ratio well under this one."
        )
    return result
