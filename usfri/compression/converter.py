"""Kernel samples as real hardware would deliver them, or as it did."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from io_formats import InputError
from io_formats.array_types import ComplexArray, FloatArray, SampleArray
from usfri.compression.scan import CompressedScan, check_compressed

# Single precision holds no more.
MOST_BITS = 24


@dataclass(frozen=True)
class Converter:
    """An analog kernel and the slow converter behind it, one pair for each channel. The defaults are ideal.

    Call it on a scan of kernel samples to get the scan that this hardware would have delivered. Recovery is not told
    of the errors.

    Parameters
    ----------
    bits : int, optional
        The converter's 2 ** bits levels span the scan's samples, from the lowest to the highest. The real and the
        imaginary part of a complex sample are converted apart.
    jitter : float
        The RMS error of each sampling instant, in seconds. It acts on the filtered analog signal, which for the
        coherent front end lies at the carrier, or at the baseband of IQ samples.
    gain_error : float
        The RMS error of each channel's gain, as a share.
    skew : float
        The RMS of each channel's fixed delay, in seconds.
    filter_error : float
        The RMS error of each of the kernel's weights b_k in each channel, as a share, in size and phase together.
    seed : int
        Fixes all the errors. Only the jitter changes from frame to frame.
    """

    bits: int | None = None
    jitter: float = 0.0
    gain_error: float = 0.0
    skew: float = 0.0
    filter_error: float = 0.0
    seed: int = 0

    def __post_init__(self) -> None:
        if self.bits is not None and self.bits not in range(1, MOST_BITS + 1):
            raise InputError(f"bits must be a whole number from 1 to {MOST_BITS}, not {self.bits!r}.")
        for name in ("jitter", "gain_error", "skew", "filter_error", "seed"):
            if not 0 <= getattr(self, name) < np.inf:
                raise InputError(f"{name} must be zero or positive, not {getattr(self, name)!r}.")

    def __call__(self, scan: CompressedScan) -> CompressedScan:
        """The scan as this hardware would have delivered it, held in memory.

        Parameters
        ----------
        scan : CompressedScan
            Of one that keeps channel data, only the kernel's samples are taken.
        """
        check_compressed(scan)
        if (largest := max(self.jitter, self.skew)) >= scan.period:
            raise InputError(
                f"A timing error of {largest:g} s is longer than the kernel's period, {scan.period:.3g} s. "
                "Give it in seconds, such as 2e-9."
            )
        response = self._response(scan)
        samples = np.array([self._sampled(scan, frame, response) for frame in scan.frames])
        samples = samples if scan.encoding.is_coherent else samples.real
        if self.bits is not None:
            samples[:, scan.usable] = _quantised(samples[:, scan.usable], self.bits)
        return with_samples(scan, samples)

    def _response(self, scan: CompressedScan) -> ComplexArray:
        """Each trace's factor (transmit, channel, k) on the Fourier coefficients that the kernel passes."""
        indices = scan.encoding.indices
        channels, size = indices.shape[1:]
        generator = np.random.default_rng([self.seed, 0])
        gains, delays = generator.standard_normal((2, channels, 1))
        errors = generator.standard_normal((channels, size, 2)) @ [1, 1j] / np.sqrt(2)
        if not scan.encoding.is_coherent:  # a real filter's weights at k and -k are conjugates
            errors = (errors + errors[:, ::-1].conj()) / np.sqrt(2)
        delayed = np.exp(-2j * np.pi * indices * self.skew * delays / scan.period)
        return (1 + self.gain_error * gains) * (1 + self.filter_error * errors) * delayed

    def _sampled(self, scan: CompressedScan, frame: int, response: ComplexArray) -> ComplexArray:
        """The filtered signal is a Fourier series with one term for each sample, so its samples give it at any time."""
        ideal, indices = scan.frame(frame), scan.encoding.indices
        size = ideal.shape[-1]
        terms = np.take_along_axis(np.fft.fft(ideal.astype(complex)) / size, indices % size, axis=-1) * response
        lateness = np.random.default_rng([self.seed, 1, frame]).standard_normal(ideal.shape) * self.jitter
        turns = 2j * np.pi * (np.arange(size) / size + lateness / scan.period)
        # Horner's rule, in powers of exp(turns).
        signal, step = np.zeros(ideal.shape, complex), np.exp(turns)
        for k in reversed(range(size)):
            signal = signal * step + terms[..., k, None]
        return signal * np.exp(turns * indices[..., :1])


def _quantised(samples: SampleArray, bits: int) -> SampleArray:
    numbers: FloatArray = np.ascontiguousarray(samples).view(float)
    lowest, step = numbers.min(), np.ptp(numbers) / (2**bits - 1)
    return (lowest + step * np.round((numbers - lowest) / step)).view(samples.dtype) if step else samples


def with_samples(scan: CompressedScan, samples: ArrayLike) -> CompressedScan:
    """A scan with samples that were made elsewhere, such as by a circuit or by its simulation.

    Parameters
    ----------
    scan : CompressedScan
        Gives the geometry, the pulse, the period and the kernel that the samples were taken with.
    samples : (frame, transmit, channel, n) array
        Shaped and scaled as ``scan.samples()``: sample n is the kernel's output n / N of a period after the window
        starts. They are complex for the coherent front end, and real otherwise. Leading axes of length one may be
        left out.

    Returns
    -------
    CompressedScan
        It keeps reflectors, and holds a copy of the samples. ``echoes``, ``locate`` and ``write_archive`` take it.
    """
    check_compressed(scan)
    given, shape = np.asarray(samples), (scan.frame_count, *scan.encoding.indices.shape)
    if (1,) * (4 - given.ndim) + given.shape != shape:
        raise InputError(f"The samples must have shape {shape}, as (frame, transmit, channel, n), not {given.shape}.")
    if given.dtype.kind not in ("c" if scan.encoding.is_coherent else "fiu"):
        wanted = "complex" if scan.encoding.is_coherent else "real"
        raise InputError(f"The {scan.front_end} front end takes {wanted} samples, not {given.dtype}.")
    if not (np.abs(given) <= np.finfo(np.float32).max).all():
        raise InputError("Some samples are NaN, infinite, or too large for single precision.")
    return scan.with_samples(given.reshape(shape) * scan.usable[..., None])
