"""The channel data that a map's reflectors would give by themselves, so that they can be imaged like a recording."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from math import ceil
from typing import TypeAlias

import numpy as np

from io_formats import Acquisition, Recording
from io_formats.array_types import ComplexArray, FloatArray
from usfri.beamforming.scan_conversion import line_coordinates
from usfri.compression.restoring import calibration_of
from usfri.compression.scan import CompressedScan
from usfri.detection.scatterer_map import Boundary, Scatterer, ScattererMap
from usfri.model.propagation.depths import round_trip
from usfri.model.propagation.geometry import geometry_of
from usfri.model.reflectors import TravelTimes
from usfri.preprocessing.calibration import Calibration
from usfri.preprocessing.window import for_imaging
from usfri.runtime.compiled import kernel

Paths: TypeAlias = Iterator[tuple[FloatArray, FloatArray]]
"""The times of flight and strengths, over all traces, of each wave that a reflector sends back."""

# A pulse is drawn out to this many of its sigmas, where it is 80 dB down.
PULSE_SIGMAS = 4.3
# The pulse lies at this frequency in the IQ samples, in cycles per sample.
CARRIER = 0.25
# A wall is a row of points, this many to a wavelength, whose waves add up to its echo (Huygens).
POINTS_PER_WAVELENGTH = 2.5


def echoes_alone(scan: CompressedScan, found: ScattererMap) -> Calibration:
    """One frame, ready to be beamformed: the echoes of what was ``found``, with no speckle and no noise."""
    band, window = scan.encoding.band, scan.encoding.window
    window = for_imaging(window, scan.acquisition, PULSE_SIGMAS * band.sigma)
    # The whole of the pulse's spectrum is kept, since cutting it would ring, and clear of the offset that is removed.
    reach = PULSE_SIGMAS / (2 * np.pi * band.sigma)
    band, rate = replace(band, lowest=band.center - reach, highest=band.center + reach), 5 * reach
    starts = window.start_times(scan.acquisition)
    acquisition = replace(
        scan.acquisition,
        signal="iq",
        modulation_frequency=band.center - CARRIER * rate,
        sampling_frequency=rate,
        sample_count=ceil(window.length / scan.acquisition.sampling_frequency * rate),
        start_times=starts,
        pulse_delay=0.0,
    )
    wavelength = band.wavelength(acquisition.sound_speed)
    is_array = not acquisition.is_lines and acquisition.probe.count > 1
    paths = _array_paths(acquisition, wavelength) if is_array else partial(_line_paths, acquisition, wavelength)
    samples = np.zeros(acquisition.frame_shape, dtype=np.complex64)
    reflectors: list[Scatterer | Boundary] = [*found.points, *found.boundaries]
    for reflector in reflectors:
        echo = np.zeros_like(samples)
        for path in paths(reflector):
            times, strengths = (np.asarray(values, dtype=float).reshape(samples.shape[:2]) for values in path)
            _add_pulses(echo, (times - starts[:, None]) * rate, strengths, band.sigma * rate, band.center / rate)
        samples += echo * float(10 ** (reflector.amplitude_db / 20) / (np.abs(echo).max() or 1))
    samples *= np.exp(2j * np.pi * CARRIER * np.arange(acquisition.sample_count)).astype(np.complex64)
    simulated = Recording.from_samples(samples, acquisition)
    return replace(calibration_of(scan, simulated), recording=simulated, band=band, watch=None)


def _array_paths(acquisition: Acquisition, wavelength: float) -> Callable[[Scatterer | Boundary], Paths]:
    geometry, is_matrix = geometry_of(acquisition, wavelength), acquisition.probe.is_matrix
    travel = TravelTimes(geometry, np.full(acquisition.frame_shape[:2], geometry.element_width / wavelength))

    def paths(each: Scatterer | Boundary) -> Paths:
        if isinstance(each, Scatterer):
            yield travel.of("point", np.array([each.x, each.z, *[each.y] * is_matrix]))
        elif is_matrix:
            yield travel.of(
                "boundary", np.array([each.tilt * travel.aperture, each.depth, each.tilt_y * travel.aperture])
            )
        else:
            count = ceil((each.x_max - each.x_min) / geometry.wavelength * POINTS_PER_WAVELENGTH) + 1
            for x in np.linspace(each.x_min, each.x_max, count):
                yield travel.of("point", np.array([x, each.z_at(x)]))

    return paths


def _line_paths(acquisition: Acquisition, wavelength: float, each: Scatterer | Boundary) -> Paths:
    """A point is shared between the two lines beside it. A wall is a point on each line that meets it."""
    probe = acquisition.probe
    if isinstance(each, Scatterer):
        x, z = np.array([each.x]), np.array([each.z])
    else:
        x = probe.x + (each.z_at((each.x_min + each.x_max) / 2) - probe.z) * np.tan(probe.tilts)
        x = x[(x > each.x_min - wavelength) & (x < each.x_max + wavelength)]
        z = np.array([each.z_at(across) for across in x])
    shape = acquisition.frame_shape[:2]
    for line, distance in zip(*line_coordinates(probe, x, z), strict=True):
        shares = np.maximum(1.0 - np.abs(np.arange(probe.count) - line), 0)
        yield np.full(shape, round_trip(acquisition, distance)), np.tile(shares, (shape[0], 1))


@kernel
def _add_pulses(samples: ComplexArray, places: FloatArray, heights: FloatArray, sigma: float, carrier: float) -> None:
    """Add a Gaussian pulse to each trace. Time is in samples, and ``carrier`` in cycles per sample."""
    for (transmit, channel), place in np.ndenumerate(places):
        if heights[transmit, channel] > 0 and np.isfinite(place):
            height = heights[transmit, channel] * np.exp(-2j * np.pi * carrier * place)
            first, stop = int(place - PULSE_SIGMAS * sigma), int(place + PULSE_SIGMAS * sigma) + 2
            for sample in range(max(first, 0), min(stop, samples.shape[2])):
                samples[transmit, channel, sample] += height * np.exp(-0.5 * ((sample - place) / sigma) ** 2)
