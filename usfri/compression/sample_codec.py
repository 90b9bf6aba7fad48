"""The kernel's samples at a few bits each, for a scan of reflectors that must meet a ratio."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.ndimage import uniform_filter

from io_formats.array_types import SampleArray
from usfri.compression.codec import Codec, Parameters
from usfri.compression.transform import framing, trellis

# Numbers (along a trace, across the channels) whose mean square stands for the variance of one.
NEIGHBOURHOOD = (3, 1, 1, 1, 7)


@dataclass(frozen=True, eq=False)
class SampleCodec(Codec):
    """Frames of samples of ``shape`` (transmit, channel, n), through the transform codec's quantiser and coder."""

    name = "quantised"

    shape: tuple[int, int, int]
    is_complex: bool

    def encode(self, samples: SampleArray, coarseness: float) -> bytes:
        """``coarseness`` is the step, relative to the root mean square of the numbers."""
        numbers = np.ascontiguousarray(samples).view(np.float32).transpose(2, 0, 1).reshape(self._indices_shape)
        step = coarseness * (float(np.sqrt(np.mean(np.square(numbers, dtype=float)))) or 1.0)
        step = max(step, trellis.finest_step(np.abs(numbers).max()))
        values = numbers / np.float32(step)
        return framing.pack(step, trellis.quantise(values, uniform_filter(values * values, NEIGHBOURHOOD)))

    def decode(self, stream: bytes, frame_count: int = 1) -> SampleArray:
        step, indices, _ = framing.unpack(stream, self._indices_shape)
        with np.errstate(all="ignore"):
            numbers = framing.finite(trellis.levels(indices) * np.float32(step))
        numbers = np.ascontiguousarray(numbers[:, :, 0, 0].transpose(1, 2, 0))[None]
        return numbers.view(np.complex64) if self.is_complex else numbers

    def parameters(self) -> Parameters:
        return {"shape": self.shape, "is_complex": self.is_complex}, {}

    @classmethod
    def from_parameters(cls, values: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Self:
        return cls(tuple(values["shape"]), values["is_complex"])

    @property
    def _indices_shape(self) -> tuple[int, ...]:
        return self.shape[2] * (1 + self.is_complex), self.shape[0], 1, 1, self.shape[1]
