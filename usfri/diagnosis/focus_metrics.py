"""How well channel data focus under one description, and how far its timing lies from the best."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from io_formats.array_types import FloatArray
from usfri.diagnosis.channel_data import ChannelData
from usfri.diagnosis.coarse_image import CoarseImage, ImageSpan, coarse_image
from usfri.diagnosis.moveout import PRIOR, Moveout, TimingTarget, fit_moveout
from usfri.diagnosis.thresholds import THRESHOLDS


@dataclass(frozen=True, eq=False)
class FocusMetrics:
    """The coarse ``image`` of the ``data``, and the ``moveout`` of the points that stand out in it, if any do."""

    data: ChannelData
    image: CoarseImage
    moveout: Moveout | None

    @classmethod
    def of(cls, data: ChannelData, span: ImageSpan, target: TimingTarget | None = None) -> Self:
        """With a ``target``, the timing is refined toward it, and the moveout is that of the refined timing."""
        image = coarse_image(data, span)
        places, heights = image.peaks(THRESHOLDS.most_points)
        if (
            len(data.usable) == 1
            or image.agreement < THRESHOLDS.correlation_of_agreeing_transmits
            or (heights > 2 * THRESHOLDS.clear_contrast).sum() > 2
        ):
            places = places[heights > THRESHOLDS.clear_contrast]
        return cls(data, image, fit_moveout(data, places, target) if len(places) else None)

    @property
    def sharpness(self) -> float:
        return self.image.sharpness

    @property
    def merit(self) -> float:
        """The points' prominence, so far as they are in focus."""
        return float(self.moveout.merits.sum()) if self.moveout else 0.0

    @property
    def agreement(self) -> float:
        return self.moveout.agreement if self.moveout else 0.0

    @property
    def stands_out(self) -> bool:
        """Whether the image shows more than the best of a search's many images of noise would."""
        is_agreed = len(self.data.usable) > 1 and self.image.agreement > THRESHOLDS.correlation_of_agreeing_transmits
        return is_agreed or self.image.peak_contrast > THRESHOLDS.search_margin * THRESHOLDS.clear_contrast

    def gain_over(self, other: Self) -> float:
        """How many times better this focuses: by the points if either has sharp ones, or else by the whole image."""
        if other.merit and max(self.coherence, other.coherence) > THRESHOLDS.sharp_coherence:
            return self.merit / other.merit
        if (
            not other.moveout
            and self.coherence > THRESHOLDS.focused_coherence
            and self.image.peak_contrast > 2 * THRESHOLDS.clear_contrast
        ):
            return self.image.peak_contrast / other.image.peak_contrast if other.image.peak_contrast else np.inf
        return self.sharpness / other.sharpness

    @property
    def coherence(self) -> float:
        return self.moveout.coherence if self.moveout else 0.0


@dataclass(frozen=True, eq=False)
class TimingMisfit:
    """How far the ``timing`` (share of the speed, seconds) lies from the best one for a ``moveout``."""

    moveout: Moveout
    timing: FloatArray

    @property
    def change(self) -> FloatArray:
        """From ``timing`` to the best one."""
        return self.moveout.estimate[0] - self.timing

    @property
    def chi_squared(self) -> float:
        return float(self.change @ self.moveout.estimate[1] @ self.change)

    @property
    def defocus(self) -> float:
        """The RMS phase error that ``timing`` leaves across the aperture in a typical echo, in radians."""
        return float(np.average(self.moveout.defocus(self.change), weights=self.moveout.merits))

    @cached_property
    def least_shift(self) -> float:
        """The wavelengths by which the worst point is surely misplaced: two standard deviations short of the estimate.

        Some mix of speed and offset can refocus a point without moving it, but a single cause is far likelier.
        """
        if self.chi_squared < THRESHOLDS.significant_chi_squared:
            return 0.0
        moveout, information = self.moveout, self.moveout.estimate[1] + np.diag(PRIOR**-2)
        sizes, deviations = information @ self.change / np.diag(information), np.diag(information) ** -0.5
        # Whether the speed alone, and the offset alone, would leave no significant misfit.
        is_enough = self.chi_squared - (sizes / deviations) ** 2 < THRESHOLDS.significant_chi_squared / 2
        if is_enough.any():
            changes = np.diag(np.maximum(np.abs(sizes) - 2 * deviations, 0))[:, is_enough]
        else:
            # Both are wrong, so every timing on the ellipse of two standard deviations is considered.
            turns = np.linspace(0, 2 * np.pi, 90)
            changes = self.change[:, None] + 2 * np.linalg.cholesky(moveout.covariance) @ [np.cos(turns), np.sin(turns)]
        shifts = np.abs(moveout.shifts[moveout.merits >= THRESHOLDS.least_merit_share * moveout.merits.max()] @ changes)
        return float(shifts.max(axis=0).min() / moveout.data.wavelength)
