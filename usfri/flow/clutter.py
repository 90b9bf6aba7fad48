"""Clutter filters: each takes from an ensemble the few patterns in time that its tissue follows.

A shift is a Doppler frequency in cycles a frame, from -0.5 to 0.5. It is positive toward the probe.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np

from io_formats import InputError
from io_formats.array_types import FloatArray, SampleArray
from io_formats.units import parse_quantity


@dataclass(frozen=True)
class ClutterSetting:
    """What a user asks for: a ``rank``, or a ``cutoff`` in hertz. With neither, the filter is chosen from the data."""

    rank: int | None = None
    cutoff: float | None = None


def parse_clutter(value: str | int | None) -> ClutterSetting:
    """Read "auto" (or None), "off", a rank such as 3, or a cut-off such as "50 Hz"."""
    text = "auto" if value is None else str(value).strip().lower()
    if text in ("auto", "off"):
        return ClutterSetting(rank=0 if text == "off" else None)
    if text.isdecimal():
        return ClutterSetting(rank=int(text))
    if text.endswith("hz") and (cutoff := parse_quantity(value, "Hz", name="The clutter filter's cut-off")) > 0:
        return ClutterSetting(cutoff=cutoff)
    raise InputError(f'The clutter filter is auto, off, a rank such as 3, or a cut-off such as "50 Hz", not {value}.')


@dataclass(frozen=True, eq=False)
class ClutterFilter:
    """The projection that removes the orthonormal columns of ``basis`` (frame, rank) from each pixel's frames."""

    basis: SampleArray
    method: Literal["singular values", "polynomial regression"]

    @property
    def rank(self) -> int:
        """How many patterns are removed. With none, the filter is off."""
        return self.basis.shape[1]

    def apply(self, ensemble: SampleArray) -> SampleArray:
        """What is left of ``ensemble`` (frame, ...), in the same shape. Single precision stays single."""
        rows = ensemble.reshape(len(ensemble), -1)
        precision = np.complex64 if np.iscomplexobj(self.basis) else np.float32
        basis = self.basis.astype(np.result_type(rows, precision))
        clutter = basis @ (basis.conj().T @ rows)
        return np.subtract(rows, clutter, out=clutter).reshape(ensemble.shape)

    def filtered_tones(self, shifts: FloatArray) -> SampleArray:
        """(frame, shift): what is left of a tone of height 1 at each of ``shifts``."""
        return self.apply(np.exp(2j * np.pi * np.outer(np.arange(len(self.basis)), shifts)))


def singular_value_filter(ensemble: SampleArray, rank: int) -> ClutterFilter:
    """Remove the strongest components across the frames (Demené and others 2015).

    Parameters
    ----------
    ensemble : (frame, ...) real or complex
        Any samples that are linear in the echoes, with many more of them than frames.
    rank : int
        How many components are taken for tissue. It must be less than the number of frames.
    """
    _check_rank(rank, len(ensemble))
    return ClutterFilter(principal_components(ensemble)[:, :rank], "singular values")


def principal_components(ensemble: SampleArray) -> SampleArray:
    """The left singular vectors of ``ensemble`` (frame, ...) as columns, the strongest first."""
    # Tissue can lie 80 dB over the noise, and their covariance needs double precision to hold both.
    rows = ensemble.reshape(len(ensemble), -1).astype(np.result_type(ensemble, float))
    return np.linalg.eigh(rows @ rows.conj().T)[1][:, ::-1]


def polynomial_filter(frames: int, rank: int, shift: float = 0.0) -> ClutterFilter:
    """Remove the best-fitting polynomial in time from each pixel (Bjærum and others 2002).

    Parameters
    ----------
    frames : int
        The ensemble's length.
    rank : int
        The polynomial's number of terms: 1 removes the mean, and 2 the slope as well.
    shift : float
        The tissue's own shift, on which the stop band is centred.
    """
    _check_rank(rank, frames)
    return ClutterFilter(polynomials(frames, shift)[:, :rank], "polynomial regression")


@lru_cache(maxsize=4)
def _real_polynomials(frames: int) -> FloatArray:
    return np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, frames), frames - 1))[0]


def polynomials(frames: int, shift: float = 0.0) -> SampleArray:
    """(frame, degree): the polynomials that are orthonormal over so many frames, times a tone at ``shift``."""
    tone = np.exp(2j * np.pi * shift * np.arange(frames)) if shift else np.ones(frames)
    return _real_polynomials(frames) * tone[:, None]


def high_pass_filter(frames: int, cutoff: float) -> ClutterFilter:
    """The polynomial filter of the lowest rank that at least halves the power at the shift ``cutoff``.

    Parameters
    ----------
    frames : int
        The ensemble's length.
    cutoff : float
        In cycles a frame, under 0.5.
    """
    removed = np.cumsum(np.abs(np.exp(2j * np.pi * cutoff * np.arange(frames)) @ polynomials(frames)) ** 2) / frames
    rank = int(np.argmax(removed >= 0.5)) + 1
    if not cutoff < 0.5 or rank > frames - 2:
        raise InputError(f"A cut-off at {cutoff:.2g} of the frame rate leaves nothing of {frames} frames. Lower it.")
    return polynomial_filter(frames, rank)


def _check_rank(rank: int, frames: int) -> None:
    if not 0 <= rank <= max(frames - 2, 1):
        raise InputError(
            f"A clutter rank of {rank} does not suit {frames} frames. Choose one from 0 to {max(frames - 2, 1)}."
        )
