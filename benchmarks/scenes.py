"""The frame on which speed and scale are measured."""

from dataclasses import replace

import numpy as np

from io_formats import Acquisition, Probe, Recording, Transmit
from phantoms import Pulse, simulate_echoes

# The paper's scan, on an array.
PULSE = Pulse(1.7021e6, 0.3e-6)
SAMPLING_FREQUENCY, SOUND_SPEED = 20e6, 1550.0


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
