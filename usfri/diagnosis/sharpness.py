"""How well a trial focuses: the fourth moment of a coarse image (Muller and Buffington's sharpness)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.ndimage import uniform_filter

from io_formats.array_types import FloatArray
from usfri.diagnosis.trial import Trial
from usfri.model.delay_and_sum import delay_and_sum
from usfri.model.peaks import local_maxima
from usfri.model.propagation.field import field_of
from usfri.model.propagation.geometry import Traces
from usfri.preprocessing.window import recorded_depths

# The fourth moment of speckle or noise whose mean power is one.
RAYLEIGH = 2.0
# Columns lie this many beam widths (wavelength times f-number) apart.
COLUMN_STEP = 0.8
# Rows lie this many reciprocal bandwidths of the round trip apart.
ROW_STEP = 0.7
MOST_COLUMNS = 256
MOST_ROWS = 800
# The background is the mean over this many rows and columns.
BACKGROUND_CELLS = (31, 21)
# It is taken as at least this share of the whole image's.
LEAST_BACKGROUND = 0.1
# The image covers what is insonified at least this well, relative to the best place at the same depth.
LEAST_LIGHT = 0.3
# Beside the array it reaches to this tangent. Beyond lie mostly surface waves and grating lobes.
STEEPEST = 0.75
# Nothing focuses within this many wavelengths of the probe. Under layers, only the last medium is judged.
NEAREST = 6
# A peak is clear at this multiple of the background, which speckle reaches in one image of a hundred.
CLEAR = 16.0


@dataclass(frozen=True)
class View:
    """The span of x and the aperture of the images that are compared. ``f_number`` 0 is all elements."""

    left: float
    right: float
    f_number: float
    beam_width: float
    """That of the receive aperture, in wavelengths."""
    column_step: float
    """In wavelengths. Transmits from different directions interfere in fringes that are finer than the beam."""

    @classmethod
    def of(cls, trial: Trial, f_number: float) -> Self:
        probe, transmits, (top, bottom) = trial.stated.probe, trial.stated.transmits, recorded_depths(trial.acquisition)
        beam_width = f_number = max(f_number, trial.geometry.element_width / trial.wavelength)
        left, right, spread = probe.x.min(), probe.x.max(), np.ptp([each.vector[0] for each in transmits])
        if probe.radius or any(each.kind != "plane" for each in transmits):
            field = field_of(trial.geometry, (top, bottom), LEAST_LIGHT)
            whole_aperture = (top + bottom) / 2 / (right - left)
            if whole_aperture > f_number and not probe.radius:
                f_number, beam_width = 0.0, 0.6 * whole_aperture
            left, right = (
                max(field.left.min(), left - STEEPEST * bottom),
                min(field.right.max(), right + STEEPEST * bottom),
            )
        if transmits[0].kind != "plane":
            spread /= np.hypot(spread, top + (bottom - top) / 4 + max(-transmits[0].vector[2], 0))
        return cls(float(left), float(right), f_number, beam_width, COLUMN_STEP / (1 / beam_width + 0.7 * spread))


@dataclass(frozen=True, eq=False)
class Picture:
    """``contrast`` (z, x) is the compounded power over the background that the transmits would give if unrelated.

    ``sharpness`` is its mean square: 2 for noise, and more for points in focus and for transmits that agree.
    ``loose_sharpness`` is the same of the transmits' powers added, which needs no agreement and so changes slowly.
    ``agreement`` is the correlation between the transmits' images, and 1 for a single transmit.
    """

    x: FloatArray
    z: FloatArray
    contrast: FloatArray
    sharpness: float
    loose_sharpness: float
    agreement: float
    speckle: float
    """The mean contrast."""

    @property
    def highest(self) -> float:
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


def picture_of(trial: Trial, view: View) -> Picture:
    """The rows follow the samples, so that trials with other timings are judged on the same echoes."""
    acquisition, wavelength = trial.acquisition, trial.wavelength
    duration = acquisition.sample_count / acquisition.sampling_frequency
    rows = int(np.clip(duration * trial.band.width / ROW_STEP, 2, MOST_ROWS))
    columns = int(np.clip((view.right - view.left) / (view.column_step * wavelength), 2, MOST_COLUMNS))
    top, bottom = recorded_depths(acquisition)
    top = max(top, sum(layer.thickness or 0 for layer in acquisition.layers) + NEAREST * wavelength)
    x = np.linspace(view.left, view.right, columns)
    z = np.arange(bottom, top, -duration * acquisition.sound_speed / 2 / rows)[::-1].copy()
    if len(z) < 2:
        return Picture(x, z, np.zeros((len(z), columns)), RAYLEIGH, RAYLEIGH, 1.0, 1.0)

    probe, count = acquisition.probe, len(trial.usable)
    beside = np.maximum(probe.x.min() - x, x - probe.x.max())
    inside = beside < STEEPEST * (z[:, None] - probe.z.min())
    signal = (
        trial.levelled,
        acquisition.start_times.copy(),
        acquisition.sampling_frequency,
        trial.carriers,
        trial.widths,
    )
    images = np.array(
        [
            delay_and_sum(Traces(*signal, trial.usable & alone[:, None]), trial.geometry, x, z, inside, view.f_number)
            for alone in np.eye(count, dtype=bool)
        ]
    )
    together, apart = np.abs(images.sum(axis=0)) ** 2, (np.abs(images) ** 2).sum(axis=0)
    background = uniform_filter(apart, BACKGROUND_CELLS)
    floored = background + LEAST_BACKGROUND * apart.mean() + 1e-20
    contrast, filled = together / floored, background / floored
    unrelated, lit = apart / floored, float((filled**2).sum())
    # The sum of several unrelated powers varies less than one does.
    excess = (contrast**2).sum() - RAYLEIGH * lit, count * ((unrelated**2).sum() - (1 + 1 / count) * lit)
    sharpness, loose_sharpness = (RAYLEIGH + float(each) / (rows * columns) for each in excess)
    gain = float(contrast.sum() / max(unrelated.sum(), 1e-20))
    agreement = (gain - 1) / (count - 1) if count > 1 else 1.0
    return Picture(x, z, contrast, sharpness, loose_sharpness, agreement, max(gain, 1.0))
