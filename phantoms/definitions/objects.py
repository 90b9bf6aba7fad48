"""The things that a phantom holds. Lengths are in metres, angles in radians, and amplitudes relative to a unit wire."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from io_formats.array_types import FloatArray, frozen_floats
from io_formats.errors import InputError

MOST_BUBBLES = 100_000


def as_points(name: str, values: ArrayLike) -> FloatArray:
    """``values`` as a read-only array: (n, 2) of x and z, or (n, 3) of x, y and z. One point, or nothing, will do."""
    array = np.asarray(values, dtype=float)
    width = 3 if array.shape[-1:] == (3,) else 2
    if array.size == 0 or array.shape == (width,):
        array = array.reshape(-1, width)
    return frozen_floats(name, array, (len(np.atleast_1d(array)), width))


def in_plane(points: FloatArray) -> FloatArray:
    """The x and z of points with or without a y."""
    return points[:, [0, -1]]


def in_space(points: FloatArray) -> FloatArray:
    """The x, y and z of points. Those that have no y lie at y = 0."""
    return points if points.shape[1] == 3 else np.insert(points, 1, 0.0, axis=1)


def comparable(first: FloatArray, second: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Two sets of points in the same coordinates: y counts only if both have it."""
    return (first, second) if first.shape[1] == second.shape[1] else (in_plane(first), in_plane(second))


@dataclass(frozen=True)
class Boundary:
    """A flat mirror at z = depth + x tan(tilt) + y tan(tilt_y). An ``amplitude`` of 1 sends the whole wave back."""

    depth: float
    tilt: float = 0.0
    amplitude: float = 1.0
    tilt_y: float = 0.0

    def __post_init__(self) -> None:
        facing = abs(self.tilt) < np.pi / 2 and abs(self.tilt_y) < np.pi / 2
        if not (0 < self.depth < np.inf and facing and np.isfinite(self.amplitude)):
            raise InputError("A boundary needs a positive depth, a tilt under 90 degrees and a finite amplitude.")

    @property
    def normal(self) -> FloatArray:
        """The unit vector (x, z) that points away from the probe, in the plane y = 0."""
        return np.array([-np.sin(self.tilt), np.cos(self.tilt)])

    def clearance(self, points: FloatArray) -> FloatArray:
        """How far each point lies in front of the mirror, in metres; negative behind it.

        Parameters
        ----------
        points : (point, 2) float
            x and z in metres, in the plane y = 0.
        """
        return (np.array([0.0, self.depth]) - points) @ self.normal


@dataclass(frozen=True)
class Cyst:
    """A disc whose speckle is ``contrast`` dB above its surroundings. The default is anechoic."""

    x: float
    z: float
    radius: float
    contrast: float = -np.inf

    def __post_init__(self) -> None:
        if not (np.isfinite([self.x, self.z]).all() and 0 < self.radius < np.inf and self.contrast <= 100):
            raise InputError("A cyst needs a finite position, a positive radius and a contrast of at most 100 dB.")


@dataclass(frozen=True)
class Region:
    """The rectangle ``x`` by ``z``, each given as (from, to), at any y."""

    x: tuple[float, float]
    z: tuple[float, float]

    def __post_init__(self) -> None:
        if not (_is_span(self.x) and _is_span(self.z)):
            raise InputError("A region's x and z must each be two numbers, the lower first.")

    def holds(self, point: FloatArray) -> bool:
        """Whether a point lies in the rectangle, or on its edge.

        Parameters
        ----------
        point : (2,) or (3,) float
            x and z, or x, y and z, in metres.
        """
        return bool(self.x[0] <= point[0] <= self.x[1] and self.z[0] <= point[-1] <= self.z[1])


@dataclass(frozen=True)
class Speckle:
    """Random scatterers that fill the rectangle ``x`` by ``z``, each given as (from, to), or with ``y`` a box.

    ``density`` counts them per square wavelength. ``level`` is their power per square wavelength in dB, which is
    about how far the speckle lies above a unit wire in a well-focused image.
    """

    x: tuple[float, float]
    z: tuple[float, float]
    _: KW_ONLY
    level: float = -28.0
    density: float = 3.0
    y: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        if not all(map(_is_span, (self.x, self.y or self.x, self.z))):
            raise InputError("The speckle's x, y and z must each be two numbers, the lower first.")
        if not (0 < self.density < np.inf and abs(self.level) <= 200):
            raise InputError("The speckle needs a positive density and a level between -200 and 200 dB.")


