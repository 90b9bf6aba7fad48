"""Coded transmits, such as chirps: their matched filter, and noticing one that a file does not state."""

from functools import lru_cache

import numpy as np
import scipy.fft

from io_formats import Acquisition
from io_formats.array_types import ComplexArray, FloatArray, SampleArray
from io_formats.model.transmit import Waveform
from usfri.model.harmonics import Harmonics, passband, turned
from usfri.model.pulse import Band
from usfri.runtime.doubt import Doubt

# A waveform is coded if its matched filter makes it this many times shorter. That lengthens an ordinary pulse.
LEAST_COMPRESSION = 2.0
# The sweeps that are tried on the echoes, as their duration times the width of the band.
SWEEPS = 9 * 1.5 ** np.arange(10)
# The echoes are chirps if one of those makes them this many times shorter.
LEAST_SHORTENING = 2.5
TRIED_TRACES = 4


@lru_cache(maxsize=4)
def matched_filters(acquisition: Acquisition) -> dict[int, SampleArray]:
    """For each transmit with a coded waveform, the taps of its matched filter, at the recording's rate.

    The middle tap has no delay. A compressed echo peaks where the envelope of the coded one did, so the recording's
    pulse delay still holds. White noise keeps its level.
    """
    waveforms = {transmit.waveform for transmit in acquisition.transmits if transmit.waveform}
    taps = {
        each: _taps(each, acquisition) for each in waveforms if acquisition.signal != "envelope" and _is_coded(each)
    }
    return {index: taps[each.waveform] for index, each in enumerate(acquisition.transmits) if each.waveform in taps}


def compress_pulses(block: SampleArray, acquisition: Acquisition) -> None:
    """Apply the matched filters to ``block`` (frame, transmit, channel, sample), which has no offsets."""
    for transmit, taps in matched_filters(acquisition).items():
        from scipy.signal import fftconvolve  # slow to load, and seldom needed

        block[:, transmit] = fftconvolve(block[:, transmit], taps[None, None], mode="same", axes=-1)


def _analytic_spectrum(waveform: Waveform) -> ComplexArray:
    return scipy.fft.rfft(waveform.samples, 2 * len(waveform.samples))


def _duration(signals: ComplexArray) -> FloatArray:
    """The samples of a flat pulse with the same energy, and the same sum of squared power, as each of ``signals``."""
    power = np.abs(signals).astype(float) ** 2
    return power.sum(axis=-1) ** 2 / ((power**2).sum(axis=-1) + 1e-300)


def _is_coded(waveform: Waveform) -> bool:
    spectrum = _analytic_spectrum(waveform)
    plain, matched = (_duration(scipy.fft.ifft(each, 2 * len(spectrum))) for each in (spectrum, np.abs(spectrum) ** 2))
    return bool(plain > LEAST_COMPRESSION * matched)


def _taps(waveform: Waveform, acquisition: Acquisition) -> SampleArray:
    """The waveform's Fourier series, evaluated backwards from its peak."""
    spectrum, length = _analytic_spectrum(waveform), len(waveform.samples) / waveform.sampling_frequency
    frequencies = np.arange(len(spectrum)) / (2 * length)
    strong = np.abs(spectrum) > 1e-3 * np.abs(spectrum).max()
    reach = int(max(waveform.peak_time, length - waveform.peak_time) * acquisition.sampling_frequency)
    lags = np.arange(-reach, reach + 1) / acquisition.sampling_frequency
    taps = (turned(np.outer(waveform.peak_time - lags, frequencies[strong])) @ spectrum[strong]).conj()
    taps = taps * turned(-acquisition.modulation_frequency * lags) if acquisition.signal == "iq" else taps.real
    return (taps / np.linalg.norm(taps)).astype(np.complex64 if acquisition.signal == "iq" else np.float32)


def unstated_chirp_doubts(traces: SampleArray, acquisition: Acquisition, band: Band) -> tuple[Doubt, ...]:
    """A doubt, if undoing a linear sweep makes the echoes far shorter. It would only lengthen those of a plain pulse.

    Parameters
    ----------
    traces : (trace, sample) float32 or complex64
        Some of the recording's, without offsets.
    acquisition : Acquisition
    band : Band
        As measured on them.
    """
    sweeps = SWEEPS[band.width * traces.shape[1] / acquisition.sampling_frequency > SWEEPS]
    if acquisition.signal == "envelope" or not band.measured or not len(sweeps):
        return ()
    loudest = traces[np.argsort(np.abs(traces[:, ::4]).sum(axis=1))[-TRIED_TRACES:]]
    harmonics = Harmonics.covering(traces.shape[1], acquisition, band)
    indices = harmonics.between(band.low, band.high)
    frequencies, sweeps = harmonics.frequencies(indices), np.concatenate([[0], sweeps, -sweeps])
    spectra = harmonics.coefficients(loudest / np.abs(loudest).max(), indices) * passband(band, frequencies)
    undoing = turned(np.outer(sweeps / 2, ((frequencies - band.center) / band.width) ** 2))
    durations = _duration(scipy.fft.ifft(spectra[:, None] * undoing, scipy.fft.next_fast_len(len(indices))))
    shortening = np.median(durations[:, :1] / np.maximum(durations, 1), axis=0)
    if shortening.max() < LEAST_SHORTENING:
        return ()
    text = (
        f"The echoes are chirps, about {abs(sweeps[shortening.argmax()]) / band.width * 1e6:.0f} us long, and the file "
        "does not give their waveform, so pictures are smeared and points are lost. Apply the matched filter first, "
        "or save the waveform with the recording."
    )
    return (Doubt(text, kind="transmits"),)
