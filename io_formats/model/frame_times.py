"""When the frames of a cine were taken, and what that makes of its rate."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from io_formats.array_types import FloatArray, IntArray, frozen_floats
from io_formats.errors import InputError

# Intervals that differ by less than this share are equal. Files often store them in single precision.
_ROUNDING = 1e-5
# An interval this many times the typical one is a pause or a lost frame. A clock's jitter stays well below it.
_GAP = 1.5


def from_first_frame(times: ArrayLike, frame_count: int) -> FloatArray:
    """Check the ``times`` of ``frame_count`` frames, and count them from the first."""
    checked = frozen_floats("The times of the frames", times, (frame_count,))
    if (np.diff(checked) <= 0).any():
        raise InputError("The times of the frames must increase from each frame to the next.")
    return frozen_floats("The times of the frames", checked - checked[0], (frame_count,))


def typical_rate(times: FloatArray) -> float | None:
    """Frames per second over the median interval, so that pauses and lost frames do not count. None for one frame."""
    if len(times) < 2:
        return None
    return 1 / float(np.quantile(np.diff(times), 0.5, method="lower"))


def are_even(times: FloatArray | None) -> bool:
    """Whether one rate describes these ``times``. Unknown times count as even."""
    return times is None or len(times) < 3 or bool(np.ptp(np.diff(times)) <= _ROUNDING * (times[1] - times[0]))


def gaps(times: FloatArray) -> IntArray:
    """The indices of the frames that come after a pause, or after a frame that was lost."""
    return np.flatnonzero(np.diff(times) * (typical_rate(times) or 0.0) > _GAP) + 1


def subset_timing(
    frame_times: FloatArray | None, frame_rate: float | None, positions: Sequence[int]
) -> tuple[FloatArray | None, float | None]:
    """The times and the typical rate of some frames of a cine.

    Parameters
    ----------
    frame_times : (frame,) float or None
        Of the whole cine, in seconds. None if its frames come evenly at ``frame_rate``.
    frame_rate : float or None
        Of the whole cine, in Hz. None if it is not known.
    positions : sequence of int
        The chosen frames, as ascending indices into the whole cine.

    Returns
    -------
    times : (chosen frame,) float or None
        Seconds from the first chosen frame. None if neither times nor a rate are known.
    rate : float or None
        The typical rate of the chosen frames, in Hz. A single frame keeps the cine's rate.
    """
    chosen = np.asarray(positions, dtype=np.int64)
    if frame_times is not None:
        times = frame_times[chosen] - frame_times[chosen[0]]
        return times, typical_rate(times) or frame_rate
    if frame_rate is None:
        return None, None
    # Working in whole frames keeps an even rate free of rounding.
    steps = (chosen - chosen[0]).astype(np.float64)
    return steps / frame_rate, frame_rate * (typical_rate(steps) or 1.0)
