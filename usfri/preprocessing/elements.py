"""Each element's sensitivity, noise and delay against its neighbours, from the echoes of any scene.

A dead element still delivers the receiver's noise, so an element is judged by its echo power above that noise, against
the smooth trend that the scene puts on the array.
"""

import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from io_formats import Acquisition, InputError, Probe, Recording
from io_formats.array_types import BoolArray, FloatArray, SampleArray
from usfri.model.pulse import Band
from usfri.preprocessing.band import band_of, spread
from usfri.preprocessing.element_spectra import ElementSpectra
from usfri.preprocessing.faulty_channels import runs_of
from usfri.preprocessing.window import choose_window

FEWEST_ELEMENTS = 8
# An element is weak below this, in dB. A loss of 6 dB must count although sound elements scatter by a decibel.
WEAK_DB = -4.5
DEAD_DB = -20.0
# Elements further than this from the trend take no part in fitting it, in dB.
OUTLIER_DB = 3.0
# The trend follows what changes over more than about this share of the array.
TREND_SPAN = 0.06
# An echo is heard when it stands this many standard errors above the noise.
HEARD = 3.0
# Echoes fill the record, as speckle does, if the median stretch of the median trace has this share of their mean power.
FILLED = 0.2
# A delay is counted from the median of this many neighbours on each side.
NEIGHBOURS = 6
# Samples looked at. More would not steady the result.
MOST_SAMPLES = 6_000_000

# Stored: the echo level and the period, then one signed byte for each element's sensitivity, noise and delay.
_HEADER = struct.Struct("<ff")
_DECIBEL_STEP = 0.25
_PERIOD_STEP = 1 / 64
_UNKNOWN, _DEAD = -128, -127


@dataclass(frozen=True, eq=False)
class Elements:
    """One value for each element, and NaN where it cannot be told.

    ``sensitivity`` is the received echo power in dB against the array's trend, and -inf for a dead element. ``noise``
    is in dB against the median element's, and ``delay`` in seconds after the neighbours. ``echo_level`` is the RMS of
    the typical element's loudest echoes, in dB above one unit of the samples, and ``period`` that of the echoes.
    A gain that the recording states is taken out of the echo level. ``level_with_gain`` has it in, and is not stored.
    """

    sensitivity: FloatArray
    noise: FloatArray
    delay: FloatArray
    echo_level: float
    period: float
    level_with_gain: float | None = None

    @property
    def dead(self) -> tuple[int, ...]:
        return tuple(np.flatnonzero(self.sensitivity == -np.inf).tolist())

    @property
    def weak(self) -> tuple[int, ...]:
        """The weak elements. Neighbours that are low together are judged together, which evens out their scatter."""
        weak: list[int] = []
        for run in runs_of((self.sensitivity < -OUTLIER_DB) & np.isfinite(self.sensitivity)):
            levels = self.sensitivity[run]
            typical = float(np.median(levels))
            weak += run[levels <= max(WEAK_DB, typical / 2 if typical <= WEAK_DB else WEAK_DB)].tolist()
        return tuple(weak)

    def to_bytes(self) -> bytes:
        """Eight bytes, and three for each element."""
        steps = np.array([self.sensitivity, self.noise, self.delay]) / _steps(self.period)
        codes = np.where(np.isnan(steps), _UNKNOWN, np.where(steps == -np.inf, _DEAD, np.clip(steps, -126, 127)))
        return _HEADER.pack(self.echo_level, self.period) + codes.round().astype(np.int8).tobytes()

    @classmethod
    def from_bytes(cls, stored: bytes) -> Self:
        if len(stored) <= _HEADER.size or (len(stored) - _HEADER.size) % 3:
            raise InputError("The stored measurements of the elements are damaged.")
        level, period = _HEADER.unpack_from(stored)
        codes = np.frombuffer(stored, np.int8, offset=_HEADER.size).reshape(3, -1)
        values = np.where(codes == _UNKNOWN, np.nan, np.where(codes == _DEAD, -np.inf, codes * _steps(period)))
        return cls(values[0], values[1], values[2], level, period)


def _steps(period: float) -> FloatArray:
    return np.array([[_DECIBEL_STEP], [_DECIBEL_STEP], [_PERIOD_STEP * period]])


