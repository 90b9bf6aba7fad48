"""A frame's power in one transmit, by channel and by stretch. It costs far less than any use of the frame."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from io_formats import Acquisition
from io_formats.array_types import BoolArray, FloatArray, SampleArray
from usfri.preprocessing.traces import cleaned, single_precision

# A trace is judged in this many stretches, if each then has so many samples.
STRETCHES = 32
FEWEST_SAMPLES = 8
# A stretch holds a distinct echo if it has this many times the power of the quietest of the few before it.
DISTINCT = 3.0
STRETCHES_BEFORE = 3
# Neighbouring channels share speckle, but not noise. Above this correlation they share something.
SHARED = 0.25
# Frames are alike if the power of their echoes is within this factor.
ALIKE = 4.0


@dataclass(frozen=True, eq=False)
class Levels:
    """The ``power`` (frame, channel, stretch) of some frames in the watched transmit, and which frames are finite."""

    power: FloatArray
    is_finite: BoolArray

    @classmethod
    def of(cls, block: SampleArray, acquisition: Acquisition) -> Self:
        """Of a ``block`` (frame, transmit, channel, sample)."""
        with np.errstate(all="ignore"):
            is_finite = np.ones(len(block), bool)
            if block.dtype.kind in "fc":
                is_finite = np.array([np.isfinite(frame).all() for frame in block])
            traces = block[:, watched_transmit(acquisition)]
            values = traces.astype(single_precision(traces), copy=False) if traces.dtype.kind in "iub" else traces
            stretches = _in_stretches(values if is_finite.all() else cleaned(traces))
            power = np.einsum("...i,...i->...", stretches, stretches.conj()).real / stretches.shape[-1]
            if acquisition.signal == "rf":
                power -= (np.einsum("...i->...", stretches) / stretches.shape[-1]) ** 2
        return cls(np.nan_to_num(np.maximum(power, 0), posinf=0).astype(float), is_finite)

    def echoes(self) -> tuple[FloatArray, BoolArray]:
        """For each frame, the power of its echoes, and whether any stands out from what comes before it.

        The power is that of its strongest such echo or of its median stretch. Neither counts a ring-down, which falls.
        """
        profile = self.power.mean(axis=1)
        # Blanked stretches are no quiet from which an echo could rise.
        recorded = np.where(np.cumsum(profile, axis=1) > 0, profile, np.inf)
        padded = np.pad(recorded[:, :-1], ((0, 0), (STRETCHES_BEFORE, 0)), constant_values=np.inf)
        before = sliding_window_view(padded, STRETCHES_BEFORE, axis=1).min(axis=2)
        distinct = (profile * (profile > DISTINCT * before)).max(axis=1)
        is_noise_free = (profile[:, 0] == 0) & (profile[:, -1] == 0) & profile.any(axis=1)
        distinct = np.where(is_noise_free, profile.max(axis=1), distinct)
        return np.maximum(distinct, np.median(profile, axis=1)), distinct > 0


def watched_transmit(acquisition: Acquisition) -> int:
    """The one transmit that stands for a frame: the middle one, which is usually steered least."""
    return len(acquisition.transmits) // 2


def _in_stretches(traces: SampleArray) -> SampleArray:
    count = int(np.clip(traces.shape[-1] // FEWEST_SAMPLES, 1, STRETCHES))
    return traces[..., : traces.shape[-1] // count * count].reshape(*traces.shape[:-1], count, -1)


def neighbours_agree(frame: SampleArray, acquisition: Acquisition) -> bool:
    """Whether neighbouring channels hear alike in most stretches, as in speckle. A single channel passes."""
    traces = cleaned(frame[watched_transmit(acquisition)])
    stretches = _in_stretches(traces / (np.abs(traces).max() or 1))
    if acquisition.signal == "rf":  # a baseline that all channels share is no echo
        stretches = stretches - stretches.mean(axis=2, keepdims=True)
    shared = np.abs((stretches[1:] * stretches[:-1].conj()).sum(axis=(0, 2)))
    return len(traces) < 2 or bool(np.median(shared - SHARED * (np.abs(stretches) ** 2).sum(axis=(0, 2))) > 0)
