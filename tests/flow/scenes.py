"""Small cines of flow. The lines are written down from the Doppler equation, and share no code with usfri."""

from functools import cache

import numpy as np

from io_formats import Probe, Recording, Transmit
from phantoms import Motion, Phantom, Pulse, Speckle, Vessel, simulate
from tests.scenes import CARRIER, MM, SPEED, acquisition

RATE = 4000.0
TISSUE_VELOCITY = 0.004
LUMEN = 9 * MM, 13 * MM


def vessel_of(tilt, peak):
    shape = {"tilt": np.radians(tilt), "level": -200, "contrast": -40}
    return Vessel(8 * MM, 3.5 * MM, (-6 * MM, 6 * MM), peak_velocity=peak, **shape)


@cache
def channel_cine(tilt=None, peak=0.0, signal="rf"):
    """32 plane waves on tissue that recedes slowly, with a vessel whose blood lies 40 dB under it."""
    sampling = {
        "rf": {"sample_count": 380},
        "band-pass": {"sampling_frequency": 20e6 / 3, "sample_count": 127},
        "iq": {"signal": "iq", "modulation_frequency": CARRIER, "sampling_frequency": CARRIER, "sample_count": 95},
    }[signal]
    taken = acquisition(Probe.linear(28, 0.3 * MM), frame_rate=RATE, center_frequency=CARRIER, **sampling)
    phantom = Phantom(
        speckle=Speckle((-4.5 * MM, 4.5 * MM), (3 * MM, 13 * MM)),
        vessels=[] if tilt is None else [vessel_of(tilt, peak)],
        motion=Motion(velocity=TISSUE_VELOCITY),
        acquisition=taken,
        **({"pulse": Pulse.from_bandwidth(CARRIER, 0.25)} if signal == "band-pass" else {}),
    )
    return Recording.from_samples(simulate(phantom, frames=32, snr=65).samples(), taken)


def line_cine(velocities, lines=8, *, times=None, blood_db=-30, tilt=0.0, seed=0, **values):
    """RF lines through a lumen, whose blood approaches at ``velocities`` (frame,), between bright walls that creep."""
    generator, probe = np.random.default_rng(seed), Probe(Probe.linear(lines, 0.5 * MM).positions, tilt)
    values = {"sample_count": 300, "start_times": 7e-6, "frame_rate": RATE} | values
    taken = acquisition(probe, [Transmit.lines(probe)], **values)
    ranges, frequencies = taken.times() * SPEED / 2, np.fft.rfftfreq(300, 1 / taken.sampling_frequency)
    pulse = np.exp(-(((frequencies - CARRIER) / 1e6) ** 2))

    def speckle(distances):
        spectra = np.fft.rfft(generator.standard_normal((lines, 300))) * pulse
        return np.fft.irfft(spectra * np.exp(4j * np.pi * frequencies / SPEED * distances[:, None, None]))

    inside = np.clip(np.minimum(ranges - LUMEN[0], LUMEN[1] - ranges) / (0.3 * MM), -1, 1)
    tissue = np.interp(inside, [-1, -0.5, 0, 1], [1, 4, 0.5, 0.1]) * speckle(0.002 * np.arange(len(velocities)) / RATE)
    blood = 10 ** (blood_db / 20) * inside.clip(0) * speckle(np.cumsum(velocities) / RATE)
    samples = tissue + blood + 2e-3 * generator.standard_normal(tissue.shape)
    return Recording.from_samples(1000 * samples[:, None], taken, frame_times=times)
