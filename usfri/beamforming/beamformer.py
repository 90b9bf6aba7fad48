"""The beamformer: prepared once for a scan, it turns blocks of frames into complex images."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from io_formats import Acquisition, InputError
from io_formats.array_types import BoolArray, ComplexArray, FloatArray, SampleArray
from usfri.beamforming.image import Image
from usfri.beamforming.scan_conversion import ScanConverter, line_axes
from usfri.model.block_sum import FRAME_LANES, BlockSum
from usfri.model.delay_and_sum import TracedPoints, delay_and_sum
from usfri.model.propagation.field import Field, field_of, insonification
from usfri.model.propagation.geometry import Geometry, Traces, geometry_of
from usfri.model.pulse import Band
from usfri.preprocessing.calibration import Calibration
from usfri.preprocessing.demodulation import TILE, Analytic, Demodulator, demodulation, traces_of
from usfri.runtime.progress import Progress

DEFAULT_F_NUMBER = 1.0
WIDE_ELEMENT = 1.5  # wavelengths
# The picture shows what is insonified at least this well, relative to the best place at the same depth.
LEAST_LIGHT = 0.3
# A flat array whose field opens by more than this tangent scans a sector, which needs all its elements everywhere.
SECTOR_OVERHANG = 0.3
# Pixels are made square, and this many to the shorter of a wavelength and the pulse's length.
PIXELS_PER_WAVELENGTH = 3.5
MOST_PIXELS_A_SIDE = 1400
# From this many frames on, summing them together in the vector unit's lanes is quicker than summing one by one.
FEWEST_SIDE_BY_SIDE = 7


@dataclass(frozen=True, eq=False, kw_only=True)
class Beamformer(ABC):
    """All that depends on the scan and not on the frame. Make one with ``prepare_beamformer`` or ``beamformer_of``.

    ``x`` and ``z`` are the images' axes in metres, and ``inside`` (z, x) marks the pixels in the field of view.
    """

    acquisition: Acquisition
    band: Band
    usable: BoolArray
    x: FloatArray
    z: FloatArray
    inside: BoolArray
    f_number: float = 0.0
    y: float = 0.0

    @property
    def wavelength(self) -> float:
        return self.band.wavelength(self.acquisition.sound_speed)

    @abstractmethod
    def focus(self, signal: Analytic, progress: Progress | None = None) -> ComplexArray:
        """The complex image (z, x) of one demodulated frame."""

    def images(self, block: SampleArray, progress: Progress | None = None) -> ComplexArray:
        """Demodulate and beamform a block of frames.

        Parameters
        ----------
        block : (frame, transmit, channel, sample)
            As recorded. Any number of frames will do, and multiples of 32 are quickest.
        progress : callable, optional
            Told of the work on each frame that is beamformed alone.

        Returns
        -------
        (frame, z, x) complex64
            The analytic signal, with its carrier. Its phase advances as a scatterer approaches.
        """
        return np.array([self.focus(self._demodulate(frame), progress) for frame in block])

    @cached_property
    def _demodulate(self) -> Callable[[SampleArray], Analytic]:
        return demodulation(self.acquisition, self.band, self.usable)

    def bmode(self, iq: ComplexArray, frame: int) -> Image:
        """The magnitude of ``iq`` (z, x), as the picture of the recording's ``frame``."""
        is_to_scale = not self.acquisition.has_nominal_pitch
        return Image(np.abs(iq), self.x, self.z, self.wavelength, frame, self.f_number, self.y, is_to_scale=is_to_scale)


