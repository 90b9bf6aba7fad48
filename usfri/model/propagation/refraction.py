"""Rays through flat, possibly tilted interfaces, by Fermat's principle.

The travel time is convex in the places where a ray crosses the interfaces, so Newton's method finds its minimum.
A ray is always found. Toward the critical angle it runs along the interface, and its spreading grows without end.
"""

from math import sqrt

import numpy as np

from io_formats.array_types import FloatArray
from usfri.model.propagation.geometry import Geometry
from usfri.runtime.compiled import inline, kernel, whole

# The minimum is found when a step would shorten the ray by less than this many wavelengths.
TOLERANCE = 1e-4
MOST_STEPS = 60
# The rows of a ray's workspace, which has a column for each of its corners.
X, Y, Z, STEP_X, STEP_Y, GUESS_X, GUESS_Y, LENGTH, PIVOT = range(9)


@kernel
def refracted_rays(geometry: Geometry, points: FloatArray, rays: FloatArray) -> None:
    """Fill ``rays`` (4, element, point): time, cosine at the element, spreading distance, and the oblique loss.

    ``points`` has the rows x, y and z. Each ray starts from the last, so near points should follow each other.
    """
    interfaces = geometry.interfaces
    work, slownesses = np.zeros((9, len(interfaces) + 2)), np.empty(len(interfaces) + 1)
    slownesses[0] = geometry.slowness
    for index in range(len(interfaces)):
        slownesses[index + 1] = interfaces[index, 2]
    for channel in range(len(geometry.elements)):
        element, before = geometry.elements[channel], -1
        for index in range(points.shape[1]):
            x, y, z, crossed = points[0, index], points[1, index], points[2, index], whole(0)
            while crossed < len(interfaces) and z > interfaces[crossed, 0] + x * interfaces[crossed, 1]:
                crossed += 1
            work[X, 0], work[Y, 0], work[Z, 0] = element[0], element[1], element[2]
            work[X, crossed + 1], work[Y, crossed + 1], work[Z, crossed + 1] = x, y, z
            _guess(work, interfaces, slownesses, crossed, crossed == before)
            tolerance = TOLERANCE * geometry.wavelength * geometry.slowness
            rays[0, channel, index], before = _least_time(work, interfaces, slownesses, crossed, tolerance), crossed
            ahead = (work[X, 1] - element[0]) * element[3] + (work[Z, 1] - element[2]) * element[4]
            rays[1, channel, index] = ahead / work[LENGTH, 0]
            rays[2, channel, index], rays[3, channel, index] = _spreading(work, interfaces, slownesses, crossed)


@inline
def _guess(work: FloatArray, interfaces: FloatArray, slownesses: FloatArray, crossed: int, follows: bool) -> None:
    """The paraxial ray, whose offset in each layer goes with thickness times speed; plus the last ray's correction."""
    end, middle, top, total = crossed + 1, (work[X, 0] + work[X, crossed + 1]) / 2, work[Z, 0], 0.0
    for corner in range(1, end + 1):
        bottom = interfaces[corner - 1, 0] + middle * interfaces[corner - 1, 1] if corner < end else work[Z, end]
        total += max(bottom - top, 1e-9) / slownesses[corner - 1]
        work[PIVOT, corner], top = total, bottom
    for corner in range(1, end):
        for axis in range(2):
            guess = work[axis, 0] + (work[axis, end] - work[axis, 0]) * work[PIVOT, corner] / total
            work[axis, corner] = guess + (work[axis, corner] - work[GUESS_X + axis, corner] if follows else 0.0)
            work[GUESS_X + axis, corner] = guess


@inline
def _least_time(
    work: FloatArray, interfaces: FloatArray, slownesses: FloatArray, crossed: int, tolerance: float
) -> float:
    """Move the corners by Newton steps, halving any that makes the ray slower."""
    best = 1e30
    for _ in range(MOST_STEPS):
        time = 0.0
        for leg in range(crossed + 1):
            if leg < crossed:
                work[Z, leg + 1] = interfaces[leg, 0] + work[X, leg + 1] * interfaces[leg, 1]
            dx, dy = work[X, leg + 1] - work[X, leg], work[Y, leg + 1] - work[Y, leg]
            work[LENGTH, leg] = sqrt(dx * dx + dy * dy + (work[Z, leg + 1] - work[Z, leg]) ** 2 + 1e-16)
            time += slownesses[leg] * work[LENGTH, leg]
        share = -0.5
        if time <= best:
            best, share, saving = time, 1.0, 0.0
            for axis in range(2):
                saving += _newton_step(work, interfaces, slownesses, crossed, axis)
            if saving < tolerance:
                return time - saving
        for corner in range(1, crossed + 1):
            for axis in range(2):
                work[axis, corner] += share * work[STEP_X + axis, corner]
                work[STEP_X + axis, corner] *= abs(share)
    return best


@inline
def _newton_step(work: FloatArray, interfaces: FloatArray, slownesses: FloatArray, crossed: int, axis: int) -> float:
    """The corners' step along x or y, from the tridiagonal Hessian by Thomas's algorithm. Returns the time it saves."""
    steps, saving, pivot, right, last_slope = STEP_X + axis, 0.0, 1.0, 0.0, 0.0
    for corner in range(1, crossed + 1):
        slope = interfaces[corner - 1, 1] if axis == X else 0.0
        run, rise = work[axis, corner] - work[axis, corner - 1], work[Z, corner] - work[Z, corner - 1]
        into, out_of = 1 / work[LENGTH, corner - 1], 1 / work[LENGTH, corner]
        arriving = (run + slope * rise) * into
        leaving = (
            work[axis, corner + 1] - work[axis, corner] + slope * (work[Z, corner + 1] - work[Z, corner])
        ) * out_of
        above, below = slownesses[corner - 1], slownesses[corner]
        square = 1 + slope * slope
        diagonal = above * into * (square - arriving**2) + below * out_of * (square - leaving**2)
        coupling = 0.0
        if corner > 1:
            coupling = -above * into * (1 + slope * last_slope - arriving * (run + last_slope * rise) * into) / pivot
        pivot, right = (
            diagonal - coupling * coupling * pivot + 1e-12,
            below * leaving - above * arriving - coupling * right,
        )
        work[steps, corner], work[PIVOT, corner], last_slope = right / pivot, coupling, slope
        saving += 0.5 * right * work[steps, corner]
    for corner in range(crossed - 1, 0, -1):
        work[steps, corner] -= work[PIVOT, corner + 1] * work[steps, corner + 1]
    return saving


@inline
def _spreading(work: FloatArray, interfaces: FloatArray, slownesses: FloatArray, crossed: int) -> tuple[float, float]:
    """How far a wave would travel in the first medium alone to fade as much; and the loss by oblique crossing."""
    distance, squeeze = work[LENGTH, 0], 1.0
    for corner in range(1, crossed + 1):
        slope = interfaces[corner - 1, 1]
        arriving = work[Z, corner] - work[Z, corner - 1] - slope * (work[X, corner] - work[X, corner - 1])
        leaving = work[Z, corner + 1] - work[Z, corner] - slope * (work[X, corner + 1] - work[X, corner])
        squeeze *= (arriving * work[LENGTH, corner] / ((abs(leaving) + 1e-12) * work[LENGTH, corner - 1])) ** 2
        distance += work[LENGTH, corner] * slownesses[0] / slownesses[corner] * min(squeeze, 1e8)
    return distance, min(1.0, 1 / sqrt(squeeze + 1e-30))
