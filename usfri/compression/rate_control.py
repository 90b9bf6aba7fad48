"""Searching for the finest stream that fits in a number of bytes."""

from collections.abc import Callable
from itertools import count
from math import exp, log

# A stream that fills this share of its budget is as good as one that fills it all.
WELL_FILLED = 0.985
# Each try after so many is content with a stream that is this much shorter again.
EXACTING_TRIES = 4
LENIENCE = 0.01
# A step this small, relative to a typical sample, is finer than any converter's.
FINEST = 1e-4
# With a step this large, nothing is left.
COARSEST = 1e7


class TooFewBytesError(Exception):
    """Even a frame of zeros takes ``least`` bytes."""

    def __init__(self, least: int) -> None:
        self.least = least


def within(budget: float, encode: Callable[[float], bytes], coarseness: float) -> bytes:
    """The finest stream of at most ``budget`` bytes, by the secant method on logarithms from a first ``coarseness``."""
    best, last, slope = b"", None, -1.0
    limits = finer, coarser = log(FINEST), log(COARSEST)  # what is too fine, and what is coarse enough
    place, aim = min(max(log(coarseness), finer), coarser), log(max(budget, 1) * (1 + WELL_FILLED) / 2)
    for tries in count(1):
        stream, extra_tries = encode(exp(place)), max(0, tries - EXACTING_TRIES)
        if len(stream) <= budget:
            best, coarser = stream, place
        elif place >= limits[1]:
            raise TooFewBytesError(len(stream))
        else:
            finer = place
        if best and (len(best) >= (WELL_FILLED - LENIENCE * extra_tries) * budget or coarser <= limits[0]):
            break
        size = log(len(stream))
        if last and place != last[0]:
            slope = min(max((size - last[1]) / (place - last[0]), -4.0), -0.05)
        # Sizes come in steps, so a search that has yet to fit strides out.
        last, stride = (place, size), (aim - size) / slope * (1 if best else 2**extra_tries)
        place = min(max(place + stride, limits[0]), limits[1])
        if best and finer > limits[0] and not finer < place < coarser:
            place = (finer + coarser) / 2
    return best
