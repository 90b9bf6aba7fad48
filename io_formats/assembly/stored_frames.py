"""The frames of a stored array, as a recording hands them out."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from io_formats.array_types import SampleArray
from io_formats.containers.lazy_array import LazyArray
from io_formats.containers.placement import Placement
from io_formats.model.blocks import BlockReader

FULL_SCALE = 255  # of a log-compressed envelope

# Compiled code knows neither booleans nor floats of half or extended precision.
_KNOWN_TYPES = {"?": np.uint8, "e": np.float32, "g": np.float64, "G": np.complex128}


@dataclass(frozen=True, eq=False)
class StoredFrames(BlockReader):
    """An envelope is the magnitude of complex samples, or is made linear over ``dynamic_range`` dB if that is set."""

    array: LazyArray
    placement: Placement
    is_envelope: bool = False
    dynamic_range: float | None = None

    def read_block(self, frames: Sequence[int]) -> SampleArray:
        samples = self.placement.read(self.array, frames)
        if self.is_envelope and np.iscomplexobj(samples):
            samples = np.abs(samples)
        elif self.dynamic_range:
            samples = 10 ** ((samples.astype(np.float32) / FULL_SCALE - 1) * np.float32(self.dynamic_range / 20))
        dtype = samples.dtype.newbyteorder("=")
        return np.ascontiguousarray(samples, dtype=_KNOWN_TYPES.get(dtype.char, dtype))
