"""The echoes in each channel by itself."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from io_formats import Acquisition, InputError
from io_formats.array_types import FloatArray
from usfri.compression.front_ends import front_end_named
from usfri.compression.scan import CompressedScan
from usfri.model.propagation.depths import depth_at
from usfri.runtime.doubt import Doubt
from usfri.runtime.threads import one_blas_thread

# Where the echoes leave more than this share of the samples unexplained, the traces are not a few clear pulses.
MOST_UNEXPLAINED = 0.1


@dataclass(frozen=True, eq=False)
class Echoes:
    """The echoes of one frame, as (transmit, channel, echo) from early to late, and padded with NaN.

    ``times`` are times of flight: seconds from the first element's firing to the envelope's peak, less the pulse
    delay. ``amplitudes`` are the peaks' heights in the recording's units, and ``sigma`` is their width in seconds.
    ``unexplained`` (transmit, channel) is the share of the samples' energy that the echoes leave. ``doubts`` say
    why the list may be wrong.
    """

    frame: int
    transmits: tuple[int, ...]
    times: FloatArray
    amplitudes: FloatArray
    unexplained: FloatArray
    sigma: float
    acquisition: Acquisition = field(repr=False)
    doubts: tuple[Doubt, ...] = ()

    @property
    def depths(self) -> FloatArray:
        """Half of each round trip, in metres: straight down, through any layers."""
        return depth_at(self.acquisition, self.times)

    def envelope(self, transmit: int, channel: int, times: FloatArray) -> FloatArray:
        """The sum of one trace's recovered pulses, in the recording's units.

        Parameters
        ----------
        transmit, channel : int
            Counted in the recording.
        times : (time,) float
            Times of flight in seconds, counted as the echoes' own ``times`` are.
        """
        trace = self.transmits.index(transmit), channel
        pulses = self.amplitudes[trace] * np.exp(-0.5 * ((times[:, None] - self.times[trace]) / self.sigma) ** 2)
        return np.nansum(pulses, axis=1)


def separate_echoes(scan: CompressedScan, frame: int, count: int | None) -> Echoes:
    """As ``separate_block``, for one frame."""
    return separate_block(scan, (frame,), count)[0]


@one_blas_thread
def separate_block(scan: CompressedScan, frames: Sequence[int], count: int | None) -> list[Echoes]:
    """Recover each trace's echoes from its own samples.

    Parameters
    ----------
    scan : CompressedScan
    frames : sequence of int
        Ascending, and counted in the recording. All their traces are fitted in one call.
    count : int or None
        How many echoes a trace is to give. None leaves that to its samples.
    """
    encoding, size = scan.encoding, len(scan.encoding.weights)
    if count is not None and count > size // 2:
        needed = (2 * count + 1) * (2 if encoding.is_coherent else 1)
        raise InputError(
            f"{scan.numbers_per_trace} samples a trace can give at most {size // 2} echoes, not {count}. "
            f"Lower the count, or keep at least {needed} samples."
        )
    sigma = encoding.band.sigma if encoding.is_coherent else encoding.echo_sigma
    fit = front_end_named(scan.front_end).recover(scan, frames, count)
    shape = (len(frames), *scan.usable.shape, fit.delays.shape[-1])
    offsets = encoding.offsets(fit.delays.reshape(shape), scan.acquisition.sampling_frequency)
    amplitudes = np.abs(fit.amplitudes).reshape(shape)
    times = offsets + encoding.window.start_times(scan.acquisition)[:, None, None]
    order = np.argsort(times, axis=-1)
    times, amplitudes = np.take_along_axis(times, order, -1), np.take_along_axis(amplitudes, order, -1)
    amplitudes[np.isnan(times)] = np.nan
    unexplained = fit.unexplained.reshape(shape[:-1])
    # A frame is padded to its own most echoes, whatever the other frames hold.
    widths = [count or most for most in np.isfinite(times).sum(axis=-1).max(axis=(1, 2))]
    return [
        Echoes(
            frame,
            scan.transmits,
            times[at, ..., :width],
            amplitudes[at, ..., :width],
            unexplained[at],
            sigma,
            scan.acquisition,
        )
        for at, (frame, width) in enumerate(zip(frames, widths, strict=True))
    ]


def leaves_much(echoes: Echoes, scan: CompressedScan) -> bool:
    return bool(np.median(echoes.unexplained[scan.usable]) > MOST_UNEXPLAINED)
