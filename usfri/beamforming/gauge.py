"""The likeness that an archive states: of the samples that the user gets back, at the worst depths of tissue."""

from dataclasses import dataclass, replace
from math import nan
from typing import Self

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from io_formats import Acquisition
from io_formats.array_types import BoolArray, FloatArray, SampleArray
from usfri.beamforming.beamformer import Beamformer, prepare_beamformer
from usfri.beamforming.image import Image
from usfri.beamforming.likeness import similarity
from usfri.model.propagation.depths import round_trip
from usfri.model.pulse import Band
from usfri.preprocessing.conditioning import Conditioning
from usfri.preprocessing.demodulation import nyquist_zone
from usfri.preprocessing.traces import cleaned

# The likeness is averaged over ranges of depth of this many wavelengths, and the worst range counts.
RANGE_WAVELENGTHS = 20
# A range that holds less than this share of the widest one's pixels, as the tip of a sector does, does not count.
LEAST_WIDTH = 0.2
# A tapered aperture with this share of an untapered one's f-number lets as much of the error into the picture.
APERTURE = 0.7
# The picture is sampled no more finely than the window of the SSIM needs.
PIXELS_PER_WAVELENGTH = 2.5
# The spectrum is taken of this many traces, over stretches of this many reciprocal bandwidths.
TRACES_EXAMINED = 128
STRETCH_PULSES = 8
# A depth holds echoes if its spectrum varies by this factor in power over the pulse's band. White noise does not.
ECHO_CONTRAST = 2.5
# That test is skipped for a pulse whose own spectrum is flat: above this share of its peak up to the band's edges.
FLAT_PULSE = 0.3


@dataclass(frozen=True, eq=False)
class LikenessGauge:
    """Judges frames as a plain delay-and-sum would show them, without the filters that hide errors from our B-mode.

    ``beamformer`` passes all frequencies up to twice the pulse's, and ``band`` is the pulse's own.
    """

    beamformer: Beamformer
    band: Band
    conditioning: Conditioning

    @classmethod
    def of(
        cls,
        acquisition: Acquisition,
        band: Band,
        usable: BoolArray,
        depth: tuple[float, float],
        conditioning: Conditioning,
    ) -> Self:
        """The arguments are those of ``prepare_beamformer``, and what is done to a frame before it is drawn."""
        usual = prepare_beamformer(acquisition, band, usable, depth, pixels_per_wavelength=PIXELS_PER_WAVELENGTH)
        plain = replace(usual, band=_unfiltered(acquisition, band), f_number=APERTURE * usual.f_number)
        return cls(plain, band, conditioning)

    def picture(self, frame: SampleArray) -> Image:
        """The B-mode by which a ``frame`` (transmit, channel, sample) is judged."""
        block = self.conditioning.applied(frame[None], self.beamformer.acquisition)
        return self.beamformer.bmode(self.beamformer.images(block)[0], 0)

    def tissue(self, frame: SampleArray) -> BoolArray:
        """Which rows of the picture of ``frame`` hold echoes, not just noise. All do, where that cannot be told."""
        acquisition, band, rows = self.beamformer.acquisition, self.band, self.beamformer.z
        rate = acquisition.sampling_frequency
        size = max(round(STRETCH_PULSES * rate / band.width), 8)
        is_hidden = acquisition.signal == "envelope" or not band.measured or band.outline.min() > FLAT_PULSE
        if is_hidden or size > frame.shape[-1] or rows[0] < 0:
            return np.ones(len(rows), dtype=bool)
        traces = self.conditioning.applied(frame, acquisition).reshape(-1, frame.shape[-1])
        traces = cleaned(traces[:: max(1, len(traces) // TRACES_EXAMINED)])[:, : frame.shape[-1] // size * size]
        spectra = scipy.fft.fft(traces.reshape(len(traces), -1, size) * np.hanning(size).astype(np.float32))
        frequencies = np.linspace(band.lowest, band.highest, 2 * STRETCH_PULSES) - acquisition.modulation_frequency
        powers = np.mean(
            np.abs(spectra[..., np.round(frequencies * size / rate).astype(int) % size]).astype(float) ** 2, axis=0
        )
        powers = uniform_filter1d(powers, 3, axis=0)
        has_echoes = powers.max(axis=1) > ECHO_CONTRAST * powers.min(axis=1)
        times = round_trip(acquisition, rows) + acquisition.pulse_delay - acquisition.start_times.mean()
        return has_echoes.take((times * rate / size).astype(int), mode="clip")

    def by_depth(self, full: Image, tissue: BoolArray, restored: SampleArray) -> FloatArray:
        """The likeness in the range of depths around each row, or NaN where that holds too little tissue.

        Parameters
        ----------
        full, tissue : Image, (z) bool
            The ``picture`` and the ``tissue`` of a recorded frame.
        restored : (transmit, channel, sample)
            That frame as it is restored, on the recording's time axis.
        """
        counted = (full.envelope > 0) & tissue[:, None]
        sums = np.sum(similarity(full, self.picture(restored)), axis=1, where=counted, dtype=float)
        rows = min(max(1, round(RANGE_WAVELENGTHS * full.wavelength / full.spacing[1])), len(sums))
        sums, counts = (np.convolve(each, np.ones(rows), mode="valid") for each in (sums, counted.sum(axis=1)))
        is_wide = counts >= max(LEAST_WIDTH * counts.max(), 1)
        return np.pad(np.where(is_wide, sums / np.maximum(counts, 1), nan), (rows // 2, (rows - 1) // 2), mode="edge")


def worst(by_depth: FloatArray) -> float:
    """The least of the likenesses ``by_depth``, or NaN for a frame that has no echoes."""
    return float(np.fmin.reduce(by_depth))


def _unfiltered(acquisition: Acquisition, band: Band) -> Band:
    """A band with the pulse's wavelength that reaches up to twice its centre, as far as the sampling rate can hold."""
    # A stated band is all that the user wants of the samples.
    if acquisition.signal == "envelope" or acquisition.band is not None or band.center < band.width / 2:
        return band
    bottom, top = nyquist_zone(acquisition, band)
    low, high = min(max(bottom, 0.1 * band.center), band.low), max(min(top, 2 * band.center), band.high)
    return replace(band, low=low, high=high, lowest=min(low, band.lowest), highest=max(high, band.highest))
