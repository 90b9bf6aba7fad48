"""A coarse image of the channel data, and its sharpness: the fourth moment (Muller and Buffington 1974)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.ndimage import uniform_filter

from io_formats.array_types import FloatArray
from usfri.diagnosis.channel_data import ChannelData
from usfri.model.delay_and_sum import delay_and_sum
from usfri.model.peaks import local_maxima
from usfri.model.propagation.field import field_of
from usfri.model.propagation.geometry import Traces
from usfri.preprocessing.window import recorded_depths


@dataclass(frozen=True)
class CoarseGrid:
    column_step: float = 0.8
    """Columns lie this many beam widths (wavelength times f-number) apart."""
    row_step: float = 0.7
    """Rows lie this many reciprocal bandwidths of the round trip apart."""
    most_columns: int = 256
    most_rows: int = 800
    background_cells: tuple[int, int] = (31, 21)
    """A pixel's background is the mean power over this many rows and columns."""
    least_background: float = 0.1
    """This share of the whole image's mean power is added to each background, so that silence has no contrast."""
    least_insonification: float = 0.3
    """The image covers what is insonified at least this well, relative to the best place at the same depth."""
    steepest_tangent: float = 0.75
    """Beside the array, the image reaches to this tangent. Beyond lie mostly surface waves and grating lobes."""
    nearest_wavelengths: float = 6
    """The image starts this far below the probe, or below the last interface of layers. Nothing nearer focuses."""


GRID = CoarseGrid()
# The fourth moment of speckle or noise whose mean power is one.
RAYLEIGH = 2.0


@dataclass(frozen=True)
class ImageSpan:
    """The span of x and the aperture of the images that are compared. ``f_number`` 0 is all elements."""

    left: float
    right: float
    f_number: float
    beam_width: float
    """The width of the receive beam, in wavelengths."""
    column_step: float
    """In wavelengths. Transmits from different directions make fringes, so it is finer than the beam."""

    @classmethod
    def of(cls, data: ChannelData, f_number: float) -> Self:
        probe, transmits, (top, bottom) = data.stated.probe, data.stated.transmits, recorded_depths(data.acquisition)
        beam_width = f_number = max(f_number, data.geometry.element_width / data.wavelength)
        left, right, spread = probe.x.min(), probe.x.max(), np.ptp([each.vector[0] for each in transmits])
        if probe.radius or any(each.kind != "plane" for each in transmits):
            field = field_of(data.geometry, (top, bottom), GRID.least_insonification)
            whole_aperture = (top + bottom) / 2 / (right - left)
            if whole_aperture > f_number and not probe.radius:
                f_number, beam_width = 0.0, 0.6 * whole_aperture
            left, right = (
                max(field.left.min(), left - GRID.steepest_tangent * bottom),
                min(field.right.max(), right + GRID.steepest_tangent * bottom),
            )
        if transmits[0].kind != "plane":
            spread /= np.hypot(spread, top + (bottom - top) / 4 + max(-transmits[0].vector[2], 0))
        return cls(float(left), float(right), f_number, beam_width, GRID.column_step / (1 / beam_width + 0.7 * spread))


@dataclass(frozen=True, eq=False)
class CoarseImage:
    """``contrast`` (z, x) is the compounded power over the background that the transmits would give if unrelated.

    ``sharpness`` is its mean square: 2 for noise, and more for points in focus and for transmits that agree.
    ``incoherent_sharpness`` is the same of the transmits' powers added, which needs no agreement and so changes slowly.
    ``agreement`` is the correlation between the transmits' images, and 1 for a single transmit.
    """

    x: FloatArray
    z: FloatArray
    contrast: FloatArray
    sharpness: float
    incoherent_sharpness: float
    agreement: float
    speckle: float
    """The mean contrast."""

    @property
    def peak_contrast(self) -> float:
        """The highest pixel, in units of the speckle's mean."""
        return float(self.contrast.max(initial=0)) / self.speckle

    def peaks(self, most: int) -> tuple[FloatArray, FloatArray]:
        """(x, z) of the highest peaks, highest first, and how many times the speckle's mean each is."""
        cells = np.empty((0, 2), dtype=int)
        for cell in local_maxima(self.contrast, 0):
            if len(cells) == most:
                break
            # A peak within 6 rows and 4 columns of a higher one is part of the same spot.
            if (np.abs(cells - cell) > (6, 4)).any(axis=1).all():
                cells = np.vstack([cells, cell])
        rows, columns = cells.T
        return np.column_stack([self.x[columns], self.z[rows]]), self.contrast[rows, columns] / self.speckle


def coarse_image(data: ChannelData, span: ImageSpan) -> CoarseImage:
    """Delay and sum each transmit. The rows follow the samples, so that all timings are judged on the same echoes."""
    acquisition, wavelength = data.acquisition, data.wavelength
    duration = acquisition.sample_count / acquisition.sampling_frequency
    rows = int(np.clip(duration * data.band.width / GRID.row_step, 2, GRID.most_rows))
    columns = int(np.clip((span.right - span.left) / (span.column_step * wavelength), 2, GRID.most_columns))
    top, bottom = recorded_depths(acquisition)
    top = max(top, sum(layer.thickness or 0 for layer in acquisition.layers) + GRID.nearest_wavelengths * wavelength)
    x = np.linspace(span.left, span.right, columns)
    z = np.arange(bottom, top, -duration * acquisition.sound_speed / 2 / rows)[::-1].copy()
    if len(z) < 2:
        return CoarseImage(x, z, np.zeros((len(z), columns)), RAYLEIGH, RAYLEIGH, 1.0, 1.0)

    probe, count = acquisition.probe, len(data.usable)
    beside = np.maximum(probe.x.min() - x, x - probe.x.max())
    inside = beside < GRID.steepest_tangent * (z[:, None] - probe.z.min())
    signal = (
        data.levelled,
        acquisition.start_times.copy(),
        acquisition.sampling_frequency,
        data.carriers,
        data.widths,
    )
    images = np.array(
        [
            delay_and_sum(Traces(*signal, data.usable & alone[:, None]), data.geometry, x, z, inside, span.f_number)
            for alone in np.eye(count, dtype=bool)
        ]
    )
    together, apart = np.abs(images.sum(axis=0)) ** 2, (np.abs(images) ** 2).sum(axis=0)
    background = uniform_filter(apart, GRID.background_cells)
    floored = background + GRID.least_background * apart.mean() + 1e-20
    contrast, filled = together / floored, background / floored
    unrelated, lit = apart / floored, float((filled**2).sum())
    # The sum of several unrelated powers varies less than one does.
    excess = (contrast**2).sum() - RAYLEIGH * lit, count * ((unrelated**2).sum() - (1 + 1 / count) * lit)
    sharpness, incoherent_sharpness = (RAYLEIGH + float(each) / (rows * columns) for each in excess)
    gain = float(contrast.sum() / max(unrelated.sum(), 1e-20))
    agreement = (gain - 1) / (count - 1) if count > 1 else 1.0
    return CoarseImage(x, z, contrast, sharpness, incoherent_sharpness, agreement, max(gain, 1.0))
