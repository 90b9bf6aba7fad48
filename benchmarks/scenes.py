"""The frames on which speed and scale are measured."""

from dataclasses import replace

import numpy as np

from io_formats import Acquisition, Probe, Recording, Transmit
from phantoms import Pulse, simulate_echoes

# The paper's scan, on an array.
PULSE = Pulse(1.7021e6, 0.3e-6)
SAMPLING_FREQUENCY, SOUND_SPEED = 20e6, 1550.0
# A research scanner's plane wave on an L11-5v, sampled four times a cycle.
LINEAR_CARRIER = 5.208e6
LINEAR_PULSE = Pulse.from_bandwidth(LINEAR_CARRIER)


def four_pins(channels: int = 128, samples: int = 4160, frames: int = 1) -> Recording:
    """Four echoes in each channel at 30 dB. All frames are the same, so a long recording takes no memory."""
    probe = Probe.linear(channels, 0.3e-3)
    acquisition = Acquisition(
        probe=probe,
        transmits=(Transmit.plane(probe, 0.0, SOUND_SPEED),),
        sampling_frequency=SAMPLING_FREQUENCY,
        sound_speed=SOUND_SPEED,
        sample_count=samples,
    )
    deepest = samples / SAMPLING_FREQUENCY * SOUND_SPEED / 2
    pins = np.column_stack([[-5e-3, 3e-3, 0, 6e-3], deepest * np.array([0.2, 0.4, 0.6, 0.8])])
    frame = simulate_echoes(acquisition, pins, [1, 0.8, 0.65, 0.5], pulse=PULSE, directivity=False, spreading=False)
    frame = (frame + 0.03 * np.random.default_rng(0).standard_normal(frame.shape)).astype(np.float32)
    return replace(Recording.from_samples(frame, acquisition), frame_count=frames, read_frame=lambda _: frame)


def scattered_points(seed: int = 0) -> Recording:
    """One frame of 128 x 2048, with 300 points."""
    acquisition = _plane_wave(2048)
    points = np.random.default_rng(seed).uniform([-0.019, 0.005], [0.019, 0.07], (300, 2))
    frame = simulate_echoes(acquisition, points, pulse=LINEAR_PULSE)
    return Recording.from_samples(frame.astype(np.float32), acquisition)


def moving_wires(frames: int = 8, samples: int = 2400) -> tuple[Recording, np.ndarray]:
    """A cine of 14 wires that drift through speckle, 38 dB above it, and their places (frame, wire, 2)."""
    acquisition, carrier, generator = _plane_wave(samples), LINEAR_CARRIER, np.random.default_rng(0)
    pulse, deepest = LINEAR_PULSE, samples / 4 / carrier * 770
    scatterers = generator.uniform([-0.02, 0.003], [0.02, deepest], (20_000, 2))
    level = (0.04 * deepest / len(scatterers)) ** 0.5 / (1540 / carrier)
    speckle = simulate_echoes(acquisition, scatterers, level * generator.choice([-1, 1], len(scatterers)), pulse=pulse)
    first = np.column_stack([generator.uniform(-0.015, 0.015, 14), deepest * np.linspace(0.12, 0.9, 14)])
    wires = first + np.arange(frames)[:, None, None] * generator.uniform(-2e-4, 2e-4, (14, 2))
    stack = [speckle + simulate_echoes(acquisition, places, 10 ** (38 / 20), pulse=pulse) for places in wires]
    return Recording.from_samples(np.array(stack, dtype=np.float32), acquisition), wires


def steered_waves(count: int) -> Recording:
    """One frame of 8 wires at 30 dB, under ``count`` plane waves of 128 x 1200 that are steered up to 0.2 radians."""
    upright, generator = _plane_wave(1200), np.random.default_rng(0)
    waves = tuple(Transmit.plane(upright.probe, angle, upright.sound_speed) for angle in np.linspace(-0.2, 0.2, count))
    acquisition = Acquisition(
        probe=upright.probe,
        transmits=waves,
        sampling_frequency=upright.sampling_frequency,
        sound_speed=upright.sound_speed,
        sample_count=upright.sample_count,
    )
    wires = np.column_stack([generator.uniform(-0.012, 0.012, 8), np.linspace(0.008, 0.036, 8)])
    frame = simulate_echoes(acquisition, wires, pulse=LINEAR_PULSE)
    frame += 0.03 * frame.max() * generator.standard_normal(frame.shape)
    return Recording.from_samples(frame.astype(np.float32), acquisition)


def _plane_wave(samples: int) -> Acquisition:
    probe = Probe.linear(128, 0.3e-3, 0.27e-3)
    return Acquisition(
        probe=probe,
        transmits=(Transmit.plane(probe, 0.0, 1540.0),),
        sampling_frequency=4 * LINEAR_CARRIER,
        sound_speed=1540.0,
        sample_count=samples,
    )
