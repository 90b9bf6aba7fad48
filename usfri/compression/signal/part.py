"""One *part* of a block, coded by itself: some channels of one transmit, in all the block's frames."""

import struct
import zlib
from math import ceil, log10, sqrt

import numpy as np

from io_formats.array_types import FloatArray, IntArray, SampleArray
from usfri.compression.signal import spectra
from usfri.compression.signal.noise import estimate_noise
from usfri.compression.signal.outline import Outline
from usfri.compression.signal.rounding import before_rounding
from usfri.compression.transform import planes
from usfri.compression.transform.across_frames import FrameBasis, join_complex, split_complex
from usfri.compression.transform.framing import inflated
from usfri.compression.transform.lapped import even_block
from usfri.preprocessing.traces import single_precision
from usfri.runtime.compiled import kernel

# At a coarseness of 1, the error has this share of the noise's power, which raises the noise by 0.44 dB. The rest of
# the 0.5 dB that are promised is left for chance, and for the error of the noise's estimate.
ERROR_SHARE = 0.106
# A block of the transform has about this many (channels, samples).
BLOCK = (16, 28)
# IQ has fewer samples to a depth, and its noise is told apart by the distance from the carrier alone.
IQ_BLOCK_SAMPLES = 16
# A quantiser's step doubles every so many grades.
GRADES_PER_OCTAVE = 32
# A component is empty if it has less than this share of the strongest's power.
EMPTY_SHARE = 1e-13
# The added noise is measured in cells of at least this many coefficients, so that chance moves it by under 0.01 dB.
MEASURED_IN_CELL = 8192
# The encoder decodes frames that hold about this many numbers, to measure it.
MEASURED_NUMBERS = 400_000
# The block of the transform, and the bytes of the deflated basis and grades.
HEADER = struct.Struct("<BBI")


