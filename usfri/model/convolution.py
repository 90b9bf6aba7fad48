"""Back-projection as a convolution, for plane waves or a full matrix on an evenly spaced flat array.

Moving a point and its elements by one pitch changes no path. So on a grid whose step divides the pitch, one time and
one weight serve a whole row of traces, which vector units then add without a square root or a look-up of their own.
It gives what ``delay_and_sum`` does, about eight times sooner.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from io_formats.array_types import BoolArray, ComplexArray, FloatArray, IntArray
from usfri.model.delay_and_sum import LANES, NEGLIGIBLE, in_steps, phasor
from usfri.model.propagation.geometry import ELEMENT, PLANE, Geometry
from usfri.model.propagation.travel_time import directivity, spreading
from usfri.runtime.compiled import SCRATCH_SIZE, kernel, scratch, single

# A family is the traces that are translates of each other: those of one plane wave, or of one distance between the
# firing element and the receiving one. Its members run from ``first`` to before ``last``, by the left one of those.
FAMILY = np.dtype([("sine", float), ("cosine", float), ("source", float), ("first", int), ("last", int)])
# Families with fewer members than this on average would leave the vector units idle.
FEWEST_MEMBERS = 12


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
        fits = count * step / self.pitch + len(self.geometry.elements) + 2 * LANES < SCRATCH_SIZE and count < 3 * len(x)
        return x.mean() + step * (np.arange(count) - (count - 1) / 2) if fits else None

    def sum(self, signals: ComplexArray, starts: IntArray, rate: float, carrier: float, grid: Lattice) -> ComplexArray:
        """``signals`` (trace, time) are complex envelopes. Each starts at its entry in ``starts`` / ``rate``."""
        first = int(starts.min())
        shape = (
            len(self.families),
            int(starts.max()) - first + signals.shape[1] + 1,
            2,
            len(self.geometry.elements) + LANES,
        )
        stack, image = np.zeros(shape, np.float32), np.zeros((len(grid.z), len(grid.x)), np.complex64)
        _stack(signals, self.family, self.member, starts - first, stack)
        timing = rate, carrier, first / rate

        def work(start: int, stop: int) -> None:
            _sum_rows(self.geometry, self.families, stack, timing, grid, start, stop, image)

        in_steps(work, len(image), image.shape[1] * len(signals) / 8)
        return image


@kernel
def _stack(signals: ComplexArray, family: IntArray, member: IntArray, starts: IntArray, stack: FloatArray) -> None:
    """Lay the traces side by side, as (family, time, real or imaginary, element)."""
    for trace in range(len(signals)):
        element = member[trace]
        for time in range(signals.shape[1] if family[trace] >= 0 else 0):
            stack[family[trace], starts[trace] + time, 0, element] += signals[trace, time].real
            stack[family[trace], starts[trace] + time, 1, element] += signals[trace, time].imag


@kernel
def _sum_rows(
    geometry: Geometry,
    families: np.ndarray,
    stack: FloatArray,
    timing: tuple[float, float, float],
    grid: Lattice,
    start: int,
    stop: int,
    image: ComplexArray,
) -> None:
    one, unsigned, pitch = single(1), np.uint64, geometry.elements[1, 0] - geometry.elements[0, 0]
    rate, carrier, earliest = single(timing[0]), single(timing[1]), single(timing[2])
    slowness, wavelength = single(geometry.slowness), single(geometry.wavelength)
    width, phases = single(geometry.element_width) / wavelength, round(pitch / (grid.x[1] - grid.x[0]))
    places, cosines, sines = scratch(np.float32), scratch(np.float32), scratch(np.float32)
    reals, imaginaries = scratch(np.float32), scratch(np.float32)
    # Neighbouring rows read nearly the same samples of a family, which so stay in the processor's cache.
    for index in range(len(families)):
        family = families[index]
        sine, cosine, source = single(family.sine), single(family.cosine), single(family.source)
        for row in range(start, stop):
            z = single(grid.z[row])
            for phase in range(phases if family.last else 0):
                # Column j of this phase lies j - m pitches beside element m. That shift runs from ``lowest``.
                count, lowest = (len(grid.x) - phase + phases - 1) // phases, 1 - family.last
                left, shifts = (
                    single(grid.x[phase] - geometry.elements[0, 0] + lowest * pitch),
                    count - family.first - lowest,
                )
                for shift in range(shifts):
                    dx = left + single(np.int32(shift)) * single(pitch)
                    back, out = (
                        np.sqrt(dx * dx + z * z + single(1e-14)),
                        np.sqrt((dx - source) * (dx - source) + z * z + single(1e-14)),
                    )
                    response = directivity(dx / back, z / back, width)
                    fired = directivity((dx - source) / out, z / out, width)
                    weight = (
                        response * spreading(back, wavelength) * (one if cosine else fired * spreading(out, wavelength))
                    )
                    time = (back + (dx * sine + z * cosine if cosine else out)) * slowness
                    turn_cosine, turn_sine = phasor(time * carrier)
                    is_weak = response * (one if cosine else fired) < single(NEGLIGIBLE / 2)
                    places[shift] = -one if is_weak else (time - earliest) * rate
                    cosines[shift], sines[shift] = weight * turn_cosine, weight * turn_sine
                for column in range(count):
                    reals[column] = imaginaries[column] = 0
                for shift in range(shifts):
                    if 0 <= places[shift] < stack.shape[1] - 1:
                        before = int(places[shift])
                        share, a, b = places[shift] - single(before), cosines[shift], sines[shift]
                        first = max(family.first, -shift - lowest)
                        members = min(family.last, count - shift - lowest) - first
                        early, late, to = stack[index, before], stack[index, before + 1], first + shift + lowest
                        for member in range((members + 7) & -8):
                            element = unsigned(first + member)
                            real = early[0, element] + share * (late[0, element] - early[0, element])
                            imaginary = early[1, element] + share * (late[1, element] - early[1, element])
                            reals[to + member] += a * real - b * imaginary
                            imaginaries[to + member] += a * imaginary + b * real
                heights = grid.heights[min(index, len(grid.heights) - 1), row]
                for column in range(count):
                    at = unsigned(phase + phases * column)
                    image[row, at] += complex(heights[at] * reals[column], heights[at] * imaginaries[column])
