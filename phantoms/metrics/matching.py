"""Which found point is which target."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from io_formats.array_types import FloatArray, IntArray
from io_formats.errors import InputError
from phantoms.definitions.objects import as_points, comparable


@dataclass(frozen=True, eq=False)
class Matching:
    """``pairs`` (k, 2) holds an index into the found points and one into the truth, in the order of the truth.

    ``errors`` (k, 2 or 3) is found minus true. ``missed`` indexes the truth, and ``false`` the found points.
    """

    pairs: IntArray
    errors: FloatArray
    missed: IntArray
    false: IntArray

    @property
    def distances(self) -> FloatArray:
        return np.linalg.norm(self.errors, axis=1)


def match_points(found: ArrayLike, truth: ArrayLike, tolerance: float) -> Matching:
    """Pair points one to one: as many pairs within ``tolerance`` as can be, and then the closest such set.

    Parameters
    ----------
    found, truth : (point, 2) or (point, 3) float
        x and z, or x, y and z, in metres. y counts only if both sets have it.
    tolerance : float
        The largest distance within a pair, in metres.
    """
    from scipy.optimize import linear_sum_assignment

    points, targets = comparable(as_points("found", found), as_points("truth", truth))
    if not 0 < tolerance < np.inf:
        raise InputError(f"The tolerance must be a positive distance, not {tolerance}.")
    distances = np.linalg.norm(targets[:, None] - points, axis=2) / tolerance
    near = distances <= 1 + 1e-9
    # One pair out of reach costs more than all the pairs in reach together. Squares keep a shifted row in order.
    rows, columns = linear_sum_assignment(np.where(near, distances**2, 2.0 + min(distances.shape)))
    kept = near[rows, columns]
    rows, columns = rows[kept], columns[kept]
    return Matching(
        pairs=np.column_stack([columns, rows]),
        errors=points[columns] - targets[rows],
        missed=np.setdiff1d(np.arange(len(targets)), rows),
        false=np.setdiff1d(np.arange(len(points)), columns),
    )
