"""What a file says of the pulse that each transmit sends."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from io_formats.array_types import FloatArray
from io_formats.errors import InputError
from io_formats.model.transmit import Transmit, Waveform

WAVEFORM_RATE = 250e6  # Hz; Verasonics samples its waveforms at this rate, and zea after it

# A weight this far below the largest is the rounding of a window's zero, as at the ends of a Blackman window.
_NO_WEIGHT = 1e-6
# Two waveforms whose correlation is below this are each other's inverse. No real transmitter is quite symmetric.
_INVERSE = -0.9


@dataclass(frozen=True)
class Pulse:
    """The fields of a ``Transmit`` that concern its pulse. ``drive`` is whatever else tells one firing from another."""

    polarity: int = 1
    center_frequency: float | None = None
    waveform: Waveform | None = None
    drive: Hashable = None


def silenced(delays: FloatArray, weights: FloatArray) -> FloatArray:
    """The ``delays`` of one transmit, with NaN where an element's weight is zero."""
    firing = np.abs(weights) > _NO_WEIGHT * np.abs(weights).max()
    if (weights[firing] > 0).any() and (weights[firing] < 0).any():
        raise InputError("Its transmits are coded: elements fire with opposite signs. Decode them before saving.")
    return np.where(firing, delays, np.nan)


def weighted(weights: FloatArray, center_frequency: float | None = None) -> Pulse:
    """The pulse of a transmit whose elements fire with these ``weights``, which ``silenced`` has accepted."""
    return Pulse(-1 if weights.sum() < 0 else 1, center_frequency, drive=np.abs(weights).tobytes())


def signs_of(waveforms: Sequence[FloatArray]) -> list[int]:
    """-1 for each waveform that is the inverse of an earlier one, and 1 for the others."""
    upright: list[FloatArray] = []
    signs: dict[bytes, int] = {}
    for waveform in waveforms:
        if waveform.tobytes() not in signs:
            unit = waveform / (np.linalg.norm(waveform) or 1.0)
            is_inverse = any(len(each) == len(unit) and each @ unit < _INVERSE for each in upright)
            signs[waveform.tobytes()] = -1 if is_inverse else 1
            upright += [] if is_inverse else [unit]
    return [signs[waveform.tobytes()] for waveform in waveforms]


def with_waveforms(pulses: Sequence[Pulse], waveforms: Sequence[FloatArray], sampling_frequency: float) -> list[Pulse]:
    """The ``pulses`` with their two-way ``waveforms``. The sign of an inverted waveform goes into the polarity."""
    shared: dict[bytes, Waveform | None] = {}
    result = []
    for pulse, samples, sign in zip(pulses, waveforms, signs_of(waveforms), strict=True):
        upright = sign * samples + 0.0  # adding zero turns -0.0 into 0.0
        if (key := upright.tobytes()) not in shared:
            is_usable = upright.any() and np.isfinite(upright).all()
            shared[key] = Waveform(upright, sampling_frequency) if is_usable else None
        result.append(Pulse(sign * pulse.polarity, pulse.center_frequency, shared[key], pulse.drive))
    return result


def waveform_table(transmits: Sequence[Transmit]) -> FloatArray | None:
    """The waveforms as (transmit, sample) at ``WAVEFORM_RATE``, padded with zeros. None unless all are known."""
    rows = []
    for waveform in (transmit.waveform for transmit in transmits):
        if waveform is None:
            return None
        places = np.arange(len(waveform.samples)) * (WAVEFORM_RATE / waveform.sampling_frequency)
        rows.append(np.interp(np.arange(round(places[-1]) + 1), places, waveform.samples))
    length = max(map(len, rows))
    return np.array([np.pad(row, (0, length - len(row))) for row in rows])
