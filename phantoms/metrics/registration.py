"""Where the probe sat on the phantom, from the points that a scan shows."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from io_formats.array_types import FloatArray
from phantoms.definitions.objects import Boundary, Region, as_points, comparable, in_plane
from phantoms.definitions.phantom import Phantom
from phantoms.metrics.matching import match_points

# A hand holds a probe square to well within this many radians (20 degrees).
MOST_TILT = 0.35
# Rows of wires repeat, so several poses may fit. Moving by one tolerance costs this share of a missed wire.
COST_OF_MOVING = 0.005
# Only this many points per wire, the first given, propose poses. All of them refine the best.
PROPOSERS = 3
REFINEMENTS = 5


@dataclass(frozen=True)
class Pose:
    """The centre of the array in the phantom's coordinates, and the tilt of its axis from +z toward +x. SI units."""

    x: float = 0.0
    z: float = 0.0
    tilt: float = 0.0
    y: float = 0.0

    def seen(self, points: ArrayLike) -> FloatArray:
        """Points of the phantom in the scan's coordinates.

        Parameters
        ----------
        points : (point, 2) or (point, 3) float
            x and z, or x, y and z, in the phantom's coordinates, in metres.
        """
        cosine, sine = np.cos(self.tilt), np.sin(self.tilt)
        given = as_points("points", points)
        turned = (in_plane(given) - (self.x, self.z)) @ np.array([[cosine, sine], [-sine, cosine]])
        return turned if given.shape[1] == 2 else np.insert(turned, 1, given[:, 1] - self.y, axis=1)

    def view(self, phantom: Phantom) -> Phantom:
        """The phantom's wires, cysts, boundaries and ignored regions in the scan's coordinates.

        Parameters
        ----------
        phantom : Phantom
            In its own coordinates. Its speckle, vessels and layers are not moved.
        """
        centres = self.seen([(cyst.x, cyst.z) for cyst in phantom.cysts])
        return replace(
            phantom,
            wires=self.seen(phantom.wires),
            resolution_group=self.seen(phantom.wires)[phantom.in_resolution_group],
            cysts=tuple(replace(cyst, x=x, z=z) for cyst, (x, z) in zip(phantom.cysts, centres, strict=True)),
            boundaries=tuple(seen for boundary in phantom.boundaries if (seen := self._boundary(boundary))),
            ignored=tuple(map(self._region, phantom.ignored)),
        )

    def _region(self, region: Region) -> Region:
        x, z = self.seen([(x, z) for x in region.x for z in region.z]).T
        return Region((x.min(), x.max()), (z.min(), z.max()))

    def _boundary(self, boundary: Boundary) -> Boundary | None:
        clearance, tilt = float(boundary.clearance(np.array([self.x, self.z]))), boundary.tilt + self.tilt
        ahead = clearance > 0 and abs(tilt) < np.pi / 2
        return replace(boundary, depth=clearance / np.cos(tilt), tilt=tilt) if ahead else None


def register(found: ArrayLike, wires: ArrayLike, tolerance: float) -> Pose | None:
    """The rigid pose of the probe that puts most wires on points. Nothing is stretched, so a wrong speed still shows.

    Parameters
    ----------
    found : (point, 2) or (point, 3) float
        x and z, or x, y and z, in metres in the scan's coordinates. The strongest come first.
    wires : (wire, 2) or (wire, 3) float
        In the phantom's coordinates.
    tolerance : float
        How far from a wire a point may lie to fit it, in metres.

    Returns
    -------
    Pose or None
        None if fewer than three wires fit (or than all of them, if there are fewer): any two points can be made to.
    """
    given = comparable(as_points("found", found), as_points("wires", wires))
    points, targets = map(in_plane, given)
    if not len(points) or not len(targets):
        return None
    pose = _best_proposal(points[: PROPOSERS * len(targets)], targets, tolerance)
    for _ in range(REFINEMENTS):
        matching = match_points(points, pose.seen(targets), tolerance)
        if len(matching.pairs) < min(3, len(targets)):
            return None
        pose = _least_squares(points[matching.pairs[:, 0]], targets[matching.pairs[:, 1]])
    if given[0].shape[1] == 3:
        return replace(pose, y=float(np.median(given[1][matching.pairs[:, 1], 1] - given[0][matching.pairs[:, 0], 1])))
    return pose


def _best_proposal(points: FloatArray, targets: FloatArray, tolerance: float) -> Pose:
    """Try each point as each wire, at tilts so close together that no wire moves by more than the tolerance."""
    from scipy.spatial import KDTree

    tree = KDTree(points)
    steps = min(int(np.ceil(MOST_TILT * np.hypot(*np.ptp(targets, axis=0)) / tolerance)), 100)
    proposals = []
    for tilt in np.arange(-steps, steps + 1) * MOST_TILT / max(steps, 1):
        turned = Pose(tilt=tilt).seen(targets)
        shifts = (points[:, None] - turned).reshape(-1, 2)
        moved = turned + shifts[:, None]
        misfits = np.minimum(tree.query(moved, distance_upper_bound=tolerance)[0] / tolerance, 1) ** 2
        moves = np.linalg.norm(moved - targets, axis=2).mean(axis=1) / tolerance
        costs = misfits.sum(axis=1) + COST_OF_MOVING * moves
        proposals.append((costs.min(), _least_squares(moved[costs.argmin()], targets)))
    return min(proposals, key=lambda proposal: proposal[0])[1]


def _least_squares(points: FloatArray, targets: FloatArray) -> Pose:
    """With points written as z + jx, a tilt is a factor exp(j tilt), and the best one has a closed form."""
    seen, true = points @ [1j, 1], targets @ [1j, 1]
    tilt = float(np.angle(np.vdot(seen - seen.mean(), true - true.mean())))
    origin = true.mean() - seen.mean() * np.exp(1j * tilt)
    return Pose(float(origin.imag), float(origin.real), tilt)
