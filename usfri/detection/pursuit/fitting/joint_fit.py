"""All the points of some frames, fitted together by Gauss-Newton steps with one sparse Gram matrix.

Fitting one point at a time cannot part two that lie within a wavelength, since each makes up for the other's error.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial import KDTree

from io_formats.array_types import BoolArray, ComplexArray, FloatArray, IntArray
from usfri.model.point_echoes import PointModel, add_echoes, correlate_modes, find_paths, gram_of_pairs

POINT = np.dtype(
    [
        ("frame", int),
        ("place", float, 2),
        ("amplitude", complex),
        ("noise", float),
        ("threshold", float),
        ("expected", float, 2),
        ("expected_spread", float),
        ("pace", float),
        ("energy", float),
        ("spread", float),
    ]
)
"""A point in a block of frames.

``frame`` counts from the block's start, and ``place`` is (x, z) in metres. ``noise`` is the noise's power there, and
the point is kept if it explains ``threshold`` times as much. It is drawn toward the place ``expected``, by a prior with
the standard deviation ``expected_spread`` in metres. ``pace`` is its track's mean speed in wavelengths a frame, or 0.
The fit gives the ``energy`` that no neighbour could explain, and ``spread``, the standard deviation of each coordinate.
"""


@dataclass(frozen=True)
class JointFit:
    """Lengths are in steps of the search grid, which follow the resolution."""

    reach: float = 4.0
    """The echoes of points further apart than this are taken as orthogonal."""
    damping: float = 0.03
    """The Gram matrix's diagonal is raised by this share, as in Marquardt's method."""
    longest_step: float = 0.6
    """No point moves further than this at once, which keeps it on its main lobe."""
    near_leakage: float = 0.1
    """Errors of the model may leave this share of an echo's amplitude within its reach."""
    far_leakage: float = 0.03
    """Errors of the model may leave this share of the strongest echo's amplitude anywhere in its frame."""


JOINT = JointFit()
# The mode on which each unknown acts: the amplitude's real and imaginary part, x and z.
MODES = np.array([0, 0, 1, 2])


def paths_of(model: PointModel, points: np.ndarray) -> FloatArray:
    """The delays, weights and slopes (point, 4, trace) of ``points``, an array of ``POINT``."""
    paths = np.zeros((len(points), 4, len(model.first)), np.float32)
    find_paths(model, np.ascontiguousarray(points["place"]), paths)
    return paths


def gauss_newton_step(
    model: PointModel, matched: FloatArray, points: np.ndarray, steps: FloatArray, *, prunes: bool
) -> np.ndarray:
    """Move all ``points`` one step toward their least-squares places and amplitudes.

    Parameters
    ----------
    model : PointModel
        The scan's forward operator.
    matched : (frame, tile, value) float32
        The coefficients times the conjugate of the pulse, as ``to_tiles`` lays them out.
    points : (point,) POINT
        In the order of their frames.
    steps : (2,) float
        The search grid's steps along x and z, in metres.
    prunes : bool
        Whether to first drop the points that explain too little.
    """
    paths, frames = paths_of(model, points), np.ascontiguousarray(points["frame"])
    near = KDTree(np.column_stack([points["place"] / steps, 2 * JOINT.reach * frames])).query_pairs(
        JOINT.reach, output_type="ndarray"
    )
    pairs = np.concatenate([np.arange(len(points)).repeat(2).reshape(-1, 2), near])
    gram, residual = np.zeros((len(pairs), 3, 3), complex), np.zeros_like(matched)
    gram_of_pairs(model, paths, pairs, gram)
    add_echoes(model, paths, frames, -points["amplitude"], residual)
    residual *= model.spectrum
    residual += matched
    sums = np.zeros((len(points), 3), complex)
    correlate_modes(model, paths, frames, residual, sums)

    # A move also turns the whole echo's phase. Take that mean turn out of the modes, and count moves in grid steps.
    norms = gram[: len(points), 0, 0].real + 1e-20
    turns = gram[: len(points), 0, 1:].real / norms[:, None]
    gram = _centred(_centred(gram, turns[pairs[:, 1]], steps).swapaxes(1, 2), turns[pairs[:, 0]], steps).swapaxes(1, 2)
    sums = _centred(sums[:, None], turns, steps)[:, 0]
    pairs = np.concatenate([pairs, near[:, ::-1]])
    gram = np.concatenate([gram, gram[len(points) :].conj().swapaxes(1, 2)])

    points = _judged(points, pairs, gram, steps)
    if prunes:
        is_kept = ~_needless(points, pairs[len(points) :], norms)
        # What a dropped point explained goes back into its neighbours' correlations.
        to_kept = ~is_kept[pairs[:, 1]]
        np.add.at(sums, pairs[to_kept, 0], gram[to_kept, :, 0] * points["amplitude"][pairs[to_kept, 1], None])
        stays = is_kept[pairs].all(axis=1)
        pairs, gram = (np.cumsum(is_kept) - 1)[pairs[stays]], gram[stays]
        points, sums, turns = points[is_kept], sums[is_kept], turns[is_kept]
    if len(points):
        change = _solved(points, pairs, gram, sums, steps)
        moves = change[:, 2:] * steps
        moves *= JOINT.longest_step / np.maximum(np.hypot(*change[:, 2:].T), JOINT.longest_step)[:, None]
        points["amplitude"] += change[:, 0] + 1j * change[:, 1]
        points["amplitude"] *= np.exp(1j * (turns * moves).sum(axis=1))
        points["place"] += moves
    return points


