"""How much of a B-mode its reflectors account for. The rest is speckle, tissue or noise, which no map holds."""

import numpy as np

from io_formats.array_types import BoolArray, FloatArray
from usfri.beamforming.image import Image
from usfri.detection.lines import SPECKLE
from usfri.detection.scatterer_map import ScattererMap

# A reflector's echo, with its tail and near side lobes, lies within this many wavelengths of it in depth, and twice
# as many across.
ECHO_WAVELENGTHS = 4.0
# Reflectors hold the picture if at least this share of its energy lies at them.
ENOUGH_ENERGY = 0.75
# Beside walls, what has less than this share of the energy is their side lobes and reverberation.
BESIDE_WALLS = 0.03


def holds_picture(image: Image, found: ScattererMap, others: FloatArray | None = None) -> bool:
    """Whether ``image`` shows little besides the reflectors of ``found`` and any ``others``, given as (x, z).

    One bright wall, such as a fascia or a bone, can outshine all the tissue around it. So the points must hold their
    share of what the walls leave.
    """
    left_by_walls = 1 - _share_at(near_walls(image, found), image) if image.envelope.any() else 0.0
    unexplained = 1 - share_of_energy(image, found, others)
    return SPECKLE not in found.notes and unexplained <= max((1 - ENOUGH_ENERGY) * left_by_walls, BESIDE_WALLS)


def share_of_energy(image: Image, found: ScattererMap, others: FloatArray | None = None) -> float:
    """The share of the image's energy that lies at the reflectors of ``found`` and at any ``others``."""
    reach, near = ECHO_WAVELENGTHS * image.wavelength, near_walls(image, found)
    for x, z in [*found.positions, *(() if others is None else others)]:
        near[np.ix_(np.abs(image.z - z) < reach, np.abs(image.x - x) < 2 * reach)] = True
    return _share_at(near, image)


def _share_at(pixels: BoolArray, image: Image) -> float:
    total = np.einsum("zx,zx->", image.envelope, image.envelope, dtype=float)
    return float(np.square(image.envelope[pixels], dtype=float).sum() / total) if total else 1.0


def near_walls(image: Image, found: ScattererMap) -> BoolArray:
    """Which pixels (z, x) lie in the echo of a boundary."""
    near = np.zeros(image.envelope.shape, dtype=bool)
    for wall in found.boundaries:
        depths = [wall.z_at(np.clip(x, wall.x_min, wall.x_max), image.y) for x in image.x]
        near |= np.abs(image.z[:, None] - depths) < ECHO_WAVELENGTHS * image.wavelength
    return near
