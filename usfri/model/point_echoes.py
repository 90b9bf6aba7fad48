"""The forward operator for all the points of many frames at once, with what a least-squares fit of them needs.

``operator.py`` gives one reflector's echo at a time, in double precision and with free gains. These loops give rigid
echoes in single precision, with neighbouring traces side by side in the vector lanes.

The echo of a point in a trace is weight * exp(-j 2 pi n delay), for the Fourier indices n of the trace's sub-band, with
the delay in periods of the kernel. Its three *modes* are that echo, and the echo times the rate at which its phase
turns as the point moves along x and along z.
"""

from typing import NamedTuple, Self

import numpy as np

from io_formats.array_types import ComplexArray, FloatArray, IntArray
from usfri.model.operator import EchoOperator
from usfri.model.phasors import phasor
from usfri.model.propagation.geometry import Geometry
from usfri.model.propagation.travel_time import directivity, incident, returning, spreading
from usfri.runtime.compiled import inline, kernel, scratch, single

# Traces are worked on in tiles of this many, whose coefficients stay in the processor's fastest cache.
TILE = 64
# A loop takes this many coefficients of a trace before it writes its running values back.
RUN = 4
GAIN_STEPS = 1024
DELAY, WEIGHT, X_SLOPE, Z_SLOPE = range(4)


class PointModel(NamedTuple):
    """An ``EchoOperator`` as the arrays that compiled code reads. Traces are padded to whole tiles.

    ``first``, ``power``, ``mean`` and ``variance`` (trace) are the first Fourier index of each sub-band, the pulse's
    energy in it, and the mean and variance of the index under that energy. ``spectrum`` is the pulse's power, in tiles.
    """

    geometry: Geometry
    period: float
    start_times: FloatArray
    widths: FloatArray
    gain: FloatArray
    first: FloatArray
    power: FloatArray
    mean: FloatArray
    variance: FloatArray
    spectrum: FloatArray

    @classmethod
    def of(cls, operator: EchoOperator) -> Self:
        """For an ``operator`` of a 1-D array in one medium."""
        bands, period = operator.sub_bands, 1 / operator.sub_bands.step
        indices = bands.frequencies[bands.places] * period
        spectrum = (np.abs(operator.pulse) ** 2 + 1e-12)[bands.places]
        mean = np.average(indices, 1, spectrum)
        variance = np.average((indices - mean[:, None]) ** 2, 1, spectrum)
        spectrum = spectrum * operator.usable.reshape(-1, 1)
        of_traces = np.array([indices[:, 0], spectrum.sum(axis=1), mean, variance], np.float32)
        first, power, mean, variance = np.pad(of_traces, ((0, 0), (0, -len(indices) % TILE)))
        gain = np.pad(operator.time_gain((np.arange(1, GAIN_STEPS - 1) + 0.5) / GAIN_STEPS * period), 1)
        geometry, widths = operator.travel.geometry, np.array(operator.travel.widths, np.float32, order="C")
        fixed = geometry, period, np.array(operator.start_times, float), widths, gain.astype(np.float32)
        return cls(*fixed, first, power, mean, variance, to_tiles(spectrum[None] * (1 + 1j))[0])


