"""The receivers' noise, measured among the echoes, by frequency, by time and by channel.

Noise differs between neighbouring channels, and echoes hardly do. At a pitch near a wavelength the difference still
holds the speckle of a grating lobe, so it is read where the echoes are weakest: late, and at the band's quiet edges.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from io_formats import Acquisition
from io_formats.array_types import BoolArray, ComplexArray, FloatArray, IntArray, SampleArray
from usfri.model.pulse import Band

# Frequency bins across the pulse's band in each short-time spectrum.
BAND_BINS = 12
# A second difference across the channels needs this many.
FEWEST_CHANNELS = 3
# The share of the band, at each depth its quietest, that is taken for noise.
QUIET_SHARE = 0.25
# Noise has the same power in the sum of neighbours as in their difference. An echo's is higher in the sum, and about
# this share of that excess is in the difference too.
ECHO_IN_DIFFERENCE = 0.2
# A receiver's filter does not tilt the noise within the pulse's band by more than this power ratio.
MOST_TILT = 4.0
# Noise powers within this factor are the same, but for chance.
ALIKE = 1.3
# A stretch with less than this share of the usual noise is blanked, or padding.
PADDING = 1e-4
# Stretches of the record that are averaged.
STRETCHES = 5


def band_harmonics(acquisition: Acquisition, band: Band) -> tuple[int, IntArray]:
    """The length of a stretch in samples, and the indices of its harmonics that lie in the band.

    The indices modulo that length are the bins of the stretch's FFT.
    """
    rate, shift = acquisition.sampling_frequency, acquisition.modulation_frequency * (acquisition.signal == "iq")
    size = 2 * scipy.fft.next_fast_len(int(np.ceil(BAND_BINS * rate / band.width / 2)), real=True)
    return size, np.arange(*(round((edge - shift) / rate * size) for edge in (band.low, band.high)))


def short_time_spectra(traces: SampleArray, size: int) -> ComplexArray:
    """The spectra (trace, stretch, bin) of stretches of ``size`` samples.

    Sine windows that overlap by half weigh every instant alike, wherever an echo falls.
    """
    taper = np.sin(np.pi * (np.arange(size, dtype=np.float32) + 0.5) / size) * 2**0.5 / size
    return scipy.fft.fft(sliding_window_view(traces, size, axis=1)[:, :: size // 2] * taper)


@dataclass(frozen=True, eq=False)
class ChannelNoise:
    """The mean channel's noise power in a cell of the short-time spectra is ``levels[stretch] * shape[bin]``.

    The receiver's filter gives the shape, and its time gain the levels. Unless the echoes have ``faded`` by the end
    of the record, some of them may be left in the band, so that the shape is only an upper limit there.
    """

    shape: FloatArray
    levels: FloatArray
    faded: bool

    def in_each_channel(self, spectra: ComplexArray, stretches: BoolArray, bins: IntArray) -> FloatArray:
        """Each channel's own noise power in a cell, as far as it is sure to be noise.

        Parameters
        ----------
        spectra : (channel, stretch, bin) complex
            The cells of one firing. Those with the least echo tell how noisy each channel is.
        stretches : (stretch,) bool
        bins : (n,) int
            The cells for which the mean is wanted.
        """
        shape = self.shape if self.faded else np.minimum(self.shape, np.quantile(self.shape, QUIET_SHARE))
        expected = np.outer(self.levels, shape) + 1e-30
        typical = np.median(np.abs(spectra[:: max(1, len(spectra) // 16)]), axis=0) ** 2 / expected
        # In-band noise is read where the echoes have faded. Otherwise it is read beside the band.
        read_at = bins if self.faded else _lowest(typical.mean(axis=0))
        over_time = typical[:, read_at].mean(axis=1)
        recorded = np.flatnonzero(over_time > PADDING * np.quantile(over_time, 0.75))
        if not len(recorded):
            return np.zeros(len(spectra))
        quiet = recorded[_lowest(over_time[recorded])]
        gains = (np.abs(spectra[:, quiet][..., read_at]) ** 2 / expected[quiet][:, read_at]).mean(axis=(1, 2))
        if self.faded:  # receivers are much alike, so what a few hear beyond the others is a late echo
            gains = np.minimum(gains, ALIKE * np.median(gains))
        return gains * self.levels[stretches].mean() * shape[bins].mean()


def _lowest(values: FloatArray) -> BoolArray:
    return values <= ALIKE * np.quantile(values, 0.15)


def measure_noise(spectra: Sequence[ComplexArray], bins: IntArray) -> ChannelNoise:
    """The noise in some firings.

    Parameters
    ----------
    spectra : sequence of (channel, stretch, bin) complex
        The ``short_time_spectra`` of each firing, of at least three channels in their order on the array.
    bins : (n,) int
        The bins in the pulse's band.
    """
    # A second difference across the channels, and the sum with the same weights. Both have the power of the noise.
    sides, middles = [each[:-2] + each[2:] for each in spectra], [2 * each[1:-1] for each in spectra]
    apart = np.mean([_power(side - middle) for side, middle in zip(sides, middles, strict=True)], axis=0) / 6
    together = np.mean([_power(side + middle) for side, middle in zip(sides, middles, strict=True)], axis=0) / 6
    # Zeros that pad a record are no measure of its noise, nor are the two stretches that reach into them.
    stretches, is_padded = len(apart), not together[-1].any()
    if is_padded:
        recorded = max(1, int(np.flatnonzero(together.any(axis=1)).max(initial=0)) - 1)
        apart, together = apart[:recorded], together[:recorded]

    # The shape is read at the record's end, where the least echo is left.
    quiet = max(1, round(QUIET_SHARE * len(bins)))
    end, echo = (values[-2 * STRETCHES :].mean(axis=0) for values in (apart, together - apart))
    floor = np.sort(end[bins])[:quiet].mean() + 1e-30
    shape = np.clip(end - ECHO_IN_DIFFERENCE * echo, np.minimum(end, floor), MOST_TILT * floor) / floor + 1e-6
    whitened = np.pad(apart[:, bins] / shape[bins], ((STRETCHES // 2, STRETCHES // 2), (0, 0)), "reflect")
    steady = sliding_window_view(whitened, STRETCHES, axis=0).mean(axis=2)
    levels = np.sort(steady, axis=1)[:, :quiet].mean(axis=1)
    # The gain does not fall with depth, so what exceeds a later level is echo. Taking the lowest bins, and then the
    # lowest later level, reads low by about three standard errors, which are added back.
    averaged = STRETCHES * sum(map(len, spectra))
    levels = np.minimum.accumulate(levels[::-1])[::-1] * (1 + 3 / np.sqrt(averaged))
    faded = _has_faded(*(values[:, bins].mean(axis=1) for values in (apart + together, together - apart)))
    return ChannelNoise(shape, np.pad(levels, (0, stretches - len(levels)), "edge"), faded)


def _has_faded(power: FloatArray, shared: FloatArray) -> bool:
    """Whether the record's end is far quieter than its loud stretches, or quieter and no longer alike on neighbours."""
    loud = power >= np.quantile(power, 0.75)
    fall, shared_fall = (each[-2 * STRETCHES :].mean() / (each[loud].mean() + 1e-60) for each in (power, shared))
    return bool(fall < 0.1 or (fall < 0.5 and shared_fall < 0.6 * fall))


def _power(spectra: ComplexArray) -> FloatArray:
    """The mean over the channels."""
    parts = spectra.view(spectra.real.dtype)
    squares = np.einsum("csb,csb->sb", parts, parts).astype(float)
    return (squares[:, ::2] + squares[:, 1::2]) / len(spectra)
