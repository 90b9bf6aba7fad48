"""Delay-and-sum beamforming, with a tapered receive aperture and coherent compounding."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from io_formats import Acquisition, InputError
from io_formats.array_types import FloatArray
from usfri.beamforming.image import Image
from usfri.beamforming.scan_conversion import line_axes, scan_convert
from usfri.compression.front_ends.coherent import kept_signal
from usfri.compression.scan import CompressedScan
from usfri.model.delay_and_sum import delay_and_sum
from usfri.model.propagation.field import Field, field_of, insonification
from usfri.model.propagation.geometry import Geometry, geometry_of
from usfri.preprocessing.calibration import Calibration
from usfri.preprocessing.demodulation import Analytic, demodulate, traces_of
from usfri.preprocessing.selection import select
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


def beamform(
    source: Calibration | CompressedScan,
    frame: int,
    f_number: float | None = None,
    x: ArrayLike | None = None,
    z: ArrayLike | None = None,
    progress: Progress | None = None,
    y: float = 0.0,
) -> Image:
    """One frame of a calibrated recording, or of a scan that kept the whole band. ``usfri.bmode`` has the options."""
    if f_number is not None and not 0 <= f_number < np.inf:
        raise InputError(f"The f-number must be 0 (the whole aperture) or more, not {f_number}.")
    acquisition = source.acquisition
    if y and not acquisition.probe.is_matrix:
        raise InputError("A 1-D array images the plane y = 0 alone. Leave out y, which picks a matrix probe's slice.")
    if not abs(y) < 1:
        raise InputError(f"The slice y = {y * 1e3:g} mm lies far outside the field.")
    analytic, index, limits = _analytic(source, frame)
    wavelength = analytic.band.wavelength(acquisition.sound_speed)
    slowest = min([acquisition.sound_speed, *(layer.sound_speed for layer in acquisition.layers)])
    step = min(analytic.band.wavelength(slowest), slowest / analytic.band.width) / PIXELS_PER_WAVELENGTH
    given = _axis(x, "x"), _axis(z, "z")
    if acquisition.is_lines or acquisition.probe.count == 1:
        axes = _chosen(given, line_axes(acquisition, limits, step, MOST_PIXELS_A_SIDE))
        return Image(scan_convert(analytic, acquisition, limits, *axes), *axes, wavelength, index)

    field = _view(acquisition, wavelength, limits)
    geometry = field.geometry
    step = max(step, float(max(np.ptp(field.rows), field.right.max() - field.left.min())) / MOST_PIXELS_A_SIDE)
    across, down = _chosen(given, field.axes(step, step))
    if f_number is None:
        f_number = _default_f_number(field, acquisition)
    is_sector = field.overhang > SECTOR_OVERHANG and x is None and z is None
    inside = field.contains(across, down) if is_sector else np.ones((len(down), len(across)), dtype=bool)

    envelope = np.abs(
        delay_and_sum(traces_of(analytic, geometry), geometry, across, down, inside, f_number, progress, y)
    )
    if len(acquisition.transmits) > 1:
        envelope /= _compounding(geometry, across, down, y)
    return Image(envelope, across, down, wavelength, index, float(f_number), float(y))


def _analytic(source: Calibration | CompressedScan, frame: int) -> tuple[Analytic, int, tuple[float, float]]:
    """The frame's signal, its index, and the depths to draw."""
    if isinstance(source, Calibration):
        recording, usable = source.recording, source.faults.usable(source.acquisition)
        (index,) = select(frame, range(recording.frame_count), "frame", recording.name)
        return demodulate(recording.frame(index), source.acquisition, source.band, usable), index, source.window.depth
    return kept_signal(source, frame), frame, source.depth


@lru_cache(maxsize=8)
def _view(acquisition: Acquisition, wavelength: float, depth: tuple[float, float]) -> Field:
    return field_of(geometry_of(acquisition, wavelength), depth, LEAST_LIGHT)


def _default_f_number(field: Field, acquisition: Acquisition) -> float:
    """An element several wavelengths wide receives only from straight ahead; beyond that it adds grating lobes."""
    width = field.geometry.element_width / field.geometry.wavelength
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