def to_tiles(values: ComplexArray) -> FloatArray:
    """Coefficients (frame, trace, M) as (frame, tile, value). A tile's values are (M, real or imaginary, trace)."""
    frames, traces, size = values.shape
    padded = np.zeros((frames, traces + -traces % TILE, size + -size % RUN), np.complex64)
    padded[:, :traces, :size] = values
    tiles = padded.view(np.float32).reshape(frames, padded.shape[1] // TILE, TILE, -1).swapaxes(2, 3)
    return np.ascontiguousarray(tiles).reshape(*tiles.shape[:2], -1)


def from_tiles(tiles: FloatArray, traces: int, size: int) -> ComplexArray:
    """The inverse of ``to_tiles``."""
    values = np.ascontiguousarray(tiles.reshape(*tiles.shape[:2], -1, TILE).swapaxes(2, 3)).view(np.complex64)
    return values.reshape(len(tiles), tiles.shape[1] * TILE, -1)[:, :traces, :size]


@kernel
def find_paths(model: PointModel, places: FloatArray, paths: FloatArray) -> None:
    """Fill ``paths`` (point, 4, trace) with the delays, the weights, and 2 pi times the delays' slopes per metre."""
    geometry, gain, widths, start_times = model.geometry, model.gain, model.widths, model.start_times
    elements, nudge = np.ascontiguousarray(geometry.elements.T.astype(np.float32)), 1e-3 * geometry.wavelength
    per_metre, wavelength = single(geometry.slowness / model.period), single(geometry.wavelength)
    outward, back = np.empty((len(start_times), 4), np.float32), scratch(np.float32)
    for point in range(len(places)):
        x, z = places[point, 0], places[point, 1]
        for transmit in range(len(outward)):
            arrival, _, outward[transmit, WEIGHT] = incident(geometry, transmit, x, z)
            outward[transmit, DELAY] = (arrival - start_times[transmit]) / model.period
            outward[transmit, X_SLOPE] = (
                (incident(geometry, transmit, x + nudge, z)[0] - arrival) / nudge / model.period
            )
            outward[transmit, Z_SLOPE] = (
                (incident(geometry, transmit, x, z + nudge)[0] - arrival) / nudge / model.period
            )
        # The way back is the same for all transmits. Each loop writes to one array, so that it can be vectorised.
        for start in range(0, widths.shape[1], TILE):
            count = min(TILE, widths.shape[1] - start)
            for lane in range(count):
                at = np.uint64(start + lane)
                dx, dz = single(x) - elements[0, at], single(z) - elements[2, at]
                distance, sine, cosine = returning(dx, elements[1, at], dz, elements[3, at], elements[4, at])
                back[DELAY * TILE + lane] = distance * per_metre
                back[WEIGHT * TILE + lane] = spreading(distance, wavelength)
                back[X_SLOPE * TILE + lane] = dx / distance * per_metre
                back[Z_SLOPE * TILE + lane] = dz / distance * per_metre
                back[4 * TILE + lane], back[5 * TILE + lane] = sine, cosine
            for transmit in range(len(outward)):
                first, height = transmit * widths.shape[1] + start, outward[transmit, WEIGHT]
                for row in (DELAY, X_SLOPE, Z_SLOPE):
                    out, factor = outward[transmit, row], single(1 if row == DELAY else 2 * np.pi)
                    for lane in range(count):
                        paths[point, row, np.uint64(first + lane)] = factor * (out + back[row * TILE + lane])
                for lane in range(count):
                    step = (outward[transmit, DELAY] + back[DELAY * TILE + lane]) * single(GAIN_STEPS)
                    back[6 * TILE + lane] = gain[np.uint32(min(max(step, single(0)), single(GAIN_STEPS - 1)))]
                for lane in range(count):
                    width = widths[transmit, np.uint64(start + lane)]
                    response = directivity(back[4 * TILE + lane], back[5 * TILE + lane], width)
                    weight = height * response * back[WEIGHT * TILE + lane] * back[6 * TILE + lane]
                    paths[point, WEIGHT, np.uint64(first + lane)] = weight


@kernel
def add_echoes(
    model: PointModel, paths: FloatArray, frames: IntArray, amplitudes: ComplexArray, tiles: FloatArray
) -> None:
    """Add each point's echo, for a pulse of one, to its frame of ``tiles``."""
    reals, imaginaries, cosines, sines = (
        scratch(np.float32),
        scratch(np.float32),
        scratch(np.float32),
        scratch(np.float32),
    )
    for tile in range(tiles.shape[1]):
        for point in range(len(paths)):
            values, a, b = tiles[frames[point], tile], single(amplitudes[point].real), single(amplitudes[point].imag)
            for lane in range(TILE):
                trace = np.uint64(tile * TILE + lane)
                delay, weight = paths[point, DELAY, trace], paths[point, WEIGHT, trace]
                cosine, sine = phasor(-delay * model.first[trace])
                reals[lane], imaginaries[lane] = _product(weight * a, weight * b, cosine, sine)
                cosines[lane], sines[lane] = phasor(-delay)
            for start in range(0, len(values), RUN * 2 * TILE):
                for lane in range(TILE):
                    real, imaginary = reals[lane], imaginaries[lane]
                    for index in range(RUN):
                        values[np.uint64(start + 2 * index * TILE + lane)] += real
                        values[np.uint64(start + (2 * index + 1) * TILE + lane)] += imaginary
                        real, imaginary = _product(real, imaginary, cosines[lane], sines[lane])
                    reals[lane], imaginaries[lane] = real, imaginary


@kernel
def correlate_modes(
    model: PointModel, paths: FloatArray, frames: IntArray, tiles: FloatArray, sums: ComplexArray
) -> None:
    """Add to ``sums`` (point, mode) the correlation of each mode with its frame of ``tiles``."""
    state = scratch(np.float32)
    for tile in range(tiles.shape[1]):
        for point in range(len(paths)):
            values = tiles[frames[point], tile]
            for lane in range(TILE):
                state[lane], state[TILE + lane] = phasor(paths[point, DELAY, np.uint64(tile * TILE + lane)])
                state[2 * TILE + lane] = state[3 * TILE + lane] = state[4 * TILE + lane] = state[5 * TILE + lane] = 0
            # Horner's rule gives s, the sum over the sub-band, and m, the same sum weighted by the place in it.
            for start in range(len(values) - RUN * 2 * TILE, -1, -RUN * 2 * TILE):
                for lane in range(TILE):
                    cosine, sine = state[lane], state[TILE + lane]
                    s_real, s_imaginary = state[2 * TILE + lane], state[3 * TILE + lane]
                    m_real, m_imaginary = state[4 * TILE + lane], state[5 * TILE + lane]
                    for index in range(RUN):
                        at = start + 2 * (RUN - 1 - index) * TILE + lane
                        m_real, m_imaginary = _product(m_real + s_real, m_imaginary + s_imaginary, cosine, sine)
                        s_real, s_imaginary = _product(s_real, s_imaginary, cosine, sine)
                        s_real, s_imaginary = s_real + values[np.uint64(at)], s_imaginary + values[np.uint64(at + TILE)]
                    state[2 * TILE + lane], state[3 * TILE + lane] = s_real, s_imaginary
                    state[4 * TILE + lane], state[5 * TILE + lane] = m_real, m_imaginary
            plain_real = plain_imaginary = x_real = x_imaginary = z_real = z_imaginary = single(0)
            for lane in range(TILE):
                trace = np.uint64(tile * TILE + lane)
                first, weight = model.first[trace], paths[point, WEIGHT, trace]
                cosine, sine = phasor(paths[point, DELAY, trace] * first)
                s = _product(state[2 * TILE + lane], state[3 * TILE + lane], weight * cosine, weight * sine)
                m = _product(state[4 * TILE + lane], state[5 * TILE + lane], weight * cosine, weight * sine)
                real, imaginary = m[0] + first * s[0], m[1] + first * s[1]
                plain_real, plain_imaginary = plain_real + s[0], plain_imaginary + s[1]
                x_real += real * paths[point, X_SLOPE, trace]
                x_imaginary += imaginary * paths[point, X_SLOPE, trace]
                z_real += real * paths[point, Z_SLOPE, trace]
                z_imaginary += imaginary * paths[point, Z_SLOPE, trace]
            sums[point, 0] += complex(plain_real, plain_imaginary)
            sums[point, 1] += complex(x_real, x_imaginary)
            sums[point, 2] += complex(z_real, z_imaginary)


@kernel
def gram_of_pairs(model: PointModel, paths: FloatArray, pairs: IntArray, gram: ComplexArray) -> None:
    """Add to ``gram`` (pair, mode, mode) the inner products of the first point's modes with the second's.

    The pulse's power within a sub-band is taken as a Gaussian, which gives each trace's share in closed form.
    """
    moments, slopes, one = scratch(np.float32), scratch(np.float32), single(1)
    for pair in range(len(pairs)):
        p, q = pairs[pair, 0], pairs[pair, 1]
        for start in range(0, paths.shape[2], TILE):
            for lane in range(TILE):
                trace = np.uint64(start + lane)
                lag, mean, variance = (
                    paths[p, DELAY, trace] - paths[q, DELAY, trace],
                    model.mean[trace],
                    model.variance[trace],
                )
                skew = single(2 * np.pi) * variance * lag
                root = one / (one + single(np.pi / 8) * skew * lag)  # its eighth power stands for the exponential
                root *= root
                root *= root
                size = root * root * model.power[trace] * paths[p, WEIGHT, trace] * paths[q, WEIGHT, trace]
                cosine, sine = phasor(mean * lag)
                real, imaginary = size * cosine, size * sine
                moments[lane], moments[TILE + lane] = real, imaginary
                moments[2 * TILE + lane], moments[3 * TILE + lane] = _product(real, imaginary, mean, skew)
                moments[4 * TILE + lane], moments[5 * TILE + lane] = _product(
                    real, imaginary, mean * mean - skew * skew + variance, single(2) * mean * skew
                )
                slopes[lane] = one
                slopes[TILE + lane], slopes[2 * TILE + lane] = paths[p, X_SLOPE, trace], paths[p, Z_SLOPE, trace]
                slopes[3 * TILE + lane] = one
                slopes[4 * TILE + lane], slopes[5 * TILE + lane] = paths[q, X_SLOPE, trace], paths[q, Z_SLOPE, trace]
            for row in range(3):
                for column in range(3):
                    order, real, imaginary = 2 * TILE * (min(row, 1) + min(column, 1)), single(0), single(0)
                    for lane in range(TILE):
                        factor = slopes[TILE * row + lane] * slopes[TILE * (3 + column) + lane]
                        real += factor * moments[order + lane]
                        imaginary += factor * moments[order + TILE + lane]
                    gram[pair, row, column] += complex(real, imaginary)


@inline
def _product(a: float, b: float, c: float, d: float) -> tuple[float, float]:
    """The real and imaginary part of (a + jb)(c + jd)."""
    return a * c - b * d, a * d + b * c
