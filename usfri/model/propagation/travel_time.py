"""Travel times transmit -> point -> element, and how strongly each path is travelled: the closed forms.

They hold for a 1-D array in one medium, with points in the plane y = 0. ``ray_tracing`` gives the same for layers and
for matrix probes. Location and the B-mode both take their times from these two modules.
"""

from math import sqrt
from typing import Any

import numpy as np

from io_formats.array_types import FloatArray
from usfri.model.propagation.geometry import DELAYS, DIVERGING, ELEMENT, FOCUSED, PLANE, Geometry
from usfri.runtime.compiled import inline, kernel, single, subroutine


@inline
def directivity(sine: float, cosine: float, width_in_wavelengths: float) -> float:
    """An element's response: the obliquity times a smooth stand-in for the main lobe of its sinc."""
    one, square = single(1), sine * sine * width_in_wavelengths * width_in_wavelengths
    return max(cosine, single(0)) / (one + square * (single(1.6) + single(3) * square))


@inline
def spreading(distance: float, wavelength: float) -> float:
    """The fading of a cylindrical wave, which is what a wire or a long element sends out."""
    return np.sqrt(wavelength) / np.sqrt(distance + wavelength)


@inline
def seen_from(dx: float, dz: float, normal_x: float, normal_z: float) -> tuple[float, float]:
    """How far aside and ahead of an element a point lies."""
    return dx * normal_z - dz * normal_x, dx * normal_x + dz * normal_z


@inline
def returning(dx: float, dy: float, dz: float, normal_x: float, normal_z: float) -> tuple[float, float, float]:
    """The distance to an element from a point (dx, dy, dz) away, and the sine and cosine of its angle there."""
    distance = np.sqrt(dx * dx + dy * dy + dz * dz + single(1e-14))
    aside, ahead = seen_from(dx, dz, normal_x, normal_z)
    inverse = single(1) / distance
    return distance, aside * inverse, ahead * inverse


@inline
def hypot(first: float, second: float) -> float:
    """The library's guards against overflow, which lengths do not need, make it several times slower."""
    return sqrt(first * first + second * second)


@inline
def _knife_edge(inside: float, fresnel_squared: float) -> float:
    """The field beside a shadow's edge, the distance ``inside`` into the light, given the Fresnel length's square."""
    return 0.5 + 0.5 * inside / sqrt(inside * inside + 0.25 * fresnel_squared)


@subroutine
def _edge_wave(geometry: Geometry, end: Any, x: float, z: float) -> tuple[float, float]:
    """When the wave from one ``end`` of the aperture reaches (x, z), and its height if that lies off the beam's edge.

    The height is the end-point term of Huygens' integral, for a plane wave of height one.
    """
    distance = hypot(x - end.x, z - end.z) + 1e-9
    off_edge = abs((x - end.x) / distance - end.along_x) + 1e-9
    return end.delay + distance * geometry.slowness, sqrt(geometry.wavelength / distance) / (2 * np.pi * off_edge)


@subroutine
def _focused(geometry: Geometry, front: Any, x: float, z: float) -> tuple[float, float, float]:
    """Inside the beam's hourglass the front is a sphere about the focus. Outside, only the edge waves arrive."""
    left, right, wavelength = front.left, front.right, geometry.wavelength
    axis_x, axis_z = left.along_x + right.along_x, left.along_z + right.along_z
    cosine = max(0.5 * hypot(axis_x, axis_z), 1e-3)
    tangent = max(sqrt(max(1 - cosine * cosine, 0.0)) / cosine, 1e-3)
    ahead = ((x - front.x) * axis_x + (z - front.z) * axis_z) / (2 * cosine)
    aside = abs((x - front.x) * axis_z - (z - front.z) * axis_x) / (2 * cosine)
    time = front.time + np.sign(ahead) * hypot(ahead, min(aside, abs(ahead) * tangent)) * geometry.slowness
    focal_length = hypot(front.x - (left.x + right.x) / 2, front.z - (left.z + right.z) / 2) + wavelength
    waist = wavelength / (4 * tangent)
    half_width = hypot(ahead * tangent, waist)
    fresnel_squared = wavelength * abs(ahead) * max(1 + ahead / focal_length, 0.0) + waist * waist
    insonified, gain = _knife_edge(half_width - aside, fresnel_squared), sqrt(focal_length * tangent / half_width)
    height = insonified * gain
    if aside > abs(ahead) * tangent:
        # The stronger edge wave comes first before the focus, and last behind it. Within a period the two are one.
        from_left, from_right = _edge_wave(geometry, left, x, z), _edge_wave(geometry, right, x, z)
        edge_time, edge_height = from_left if (from_left[0] < from_right[0]) == (ahead < 0) else from_right
        apart = min(max(abs(from_left[0] - from_right[0]) / (wavelength * geometry.slowness) - 1, 0.0), 1.0)
        time += apart * (edge_time - time)
        if front.outermost:  # elsewhere a neighbouring beam is far stronger, and is searched instead
            height = max(height, apart / hypot(1 / edge_height, 2 / gain))
    return time, insonified, height


