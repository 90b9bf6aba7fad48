"""Telling the recording that a scan was made from, whatever file or type now holds its samples."""

import hashlib
from dataclasses import dataclass
from typing import Self

import numpy as np

from io_formats import Recording
from usfri.preprocessing.traces import single_precision

DIGITS = 32
# A fingerprint covers at most this many frames, so that checking it is quick even for a long cine.
MOST_FRAMES = 8


@dataclass(frozen=True)
class Fingerprint:
    """The start of a SHA-256 of the samples of some ``frames`` and ``transmits``, in single precision."""

    frames: tuple[int, ...]
    transmits: tuple[int, ...]
    sha256: str

    @classmethod
    def of(cls, part: Recording, frames: tuple[int, ...], transmits: tuple[int, ...]) -> Self:
        """The fingerprint of a few of ``frames``, spread from the first to the last.

        ``part`` is the recording with only ``transmits``, which count in the whole recording.
        """
        places = np.linspace(0, len(frames) - 1, min(len(frames), MOST_FRAMES)).round().astype(int)
        digest, chosen = hashlib.sha256(), tuple(frames[place] for place in places)
        for index in chosen:
            for traces in part.frame(index):
                with np.errstate(all="ignore"):
                    values = traces.astype(np.dtype(single_precision(traces)).newbyteorder("<"), order="C")
                # Equal samples must give equal bytes, so minus zero and all that is not finite are hashed as 0.
                values += 0
                values[~np.isfinite(values)] = 0
                digest.update(values.data)
        return cls(chosen, transmits, digest.hexdigest()[:DIGITS])
