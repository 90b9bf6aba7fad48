"""Rays through flat layers, by Snell's law. Points are (x, y, z) along the last axis, in metres."""

from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import Any, Self

import numpy as np

from io_formats.array_types import FloatArray, IntArray
from io_formats.errors import InputError
from io_formats.model.acquisition import Acquisition
from phantoms.definitions.objects import Boundary

# A ray is taken to hit its end when it misses by this many metres. Its time is stationary, so is far more exact.
RAY_TOLERANCE = 1e-8
MOST_STEPS = 200
# Keeps a ray of no length from dividing by zero, in metres.
TINY = 1e-12


@dataclass(frozen=True)
class Plane:
    """The points p with ``normal . p = offset``. The unit ``normal`` points the way that the sound crosses."""

    normal: FloatArray
    offset: float

    @classmethod
    def of(cls, boundary: Boundary) -> Self:
        normal = np.array([-np.tan(boundary.tilt), -np.tan(boundary.tilt_y), 1.0])
        normal /= np.linalg.norm(normal)
        return cls(normal, boundary.depth * float(normal[2]))

    def clearance(self, points: FloatArray) -> FloatArray:
        """How far each point lies in front of the plane."""
        return self.offset - points @ self.normal

    def image(self, points: FloatArray) -> FloatArray:
        return points + 2 * self.clearance(points)[..., None] * self.normal


@dataclass(frozen=True)
class Rays:
    """``launch`` is the unit direction at the start, as its x, y and z.

    ``spread`` is the distance at which a wave in the first medium alone would be as wide, near the axis.
    ``transmission`` is the share of the amplitude that the interfaces let through.
    """

    times: FloatArray
    lengths: FloatArray
    launch: tuple[FloatArray, ...]
    spread: FloatArray
    transmission: FloatArray | float = 1.0