@kernel
def incident(geometry: Geometry, transmit: int, x: float, z: float) -> tuple[float, float, float]:
    """When the transmit reaches (x, z), how far inside its beam that is (0 to 1), and the wave's height there."""
    front = geometry.fronts[transmit]
    left, right, slowness, wavelength = front.left, front.right, geometry.slowness, geometry.wavelength
    if front.kind == ELEMENT:
        distance, sine, cosine = returning(x - front.x, front.y, z - front.z, left.along_x, left.along_z)
        insonified = directivity(sine, cosine, geometry.element_width / wavelength)
        return front.time + distance * slowness, insonified, insonified * spreading(distance, wavelength)
    if front.kind == FOCUSED:
        return _focused(geometry, front, x, z)

    from_left, from_right = hypot(x - left.x, z - left.z), hypot(x - right.x, z - right.z)
    inside_left = (x - left.x) * left.along_z - (z - left.z) * left.along_x
    inside_right = (z - right.z) * right.along_x - (x - right.x) * right.along_z
    spread = 1.0
    if front.kind == PLANE:
        time = front.time + (x * front.x + z * front.z) * slowness
    elif front.kind == DIVERGING:
        distance = sqrt((x - front.x) ** 2 + front.y**2 + (z - front.z) ** 2)
        behind = hypot(left.x - front.x, left.z - front.z) + wavelength
        time, spread = front.time + distance * slowness, sqrt(behind / max(distance, behind))
    else:
        time = np.inf
        for index, element in enumerate(geometry.elements):
            distance = sqrt((x - element[0]) ** 2 + element[1] ** 2 + (z - element[2]) ** 2)
            arrival = geometry.delays[transmit, index] + distance * slowness
            if arrival < time:  # never for a silent element's NaN
                time = arrival
    # In the shadow, only the wave from the nearer end of the aperture arrives.
    if inside_left < 0 and inside_left < inside_right and front.kind != DELAYS:
        time = max(time, left.delay + from_left * slowness)
    elif inside_right < 0 and front.kind != DELAYS:
        time = max(time, right.delay + from_right * slowness)
    insonified = _knife_edge(inside_left * spread, wavelength * (from_left + wavelength))
    insonified *= _knife_edge(inside_right * spread, wavelength * (from_right + wavelength))
    return time, insonified, insonified * spread


@kernel
def point_paths(geometry: Geometry, widths: FloatArray, x: float, z: float) -> tuple[FloatArray, FloatArray]:
    """Time of flight and strength, each (transmit, channel), for a point.

    ``widths`` is the element's width in wavelengths at the frequency that each trace holds.
    """
    times, strengths = np.empty(widths.shape), np.empty(widths.shape)
    for transmit in range(widths.shape[0]):
        arrival, _, height = incident(geometry, transmit, x, z)
        for channel, element in enumerate(geometry.elements):
            distance, sine, cosine = returning(x - element[0], element[1], z - element[2], element[3], element[4])
            times[transmit, channel] = arrival + distance * geometry.slowness
            received = directivity(sine, cosine, widths[transmit, channel]) * spreading(distance, geometry.wavelength)
            strengths[transmit, channel] = height * received
    return times, strengths


@kernel
def edge_waves(geometry: Geometry, x: float, z: float) -> tuple[FloatArray, FloatArray]:
    """How much later than the front the waves from the aperture's two ends reach a point, and their relative heights.

    Both have shape (2, transmit). By Fresnel's knife edge, a wave that lags n periods is 1 / (4 pi sqrt(n / 2)) of
    an unshadowed plane front.
    """
    lags, ratios = np.zeros((2, len(geometry.fronts))), np.zeros((2, len(geometry.fronts)))
    for transmit, front in enumerate(geometry.fronts):
        if front.kind != ELEMENT:
            time, insonified, height = incident(geometry, transmit, x, z)
            for side, end in enumerate((front.left, front.right)):
                arrival, edge_height = _edge_wave(geometry, end, x, z)
                periods = abs(arrival - time) / (geometry.slowness * geometry.wavelength)
                if front.kind == FOCUSED:
                    ratio = min(edge_height / height, 0.5 / insonified)
                else:
                    ratio = min(0.113 / (sqrt(periods) + 1e-9), max(0.5, insonified)) / (insonified + 1e-9)
                lags[side, transmit], ratios[side, transmit] = arrival - time, ratio * min(1.0, periods)
    return lags, ratios


@kernel
def mirror_paths(geometry: Geometry, depths: FloatArray, tilt: float) -> tuple[FloatArray, FloatArray]:
    """Time and strength, each (transmit, channel, depth), of the echoes from the mirrors z = depth + x tan(tilt).

    Each is the transmit as it would arrive at the element's mirror image.
    """
    shape = len(geometry.fronts), len(geometry.elements), len(depths)
    times, strengths, normal_x, normal_z = np.empty(shape), np.empty(shape), -np.sin(tilt), np.cos(tilt)
    for transmit in range(shape[0]):
        for channel in range(shape[1]):
            x, z = geometry.elements[channel, 0], geometry.elements[channel, 2]
            facing = max(normal_x * geometry.elements[channel, 3] + normal_z * geometry.elements[channel, 4], 0.0)
            for index in range(shape[2]):
                gap = 2 * ((depths[index] - z) * normal_z - x * normal_x)
                time, insonified, _ = incident(geometry, transmit, x + gap * normal_x, z + gap * normal_z)
                times[transmit, channel, index] = time
                strengths[transmit, channel, index] = insonified * facing if gap > 0 else 0.0
    return times, strengths


@kernel
def illumination(geometry: Geometry, x: FloatArray, z: FloatArray) -> FloatArray:
    """How far inside the beams each point (z, x) is, summed over the transmits."""
    total = np.zeros((len(z), len(x)))
    for transmit in range(len(geometry.fronts)):
        for row in range(len(z)):
            for column in range(len(x)):
                total[row, column] += incident(geometry, transmit, x[column], z[row])[1]
    return total
