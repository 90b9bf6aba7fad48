"""Traces sorted by frequency, depth and wavenumber: cosines across the channels, and lapped cosines along time."""

from functools import lru_cache

import numpy as np

from io_formats.array_types import FloatArray, IntArray
from usfri.compression.transform.lapped import fold

# Groups are transformed a few at a time, so that about this many numbers stay in the processor's cache.
CACHED_NUMBERS = 60_000


def analyse(traces: FloatArray, block: tuple[int, int]) -> FloatArray:
    """An orthonormal transform of each group of ``traces``.

    Parameters
    ----------
    traces : (group, channel, sample) float32
    block : (int, int)
        The channels and the samples of a block. Channels are filled up to whole blocks with zeros, and samples with
        their mirror image, which keeps the level of the noise.

    Returns
    -------
    (group, frequency, time block, wavenumber) float32
        The last axis runs through the wavenumbers of each block of channels in turn, as ``wavenumbers`` gives them.
    """
    (groups, channels, length), (width, size) = traces.shape, block
    if channels % width:
        traces = np.pad(traces, ((0, 0), (0, -channels % width), (0, 0)))
    columns, times = traces.shape[1], -(-length // size)
    mirrored = np.pad(np.arange(length), (0, -length % size), mode="symmetric")[length:]
    coefficients = np.empty((groups, size, times, columns), dtype=np.float32)
    for some in _batches(groups, coefficients[0].size):
        rows = traces[some].reshape(-1, columns // width, width, length)
        spectra = np.empty((len(rows), times * size, columns // width, width), dtype=np.float32)
        np.matmul(rows.swapaxes(2, 3), _across(width, columns), out=spectra[:, :length].swapaxes(1, 2))
        spectra[:, length:] = spectra[:, mirrored]
        blocks = spectra.reshape(-1, times, size, columns)
        fold(blocks, *_window(size, 1))
        np.matmul(_cosines(size, 0.5), blocks, out=coefficients[some].swapaxes(1, 2))
    return coefficients


def synthesise(coefficients: FloatArray, width: int, shape: tuple[int, int]) -> FloatArray:
    """The inverse of ``analyse``, for blocks of ``width`` channels and traces of ``shape`` (channel, sample)."""
    (groups, size, times, columns), (channels, length) = coefficients.shape, shape
    traces = np.empty((groups, columns // width, width, length), dtype=np.float32)
    for some in _batches(groups, coefficients[0].size):
        blocks = np.matmul(_cosines(size, 0.5), coefficients[some].swapaxes(1, 2), order="C")
        fold(blocks, *_window(size, -1))
        spectra = blocks.reshape(-1, times * size, columns // width, width)[:, :length]
        np.matmul(_across(width, columns), spectra.transpose(0, 2, 3, 1), out=traces[some])
    return traces.reshape(groups, columns, length)[:, :channels]


def wavenumbers(width: int, columns: int) -> IntArray:
    """The wavenumber of each of the ``columns``.

    They rise in one block of ``width`` channels and fall in the next, so that neighbouring columns are always alike.
    """
    blocks, places = np.divmod(np.arange(columns), width)
    return np.where(blocks % 2, width - 1 - places, places)


@lru_cache(maxsize=8)
def _across(width: int, columns: int) -> FloatArray:
    """The cosine transform across each block of channels, as (block, channel, wavenumber)."""
    return np.ascontiguousarray(
        _cosines(width, 0)[wavenumbers(width, columns)].reshape(-1, width, width).swapaxes(1, 2)
    )


def _batches(groups: int, numbers: int) -> list[slice]:
    step = max(1, CACHED_NUMBERS // numbers)
    return [slice(start, start + step) for start in range(0, groups, step)]


@lru_cache(maxsize=8)
def _cosines(size: int, offset: float) -> FloatArray:
    """(frequency, place): the orthonormal DCT-II for an ``offset`` of 0, and the DCT-IV for one of a half."""
    matrix = np.cos(np.pi / size * np.outer(np.arange(size) + offset, np.arange(size) + 0.5))
    return (matrix / np.linalg.norm(matrix, axis=1, keepdims=True)).astype(np.float32)


@lru_cache(maxsize=8)
def _window(size: int, direction: int) -> tuple[FloatArray, FloatArray]:
    """Vorbis's window, for ``fold``. It leaks less than a sine, so noise can be seen beside echoes 70 dB stronger."""
    angles = np.pi / 2 * np.sin(np.pi / 4 * (1 - (2 * np.arange(size // 2) + 1) / size)) ** 2
    return np.cos(angles).astype(np.float32), direction * np.sin(angles).astype(np.float32)
