"""The part of the plane that a scan sees: a rectangle, a sector or a disc, found from where its transmits shine."""

from dataclasses import dataclass

import numpy as np

from io_formats import InputError
from io_formats.array_types import BoolArray, FloatArray
from io_formats.model.probe import Ring, ring_of
from usfri.model.propagation.geometry import ELEMENT, Geometry
from usfri.model.propagation.ray_tracing import trace
from usfri.model.propagation.travel_time import illumination

# Beyond this angle from its normal, in radians, no element hears much.
WIDEST_ANGLE = np.radians(52)
# A small matrix probe's edge waves still give clear echoes this far beside it, in radians.
EDGE_WAVE_ANGLE = np.radians(20)
# The field's outline is found at this many depths, and as many columns four times over.
OUTLINE_ROWS = 48
MOST_SOURCES = 12
MOST_PIXELS = 40_000_000


@dataclass(frozen=True, eq=False)
class Field:
    """The points between ``left`` and ``right`` at each of ``rows`` whose range from the probe is within ``depth``."""

    geometry: Geometry
    depth: tuple[float, float]
    rows: FloatArray
    left: FloatArray
    right: FloatArray

    @property
    def overhang(self) -> float:
        """The tangent of the angle by which the field opens beyond the ends of the array. A ring's counts as 1."""
        if ring_in(self.geometry):
            return 1.0
        x = self.geometry.elements[:, 0]
        return float(max(x.min() - self.left.min(), self.right.max() - x.max())) / self.depth[1]

    def axes(self, x_step: float, z_step: float) -> tuple[FloatArray, FloatArray]:
        spans = (self.left.min(), self.right.max(), x_step), (self.rows[0], self.rows[-1], z_step)
        counts = [max(3, int((stop - start) / step) + 2) for start, stop, step in spans]
        if counts[0] * counts[1] > MOST_PIXELS:
            raise InputError(
                f"The field would need {counts[0]} by {counts[1]} pixels. Narrow the depth window, or check the "
                "pitch, the sampling frequency and the sound speed."
            )
        x, z = (np.linspace(start, stop, count) for (start, stop, _), count in zip(spans, counts, strict=True))
        return x, z

    def contains(self, x: FloatArray, z: FloatArray) -> BoolArray:
        """Which points of the grid (z, x) lie in the field. ``z`` may also be given for each of them."""
        z = z.reshape(len(z), -1)
        left, right = (np.interp(z, self.rows, side) for side in (self.left, self.right))
        ranges = range_from_probe(self.geometry, x[None, :], z)
        slack = self.geometry.wavelength / 100
        within = (ranges >= self.depth[0] - slack) & (ranges <= self.depth[1] + slack)
        return within & (x >= left - slack) & (x <= right + slack)


def ring_in(geometry: Geometry) -> Ring | None:
    """The ring that the elements form, if they do. Some of them then face upward."""
    elements = geometry.elements
    return ring_of(elements[:, 0], elements[:, 2]) if elements[:, 4].min() < 0 else None


def _faces_inward(geometry: Geometry, ring: Ring) -> bool:
    x, _, z, normal_x, normal_z = geometry.elements[0]
    return bool((x - ring.x) * normal_x + (z - ring.z) * normal_z < 0)


def range_from_probe(geometry: Geometry, x: FloatArray, z: FloatArray) -> FloatArray:
    """The distance from the face of the probe, whether flat or curved; negative behind it."""
    if ring := ring_in(geometry):
        beyond = np.hypot(x - ring.x, z - ring.z) - ring.radius
        return -beyond if _faces_inward(geometry, ring) else beyond
    ends = geometry.elements[[geometry.elements[:, 0].argmin(), geometry.elements[:, 0].argmax()]]
    turn = ends[1, 3] - ends[0, 3]
    if turn < 1e-6:
        beyond = np.maximum(np.maximum(ends[0, 0] - x, x - ends[1, 0]), 0)
        return np.copysign(np.sqrt(beyond**2 + (z - ends[0, 2]) ** 2), z - ends[0, 2])
    radius = (ends[1, 0] - ends[0, 0]) / turn
    return np.hypot(x - ends[0, 0] + radius * ends[0, 3], z - ends[0, 2] + radius * ends[0, 4]) - radius


