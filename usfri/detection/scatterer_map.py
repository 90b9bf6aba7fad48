"""The scatterer map: points and boundaries."""

from dataclasses import dataclass, field, replace
from math import nan
from pathlib import Path
from typing import Self

import numpy as np

from io_formats.array_types import FloatArray
from usfri.runtime.doubt import Doubt

# False points that noise and speckle may add to a frame.
DEFAULT_FALSE_ALARM = 0.02


@dataclass(frozen=True, kw_only=True)
class Scatterer:
    """A point reflector at (``x``, ``z``), in metres, with one standard deviation of each.

    ``amplitude_db`` is its echo's height relative to the frame's strongest point. ``support`` is the share of the
    channels that bear it out, and ``snr_db`` its height over the noise and speckle around it. What a front end cannot
    tell is NaN, as is ``y`` under a 1-D array. ``multiple_of`` is empty, or names the reflector whose echo this one
    repeats, such as "boundary 1": each kind counts from 1 in the order of its frame.

    ``level_db`` is the echo's height over one unit of the recording's samples, and so compares between frames.
    """

    frame: int
    x: float
    z: float
    amplitude_db: float
    support: float = nan
    snr_db: float = nan
    x_uncertainty: float = nan
    z_uncertainty: float = nan
    multiple_of: str = ""
    y: float = nan
    y_uncertainty: float = nan
    level_db: float = nan


@dataclass(frozen=True, kw_only=True)
class Boundary:
    """A wall, z = ``depth`` + x tan(``tilt``) + ``curvature`` x^2 / 2, seen from ``x_min`` to ``x_max``.

    Values are in metres and radians. Under a matrix probe the wall is a plane, which y tan(``tilt_y``) lowers too.
    ``multiple_of`` is as for a ``Scatterer``.
    """

    frame: int
    depth: float
    tilt: float
    x_min: float
    x_max: float
    amplitude_db: float
    snr_db: float = nan
    multiple_of: str = ""
    curvature: float = 0.0
    tilt_y: float = 0.0

    def z_at(self, x: float, y: float = 0.0) -> float:
        """The wall's depth at one place, in metres.

        Parameters
        ----------
        x : float
            Along the array, in metres.
        y : float
            Across a matrix probe, in metres.
        """
        return self.depth + x * float(np.tan(self.tilt)) + self.curvature * x**2 / 2 + y * float(np.tan(self.tilt_y))


@dataclass(frozen=True, kw_only=True)
class ScattererMap:
    """The strong reflectors of ``frames``, each frame's from shallow to deep. Speckle is never among them.

    ``notes`` are sentences that the user should see, such as that a point lies at the window's end. ``doubts`` are
    reasons to think that the map is wrong.
    """

    frames: tuple[int, ...]
    points: tuple[Scatterer, ...] = ()
    boundaries: tuple[Boundary, ...] = ()
    notes: tuple[str, ...] = ()
    input_files: tuple[Path, ...] = field(default=(), repr=False, compare=False)
    doubts: tuple[Doubt, ...] = ()

    @property
    def positions(self) -> FloatArray:
        """(x, z) of each point, with shape (point, 2)."""
        return np.array([(point.x, point.z) for point in self.points]).reshape(-1, 2)

    @property
    def coordinates(self) -> FloatArray:
        """(x, y, z) of each point, with shape (point, 3). Under a 1-D array, y is 0."""
        return np.nan_to_num([(point.x, point.y, point.z) for point in self.points]).reshape(-1, 3)

    def of_frame(self, frame: int) -> Self:
        """The points and boundaries of one frame, with the notes and doubts of the whole map.

        Parameters
        ----------
        frame : int
            Its index in the recording.
        """
        return replace(
            self,
            frames=(frame,),
            points=tuple(point for point in self.points if point.frame == frame),
            boundaries=tuple(boundary for boundary in self.boundaries if boundary.frame == frame),
        )


def decibels(amplitude: float) -> float:
    return 20 * float(np.log10(max(amplitude, 1e-300)))
