"""What a codec is: a named way to store a block of frames as one stream of bytes."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self, TypeAlias, get_args

import numpy as np

from io_formats.array_types import SampleArray

Keep: TypeAlias = Literal["reflectors", "image", "signal"]
"""What an archive preserves, from the least to the most."""
KEEPS: tuple[Keep, ...] = get_args(Keep)

Parameters: TypeAlias = tuple[dict[str, Any], dict[str, np.ndarray]]
"""All that a codec needs to decode: values that JSON can hold, and arrays."""


class Codec(ABC):
    """A stream holds the kept frames between two multiples of ``block_frames``, and decodes alone."""

    name: ClassVar[str]
    keep: ClassVar[Keep] = "reflectors"
    block_frames: int = 1

    @abstractmethod
    def decode(self, stream: bytes, frame_count: int) -> SampleArray:
        """The block as (frame, transmit, channel, sample). A stream that cannot be one is a ValueError."""

    @abstractmethod
    def parameters(self) -> Parameters:
        """What an archive stores of the codec. The values include ``block_frames``, unless that is 1."""

    @classmethod
    @abstractmethod
    def from_parameters(cls, values: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Self:
        """The codec that gave these ``parameters``. ``arrays`` also holds the archive's other arrays."""


class ChannelDataCodec(Codec):
    """Codes the recorded samples from ``first`` up to ``stop`` of each trace. A ratio counts ``counted`` of them.

    Every other codec holds the kernel's samples.
    """

    first: int
    stop: int
    counted: int


@dataclass(frozen=True, eq=False)
class PlainCodec(Codec):
    """The kernel's samples of one frame, of ``shape`` (transmit, channel, n), as 32-bit floats."""

    name = "plain"

    shape: tuple[int, ...]
    is_complex: bool

    @property
    def dtype(self) -> np.dtype:
        return np.dtype("<c8" if self.is_complex else "<f4")

    def encode(self, samples: SampleArray) -> bytes:
        return np.ascontiguousarray(samples, dtype=self.dtype).tobytes()

    def decode(self, stream: bytes, frame_count: int) -> SampleArray:
        return np.frombuffer(stream, self.dtype).reshape(frame_count, *self.shape)

    def parameters(self) -> Parameters:
        return {"shape": self.shape, "is_complex": self.is_complex}, {}

    @classmethod
    def from_parameters(cls, values: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Self:
        return cls(tuple(values["shape"]), values["is_complex"])
