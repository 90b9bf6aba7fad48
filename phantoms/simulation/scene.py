"""The noise-free echoes of a whole phantom at any time."""

from dataclasses import replace

import numpy as np

from io_formats.array_types import ComplexArray, FloatArray
from io_formats.model.acquisition import Acquisition
from phantoms.definitions.objects import in_space
from phantoms.definitions.phantom import Phantom
from phantoms.definitions.pulse import Pulse
from phantoms.definitions.scanner import CENTER_FREQUENCY
from phantoms.simulation.echoes import NEPERS, Progress, simulate_echoes
from phantoms.simulation.motion import blood, moving_points
from phantoms.simulation.tissue import speckle, walls

# Time gain stops rising here, as a scanner's does: 80 dB.
MOST_GAIN = 1e4
# Slowly moving tissue is simulated at displacements this many wavelengths apart, and interpolated between them by a
# polynomial through the nearest six. At the centre frequency, the polynomial's error is 80 dB under the echoes.
NODE_STEP = 1 / 24
NEAREST_NODES = range(-2, 4)
# The most of those simulations that are kept: enough for a pulsation of half a wavelength each way.
MOST_NODES = 32


class Scene:
    """A phantom under a scanner. Its traces are complex, so that an echo's peak does not depend on its carrier's phase.

    The tissue holds most of the scatterers and moves as one body, so its echoes are simulated a few times for a whole
    cine. Moving wires, blood and bubbles are simulated for each frame.
    """

    def __init__(self, phantom: Phantom, acquisition: Acquisition, seed: int) -> None:
        self.phantom, self.acquisition, self.seed = phantom, acquisition, seed
        self.pulse = phantom.pulse or Pulse.from_bandwidth(acquisition.center_frequency or CENTER_FREQUENCY)
        self.wavelength = acquisition.sound_speed / self.pulse.center_frequency
        generator, still = np.random.default_rng([seed, 2]), ~phantom.wire_moves
        parts = [
            (in_space(phantom.wires)[still], np.broadcast_to(phantom.amplitudes, len(still))[still]),
            speckle(phantom, self.wavelength, seed),
            *(walls(vessel, self.wavelength, generator) for vessel in phantom.vessels),
        ]
        self._positions = np.vstack([positions for positions, _ in parts])
        self._amplitudes = np.concatenate([amplitudes for _, amplitudes in parts])
        self._nodes: dict[int, ComplexArray] = {}

    def traces(self, time: float, progress: Progress | None = None) -> ComplexArray:
        """The echoes (transmit, channel, sample) of the phantom as it is ``time`` seconds after the first frame."""
        traces = self._tissue(time, progress)
        movers = (
            moving_points(self.phantom, time, seed=self.seed),
            blood(self.phantom, time, self.wavelength, self.seed),
        )
        if len(amplitudes := np.concatenate([each.amplitudes for each in movers])):
            traces = traces + self._echoes(np.vstack([each.positions for each in movers]), amplitudes, mirrors=False)
        return traces

    def _tissue(self, time: float, progress: Progress | None) -> ComplexArray:
        motion, step = self.phantom.motion, NODE_STEP * self.wavelength
        if not (place := motion.displacement(time) / step):
            return self._node(0, progress)
        if motion.top_speed / (self.acquisition.frame_rate or 1.0) > step:  # there would be more nodes than frames
            return self._displaced(motion.displacement(time), progress)
        nodes = [int(np.floor(place)) + offset for offset in NEAREST_NODES]
        lagrange = [np.prod([(place - other) / (node - other) for other in nodes if other != node]) for node in nodes]
        return np.sum([weight * self._node(node, progress) for weight, node in zip(lagrange, nodes, strict=True)], 0)

    def _node(self, number: int, progress: Progress | None) -> ComplexArray:
        if (traces := self._nodes.get(number)) is None:
            traces = self._displaced(number * NODE_STEP * self.wavelength, progress)
            self._nodes = dict([*self._nodes.items(), (number, traces)][-MOST_NODES:])
        return traces

    def _displaced(self, distance: float, progress: Progress | None) -> ComplexArray:
        positions = self._positions + distance * self.phantom.motion.direction
        return self._echoes(positions, self._amplitudes, mirrors=True, progress=progress)

    def _echoes(
        self, positions: FloatArray, amplitudes: FloatArray, *, mirrors: bool, progress: Progress | None = None
    ) -> ComplexArray:
        phantom, acquisition = self.phantom, self.acquisition
        traces = simulate_echoes(
            replace(acquisition, signal="iq", modulation_frequency=0.0),
            positions,
            amplitudes,
            pulse=self.pulse,
            attenuation=phantom.attenuation,
            boundaries=phantom.boundaries,
            mirrors=mirrors,
            faults=phantom.faults,
            directivity=phantom.directivity,
            spreading=phantom.spreading,
            progress=progress,
        )
        if phantom.time_gain:
            for index, transmit in enumerate(traces):
                paths = np.maximum(acquisition.times(index), 0) * acquisition.sound_speed
                nepers = phantom.attenuation * NEPERS * self.pulse.center_frequency * paths
                transmit *= np.exp(np.minimum(nepers, np.log(MOST_GAIN)))
        return traces