@dataclass(frozen=True, eq=False, kw_only=True)
class ArrayBeamformer(Beamformer):
    """Delay and sum, with a tapered receive aperture and coherent compounding. ``gain`` (z, x) evens the latter out."""

    geometry: Geometry
    gain: FloatArray

    def focus(self, signal: Analytic, progress: Progress | None = None) -> ComplexArray:
        traces = traces_of(signal, self.geometry)
        if self.geometry.is_traced:
            image = np.zeros(self.inside.shape, np.complex64)
            image[self.inside] = self._rays.sum(traces, self.f_number, progress)
        else:
            image = delay_and_sum(traces, self.geometry, self.x, self.z, self.inside, self.f_number, progress)
        return image * self.gain

    def images(self, block: SampleArray, progress: Progress | None = None) -> ComplexArray:
        if self.geometry.is_traced or self.acquisition.signal == "envelope" or len(block) < FEWEST_SIDE_BY_SIDE:
            return super().images(block, progress)
        images = np.empty((len(block), *self.inside.shape), np.complex64)
        for first in range(0, len(block), FRAME_LANES):
            part = slice(first, first + FRAME_LANES)
            if len(block[part]) < FEWEST_SIDE_BY_SIDE:
                images[part] = super().images(block[part])
            else:
                self._sum_side_by_side(block[part], images[part])
        return images

    def _sum_side_by_side(self, block: SampleArray, images: ComplexArray) -> None:
        """One transmit is demodulated at a time, which bounds the memory."""
        demodulator, channels = self._demodulator, self.acquisition.probe.count
        envelopes: np.ndarray = np.zeros((channels, demodulator.strides * TILE, 2, FRAME_LANES), np.float32)
        carriers = np.full(self.usable.shape, demodulator.carrier)
        widths = self.geometry.element_width * self.geometry.slowness * carriers
        start_times = self.acquisition.start_times - self.acquisition.pulse_delay
        traces = Traces(envelopes, start_times, demodulator.rate, carriers, widths, self.usable)
        total = BlockSum(self.geometry, self.x, self.z, self.inside, self.f_number)
        for transmit in range(len(self.usable)):
            demodulator.side_by_side(block[:, transmit], envelopes)
            total.add(traces, transmit)
        total.write(images, self.gain)

    @cached_property
    def _demodulator(self) -> Demodulator:
        return Demodulator.of(self.acquisition, self.band)

    @cached_property
    def _rays(self) -> TracedPoints:
        rows, columns = np.nonzero(self.inside)
        return TracedPoints(self.geometry, np.array([self.x[columns], np.full(len(rows), self.y), self.z[rows]]))


@dataclass(frozen=True, eq=False, kw_only=True)
class LineBeamformer(Beamformer):
    """Scan conversion of lines that are already beamformed.

    Neighbouring lines may be out of phase, and would then cancel. So only the magnitude is interpolated between them,
    and the phase is that of the nearest.
    """

    converter: ScanConverter

    def focus(self, signal: Analytic, progress: Progress | None = None) -> ComplexArray:
        lines, timing = signal.envelopes[0], (signal.start_times[0], signal.rate)
        phases = self.converter.phases(lines, *timing, signal.carriers[0, 0])
        return self.converter.drawn(np.abs(lines), *timing) * phases


