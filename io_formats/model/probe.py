"""Where the elements are. x runs along the array, y across it and z into the medium, in metres."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from io_formats.array_types import FloatArray, frozen_floats
from io_formats.errors import InputError

# Far below any pitch, and far above the rounding of positions stored in single precision.
_SAME_ROW = 1e-6  # m
# A ring of a smaller radius is a catheter's, and faces outward. A larger one surrounds what it images.
_WIDEST_CATHETER = 2.5e-3  # m


class Ring(NamedTuple):
    """The circle on which elements lie that go more than halfway round it. All values are in metres."""

    x: float
    z: float
    radius: float


def ring_of(x: FloatArray, z: FloatArray) -> Ring | None:
    """The ring that elements at (``x``, ``z``) form, in any order, or None if they form none."""
    if len(x) < 8 or np.ptp(z) < np.ptp(x) / 4:
        return None
    (centre_x, centre_z, _), *_ = np.linalg.lstsq(np.column_stack([2 * x, 2 * z, np.ones(len(x))]), x**2 + z**2)
    radii, angles = np.hypot(x - centre_x, z - centre_z), np.sort(np.arctan2(x - centre_x, z - centre_z))
    widest_gap = np.diff(angles, append=angles[0] + 2 * np.pi).max()
    is_ring = np.ptp(radii) < 0.1 * radii.mean() and widest_gap < 0.99 * np.pi
    return Ring(float(centre_x), float(centre_z), float(radii.mean())) if is_ring else None


@dataclass(frozen=True, eq=False, init=False)
class Probe:
    """The elements of an array, or the origins and directions of beamformed lines.

    ``positions`` has shape (element, 3). ``tilts`` is the angle of each element's normal from +z toward +x, in
    radians. ``element_width`` is None when the file does not say it.
    """

    positions: FloatArray
    tilts: FloatArray
    element_width: float | None

    def __init__(self, positions: ArrayLike, tilts: ArrayLike = 0.0, element_width: float | None = None) -> None:
        count = len(np.atleast_1d(positions))
        if count == 0:
            raise InputError("A probe needs at least one element.")
        if element_width is not None and not 0 < element_width < np.inf:
            raise InputError(f"element_width must be positive, not {element_width}.")
        object.__setattr__(self, "positions", frozen_floats("The element positions", positions, (count, 3)))
        object.__setattr__(self, "tilts", frozen_floats("The element tilts", tilts, (count,)))
        object.__setattr__(self, "element_width", None if element_width is None else float(element_width))

    @classmethod
    def linear(cls, count: int, pitch: float, element_width: float | None = None) -> Self:
        """A flat (linear or phased) array centred on the origin.

        Parameters
        ----------
        count : int
            The number of elements.
        pitch : float
            From one element's centre to the next, in metres.
        element_width : float, optional
            In metres.
        """
        x = (np.arange(count) - (count - 1) / 2) * pitch
        return cls(np.column_stack([x, np.zeros(count), np.zeros(count)]), 0.0, element_width)

    @classmethod
    def matrix(cls, columns: int, rows: int, pitch: float, element_width: float | None = None) -> Self:
        """A flat, square grid centred on the origin. Its elements are numbered along x first.

        Parameters
        ----------
        columns, rows : int
            The number of elements along x, and along y.
        pitch : float
            From one element's centre to the next, both ways, in metres.
        element_width : float, optional
            In metres.
        """
        x, y = np.meshgrid(cls.linear(columns, pitch).x, cls.linear(rows, pitch).x)
        return cls(np.column_stack([x.ravel(), y.ravel(), np.zeros(x.size)]), 0.0, element_width)

    @classmethod
    def convex(cls, count: int, pitch: float, radius: float, element_width: float | None = None) -> Self:
        """A curved array with its apex at the origin, so its ends lie at negative z.

        Parameters
        ----------
        count : int
            The number of elements.
        pitch : float
            The straight distance from one element's centre to the next, in metres.
        radius : float
            The radius of curvature, in metres.
        element_width : float, optional
            In metres.
        """
        if not 0 < pitch < 2 * radius:
            raise InputError(f"A radius of {radius * 1e3:g} mm cannot hold a pitch of {pitch * 1e3:g} mm.")
        tilts = (np.arange(count) - (count - 1) / 2) * 2 * np.arcsin(pitch / (2 * radius))
        positions = radius * np.column_stack([np.sin(tilts), np.zeros(count), np.cos(tilts) - 1])
        return cls(positions, tilts, element_width)

    @classmethod
    def from_positions(cls, positions: ArrayLike, element_width: float | None = None) -> Self:
        """Elements that face away from the curve through their positions, or into their ring (out of a catheter's).

        Parameters
        ----------
        positions : (element, 3) float
            x, y and z of each element's centre, in metres.
        element_width : float, optional
            In metres.
        """
        flat = cls(positions, 0.0, element_width)
        if ring := flat.ring:
            facing = 1 if ring.radius < _WIDEST_CATHETER else -1
            return cls(positions, np.arctan2(facing * (flat.x - ring.x), facing * (flat.z - ring.z)), element_width)
        steps = np.diff(flat.x)
        if flat.count < 3 or flat.is_matrix or not np.ptp(flat.z) or not ((steps > 0).all() or (steps < 0).all()):
            return flat
        slopes = np.gradient(flat.z, edge_order=2) / np.gradient(flat.x, edge_order=2)
        return cls(positions, -np.arctan(slopes), element_width)

    @property
    def count(self) -> int:
        return len(self.positions)

    @property
    def x(self) -> FloatArray:
        return self.positions[:, 0]

    @property
    def y(self) -> FloatArray:
        return self.positions[:, 1]

    @property
    def z(self) -> FloatArray:
        return self.positions[:, 2]

    @property
    def is_matrix(self) -> bool:
        """Whether the elements leave one plane y = constant, so that echoes can be placed in three dimensions."""
        return bool(np.ptp(self.y) > _SAME_ROW)

    @property
    def ring(self) -> Ring | None:
        """The circle that the elements lie on, if they go more than halfway round it."""
        return None if self.is_matrix else ring_of(self.x, self.z)

    @cached_property
    def pitch(self) -> float:
        """The typical distance from an element to its nearest neighbour; 0 for a single element."""
        if self.count == 1:
            return 0.0
        steps = np.diff(self.positions, axis=0)
        if not self.is_matrix and ((steps[:, 0] >= 0).all() or (steps[:, 0] <= 0).all()):
            return float(np.median(np.linalg.norm(steps, axis=1)))
        from scipy.spatial import KDTree

        return float(np.median(KDTree(self.positions).query(self.positions, k=[2])[0]))

    @property
    def radius(self) -> float | None:
        """The radius of curvature; None for a flat array, and for a matrix."""
        turn = float(np.median(np.abs(np.diff(self.tilts)))) if self.count > 1 and not self.is_matrix else 0.0
        return self.pitch / (2 * float(np.sin(turn / 2))) if turn > 1e-9 else None
