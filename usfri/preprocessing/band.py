"""The pulse's frequency, width and spectrum, measured from the data."""

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from io_formats import Acquisition, InputError, Recording
from io_formats.array_types import BoolArray, FloatArray, SampleArray
from usfri.model.pulse import Band
from usfri.preprocessing.traces import cleaned, total_power
from usfri.preprocessing.window import choose_window

# Enough traces to average out speckle's ripple, and few enough to cost less than one frame.
MOST_TRACES = 128
# They are transformed in groups that stay in the processor's cache.
TRACES_AT_ONCE = 16
# The share of the pulse's energy left outside each edge of the band: about -13 dB and -30 dB for a Gaussian.
CORE_TAIL = 0.007
WHOLE_TAIL = 0.0002
# A line of interference fills fewer bins of the spectrum than this.
SPIKE_BINS = 12
# So many of the lowest bins hold only the drift of the baseline.
DRIFT_BINS = 6
# Points at which the spectrum's smooth outline is kept.
OUTLINE_SIZE = 33
# What a typical probe covers on each side of its centre frequency, for when the data show no pulse.
NOMINAL_HALF_WIDTH = 0.4
# Where a stated band cuts into the pulse, the response rolls off over this share of the band, so echoes do not ring.
ROLL_OFF = 0.15


def measure_band(recording: Recording) -> Band:
    """The band of the echoes in the recording's first frame, as recorded. ``calibrate`` measures it more fully."""
    traces = choose_window(recording, None).cut(recording.frame(0))
    return band_of(spread(traces, MOST_TRACES), recording.acquisition)


def spread(traces: SampleArray, most: int) -> SampleArray:
    """At most ``most`` of the traces (..., sample), as rows, drawn from all transmits and channels."""
    rows = traces.reshape(-1, traces.shape[-1])
    if len(rows) <= most:
        return rows
    return rows[np.sort(np.random.default_rng(0).choice(len(rows), most, replace=False))]


def band_of(traces: SampleArray, acquisition: Acquisition) -> Band:
    """The band of the echoes. The stated centre frequency only tells which alias is meant.

    Parameters
    ----------
    traces : (trace, sample)
        RF or IQ, in any unit, without the ring-down.
    acquisition : Acquisition
        If it states a ``band``, nothing outside that is part of the result.
    """
    traces = cleaned(traces)
    numbers = traces.view(np.float32)
    peaks = np.maximum(numbers.max(axis=1, initial=0), -numbers.min(axis=1, initial=0))
    if not peaks.any() or traces.shape[1] < 16:
        return _nominal(acquisition)
    traces = traces if peaks.all() else traces[peaks > 0]
    traces /= peaks.max()
    first = _band_from(traces, acquisition)
    if len(traces) > 16 or not first.measured or acquisition.signal == "envelope":
        return first
    # A few traces give a rough spectrum, most of it noise from between the echoes. Leave that noise out.
    loud = _loud_stretches(traces, first, acquisition)
    second = _band_from(traces * loud, acquisition) if 0 < loud.mean() < 0.5 else first
    return second if second.measured else first


