"""Delay and sum for a block of frames, side by side in the processor's vector lanes.

A path's time, weight and phase are then worked out once for all the frames, and no sample has to be gathered.
"""

import numpy as np

from io_formats.array_types import BoolArray, ComplexArray, FloatArray
from usfri.model.apertures import columns_in_aperture, paths_back, paths_out
from usfri.model.delay_and_sum import in_steps
from usfri.model.phasors import phasor
from usfri.model.propagation.geometry import Geometry, Traces
from usfri.runtime.compiled import kernel, single, subroutine
from usfri.runtime.threads import in_parallel

FRAME_LANES = 32


class BlockSum:
    """The images of up to ``FRAME_LANES`` frames, to which one transmit is added at a time.

    The arguments are those of ``delay_and_sum``. The geometry must have closed forms: a 1-D array in one medium.
    """

    def __init__(self, geometry: Geometry, x: FloatArray, z: FloatArray, inside: BoolArray, f_number: float) -> None:
        self.grid = geometry, x, z, inside, float(f_number)
        self.sums = np.zeros((len(z), len(x), 2, FRAME_LANES), np.float32)

    def add(self, traces: Traces, transmit: int) -> None:
        """``traces.envelopes`` holds this transmit alone, as (channel, time, real or imaginary, frame)."""
        rows, columns = self.sums.shape[:2]
        paths = 8 * columns * traces.usable[transmit].sum()  # as many of one frame would take as long
        in_steps(lambda start, stop: _add_rows(traces, transmit, *self.grid, start, stop, self.sums), rows, paths)

    def write(self, images: ComplexArray, gain: FloatArray) -> None:
        """Fill ``images`` (frame, z, x) with the sums times ``gain`` (z, x)."""
        in_parallel(lambda start, stop: _write_rows(self.sums, gain, start, stop, images), len(gain))


@kernel
def _add_rows(
    traces: Traces,
    transmit: int,
    geometry: Geometry,
    x: FloatArray,
    z: FloatArray,
    inside: BoolArray,
    f_number: float,
    first_row: int,
    last_row: int,
    sums: FloatArray,
) -> None:
    outward, paths = np.zeros((3, len(x)), np.float32), np.zeros((2, len(x)), np.float32)
    befores, taps = np.zeros(len(x), np.int32), np.zeros((4, len(x)), np.float32)
    for column in range(len(x)):
        outward[0, column] = x[column]
    start_time, length = traces.start_times[transmit], traces.envelopes.shape[1]
    for row in range(first_row, last_row):
        first, last = paths_out(geometry, transmit, start_time, x, z[row], inside[row], f_number, outward)
        for channel in range(len(geometry.elements)):
            start, stop = columns_in_aperture(geometry.elements, channel, x, z[row], f_number, first, last)
            if start < stop and traces.usable[transmit, channel]:
                width, carrier = traces.widths[transmit, channel], traces.carriers[transmit, channel]
                paths_back(geometry, channel, width, z[row], f_number, start, stop, outward, paths)
                _interpolation_taps(paths, traces.rate, carrier, length, start, stop, befores, taps)
                _add_channel(traces.envelopes[channel], befores, taps, start, stop, sums[row])


@subroutine
def _interpolation_taps(
    paths: FloatArray,
    rate: float,
    carrier: float,
    length: int,
    start: int,
    stop: int,
    befores: np.ndarray,
    taps: FloatArray,
) -> None:
    """From each column's time and weight in ``paths``, to the sample before that time and two complex ``taps``.

    The taps weigh that sample and the next, and put the carrier back.
    """
    last, speed, frequency = single(length - 1.01), single(rate), single(carrier)
    for index in range(stop - start):
        column = np.uint64(start + index)
        place = paths[0, column] * speed
        before = np.int32(min(max(place, single(0)), last))
        weight = paths[1, column] if (place >= single(0)) & (place <= last) else single(0)
        cosine, sine = phasor(paths[0, column] * frequency)
        later = weight * (place - single(before))
        befores[column] = before
        taps[0, column], taps[1, column] = (weight - later) * cosine, (weight - later) * sine
        taps[2, column], taps[3, column] = later * cosine, later * sine


@subroutine
def _add_channel(
    envelopes: FloatArray, befores: np.ndarray, taps: FloatArray, start: int, stop: int, sums: FloatArray
) -> None:
    """Add ``envelopes`` (time, part, frame) to a row's ``sums`` (column, part, frame)."""
    source, target, lanes = envelopes.reshape(-1), sums.reshape(-1), np.uint64(FRAME_LANES)
    for index in range(stop - start):
        column = np.uint64(start + index)
        real, imaginary, next_real, next_imaginary = taps[0, column], taps[1, column], taps[2, column], taps[3, column]
        taken, given = np.uint64(befores[column] * 2 * FRAME_LANES), column * (lanes + lanes)
        for lane in range(lanes):
            at = taken + lane
            a, b, c, d = source[at], source[at + lanes], source[at + lanes + lanes], source[at + lanes + lanes + lanes]
            target[given + lane] += a * real - b * imaginary + c * next_real - d * next_imaginary
            target[given + lane + lanes] += a * imaginary + b * real + c * next_imaginary + d * next_real


@kernel
def _write_rows(sums: FloatArray, gain: FloatArray, first_row: int, last_row: int, images: ComplexArray) -> None:
    for row in range(first_row, last_row):
        for frame in range(len(images)):
            for column in range(sums.shape[1]):
                value = complex(sums[row, column, 0, frame], sums[row, column, 1, frame])
                images[frame, row, column] = value * gain[row, column]
