"""Delay and sum: the one loop under the B-mode and under the searches for points and boundaries."""

from typing import NamedTuple

import numpy as np

from io_formats.array_types import BoolArray, ComplexArray, FloatArray
from usfri.compiled import in_parallel, inline, kernel
from usfri.imaging.flight import Geometry, directivity, incident, reflected, returning

# A path weaker than this adds nothing that is worth its time.
NEGLIGIBLE = 0.03
# A boundary's time of flight is all but linear in depth over this many grid steps.
KNOT_STEPS = 32
# The outer share of the receive aperture over which a B-mode's weights fall to zero.
TAPER = 0.5


class Traces(NamedTuple):
    """Complex envelopes (transmit, channel, time) at ``rate`` from ``start_times`` (transmit), and their carriers.

    ``carriers`` (hertz), ``widths`` (the element's, in wavelengths) and ``usable`` are (transmit, channel).
    """

    envelopes: ComplexArray
    start_times: FloatArray
    rate: float
    carriers: FloatArray
    widths: FloatArray
    usable: BoolArray


def sum_points(
    traces: Traces, geometry: Geometry, x: FloatArray, z: FloatArray, inside: BoolArray, f_number: float | None = None
) -> ComplexArray:
    """The weighted sum of the traces at each point (z, x) that is ``inside``.

    With an ``f_number`` the weights are a B-mode's: a tapered aperture. Without, they are the paths' strengths,
    which makes the sum a matched filter.
    """
    return _over_points(traces, geometry, x, z, inside, -1.0 if f_number is None else float(f_number), False)


def point_norms(traces: Traces, geometry: Geometry, x: FloatArray, z: FloatArray, inside: BoolArray) -> FloatArray:
    """As ``sum_points`` with the strengths squared."""
    return _over_points(traces, geometry, x, z, inside, -1.0, True).real


def _over_points(
    traces: Traces, geometry: Geometry, x: FloatArray, z: FloatArray, inside: BoolArray, f_number: float, squared: bool
) -> ComplexArray:
    image = np.zeros((len(z), len(x)), dtype=np.complex64)
    # Deep rows see more elements, so the threads take rows from all depths.
    rows = np.argsort(np.arange(len(z)) % 16, kind="stable")
    in_parallel(lambda a, b: _sum_rows(traces, geometry, x, z, inside, rows[a:b], f_number, squared, image), len(z))
    return image


def sum_boundaries(
    traces: Traces, geometry: Geometry, tilts: FloatArray, depths: FloatArray, *, squared: bool = False
) -> ComplexArray:
    """The matched filter for each flat boundary (depth, tilt). ``depths`` are evenly spaced."""
    image = np.zeros((len(tilts), len(depths)), dtype=np.complex64)
    in_parallel(lambda a, b: _sum_tilts(traces, geometry, tilts[a:b], depths, squared, image[a:b]), len(tilts))
    return image.T


@kernel
def _add_trace(envelope: ComplexArray, rate: float, carrier: float, start: int, stop: int, work: FloatArray) -> None:
    """Add weight * envelope(time) * exp(j 2 pi carrier time) to the sums, for the columns start to stop.

    The rows of ``work`` are the times, the weights, the sums' real and imaginary parts, and room for three more.
    """
    times, weights, real, imaginary = work[0, start:stop], work[1, start:stop], work[2, start:stop], work[3, start:stop]
    places, cosines, sines = work[4, start:stop], work[5, start:stop], work[6, start:stop]
    last, speed, frequency = np.float32(len(envelope) - 1.01), np.float32(rate), np.float32(carrier)
    # The first loop is all arithmetic, so that it runs on vector units; the look-ups follow.
    for index in range(stop - start):
        place = times[index] * speed
        weight = weights[index] if (place >= np.float32(0)) & (place <= last) else np.float32(0)
        cosine, sine = _phasor(times[index] * frequency)
        places[index] = min(max(place, np.float32(0)), last)
        cosines[index], sines[index] = weight * cosine, weight * sine
    for index in range(stop - start):
        before = np.uint32(places[index])
        share = places[index] - np.float32(before)
        first, second = envelope[before], envelope[np.uint64(before) + np.uint64(1)]
        value_real = first.real + share * (second.real - first.real)
        value_imaginary = first.imag + share * (second.imag - first.imag)
        real[index] += value_real * cosines[index] - value_imaginary * sines[index]
        imaginary[index] += value_real * sines[index] + value_imaginary * cosines[index]


@inline
def _phasor(turns: float) -> tuple[float, float]:
    """cos and sin of 2 pi ``turns`` to 1e-4, by Taylor series for half the angle."""
    single = np.float32
    half = (turns - np.floor(turns + single(0.5))) * single(np.pi)
    square = half * half
    sine = single(1 / 120) + square * (single(-1 / 5040) + square * single(1 / 362880))
    sine = half * (single(1) + square * (single(-1 / 6) + square * sine))
    cosine = single(1 / 24) + square * (single(-1 / 720) + square * single(1 / 40320))
    cosine = single(1) + square * (single(-0.5) + square * cosine)
    return cosine * cosine - sine * sine, single(2) * sine * cosine