def prepare_beamformer(
    acquisition: Acquisition,
    band: Band,
    usable: BoolArray,
    depth: tuple[float, float],
    *,
    f_number: float | None = None,
    x: ArrayLike | None = None,
    z: ArrayLike | None = None,
    y: float = 0.0,
    pixels_per_wavelength: float = PIXELS_PER_WAVELENGTH,
) -> Beamformer:
    """The beamformer for one scan and one grid.

    Parameters
    ----------
    acquisition : Acquisition
        The probe, the transmits and the time axis.
    band : Band
        The pulse's frequencies, in hertz.
    usable : (transmit, channel) bool
        The traces to sum.
    depth : (float, float)
        The nearest and furthest range to draw, in metres.
    f_number : float, optional
        Limits the receive aperture. By default 1, more for wide elements, and 0 (all elements) for a sector.
    x, z : (column,), (row,) float, optional
        Evenly spaced axes in metres. By default they cover the field of view.
    y : float
        The slice under a matrix probe, in metres.
    pixels_per_wavelength : float
        How fine the default axes are.
    """
    if f_number is not None and not 0 <= f_number < np.inf:
        raise InputError(f"The f-number must be 0 (the whole aperture) or more, not {f_number}.")
    if y and not acquisition.probe.is_matrix:
        raise InputError("A 1-D array images the plane y = 0 alone. Leave out y, which picks a matrix probe's slice.")
    if not abs(y) < 1:
        raise InputError(f"The slice y = {y * 1e3:g} mm lies far outside the field.")
    slowest = min([acquisition.sound_speed, *(layer.sound_speed for layer in acquisition.layers)])
    step = min(band.wavelength(slowest), slowest / band.width) / pixels_per_wavelength
    given = _axis(x, "x"), _axis(z, "z")
    if acquisition.is_lines or acquisition.probe.count == 1:
        across, down = _chosen(given, line_axes(acquisition, depth, step, MOST_PIXELS_A_SIDE))
        converter = ScanConverter.of(acquisition, depth, across, down)
        return LineBeamformer(
            acquisition=acquisition,
            band=band,
            usable=usable,
            x=across,
            z=down,
            inside=converter.inside,
            converter=converter,
        )

    geometry = geometry_of(acquisition, band.wavelength(acquisition.sound_speed))
    field = field_of(geometry, depth, LEAST_LIGHT)
    step = max(step, float(max(np.ptp(field.rows), field.right.max() - field.left.min())) / MOST_PIXELS_A_SIDE)
    across, down = _chosen(given, field.axes(step, step))
    is_sector = field.overhang > SECTOR_OVERHANG and x is None and z is None
    everywhere = np.ones((len(down), len(across)), dtype=np.float32)
    return ArrayBeamformer(
        acquisition=acquisition,
        band=band,
        usable=usable,
        x=across,
        z=down,
        inside=field.contains(across, down) if is_sector else everywhere.astype(bool),
        f_number=float(_default_f_number(field, acquisition) if f_number is None else f_number),
        y=float(y),
        geometry=geometry,
        gain=everywhere / _compounding(geometry, across, down, y) if len(acquisition.transmits) > 1 else everywhere,
    )


def beamformer_of(calibration: Calibration, **grid: Any) -> Beamformer:
    """``prepare_beamformer`` for a calibrated recording. ``grid`` holds any of its keyword arguments."""
    acquisition = calibration.acquisition
    usable = calibration.faults.usable(acquisition)
    return prepare_beamformer(acquisition, calibration.band, usable, calibration.window.depth, **grid)


def _default_f_number(field: Field, acquisition: Acquisition) -> float:
    """The receive f-number that suits the probe; 0 is all elements.

    An element several wavelengths wide receives only from straight ahead; beyond that it adds grating lobes.
    """
    width = field.geometry.element_width / field.geometry.wavelength
    if acquisition.probe.ring:
        return 0.0
    if width > WIDE_ELEMENT:
        return width
    return 0.0 if field.overhang > SECTOR_OVERHANG and acquisition.probe.radius is None else DEFAULT_F_NUMBER


def _compounding(geometry: Geometry, x: FloatArray, z: FloatArray, y: float) -> FloatArray:
    """How many transmits add up at each pixel, so that overlapping beams make no stripes."""
    rows = np.linspace(z[0], z[-1], min(len(z), 64))
    light = insonification(geometry, x, rows, y)
    light = np.maximum(light, LEAST_LIGHT * light.max(axis=1, keepdims=True) + 1e-6)
    return np.array([np.interp(z, rows, column) for column in light.T], dtype=np.float32).T


def _axis(values: ArrayLike | None, name: str) -> FloatArray | None:
    if values is None:
        return None
    axis = np.array(values, dtype=float, ndmin=1)
    steps = np.diff(axis)
    if (
        axis.ndim != 1
        or not axis.size
        or not np.isfinite(axis).all()
        or (steps <= 0).any()
        or not np.allclose(steps, steps[:1], rtol=1e-3, atol=0)
    ):
        raise InputError(f"{name} must be evenly spaced, increasing positions in metres.")
    return axis


def _chosen(
    given: tuple[FloatArray | None, FloatArray | None], default: tuple[FloatArray, FloatArray]
) -> tuple[FloatArray, FloatArray]:
    return default[0] if given[0] is None else given[0], default[1] if given[1] is None else given[1]
