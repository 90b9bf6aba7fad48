"""Delay and sum for one frame: the loop under the B-mode and under the searches for points and boundaries."""

from collections.abc import Callable

import numpy as np

from io_formats.array_types import BoolArray, ComplexArray, FloatArray, IntArray
from usfri.model.apertures import (
    MATCHED,
    NEGLIGIBLE,
    SQUARED,
    aperture_weight,
    columns_in_aperture,
    paths_back,
    paths_out,
)
from usfri.model.gathering import GATHERED, ROW, gather
from usfri.model.phasors import phasor
from usfri.model.propagation.geometry import Geometry, Traces
from usfri.model.propagation.ray_tracing import PathTables, trace
from usfri.runtime.compiled import kernel, scratch, single, subroutine, whole
from usfri.runtime.progress import Progress, reporting
from usfri.runtime.threads import in_parallel, thread_count

# Rays are traced to this many points at a time, so that their tables stay in the processor's cache.
POINTS_AT_ONCE = 128
# Refracting a ray takes as long as summing this many paths.
RAY_COST = 60
# A grid keeps its refracted rays if they take less memory than this.
MOST_KEPT_BYTES = 300e6
# Stretches of a row are rounded up to this many columns, which vector units take whole.
LANES = 16
# About a fifth of a second's work.
PATHS_PER_STEP = 1e8


def delay_and_sum(
    traces: Traces,
    geometry: Geometry,
    x: FloatArray,
    z: FloatArray,
    inside: BoolArray,
    f_number: float = MATCHED,
    progress: Progress | None = None,
    y: float = 0.0,
) -> ComplexArray:
    """The weighted sum of the traces at each point (z, x) that is ``inside``, in the slice ``y``.

    Parameters
    ----------
    traces : Traces
        One frame's complex envelopes, (transmit, channel, time).
    geometry : Geometry
        The elements, the transmits' fronts and the media.
    x, z : (x,), (z,) float
        The axes in metres, of which x is evenly spaced.
    inside : (z, x) bool
        The points to sum at. The others are zero.
    f_number : float
        With 0 or more, the weights are a B-mode's: a tapered aperture. See also ``MATCHED`` and ``SQUARED``.
    progress : callable, optional
        Told of each step of about a fifth of a second.
    y : float
        In metres, under a matrix probe.
    """
    image = np.zeros((len(z), len(x)), dtype=np.complex64)
    if geometry.is_traced:
        rows, columns = np.nonzero(inside)
        image[inside] = TracedPoints(geometry, np.array([x[columns], 0 * rows + y, z[rows]])).sum(
            traces, f_number, progress
        )
        return image
    traces = interleaved(traces)
    # Deep rows see more elements. They go first, so that no thread is left alone with a long piece at the end.
    order = np.arange(len(z))[::-1].copy()

    def sum_rows(start: int, stop: int) -> None:
        outward, work = np.zeros((2, 4, len(x) + LANES), np.float32)
        outward[0, : len(x)] = x
        _sum_rows(traces, geometry, x, z, inside, order[start:stop], float(f_number), outward, work, image)

    in_steps(sum_rows, len(z), len(x) * traces.usable.sum(), progress)
    return image