def measure_elements(recording: Recording, frames: Sequence[int] = (0,)) -> Elements | None:
    """Measure on all that ``frames`` hold after the transmit pulse. The values are rounded as they are stored.

    Parameters
    ----------
    recording : Recording
    frames : sequence of int
        Their indices. Of many or large ones, only some are read.

    Returns
    -------
    Elements or None
        None if the channels are not an array's elements, or if the echoes are too faint to tell a dead one by.
    """
    acquisition = recording.acquisition
    if acquisition.is_lines or acquisition.signal == "envelope" or acquisition.probe.count < FEWEST_ELEMENTS:
        return None
    firings = list(_firings(recording, frames))
    band = band_of(np.concatenate([spread(traces, 128 // len(firings) + 8) for traces, _ in firings]), acquisition)
    sums, scale = _summed(firings, acquisition, band)
    heard = sums.weight > 0
    if heard.sum() < FEWEST_ELEMENTS:
        return None
    echo, noise, error = (np.where(heard, each, np.nan) / np.where(heard, sums.weight, 1) for each in sums.powers())
    audible = echo > HEARD * error
    if audible.sum() < FEWEST_ELEMENTS / 2:
        return None

    trend = 10 ** (_trend(_decibels(np.where(audible, echo, np.nan)), acquisition.probe) / 10)
    sensitivity = _sensitivity(echo / trend, error / trend)
    # Where the scene itself leaves the array in silence, nothing can be said of an element.
    sensitivity[trend < 3 * HEARD * np.nanmedian(error)] = np.nan
    if np.mean(sums.filled) < FILLED:
        sensitivity[_fading(sensitivity)] = np.nan
    else:
        sensitivity[_incoherent(sums.coherence(), echo / np.maximum(echo + noise, 1e-30), sensitivity)] = -np.inf
    sound = np.isfinite(sensitivity)
    if sound.sum() < max(FEWEST_ELEMENTS / 2, heard.sum() / 5):
        return None
    steps, significance = sums.pair_delays()
    linked = sound[1:] & sound[:-1] & (significance > HEARD + 1)
    delays = np.concatenate([[0.0], np.cumsum(np.where(linked, steps, 0.0))])
    delays -= np.median(sliding_window_view(np.pad(delays, NEIGHBOURS, "edge"), 2 * NEIGHBOURS + 1), axis=1)
    period = 1 / max(abs(band.center), band.width / 2)
    level = _echo_level(sums, sound, scale)
    measured = Elements(
        sensitivity=sensitivity,
        noise=_decibels(noise) - np.nanmedian(_decibels(noise)),
        delay=np.where(np.append(linked, False) | np.insert(linked, 0, False), delays, np.nan),
        echo_level=level if acquisition.time_gain is None else _level_without_gain(recording, frames, band, sound),
        period=period,
    )
    return replace(Elements.from_bytes(measured.to_bytes()), level_with_gain=level)


def _summed(
    firings: Sequence[tuple[SampleArray, BoolArray]], acquisition: Acquisition, band: Band
) -> tuple[ElementSpectra, float]:
    """The sums, and the scale that the samples were divided by: their fourth powers could overflow single precision."""
    sums, scale = ElementSpectra(acquisition, band), max(float(np.abs(traces).max()) for traces, _ in firings) or 1.0
    for traces, listening in firings:
        sums.add(np.divide(traces, scale, out=traces), listening)
    return sums, scale


def _echo_level(sums: ElementSpectra, sound: BoolArray, scale: float) -> float:
    return float(_decibels(float(np.median(sums.loud_echo()[sound]))) + 20 * np.log10(scale))


def _level_without_gain(recording: Recording, frames: Sequence[int], band: Band, sound: BoolArray) -> float:
    """Each sample's own gain is undone, so that scans with curves of different shapes compare."""
    gain = np.asarray(recording.acquisition.time_gain)
    undoing = np.divide(1, gain, out=np.zeros(len(gain), np.float32), where=gain > 0)
    sums, scale = _summed(list(_firings(recording, frames, undoing)), recording.acquisition, band)
    return _echo_level(sums, sound, scale)


def _firings(
    recording: Recording, frames: Sequence[int], factors: FloatArray | None = None
) -> Iterator[tuple[SampleArray, BoolArray]]:
    """The traces of some transmits, times ``factors`` (sample,), and which elements listened.

    An element that fires alone hears its own ring-down, so it does not count as listening.
    """
    acquisition, window = recording.acquisition, choose_window(recording, None, recording.frame(frames[0]))
    room, count = max(1, MOST_SAMPLES // (acquisition.probe.count * window.length)), len(acquisition.transmits)
    for index in frames[:: -(-len(frames) * count // room)]:
        frame = recording.frame(index) if factors is None else recording.frame(index) * factors
        for number in np.unique(np.linspace(0, count - 1, min(room, count)).round().astype(int)):
            firing = acquisition.transmits[number].firing
            listening = ~firing if firing.sum() == 1 else np.ones_like(firing)
            if acquisition.listening is not None:
                listening &= acquisition.listening[number]
            yield window.cut_transmit(frame[number], number, window.length), listening


def _sensitivity(echo: FloatArray, error: FloatArray) -> FloatArray:
    """In dB, from each element's echo power and its standard error as shares of the trend.

    An element that is too faint to be heard is weak, not dead, if the run of low ones that it lies in shows an echo.
    In a run that shows none, an element needs twice the usual evidence to count as alive.
    """
    echo = echo.copy()
    for run in runs_of(echo < np.maximum(HEARD * error, 10 ** (WEAK_DB / 10))):
        typical, values, errors = np.median(echo[run]), echo[run], error[run]
        if typical > HEARD / 2 * np.median(errors):
            echo[run] = np.where(values > HEARD * errors, values, typical * (values > typical - HEARD * errors))
        else:
            echo[run] = values * (values > 2 * HEARD * errors)
    return np.where(echo < 10 ** (DEAD_DB / 10), -np.inf, _decibels(echo))


def _incoherent(coherence: FloatArray, echo_share: FloatArray, sensitivity: FloatArray) -> BoolArray:
    """Low elements that share nothing with their neighbours although they would, if what they deliver were echo.

    This tells a weak element from a dead one whose noise has been filtered to the echoes' own band.
    """
    dead, sound = np.zeros(len(sensitivity), dtype=bool), sensitivity >= -OUTLIER_DB
    if not (linked := sound[1:] & sound[:-1]).any():
        return dead
    for run in runs_of((sensitivity < -OUTLIER_DB) & np.isfinite(sensitivity)):
        pairs = coherence[max(run[0] - 1, 0) : run[-1] + 1]
        share = min(float(np.median(echo_share[run]) / np.median(echo_share[sound])), 1.0)
        expected = np.median(coherence[linked]) * share**2
        dead[run] = expected * np.sqrt(len(pairs)) > 2 * HEARD and np.median(pairs) < expected / 3
    return dead


def _fading(sensitivity: FloatArray) -> BoolArray:
    """Low elements that are reached without a jump. Among a few separate echoes that is the scene, not a fault."""
    fading, padded = np.zeros(len(sensitivity), dtype=bool), np.pad(sensitivity, 1, constant_values=np.nan)
    for run in runs_of(sensitivity < -OUTLIER_DB):
        for inward, outside in ((run, padded[run[0]]), (run[::-1], padded[run[-1] + 2])):
            # The first of a run may be a sound element in the shadow of the faults beside it.
            jumps = -np.diff(np.maximum([outside, *sensitivity[inward[:2]]], DEAD_DB))
            fading[run] |= jumps[0] <= OUTLIER_DB and not (jumps[1:] > -WEAK_DB).any()
    return fading


def _trend(values: FloatArray, probe: Probe) -> FloatArray:
    """A smooth curve through the sound elements, which are gathered outward from those near the upper quartile.

    The fall toward an array's ends is gradual, so it is taken in step by step. A block of faults begins with a jump,
    and stays out however wide it is. The curve is Whittaker's smoother, or a quadric on a matrix probe.
    """
    known = np.isfinite(values)
    if probe.is_matrix:
        x, y = (probe.positions[:, :2] / np.abs(probe.positions[:, :2]).max()).T
        basis, penalty = np.column_stack([x**0, x, y, x * x, x * y, y * y]), np.zeros((6, 6))
    else:
        knots = np.linspace(0, len(values) - 1, min(len(values), 64))
        places = np.argsort(np.argsort(probe.x, kind="stable"))
        basis = np.maximum(1 - np.abs(places[:, None] - knots) / knots[1], 0)
        bends = np.diff(np.eye(len(knots)), 2, axis=0)
        penalty = knots[1] * (TREND_SPAN * len(knots)) ** 4 * bends.T @ bends
    trend = np.full(len(values), np.quantile(values[known], 0.75, method="nearest"))
    sound = np.zeros(len(values), dtype=bool)
    for _ in values:
        if np.array_equal(near := np.abs(values - trend) < OUTLIER_DB, sound) or near.sum() < 3:
            break
        sound, rows = near, basis[near]
        trend = basis @ np.linalg.solve(rows.T @ rows + penalty + 1e-9 * np.eye(len(penalty)), rows.T @ values[sound])
    return trend


def _decibels(power: FloatArray | float) -> FloatArray:
    return 10 * np.log10(np.maximum(power, 1e-60))