@inline
def aperture_weight(sine: float, cosine: float, f_number: float) -> float:
    """One near the element's normal, falling smoothly to zero where the tangent is 1 / (2 f_number)."""
    single = np.float32
    edge = (single(1) - single(2) * f_number * abs(sine) / max(cosine, single(1e-6))) * single(1 / TAPER)
    edge = min(max(edge, single(0)), single(1))
    return edge * edge * (single(3) - single(2) * edge)


@kernel
def _sum_rows(
    traces: Traces,
    geometry: Geometry,
    x: FloatArray,
    z: FloatArray,
    inside: BoolArray,
    rows: np.ndarray,
    f_number: float,
    squared: bool,
    image: ComplexArray,
) -> None:
    single = np.float32
    work, outward = np.zeros((7, len(x)), single), np.zeros((3, len(x)), single)
    for column in range(len(x)):
        outward[0, column] = x[column]
    slowness, wavelength, stop_number = single(geometry.slowness), single(geometry.wavelength), single(f_number)
    for row in rows:
        for transmit in range(len(geometry.fronts)):
            first, last = len(x), 0
            for column in range(len(x)):
                outward[2, column] = 0
                if inside[row, column]:
                    time, lit, spread = incident(geometry, transmit, x[column], z[row])
                    if lit > NEGLIGIBLE:
                        outward[1, column] = time - traces.start_times[transmit]
                        outward[2, column] = lit if f_number >= 0 else lit * spread
                        first, last = min(first, column), column + 1
            for channel, element in enumerate(geometry.elements):
                start, stop = _columns_heard(element, x, z[row], f_number, first, last)
                if start >= stop or not traces.usable[transmit, channel]:
                    continue
                element_x, dy, dz = single(element[0]), single(element[1]), single(z[row] - element[2])
                normal_x, normal_z, width = (
                    single(element[3]),
                    single(element[4]),
                    single(traces.widths[transmit, channel]),
                )
                across, arrivals, light = outward[0, start:stop], outward[1, start:stop], outward[2, start:stop]
                times, weights = work[0, start:stop], work[1, start:stop]
                for index in range(stop - start):
                    distance, sine, cosine = returning(across[index] - element_x, dy, dz, normal_x, normal_z)
                    times[index] = arrivals[index] + distance * slowness
                    if f_number > 0:
                        weight = aperture_weight(sine, cosine, stop_number)
                    elif f_number == 0:
                        weight = directivity(sine, cosine, width)
                    else:
                        weight = directivity(sine, cosine, width) * np.sqrt(wavelength / (distance + wavelength))
                    weight *= light[index]
                    weights[index] = weight * weight if squared else weight
                carrier = traces.carriers[transmit, channel]
                _add_trace(traces.envelopes[transmit, channel], traces.rate, carrier, start, stop, work)
        _flush(work, image[row])


@inline
def _columns_heard(element: FloatArray, x: FloatArray, z: float, f_number: float, first: int, last: int) -> tuple:
    """Of the evenly spaced columns first to last, those within the aperture of an element that faces straight down."""
    if f_number <= 0 or element[3] != 0 or len(x) < 2:
        return first, last
    reach, step = (z - element[2]) / (2 * f_number), x[1] - x[0]
    return max(first, int((element[0] - reach - x[0]) / step)), min(last, int((element[0] + reach - x[0]) / step) + 2)


@kernel
def _flush(work: FloatArray, row: ComplexArray) -> None:
    for column in range(len(row)):
        row[column] = complex(work[2, column], work[3, column])
        work[2, column] = work[3, column] = 0


@kernel
def _sum_tilts(
    traces: Traces, geometry: Geometry, tilts: FloatArray, depths: FloatArray, squared: bool, image: ComplexArray
) -> None:
    count, step = len(depths), depths[1] - depths[0]
    work = np.zeros((7, count + KNOT_STEPS), np.float32)
    for row, tilt in enumerate(tilts):
        for transmit in range(len(geometry.fronts)):
            for channel in range(len(geometry.elements)):
                if not traces.usable[transmit, channel]:
                    continue
                first, last = count, 0
                time, weight = reflected(geometry, transmit, channel, depths[0], tilt)
                for knot in range(0, count, KNOT_STEPS):
                    depth = depths[0] + (knot + KNOT_STEPS) * step
                    next_time, next_weight = reflected(geometry, transmit, channel, depth, tilt)
                    if max(weight, next_weight) > NEGLIGIBLE / 4:
                        first, last = min(first, knot), min(knot + KNOT_STEPS, count)
                    times, weights = work[0, knot : knot + KNOT_STEPS], work[1, knot : knot + KNOT_STEPS]
                    for index in range(KNOT_STEPS):
                        share = index / KNOT_STEPS
                        times[index] = time + share * (next_time - time) - traces.start_times[transmit]
                        between = weight + share * (next_weight - weight)
                        weights[index] = between * between if squared else between
                    time, weight = next_time, next_weight
                if first < last:
                    carrier = traces.carriers[transmit, channel]
                    _add_trace(traces.envelopes[transmit, channel], traces.rate, carrier, first, last, work)
        _flush(work, image[row])
