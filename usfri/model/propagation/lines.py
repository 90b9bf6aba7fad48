"""Where beamformed or single-element lines run: straight in each medium, and bent by Snell's law between them."""

from dataclasses import dataclass

import numpy as np

from io_formats import Acquisition, Probe
from io_formats.array_types import FloatArray
from usfri.model.propagation.depths import interfaces_of


@dataclass(frozen=True, eq=False)
class Leg:
    """The lines within one medium. Echoes from their ``origins`` have the round trips ``times``."""

    origins: Probe
    times: FloatArray
    sound_speed: float

    def places(self, times: FloatArray) -> tuple[FloatArray, FloatArray]:
        """x and z for round trips (..., line)."""
        ranges, origins = (times - self.times) * self.sound_speed / 2, self.origins
        return origins.x + ranges * np.sin(origins.tilts), origins.z + ranges * np.cos(origins.tilts)


def is_full_turn(probe: Probe) -> bool:
    """Whether the directions go all the way round, as from a catheter, so that the first follows the last."""
    span = np.ptp(np.unwrap(probe.tilts))
    return bool(probe.count > 2 and span + 1.5 * span / (probe.count - 1) > 2 * np.pi)


def legs_of(acquisition: Acquisition) -> list[Leg]:
    legs = [Leg(acquisition.probe, np.zeros(acquisition.probe.count), acquisition.probe_speed)]
    for depth, slope, slowness in interfaces_of(acquisition):
        last, normal = legs[-1], -np.arctan(slope)
        origins = last.origins
        ranges = (depth + slope * origins.x - origins.z) / (np.cos(origins.tilts) - slope * np.sin(origins.tilts))
        times = last.times + 2 * np.maximum(ranges, 0) / last.sound_speed
        # A line that is wholly reflected is left to run along the interface.
        sines = np.clip(np.sin(origins.tilts - normal) / (slowness * last.sound_speed), -0.999, 0.999)
        x, z = last.places(times)
        legs.append(Leg(Probe(np.column_stack([x, origins.y, z]), normal + np.arcsin(sines)), times, 1 / slowness))
    return legs


def line_places(acquisition: Acquisition, times: FloatArray) -> tuple[FloatArray, FloatArray]:
    """x and z of the echoes with the round trips ``times`` (..., line)."""
    first, *others = legs_of(acquisition)
    x, z = first.places(times)
    for leg in others:
        x, z = np.where(times > leg.times, leg.places(times), (x, z))
    return x, z
