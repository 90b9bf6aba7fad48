"""When each echo reaches each channel, and how strongly. Points are (x, y, z).

Times are geometric. Strengths follow from the elements' directivity at the centre frequency and from spreading, which
is cylindrical for a 1-D array, as under an elevation lens, and spherical for a matrix probe.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from io_formats.array_types import FloatArray, IntArray
from io_formats.errors import InputError
from io_formats.model.acquisition import Acquisition
from io_formats.model.transmit import Transmit
from phantoms.definitions.objects import ElementFault
from phantoms.definitions.pulse import Pulse
from phantoms.definitions.scanner import ELEMENT_FILL
from phantoms.simulation.refraction import Medium, Plane, Rays

# A scatterer of amplitude 1 in a wave of height 1 gives an echo of height 1 at this distance, in metres.
REFERENCE_DISTANCE = 0.01
# The -6 dB width of a line's beam in wavelengths, unless the element is wider: a focus at an f-number of 2 to 3.
LINE_WIDTH = 3.0
# Pairs of element and point worked on at a time, so that the arrays stay in the processor's cache.
BLOCK_PAIRS = 50_000


def blocks(count: int, pairs_each: int) -> Iterator[slice]:
    """Slices of ``range(count)`` that each make about ``BLOCK_PAIRS`` pairs."""
    size = max(1, BLOCK_PAIRS // max(pairs_each, 1))
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


@dataclass(frozen=True)
class Echoes:
    """Arrival ``times`` after the first element fires, ``heights`` and ``paths`` travelled, each (channel, echo)."""

    times: FloatArray
    heights: FloatArray
    paths: FloatArray

    def scaled(self, amplitudes: FloatArray | float) -> "Echoes":
        return Echoes(self.times, self.heights * amplitudes, self.paths)


@dataclass(frozen=True)
class Wave:
    """The transmitted wave at some points: when it arrives, its height, and how far it has come."""

    times: FloatArray
    heights: FloatArray
    paths: FloatArray


@dataclass(frozen=True)
class Propagation:
    """Sound between the elements of ``acquisition`` and points in the last part of ``medium``."""

    acquisition: Acquisition
    medium: Medium
    pulse: Pulse
    directivity: bool
    spreading: bool
    faults: tuple[ElementFault, ...] = ()

    @property
    def wavelength(self) -> float:
        """At the probe."""
        return self.medium.speeds[0] / self.pulse.center_frequency

    @cached_property
    def pitch(self) -> float:
        return self.acquisition.probe.pitch

    @property
    def element_width(self) -> float:
        return self.acquisition.probe.element_width or ELEMENT_FILL * self.pitch or self.wavelength / 2

    @cached_property
    def responses(self) -> tuple[FloatArray, FloatArray]:
        """Each element's gain and delay, one way."""
        count = self.acquisition.probe.count
        gains, delays = np.ones(count, np.float32), np.zeros(count)
        for fault in self.faults:
            if max(fault.elements) >= count:
                raise InputError(f"The probe has no element {max(fault.elements)}. They count from 0 to {count - 1}.")
            gains[list(fault.elements)] *= 10 ** (fault.gain / 20)
            delays[list(fault.elements)] += fault.delay
        return gains, delays

    def incident(self, transmit: Transmit, points: FloatArray, weights: FloatArray | None = None) -> Wave:
        """The wave at ``points``. ``weights`` (element, point) scales each element's share at each point.

        The height is Huygens' sum over the firing elements at the instant when the front passes. That gives focal
        gain and the shadow beside the aperture or under dead elements, and is about 1 in an unsteered plane wave.
        """
        firing = np.flatnonzero(transmit.firing)
        gains, delays = (values[firing, None] for values in self.responses)
        times, heights, paths = np.empty((3, len(points)))
        for block in blocks(len(points), len(firing)):
            rays = self._rays(firing, points[block])
            shares = gains * self._directivity(firing, rays) * rays.transmission
            if weights is not None:
                shares = shares * weights[firing, block]
            zone = (self.pitch or self.element_width) / np.sqrt(
                self.wavelength * np.maximum(rays.spread, self.wavelength), dtype=np.float32
            )
            shares = shares * (zone * zone if self.acquisition.probe.is_matrix else zone)
            arrivals = transmit.delays[firing, None] + rays.times
            front = self._front(transmit, points[block], arrivals, shares)
            times[block] = np.nan_to_num(front) + (delays[0] if len(firing) == 1 else 0.0)
            lags = times[block] - arrivals - delays
            paths[block] = np.take_along_axis(rays.lengths, np.abs(lags).argmin(axis=0)[None], axis=0)[0]
            heights[block] = (self._sum(shares, lags) if self.spreading else gains.max()) * np.isfinite(front)
        return Wave(times, heights, paths)

    def scattered(self, wave: Wave, points: FloatArray, channels: slice) -> Echoes:
        """The echoes of unit scatterers at ``points`` that ``wave`` has reached."""
        rays = self._rays(channels, points)
        heights = wave.heights * self._directivity(channels, rays) * self._spread(rays)
        return self._received(channels, wave.times + rays.times, heights, wave.paths + rays.lengths)

    def mirrored(self, transmit: Transmit, mirror: Plane) -> Echoes:
        """A mirror shows each element the transmitted wave as it would be at the element's image."""
        elements, unfolded = self.acquisition.probe.positions, replace(self, medium=self.medium.unfolded(mirror))
        images = mirror.image(elements)
        # The ray from element j to the image of i meets i as the ray from i to the image of j leaves it.
        gains = self._directivity(slice(None), unfolded._rays(slice(None), images))
        wave = unfolded.incident(transmit, images, gains.T)
        heights = wave.heights * (mirror.clearance(elements) > 0)
        return self._received(slice(None), wave.times[:, None], heights[:, None], wave.paths[:, None])

    def scattered_on_lines(self, points: FloatArray, channels: slice) -> Echoes:
        """Each line sees the scatterers inside its Gaussian beam."""
        rays = self._rays(channels, points)
        along, *sideways = self._local(channels, rays)
        beam = np.exp2(-((2 * np.hypot(*sideways) * rays.spread / self._line_width) ** 2)) * (along > 0)
        return self._received(channels, 2 * rays.times, beam * self._spread(rays), 2 * rays.lengths, ways=2)

    def mirrored_on_lines(self, mirror: Plane) -> Echoes:
        """A line hears a mirror only while the two are square to within the beam's divergence."""
        elements = self.acquisition.probe.positions[:, None]
        rays = self.medium.unfolded(mirror).rays(elements, mirror.image(elements))
        along, *sideways = self._local(slice(None), rays)
        skews = 2 * np.arctan2(np.hypot(*sideways), along)
        beam = np.exp2(-((2 * skews * self._line_width / self.wavelength) ** 2)) if self.directivity else 1.0
        heights = beam * (mirror.clearance(elements) > 0) * (rays.transmission if self.spreading else 1.0)
        return self._received(slice(None), rays.times, heights, rays.lengths, ways=2)

    @property
    def _line_width(self) -> float:
        return max(self.acquisition.probe.element_width or 0.0, LINE_WIDTH * self.wavelength)

    def _received(
        self, channels: slice, times: FloatArray, heights: FloatArray, paths: FloatArray, ways: int = 1
    ) -> Echoes:
        if not self.faults:
            return Echoes(times, heights, paths)
        gains, delays = (values[channels, None] for values in self.responses)
        return Echoes(times + ways * delays, heights * gains**ways, paths)

    def _sum(self, shares: FloatArray, lags: FloatArray) -> FloatArray:
        return np.abs((shares * self.pulse.waveform(lags)).sum(axis=0))

    def _front(self, transmit: Transmit, points: FloatArray, arrivals: FloatArray, shares: FloatArray) -> FloatArray:
        """When the wave passes each point. NaN where a plane wave does not get, beyond a critical angle."""
        if transmit.kind == "delays":
            return arrivals.min(axis=0)
        if transmit.kind == "plane":
            slowness, time = self.medium.plane_wave(transmit.vector) or (np.zeros(3), np.nan)
            return transmit.front_time + time + points @ slowness
        if transmit.kind == "focused" and self.medium.interfaces:
            # Refraction smears the focus. The front is the first arrival before it and the last one behind it.
            first, last = arrivals.min(axis=0), arrivals.max(axis=0)
            return np.where(self._sum(shares, first - arrivals) > self._sum(shares, last - arrivals), first, last)
        times = self.medium.rays(transmit.vector, points).times
        if transmit.kind == "focused":
            axis = transmit.vector - self.acquisition.probe.positions[transmit.firing].mean(axis=0)
            times = np.copysign(times, (points - transmit.vector) @ axis)
        return transmit.front_time + times

    def _rays(self, elements: slice | IntArray, points: FloatArray) -> Rays:
        return self.medium.rays(self.acquisition.probe.positions[elements, None], points)

    def _local(self, elements: slice | IntArray, rays: Rays) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The rays' directions along each element's normal, across it in the x-z plane, and in y."""
        tilts, (x, y, z) = self.acquisition.probe.tilts[elements, None], rays.launch
        if not tilts.any():
            return z, x, y
        return x * np.sin(tilts) + z * np.cos(tilts), x * np.cos(tilts) - z * np.sin(tilts), y

    def _directivity(self, elements: slice | IntArray, rays: Rays) -> FloatArray:
        """That of a strip in a soft baffle (Selfridge et al., 1980), or of a square on a matrix probe."""
        if not self.directivity:
            return np.ones(rays.times.shape, np.float32)
        along, across, elevation = self._local(elements, rays)
        width = self.element_width / self.wavelength
        gains = np.sinc(across * width) * np.maximum(along, 0)
        return gains * np.sinc(elevation * width) if self.acquisition.probe.is_matrix else gains

    def _spread(self, rays: Rays) -> FloatArray | float:
        if not self.spreading:
            return 1.0
        ratio = np.divide(REFERENCE_DISTANCE, np.maximum(rays.spread, self.wavelength), dtype=np.float32)
        return rays.transmission * (ratio if self.acquisition.probe.is_matrix else np.sqrt(ratio))
