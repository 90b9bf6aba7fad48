"""The echoes in each channel by itself."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import erf

from io_formats import InputError
from io_formats.array_types import ComplexArray, FloatArray
from usfri.fri import Recovery, recover
from usfri.imaging.baseband import Harmonics
from usfri.imaging.scan import CompressedScan

# The paper zeroes samples under a tenth of the largest at N = 17, and none at N = 33.
PAPER_THRESHOLD, PAPER_THRESHOLD_UP_TO = 0.1, 17
PAPER_COUNT = 4
# Real echoes ring, so their envelopes are not quite Gaussian. This share of a trace's energy is left unexplained.
MODEL_ERROR = 5e-4
# The floor has already removed the noise, so the count need not guard against it a second time.
FALSE_ALARM = 0.5
# With a count given, this many more echoes are fitted, so that they do not pull at the strongest.
SPARE_ECHOES = 4
MOST_ECHOES = 48


@dataclass(frozen=True, eq=False)
class Echoes:
    """The echoes of one frame, as (transmit, channel, echo) from early to late, and padded with NaN.

    ``times`` are times of flight: seconds from the first element's firing to the envelope's peak, less the pulse
    delay. ``amplitudes`` are the peaks' heights in the recording's units, and ``sigma`` is their width in seconds.
    ``unexplained`` (transmit, channel) is the share of the samples' energy that the echoes leave.
    """

    frame: int
    transmits: tuple[int, ...]
    times: FloatArray
    amplitudes: FloatArray
    unexplained: FloatArray
    sigma: float
    sound_speed: float

    @property
    def depths(self) -> FloatArray:
        """Half of each round trip, in metres."""
        return self.times * self.sound_speed / 2

    def envelope(self, transmit: int, channel: int, times: FloatArray) -> FloatArray:
        """The recovered pulses of one trace at ``times``. ``transmit`` counts in the recording."""
        trace = self.transmits.index(transmit), channel
        pulses = self.amplitudes[trace] * np.exp(-0.5 * ((times[:, None] - self.times[trace]) / self.sigma) ** 2)
        return np.nansum(pulses, axis=1)


def separate_echoes(scan: CompressedScan, frame: int, count: int | None) -> Echoes:
    """Recover each trace's echoes from its own samples."""
    encoding, size = scan.encoding, len(scan.encoding.weights)
    if count is not None and count > size // 2:
        needed = (2 * count + 1) * (2 if encoding.is_coherent else 1)
        raise InputError(
            f"{scan.numbers_per_trace} samples a trace can give at most {size // 2} echoes, not {count}. "
            f"Lower the count, or keep at least {needed} samples."
        )
    sigma = encoding.band.sigma if encoding.is_coherent else encoding.echo_sigma
    fit = (_from_run if encoding.is_coherent else _as_published if scan.front_end == "paper" else _from_envelope)(
        scan, frame, count
    )
    shape = (*scan.usable.shape, -1)
    delays, amplitudes = fit.delays.reshape(shape), np.abs(fit.amplitudes).reshape(shape)
    # An echo on the window's first sample can come out just before it, which is the period's end.
    spare = 1 - encoding.window.length / encoding.period_samples
    offsets = np.where(delays > 1 - spare / 2, delays - 1, delays) * scan.period
    if encoding.is_coherent:
        amplitudes /= np.maximum(encoding.gain_at(offsets, scan.acquisition.sampling_frequency), encoding.gain.min())
    elif encoding.noise_floor:
        amplitudes = _before_floor(amplitudes, encoding.noise_floor)
    times = offsets + encoding.window.start_times(scan.acquisition)[:, None, None]
    order = np.argsort(times, axis=-1)
    times, amplitudes = np.take_along_axis(times, order, -1), np.take_along_axis(amplitudes, order, -1)
    return Echoes(
        frame,
        scan.transmits,
        times,
        np.where(np.isnan(times), np.nan, amplitudes),
        fit.unexplained.reshape(shape[:2]),
        sigma,
        scan.acquisition.sound_speed,
    )