def _band_from(traces: SampleArray, acquisition: Acquisition) -> Band:
    frequencies, power = _power_spectrum(traces, acquisition)
    is_low_pass = acquisition.signal == "rf" and frequencies[0] == 0
    if is_low_pass:
        # Below a few cycles in the whole window there is only drift.
        power[:DRIFT_BINS] = power[DRIFT_BINS : 2 * DRIFT_BINS].min(initial=power.max())
    power = _despiked(power)
    smooth = _smoothed(power, max(2.0, len(power) / 100))
    # The pulse fills less than three quarters of the spectrum, so its lower quartile is the white floor.
    noise = float(np.quantile(smooth, 0.25))
    # The scatter of a mean over this many independent chi-squared values.
    scatter = 1 / np.sqrt(len(traces) * max(2.0, len(power) / 100) * 3.5)
    excess = smooth - noise * (1 + 0.7 * scatter)
    stated = _stated(acquisition)
    allowed = (frequencies >= stated[0]) & (frequencies <= stated[1]) if stated else np.ones(len(power), dtype=bool)
    clear = allowed & (excess > 5 * scatter * noise)
    if not clear.any():
        return _nominal(acquisition)
    # A pulse spans a fixed share of its frequency, whereas drift and offsets crowd near zero.
    favour = frequencies / frequencies[-1] if is_low_pass else 1
    peak = int(np.argmax(excess * clear * favour))

    # The pulse is the run of frequencies around that peak which stands above the noise.
    near = allowed & _around(excess > max(2 * scatter * noise, 1e-4 * excess[peak]), peak)
    if stated:
        near |= clear
    elif acquisition.signal == "rf":
        near &= (frequencies > frequencies[peak] / 4) & (frequencies < 2.2 * frequencies[peak])
    energy = np.where(near, np.maximum(power - noise, 0), 0) + 1e-12 * excess[peak] * near
    # A band is stated for a faint echo beside a strong one, so all of it that stands above the noise is useful.
    extent = np.minimum(energy, 5 * noise + 1e-4 * excess[peak]) if stated else energy
    # The edges lie where the running sum of the energy reaches each tail's share.
    share = (np.cumsum(extent) - extent / 2) / extent.sum()
    step = frequencies[1] - frequencies[0]
    lowest, low, high, highest = np.interp([WHOLE_TAIL, CORE_TAIL, 1 - CORE_TAIL, 1 - WHOLE_TAIL], share, frequencies)
    lowest, low, high, highest = lowest - step, low - step / 2, high + step / 2, highest + step
    if stated:
        lowest, low, high, highest = np.array(_rolled_off(lowest, low, high, highest, stated))
    center = float(np.clip(frequencies @ energy / energy.sum(), low, high))
    # The outline must not hold the ripple that two close reflectors put on the spectrum.
    outline = _smoothed(power, (high - low) / 12 / step)
    outline = np.sqrt(np.interp(np.linspace(lowest, highest, OUTLINE_SIZE), frequencies, outline))
    scale = float(outline.max())
    return Band(center, float(low), float(high), float(lowest), float(highest), outline / scale, noise**0.5 / scale)


def _stated(acquisition: Acquisition) -> tuple[float, float] | None:
    """The part of the described band that the samples can hold. Envelopes have no spectrum to choose from."""
    if acquisition.band is None or acquisition.signal == "envelope":
        return None
    rate, (low, high) = acquisition.sampling_frequency, acquisition.band
    if acquisition.signal == "iq":
        floor, span = acquisition.modulation_frequency - rate / 2, rate
    else:
        floor, span = (acquisition.center_frequency or 0) // (rate / 2) * rate / 2, rate / 2
    if min(high, floor + span) - max(low, floor) < 0.005 * span:
        raise InputError(
            f"The band from {low / 1e6:g} to {high / 1e6:g} MHz holds next to nothing of the samples, which span "
            f"{max(floor, 0) / 1e6:g} to {(floor + span) / 1e6:g} MHz. Give a wider band within that."
        )
    return max(low, floor), min(high, floor + span)


def _rolled_off(
    lowest: float, low: float, high: float, highest: float, stated: tuple[float, float]
) -> tuple[float, float, float, float]:
    """The edges of a band within the ``stated`` one."""
    lowest, highest = max(lowest, stated[0]), min(highest, stated[1])
    margin = ROLL_OFF * (highest - lowest)
    return lowest, max(low, lowest + margin), min(high, highest - margin), highest


