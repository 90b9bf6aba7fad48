"""Pulse inversion: each front is fired twice, with opposite signs (Simpson, Chin and Burns 1999).

The sum of a pair holds the even harmonics that tissue or bubbles add. Its difference holds the fundamental.
"""

from functools import lru_cache

import numpy as np

from io_formats import Acquisition
from io_formats.array_types import SampleArray
from usfri.preprocessing.band import MOST_TRACES, band_of, spread
from usfri.preprocessing.window import Window

# What is left in the sums is a harmonic if it centres on at least this many times the fundamental's frequency.
# Otherwise it is fundamental that did not cancel, because the tissue moved or the two pulses differ.
LOWEST_HARMONIC = 1.5
# The harmonic is used only if the noise has under this share of the amplitude at the peak of its spectrum.
MOST_NOISE = 0.7
# Two firings have the same front if their delays agree to this many seconds.
SAME_DELAY = 1e-9


@lru_cache(maxsize=4)
def inverted_pairs(acquisition: Acquisition) -> tuple[tuple[int, int], ...]:
    """The (upright, inverted) transmits that fire the same front, and are heard by the same channels."""
    transmits, listening, pairs = acquisition.transmits, acquisition.listening, []
    upright = [index for index, transmit in enumerate(transmits) if transmit.polarity > 0]
    for inverted in (index for index, transmit in enumerate(transmits) if transmit.polarity < 0):
        for index in upright:
            if (
                np.allclose(transmits[index].delays, transmits[inverted].delays, 0, SAME_DELAY, equal_nan=True)
                and abs(acquisition.start_times[index] - acquisition.start_times[inverted]) <= SAME_DELAY
                and (listening is None or (listening[index] == listening[inverted]).all())
            ):
                pairs.append((index, inverted))
                upright.remove(index)
                break
    return tuple(pairs)


def shows_harmonic(frame: SampleArray, acquisition: Acquisition, window: Window) -> bool:
    """Whether to work with the sums of the pairs in ``frame`` (transmit, channel, sample).

    That is so if they hold a clear harmonic or, where a band is stated, more of that band than the differences.
    """
    pairs = inverted_pairs(acquisition)
    if 2 * len(pairs) < len(acquisition.transmits):
        return False
    upright, inverted = (
        np.concatenate([window.cut_transmit(frame[index], index, window.length) for index in side])
        for side in zip(*pairs[:: -(-len(pairs) // 4)], strict=True)
    )
    even, odd = (band_of(spread(upright + sign * inverted, MOST_TRACES), acquisition) for sign in (1, -1))
    if not (even.measured and odd.measured):
        return even.measured
    if acquisition.band:
        return even.noise < odd.noise
    return even.center > LOWEST_HARMONIC * odd.center and even.noise < MOST_NOISE


def combine_pairs(block: SampleArray, acquisition: Acquisition, *, harmonic: bool) -> None:
    """In ``block`` (frame, transmit, channel, sample), make the inverted firings add to the upright ones.

    For the ``harmonic``, both firings of a pair become their mean. Otherwise the inverted ones change sign.
    """
    if harmonic:
        for upright, inverted in inverted_pairs(acquisition):
            block[:, upright] = block[:, inverted] = (block[:, upright] + block[:, inverted]) / 2
    else:
        block[:, [transmit.polarity < 0 for transmit in acquisition.transmits]] *= -1