def insonification(geometry: Geometry, x: FloatArray, z: FloatArray, y: float = 0.0) -> FloatArray:
    """How far inside the beams each point (z, x) of the slice ``y`` is, summed over the transmits."""
    if not geometry.is_traced:
        return illumination(geometry, x, z)
    return np.array([trace(geometry, np.array([x, 0 * x + y, 0 * x + depth])).insonified.sum(axis=0) for depth in z])


def _few_sources(geometry: Geometry) -> Geometry:
    """Neighbouring elements that fire alone light nearly the same field, so some of them outline it."""
    if len(geometry.fronts) < 2 * MOST_SOURCES or (geometry.fronts["kind"] != ELEMENT).any():
        return geometry
    order = np.argsort(geometry.fronts["x"])
    chosen = order[np.linspace(0, len(order) - 1, MOST_SOURCES).round().astype(int)]
    return geometry._replace(fronts=geometry.fronts[chosen], delays=geometry.delays[chosen])


def field_of(geometry: Geometry, depth: tuple[float, float], least_light: float) -> Field:
    """All under the array, or insonified at least ``least_light`` as well as the best place at its depth."""
    if ring := ring_in(geometry):  # a square, of which the ranges leave a disc
        reach = ring.radius + (-depth[0] if _faces_inward(geometry, ring) else depth[1])
        if reach <= 0:
            raise InputError(
                f"The depth window starts past the ring's centre, which is {ring.radius * 1e3:.1f} mm deep."
            )
        both = np.array([-reach, reach])
        return Field(geometry, depth, ring.z + both, np.full(2, ring.x - reach), np.full(2, ring.x + reach))
    elements = geometry.elements
    ends = elements[[elements[:, 0].argmin(), elements[:, 0].argmax()]]
    x = np.linspace(ends[0, 0] - depth[1], ends[1, 0] + depth[1], 8 * OUTLINE_ROWS + 1)
    z = np.linspace(elements[:, 2].min(), elements[:, 2].max() + depth[1], OUTLINE_ROWS)
    light = insonification(_few_sources(geometry), x, z)
    light[range_from_probe(geometry, x[None, :], z[:, None]) < 0] = 0
    excess = light - least_light * light.max(axis=1, keepdims=True)
    left, right = np.full(len(z), ends[0, 0]), np.full(len(z), ends[1, 0])
    for row in np.flatnonzero((excess > 0).any(axis=1)):
        insonified = np.flatnonzero(excess[row] > 0)
        first, last = max(insonified[0], 1), min(insonified[-1], len(x) - 2)
        left[row] = min(left[row], np.interp(0, excess[row, [first - 1, first]], x[[first - 1, first]]))
        right[row] = max(right[row], np.interp(0, excess[row, [last + 1, last]], x[[last + 1, last]]))
    if geometry.is_matrix:  # as far as the search for points goes
        left, right = (
            np.minimum(left, ends[0, 0] - np.tan(EDGE_WAVE_ANGLE) * z),
            np.maximum(right, ends[1, 0] + np.tan(EDGE_WAVE_ANGLE) * z),
        )
    slopes = np.tan(np.clip(np.arcsin(ends[:, 3]) + WIDEST_ANGLE * np.array([-1, 1]), -1.3, 1.3))
    left = np.maximum(left, ends[0, 0] + slopes[0] * (z - ends[0, 2]))
    right = np.minimum(right, ends[1, 0] + slopes[1] * (z - ends[1, 2]))
    whole = Field(geometry, depth, z, left, right)

    # Trim to the box that the ranges leave.
    fine = np.union1d(np.linspace(z[0], z[-1], 8 * OUTLINE_ROWS), [elements[:, 2].max() + depth[0]])
    columns = np.linspace(left.min(), right.max(), 8 * OUTLINE_ROWS)
    inside = whole.contains(columns, fine)
    used = columns[inside.any(axis=0)]
    rows = np.linspace(fine[inside.any(axis=1)][0], z[-1], OUTLINE_ROWS)
    left, right = (np.clip(np.interp(rows, z, side), used[0], used[-1]) for side in (left, right))
    return Field(geometry, depth, rows, left, right)