@dataclass(frozen=True)
class Vessel:
    """A vessel seen lengthwise. Its axis is z = depth + x tan(tilt) + curvature x^2 / 2.

    Its two walls echo over ``x`` (from, to), and are ``diameter`` apart in z. They are rows of scatterers, so they
    are bright only where they face the probe, unless their RMS ``roughness`` nears a wavelength. ``level`` is the
    summed amplitude of one wavelength of wall in dB, and ``contrast`` that of the lumen against the speckle.

    With a ``peak_velocity`` in m/s, positive toward +x, the lumen flows over ``x``: that fast on the axis, and along a
    parabola to nothing at the walls. At the phantom's heart rate, the flow swings by ``pulsatility`` times its mean.
    It carries ``bubbles`` point scatterers, about ``bubble_level`` dB above a unit wire.
    """

    depth: float
    diameter: float
    x: tuple[float, float]
    _: KW_ONLY
    tilt: float = 0.0
    curvature: float = 0.0
    roughness: float = 15e-6
    level: float = -8.0
    contrast: float = -30.0
    peak_velocity: float = 0.0
    pulsatility: float = 0.0
    bubbles: int = 0
    bubble_level: float = 0.0

    def __post_init__(self) -> None:
        if not (0 < self.diameter < 2 * self.depth < np.inf and _is_span(self.x)):
            raise InputError("A vessel needs a positive diameter, a depth above its radius, and x as (from, to).")
        shaped = abs(self.tilt) < np.pi / 2 and np.isfinite(self.curvature) and 0 <= self.roughness < self.diameter
        if not (shaped and abs(self.level) <= 200 and self.contrast <= 100):
            raise InputError("Check the vessel's tilt, curvature, roughness and levels: one of them is out of range.")
        if not (np.isfinite([self.peak_velocity, self.pulsatility]).all() and abs(self.bubble_level) <= 200):
            raise InputError("A vessel needs a finite velocity and pulsatility, and bubbles within 200 dB of a wire.")
        if not 0 <= self.bubbles <= MOST_BUBBLES:
            raise InputError(f"A vessel holds from 0 to {MOST_BUBBLES:,} bubbles, not {self.bubbles:,}.")

    def axis(self, x: ArrayLike) -> FloatArray:
        """The depth of the axis at ``x``.

        Parameters
        ----------
        x : array of any shape
            In metres, as is the result.
        """
        places = np.asarray(x, dtype=float)
        return self.depth + places * np.tan(self.tilt) + self.curvature * places**2 / 2

    def walls(self, x: ArrayLike) -> tuple[FloatArray, FloatArray]:
        """The depths of the near wall and of the far one at ``x``, without their roughness.

        Parameters
        ----------
        x : array of any shape
            In metres, as are the results.
        """
        return self.axis(x) - self.diameter / 2, self.axis(x) + self.diameter / 2

    def flow(self, x: ArrayLike, z: ArrayLike) -> FloatArray:
        """The blood's mean velocity against the tissue.

        Parameters
        ----------
        x, z : float arrays that broadcast together
            Places, in metres.

        Returns
        -------
        (..., 2) float
            Along x and z, in m/s. Zero outside the lumen. Flow toward the probe is negative in z.
        """
        x, z = np.broadcast_arrays(np.asarray(x, dtype=float), np.asarray(z, dtype=float))
        radii, heading = (z - self.axis(x)) / (self.diameter / 2), np.arctan(np.tan(self.tilt) + self.curvature * x)
        speeds = self.peak_velocity * np.maximum(1 - radii**2, 0) * ((self.x[0] <= x) & (x <= self.x[1]))
        return np.stack([speeds * np.cos(heading), speeds * np.sin(heading)], axis=-1)


@dataclass(frozen=True, kw_only=True)
class Motion:
    """The tissue moves as one body along a line, with its wires, speckle and vessels. Boundaries and layers stay.

    At time t it has gone ``velocity`` t + ``amplitude`` sin(2 pi ``heart_rate`` t), in m/s, m and Hz. The line points
    away from the probe, turned toward +x by ``angle``.
    """

    velocity: float = 0.0
    amplitude: float = 0.0
    heart_rate: float = 1.0
    angle: float = 0.0

    def __post_init__(self) -> None:
        if not (np.isfinite([self.velocity, self.amplitude, self.angle]).all() and 0 < self.heart_rate < np.inf):
            raise InputError("The motion needs a finite velocity, amplitude and angle, and a positive heart rate.")

    @property
    def direction(self) -> FloatArray:
        """The unit vector (x, y, z) along the line."""
        return np.array([np.sin(self.angle), 0.0, np.cos(self.angle)])

    @property
    def top_speed(self) -> float:
        return abs(self.velocity) + 2 * np.pi * self.heart_rate * abs(self.amplitude)

    def displacement(self, time: float) -> float:
        """How far the tissue has gone along the line, in metres.

        Parameters
        ----------
        time : float
            Seconds after the first frame.
        """
        return float(self.velocity * time + self.amplitude * np.sin(2 * np.pi * self.heart_rate * time))

    def speed(self, time: float) -> float:
        """The tissue's velocity along the line, in m/s; negative while it moves back.

        Parameters
        ----------
        time : float
            Seconds after the first frame.
        """
        turn = 2 * np.pi * self.heart_rate
        return float(self.velocity + self.amplitude * turn * np.cos(turn * time))


@dataclass(frozen=True)
class ElementFault:
    """``elements``, counted from 0, are ``gain`` dB stronger and ``delay`` seconds later than the rest, each way.

    The default is dead: they send nothing, and deliver only the receiver's noise.
    """

    elements: tuple[int, ...]
    gain: float = -np.inf
    delay: float = 0.0

    def __post_init__(self) -> None:
        indices = np.ravel(self.elements)
        if not (len(indices) and (indices >= 0).all() and (indices % 1 == 0).all()):
            raise InputError("A fault needs one or more elements, as whole numbers from 0.")
        if not (self.gain <= 100 and np.isfinite(self.delay)):
            raise InputError("A fault needs a gain of at most 100 dB and a finite delay.")
        object.__setattr__(self, "elements", tuple(map(int, indices)))


def _is_span(span: tuple[float, float]) -> bool:
    return len(span) == 2 and -np.inf < span[0] < span[1] < np.inf
