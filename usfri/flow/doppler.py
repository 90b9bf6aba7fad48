"""The result of a Doppler analysis, as plain data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from io_formats import InputError
from io_formats.array_types import FloatArray
from usfri.beamforming.image import Image
from usfri.flow.spectrum import Spectrum
from usfri.runtime.doubt import Doubt, once

# The mean over a cine shows flow where at least this share of the ensembles do.
SEEN_SHARE = 0.25
# Two neighbouring shifts have wrapped round if they differ by more than this many cycles.
WRAP = 0.65


@dataclass(frozen=True, eq=False, kw_only=True)
class Doppler:
    """Power and colour Doppler of a cine, an ensemble at a time.

    Attributes
    ----------
    power : (ensemble, z, x) float
        The linear power that passes the clutter filter, noise included.
    velocity : (ensemble, z, x) float
        In m/s along the beam, positive toward the probe, and NaN where there is no flow.
    envelope : (ensemble, z, x) float
        The B-mode: the root of the power before the filter.
    x, z : (x,), (z,) float
        The axes, in metres.
    times : (ensemble,) float
        The middle of each ensemble, in seconds from the scan's first frame.
    frames : tuple of tuples of int
        The frames of each ensemble, by their indices in the recording.
    ranks : tuple of int
        How many patterns in time the clutter filter removed from each ensemble.
    methods : tuple of str
        That filter's name: "singular values" or "polynomial regression".
    frame_rate, wavelength : float
        Within an ensemble, in hertz; and of the echoes, in metres.
    spectrum : Spectrum or None
        At the gate, if there is one.
    is_one_line : bool
        Whether the scan is a single line, which all columns repeat.
    is_to_scale : bool
        False if x rests on a nominal pitch.
    lossy_ratio : float or None
        How many times smaller the archive is, if the samples came from one.
    notes, doubts : tuple of str
        What was assumed or left out, and reasons to think that the result is wrong.
    """

    power: FloatArray
    velocity: FloatArray
    envelope: FloatArray
    x: FloatArray
    z: FloatArray
    times: FloatArray
    frames: tuple[tuple[int, ...], ...]
    ranks: tuple[int, ...]
    methods: tuple[str, ...]
    frame_rate: float
    wavelength: float
    spectrum: Spectrum | None = None
    is_one_line: bool = False
    is_to_scale: bool = True
    lossy_ratio: float | None = None
    notes: tuple[str, ...] = ()
    doubts: tuple[Doubt, ...] = ()

    @property
    def aliasing_velocity(self) -> float:
        """The Nyquist limit, in m/s. Faster flow shows with the other sign."""
        return self.wavelength * self.frame_rate / 4

    @property
    def signed_power(self) -> FloatArray:
        """``power`` with the sign of the velocity, and 0 where there is no flow."""
        return np.where(np.isnan(self.velocity), 0, np.copysign(self.power, self.velocity))

    @property
    def wrapping_share(self) -> float:
        """The share of the flow's pixels whose velocity jumps, in the next ensemble, to the other end of its range."""
        jumps = np.abs(np.diff(self.velocity, axis=0)) > 2 * WRAP * self.aliasing_velocity
        return int(jumps.sum()) / max(int(np.isfinite(self.velocity).sum()), 1)

    @property
    def label(self) -> str:
        return "Archive" if self.lossy_ratio else "Recording"

    @property
    def headline(self) -> str:
        """What was found, in one sentence."""
        found = self.velocity[np.isfinite(self.velocity)]
        if not found.size:
            return "No flow was found."
        slowest, fastest = 100 * np.quantile(found, [0.01, 0.99])
        share = found.size / np.count_nonzero(self.envelope)
        percent = f"{share:.1%}" if share < 0.1 else f"{share:.0%}"
        return f"Flow in {percent} of the picture, from {slowest:+.3g} to {fastest:+.3g} cm/s toward the probe."

    @property
    def choices(self) -> str:
        """The ensembles, the clutter filter and the aliasing limit, in words."""
        count, methods = len(self.frames), [each for each, rank in zip(self.methods, self.ranks, strict=True) if rank]
        clutter = f"{' or '.join(dict.fromkeys(methods))}, rank {_span(self.ranks)}" if methods else "off"
        return (
            f"{count} ensemble{'s' * (count > 1)} of {_span(tuple(map(len, self.frames)))} frames at "
            f"{self.frame_rate:.5g} Hz. Clutter filter: {clutter}. "
            f"Aliasing limit: {100 * self.aliasing_velocity:.3g} cm/s."
        )

    def bmode(self, ensemble: int = 0) -> Image:
        """The B-mode of one ensemble.

        Parameters
        ----------
        ensemble : int
            Its position along the first axis of ``power``.
        """
        frame = self.frames[ensemble][0]
        return Image(self.envelope[ensemble], self.x, self.z, self.wavelength, frame, is_to_scale=self.is_to_scale)

    def averaged(self) -> Self:
        """The whole cine as one ensemble. Each velocity counts by its power."""
        is_flow = np.isfinite(self.velocity)
        weights = self.power.sum(axis=0, where=is_flow, keepdims=True)
        weights[is_flow.mean(axis=0, keepdims=True) < SEEN_SHARE] = np.nan
        return replace(
            self,
            power=self.power.mean(axis=0, keepdims=True),
            velocity=np.sum(self.power * self.velocity, axis=0, where=is_flow, keepdims=True) / weights,
            envelope=np.sqrt(np.mean(self.envelope**2, axis=0, keepdims=True)),
            times=self.times.mean(keepdims=True),
        )


def joined(parts: Sequence[Doppler]) -> Doppler:
    """The results for successive ensembles of one scan, as one."""
    return replace(
        parts[0],
        power=np.concatenate([part.power for part in parts]),
        velocity=np.concatenate([part.velocity for part in parts]),
        envelope=np.concatenate([part.envelope for part in parts]),
        times=np.concatenate([part.times for part in parts]),
        frames=tuple(frames for part in parts for frames in part.frames),
        ranks=tuple(rank for part in parts for rank in part.ranks),
        methods=tuple(method for part in parts for method in part.methods),
        wavelength=float(np.median([part.wavelength for part in parts])),
        doubts=once(*(part.doubts for part in parts)),
    )


def velocity_difference(full: Doppler, kept: Doppler) -> float:
    """How far two analyses of one cine differ: the mean difference of their velocities, as a share of the speed.

    Each pixel counts by its power. Flow that only one of them finds differs by all of its speed.
    """
    if full.velocity.shape != kept.velocity.shape:
        raise InputError("The two results have other ensembles or grids. Analyse the archive with its recording.")
    first, second = np.nan_to_num(full.velocity), np.nan_to_num(kept.velocity)
    speed = np.sum(full.power * np.maximum(np.abs(first), np.abs(second)), dtype=float)
    return float(np.sum(full.power * np.abs(first - second), dtype=float) / (speed or 1))


def _span(counts: tuple[int, ...]) -> str:
    return str(counts[0]) if min(counts) == max(counts) else f"{min(counts)} to {max(counts)}"
