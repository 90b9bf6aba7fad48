"""Noise-free channel data from point scatterers and flat mirrors."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from io_formats.array_types import ComplexArray, FloatArray, SampleArray, frozen_floats
from io_formats.errors import InputError
from io_formats.model.acquisition import Acquisition
from phantoms.definitions.objects import Boundary, ElementFault, as_points, in_space
from phantoms.definitions.pulse import Pulse
from phantoms.simulation.propagation import Echoes, Propagation, blocks
from phantoms.simulation.refraction import Medium, Plane

Progress: TypeAlias = Callable[[str, int, int], object]
Mirror: TypeAlias = tuple[Plane, float, int]
"""A flat reflector, the share of the wave that it sends back, and how many interfaces lie above it."""

# One dB/(cm MHz) in nepers per metre and hertz.
NEPERS = np.log(10) / 20 / 1e-2 / 1e6
# The grid that the echoes are put on runs this many times faster than the pulse's highest frequency. The cubic
# spline's images then lie 80 dB below the pulse at its centre.
GRID_RATIO = 6.0
# Attenuation's tilt across the band is interpolated between depths to about this relative error.
TILT_TOLERANCE = 1e-4
# Beyond this loss in nepers (350 dB) nothing is left of an echo, and its tilt would overflow.
DEEPEST_LOSS = 40.0
# The most values in a frame or in one transmit's grid: a few gigabytes with the working copies.
MOST_VALUES = 2e8


def simulate_echoes(
    acquisition: Acquisition,
    positions: ArrayLike,
    amplitudes: ArrayLike = 1.0,
    *,
    pulse: Pulse | None = None,
    attenuation: float = 0.0,
    boundaries: Sequence[Boundary] = (),
    mirrors: bool = True,
    faults: Sequence[ElementFault] = (),
    directivity: bool = True,
    spreading: bool = True,
    progress: Progress | None = None,
) -> SampleArray:
    """The noise-free samples that a scanner records from a scene. Sound scatters once.

    Parameters
    ----------
    acquisition : Acquisition
        Sound refracts through its ``layers``.
    positions : (point, 2) or (point, 3) float
        x and z, or x, y and z, in metres.
    amplitudes : float or (point,) float
    pulse : Pulse, optional
        Default: a Gaussian of 60% bandwidth at the acquisition's centre frequency.
    attenuation : float
        In dB/(cm MHz), each way.
    boundaries : sequence of Boundary
    mirrors : bool
        Whether the boundaries and the layers' interfaces echo. Turn it off for echoes to be added to another scene's.
    faults : sequence of ElementFault
    directivity, spreading : bool
        With both off, every echo's envelope peaks at exactly its amplitude.
    progress : callable, optional
        Called with (stage, done, total).

    Returns
    -------
    (transmit, channel, sample) float, or complex for IQ
    """
    points = in_space(as_points("positions", positions))
    strengths = frozen_floats("amplitudes", amplitudes, (len(points),))
    if not 0 <= attenuation < np.inf:
        raise InputError(f"attenuation must be zero or positive, not {attenuation}.")
    if pulse is None:
        if acquisition.center_frequency is None:
            raise InputError("Give a pulse, or an acquisition with a center_frequency.")
        pulse = Pulse.from_bandwidth(acquisition.center_frequency)
    _check_size(acquisition, pulse)
    propagation = Propagation(acquisition, Medium.of(acquisition), pulse, directivity, spreading, tuple(faults))
    frame = np.empty(acquisition.frame_shape, complex if acquisition.signal == "iq" else float)
    planes = _mirrors(propagation.medium, boundaries) if mirrors else []
    for index in range(len(frame)):
        if progress:
            progress("Simulating", index, len(frame))
        grid = _EchoGrid(acquisition, index, pulse, attenuation * NEPERS)
        for channels, echoes in _echoes(propagation, index, points, strengths, planes):
            grid.add(channels, echoes)
        frame[index] = as_signal(grid.complex_traces(), acquisition)
    if acquisition.listening is not None:
        frame[~acquisition.listening] = 0
    return frame


def _check_size(acquisition: Acquisition, pulse: Pulse) -> None:
    seconds = acquisition.sample_count / acquisition.sampling_frequency + 2 * pulse.duration
    grid = acquisition.probe.count * seconds * GRID_RATIO * pulse.band[1]
    if max(grid, np.prod(acquisition.frame_shape, dtype=float)) > MOST_VALUES:
        raise InputError(
            f"A frame of shape {acquisition.frame_shape} that lasts {seconds * 1e6:,.0f} us is too large to simulate. "
            "Check the units of the positions, the pulse and the sampling frequency."
        )


def _mirrors(medium: Medium, boundaries: Sequence[Boundary]) -> list[Mirror]:
    mirrors = [(plane, medium.reflection(k), k) for k, plane in enumerate(medium.interfaces)]
    for wall in boundaries:
        mirrors.append((Plane.of(wall), wall.amplitude, int(medium.crossed(np.array([0, 0, wall.depth])))))
    return mirrors


def _echoes(
    propagation: Propagation, index: int, points: FloatArray, strengths: FloatArray, mirrors: Sequence[Mirror]
) -> Iterator[tuple[slice, Echoes]]:
    """Every echo of one transmit, a few channels at a time."""
    acquisition, medium = propagation.acquisition, propagation.medium
    transmit, crossed = acquisition.transmits[index], medium.crossed(points)
    for count in range(len(medium.speeds)):
        layer, inside = replace(propagation, medium=medium.down_to(count)), crossed == count
        places, amplitudes = points[inside], strengths[inside]
        if acquisition.is_lines:
            scattered, mirrored = layer.scattered_on_lines, layer.mirrored_on_lines
        else:
            scattered = partial(layer.scattered, layer.incident(transmit, places))
            mirrored = partial(layer.mirrored, transmit)
        for channels in blocks(acquisition.probe.count, len(places)) if len(places) else ():
            yield channels, scattered(places, channels).scaled(amplitudes)
        for plane, amplitude, _ in (mirror for mirror in mirrors if mirror[2] == count):
            yield slice(None), mirrored(plane).scaled(amplitude)


def as_signal(traces: ComplexArray, acquisition: Acquisition) -> SampleArray:
    """Complex traces at the carrier as the RF, IQ or envelope samples that ``acquisition`` holds."""
    if acquisition.signal == "iq":
        cycles = acquisition.modulation_frequency / acquisition.sampling_frequency * np.arange(traces.shape[-1])
        return traces * np.exp(-2j * np.pi * cycles)
    return traces.real if acquisition.signal == "rf" else np.abs(traces)


class _EchoGrid:
    """Turns echoes at any times into sampled traces, at a cost that does not depend on the pulse's length.

    Each echo is spread over four points of a fine grid by a cubic B-spline. In the spectrum the spline is divided out
    and the pulse multiplied in, as in a non-uniform FFT.
    """

    def __init__(self, acquisition: Acquisition, index: int, pulse: Pulse, attenuation: float) -> None:
        self.acquisition, self.pulse, self.attenuation = acquisition, pulse, attenuation
        self.firing_time = float(np.nanmean(acquisition.transmits[index].delays))
        sampling_frequency = acquisition.sampling_frequency
        # Echoes just outside the record reach into it, and must not wrap round into its other end.
        self.margin = int(pulse.duration * sampling_frequency) + 3
        self.length = fft.next_fast_len(acquisition.sample_count + 2 * self.margin, real=True)
        self.factor = int(np.ceil(GRID_RATIO * pulse.band[1] / sampling_frequency))
        self.rate = self.factor * sampling_frequency
        self.start = acquisition.start_times[index] - self.margin / sampling_frequency - acquisition.pulse_delay
        self.spikes = np.zeros((acquisition.probe.count, self.length * self.factor))

    def add(self, channels: slice, echoes: Echoes) -> None:
        spikes = self.spikes[channels]
        places = (echoes.times - self.start) * self.rate
        heights = echoes.heights * ((places >= 1) & (places < spikes.shape[1] - 2))
        if self.attenuation:
            heights *= np.exp(-self.attenuation * self.pulse.center_frequency * echoes.paths, dtype=np.float32)
        cells = np.clip(places, 1, spikes.shape[1] - 3).astype(np.intp)
        fractions = (places - cells).ravel()
        cells = (cells + spikes.shape[1] * np.arange(len(spikes))[:, None]).ravel()
        # The spline's four weights are cubics in the fraction, so four sums of its powers in each cell give them all.
        moments, term = [], heights.ravel()
        for _ in range(4):
            moments.append(np.bincount(cells, term, spikes.size).reshape(spikes.shape))
            term = term * fractions
        zeroth, first, second, third = moments
        spikes[:, :-1] += (zeroth - 3 * first + 3 * second - third)[:, 1:] / 6
        spikes += (4 * zeroth - 6 * second + 3 * third) / 6
        spikes[:, 1:] += (zeroth + 3 * first + 3 * second - 3 * third)[:, :-1] / 6
        spikes[:, 2:] += third[:, :-2] / 6

    def complex_traces(self) -> ComplexArray:
        """The complex signal at the acquisition's sample times, as (channel, sample)."""
        step = self.acquisition.sampling_frequency / self.length
        indices = np.arange(*(int(edge / step) for edge in self.pulse.band))
        frequencies = indices * step
        half = sum(
            fft.rfft(self.spikes * window)[:, np.abs(indices)] * tilt for window, tilt in self._tilts(frequencies)
        )
        spectrum = np.where(indices < 0, np.conj(half), half)
        spectrum *= self.pulse.spectrum(frequencies) / np.sinc(frequencies / self.rate) ** 4
        # Sampling folds the band, which is how band-pass sampled RF comes about.
        folded = np.zeros((len(spectrum), self.length), complex)
        for first in range(0, len(indices), self.length):
            part = slice(first, first + self.length)
            folded[:, indices[part] % self.length] += spectrum[:, part]
        traces = fft.ifft(folded) * self.acquisition.sampling_frequency
        return traces[:, self.margin : self.margin + self.acquisition.sample_count]

    def _tilts(self, frequencies: FloatArray) -> Iterator[tuple[FloatArray | float, FloatArray | float]]:
        """Windows in time and filters whose products add up to the attenuation relative to the centre frequency's.

        That loss grows with the path, which the arrival time tells. It is a smooth function of path and frequency, so
        a few terms of its singular value decomposition hold it.
        """
        if not self.attenuation:
            yield 1.0, 1.0
            return
        times = self.start + np.arange(self.spikes.shape[1]) / self.rate
        centre = self.pulse.center_frequency
        paths = np.maximum(times - self.firing_time, 0) * self.acquisition.sound_speed
        paths = np.minimum(paths, DEEPEST_LOSS / (self.attenuation * centre))
        nodes = np.linspace(paths[0], paths[-1], 512)
        gains = np.exp(-self.attenuation * np.outer(nodes, np.abs(frequencies) - centre))
        # A few dozen frequencies show which windows are needed, each weighted by what the pulse holds there.
        seen = (gains * np.abs(self.pulse.spectrum(frequencies)))[:, :: len(frequencies) // 48 + 1]
        sizes = np.linalg.norm(seen, axis=1)
        windows, values, _ = np.linalg.svd(seen / sizes[:, None], full_matrices=False)
        for window in windows.T[values > TILT_TOLERANCE * values[0]]:
            yield np.interp(paths, nodes, window * sizes), (window / sizes) @ gains
