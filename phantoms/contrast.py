"""A small animal's vessels with microbubbles in them, for showing what tracking does."""

import numpy as np

from io_formats import Acquisition, Probe, Transmit
from phantoms.definitions.objects import Motion, Speckle, Vessel
from phantoms.definitions.phantom import Phantom
from phantoms.definitions.pulse import Pulse

MM = 1e-3
CARRIER, SOUND_SPEED = 15e6, 1540.0
# In mm, radians and mm/s: the depth at x = 0, the two ends in x, the tilt, the curvature, and the velocity toward +x.
# The first two vessels lie half a wavelength apart, and flow in opposite directions.
VESSELS = (
    (2.5, (-2.4, 2.4), 0.1, 0.1, 45),
    (2.55, (-2.4, 2.4), 0.1, 0.1, -35),
    (3.6, (-2.4, 2.2), -0.35, 0.25, 55),
    (4.4, (-2.0, 1.9), 0.6, -0.1, -45),
    (5.5, (-2.4, 2.4), -0.1, -0.3, 35),
    (4.6, (-0.6, 0.7), -1.1, 0.6, 30),
)


def contrast_phantom() -> Phantom:
    """Six thin vessels with five bubbles each, under pulsing speckle, seen by three plane waves at 15 MHz and 1 kHz."""
    probe = Probe.linear(64, 0.1 * MM)
    acquisition = Acquisition(
        probe=probe,
        transmits=tuple(Transmit.plane(probe, angle, SOUND_SPEED) for angle in np.radians([-5, 0, 5])),
        sampling_frequency=4 * CARRIER,
        sound_speed=SOUND_SPEED,
        sample_count=640,
        frame_rate=1000.0,
    )
    only_bubbles = {"roughness": 0.0, "level": -200.0, "contrast": -np.inf, "bubble_level": -18.0}
    vessels = [
        Vessel(
            depth * MM,
            0.01 * MM,
            (ends[0] * MM, ends[1] * MM),
            tilt=tilt,
            curvature=curvature / MM,
            peak_velocity=velocity * MM,
            bubbles=5,
            **only_bubbles,
        )
        for depth, ends, tilt, curvature, velocity in VESSELS
    ]
    return Phantom(
        acquisition=acquisition,
        pulse=Pulse.from_bandwidth(CARRIER, 0.65),
        speckle=Speckle((-3.5 * MM, 3.5 * MM), (0.5 * MM, 8 * MM), density=2),
        vessels=tuple(vessels),
        motion=Motion(amplitude=0.004 * MM, heart_rate=6),
        snr=45,
    )
