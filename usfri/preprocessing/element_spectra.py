"""Each element's echo power, noise and correlation with its neighbour, from short-time spectra."""

import numpy as np

from io_formats import Acquisition
from io_formats.array_types import BoolArray, ComplexArray, FloatArray, SampleArray
from usfri.model.pulse import Band
from usfri.preprocessing.channel_noise import FEWEST_CHANNELS, band_harmonics, measure_noise, short_time_spectra

# Stretches within this power ratio of the loudest make the echo level.
LOUD = 0.1
# Cells below this share of the loudest stretch's power get no weight: they hold crosstalk and reverberation.
FAINTEST = 1e-3
# Pairs of elements on each side that show which way the echoes arrive.
REFERENCE_PAIRS = 6
# The longest delay between neighbours that is sought, in periods.
LONGEST_DELAY = 1.5


def _shift(acquisition: Acquisition) -> float:
    return acquisition.modulation_frequency if acquisition.signal == "iq" else 0.0


class ElementSpectra:
    """Weighted sums over the cells of each element's short-time spectra, gathered transmit by transmit."""

    def __init__(self, acquisition: Acquisition, band: Band) -> None:
        self.size, harmonics = band_harmonics(acquisition, band)
        self.bins = harmonics % self.size
        self.frequencies = _shift(acquisition) + harmonics * acquisition.sampling_frequency / self.size
        self.is_real = acquisition.signal == "rf"
        count = acquisition.probe.count
        self.weight, self.power, self.noise, self.variance, self.loud, self.loud_count = np.zeros((6, count))
        self.filled: list[float] = []
        self.cross, self.cross_variance = np.zeros((count - 1, len(self.bins)), complex), np.zeros(count - 1)

    def add(self, traces: SampleArray, listening: BoolArray) -> None:
        if traces.shape[1] < 2 * self.size or listening.sum() < FEWEST_CHANNELS or not traces[listening].any():
            return
        spectra = short_time_spectra(traces, self.size)
        cells = spectra[..., self.bins]
        power = np.abs(cells).astype(float) ** 2
        typical = power[listening].mean(axis=0)
        over_time = typical.mean(axis=1)
        loud = over_time >= LOUD * over_time.max()
        heard, noise = spectra if listening.all() else spectra[listening], np.zeros(len(traces))
        noise[listening] = measure_noise([heard], self.bins).in_each_channel(heard, loud, self.bins)
        floor = np.median(noise[listening]) + FAINTEST * over_time.max()
        # The least-variance weights for a power: every cell well above the noise counts alike.
        weights = np.maximum(typical - floor, 0) / np.maximum(typical, floor) ** 2
        # An echo that runs off an end of the record reaches only some elements, so the ends are faded out.
        ends = np.minimum(np.arange(len(weights)), np.arange(len(weights))[::-1])
        weights *= np.minimum((ends + 0.5) / 4, 1)[:, None] ** 2
        self.filled.append(float(np.median(power[listening][:, loud].mean(axis=2) / over_time[loud]) * loud.mean()))
        total = weights.sum() * listening
        self.weight += (weights * typical).sum() * listening
        self.power += np.einsum("etf,tf->e", power, weights) * listening
        self.noise += noise * total
        # Overlapping cells, and the noise's own estimate, about treble the variance of independent ones.
        self.variance += 3 * noise**2 * (weights**2).sum() * listening
        echoes = over_time - noise[listening].mean()
        self.loud += (power[:, echoes >= min(LOUD * echoes.max(), echoes.max())].mean(axis=(1, 2)) - noise) * listening
        self.loud_count += listening
        self._add_pairs(cells * (np.sqrt(weights) * listening[:, None, None]).astype(np.float32))

    def _add_pairs(self, cells: ComplexArray) -> None:
        """Neighbours' cross-spectra, less the phase that the pairs round them show for the same echo."""
        pairs = cells[1:] * cells[:-1].conj()
        running = np.cumsum(np.pad(pairs, ((REFERENCE_PAIRS + 2, REFERENCE_PAIRS + 1), (0, 0), (0, 0))), axis=0)
        sides = running[REFERENCE_PAIRS:] - running[:-REFERENCE_PAIRS]
        terms = pairs * (sides[: len(pairs)] + sides[-len(pairs) :]).conj()
        # The magnitudes are compressed, so that no single strong echo dominates the sum.
        terms /= np.abs(terms) ** 0.75 + np.float32(1e-20)
        self.cross += terms.sum(axis=1)
        self.cross_variance += (np.abs(terms) ** 2).sum(axis=(1, 2))

    def powers(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Echo, noise, and the standard error that the noise gives the echo, each times ``weight``."""
        return self.power - self.noise, self.noise, np.sqrt(self.variance)

    def loud_echo(self) -> FloatArray:
        return self.loud / np.maximum(self.loud_count, 1) * len(self.bins) * (1 + self.is_real)

    def coherence(self) -> FloatArray:
        """How far each element's correlation with the next stands above chance, in standard errors."""
        return self.cross.sum(axis=1).real / np.sqrt(self.cross_variance + 1e-30)

    def pair_delays(self) -> tuple[FloatArray, FloatArray]:
        """How much later each element is than the one before, and how far their correlation stands above chance."""
        lags = np.linspace(-LONGEST_DELAY, LONGEST_DELAY, 193) / np.abs(self.frequencies).mean()
        correlation = (self.cross @ np.exp(2j * np.pi * np.outer(self.frequencies, lags))).real
        return lags[correlation.argmax(axis=1)], correlation.max(axis=1) / np.sqrt(self.cross_variance + 1e-30)
