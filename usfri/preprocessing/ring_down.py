"""The ring-down: the transmit pulse as the receivers hear it, from the firing until it has died away.

It is told from echoes by the power of the firing elements' traces, period by period. It is loud from the firing on, it
keeps falling, and it is alike in all of them. An echo rises out of something quieter, and reaches them one by one.
"""

from functools import reduce

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from io_formats import Acquisition
from io_formats.array_types import FloatArray, IntArray, SampleArray
from usfri.preprocessing.traces import blanked_count, cleaned, total_power

MOST_TRACES = 32
# The background is the lowest decile of the power over this many periods after the firing.
BACKGROUND_PERIODS = 150
# There is a ring-down if the first periods have this many times the background's power.
LOUD = 10.0
ONSET_PERIODS = 3
LONGEST_SILENCE = 2  # periods
# It has died away once it is down to this many times the background's power.
FADED = 2.0
# It loses at least this factor of its power in so many periods, unless it holds the receivers on their rails.
FALL, FALL_PERIODS = 1.6, 6
# A power that rises by this factor is an echo.
RISE = 4.0
# The probe's lens and backing reverberate within this many periods of the firing.
REVERBERATION_PERIODS = 12
# Traces are alike if the upper decile of their powers is within the factor ALIKE of the lower quartile, and all but the
# same within the factor SAME. Speckle lies between the two.
ALIKE, SAME = 30.0, 2.0
# A ring-down that differs between the traces must fall by this factor in twice the reverberation's time.
STEEP_FALL = 100.0


def ring_down_end(frame: SampleArray, acquisition: Acquisition) -> FloatArray | None:
    """When the ring-down has died away in all channels.

    Parameters
    ----------
    frame : (transmit, channel, sample)
        As stored.
    acquisition : Acquisition

    Returns
    -------
    (transmit,) float, or None
        Seconds after each transmit's first element fires. None if the frame shows no ring-down.
    """
    if acquisition.signal == "envelope":
        return None
    rate, middle = acquisition.sampling_frequency, len(frame) // 2
    recorded_from = acquisition.start_times + blanked_count(frame[middle]) / rate
    transmits, channels, delays = _firing_elements(acquisition)
    traces = cleaned(frame[transmits, channels])
    firsts = np.round((np.maximum(delays, recorded_from[transmits]) - acquisition.start_times[transmits]) * rate)
    period = 1 / max(_rough_frequency(traces, acquisition), rate / 200)
    block = max(2, round(period * rate))
    count = min(int(traces.shape[1] - firsts.max()) // block, 2 * BACKGROUND_PERIODS)
    if count < 2 * FALL_PERIODS:
        return None
    blocks = sliding_window_view(traces, count * block, axis=1)[np.arange(len(traces)), firsts.astype(int)]
    # With the axes (sample, trace, block), each sum is over whole rows, which is quick.
    blocks = np.moveaxis(blocks.reshape(len(traces), count, block), 2, 0).astype(np.result_type(traces, float), "C")
    # After the pulse, an RF receiver's baseline settles slowly. That is no signal, so each block loses its own mean.
    power = blocks.var(axis=0) if acquisition.signal == "rf" and block > 2 else (np.abs(blocks) ** 2).mean(axis=0)
    missed = max(0.0, recorded_from[middle] - np.median(delays)) * rate / block
    if not (ringing := _ringing_periods(power, missed)):
        return None
    last_firings = np.array([np.nanmax(transmit.delays) for transmit in acquisition.transmits])
    return np.maximum(last_firings, recorded_from) + ringing * block / rate


def _firing_elements(acquisition: Acquisition) -> tuple[IntArray, IntArray, FloatArray]:
    """The transmit, channel and firing time of some traces whose elements fired. Failing those, of any traces."""
    delays = np.array([transmit.delays for transmit in acquisition.transmits])
    listening = np.ones(delays.shape, bool) if acquisition.listening is None else acquisition.listening
    fired = np.isfinite(delays) & listening
    transmits, channels = np.nonzero(fired if fired.any() else listening | ~listening.any())
    chosen = np.linspace(0, len(channels) - 1, min(len(channels), MOST_TRACES)).round().astype(int)
    return transmits[chosen], channels[chosen], np.nan_to_num(delays[transmits[chosen], channels[chosen]])


def _ringing_periods(power: FloatArray, missed: float) -> int:
    """How many periods of ``power`` (trace, period) are ring-down. They begin ``missed`` periods after the firing."""
    first_periods = np.median(power[:, :ONSET_PERIODS], axis=0)
    onset = int(first_periods.argmax())
    # An overloaded receiver falls silent for a moment, so each period counts as loud as the loudest of the next few.
    bridged = reduce(np.maximum, np.moveaxis(sliding_window_view(power, LONGEST_SILENCE + 1, axis=1), 2, 0))
    low, typical, high = np.quantile(np.sort(bridged.T), [0.25, 0.5, 0.9], axis=1)
    background = np.quantile(typical[:BACKGROUND_PERIODS], 0.1) + 1e-9 * typical.max()
    if first_periods[onset] <= LOUD * background:
        return 0
    # Bright speckle at the start is no ring-down: it differs from trace to trace, and fades slowly.
    is_same = high <= SAME * low
    if missed > REVERBERATION_PERIODS:
        if len(power) < 4 or not is_same[onset]:
            return 0
    elif not is_same[onset] and typical[onset] < STEEP_FALL * typical[: 2 * REVERBERATION_PERIODS].min():
        return 0

    ahead = sliding_window_view(np.pad(typical[1:], (0, FALL_PERIODS), "edge"), FALL_PERIODS).min(axis=1)
    is_on_rail = is_same & (typical > LOUD * background)
    rings = (typical > FADED * background) & ((typical > FALL * ahead) | is_on_rail)
    is_early = missed + np.arange(len(typical)) < REVERBERATION_PERIODS
    reverberates = is_early & (high <= ALIKE * low) & (typical < RISE * typical[onset])
    quietest = onset
    for period in range(onset + 1, len(typical)):
        if reverberates[period] and typical[period] > FADED * background:
            quietest = period
        elif high[period] > RISE * high[quietest]:
            return quietest if quietest > onset else 0
        elif not rings[period]:
            return period + 1
        elif high[period] < high[quietest]:
            quietest = period
    return len(typical)


def _rough_frequency(traces: SampleArray, acquisition: Acquisition) -> float:
    """The pulse's frequency, well enough to count periods by. The band is measured only after the ring-down."""
    rate, stated = acquisition.sampling_frequency, acquisition.center_frequency
    if acquisition.signal == "iq":
        return abs(acquisition.modulation_frequency) or stated or rate
    if stated and stated > rate / 2:
        return stated
    power = total_power(scipy.fft.rfft(traces / (np.abs(traces).max() or 1)))
    frequencies = np.fft.rfftfreq(traces.shape[1], 1 / rate)
    excess = np.maximum(power - 4 * np.median(power), 0) * frequencies**2
    return float(excess @ frequencies / excess.sum()) if excess.any() else stated or rate / 4
