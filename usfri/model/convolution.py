"""Back-projection as a convolution, for plane waves or a full matrix on an evenly spaced flat array.

Moving a point and its elements by one pitch changes no path. So on a grid whose step divides the pitch, one time and
one weight serve a whole row of traces, which vector units then add without a square root or a look-up of their own.
It gives what ``delay_and_sum`` does, about ten times sooner.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from io_formats.array_types import BoolArray, ComplexArray, FloatArray, IntArray
from usfri.model.delay_and_sum import LANES, NEGLIGIBLE, in_steps
from usfri.model.phasors import phasor
from usfri.model.propagation.geometry import ELEMENT, PLANE, Geometry
from usfri.model.propagation.travel_time import directivity, spreading
from usfri.runtime.compiled import SCRATCH_SIZE, inline, kernel, scratch, single

# A family is the traces that are translates of each other: those of one plane wave, or of one distance between the
# firing element and the receiving one. Its members run from ``first`` to before ``last``, by the left one of those.
FAMILY = np.dtype([("sine", float), ("cosine", float), ("source", float), ("first", int), ("last", int)])
# Families with fewer members than this on average would leave the vector units idle.
FEWEST_MEMBERS = 12
# The inner loop adds this many shifts to a column before it stores the sum.
SHIFTS_AT_ONCE = 4
# So many zeros lie on either side of a row of elements, since that loop runs over whole vectors of columns.
MARGIN = 8


class Lattice(NamedTuple):
    """A grid whose step in ``x`` divides the pitch. ``heights`` (family, z, x) are the plane waves', or one for all."""

    x: FloatArray
    z: FloatArray
    heights: FloatArray


@dataclass(frozen=True, eq=False)
class Convolution:
    """Each trace is a ``member`` of a ``family``. Its time of flight is its family's plus its entry in ``advances``."""

    geometry: Geometry
    families: np.ndarray
    family: IntArray
    member: IntArray
    advances: FloatArray

    @classmethod
    def of(cls, geometry: Geometry, usable: BoolArray) -> Self | None:
        """None if the traces are no translates of each other."""
        elements, fronts = geometry.elements, geometry.fronts
        transmits, channels = np.meshgrid(*map(np.arange, usable.shape), indexing="ij")
        steps = np.diff(elements[:, 0])
        if (
            geometry.is_traced
            or len(steps) < FEWEST_MEMBERS
            or steps.min() <= 0
            or np.ptp(steps) > 1e-3 * geometry.wavelength
        ):
            return None
        if np.abs(elements[:, 1:4]).max() > 1e-6 or np.abs(fronts["y"]).max() > 1e-6:
            return None
        advances = fronts["time"][transmits]
        if (fronts["kind"] == PLANE).all():
            family, families = transmits, np.zeros(len(fronts), FAMILY)
            families["sine"], families["cosine"] = fronts["x"], fronts["z"]
            advances = advances + np.outer(fronts["x"], elements[:, 0]) * geometry.slowness
        elif (fronts["kind"] == ELEMENT).all():
            # By reciprocity, a trace and the one with its two elements exchanged have the same path.
            firing = np.isfinite(geometry.delays).argmax(axis=1)[:, None]
            family, channels = np.abs(firing - channels), np.minimum(firing, channels)
            families = np.zeros(family.max() + 1, FAMILY)
            families["source"] = np.arange(len(families)) * steps.mean()
        else:
            return None
        families["first"] = len(elements)
        np.minimum.at(families["first"], family[usable], channels[usable])
        np.maximum.at(families["last"], family[usable], channels[usable] + 1)
        is_full = usable.sum() >= max(
            FEWEST_MEMBERS * np.count_nonzero(families["last"]),
            np.maximum(families["last"] - families["first"], 0).sum() / 3,
        )
        family = np.where(usable, family, -1)
        return cls(geometry, families, family.ravel(), channels.ravel(), advances.ravel()) if is_full else None

    @property
    def pitch(self) -> float:
        return float(np.diff(self.geometry.elements[:, 0]).mean())

    def columns(self, x: FloatArray) -> FloatArray | None:
        """An axis like ``x`` whose step divides the pitch, and is at most a tenth coarser. None if it is too long."""
        step = self.pitch / np.ceil(0.9 * self.pitch / (x[1] - x[0]))
        count = int(np.ceil(np.ptp(x) / step)) + 1
        pitches = count * step / self.pitch
        fits = pitches + max(pitches, len(self.geometry.elements)) + 2 * LANES < SCRATCH_SIZE and count < 3 * len(x)
        return x.mean() + step * (np.arange(count) - (count - 1) / 2) if fits else None

    def sum(self, signals: ComplexArray, starts: IntArray, rate: float, carrier: float, grid: Lattice) -> ComplexArray:
        """``signals`` (trace, time) are complex envelopes. Each starts at its entry in ``starts`` / ``rate``."""
        first, elements = int(starts.min()), self.geometry.elements[:, 0]
        length = int(starts.max()) - first + signals.shape[1] + 1
        stack = np.zeros((len(self.families), length, MARGIN + len(elements) + MARGIN), np.complex64)
        _stack(signals, self.family, self.member, starts - first, stack)
        image, x = np.zeros((len(grid.z), len(grid.x)), np.complex64), grid.x - elements[0]
        lengths = self.pitch, self.geometry.wavelength, self.geometry.element_width
        layout = _Layout(*map(single, (*lengths, self.geometry.slowness, rate, carrier, first / rate)))
        work = partial(_sum_rows, self.families, stack.view(np.float32), layout, x, grid.z, grid.heights, image)
        in_steps(work, len(image), image.shape[1] * len(signals) / 8)
        return image