def _power_spectrum(traces: SampleArray, acquisition: Acquisition) -> tuple[FloatArray, FloatArray]:
    """Ascending true frequencies and the mean power at each."""
    rate, count = acquisition.sampling_frequency, traces.shape[1]
    ramp = np.minimum(1, np.minimum(np.arange(count) + 0.5, np.arange(count)[::-1] + 0.5) / (0.02 * count))
    size = 2 * scipy.fft.next_fast_len((count + 1) // 2, real=True)
    transform, taper = scipy.fft.rfft if acquisition.signal == "rf" else scipy.fft.fft, ramp.astype(np.float32)
    groups = np.array_split(traces, -(-len(traces) // TRACES_AT_ONCE))
    power = np.sum([total_power(transform(group * taper, size)) for group in groups], axis=0) / len(traces)
    if acquisition.signal != "rf":
        frequencies = acquisition.modulation_frequency + np.fft.fftfreq(size, 1 / rate)
        return np.fft.fftshift(frequencies), np.fft.fftshift(power)
    zone = _nyquist_zone(acquisition, power)
    return zone * rate / 2 + np.fft.rfftfreq(size, 1 / rate), power[::-1] if zone % 2 else power


def _nyquist_zone(acquisition: Acquisition, power: FloatArray) -> int:
    """0 for ordinary RF. It is more for band-pass sampling, if the stated frequency's alias does hold the energy."""
    zone, place = divmod(2 * (acquisition.center_frequency or 0) / acquisition.sampling_frequency, 1)
    smooth = _smoothed(power, len(power) / 20)
    alias = smooth[round((1 - place if zone % 2 else place) * (len(power) - 1))]
    return int(zone) if acquisition.band or alias > 0.1 * smooth.max() else 0


def _loud_stretches(traces: SampleArray, band: Band, acquisition: Acquisition) -> FloatArray:
    """A soft gate over the samples near an echo."""
    reach = 2 * band.sigma * acquisition.sampling_frequency
    power = np.array([_smoothed(np.abs(trace) ** 2, reach / 2) for trace in traces])
    loud = power > np.maximum(3 * np.median(power, axis=1), 1e-4 * power.max(axis=1))[:, None]
    return np.array([np.minimum(1, 8 * _smoothed(row.astype(float), reach)) for row in loud])


def _around(above: BoolArray, peak: int) -> BoolArray:
    """The run of true values that holds ``peak``."""
    runs = np.cumsum(~above)
    return (above & (runs == runs[peak])) | (np.arange(len(above)) == peak)


def _despiked(power: FloatArray) -> FloatArray:
    """Interference from clocks and power supplies makes narrow lines, which no short pulse can."""
    around = sliding_window_view(np.pad(power, SPIKE_BINS, mode="reflect"), 2 * SPIKE_BINS + 1)
    median = np.sort(around.astype(np.float32), axis=1)[:, SPIKE_BINS]
    return np.where(power > 8 * median, median, power)


def _smoothed(values: FloatArray, sigma: float) -> FloatArray:
    reach = max(1, min(int(3 * sigma), len(values) - 1))
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    return np.convolve(np.pad(values, reach, mode="reflect"), taps / taps.sum(), mode="valid")


def _nominal(acquisition: Acquisition) -> Band:
    rate = acquisition.sampling_frequency
    if stated := _stated(acquisition):
        lowest, low, high, highest = _rolled_off(stated[0], *stated, stated[1], stated)
        return Band((low + high) / 2, low, high, lowest, highest, np.ones(OUTLINE_SIZE), 0.0, measured=False)
    if acquisition.signal == "rf":
        center = acquisition.center_frequency or rate / 4
        floor = np.floor(2 * center / rate) * rate / 2
        low = max(center * (1 - NOMINAL_HALF_WIDTH), floor + 0.01 * rate)
        high = max(min(center * (1 + NOMINAL_HALF_WIDTH), floor + 0.49 * rate), low + 0.01 * rate)
    else:
        center = acquisition.modulation_frequency
        low, high = center - 0.45 * rate, center + 0.45 * rate
    return Band(center, float(low), float(high), float(low), float(high), np.ones(OUTLINE_SIZE), 0.0, measured=False)
