"""The Karhunen-Loève transform across the frames of a block.

Tissue hardly changes from one frame to the next, so a few *components* hold nearly all of it. The others hold what
moves fast, and the receiver's noise.
"""

from dataclasses import dataclass
from math import gcd
from typing import Self

import numpy as np

from io_formats.array_types import ComplexArray, FloatArray, IntArray, SampleArray

# The components are found from about this many samples of each frame.
SAMPLES_USED = 8192
# A basis is stored as whole multiples of 1 / UNIT.
UNIT = 2**14
# The weakest component's basis vector is stored to this precision, relative to its length. A stronger one's is finer
# by the ratio of their amplitudes, so that what leaks from it stays far under the weakest.
PRECISION = 0.03
# Powers within this factor of the median are alike.
ALIKE = 4.0


@dataclass(frozen=True, eq=False)
class FrameBasis:
    """``wholes`` (component, frame, part) int16 is each component's share in each frame.

    The strongest come first, but those of about the median power are in the order of their Doppler frequencies.
    The last axis holds the real part, and for complex samples the imaginary part too. Rounding leaves the basis only
    nearly orthonormal, so ``analyse`` applies its inverse and not its transpose.
    """

    wholes: IntArray

    @classmethod
    def fitted_to(cls, frames: SampleArray) -> tuple[Self, FloatArray]:
        """The basis for ``frames`` (frame, ...), and the mean power of each component, as estimated on the way."""
        rows = frames.reshape(len(frames), -1)
        stride = max(1, rows.shape[1] // SAMPLES_USED)
        while gcd(stride, frames.shape[-1]) > 1:  # or some depths would never be looked at
            stride -= 1
        some = rows[:, ::stride].astype(np.result_type(rows, float))
        covariance = some @ some.conj().T / some.shape[1]
        vectors = _sorted_by_doppler(*np.linalg.eigh(covariance))[:, ::-1]
        powers = np.maximum(np.sum(vectors.conj() * (covariance @ vectors), axis=0).real, 1e-300)
        vectors = np.ascontiguousarray(vectors.T)
        steps = UNIT * PRECISION * np.sqrt(12 / len(powers) * powers.min() / powers)
        steps = 2 ** np.floor(np.log2(np.clip(steps, 1, UNIT / 16)))[:, None, None]
        parts = vectors.view(float).reshape(*vectors.shape, -1)
        return cls((np.round(parts * UNIT / steps) * steps).astype(np.int16)), powers

    def analyse(self, frames: SampleArray, gain: float = 1.0) -> FloatArray:
        """The components of ``frames``, times ``gain``.

        Parameters
        ----------
        frames : (frame, ...) float32 or complex64

        Returns
        -------
        (component, ...) float32
            A complex component counts as two: its real part, then its imaginary part.
        """
        return _mixed(gain * np.linalg.inv(self._matrix), split_complex(frames))

    def synthesise(self, components: FloatArray, frames: IntArray | slice = slice(None)) -> FloatArray:
        """The inverse of ``analyse``, for all ``frames`` or some. Complex frames still need ``join_complex``."""
        by_frame = self._matrix.reshape(len(self.wholes), -1, len(components))
        return _mixed(by_frame[frames].reshape(-1, len(components)), components)

    def frame_powers(self, powers: FloatArray) -> FloatArray:
        """The power in each frame of independent components that have these ``powers``."""
        return (self._matrix**2 @ powers).reshape(len(self.wholes), -1).mean(axis=1)

    def to_bytes(self) -> bytes:
        """The low bytes of ``wholes``, then the high ones, which deflate better apart."""
        return self.wholes.astype("<i2").reshape(-1, 1).view(np.uint8).T.tobytes()

    @classmethod
    def from_bytes(cls, data: bytes, frames: int) -> Self:
        planes = np.frombuffer(data, np.uint8).reshape(2, -1)
        return cls(np.ascontiguousarray(planes.T).view("<i2").reshape(frames, frames, -1))

    @property
    def _matrix(self) -> FloatArray:
        """(frame, component), in which a complex number is a rotation of 2 by 2."""
        parts = self.wholes.transpose(2, 1, 0) / UNIT
        return parts[0] if len(parts) == 1 else np.kron(parts[0], np.eye(2)) + np.kron(parts[1], [[0, -1], [1, 0]])


def _sorted_by_doppler(powers: FloatArray, vectors: SampleArray) -> SampleArray:
    """The eigenvectors (frame, component), with those of about the median power turned into the nearest to pure tones.

    Among components of like power, the transform's choice is arbitrary. Tones gather the echoes of whatever moves at
    one speed, which leaves more of the coefficients with noise alone.
    """
    middle = np.median(powers)
    alike = (powers > middle / ALIKE) & (powers < middle * ALIKE)
    # The eigenvectors of this matrix are the cosines of the DCT-II.
    neighbours = np.eye(len(powers), k=1) + np.eye(len(powers), k=-1)
    neighbours[[0, -1], [0, -1]] = 1
    if np.iscomplexobj(vectors):
        # And those of this one are complex tones, which tell motion toward the probe from motion away.
        lags = np.subtract.outer(np.arange(len(powers)), np.arange(len(powers)))
        neighbours = 1j * (-1.0) ** lags / np.where(lags == 0, np.inf, lags)
    chosen = vectors[:, alike]
    vectors[:, alike] = chosen @ np.linalg.eigh(chosen.conj().T @ neighbours @ chosen)[1]
    return vectors


def split_complex(frames: SampleArray) -> FloatArray:
    """Each complex one of ``frames`` (frame, ...) as two real ones. Real frames stay as they are."""
    if not np.iscomplexobj(frames):
        return frames
    return np.stack([frames.real, frames.imag], axis=1).reshape(-1, *frames.shape[1:])


def join_complex(parts: FloatArray) -> ComplexArray:
    """The inverse of ``split_complex``."""
    frames = np.empty((len(parts) // 2, *parts.shape[1:]), dtype=np.complex64)
    frames.real, frames.imag = parts[::2], parts[1::2]
    return frames


def _mixed(matrix: FloatArray, rows: FloatArray) -> FloatArray:
    return (matrix.astype(np.float32) @ rows.reshape(len(rows), -1)).reshape(len(matrix), *rows.shape[1:])
