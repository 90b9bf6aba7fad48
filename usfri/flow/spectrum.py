"""Spectral Doppler: the short-time Fourier transform of the echoes in one gate."""

from dataclasses import dataclass

import numpy as np

from io_formats.array_types import ComplexArray, FloatArray
from usfri.flow.clutter import ClutterFilter, ClutterSetting, polynomial_filter
from usfri.flow.ensembles import ensembles_of, packets_of
from usfri.flow.tissue import choose_filter

# Each window overlaps the next by all but this share, or by less where there would be more than so many windows.
HOP, MOST_WINDOWS = 0.25, 2000
FEWEST_BINS = 128
# The wall filter is chosen on at most this many windows, and is strong enough for this share of them.
MOST_TRIED, SHARE_SERVED = 60, 0.8


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The velocities in a gate, over time.

    Attributes
    ----------
    power : (time, velocity) float
        Linear power.
    times : (time,) float
        The middle of each window, in seconds from the scan's first frame.
    velocities : (velocity,) float
        In m/s along the beam, positive toward the probe.
    gate : (float, float)
        x and z of the gate's middle, in metres.
    """

    power: FloatArray
    times: FloatArray
    velocities: FloatArray
    gate: tuple[float, float]


def windows_of(times: FloatArray, length: int | None = None) -> list[range]:
    """The positions of the frames in each overlapping window. All are as long as a typical ensemble."""
    length = int(np.quantile([len(each) for each in ensembles_of(times, length)], 0.5, method="lower"))
    hop = max(round(HOP * length), min(len(times) // MOST_WINDOWS, length), 1)
    return [run[first : first + length] for run in packets_of(times) for first in range(0, len(run) - length + 1, hop)]


def wall_filter(
    gate: ComplexArray, windows: list[range], setting: ClutterSetting, frame_rate: float, fastest_tissue: float
) -> ClutterFilter:
    """One polynomial filter for all ``windows`` of ``gate`` (frame, pixel), so that the baseline stays the same."""
    tried = windows[:: -(-len(windows) // MOST_TRIED)]
    ranks = [choose_filter(gate[window], setting, frame_rate, fastest_tissue).rank for window in tried]
    return polynomial_filter(len(windows[0]), int(np.quantile(ranks, SHARE_SERVED, method="nearest")))


def spectrogram(gate: ComplexArray, windows: list[range], clutter: ClutterFilter) -> tuple[FloatArray, FloatArray]:
    """The periodogram of each window under a Hann taper, averaged over the gate's pixels (Welch 1967).

    Parameters
    ----------
    gate : (frame, pixel) complex
        The beamformed samples in the gate.
    windows : list of range
        The frames of each window, which all have the filter's length.
    clutter : ClutterFilter
        Applied to each window.

    Returns
    -------
    power : (window, shift) float
        Linear. A window's sum is the mean power of its filtered samples.
    shifts : (shift,) float
        In cycles a frame, ascending from -0.5.
    """
    taper = np.hanning(len(windows[0]) + 2)[1:-1, None].astype(np.float32)
    bins = max(FEWEST_BINS, 1 << (len(taper) - 1).bit_length())
    power = [
        np.mean(np.abs(np.fft.fft(taper * clutter.apply(gate[window]), bins, axis=0)) ** 2, axis=1)
        for window in windows
    ]
    return np.fft.fftshift(power, axes=1) / (bins * np.sum(taper**2)), np.fft.fftshift(np.fft.fftfreq(bins))
