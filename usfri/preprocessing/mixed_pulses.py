"""Scans whose transmits have different centre frequencies, as in frequency compounding.

Such a scan has one band, which spans all its pulses. Each transmit's echoes lie in their own part of it.
"""

from dataclasses import replace

import numpy as np

from io_formats import Acquisition
from io_formats.array_types import FloatArray, IntArray, SampleArray
from usfri.model.pulse import Band
from usfri.preprocessing.band import OUTLINE_SIZE, band_of

# Pulses whose stated frequencies are within this factor share most of their band, and count as one.
SAME_FREQUENCY = 1.25
# A pulse's useful band is where its spectrum has this share of its peak amplitude.
USEFUL = 0.25


def frequency_groups(acquisition: Acquisition) -> dict[float, list[int]]:
    """The transmits with each pulse, by its lowest stated frequency, ascending. That is 0 if they do not state it."""
    stated = [transmit.center_frequency or 0.0 for transmit in acquisition.transmits]
    if not all(stated) or acquisition.signal == "envelope":
        return {0.0: list(range(len(stated)))}
    groups: dict[float, list[int]] = {}
    for index in np.argsort(stated, kind="stable").tolist():
        like = next((each for each in groups if stated[index] < SAME_FREQUENCY * each), stated[index])
        groups.setdefault(like, []).append(index)
    return groups


def band_of_transmits(traces: SampleArray, transmits: IntArray, acquisition: Acquisition) -> Band:
    """The band that spans the pulses of all transmits.

    Parameters
    ----------
    traces : (trace, sample) float32 or complex64
    transmits : (trace,) int
        The transmit that each trace is from.
    acquisition : Acquisition
    """
    groups, bands, scales = frequency_groups(acquisition), [], []
    for frequency, members in groups.items() if len(groups) > 1 and not acquisition.band else ():
        own = traces[np.isin(transmits, members)]
        if (band := band_of(own, replace(acquisition, center_frequency=frequency))).measured:
            bands.append(band)
            scales.append(_peak_amplitude(own, band, acquisition))
    if len(bands) < 2:
        return band_of(traces, acquisition)
    lowest, highest = min(band.lowest for band in bands), max(band.highest for band in bands)
    frequencies, shares = np.linspace(lowest, highest, OUTLINE_SIZE * len(bands)), np.array(scales) / max(scales)
    outline = np.max([band.amplitude(frequencies) * share for band, share in zip(bands, shares, strict=True)], axis=0)
    return Band(
        center=float(np.average(frequencies, weights=outline**2)),
        low=min(band.low for band in bands),
        high=max(band.high for band in bands),
        lowest=lowest,
        highest=highest,
        outline=outline,
        noise=float(np.mean([band.noise for band in bands] * shares)),
    )


def _peak_amplitude(traces: SampleArray, band: Band, acquisition: Acquisition) -> float:
    """What the outline's peak of 1 stands for, per root hertz. The traces' power is the area under their spectrum."""
    span = acquisition.sampling_frequency / (2 if acquisition.signal == "rf" else 1)
    area = np.mean(band.outline**2 - band.noise**2) * (band.highest - band.lowest) + band.noise**2 * span
    return float(np.sqrt(np.mean(np.abs(traces).astype(float) ** 2) / area))


def transmit_bands(acquisition: Acquisition, band: Band) -> FloatArray:
    """(transmit, 2): the lowest and highest frequency, in hertz, of each transmit's own part of ``band``."""
    edges, groups = np.tile([band.low, band.high], (len(acquisition.transmits), 1)), frequency_groups(acquisition)
    if len(groups) == 1:
        return edges
    frequencies = np.linspace(band.low, band.high, 256)
    nearest = np.abs(np.log(np.abs(frequencies[:, None]) / list(groups) + 1e-9)).argmin(axis=1)
    for number, members in enumerate(groups.values()):
        if (amplitudes := band.amplitude(frequencies) * (nearest == number)).any():
            edges[members] = frequencies[amplitudes >= USEFUL * amplitudes.max()][[0, -1]]
    return edges