def _from_envelope(scan: CompressedScan, frame: int, count: int | None) -> Recovery:
    return _strongest(_rows(scan.coefficients(frame)), count, pulse=_gaussian(scan), positive=True)


def _from_run(scan: CompressedScan, frame: int, count: int | None) -> Recovery:
    """Lines share one run of indices, and Theorem 1 holds for any run."""
    band, indices = scan.encoding.band, scan.encoding.indices[0, 0]
    harmonics = Harmonics(scan.acquisition, scan.encoding.period_samples)
    whole = band.amplitude(harmonics.frequencies(harmonics.between(band.lowest, band.highest))).sum()
    pulse = band.amplitude(harmonics.frequencies(indices)) / whole
    return _strongest(_rows(scan.coefficients(frame)), count, pulse=pulse, first_index=int(indices[0]))


def _strongest(
    rows: ComplexArray, count: int | None, *, pulse: FloatArray, positive: bool = False, first_index: int | None = None
) -> Recovery:
    """Fit all that there is and keep the strongest ``count``, since an echo left out of a fit pulls at the others."""

    fit = partial(recover, pulse=pulse, positive=positive, first_index=first_index)
    most = min(count + SPARE_ECHOES if count else MOST_ECHOES, rows.shape[1] // 2)
    decided = fit(rows, max_count=most, model_error=MODEL_ERROR, false_alarm=FALSE_ALARM if positive else 0.01)
    if count is None:
        return decided
    delays, amplitudes = np.full((len(rows), count), np.nan), np.zeros((len(rows), count))
    order = np.argsort(-np.abs(decided.amplitudes), axis=1)[:, :count]
    delays[:, : order.shape[1]] = np.take_along_axis(decided.delays, order, 1)
    amplitudes[:, : order.shape[1]] = np.abs(np.take_along_axis(decided.amplitudes, order, 1))
    unexplained = decided.unexplained.copy()
    if (short := decided.counts < count).any():
        more = fit(rows[short], count)
        delays[short], amplitudes[short], unexplained[short] = more.delays, np.abs(more.amplitudes), more.unexplained
    return Recovery(delays=delays, amplitudes=amplitudes, counts=np.isfinite(delays).sum(1), unexplained=unexplained)


def _as_published(scan: CompressedScan, frame: int, count: int | None) -> Recovery:
    samples = scan.frame(frame)
    if samples.shape[-1] <= PAPER_THRESHOLD_UP_TO:
        samples = np.where(np.abs(samples) < PAPER_THRESHOLD * np.abs(samples).max(axis=-1, keepdims=True), 0, samples)
    pulse = _gaussian(scan)
    rows = _rows(scan.encoding.to_coefficients(samples))
    # The paper knows its count, and takes twice the samples that it needs.
    return recover(rows / pulse, count or min(PAPER_COUNT, max(1, (len(pulse) - 1) // 4)), "cadzow")


def _rows(coefficients: ComplexArray) -> ComplexArray:
    return coefficients.reshape(-1, coefficients.shape[-1])


def _gaussian(scan: CompressedScan) -> FloatArray:
    """The Fourier coefficients of an echo's envelope of height one."""
    width = scan.encoding.echo_sigma / scan.period
    decay = np.exp(-2 * (np.pi * width * scan.encoding.indices[0, 0]) ** 2)
    return np.sqrt(2 * np.pi) * width * np.maximum(decay, 1e-6)


def _before_floor(heights: FloatArray, floor: float) -> FloatArray:
    """The heights of Gaussians whose parts above ``floor`` have the same areas as whole ones of ``heights``."""
    ratios = np.geomspace(1, 1e4, 400)
    reach = np.sqrt(np.log(ratios))
    left = ratios * erf(reach) - 2 * reach / np.sqrt(np.pi)
    return heights + floor * np.interp(heights / floor, left, ratios - left)
