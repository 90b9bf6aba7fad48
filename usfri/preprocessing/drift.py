"""A baseline that drifts under RF echoes, as it does while an overloaded amplifier settles."""

import numpy as np

from io_formats import Acquisition
from io_formats.array_types import SampleArray
from usfri.preprocessing.band import band_of

# The baseline is what has fewer than about this many cycles in the window.
DRIFT_CYCLES = 8
# It is removed if it has this share of the window's power. Less than that does not mislead any measurement.
LEAST_SHARE = 0.2
FEWEST_SAMPLES = 128


def drift_cutoff(traces: SampleArray, acquisition: Acquisition) -> float:
    """The frequency, in hertz, under which ``traces`` (trace, sample) hold drift and no echo; 0 for no drift."""
    length, rate = traces.shape[1] // (2 * DRIFT_CYCLES), acquisition.sampling_frequency
    if acquisition.signal != "rf" or traces.shape[1] < FEWEST_SAMPLES or not traces.any():
        return 0.0
    traces = traces / np.abs(traces).max()
    baseline = traces[:, : 2 * DRIFT_CYCLES * length].reshape(len(traces), -1, length).mean(axis=2)
    if baseline.var(axis=1).mean() < LEAST_SHARE * traces.var(axis=1).mean():
        return 0.0
    slowest = DRIFT_CYCLES * rate / traces.shape[1]
    band = band_of(without_drift(traces, slowest, rate), acquisition)
    if band.high < (acquisition.center_frequency or 0) / 2:  # all that is left is the filter's own transient
        return 0.0
    # Echoes that reach down to the drift, or are sampled below their own frequency, cannot be parted from it.
    return band.low / 4 if band.measured and 3 * slowest < band.low and band.high < rate / 2 else 0.0


def without_drift(traces: SampleArray, cutoff: float, rate: float) -> SampleArray:
    """``traces`` (..., sample) after a high-pass filter at ``cutoff`` hertz, run both ways so as to delay nothing."""
    from scipy.signal import butter, sosfiltfilt  # slow to load, and seldom needed

    padding = min(traces.shape[-1] - 1, int(4 * rate / cutoff))
    return sosfiltfilt(butter(3, cutoff, "highpass", fs=rate, output="sos"), traces, padlen=padding).astype(np.float32)
