"""Cutting a cine into ensembles: runs of evenly spaced frames, within which the flow is taken to be steady."""

from itertools import pairwise

import numpy as np

from io_formats import InputError
from io_formats.array_types import FloatArray
from io_formats.model.frame_times import gaps, typical_rate

FEWEST_FRAMES = 3
# An artery's flow is steady for about this many seconds.
STEADY_TIME = 0.015
# A slower cine is taken for one of slow flow, and needs the first of these to tell that from its tissue.
USUAL_FRAMES, MOST_FRAMES = 64, 256
# The clutter filter's work grows with the cube of an ensemble's length.
LONGEST = 2048


def packets_of(times: FloatArray) -> list[range]:
    """The positions of each run of frames that has no gap in ``times`` (frame,)."""
    edges = [0, *gaps(times).tolist(), len(times)]
    return [range(start, stop) for start, stop in pairwise(edges)]


def usual_length(times: FloatArray) -> int:
    """The frames in an ensemble, where the packets are long enough to leave a choice."""
    return int(np.clip(STEADY_TIME * (typical_rate(times) or 0), USUAL_FRAMES, MOST_FRAMES))


def ensembles_of(times: FloatArray, length: int | None = None) -> list[range]:
    """The positions of each ensemble's frames. None spans a gap.

    Parameters
    ----------
    times : (frame,) float
        In seconds, ascending.
    length : int, optional
        The frames in each ensemble; those left at a packet's end are not used. By default each packet is cut into
        equal parts of about the usual length.
    """
    if length is not None and not FEWEST_FRAMES <= length <= LONGEST:
        raise InputError(f"An ensemble holds from {FEWEST_FRAMES} to {LONGEST} frames, not {length}.")
    packets, usual, ensembles = packets_of(times), usual_length(times), list[range]()
    for packet in packets:
        if length:
            ensembles += [packet[first : first + length] for first in range(0, len(packet) - length + 1, length)]
        elif len(packet) >= FEWEST_FRAMES:
            edges = np.linspace(0, len(packet), max(round(len(packet) / usual), 1) + 1).round().astype(int)
            ensembles += [packet[start:stop] for start, stop in pairwise(edges)]
    if not ensembles:
        advice = "Choose a shorter --ensemble." if length else "Record a cine, with 8 or more."
        raise InputError(
            f"Doppler needs {length or FEWEST_FRAMES} frames in a row with no gap in time, and the longest run has "
            f"{max(map(len, packets))}. {advice}"
        )
    return ensembles
