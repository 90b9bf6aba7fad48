"""One scene for every format: three points, seen by a 5 MHz array. Nothing here uses the code under test."""

from dataclasses import dataclass

import numpy as np

SPEED = 1480.0
CARRIER = 5e6
RATE = 20e6
PITCH = 0.3e-3
SIGMA = 0.3e-6  # a band that the narrowest sampling mode, 50 %, can hold
POINTS = np.array([[-2.1e-3, 9.3e-3], [0.4e-3, 12.6e-3], [1.9e-3, 16.2e-3]])
START = 6.13e-6  # not a whole number of periods, so a wrong IQ phase shows


@dataclass(frozen=True)
class Wave:
    """A plane wave at ``angle``, or a spherical one about ``source`` (x, z)."""

    angle: float = 0.0
    source: tuple[float, float] | None = None

    def path(self, x, z):
        """How far the front has come at (x, z) since it crossed the origin."""
        if self.source is None:
            return x * np.sin(self.angle) + z * np.cos(self.angle)
        distance, radius = np.hypot(x - self.source[0], z - self.source[1]), np.hypot(*self.source)
        return distance - radius if self.source[1] < 0 else radius + np.sign(z - self.source[1]) * distance


STEERED = (Wave(np.radians(-9)), Wave(np.radians(6)))
WAVES = (*STEERED, Wave(source=(1.5e-3, -8e-3)), Wave(source=(-0.5e-3, 30e-3)))


@dataclass(frozen=True)
class Scene:
    elements: int = 24
    samples: int = 480

    @property
    def x(self):
        return (np.arange(self.elements) - (self.elements - 1) / 2) * PITCH

    @property
    def positions(self):
        return np.outer(self.x, [1, 0, 0])

    def delays(self, wave):
        """Firing times, the earliest at 0."""
        return wave.path(self.x, 0.0) / SPEED + self.lead(wave)

    def lead(self, wave):
        """How long before the front crosses the origin the first element fires."""
        return -wave.path(self.x, 0.0).min() / SPEED

    def arrivals(self, wave):
        """When the front reaches each point, from the first firing."""
        return wave.path(*POINTS.T) / SPEED + self.lead(wave)

    def analytic(self, arrivals, times):
        """(element, time): the echoes of points that are reached at ``arrivals``, on the same clock as ``times``."""
        back = np.hypot(POINTS[:, :1] - self.x, POINTS[:, 1:]) / SPEED
        return pulses(times - (arrivals[:, None] + back)[..., None]).sum(axis=0)

    def record(self, arrivals, start, *, iq=False, phase_from_start=False):
        """(element, sample) from ``start`` on. IQ is mixed down on the same clock, or from sample 0."""
        times = start + np.arange(self.samples) / RATE
        signal = self.analytic(arrivals, times)
        return signal * np.exp(-2j * np.pi * CARRIER * (times - start * phase_from_start)) if iq else signal.real

    def single_element(self, element, start):
        return self.record(np.hypot(POINTS[:, 0] - self.x[element], POINTS[:, 1]) / SPEED, start)

    def lines(self, start):
        """(line, sample), analytic: a beamformed image with a narrow beam over each element."""
        times = start + np.arange(self.samples) / RATE
        beam = np.exp(-0.5 * ((self.x - POINTS[:, :1]) / PITCH) ** 2)
        return beam.T @ pulses(times - 2 * POINTS[:, 1:] / SPEED)


def pulses(lag):
    return 8000 * np.exp(-0.5 * (lag / SIGMA) ** 2 + 2j * np.pi * CARRIER * lag)
