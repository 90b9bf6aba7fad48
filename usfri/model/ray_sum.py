"""Back-projection along the rays of a volume, with paths traced only to every few cells.

From one such knot to the next, a path's time is all but linear, and so is the envelope of a narrow sub-band. The cells
between therefore cost a few multiplications each, with no square root, look-up or sine.
"""

import numpy as np

from io_formats.array_types import ComplexArray, FloatArray, IntArray
from usfri.model.delay_and_sum import in_steps, interleaved
from usfri.model.gathering import GATHERED, ROW, gather
from usfri.model.phasors import phasor
from usfri.model.propagation.geometry import Geometry, Traces
from usfri.model.propagation.ray_tracing import PathTables, trace
from usfri.runtime.compiled import kernel, scratch, single

# The stretches between knots are summed this many at a time, side by side in the vector lanes.
STRETCHES_AT_ONCE = 128
# Knots lie at most this many cells apart. That is about three wavelengths, over which a time curves by little.
LONGEST_STRIDE = 8


def sum_along_rays(traces: Traces, geometry: Geometry, knots: FloatArray, stride: int, squared: bool) -> ComplexArray:
    """The matched filter's sum at ``stride`` even steps from each knot toward the next.

    Parameters
    ----------
    traces : Traces
        One frame's complex envelopes, (transmit, channel, time).
    geometry : Geometry
        The elements and the transmits' fronts, in one medium.
    knots : (3, knot) float
        x, y and z in metres, one ray after another.
    stride : int
        At most ``LONGEST_STRIDE``.
    squared : bool
        Whether to weigh each path by its strength squared, which gives the filter's norm.

    Returns
    -------
    (knot, stride) complex
        The row of a ray's last knot means nothing.
    """
    used, traces = np.flatnonzero(traces.usable.any(axis=1)), interleaved(traces)
    geometry = geometry._replace(fronts=geometry.fronts[used], delays=geometry.delays[used])
    pieces = -(-knots.shape[1] // STRETCHES_AT_ONCE)
    # Each piece also needs the knot at which its last stretch ends, and the kernel reads whole vectors.
    padded = np.pad(knots, ((0, 0), (0, STRETCHES_AT_ONCE + GATHERED)), mode="edge")
    sums = np.zeros((pieces, STRETCHES_AT_ONCE, stride), dtype=np.complex64)

    def work(start: int, stop: int) -> None:
        for piece in range(start, stop):
            points = padded[:, piece * STRETCHES_AT_ONCE :][:, : STRETCHES_AT_ONCE + GATHERED]
            _sum_stretches(traces, used, trace(geometry, points), squared, sums[piece])

    in_steps(work, pieces, 2 * STRETCHES_AT_ONCE * traces.usable.sum())
    return sums.reshape(-1, stride)[: knots.shape[1]]


@kernel
def _sum_stretches(traces: Traces, transmits: IntArray, paths: PathTables, squared: bool, sums: ComplexArray) -> None:
    """Fill ``sums`` (stretch, step). A scratch array holds several quantities, in rows ``ROW`` or ``count`` apart."""
    count, stride = STRETCHES_AT_ONCE, sums.shape[1]
    rate, last, share_a_step = single(traces.rate), single(traces.envelopes.shape[2] // 2 - 1.01), single(1 / stride)
    befores, pairs, at_knots = scratch(np.int32), scratch(np.float32), scratch(np.float32)
    reals, imaginaries = scratch(np.float32), scratch(np.float32)
    for index in range(count * LONGEST_STRIDE):
        reals[index] = imaginaries[index] = 0
    for channel in range(len(paths.back_times)):
        for row, transmit in enumerate(transmits):
            if not traces.usable[transmit, channel]:
                continue
            start, carrier = single(traces.start_times[transmit]), single(traces.carriers[transmit, channel])
            # At each knot: the carrier's turns, and the weighted envelope.
            for knot in range(count + GATHERED):
                time = paths.out_times[row, knot] - start + paths.back_times[channel, knot]
                place, weight = time * rate, paths.heights[row, knot] * paths.strengths[channel, knot]
                weight *= weight if squared else single(1)
                befores[knot] = np.int32(min(max(place, single(0)), last))
                at_knots[knot] = time * carrier
                at_knots[ROW + knot] = weight if (place >= single(0)) & (place <= last) else single(0)
                at_knots[2 * ROW + knot] = place - single(befores[knot])
            envelope = traces.envelopes[transmit, channel]
            for knot in range(0, count + GATHERED, GATHERED):
                gather(pairs, befores, knot, envelope)
            for knot in range(count + GATHERED):
                weight, share = at_knots[ROW + knot], at_knots[2 * ROW + knot]
                real, imaginary = pairs[knot], pairs[ROW + knot]
                at_knots[ROW + knot] = weight * (real + share * (pairs[2 * ROW + knot] - real))
                at_knots[2 * ROW + knot] = weight * (imaginary + share * (pairs[3 * ROW + knot] - imaginary))
            for at in range(count):
                cosine, sine = phasor(at_knots[at])
                step_cosine, step_sine = phasor((at_knots[at + 1] - at_knots[at]) * share_a_step)
                real, imaginary = at_knots[ROW + at], at_knots[2 * ROW + at]
                real_growth = (at_knots[ROW + at + 1] - real) * share_a_step
                imaginary_growth = (at_knots[2 * ROW + at + 1] - imaginary) * share_a_step
                # A fixed number of steps lets the compiler unroll them. Those past the stride are thrown away.
                for step in range(LONGEST_STRIDE):
                    reals[step * count + at] += real * cosine - imaginary * sine
                    imaginaries[step * count + at] += real * sine + imaginary * cosine
                    real, imaginary = real + real_growth, imaginary + imaginary_growth
                    cosine, sine = cosine * step_cosine - sine * step_sine, cosine * step_sine + sine * step_cosine
    for step in range(stride):
        for at in range(count):
            sums[at, step] = complex(reals[step * count + at], imaginaries[step * count + at])
