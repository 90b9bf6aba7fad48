"""What tracking gives: the tracks, the maps drawn from them, and what was chosen on the way. Only numpy is needed."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from io_formats.array_types import FloatArray, IntArray
from usfri.beamforming.image import Image
from usfri.runtime.doubt import Doubt


@dataclass(frozen=True, eq=False)
class Tracks:
    """A row for each frame of each track, ordered by track and then by frame. Each attribute is an array (row,).

    Attributes
    ----------
    track, frame : int
        The track's number, from 0, and the frame's index in the recording.
    x, z : float
        The smoothed place in metres, in the tissue as it lay in the first frame that was used.
    vx, vz : float
        The velocity in metres a second, relative to the tissue.
    amplitude_db : float
        The echo's height over that of the cine's median bubble. In a bridged gap, it is the track's mean.
    """

    track: IntArray
    frame: IntArray
    x: FloatArray
    z: FloatArray
    vx: FloatArray
    vz: FloatArray
    amplitude_db: FloatArray

    @property
    def count(self) -> int:
        return int(self.track.max(initial=-1)) + 1

    @property
    def speed(self) -> FloatArray:
        return np.hypot(self.vx, self.vz)


@dataclass(frozen=True, eq=False)
class VesselMaps:
    """Maps (z, x) on the evenly spaced axes ``x`` and ``z``, in metres.

    Attributes
    ----------
    density : float
        How many tracks pass through each pixel.
    speed : float
        Their mean speed in metres a second. NaN where none passes.
    direction : float
        That of their mean velocity, in radians: 0 toward +x, and pi / 2 away from the probe. NaN where none passes.
    """

    density: FloatArray
    speed: FloatArray
    direction: FloatArray
    x: FloatArray
    z: FloatArray

    @property
    def pixel(self) -> float:
        """A pixel's side, in metres."""
        return float(self.x[1] - self.x[0])

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """The outer edges of the pixels: left, right, top, bottom."""
        half = self.pixel / 2
        return self.x[0] - half, self.x[-1] + half, self.z[0] - half, self.z[-1] + half

    def profile(self, start: ArrayLike, end: ArrayLike, width: int = 21) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The maps along a line, such as one across a vessel.

        Parameters
        ----------
        start, end : (2,) float
            The line's ends, as (x, z) in metres.
        width : int
            This many parallel lines, a pixel apart, are averaged.

        Returns
        -------
        distance, density, flow : (step,) float
            The metres from ``start``; the mean density; and the mean velocity through the line, in metres a second.
            That is positive toward +x if the line points away from the probe, and NaN where no track passes.
        """
        start, run = np.asarray(start, float), np.subtract(end, start, dtype=float)
        distance = np.arange(int(np.hypot(*run) / self.pixel) + 1) * self.pixel
        angle = np.arctan2(run[1], run[0])
        aside = (np.arange(width)[:, None] - (width - 1) / 2) * self.pixel
        x = start[0] + distance * np.cos(angle) + aside * np.sin(angle)
        z = start[1] + distance * np.sin(angle) - aside * np.cos(angle)
        rows, columns = (np.rint((at - axis[0]) / self.pixel).astype(int) for at, axis in ((z, self.z), (x, self.x)))
        cells = rows.clip(0, len(self.z) - 1), columns.clip(0, len(self.x) - 1)
        density = self.density[cells] * ((cells[0] == rows) & (cells[1] == columns))
        through = np.nansum(density * self.speed[cells] * np.sin(angle - self.direction[cells]), axis=0)
        return distance, density.mean(axis=0), through / np.where(density.any(axis=0), density.sum(axis=0), np.nan)


@dataclass(frozen=True, eq=False)
class RingCorrelation:
    """How alike the maps of two halves of the tracks are, at each spatial ``frequency`` in cycles a metre.

    ``resolution``, in metres, is where the ``correlation`` falls under the half-bit ``threshold``. It is NaN if there
    are too few tracks to tell.
    """

    frequency: FloatArray
    correlation: FloatArray
    threshold: FloatArray
    resolution: float

    @property
    def in_words(self) -> str:
        """The resolution. Where the correlation never falls, the maps' pixels are its only limit."""
        if np.isnan(self.resolution):
            return "not known"
        return f"{self.resolution * 1e6:.0f} um" + " or finer" * bool(self.correlation[-1] > self.threshold[-1])


@dataclass(frozen=True, eq=False, kw_only=True)
class Tracking:
    """The microbubbles of a cine.

    Attributes
    ----------
    tracks, maps, ring_correlation
        See ``Tracks``, ``VesselMaps`` and ``RingCorrelation``.
    bmode, power : Image
        The first frame that was used, and the square root of the power Doppler, which is from the kernel's samples.
    frames : tuple of int
        The frames that were used. ``left_out`` are the others.
    frame_rate : float
        In frames a second.
    drift : (frame, 2) float
        The tissue's (x, z) in each frame that was used, in metres, as it was subtracted from the tracks.
    samples : int
        The real numbers of each trace that were used.
    clutter_ranks : tuple of int
        How many components the clutter filter removed from each block.
    notes, doubts : tuple of str
        What the user should know, and reasons to think that the result is wrong.
    full_rate : Tracking or None
        The same analysis of the whole band of an archive's recording, if that was given.
    """

    tracks: Tracks
    maps: VesselMaps
    ring_correlation: RingCorrelation
    bmode: Image
    power: Image
    frames: tuple[int, ...] = field(repr=False)
    left_out: tuple[int, ...] = field(repr=False)
    frame_rate: float
    drift: FloatArray = field(repr=False)
    samples: int
    clutter_ranks: tuple[int, ...]
    name: str
    notes: tuple[str, ...] = ()
    doubts: tuple[Doubt, ...] = ()
    input_files: tuple[Path, ...] = field(default=(), repr=False)
    full_rate: "Tracking | None" = None

    @property
    def wavelength(self) -> float:
        return self.power.wavelength

    @property
    def resolution(self) -> float:
        """By Fourier ring correlation, in metres. NaN if there are too few tracks to tell."""
        return self.ring_correlation.resolution

    def sentence(self) -> str:
        """The result in one line."""
        if not (count := self.tracks.count):
            return f"No bubbles were found in {len(self.frames)} frames, so there is no track."
        return f"{count} track{'s' * (count != 1)} in {len(self.frames)} frames."

    def details(self) -> list[str]:
        """The resolution, and what was chosen from the data."""
        fewest, most = min(self.clutter_ranks), max(self.clutter_ranks)
        ranks = f"{fewest} to {most}" if most > fewest else str(most)
        lines = [f"{self.samples} samples a trace. The clutter filter removed {ranks} component{'s' * (most != 1)}."]
        if self.drift.any():
            lines.append(
                f"The tissue drifted by up to {np.hypot(*self.drift.T).max() * 1e6:.0f} um, which is corrected."
            )
        if np.isfinite(self.resolution):
            size = f"{self.ring_correlation.in_words}, where the wavelength is {self.wavelength * 1e6:.0f} um"
            lines.insert(0, f"The resolution by Fourier ring correlation is {size}.")
        elif self.tracks.count:
            lines.insert(0, "Too few tracks share a vessel to measure the resolution.")
        return lines
