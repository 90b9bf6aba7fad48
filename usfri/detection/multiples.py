"""Multiples: echoes that bounced more than once, and so show a reflector again at a depth where there is none."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np

from usfri.compression.scan import CompressedScan
from usfri.detection.scatterer_map import Boundary, Scatterer, ScattererMap
from usfri.model.propagation.depths import round_trip


@dataclass(frozen=True)
class Multiples:
    early_wavelengths: float = 1.5
    """A multiple may lie this much shallower than the sum of its parts, since a pulse delay is counted only once."""
    late_wavelengths: float = 0.5
    """A multiple may lie this much deeper than that sum."""
    aside_wavelengths: float = 3.0
    """A point's multiple is out of focus, so it may lie this far to its side."""
    tilt_slack: float = np.radians(1.5)
    """The tilts add as the depths do, to within this many radians."""
    bounce_db: float = 4.0
    """Each further bounce off a wall or the probe's face loses at least this much."""
    point_bounce_db: float = 12.0
    """A second bounce off a point loses at least this much."""


MULTIPLES = Multiples()


def with_multiples(found: ScattererMap, scan: CompressedScan, repeats: Mapping[int, int] | None = None) -> ScattererMap:
    """One frame's map from shallow to deep, with ``multiple_of`` wherever the times of flight add up.

    ``repeats`` gives, by their indices in ``found``, the points that are already known to repeat another.
    """
    order = sorted(range(len(found.points)), key=lambda index: found.points[index].z)
    points, walls = [found.points[index] for index in order], sorted(found.boundaries, key=lambda wall: wall.depth)
    paths = _Bounces(scan, points, walls)
    known = {later: f"point {order.index(first) + 1}" for later, first in (repeats or {}).items()}
    return replace(
        found,
        points=tuple(
            replace(at, multiple_of=known.get(i) or paths.of_point(at)) for i, at in zip(order, points, strict=True)
        ),
        boundaries=tuple(replace(wall, multiple_of=paths.of_wall(wall)) for wall in walls),
    )


class _Bounces:
    def __init__(self, scan: CompressedScan, points: list[Scatterer], walls: list[Boundary]) -> None:
        self.points, self.walls, self.acquisition = points, walls, scan.acquisition
        self.wavelength = scan.encoding.band.wavelength(scan.acquisition.sound_speed)

    def of_wall(self, later: Boundary) -> str:
        x = (later.x_min + later.x_max) / 2
        for number, wall in enumerate(self.walls, 1):
            if wall.depth < later.depth and later.amplitude_db < wall.amplitude_db - MULTIPLES.bounce_db:
                own, turn = self._time(x, later.z_at(x)), self._turn(later) - self._turn(wall)
                for lag, extra_turn in self._reverberations(x, wall.z_at(x)):
                    is_parallel = abs(turn - extra_turn) < MULTIPLES.tilt_slack / self.acquisition.probe_speed
                    if (
                        is_parallel
                        and wall.x_min <= x <= wall.x_max
                        and self._meet(own, self._time(x, wall.z_at(x)) + lag)
                    ):
                        return f"boundary {number}"
        return ""

    def of_point(self, later: Scatterer) -> str:
        own, reach = self._time(later.x, later.z), MULTIPLES.aside_wavelengths * self.wavelength
        column = [at for at in self.points if abs(at.x - later.x) < reach and not abs(at.y - later.y) > reach]
        for point in column:
            loss, first = point.amplitude_db - later.amplitude_db, self._time(point.x, point.z)
            if point.z >= later.z or loss < MULTIPLES.bounce_db:
                continue
            times = [first + lag for lag, _ in self._reverberations(point.x, later.z)]
            times += [2 * self._time(point.x, wall.z_at(point.x)) - first for wall in self._over(point.x, later.z)]
            # The sound may also go between the point and a wall above it once more.
            if loss > 2 * MULTIPLES.bounce_db:
                times += [2 * first - self._time(point.x, wall.z_at(point.x)) for wall in self._over(point.x, point.z)]
            # A phantom's column of evenly spaced wires also has one at twice the depth of another.
            if loss > MULTIPLES.point_bounce_db and len(column) == 2:
                times.append(2 * first)
            if any(self._meet(own, time) for time in times):
                return f"point {self.points.index(point) + 1}"
        return ""

    def _reverberations(self, x: float, deepest: float) -> Iterator[tuple[float, float]]:
        """The time and the turn that round trips add, between the probe and a wall or between two walls."""
        mirrors = [(self._time(x, wall.z_at(x)), self._turn(wall)) for wall in self._over(x, deepest)]
        for (upper, upper_turn), (lower, lower_turn) in permutations([(0.0, 0.0), *mirrors], 2):
            if lower > upper:
                yield from ((count * (lower - upper), count * (lower_turn - upper_turn)) for count in (1, 2, 3))

    def _over(self, x: float, deepest: float) -> list[Boundary]:
        return [wall for wall in self.walls if wall.x_min <= x <= wall.x_max and wall.z_at(x) <= deepest]

    def _time(self, x: float, z: float) -> float:
        return float(round_trip(self.acquisition, z, x))

    def _turn(self, wall: Boundary) -> float:
        """How fast the one-way time to a wall changes along x, in seconds a metre."""
        left, right = (self._time(x, wall.z_at(x)) for x in (wall.x_min, wall.x_max))
        return (right - left) / 2 / (wall.x_max - wall.x_min + 1e-9)

    def _meet(self, measured: float, predicted: float) -> bool:
        lateness = (measured - predicted) * self.acquisition.sound_speed / 2 / self.wavelength
        return -MULTIPLES.early_wavelengths < lateness < MULTIPLES.late_wavelengths
