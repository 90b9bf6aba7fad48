"""Lists of frames or channels, as messages tell them."""

from collections.abc import Sequence

import numpy as np

# With more runs of numbers than this, the rest are only counted.
MOST_RUNS = 12


def numbers_in_words(noun: str, numbers: Sequence[int]) -> str:
    """Ascending ``numbers`` as "channel 3" or "channels 0 to 31, 64 and 96 to 127"."""
    runs = np.split(np.asarray(numbers), np.flatnonzero(np.diff(numbers) != 1) + 1)
    words = [f"{run[0]} to {run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs[:MOST_RUNS]]
    if len(runs) > MOST_RUNS:
        words.append(f"{sum(map(len, runs[MOST_RUNS:]))} more")
    listed = f"{', '.join(words[:-1])} and {words[-1]}" if len(words) > 1 else words[0]
    return f"{noun}{'s' * (len(numbers) > 1)} {listed}"


def frames_in_words(frames: Sequence[int]) -> str:
    """Such as "frame 3" or "frames 0 to 31 and 64"."""
    return numbers_in_words("frame", frames)
