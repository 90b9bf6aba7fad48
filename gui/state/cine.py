"""The pace at which a cine plays."""

import numpy as np
from numpy.typing import ArrayLike

from io_formats.array_types import FloatArray

# Frames a second. Ultrafast recordings are slowed to this, and those that do not say their times play at it.
FASTEST = 40.0
# A pause between two bursts of frames is shown for at most so many seconds, or so many typical frames if that is more.
LONGEST_PAUSE, PAUSE_IN_FRAMES = 1.0, 5


def durations(frame_count: int, times: ArrayLike | None) -> FloatArray:
    """The seconds for which each frame stays on screen, given when each was recorded. The last gets a typical wait."""
    waits = np.full(1, 1 / FASTEST) if times is None or frame_count < 2 else np.abs(np.diff(times))
    typical = float(np.median(waits)) or 1 / FASTEST
    slowing = max(1.0, 1 / (FASTEST * typical))
    waits = np.append(np.broadcast_to(waits, max(frame_count - 1, 0)), typical) * slowing
    return np.minimum(waits, max(LONGEST_PAUSE, PAUSE_IN_FRAMES * typical * slowing))
