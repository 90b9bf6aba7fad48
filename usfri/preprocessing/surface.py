"""Layers whose thickness is "auto": the depth and tilt of each one's lower side, from its specular echo."""

from dataclasses import replace

import numpy as np

from io_formats import Acquisition, InputError, Layer, Recording
from io_formats.array_types import SampleArray
from usfri.model.peaks import local_maxima, parabola_top
from usfri.model.propagation.depths import down_to_unknown, round_trip
from usfri.model.propagation.geometry import geometry_of
from usfri.model.propagation.lines import line_places
from usfri.preprocessing.band import measure_band
from usfri.preprocessing.conditioning import Conditioning
from usfri.preprocessing.demodulation import Analytic, demodulate, traces_of
from usfri.preprocessing.faulty_channels import ChannelFaults
from usfri.preprocessing.window import choose_window, departure_times

# The surface is the first echo that reaches this share of the strongest. A later wall may be the stronger.
FIRST_SHARE = 0.35
# Its echo must be this coherent across the channels, or straight in this share of the lines.
LEAST_COHERENCE = 0.6
# It must stand this many times above the usual level.
LEAST_CONTRAST = 6.0
MOST_TRANSMITS = 8


def with_found_layers(recording: Recording, frame: SampleArray) -> Recording:
    """The recording with every thickness known, and a note for each one that had to be found.

    Parameters
    ----------
    recording : Recording
    frame : (transmit, channel, sample)
        The samples to find them in, as recorded.
    """
    for number, layer in enumerate(recording.acquisition.layers):
        if layer.thickness is None:
            above = recording.acquisition.layers[:number]
            top = sum(each.thickness or 0.0 for each in above)
            known, samples = (
                down_to_unknown(recording.acquisition),
                Conditioning().applied(frame, recording.acquisition),
            )
            depth, tilt = _surface(replace(Recording.from_samples(samples, known), path=recording.path), top)
            layers = (*above, Layer(layer.sound_speed, depth - top, tilt), *recording.acquisition.layers[number + 1 :])
            note = (
                f"By its echo, layer {number + 1} ends {depth * 1e3:.2f} mm deep at x = 0, "
                f"and is tilted by {np.degrees(tilt):z.2f} deg."
            )
            recording = replace(
                recording, acquisition=replace(recording.acquisition, layers=layers), notes=(*recording.notes, note)
            )
    return recording


def _surface(recording: Recording, top: float) -> tuple[float, float]:
    """The depth and tilt of the first flat reflector under ``top``."""
    band, limits = measure_band(recording), choose_window(recording, None).depth
    chosen = np.unique(np.linspace(0, len(recording.acquisition.transmits) - 1, MOST_TRANSMITS).round().astype(int))
    acquisition = recording.acquisition.with_transmits(chosen)
    analytic = demodulate(recording.frame(0)[chosen], acquisition, band, ChannelFaults().usable(acquisition))
    # The interface above rings on for some pulse lengths.
    limits = max(limits[0], top + 5 * band.sigma * acquisition.sound_speed * (top > 0)), limits[1]
    on_lines = acquisition.is_lines or acquisition.probe.count == 1
    found = (_on_lines if on_lines else _on_array)(analytic, acquisition, limits) if limits[0] < limits[1] else None
    if found is None:
        raise InputError(
            f"{recording.name} shows no flat surface between {limits[0] * 1e3:.1f} and {limits[1] * 1e3:.1f} mm from "
            'which to take a layer\'s thickness. Give the thickness in place of "auto".'
        )
    return found


def _on_array(analytic: Analytic, acquisition: Acquisition, limits: tuple[float, float]) -> tuple[float, float] | None:
    from usfri.model.grid import MirrorGrid, interpolated_peaks  # these bring numba, which `info` must not wait for
    from usfri.model.reflectors import TravelTimes

    wavelength = analytic.band.wavelength(acquisition.sound_speed)
    geometry = geometry_of(acquisition, wavelength)
    traces = traces_of(analytic, geometry)
    step = analytic.band.sigma * acquisition.sound_speed / 3
    grid = MirrorGrid.of(TravelTimes(geometry, traces.widths), limits, wavelength / 3, step)
    heights = np.abs(grid.sum(traces))
    least = max(FIRST_SHARE * heights.max(), LEAST_CONTRAST * float(np.median(heights)))
    peaks = [tuple(cell) for cell in local_maxima(heights, least, 50)]
    if not peaks:
        return None
    incoherent = grid.sum(
        traces._replace(envelopes=np.abs(traces.envelopes).astype(np.complex64), carriers=0 * traces.carriers)
    ).real
    flat = [cell for cell in peaks if heights[cell] > LEAST_COHERENCE * incoherent[cell]]
    if not flat:
        return None
    # A clipped echo has a flat top with several peaks. The strongest of them is at its middle.
    cell = next(
        cell for cell in flat if cell[0] <= min(flat)[0] + 4 * analytic.band.sigma * acquisition.sound_speed / step
    )
    place = grid.place(interpolated_peaks(heights**2, np.array([cell]))[0][0])
    return float(place[1]), float(place[0] / grid.travel.aperture)


def _on_lines(analytic: Analytic, acquisition: Acquisition, limits: tuple[float, float]) -> tuple[float, float] | None:
    times = analytic.times(0) - departure_times(acquisition)[0]
    envelopes = np.abs(analytic.envelopes[0]) * (times > round_trip(acquisition, limits[0]))
    peaks = envelopes.max(axis=1, keepdims=True)
    loud = envelopes > np.maximum(FIRST_SHARE * peaks, LEAST_CONTRAST * np.median(envelopes))
    # Each line's first peak. A clipped echo's true peak is near the start of its flat top, since probes ring.
    tops = np.array([local_maxima(line, 0).min(initial=len(times)) for line in envelopes * loud])
    tops = tops.clip(1, len(times) - 2)
    before, peak, after = (envelopes[np.arange(len(tops)), tops + step] for step in (-1, 0, 1))
    shifts = parabola_top(before, peak, after)[0]
    x, z = line_places(acquisition, times[tops] + shifts / analytic.rate)
    x, z, count = x[loud.any(axis=1)], z[loud.any(axis=1)], len(x)
    if not len(x):
        return None
    # Theil and Sen's line, which holes and gaps do not pull at.
    half = len(x) // 2
    runs = x[half : 2 * half] - x[:half]
    slope = float(np.median((z[half : 2 * half] - z[:half]) / runs)) if half and runs.all() else 0.0
    depth = float(np.median(z - slope * x))
    on_it = np.abs(z - slope * x - depth) < 2 * analytic.band.sigma * acquisition.sound_speed
    return (depth, float(np.arctan(slope))) if on_it.sum() >= LEAST_COHERENCE * count else None