@dataclass(frozen=True)
class Medium:
    """Media of one density, from the probe on: one more sound speed than there are interfaces."""

    speeds: tuple[float, ...]
    interfaces: tuple[Plane, ...] = ()

    @classmethod
    def of(cls, acquisition: Acquisition) -> Self:
        interfaces, depth = [], 0.0
        for layer in acquisition.layers:
            if layer.thickness is None:
                raise InputError('A layer cannot be simulated with a thickness of "auto". Give it as a length.')
            depth += layer.thickness
            interfaces.append(Plane.of(Boundary(depth, layer.tilt)))
        return cls((*(layer.sound_speed for layer in acquisition.layers), acquisition.sound_speed), tuple(interfaces))

    def crossed(self, points: FloatArray) -> IntArray:
        """How many interfaces lie between the probe and each point."""
        counts = np.zeros(points.shape[:-1], int)
        for plane in self.interfaces:
            counts += plane.clearance(points) < -RAY_TOLERANCE
        return counts

    def down_to(self, crossed: int) -> "Medium":
        """What a ray meets on its way to a point that lies behind that many interfaces."""
        return Medium(self.speeds[: crossed + 1], self.interfaces[:crossed])

    def unfolded(self, mirror: Plane) -> "Medium":
        """The way to a mirror in the last medium, and the way back as its image behind the mirror."""
        images = []
        for plane in reversed(self.interfaces):
            normal = 2 * (plane.normal @ mirror.normal) * mirror.normal - plane.normal
            images.append(Plane(normal, float(mirror.image(plane.offset * plane.normal) @ normal)))
        return Medium((*self.speeds, *self.speeds[-2::-1]), (*self.interfaces, *images))

    def reflection(self, index: int) -> float:
        """The coefficient of an interface at normal incidence."""
        above, below = self.speeds[index : index + 2]
        return (below - above) / (below + above)

    def plane_wave(self, direction: FloatArray) -> tuple[FloatArray, float] | None:
        """The slowness s and the time t of a plane wave in the last medium, where it reaches p at t + s . p.

        It left along ``direction``, and passed the origin at time 0. None beyond a critical angle.
        """
        slowness, time = direction / self.speeds[0], 0.0
        for plane, speed in zip(self.interfaces, self.speeds[1:], strict=True):
            before = float(slowness @ plane.normal)
            squared = speed**-2 - float(slowness @ slowness) + before**2
            if squared <= 0 or before <= 0:
                return None
            change = squared**0.5 - before
            slowness, time = slowness + change * plane.normal, time - change * plane.offset
        return slowness, time

    def rays(self, starts: FloatArray, ends: FloatArray) -> Rays:
        """The quickest paths from ``starts`` in the first medium to ``ends`` in the last. The two broadcast."""
        if not self.interfaces:
            steps = [ends[..., axis] - starts[..., axis] for axis in range(3)]
            lengths = np.sqrt(sum(step * step for step in steps)) + TINY
            launch = tuple(np.divide(step, lengths, dtype=np.float32) for step in steps)
            return Rays(lengths / self.speeds[0], lengths, launch, lengths)
        legs = [after - before for before, after in pairwise(self._corners(starts, ends))]
        sizes = np.array([_length(leg) + TINY for leg in legs])
        speeds, transmission = np.array(self.speeds), np.ones(sizes.shape[1:])
        for index, plane in enumerate(self.interfaces):
            # Each side's cosine over its impedance. The root of the transmitted power is the same both ways.
            before, after = (np.abs(legs[k] @ plane.normal) / sizes[k] / speeds[k] for k in (index, index + 1))
            transmission *= 2 * np.sqrt(before * after) / (before + after + TINY)
        times, spread = np.tensordot(1 / speeds, sizes, 1), np.tensordot(speeds / speeds[0], sizes, 1)
        return Rays(times, sizes.sum(axis=0), tuple(np.moveaxis(legs[0], -1, 0) / sizes[0]), spread, transmission)

    def _corners(self, starts: FloatArray, ends: FloatArray) -> list[FloatArray]:
        """The start, the crossing of each interface, and the end.

        A run of parallel interfaces is solved outright. Several runs take turns, each between its neighbours'
        crossings: every turn shortens the time, which is convex, so this ends at Fermat's minimum.
        """
        planes = self.interfaces
        runs = [list(run) for _, run in groupby(range(len(planes)), lambda k: planes[k].normal.round(9).tolist())]
        corners = [starts, *[ends] * (len(planes) + 1)]
        for _ in range(MOST_STEPS):
            previous = corners[1]
            for first, last in ((run[0], run[-1] + 1) for run in runs):
                part = Medium(self.speeds[first : last + 1], planes[first:last])
                corners[first + 1 : last + 1] = part._parallel_crossings(corners[first], corners[last + 1])
            if len(runs) == 1 or np.abs(corners[1] - previous).max(initial=0.0) < RAY_TOLERANCE:
                break
        return corners

    def _parallel_crossings(self, starts: FloatArray, ends: FloatArray) -> list[FloatArray]:
        """The sideways travel is concave in the tangent of the angle in the fastest medium, so Newton's method
        climbs to it from zero without overshooting, and never passes a critical angle."""
        normal = self.interfaces[0].normal
        levels: list[Any] = [starts @ normal, *(plane.offset for plane in self.interfaces), ends @ normal]
        heights = [np.maximum(below - above, RAY_TOLERANCE) for above, below in pairwise(levels)]
        sideways = ends - starts - (levels[-1] - levels[0])[..., None] * normal
        reach = _length(sideways) + TINY
        ratios = [speed / max(self.speeds) for speed in self.speeds]
        tangent = np.zeros(reach.shape)
        for _ in range(MOST_STEPS):
            squares = [1 + (1 - ratio**2) * tangent**2 if ratio < 1 else 1.0 for ratio in ratios]
            rates = [h * ratio / np.sqrt(square) for h, ratio, square in zip(heights, ratios, squares, strict=True)]
            miss = reach - tangent * sum(rates)
            if miss.max(initial=0.0) < RAY_TOLERANCE:
                break
            tangent = tangent + miss / sum(rate / square for rate, square in zip(rates, squares, strict=True))
        corners = [starts]
        for height, rate in zip(heights[:-1], rates, strict=False):
            corners.append(corners[-1] + height[..., None] * normal + (tangent * rate / reach)[..., None] * sideways)
        return corners[1:]


def _length(vectors: FloatArray) -> FloatArray:
    return np.sqrt(np.einsum("...i,...i", vectors, vectors))
