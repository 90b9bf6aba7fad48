"""Which parts of the picture each block of the image codec reaches, and how dark they are.

A block of channel data holds echoes from a whole arc of the picture, and its coding error is spread along that arc.
The error shows first where the arc is darkest, so the step must be set there and not by the echoes' own level.
"""

from dataclasses import dataclass
from math import prod, sqrt
from typing import Self

import numpy as np
from scipy.ndimage import correlate1d

from io_formats.array_types import FloatArray, IntArray
from usfri.beamforming.beamformer import ArrayBeamformer, Beamformer, LineBeamformer
from usfri.beamforming.image import Image
from usfri.beamforming.likeness import black_level
from usfri.compression.channel_codec import ChannelCodec
from usfri.compression.transform.grading import Darkness
from usfri.model.apertures import NEGLIGIBLE
from usfri.model.propagation.ray_tracing import trace

# The picture's power is averaged over patches of at least this many wavelengths (down, across): a few speckle grains.
PATCH_WAVELENGTHS = (1.5, 3.0)
# Patches grow until there are no more than about this many paths to follow.
MOST_PATHS = 600_000
# Paths are followed to this many channels of each block.
CHANNELS_FOLLOWED = 3
# The share of a block's error that its lapped window puts into each neighbour.
OVERLAP = (0.09, 0.82, 0.09)


@dataclass(frozen=True, eq=False)
class Reach:
    """Path i leads from patch ``patches[i]`` of the picture to ``blocks[i]`` of ``shape``, with ``weights[i]``.

    ``shape`` is (transmit, time block, channel block), and a patch has ``patch`` (rows, columns) pixels around
    the picture's row ``rows[i]``.
    """

    shape: tuple[int, int, int]
    patch: tuple[int, int]
    rows: IntArray
    patches: IntArray
    blocks: IntArray
    weights: FloatArray

    @classmethod
    def of(cls, codec: ChannelCodec, beamformer: Beamformer) -> Self:
        """The paths between the blocks of ``codec`` and the picture that ``beamformer`` draws."""
        layout, acquisition = codec.layout, beamformer.acquisition
        shape, followed = layout.blocks, min(CHANNELS_FOLLOWED * layout.blocks[2], layout.shape[1])
        pixel = np.array([np.ptp(axis) / max(len(axis) - 1, 1) or 1.0 for axis in (beamformer.z, beamformer.x)])
        sizes = np.multiply(PATCH_WAVELENGTHS, beamformer.wavelength) / pixel
        sizes *= max(1, sqrt(beamformer.inside.size / prod(sizes) * shape[0] * followed / MOST_PATHS))
        high, wide = np.clip(sizes.round(), 1, beamformer.inside.shape).astype(int).tolist()
        rows, columns = (
            (np.arange(count // size) * size + size // 2)
            for count, size in zip(beamformer.inside.shape, (high, wide), strict=True)
        )
        if isinstance(beamformer, LineBeamformer):
            centres = np.ix_(rows, columns)
            times = beamformer.converter.times[centres].reshape(1, 1, -1)
            channels, weights = beamformer.converter.lines[centres].reshape(1, -1).astype(int), np.ones(times.shape)
        else:
            assert isinstance(beamformer, ArrayBeamformer)
            channels = ((np.arange(followed) + 0.5) * layout.shape[1] / followed).astype(int)[:, None]
            times, weights = _paths(beamformer, beamformer.x[columns], beamformer.z[rows], channels[:, 0])
        starts = (acquisition.start_times - acquisition.pulse_delay)[: len(times), None, None]
        places = ((times - starts) * acquisition.sampling_frequency - codec.first) / (codec.stop - codec.first)
        used = (
            (weights > NEGLIGIBLE**2) & (places >= 0) & (places < 1) & beamformer.inside[np.ix_(rows, columns)].ravel()
        )
        transmits, _, patches = np.nonzero(used)
        time_blocks = (places[used] * layout.shape[2]).astype(int) // layout.block[1]
        channel_blocks = np.broadcast_to(channels // layout.block[0], used.shape)[used]
        blocks = np.ravel_multi_index((transmits, time_blocks, channel_blocks), shape, mode="clip")
        return cls(shape, (high, wide), rows[patches // len(columns)], patches, blocks, weights[used])

    def darkness(self, picture: Image) -> Darkness:
        """How dark the parts of ``picture`` are that each block reaches. It has the beamformer's grid."""
        (high, wide), (rows, columns) = self.patch, np.floor_divide(picture.envelope.shape, self.patch)
        peak = float(picture.envelope.max()) or 1.0
        # An error that is shown as black is not seen, however dark the picture is there.
        powers = (picture.envelope / peak) ** 2 + (black_level(picture)[:, None] / peak) ** 2
        powers = powers[: rows * high, : columns * wide].reshape(rows, high, columns, wide).mean(axis=(1, 3)).ravel()
        # A patch gathers the error of all the paths that lead to it.
        gathered = np.bincount(self.patches, self.weights, len(powers))[self.patches]
        area = self._summed(self.weights)
        harmonic_mean = area / (self._summed(self.weights * gathered / powers[self.patches]) + 1e-30)
        shown = self._summed(self.weights / gathered)
        return Darkness(harmonic_mean, np.minimum(shown / np.median(shown[area > 0] if area.any() else 1), 1))

    def mean_of(self, by_row: FloatArray) -> FloatArray:
        """For each block, the mean of a value of the picture's rows over those that it reaches, or 0 for none."""
        return self._summed(self.weights * by_row[self.rows]) / (self._summed(self.weights) + 1e-30)

    def _summed(self, values: FloatArray) -> FloatArray:
        """For each block, the sum of ``values`` (path,) over the paths to it, and in part to the blocks it overlaps."""
        sums = np.bincount(self.blocks, values, prod(self.shape)).astype(float).reshape(self.shape)
        return correlate1d(correlate1d(sums, OVERLAP, 1, mode="nearest"), OVERLAP, 2, mode="nearest")


def _paths(
    beamformer: ArrayBeamformer, x: FloatArray, z: FloatArray, channels: IntArray
) -> tuple[FloatArray, FloatArray]:
    """The round trip (transmit, channel, point) by way of each point of a grid, and the share of power it carries."""
    across, down = (axis.ravel() for axis in np.meshgrid(x, z))
    paths = trace(beamformer.geometry, np.array([across, np.full(len(down), beamformer.y), down]))
    # Within the aperture, the tangent of the angle at the element is under 1 / (2 f_number).
    cosines, f_number = paths.cosines[channels], beamformer.f_number
    received = cosines * sqrt(1 + 4 * f_number**2) > 2 * f_number
    return paths.out_times[:, None] + paths.back_times[channels], paths.insonified[:, None] ** 2 * received
