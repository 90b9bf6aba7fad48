"""Where the things that move are at any time: moving wires, and the blood and microbubbles of vessels."""

from dataclasses import dataclass, replace

import numpy as np

from io_formats.array_types import FloatArray, IntArray
from phantoms.definitions.objects import Speckle, Vessel, in_space
from phantoms.definitions.phantom import Phantom
from phantoms.simulation.tissue import scatterer_count

# Blood fades in and out over this many wavelengths at a vessel's ends. A scatterer that appeared at once would echo at
# every Doppler frequency.
FADE_LENGTH = 3.0
# The standard deviation of the bubbles' strengths, in dB.
BUBBLE_SPREAD = 3.0
# Points in the table of the length along a bent vessel.
AXIS_POINTS = 1025


@dataclass(frozen=True, eq=False)
class MovingPoints:
    """Point scatterers at one instant.

    Attributes
    ----------
    positions, velocities : (point, 3) float
        x, y and z, in m and m/s.
    amplitudes : (point,) float
        Relative to a unit wire.
    numbers : (point,) int
        The same for one point at every instant. A bubble that leaves its vessel enters again under a new number.
    """

    positions: FloatArray
    velocities: FloatArray
    amplitudes: FloatArray
    numbers: IntArray


def moving_points(phantom: Phantom, time: float, *, seed: int = 0) -> MovingPoints:
    """The truth of a simulated cine: the wires that have a velocity of their own, then the vessels' bubbles.

    Parameters
    ----------
    phantom : Phantom
    time : float
        Seconds since the first frame: a frame's number over the frame rate.
    seed : int
        As given to ``simulate``.

    Returns
    -------
    MovingPoints
        With the motion of the tissue included.
    """
    moving, parts = phantom.wire_moves, []
    if phantom.velocities is not None:
        velocities = in_space(phantom.velocities)[moving]
        amplitudes = np.broadcast_to(phantom.amplitudes, len(moving))[moving]
        places = in_space(phantom.wires)[moving] + velocities * time
        parts.append(MovingPoints(places, velocities, amplitudes, np.zeros(len(places), int)))
    for index, vessel in enumerate(phantom.vessels):
        generator = np.random.default_rng([seed, 3, index])
        amplitudes = 10 ** (generator.normal(vessel.bubble_level, BUBBLE_SPREAD, vessel.bubbles) / 20)
        parts.append(_carried(vessel, amplitudes, phantom.motion.heart_rate, time, generator))
    return _joined(parts, phantom, time)


def blood(phantom: Phantom, time: float, wavelength: float, seed: int) -> MovingPoints:
    """The scatterers in the lumens that flow. They are as dense as the speckle, and ``Vessel.contrast`` dB above it."""
    tissue, parts = phantom.speckle or Speckle, []
    for index, vessel in enumerate(phantom.vessels):
        if not vessel.peak_velocity or vessel.contrast == -np.inf:
            continue
        generator = np.random.default_rng([seed, 4, index])
        count = scatterer_count(np.ptp(vessel.x) * vessel.diameter / wavelength**2 * tissue.density, "blood")
        strength = 10 ** ((tissue.level + vessel.contrast) / 20) / np.sqrt(tissue.density)
        signs = generator.choice([-1.0, 1.0], count)
        cells = _carried(vessel, strength * signs, phantom.motion.heart_rate, time, generator)
        x = cells.positions[:, 0]
        inside = np.minimum(x - vessel.x[0], vessel.x[1] - x) / (FADE_LENGTH * wavelength)
        parts.append(replace(cells, amplitudes=cells.amplitudes * np.sin(np.pi / 2 * np.minimum(inside, 1)) ** 2))
    return _joined(parts, phantom, time)


def _carried(
    vessel: Vessel, amplitudes: FloatArray, heart_rate: float, time: float, generator: np.random.Generator
) -> MovingPoints:
    """Points spread evenly through a lumen, each on its own streamline. ``numbers`` counts each one's laps."""
    axis_x = np.linspace(*vessel.x, AXIS_POINTS)
    along = np.cumsum(np.hypot(np.diff(axis_x, prepend=axis_x[0]), np.diff(z := vessel.axis(axis_x), prepend=z[0])))
    starts, radii = generator.uniform([0, -1], [along[-1], 1], (len(amplitudes), 2)).T
    mean_speeds, turn = vessel.peak_velocity * (1 - radii**2), 2 * np.pi * heart_rate
    # The speed is its mean times 1 + pulsatility sin(turn t). The way travelled is the integral of that.
    travelled = mean_speeds * (time + vessel.pulsatility * (1 - np.cos(turn * time)) / turn)
    laps, places = np.divmod(starts + travelled, along[-1])
    x = np.interp(places, along, axis_x)
    z = vessel.axis(x) + radii * vessel.diameter / 2
    velocities = vessel.flow(x, z) * (1 + vessel.pulsatility * np.sin(turn * time))
    return MovingPoints(in_space(np.column_stack([x, z])), in_space(velocities), amplitudes, np.abs(laps).astype(int))


def _joined(parts: list[MovingPoints], phantom: Phantom, time: float) -> MovingPoints:
    """All the points, moved with the tissue, and numbered by their place in the list and their laps."""
    motion, none = phantom.motion, np.zeros((0, 3))
    laps = np.concatenate([np.zeros(0, int), *(part.numbers for part in parts)])
    return MovingPoints(
        np.vstack([none, *(part.positions for part in parts)]) + motion.direction * motion.displacement(time),
        np.vstack([none, *(part.velocities for part in parts)]) + motion.direction * motion.speed(time),
        np.concatenate([np.zeros(0), *(part.amplitudes for part in parts)]),
        np.arange(len(laps)) + len(laps) * laps,
    )
