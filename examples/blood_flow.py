"""Simulate a vessel under moving tissue, archive the cine, and measure the blood's velocity from the archive."""

import numpy as np

import usfri
from phantoms import Motion, Phantom, Speckle, Vessel, simulate

MM = 1e-3
probe = usfri.Probe.linear(32, pitch=0.3 * MM)
acquisition = usfri.Acquisition(
    probe=probe,
    transmits=(usfri.Transmit.plane(probe, angle=0.0, sound_speed=1540),),
    sampling_frequency=20e6,
    sound_speed=1540,
    sample_count=420,
    frame_rate=4000,
)
# The blood lies 40 dB under the tissue, and the vessel's walls are left out.
vessel = Vessel(9 * MM, 4 * MM, (-6 * MM, 6 * MM), tilt=np.radians(25), peak_velocity=-0.45, contrast=-40, level=-200)
tissue = Speckle((-5 * MM, 5 * MM), (3 * MM, 15 * MM))
phantom = Phantom(speckle=tissue, vessels=[vessel], motion=Motion(amplitude=0.1 * MM), acquisition=acquisition)

archive = usfri.compress(simulate(phantom, frames=48, snr=65), keep="signal")
flow = usfri.doppler(archive)
usfri.write_doppler(flow, "blood_flow.png")

toward_probe = -vessel.flow(*np.meshgrid(flow.x, flow.z))[..., 1]
lumen = (toward_probe != 0) & np.isfinite(flow.velocity[0])
print(flow.choices)
print(f"mean velocity: {100 * flow.velocity[0][lumen].mean():.1f} cm/s, true {100 * toward_probe[lumen].mean():.1f}")