class _Layout(NamedTuple):
    """The array and the medium; and the stack's sampling rate, its carrier, and the time of its first sample."""

    pitch: float
    wavelength: float
    element_width: float
    slowness: float
    rate: float
    carrier: float
    earliest: float


@kernel
def _stack(signals: ComplexArray, family: IntArray, member: IntArray, starts: IntArray, stack: ComplexArray) -> None:
    """Lay the traces side by side, as (family, time, element)."""
    for trace in range(len(signals)):
        element = MARGIN + member[trace]
        for time in range(signals.shape[1] if family[trace] >= 0 else 0):
            stack[family[trace], starts[trace] + time, element] += signals[trace, time]


@kernel
def _sum_rows(
    families: np.ndarray,
    stack: FloatArray,
    layout: _Layout,
    x: FloatArray,
    z: FloatArray,
    heights: FloatArray,
    image: ComplexArray,
    start: int,
    stop: int,
) -> None:
    """Add all families to some rows of the ``image``. ``x`` counts from the first element."""
    unsigned, phases = np.uint64, round(layout.pitch / (x[1] - x[0]))
    samples, shares = scratch(np.int32), scratch(np.float32)
    cosines, sines = scratch(np.float32), scratch(np.float32)
    by_cosine, by_sine = scratch(np.float32), scratch(np.float32)
    last_place, one = single(stack.shape[1] - 1), unsigned(1)
    # Neighbouring rows read nearly the same samples of a family, which so stay in the processor's cache.
    for index in range(len(families)):
        family, traces = families[index], stack[index]
        sine, cosine, source = single(family.sine), single(family.cosine), single(family.source)
        for row in range(start, stop):
            for phase in range(phases if family.last else 0):
                # Column j of this phase lies j - m pitches beside element m. That shift runs from ``lowest``.
                count, lowest = (len(x) - phase + phases - 1) // phases, 1 - family.last
                left, shifts = single(x[phase] + lowest * layout.pitch), count - family.first - lowest
                for shift in range(shifts + SHIFTS_AT_ONCE):
                    dx = left + single(np.int32(shift)) * layout.pitch
                    time, weight = _path(dx, single(z[row]), sine, cosine, source, layout)
                    place = (time - layout.earliest) * layout.rate
                    is_held = (place >= 0) & (place < last_place) & (weight > 0)
                    place, weight = place if is_held else single(0), weight if is_held else single(0)
                    samples[shift] = np.int32(place)
                    shares[shift] = place - single(samples[shift])
                    turn_cosine, turn_sine = phasor(time * layout.carrier)
                    cosines[shift], sines[shift] = weight * turn_cosine, weight * turn_sine
                # Real and imaginary parts alternate, and are treated alike until the sums are put together.
                for at in range(2 * count):
                    by_cosine[at] = by_sine[at] = 0
                for group in range(0, shifts, SHIFTS_AT_ONCE):
                    heard = single(0)
                    for offset in range(SHIFTS_AT_ONCE):
                        heard += abs(cosines[group + offset]) + abs(sines[group + offset])
                    # Round outwards to whole vectors of 8 floats. The MARGIN keeps those reads inside the row.
                    first = 2 * max(0, family.first + group + lowest) & -8
                    last = 2 * min(count, family.last + group + lowest + SHIFTS_AT_ONCE - 1)
                    for step in range((last - first + 7) & -8 if heard else 0):
                        at = first + step
                        with_cosine, with_sine = by_cosine[at], by_sine[at]
                        for offset in range(SHIFTS_AT_ONCE):
                            shift = group + offset
                            sample, part = unsigned(samples[shift]), unsigned(at + 2 * (MARGIN - shift - lowest))
                            value = traces[sample, part]
                            value += shares[shift] * (traces[sample + one, part] - value)
                            with_cosine += cosines[shift] * value
                            with_sine += sines[shift] * value
                        by_cosine[at], by_sine[at] = with_cosine, with_sine
                light = heights[min(index, len(heights) - 1), row]
                for column in range(count):
                    real = by_cosine[2 * column] - by_sine[2 * column + 1]
                    imaginary = by_cosine[2 * column + 1] + by_sine[2 * column]
                    pixel = unsigned(phase + phases * column)
                    image[row, pixel] += complex(light[pixel] * real, light[pixel] * imaginary)


@inline
def _path(dx: float, z: float, sine: float, cosine: float, source: float, layout: _Layout) -> tuple[float, float]:
    """The time and weight of a family's path by way of a point ``dx`` beside the element. A negligible weight is 0."""
    width = layout.element_width / layout.wavelength
    back = np.sqrt(dx * dx + z * z + single(1e-14))
    response = directivity(dx / back, z / back, width)
    weight = spreading(back, layout.wavelength)
    if cosine:
        out = dx * sine + z * cosine
    else:
        out = np.sqrt((dx - source) * (dx - source) + z * z + single(1e-14))
        response *= directivity((dx - source) / out, z / out, width)
        weight *= spreading(out, layout.wavelength)
    return (back + out) * layout.slowness, response * weight if response >= single(NEGLIGIBLE / 2) else single(0)
