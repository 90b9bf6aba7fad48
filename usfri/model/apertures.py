"""The time and weight with which delay-and-sum takes each path, for one row of an image at a time."""

import numpy as np

from io_formats.array_types import BoolArray, FloatArray
from usfri.model.propagation.geometry import Geometry
from usfri.model.propagation.travel_time import directivity, incident, returning, seen_from, spreading
from usfri.runtime.compiled import inline, single, subroutine

# A path weaker than this adds nothing that is worth its time.
NEGLIGIBLE = 0.03
# In place of an f-number: weigh each path by its strength, which makes the sum a matched filter.
MATCHED = -1.0
# Or by its strength squared, which gives that filter's norm.
SQUARED = -2.0
# The outer share of the receive aperture over which a B-mode's weights fall to zero.
TAPER = 0.5


@inline
def aperture_weight(aside: float, ahead: float, f_number: float) -> float:
    """One near the element's normal, falling smoothly to zero where the tangent is 1 / (2 f_number)."""
    return _tapered(single(2) * f_number * (abs(aside) + single(1e-9)) / max(ahead, single(1e-12)))


@inline
def _tapered(share: float) -> float:
    """The weight at this share of the way from the aperture's middle to its edge."""
    edge = min(max((single(1) - share) * single(1 / TAPER), single(0)), single(1))
    return edge * edge * (single(3) - single(2) * edge)


@subroutine
def paths_out(
    geometry: Geometry,
    transmit: int,
    start_time: float,
    x: FloatArray,
    z: float,
    inside: BoolArray,
    f_number: float,
    outward: FloatArray,
) -> tuple[int, int]:
    """Fill rows 1 and 2 of ``outward``: when the transmit reaches each column, after ``start_time``, and how strongly.

    It returns the range of the columns that the transmit reaches.
    """
    first, last = len(x), 0
    for column in range(len(x)):
        outward[2, column] = 0
        if inside[column]:
            time, insonified, height = incident(geometry, transmit, x[column], z)
            if insonified > NEGLIGIBLE or (f_number < 0 and height > NEGLIGIBLE):
                outward[1, column] = time - start_time
                outward[2, column] = insonified if f_number >= 0 else height
                first, last = min(first, column), column + 1
    return first, last


@subroutine
def paths_back(
    geometry: Geometry,
    channel: int,
    width: float,
    z: float,
    f_number: float,
    start: int,
    stop: int,
    outward: FloatArray,
    work: FloatArray,
) -> None:
    """From the rows x, arrival time and light of ``outward`` to the rows time and weight of ``work``."""
    elements = geometry.elements
    element_x, dy, dz = single(elements[channel, 0]), single(elements[channel, 1]), single(z - elements[channel, 2])
    normal_x, normal_z = single(elements[channel, 3]), single(elements[channel, 4])
    slowness, wavelength = single(geometry.slowness), single(geometry.wavelength)
    # One loop for each kind of weight, since a loop with a choice in it would compute them all.
    if f_number > 0 and normal_x == 0:  # the depth ahead is then the same for the whole row, which saves a division
        steepness = single(2 * f_number) / max(dz, single(1e-12))
        for index in range(stop - start):
            column = np.uint64(start + index)
            dx = outward[0, column] - element_x
            work[0, column] = outward[1, column] + returning(dx, dy, dz, normal_x, normal_z)[0] * slowness
            work[1, column] = outward[2, column] * _tapered(steepness * (abs(dx) + single(1e-9)))
    elif f_number > 0:
        for index in range(stop - start):
            column = np.uint64(start + index)
            dx = outward[0, column] - element_x
            aside, ahead = seen_from(dx, dz, normal_x, normal_z)
            work[0, column] = outward[1, column] + returning(dx, dy, dz, normal_x, normal_z)[0] * slowness
            work[1, column] = outward[2, column] * aperture_weight(aside, ahead, single(f_number))
    else:
        for index in range(stop - start):
            column = np.uint64(start + index)
            distance, sine, cosine = returning(outward[0, column] - element_x, dy, dz, normal_x, normal_z)
            fading = spreading(distance, wavelength) if f_number < 0 else single(1)
            weight = outward[2, column] * directivity(sine, cosine, single(width)) * fading
            work[0, column] = outward[1, column] + distance * slowness
            work[1, column] = weight * weight if f_number == SQUARED else weight


@inline
def columns_in_aperture(
    elements: FloatArray, channel: int, x: FloatArray, z: float, f_number: float, first: int, last: int
) -> tuple[int, int]:
    """Of the evenly spaced columns first to last, those within the aperture of an element that faces straight down."""
    if f_number <= 0 or elements[channel, 3] != 0 or len(x) < 2:
        return first, last
    reach, centre, step = (z - elements[channel, 2]) / (2 * f_number), elements[channel, 0] - x[0], x[1] - x[0]
    return max(first, int((centre - reach) / step)), min(last, int((centre + reach) / step) + 2)
