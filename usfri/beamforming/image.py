"""A B-mode image."""

from dataclasses import dataclass

import numpy as np

from io_formats import InputError
from io_formats.array_types import FloatArray
from usfri.runtime.doubt import Doubt

DEFAULT_DYNAMIC_RANGE = 60.0


@dataclass(frozen=True, eq=False)
class Image:
    """The linear ``envelope`` (z, x) on the evenly spaced axes ``x`` and ``z``, in metres; zero outside the field.

    ``wavelength`` is that of the echoes, ``frame`` the frame's index in the recording, and ``f_number`` that
    of the receive aperture, or 0 if all elements were used. ``y`` is the slice under a matrix probe. ``doubts`` are
    reasons to think that the picture is wrong. It ``is_to_scale`` unless x rests on a nominal pitch.
    """

    envelope: FloatArray
    x: FloatArray
    z: FloatArray
    wavelength: float
    frame: int = 0
    f_number: float = 0.0
    y: float = 0.0
    doubts: tuple[Doubt, ...] = ()
    is_to_scale: bool = True

    def __post_init__(self) -> None:
        if self.envelope.shape != (len(self.z), len(self.x)):
            raise InputError(f"envelope must have shape {(len(self.z), len(self.x))}, not {self.envelope.shape}.")

    @property
    def spacing(self) -> tuple[float, float]:
        """A pixel's width and height."""
        width, height = (float(axis[1] - axis[0]) if len(axis) > 1 else self.wavelength for axis in (self.x, self.z))
        return width, height

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """The outer edges of the pixels: left, right, top, bottom."""
        width, height = self.spacing
        return self.x[0] - width / 2, self.x[-1] + width / 2, self.z[0] - height / 2, self.z[-1] + height / 2

    def decibels(self, reference: float | None = None) -> FloatArray:
        """The envelope in dB, as (z, x), and no lower than -200 dB.

        Parameters
        ----------
        reference : float, optional
            The envelope that is 0 dB. By default the image's own peak.
        """
        scale = reference or float(self.envelope.max()) or 1.0
        return 20 * np.log10(np.maximum(self.envelope / np.float32(scale), np.float32(1e-10)))

    def grey(
        self,
        *,
        dynamic_range: float = DEFAULT_DYNAMIC_RANGE,
        gain: float = 0.0,
        depth_gain: float = 0.0,
        reference: float | None = None,
    ) -> np.ndarray:
        """The picture as 8-bit grey levels (z, x).

        Parameters
        ----------
        dynamic_range : float
            The dB from black to white.
        gain : float
            The dB that are added to every pixel.
        depth_gain : float
            The dB that are added for each metre below the top row.
        reference : float, optional
            The envelope that is white without any gain. By default the image's own peak.
        """
        if not dynamic_range > 0:
            raise InputError(f"The dynamic range must be a positive number of decibels, not {dynamic_range}.")
        lift = (gain + dynamic_range + depth_gain * (self.z - self.z[0])).astype(np.float32)
        levels = (self.decibels(reference) + lift[:, None]) * np.float32(255 / dynamic_range)
        return np.clip(levels + 0.5, 0, 255).astype(np.uint8)