def _centred(products: ComplexArray, turns: FloatArray, steps: FloatArray) -> ComplexArray:
    """``products`` (item, any, mode), with the last two modes less their mean ``turns``, and scaled to grid steps."""
    return np.concatenate([products[..., :1], (products[..., 1:] - products[..., :1] * turns[:, None]) * steps], axis=2)


def _judged(points: np.ndarray, pairs: IntArray, gram: ComplexArray, steps: FloatArray) -> np.ndarray:
    """The points with their ``energy`` and ``spread``. The first ``pairs`` are each point with itself."""
    count, points = len(points), points.copy()
    own = np.maximum(np.einsum("pii->pi", gram[:count]).real, 1e-20)
    point, neighbour = pairs[count:].T
    # The share of a point's echo that its nearest neighbour could take over, by changing its amplitude and place.
    shared = np.zeros(count)
    np.maximum.at(shared, point, (np.abs(gram[count:, 0]) ** 2 / own[neighbour]).sum(axis=1) / own[point, 0])
    points["energy"] = np.abs(points["amplitude"]) ** 2 * own[:, 0] * np.maximum(1 - shared, 1e-6)
    variances = own[:, :1] / own[:, 1:] * steps**2 * (points["noise"] / (2 * points["energy"] + 1e-30))[:, None]
    points["spread"] = np.sqrt(variances.mean(axis=1))
    return points


def _needless(points: np.ndarray, pairs: IntArray, norms: FloatArray) -> BoolArray:
    """The points that noise, or the errors of stronger echoes, could explain. Of such neighbours, only the weakest."""
    energies, (point, neighbour) = np.abs(points["amplitude"]) ** 2 * norms, pairs.T
    nearby, strongest = np.zeros(len(points)), np.zeros(points["frame"].max() + 1)
    np.maximum.at(nearby, point, energies[neighbour])
    np.maximum.at(strongest, points["frame"], points["energy"])
    leakage = JOINT.near_leakage**2 * nearby + JOINT.far_leakage**2 * strongest[points["frame"]]
    margins = points["energy"] / (points["threshold"] * points["noise"] + leakage)
    ranks = np.argsort(np.argsort(margins))
    is_weakest = np.ones(len(points), bool)
    is_weakest[point[ranks[neighbour] < ranks[point]]] = False
    return (margins < 1) & is_weakest


def _solved(
    points: np.ndarray, pairs: IntArray, gram: ComplexArray, sums: ComplexArray, steps: FloatArray
) -> FloatArray:
    """The change (point, 4) of each amplitude's two parts, and of each place in grid steps."""
    count, turned = len(points), -1j * points["amplitude"]
    factors = np.column_stack([np.ones(count), np.full(count, 1j), turned, turned])
    blocks = (factors[pairs[:, 0], :, None].conj() * gram[:, MODES[:, None], MODES] * factors[pairs[:, 1], None]).real
    pulls = (factors.conj() * sums[:, MODES]).real
    stiffness = points["noise"][:, None] / 2 * (steps / points["expected_spread"][:, None]) ** 2
    pulls[:, 2:] += stiffness * (points["expected"] - points["place"]) / steps
    diagonal = np.einsum("pii->pi", blocks[:count])
    diagonal *= 1 + JOINT.damping
    diagonal[:, 2:] += stiffness
    diagonal += 1e-12
    order = np.lexsort(pairs.T[::-1])
    starts = np.searchsorted(pairs[order, 0], np.arange(count + 1))
    matrix = sparse.bsr_array((blocks[order], pairs[order, 1], starts), shape=(4 * count, 4 * count))
    return spsolve(matrix.tocsr(), pulls.ravel(), permc_spec="NATURAL").reshape(count, 4)
