"""A frame of noise like a recording's own, whose image stands in for one taken with the probe in air."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.fft

from io_formats import Recording
from io_formats.array_types import SampleArray
from usfri.preprocessing.calibration import Calibration
from usfri.preprocessing.channel_noise import band_harmonics, measure_noise, short_time_spectra
from usfri.preprocessing.traces import cleaned

# Transmits that are looked at. The receivers are the same in all.
MOST_TRANSMITS = 4


def noise_like(calibration: Calibration, frames: Sequence[int]) -> Calibration:
    """``calibration`` with one frame of noise in place of its recording. A second frame cancels all that is still.

    Parameters
    ----------
    calibration : Calibration
        Each of its transmits needs three or more usable channels.
    frames : sequence of int
        The first one or two are measured.
    """
    recording, acquisition = calibration.recording, calibration.acquisition
    chosen = slice(None, None, -(-len(acquisition.transmits) // MOST_TRANSMITS))
    samples = cleaned(recording.frame(frames[0])[chosen])
    if len(frames) > 1 and (change := samples - cleaned(recording.frame(frames[1])[chosen])).any():
        samples = change / np.float32(np.sqrt(2))
    size, harmonics = band_harmonics(acquisition, calibration.band)
    if samples.shape[-1] < size:  # a record that is shorter than one stretch is repeated
        samples = np.pad(samples, ((0, 0), (0, 0), (0, size - samples.shape[-1])), "wrap")
    usable = calibration.faults.usable(acquisition)[chosen]
    spectra = [short_time_spectra(traces[used], size) for traces, used in zip(samples, usable, strict=True)]
    measured = measure_noise(spectra, harmonics % size)
    shape, levels = measured.shape, measured.levels

    generator, count = np.random.default_rng(0), acquisition.sample_count
    noise: SampleArray = generator.standard_normal(acquisition.frame_shape, np.float32)
    if acquisition.signal == "iq":
        noise = (noise + 1j * generator.standard_normal(noise.shape, np.float32)) / np.float32(np.sqrt(2))
    response = np.interp(np.arange(count) / count, np.arange(size) / size, np.sqrt(shape), period=1)
    noise = scipy.fft.ifft(scipy.fft.fft(noise) * response.astype(np.float32))
    noise *= np.interp(np.arange(count), (np.arange(len(levels)) + 1) * size / 2, np.sqrt(levels * size))
    return replace(
        calibration, recording=Recording.from_samples(noise if acquisition.signal == "iq" else noise.real, acquisition)
    )