class TracedPoints:
    """Delay and sum by ray tracing, at any ``points``: the rows x, y and z. Refracted rays are kept if they fit."""

    def __init__(self, geometry: Geometry, points: FloatArray, *, keep: bool = False) -> None:
        self.geometry, self.points, self.kept = geometry, points, dict[tuple[bytes, int], PathTables]()
        size = 4 * points.shape[1] * (2 * len(geometry.elements) + 3 * len(geometry.fronts))
        self.keeps = keep and len(geometry.interfaces) > 0 and size < MOST_KEPT_BYTES

    def sum(self, traces: Traces, f_number: float, progress: Progress | None = None) -> ComplexArray:
        used = np.flatnonzero(traces.usable.any(axis=1))
        geometry = self.geometry._replace(fronts=self.geometry.fronts[used], delays=self.geometry.delays[used])
        sums, traces = np.zeros(self.points.shape[1], dtype=np.complex64), interleaved(traces)

        def work(start: int, stop: int) -> None:
            for first in range(start * POINTS_AT_ONCE, stop * POINTS_AT_ONCE, POINTS_AT_ONCE):
                part, key = slice(first, first + POINTS_AT_ONCE), (used.tobytes(), first)
                paths = self.kept.get(key) or trace(geometry, self.points[:, part])
                if self.keeps and key not in self.kept:  # only what a matched filter reads
                    times, strengths = paths.back_times.copy(), paths.strengths.copy()
                    self.kept[key] = PathTables(*paths[:3], times, times, strengths, strengths)
                _sum_tables(traces, used, paths, float(f_number), sums[part])

        cost = RAY_COST * POINTS_AT_ONCE if len(geometry.interfaces) else POINTS_AT_ONCE
        in_steps(work, -(-len(sums) // POINTS_AT_ONCE), cost * traces.usable.sum(), progress)
        return sums


def in_steps(work: Callable[[int, int], None], rows: int, paths_a_row: float, progress: Progress | None = None) -> None:
    """Share out the rows of an image in steps so short that Ctrl-C, or a cancelling ``progress``, acts at once."""
    step = max(thread_count(), int(PATHS_PER_STEP / max(paths_a_row, 1)))
    for first in reporting(range(0, rows, step), "Beamforming", progress):
        in_parallel(work, min(step, rows - first), first, pieces=8)


def interleaved(traces: Traces) -> Traces:
    """With the envelopes as the kernels read them: real and imaginary parts in turn."""
    return traces._replace(envelopes=traces.envelopes.view(np.float32))


@kernel
def _add_trace(envelope: FloatArray, rate: float, carrier: float, start: int, stop: int, work: FloatArray) -> None:
    """Add weight * envelope(time) * exp(j 2 pi carrier time) to the sums, for the columns start to stop.

    ``envelope`` has its real and imaginary parts interleaved. The rows of ``work`` are the times, the weights, and the
    sums' real and imaginary parts.
    """
    unsigned = np.uint64
    last, speed, frequency = single(len(envelope) // 2 - 1.01), single(rate), single(carrier)
    befores, pairs, turns = scratch(np.int32), scratch(np.float32), scratch(np.float32)
    for block in range(start, stop, ROW):
        count = min(stop - block, ROW)
        for index in range(count):
            time = work[0, unsigned(block + index)]
            place = time * speed
            befores[index] = np.int32(min(max(place, single(0)), last))
            weight = work[1, unsigned(block + index)] if (place >= single(0)) & (place <= last) else single(0)
            cosine, sine = phasor(time * frequency)
            turns[index], turns[ROW + index] = weight * cosine, weight * sine
            turns[2 * ROW + index] = place - single(befores[index])
        for index in range(count, count + GATHERED):
            befores[index] = 0
        for index in range(0, count, GATHERED):
            gather(pairs, befores, index, envelope)
        for index in range(count):
            column, share = unsigned(block + index), turns[2 * ROW + index]
            real = pairs[index] + share * (pairs[2 * ROW + index] - pairs[index])
            imaginary = pairs[ROW + index] + share * (pairs[3 * ROW + index] - pairs[ROW + index])
            work[2, column] += real * turns[index] - imaginary * turns[ROW + index]
            work[3, column] += real * turns[ROW + index] + imaginary * turns[index]


@kernel
def _sum_rows(
    traces: Traces,
    geometry: Geometry,
    x: FloatArray,
    z: FloatArray,
    inside: BoolArray,
    rows: IntArray,
    f_number: float,
    outward: FloatArray,
    work: FloatArray,
    image: ComplexArray,
) -> None:
    """``outward`` and ``work`` are the work space of ``paths_out`` and of ``_add_trace``."""
    envelopes, start_times, rate, carriers, widths, usable = traces
    for row in rows:
        depth = z[row]
        for transmit in range(len(usable)):
            first, last = paths_out(geometry, transmit, start_times[transmit], x, depth, inside[row], f_number, outward)
            for channel in range(usable.shape[1]):
                start, stop = columns_in_aperture(geometry.elements, channel, x, depth, f_number, first, last)
                if start < stop and usable[transmit, channel]:
                    stop += (start - stop) % LANES
                    width = widths[transmit, channel]
                    paths_back(geometry, channel, width, depth, f_number, start, stop, outward, work)
                    _add_trace(envelopes[transmit, channel], rate, carriers[transmit, channel], start, stop, work)
        _flush(work, image[row])


@subroutine
def _flush(work: FloatArray, row: ComplexArray) -> None:
    for column in range(len(row)):
        row[column] = complex(work[2, column], work[3, column])
    for column in range(work.shape[1]):
        work[2, column] = work[3, column] = 0


@kernel
def _sum_tables(traces: Traces, transmits: IntArray, paths: PathTables, f_number: float, sums: ComplexArray) -> None:
    count, work = len(sums), np.zeros((4, len(sums)), np.float32)
    outward, received = paths.heights if f_number < 0 else paths.insonified, np.empty(len(sums), np.float32)
    for channel in range(len(paths.back_times)):
        for index in range(count):
            received[index] = paths.strengths[channel, index]
        if f_number >= 0:
            for index in range(count):
                cosine = paths.cosines[channel, index]
                sine = np.sqrt(max(single(1) - cosine * cosine, single(0)))
                received[index] = aperture_weight(sine, cosine, single(f_number)) * paths.responses[channel, index]
        for row, transmit in enumerate(transmits):
            if traces.usable[transmit, channel]:
                start = single(traces.start_times[transmit])
                for index in range(count):
                    weight = outward[row, index] * received[index]
                    work[0, index] = paths.out_times[row, index] - start + paths.back_times[channel, index]
                    work[1, index] = weight * weight if f_number == SQUARED else weight
                carrier = traces.carriers[transmit, channel]
                _add_trace(traces.envelopes[transmit, channel], traces.rate, carrier, whole(0), count, work)
    _flush(work, sums)


@kernel
def sum_between_knots(
    traces: Traces,
    knots: IntArray,
    times: FloatArray,
    weights: FloatArray,
    rows: IntArray,
    squared: bool,
    sums: ComplexArray,
) -> None:
    """Delay and sum along a line whose ``times`` and ``weights`` (transmit, channel, knot) are given at the ``knots``.

    Those are columns of ``sums``, from 0 to its width or more. ``rows`` says to which row each trace is added from
    each knot to the next. ``traces`` are ``interleaved``.
    """
    work = np.zeros((len(sums), 4, knots[-1] + LANES), np.float32)
    for transmit in range(times.shape[0]):
        for channel in range(times.shape[1]):
            envelope, carrier = traces.envelopes[transmit, channel], traces.carriers[transmit, channel]
            for knot in range(len(knots) - 1 if traces.usable[transmit, channel] else 0):
                weight, next_weight = weights[transmit, channel, knot], weights[transmit, channel, knot + 1]
                if max(weight, next_weight) > NEGLIGIBLE:
                    start, stride, row = knots[knot], knots[knot + 1] - knots[knot], work[rows[transmit, channel, knot]]
                    time, next_time = times[transmit, channel, knot], times[transmit, channel, knot + 1]
                    offset, rise = single(time - traces.start_times[transmit]), single((next_time - time) / stride)
                    level, growth = single(weight), single((next_weight - weight) / stride)
                    for index in range(stride):
                        column, along = np.uint64(start + index), single(np.int32(index))
                        between = level + along * growth
                        row[0, column] = offset + along * rise
                        row[1, column] = between * between if squared else between
                    _add_trace(envelope, traces.rate, carrier, start, start + stride, row)
    for index in range(len(sums)):
        _flush(work[index], sums[index])
