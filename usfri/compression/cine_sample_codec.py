"""The kernel's samples of a cine at about two bits each, which is enough once the tissue has been set apart.

Quantised frame by frame, tissue that is 30 dB louder than the bubbles would take all the bits. The transform across
a block's frames gathers it into a few components. The others hold only bubbles and noise.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from math import prod
from typing import Any, Self

import numpy as np

from io_formats.array_types import ComplexArray, FloatArray
from usfri.compression.codec import Codec, Parameters
from usfri.compression.transform import framing, trellis
from usfri.compression.transform.across_frames import FrameBasis, join_complex

# The step at each of the kernel's sampling times is the block's step times 2 ** (-grade / GRADES_PER_OCTAVE).
GRADES_PER_OCTAVE = 8
# Those steps differ by at most this many octaves.
OCTAVES = 6


@dataclass(frozen=True, eq=False)
class CineSampleCodec(Codec):
    """Blocks of complex samples, each frame of ``shape`` (transmit, channel, n)."""

    name = "quantised across frames"

    shape: tuple[int, int, int]
    block_frames: int = 64

    def decode(self, stream: bytes, frame_count: int) -> ComplexArray:
        (transmits, channels, size), basis_bytes = self.shape, 4 * frame_count**2
        shape = 2 * frame_count, transmits, size, 1, channels
        step, indices, extra = framing.unpack(stream, shape, basis_bytes + size)
        basis = FrameBasis.from_bytes(extra[:basis_bytes].tobytes(), frame_count)
        with np.errstate(all="ignore"):
            components = trellis.levels(indices) * (np.float32(step) * _factors(extra[basis_bytes:]))
            return join_complex(framing.finite(basis.synthesise(components))[:, :, :, 0].swapaxes(2, 3))

    def parameters(self) -> Parameters:
        return {"shape": self.shape, "block_frames": self.block_frames}, {}

    @classmethod
    def from_parameters(cls, values: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Self:
        return cls(tuple(values["shape"]), values["block_frames"])


class CineSampleEncoder:
    """``samples`` (frame, transmit, channel, n), transformed once, to be coded at any coarseness."""

    def __init__(self, samples: ComplexArray) -> None:
        self.basis = FrameBasis.fitted_to(samples)[0]
        components = self.basis.analyse(samples).swapaxes(2, 3)[:, :, :, None]
        # The weaker half of the components is mostly noise, which time gain makes louder at some depths. A step that
        # follows it gives the bubbles at every depth the same share of the bits.
        noise = np.sqrt(np.mean(np.square(components[len(components) // 2 :], dtype=float), axis=(0, 1, 3, 4))) + 1e-30
        self.grades = np.rint(GRADES_PER_OCTAVE * np.minimum(np.log2(noise.max() / noise), OCTAVES)).astype(np.uint8)
        self.values = np.divide(components, _factors(self.grades), order="C")
        self.powers = np.mean(np.square(self.values, dtype=float), axis=(1, 2, 3, 4), keepdims=True)

    def coarseness_for(self, budget: float) -> float:
        """A first guess at the coarseness that gives ``budget`` bytes, by reverse water-filling."""
        coarsenesses = np.geomspace(1e-4, 10, 400)
        ratios = self.powers.reshape(-1, 1) / (self._unit * coarsenesses) ** 2
        sizes = np.log2(1 + 1.2 * ratios).sum(axis=0) / 16 * prod(self.values.shape[1:])
        return float(coarsenesses[np.abs(sizes - budget).argmin()])

    def encode(self, coarseness: float) -> bytes:
        """``coarseness`` is the step, relative to the root mean square of all components."""
        step = max(coarseness * self._unit, trellis.finest_step(np.abs(self.values[:2]).max()))
        variances = np.broadcast_to((self.powers / step**2).astype(np.float32), self.values.shape)
        indices = trellis.quantise(self.values / np.float32(step), variances)
        return framing.pack(step, indices, self.basis.to_bytes() + self.grades.tobytes())

    @property
    def _unit(self) -> float:
        return float(np.sqrt(self.powers.mean())) or 1.0


def _factors(grades: np.ndarray) -> FloatArray:
    """The factor on the step at each sampling time, as (n, 1, 1)."""
    return np.exp2(grades.astype(np.float32) / -GRADES_PER_OCTAVE)[:, None, None]
