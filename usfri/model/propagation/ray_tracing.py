"""Travel times for layered media and for matrix probes, as tables over any points.

A transmit follows from the rays of its firing elements by Huygens' principle, whatever its delay law.
"""

from typing import NamedTuple

import numpy as np

from io_formats.array_types import FloatArray, IntArray
from usfri.model.peaks import parabola_top
from usfri.model.propagation.geometry import FILL, FOCUSED, Geometry
from usfri.model.propagation.refraction import refracted_rays
from usfri.model.propagation.travel_time import directivity, returning
from usfri.runtime.compiled import kernel, single

# Wavelets add up to the front while they lag it by less than about this many periods: the first Fresnel zone.
ZONE_PERIODS = 0.43
# A mirror is sampled at this many places along each axis, under a 1-D array and under a matrix probe.
MIRROR_SAMPLES = {False: 33, True: 13}


class PathTables(NamedTuple):
    """Outward (transmit, point): the front's time, how far inside the beam the point is, and the wave's height.

    Back (channel, point): the time, the cosine of the angle at the element, the response without spreading,
    and the strength with it.
    """

    out_times: FloatArray
    insonified: FloatArray
    heights: FloatArray
    back_times: FloatArray
    cosines: FloatArray
    responses: FloatArray
    strengths: FloatArray


def trace(geometry: Geometry, points: FloatArray) -> PathTables:
    """The paths to ``points``, which has the rows x, y and z. Single precision holds a time to about 1e-11 s."""
    points = np.ascontiguousarray(points, dtype=np.float32)
    rays = np.empty((4, len(geometry.elements), points.shape[1]), np.float32)
    (refracted_rays if len(geometry.interfaces) else _straight_rays)(geometry, points, rays)
    out = np.empty((3, len(geometry.fronts), points.shape[1]), np.float32)
    back = np.empty((2, len(geometry.elements), points.shape[1]), np.float32)
    _receive(geometry, rays, back)
    _transmit(geometry, rays, back, out)
    return PathTables(out[0], out[1], out[2], rays[0], rays[1], back[0], back[1])


def traced_edge_waves(geometry: Geometry, point: FloatArray) -> tuple[FloatArray, FloatArray]:
    """As ``travel_time.edge_waves``, with a row for each side of the aperture: two, or four on a matrix probe."""
    paths, period = trace(geometry, point[:, None]), geometry.wavelength * geometry.slowness
    arrivals, lags = geometry.delays + paths.back_times[:, 0] - paths.out_times, []
    for along in geometry.elements.T[: 1 + geometry.is_matrix]:
        firing = np.where(np.isfinite(arrivals), along, np.nan)
        for end in (np.nanmin(firing, axis=1), np.nanmax(firing, axis=1)):
            side = np.abs(firing - end[:, None]) <= geometry.element_width / 2
            lags.append(np.where(side, arrivals, np.inf).min(axis=1))
    periods = np.abs(lags) / period
    ratios = np.minimum(1, 0.113 / (np.sqrt(periods) * paths.insonified[:, 0] + 1e-9)) * np.minimum(1, periods)
    return np.array(lags, dtype=float), ratios.astype(float)


