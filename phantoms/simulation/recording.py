"""A seeded recording of a phantom: speckle, gain, noise and quantisation around the noise-free echoes."""

from dataclasses import dataclass, field, replace

import numpy as np

from io_formats.array_types import SampleArray
from io_formats.errors import InputError
from io_formats.limits import MAX_FRAMES
from io_formats.model.acquisition import Acquisition
from io_formats.model.recording import Recording
from phantoms.definitions.phantom import Phantom
from phantoms.definitions.scanner import FRAME_RATE, default_acquisition
from phantoms.simulation.echoes import Progress, as_signal
from phantoms.simulation.scene import Scene

# The converter's full scale lies this many noise deviations above the strongest echo, so that nothing clips.
HEADROOM = 5.0
# Where things move, a later frame's echoes may add up to this many times the first frame's strongest.
MOVING_HEADROOM = 2.0
# Frames of a moving phantom are kept up to this many bytes, since most analyses read them more than once.
MOST_KEPT_BYTES = 2**27


def simulate(
    phantom: Phantom, *, seed: int = 0, snr: float | None = None, frames: int = 1, progress: Progress | None = None
) -> Recording:
    """Scan a phantom.

    Parameters
    ----------
    phantom : Phantom
        If anything in it moves, frame n shows it at n over the acquisition's ``frame_rate``, which defaults to 1 kHz.
        It stands still within a frame. If nothing moves, the frames differ only in their noise.
    seed : int
        Fixes the speckle, the blood, the bubbles and the noise.
    snr : float, optional
        The first frame's strongest echo over the white noise's RMS, in dB; ``inf`` for none. Default: the phantom's.
    frames : int
        How many. Each is simulated when it is read, and does not depend on this number.
    progress : callable, optional
        Called with (stage, done, total) while the first frame is simulated.

    Returns
    -------
    Recording
    """
    if seed < 0 or frames < 1:
        raise InputError("The seed must be zero or positive, and there must be at least one frame.")
    if frames > MAX_FRAMES:
        raise InputError(f"A recording holds at most {MAX_FRAMES:,} frames, not {frames:,}. Ask for fewer.")
    if snr is not None:
        phantom = replace(phantom, snr=snr)
    acquisition = phantom.acquisition or default_acquisition(phantom)
    if phantom.moves and acquisition.frame_rate is None:
        acquisition = replace(acquisition, frame_rate=FRAME_RATE)
    scene = Scene(phantom, acquisition, seed)
    # Faults must lower the echoes against the noise and the converter's range, so a sound probe sets those.
    first = scene.traces(0.0, progress)
    sound = Scene(replace(phantom, faults=()), acquisition, seed).traces(0.0, progress) if phantom.faults else first
    receiver = _Receiver(scene, float(np.abs(sound).max()) or 1.0)
    return Recording(acquisition=acquisition, frame_count=frames, read_frame=receiver.frame, format_name="simulation")


@dataclass(frozen=True)
class _Receiver:
    """Adds noise to a scene's echoes and digitises them, both relative to the echo ``peak``."""

    scene: Scene
    peak: float
    kept: dict[int, SampleArray] = field(default_factory=dict)

    def frame(self, index: int) -> SampleArray:
        if index in self.kept:
            return self.kept[index].copy()
        phantom, acquisition = self.scene.phantom, self.scene.acquisition
        clean = as_signal(self.scene.traces(index / (acquisition.frame_rate or FRAME_RATE)), acquisition)
        deviation = self.peak * 10 ** (-phantom.snr / 20)
        samples = noisy(clean, acquisition, deviation, np.random.default_rng([self.scene.seed, 1, index]))
        full_scale = self.peak * (MOVING_HEADROOM if phantom.moves else 1.0) + HEADROOM * deviation
        samples = _digitised(samples, phantom.bits, full_scale)
        if phantom.moves and (len(self.kept) + 1) * samples.nbytes <= MOST_KEPT_BYTES:
            self.kept[index] = samples.copy()
        return samples


def noisy(
    samples: SampleArray, acquisition: Acquisition, deviation: float, generator: np.random.Generator
) -> SampleArray:
    """A frame with white noise of RMS ``deviation`` added; to an envelope, as if before its detection."""
    noise = generator.standard_normal(samples.shape)
    if acquisition.signal != "rf":
        noise = (noise + 1j * generator.standard_normal(samples.shape)) / np.sqrt(2)
    if acquisition.listening is not None:
        noise[~acquisition.listening] = 0
    return np.abs(samples + deviation * noise) if acquisition.signal == "envelope" else samples + deviation * noise


def _digitised(samples: SampleArray, bits: int | None, full_scale: float) -> SampleArray:
    is_complex = np.iscomplexobj(samples)
    if bits is None:
        return samples.astype(np.complex64 if is_complex else np.float32)
    top = 2 ** (bits - 1) - 1
    counts = np.round(samples * (top / full_scale))
    if is_complex:
        return (np.clip(counts.real, -top, top) + 1j * np.clip(counts.imag, -top, top)).astype(np.complex64)
    return np.clip(counts, -top, top).astype(np.int16)
