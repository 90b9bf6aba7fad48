"""An orthogonal lapped cosine transform (the MDCT) along time and across the channels."""

from math import ceil

import numpy as np
import scipy.fft

from io_formats.array_types import FloatArray
from usfri.runtime.compiled import exact_kernel
from usfri.runtime.threads import thread_count


def even_block(length: int, wanted: float) -> int:
    """The block size near ``wanted`` that covers ``length`` with the least padding."""
    return ceil(length / max(1, round(length / wanted)))


def analyse(traces: FloatArray, block: tuple[int, int]) -> FloatArray:
    """Traces (channel, sample) as coefficients (frequency, time block, channel block, wavenumber).

    ``block`` is (channels, samples). The traces are padded with zeros to whole blocks.
    """
    across, along = (ceil(length / size) for length, size in zip(traces.shape, block, strict=True))
    padded = np.zeros((across * block[0], along * block[1]), dtype=np.float32)
    padded[: traces.shape[0], : traces.shape[1]] = traces
    spectra = _cosines(_folded(padded.reshape(across, block[0], -1), 1))
    spectra = np.ascontiguousarray(spectra.reshape(len(padded), -1).T)
    spectra = _cosines(_folded(spectra.reshape(along, block[1], -1), 1))
    return spectra.reshape(along, block[1], across, block[0]).swapaxes(0, 1)


def synthesise(coefficients: FloatArray, shape: tuple[int, int]) -> FloatArray:
    """The inverse of ``analyse``, for traces of ``shape``."""
    samples, along, across, channels = coefficients.shape
    spectra = _folded(_cosines(coefficients.swapaxes(0, 1).reshape(along, samples, -1)), -1)
    spectra = np.ascontiguousarray(spectra.reshape(along * samples, -1).T)
    padded = _folded(_cosines(spectra.reshape(across, channels, -1)), -1)
    return padded.reshape(across * channels, -1)[: shape[0], : shape[1]]


def _cosines(blocks: FloatArray) -> FloatArray:
    """The DCT-IV, which is its own inverse, of each of ``blocks`` (block, place, other)."""
    return scipy.fft.dct(blocks, type=4, axis=1, norm="ortho", workers=thread_count())


def _folded(blocks: FloatArray, direction: int) -> FloatArray:
    """``blocks`` (block, place, other), folded for a sine window. ``direction`` -1 undoes it."""
    half = blocks.shape[1] // 2
    angles = (np.pi / 4 * (1 - (np.arange(half) + 0.5) / max(half, 1))).astype(np.float32)
    blocks = np.ascontiguousarray(blocks)
    fold(blocks[None], np.cos(angles), direction * np.sin(angles))
    return blocks


@exact_kernel
def fold(blocks: FloatArray, cosines: FloatArray, sines: FloatArray) -> None:
    """Rotate, in place, the pairs of values that mirror each other about each edge between two blocks.

    That gives each basis function a window twice as long as its block. Negated ``sines`` undo it.

    Parameters
    ----------
    blocks : (group, block, place, other) float32
    cosines, sines : (half a block) float32
        The window, from the edge inward and from the edge outward.
    """
    for group in range(blocks.shape[0]):
        for block in range(1, blocks.shape[1]):
            for place in range(len(cosines)):
                before, after = blocks[group, block - 1, blocks.shape[2] - 1 - place], blocks[group, block, place]
                cosine, sine = cosines[place], sines[place]
                for other in range(len(before)):
                    early, late = before[other], after[other]
                    before[other], after[other] = cosine * early - sine * late, cosine * late + sine * early