def traced_mirror(geometry: Geometry, depth: float, tilts: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Time and strength (transmit, channel) of the echo from a plane with ``tilts`` about y and, if two, about x.

    By Fermat's principle, each is that of the quickest path by way of the plane.
    """
    count, axes = MIRROR_SAMPLES[geometry.is_matrix], []
    for along, tilt in zip(geometry.elements.T, tilts, strict=False):
        reach = np.ptp(along) / 2 + 0.3 * abs(depth) + geometry.wavelength
        axes.append(along.mean() - depth * np.sin(2 * tilt) / 2 + np.linspace(-reach, reach, count))
    across = np.array([axis.ravel() for axis in np.meshgrid(*axes, indexing="ij")])
    y = across[1] if geometry.is_matrix else 0 * across[0]
    paths = trace(geometry, np.array([across[0], y, depth + np.tan(tilts) @ across]))
    shape, channels = (count,) * len(tilts), np.arange(len(geometry.elements))
    places = np.array([(out_times + paths.back_times).argmin(axis=1) for out_times in paths.out_times])
    quickest, transmits = np.array(np.unravel_index(places, shape)), np.arange(len(places))[:, None]
    middle = np.ravel_multi_index(tuple(quickest.clip(1, count - 2)), shape)

    def time_by_way_of(place: IntArray) -> FloatArray:
        return paths.out_times[transmits, place].astype(float) + paths.back_times[channels, place]

    times = centre = time_by_way_of(middle)
    for stride in count ** np.arange(len(tilts)):  # down to the bottom of the parabola along each axis
        before, after = time_by_way_of(middle - stride) - centre, time_by_way_of(middle + stride) - centre
        times = times - parabola_top(-before, 0.0, -after, reach=2)[1]
    on_patch = ((quickest > 0) & (quickest < count - 1)).all(axis=0)
    received = paths.strengths[channels, middle].astype(float) / (paths.strengths.max() + 1e-30)
    strengths = paths.insonified[transmits, middle] * received * on_patch
    return times, strengths


@kernel
def _straight_rays(geometry: Geometry, points: FloatArray, rays: FloatArray) -> None:
    """As ``refracted_rays``, in one medium."""
    elements, slowness = geometry.elements, single(geometry.slowness)
    for channel in range(len(elements)):
        x, y, z = single(elements[channel, 0]), single(elements[channel, 1]), single(elements[channel, 2])
        normal_x, normal_z = single(elements[channel, 3]), single(elements[channel, 4])
        for index in range(points.shape[1]):
            dx, dy, dz = points[0, index] - x, points[1, index] - y, points[2, index] - z
            distance, _, cosine = returning(dx, dy, dz, normal_x, normal_z)
            rays[0, channel, index] = distance * slowness
            rays[1, channel, index] = cosine
            rays[2, channel, index] = distance
            rays[3, channel, index] = 1


@kernel
def _receive(geometry: Geometry, rays: FloatArray, back: FloatArray) -> None:
    """Fill ``back`` with the responses and the strengths. Spreading is spherical under a matrix probe."""
    wavelength, width = single(geometry.wavelength), single(geometry.element_width / geometry.wavelength)
    for channel in range(rays.shape[1]):
        for index in range(rays.shape[2]):
            cosine, fading = rays[1, channel, index], wavelength / (rays[2, channel, index] + wavelength)
            response = directivity(np.sqrt(max(single(1) - cosine * cosine, single(0))), cosine, width)
            back[0, channel, index] = response * rays[3, channel, index]
            back[1, channel, index] = response * (fading if geometry.is_matrix else np.sqrt(fading))


@kernel
def _transmit(geometry: Geometry, rays: FloatArray, back: FloatArray, out: FloatArray) -> None:
    """The front is the first wavelet to arrive or, behind a focus, the last. Its height sums those in step with it."""
    count, one = rays.shape[2], single(1)
    sharpness = single(1 / (ZONE_PERIODS * geometry.wavelength * geometry.slowness))
    front, zone, height = np.empty(count, np.float32), np.empty(count, np.float32), np.empty(count, np.float32)
    for transmit in range(len(geometry.fronts)):
        for last in range(2 if geometry.fronts[transmit].kind == FOCUSED else 1):
            sign, firing = single(1 - 2 * last), 0
            for index in range(count):
                front[index], zone[index], height[index] = one, 0, 0
            for channel in range(rays.shape[1]):
                delay = single(geometry.delays[transmit, channel])
                if np.isfinite(delay):
                    firing += 1
                    for index in range(count):
                        front[index] = min(front[index], sign * (delay + rays[0, channel, index]))
            for channel in range(rays.shape[1]):
                delay = single(geometry.delays[transmit, channel])
                if np.isfinite(delay):
                    for index in range(count):
                        lag = (sign * (delay + rays[0, channel, index]) - front[index]) * sharpness
                        share = one / ((one + lag * lag) * (one + lag * lag))
                        zone[index] += share * back[0, channel, index]
                        height[index] += share * back[1, channel, index]
            pitch = geometry.element_width / FILL / geometry.wavelength
            for index in range(count):
                if not last or height[index] > out[2, transmit, index]:
                    # The elements in the Fresnel zone of a plane wave from an aperture without end.
                    full = zone[index] / (height[index] + 1e-30) / (pitch * pitch if geometry.is_matrix else pitch)
                    out[0, transmit, index] = sign * front[index]
                    out[1, transmit, index] = min(zone[index] / min(max(full, 1.0), firing), 1.0)
                    out[2, transmit, index] = height[index]