class PartEncoder:
    """``samples`` (frame, channel, sample), transformed once, to be coded at any coarseness."""

    def __init__(self, samples: SampleArray) -> None:
        self.samples = samples
        self.outline, values = Outline.of(samples)
        self.is_blank = not values.size
        if self.is_blank:
            return
        samples_wanted = IQ_BLOCK_SAMPLES if np.iscomplexobj(values) else BLOCK[1]
        self.block = even_block(values.shape[1], BLOCK[0]), _snug_block(values.shape[2], samples_wanted)
        self.basis, powers = FrameBasis.fitted_to(values)
        self.coefficients = spectra.analyse(self.basis.analyse(values, 1 / self.outline.unit), self.block)
        live = np.count_nonzero(powers > EMPTY_SHARE * powers.max()) * len(self.coefficients) // len(values)
        self.noise = estimate_noise(self.coefficients, self.block[0], int(live))
        self.frame_shares = self.basis.frame_powers(self.noise.shares)
        # Blank frames would tell nothing.
        noisy = np.flatnonzero(self.frame_shares >= self.frame_shares.max() / 100)
        self.measured_frames = noisy[:: max(1, len(noisy) * self.coefficients.size // len(values) // MEASURED_NUMBERS)]

    def encode(self, coarseness: float) -> tuple[bytes, float]:
        """The stream, and the noise that it adds in dB, as measured on some of the frames that it decodes to."""
        if self.is_blank:
            return self.outline.to_bytes(), 0.0
        grades, offsets = self._grades(coarseness)
        steps, levels = _steps(grades, offsets), np.empty(self.coefficients.shape, dtype=np.int32)
        _quantise(self.coefficients, steps, levels)
        rises = np.diff(np.diff(grades, axis=0, prepend=0), axis=1, prepend=0)
        tables = zlib.compress(self.basis.to_bytes() + np.r_[rises.ravel(), offsets].astype("<i2").tobytes())
        stream = self.outline.to_bytes() + HEADER.pack(*self.block, len(tables)) + tables
        stream += planes.encode(levels.reshape(*levels.shape[:2], -1))
        some = self.measured_frames
        restored = np.empty((len(some), *self.samples.shape[1:]), single_precision(self.samples))
        _restore(levels, steps, self.basis, self.block[0], self.outline, restored, some)
        return stream, self.added_noise(restored, some)

    def added_noise(self, restored: SampleArray, frames: IntArray | slice = slice(None)) -> float:
        """By how many dB ``restored`` has more noise than the ``frames``, at the worst depth and frequency in band."""
        recorded = self.samples[frames]
        if self.outline.holes is not None:
            recorded, restored = (np.nan_to_num(each, posinf=0, neginf=0) for each in (recorded, restored))
        errors = np.subtract(restored, recorded, dtype=restored.dtype, casting="unsafe")
        if self.is_blank:
            return np.inf if errors.any() else 0.0
        errors *= np.float32(1 / self.outline.unit)
        errors = spectra.analyse(split_complex(errors[..., self.outline.crop]), self.block)
        powers = np.einsum("cfdk,cfdk->fd", errors, errors) / (errors.shape[0] * errors.shape[3])
        # The cells are those of the encoder's own measurement, however many frames are compared.
        count = len(self.measured_frames) * errors.shape[0] // len(recorded) * errors.shape[3]
        shares = powers / (self.noise.power * max(self.frame_shares[frames].mean(), EMPTY_SHARE))
        return 10 * log10(1 + _worst_cell(shares[self.noise.band], count))

    def _grades(self, coarseness: float) -> tuple[IntArray, IntArray]:
        """The grade of the step at each (frequency, time block), and what each component adds to it."""
        errors = ERROR_SHARE * coarseness**2 * self.noise.power
        offsets = GRADES_PER_OCTAVE / 2 * np.log2(np.maximum(self.noise.shares, 1e-12))
        if self.outline.is_whole:
            square = self.outline.unit**2
            errors = before_rounding(errors * square, self.noise.band) / square
        # No level may be too large for the entropy coder.
        peaks = np.maximum(self.coefficients.max(axis=(1, 2, 3)), -self.coefficients.min(axis=(1, 2, 3)))
        finest = GRADES_PER_OCTAVE * np.log2(np.maximum(2 * peaks / planes.LARGEST_LEVEL, 2.0**-21))
        grades = np.round(np.maximum(GRADES_PER_OCTAVE / 2 * np.log2(12 * errors), finest.max())).astype(int)
        return grades, np.round(np.clip(offsets, finest - grades.min(), 0)).astype(int)


def decode_part(stream: memoryview, out: SampleArray) -> None:
    """Fill ``out`` (frame, channel, sample). Time and memory are bounded by its shape; nonsense is a ValueError."""
    (frames, channels, _), parts = out.shape, 1 + np.iscomplexobj(out)
    outline, stream = Outline.from_bytes(stream, out.shape, parts == 2)
    if length := outline.crop.stop - outline.crop.start:
        width, size, table_bytes = HEADER.unpack_from(stream)
        if not (0 < width <= channels and 0 < size <= length):
            raise ValueError("its blocks do not fit its frames")
        shape = frames * parts, size, ceil(length / size), ceil(channels / width) * width
        basis_bytes, cells = 2 * frames * frames * parts, shape[1] * shape[2]
        tables = inflated(stream[HEADER.size :][:table_bytes], basis_bytes + 2 * (cells + shape[0]))
        rises, offsets = np.split(np.frombuffer(tables[basis_bytes:], "<i2").astype(int), [cells])
        steps = _steps(rises.reshape(shape[1:3]).cumsum(axis=0).cumsum(axis=1), offsets)
        levels = planes.decode(stream[HEADER.size + table_bytes :], (*shape[:2], shape[2] * shape[3])).reshape(shape)
        _restore(levels, steps, FrameBasis.from_bytes(tables[:basis_bytes], frames), width, outline, out)
    else:
        out[...] = 0
    outline.punch_holes(out)


def _restore(
    levels: IntArray,
    steps: FloatArray,
    basis: FrameBasis,
    width: int,
    outline: Outline,
    out: SampleArray,
    frames: IntArray | slice = slice(None),
) -> None:
    """Fill ``out`` with the ``frames`` that ``levels`` stand for. The levels are overwritten."""
    _dequantise(levels, steps)
    shape = out.shape[1], outline.crop.stop - outline.crop.start
    # The transforms commute. With that across the frames first, only the frames that are wanted go through the others.
    values = spectra.synthesise(basis.synthesise(levels.view(np.float32), frames), width, shape)
    outline.impose(join_complex(values) if np.iscomplexobj(out) else values, out)


def _snug_block(length: int, wanted: int) -> int:
    """The size near ``wanted`` whose blocks cover ``length`` with the least to spare."""
    sizes = sorted(range(wanted - 3, wanted + 4), key=lambda size: abs(size - wanted))
    return min(sizes, key=lambda size: -length % size) if length > 4 * wanted else even_block(length, wanted)


def _steps(grades: IntArray, offsets: IntArray) -> FloatArray:
    """(component, frequency, time block). No step is so large or small that single precision fails."""
    coarse, fine = (np.exp2(np.clip(each / GRADES_PER_OCTAVE, -40, 30), dtype=np.float32) for each in (grades, offsets))
    return fine[:, None, None] * coarse


def _worst_cell(shares: FloatArray, count: int) -> float:
    """The greatest mean over a patch of ``shares`` (frequency, time block), each of ``count`` coefficients."""
    wanted = MEASURED_IN_CELL / count
    high = min(ceil(sqrt(wanted)), shares.shape[0])
    wide = min(ceil(wanted / high), shares.shape[1])
    high = min(ceil(wanted / wide), shares.shape[0])
    return float(np.lib.stride_tricks.sliding_window_view(shares, (high, wide)).mean(axis=(2, 3)).max())


@kernel
def _quantise(coefficients: FloatArray, steps: FloatArray, levels: IntArray) -> None:
    rows, out = coefficients.reshape(steps.size, -1), levels.reshape(steps.size, -1)
    for row, step in enumerate(steps.ravel()):
        for column in range(rows.shape[1]):
            out[row, column] = np.int32(np.rint(rows[row, column] / step))


@kernel
def _dequantise(levels: IntArray, steps: FloatArray) -> None:
    """Put each level's value, as the bits of a float, in its place."""
    rows = levels.reshape(steps.size, -1)
    for row, step in enumerate(steps.ravel()):
        for column in range(rows.shape[1]):
            rows[row, column] = np.float32(np.float32(rows[row, column]) * step).view(np.int32)
