"""What each Verasonics acquisition fired, and which rows and columns of its buffer hold the echoes."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from io_formats.array_types import BoolArray, FloatArray, IntArray
from io_formats.assembly.pulses import WAVEFORM_RATE, Pulse, silenced, weighted, with_waveforms
from io_formats.containers.tree import Group
from io_formats.errors import InputError

MHZ = 1e6

_IQ_PAIRS_A_PERIOD = {"BS100BW": 1.0, "BS50BW": 0.5}
_SYSTEM_CHANNELS = 256
_SAME_DELAY = 0.02  # periods


@dataclass(frozen=True, eq=False)
class Firing:
    """Each element's delay, and when the waveform peaks, both in periods of ``Trans.frequency``."""

    delays: FloatArray
    peak: float | None
    pulse: Pulse


@dataclass(frozen=True, eq=False)
class Shot:
    """A firing and its reception. ``columns`` has each element's column in the buffer, and ``start`` is in periods.

    ``mixed`` says what differed between the receptions that were summed into these rows, if anything did.
    """

    firing: Firing
    rows: tuple[int, int]
    columns: IntArray
    listening: BoolArray
    start: float
    mixed: str = ""

    @property
    def kind(self) -> Hashable:
        """Equal for shots that repeat each other."""
        firing = self.firing
        return firing.delays.tobytes(), firing.peak, firing.pulse, self.start, self.listening.tobytes()


def waveforms_of(root: Group) -> list[tuple[Pulse, float | None]]:
    """The pulse of each TW, and when it peaks."""
    structs = root.groups("TW") if root.has("TW") else []
    pulses = [_pulse(tw) for tw in structs]
    if structs and all(tw.has("Wvfm2Wy") for tw in structs):
        # The simulated echo already has the polarity in it.
        upright = [tw.vector("Wvfm2Wy") * pulse.polarity for tw, pulse in zip(structs, pulses, strict=True)]
        pulses = with_waveforms(pulses, upright, WAVEFORM_RATE)
    return [(pulse, tw.optional("peak")) for pulse, tw in zip(pulses, structs, strict=True)]


def _pulse(tw: Group) -> Pulse:
    if not tw.has("Parameters") or tw.text("type") not in ("parametric", ""):
        return Pulse(drive=tw.name)
    # One row for all channels, or a row for each: megahertz, duty cycle, half periods, polarity.
    stored = np.squeeze(tw.numbers("Parameters"))
    frequency, duty, half_periods, polarity = np.resize(np.atleast_2d(stored)[0], 4).tolist()
    return Pulse(-1 if polarity < 0 else 1, frequency * MHZ if frequency > 0 else None, drive=(duty, half_periods))


def firing_of(trans: Group, tx: Group, waveforms: list[tuple[Pulse, float | None]], elements: int) -> Firing:
    wired = _channels(trans, tx, elements)
    weights = _by_element(tx, "Apod", wired, 1.0) * (wired > 0)
    pulse, peak = waveforms[int(tx.optional("waveform") or 1) - 1] if waveforms else (Pulse(), None)
    by_weights = weighted(weights)
    pulse = replace(pulse, polarity=pulse.polarity * by_weights.polarity, drive=(pulse.drive, by_weights.drive))
    return Firing(silenced(_by_element(tx, "Delay", wired, None), weights), peak, pulse)


def shot_of(trans: Group, firing: Firing, receive: Group, shape: tuple[int, ...]) -> Shot:
    """``shape`` is the buffer's: (frame, column, row)."""
    first, stop = int(receive.number("startSample")) - 1, int(receive.number("endSample"))
    if not 0 <= first < stop <= shape[2]:
        raise InputError(f"Receive reaches row {stop}, but RcvData has {shape[2]}. Save RcvData uncut.")
    channels = _channels(trans, receive, len(firing.delays))
    columns = (channels - 1) % _SYSTEM_CHANNELS if shape[1] == _SYSTEM_CHANNELS else channels - 1
    listening = (channels > 0) & (_by_element(receive, "Apod", channels, 1.0) != 0)
    if not listening.any() or columns[listening].max() >= shape[1]:
        raise InputError(f"Its channel map does not fit the {shape[1]} columns of RcvData. Save RcvData uncut.")
    return Shot(firing, (first, stop), columns, listening, 2 * receive.number("startDepth"))


def summed(first: Shot, added: Shot) -> Shot:
    """Two receptions in the same rows. They are sound if of one front, as in averaging or pulse inversion."""
    delays, pulse = first.firing.delays, first.firing.pulse
    both = np.isfinite(delays + added.firing.delays)
    listening, columns = first.listening | added.listening, np.where(first.listening, first.columns, added.columns)
    if not both.any() or np.abs(delays - added.firing.delays)[both].max() > _SAME_DELAY or first.start != added.start:
        return replace(first, mixed="transmits")
    if len(set(columns[listening])) < listening.sum() and not np.array_equal(first.listening, added.listening):
        return replace(first, mixed="elements")
    frequency = pulse.center_frequency
    if pulse.polarity != added.firing.pulse.polarity and frequency == added.firing.pulse.center_frequency:
        # The fundamentals of opposite pulses cancel, and their second harmonics remain.
        pulse = Pulse(center_frequency=frequency and 2 * frequency, drive=pulse.drive)
    firing = replace(first.firing, delays=np.fmin(delays, added.firing.delays), pulse=pulse)
    return replace(first, firing=firing, columns=columns, listening=listening)


def sampling_of(receive: Group, frequency: float) -> tuple[float, float | None]:
    """The sampling frequency, and the carrier if the samples are IQ. ``frequency`` is the probe's."""
    mode = receive.text("sampleMode") or "NS200BW"
    is_rf = mode in ("NS200BW", "custom") and (receive.optional("quadDecim") or 1) == 1
    if not is_rf and mode not in _IQ_PAIRS_A_PERIOD:
        raise InputError(f"Its sample mode {mode} is not read. Record with NS200BW, BS100BW or BS50BW.")
    if is_rf and not receive.has("decimSampleRate"):
        return receive.number("samplesPerWave") * frequency, None
    rate = receive.number("decimSampleRate") * MHZ
    carrier = (receive.optional("demodFrequency") or 0.0) * MHZ or rate / 4
    return (rate, None) if is_rf else (carrier * _IQ_PAIRS_A_PERIOD[mode], carrier)


def _channels(trans: Group, user: Group, elements: int) -> IntArray:
    """The system channel of each element for this TX or Receive; 0 where the multiplexer leaves it unconnected."""
    # Where both forms exist, the ES one numbers the connector's signals, and the other the columns of RcvData.
    tables = [path for path in ("HVMux/Aperture", "HVMux/ApertureES") if trans.has(path)]
    if tables:
        channels = trans.numbers(tables[0]).reshape(elements, -1)[:, int(user.number("aperture")) - 1]
    else:
        maps = [trans.vector(name, elements) for name in ("Connector", "ConnectorES") if trans.has(name)]
        channels = maps[0] if maps else np.arange(1.0, elements + 1)
    return channels.astype(np.intp)


def _by_element(struct: Group, name: str, channels: IntArray, default: float | None) -> FloatArray:
    """A value for each element. Older releases list only the connected ones."""
    if default is not None and not struct.has(name):
        return np.full(len(channels), default)
    if len(struct.vector(name)) != np.count_nonzero(channels):
        return struct.vector(name, len(channels))
    values = np.zeros(len(channels))
    values[channels != 0] = struct.vector(name)
    return values
