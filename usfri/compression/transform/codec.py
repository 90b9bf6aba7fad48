"""One frame of real traces to a stream of bytes, and back."""

from dataclasses import dataclass
from math import prod

import numpy as np
from scipy.ndimage import uniform_filter

from io_formats.array_types import FloatArray, IntArray
from usfri.compression.transform import framing, trellis
from usfri.compression.transform.grading import Darkness, graded
from usfri.compression.transform.lapped import analyse, synthesise
from usfri.compression.transform.layout import GRADES_PER_OCTAVE, Layout

# A forecast's weight is in this many parts of one.
WEIGHT_PARTS = 8
# A transmit is coded so as to cancel this share of the error that those before it leave in their compounded picture.
FEEDBACK = 0.4
# Directions whose step is this many times coarser, or more, add little to the picture. Their error is not fed back.
CHASED_LEEWAY = 3
# Coefficients (frequency, time block, channel block, wavenumber) whose mean square stands for the variance of one.
NEIGHBOURHOOD = (9, 3, 1, 5)
# For a first guess at the step: the quantiser's mean square error in squared steps, and the bytes of a predicted
# transmit as a share of those of one that is coded alone.
ERROR_IN_STEPS = 0.25
PREDICTED_SHARE = 0.6
# That guess looks at one coefficient in this many.
GUESS_STRIDE = 7


@dataclass(frozen=True, eq=False)
class Quantised:
    """A frame at one coarseness: all that its stream holds, and the ``traces`` that the stream decodes to."""

    step: float
    indices: IntArray
    tables: bytes
    traces: FloatArray

    def to_bytes(self) -> bytes:
        return framing.pack(self.step, self.indices, self.tables)


class Encoder:
    """A frame (transmit, channel, sample), transformed once, to be coded at any coarseness.

    The coarseness is the step relative to the frame's typical echo, so one value gives like quality on like frames.
    ``darkness`` and ``evenly`` are as for ``graded``. Without ``darkness``, all blocks have one step.
    """

    def __init__(self, frame: FloatArray, layout: Layout, darkness: Darkness | None, *, evenly: bool = False) -> None:
        self.layout = layout
        self.unit = float(np.abs(frame).max()) or 1.0
        frame = frame / np.float32(self.unit)
        self.coefficients = [np.ascontiguousarray(analyse(traces, layout.block)) for traces in frame]
        levels = np.array([_levels(each, layout) for each in self.coefficients])
        if darkness is None:
            self.typical, self.grades = float(np.sqrt(levels.mean())), np.zeros(layout.blocks, dtype=int)
        else:
            self.typical, self.grades = graded(levels, darkness, evenly=evenly)
        self.peaks = np.array([np.abs(each / layout.leeway).max(axis=(0, 3)) for each in self.coefficients])

    def scale_steps(self, octaves: FloatArray) -> None:
        """From now on, make the step of each (transmit, time block, channel block) coarser by so many ``octaves``."""
        self.grades = self.grades + np.round(GRADES_PER_OCTAVE * octaves).astype(int)

    def quantise(self, coarseness: float) -> Quantised:
        finest = trellis.finest_step(np.max(self.peaks / np.exp2(self.grades / GRADES_PER_OCTAVE)))
        layout, step = self.layout, np.float32(max(coarseness * self.typical, finest))
        indices = np.empty(layout.coefficient_shape, dtype=np.int32)
        weights = np.zeros(layout.blocks, dtype=np.uint8)
        traces = np.empty(layout.shape, dtype=np.float32)
        error: FloatArray = np.empty(0)
        previous = None
        for transmit, source in layout.order:
            steps, true = step * layout.steps(self.grades[transmit]), self.coefficients[transmit]
            forecast = carried = np.zeros_like(true)
            if source is not None:
                carried = _forecast(layout, error, previous, transmit) * (layout.leeway < CHASED_LEEWAY)
                forecast = _forecast(layout, traces[source], source, transmit)
                weights[transmit] = _best_weights((true - FEEDBACK * carried) / steps, forecast / steps)
                forecast *= _shares(weights[transmit])
            values = (true - FEEDBACK * carried - forecast) / steps
            indices[:, transmit] = trellis.quantise(values, uniform_filter(values * values, NEIGHBOURHOOD))
            restored = forecast + steps * trellis.levels(indices[:, transmit])
            traces[transmit] = synthesise(restored, layout.shape[1:])
            if layout.steering is not None:
                error, previous = synthesise(restored - true + carried, layout.shape[1:]), transmit
        rises = np.diff(self.grades, axis=1, prepend=0).astype(np.int8)
        traces *= np.float32(self.unit)
        return Quantised(float(step) * self.unit, indices, rises.tobytes() + weights.tobytes(), traces)

    def coarseness_for(self, size: float) -> float:
        """About the coarseness that gives a stream of ``size`` bytes, by reverse water-filling on one transmit."""
        middle = self.layout.order[0][0]
        values = self.coefficients[middle] / (np.float32(self.typical) * self.layout.steps(self.grades[middle]))
        octaves = np.log2(
            uniform_filter(values * values, NEIGHBOURHOOD).ravel()[::GUESS_STRIDE].clip(1e-20) / ERROR_IN_STEPS
        )
        ordered = np.sort(octaves)[::-1].astype(float)
        bits = (np.cumsum(ordered) - ordered * np.arange(1, len(ordered) + 1)) / 2 * GUESS_STRIDE
        transmits = 1 + (self.layout.shape[0] - 1) * (PREDICTED_SHARE if self.layout.steering else 1)
        return float(2 ** (np.interp(8 * size / transmits, bits, ordered) / 2))


def decode(stream: bytes, layout: Layout) -> FloatArray:
    """The frame. Time and memory are bounded by ``layout``; a stream of nonsense is a ValueError."""
    step, indices, extra = framing.unpack(stream, layout.coefficient_shape, 2 * prod(layout.blocks))
    rises, weights = extra.reshape(2, *layout.blocks)
    grades = np.cumsum(rises.view(np.int8), axis=1)
    frame = np.empty(layout.shape, dtype=np.float32)
    with np.errstate(all="ignore"):
        for transmit, source in layout.order:
            restored = layout.steps(grades[transmit]) * trellis.levels(indices[:, transmit])
            if source is not None:
                restored += _forecast(layout, frame[source], source, transmit) * _shares(weights[transmit])
            frame[transmit] = synthesise(restored, layout.shape[1:])
        return framing.finite(frame * np.float32(step))


def _forecast(layout: Layout, traces: FloatArray, source: int | None, target: int) -> FloatArray:
    """The coefficients that the ``traces`` of transmit ``source`` would have in ``target``."""
    assert layout.steering is not None and source is not None
    return analyse(layout.steering.predict(traces, source, target), layout.block)


def _shares(weights: IntArray) -> FloatArray:
    return (weights / np.float32(WEIGHT_PARTS))[..., None]


def _best_weights(values: FloatArray, forecast: FloatArray) -> IntArray:
    """The least-squares weight of ``forecast`` in each block. Both are in steps; a tiny forecast gets none."""
    best = (values * forecast).sum(axis=(0, 3)) / ((forecast * forecast).sum(axis=(0, 3)) + 4)
    return np.clip(np.round(best * WEIGHT_PARTS), 0, WEIGHT_PARTS)


def _levels(coefficients: FloatArray, layout: Layout) -> FloatArray:
    """The power in each (time block, channel block) of the echoes that reach the picture."""
    return np.square(coefficients / layout.leeway).mean(axis=(0, 3), dtype=float) + 1e-30
