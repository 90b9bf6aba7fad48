"""Time-gain compensation, measured from the data."""

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, median_filter

from io_formats import Acquisition
from io_formats.array_types import FloatArray, SampleArray
from usfri.model.harmonics import Harmonics, complex_envelope, passband
from usfri.model.pulse import Band

# The gain is kept at this many even steps over the window.
GAIN_POINTS = 64
# The gain changes slowly enough, over this many pulse sigmas, to leave the pulse's shape alone.
GAIN_SIGMAS = 8
# The background is what fills most of a stretch this many times as long.
ROW_REACHES = 12
# About this share of a strong echo's power is left once it is modelled and removed.
LEFT_OF_ECHOES = 0.1
# A wire is near the probe within this share of the aperture.
NEAR_APERTURES = 0.25
# A depth holds such a wire if the channels' mean power there is this many times their median.
WIRE_CONTRAST = 5.0
# Behind such a wire, the level that sets the gain may fall no faster than one over time to this power.
OBLIQUE_FADING = 4
# The gain spans at most this ratio of power, so that silence is not raised without end.
GAIN_RANGE = 1e3


def time_gain(
    traces: SampleArray, band: Band, acquisition: Acquisition, length: int, lead: int, start: float = 0.0
) -> FloatArray:
    """The gain that levels the background over depth.

    A narrow sub-band folds all depths together. Unlevelled, shallow speckle would bury deep wires.

    Parameters
    ----------
    traces : (trace, sample) float32 or complex64
    band : Band
    acquisition : Acquisition
    length, lead : int
        The samples that the gain is for, and how many of them come before the traces' first.
    start : float
        The time of flight of the traces' first sample, in seconds.

    Returns
    -------
    (point,) float
        Factors on the amplitude, the least of them 1, at even steps over ``length``.
    """
    if acquisition.is_lines:
        return np.ones(2)
    harmonics = Harmonics.covering(traces.shape[1], acquisition, band)
    indices = harmonics.between(band.lowest, band.highest)
    coefficients = harmonics.coefficients(traces, indices) * passband(band, harmonics.frequencies(indices))
    count = 1 << len(indices).bit_length()
    envelope = np.abs(complex_envelope(coefficients, count))[:, : max(2, count * traces.shape[1] // harmonics.size)]
    if not envelope.any():
        return np.ones(GAIN_POINTS)
    power = (envelope / envelope.max()) ** 2
    reach = max(GAIN_SIGMAS * band.sigma * count / harmonics.period, power.shape[1] / GAIN_POINTS)
    typical, mean = gaussian_filter1d(np.array([np.median(power, axis=0), power.mean(axis=0)], dtype=float), reach / 2)
    # A row of wires raises every channel at once, but not for long.
    level = median_filter(typical, int(ROW_REACHES * reach) | 1) + LEFT_OF_ECHOES * mean
    # A wire near the probe reaches the outer elements much later, at angles where their response is least known.
    # The gain must not rise so fast that those paths outweigh the others.
    times = max(start, band.sigma) + np.arange(len(level)) * harmonics.period / count
    is_near = times < NEAR_APERTURES * 2 * np.ptp(acquisition.probe.x) / acquisition.probe_speed
    wires = LEFT_OF_ECHOES * np.maximum(mean - WIRE_CONTRAST * typical, 0) * is_near
    fading = (times / times[0]) ** OBLIQUE_FADING
    level = np.maximum(level, np.maximum.accumulate(wires * fading) / fading)
    level = maximum_filter1d(level + level.max() / GAIN_RANGE, int(reach) | 1)
    level = np.exp(gaussian_filter1d(np.log(level), reach))
    places = (np.linspace(0, length - 1, GAIN_POINTS) - lead) * count / harmonics.size
    gain = np.interp(places, np.arange(len(level)), level**-0.5)
    return gain / gain.min()
