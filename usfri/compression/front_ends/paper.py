"""The ``paper`` front end: the ultrasound experiment of Tur, Eldar and Friedman (2011), with their equation numbers.

envelope -> g_3p and N samples -> hard threshold -> Fourier coefficients -> Cadzow -> annihilating filter
"""

from dataclasses import replace

import numpy as np

from io_formats import Acquisition
from io_formats.array_types import ComplexArray, FloatArray, IntArray, SampleArray
from io_formats.model.selection import Selection
from usfri import fri
from usfri.compression.echo_shape import FINER, heights_before_floor, telling_traces, with_echo_shape
from usfri.compression.encoding import Encoding
from usfri.compression.front_ends.envelope import without_needless_guard
from usfri.compression.g3p_kernel import Weights, lowest_coefficients
from usfri.compression.scan import CompressedScan
from usfri.fri import Recovery
from usfri.model.harmonics import Harmonics
from usfri.preprocessing.calibration import Calibration
from usfri.preprocessing.envelope import detect_envelope

KEEPS_PHASE = False

# The paper zeroes the samples under this share of the largest at N = 17, and none at N = 33.
THRESHOLD = 0.1
THRESHOLD_UP_TO = 17
# The paper knows that it has this many echoes, and takes twice the samples that they need.
COUNT = 4


def design(plain: Encoding, calibration: Calibration, weights: Weights) -> Encoding:
    """The pulse h(t) is taken for a Gaussian (30), whose width is measured on the strongest echoes."""
    plain, acquisition = without_needless_guard(plain, calibration), calibration.acquisition
    envelope = detected(telling_traces(calibration), plain, acquisition, FINER)
    return with_echo_shape(plain, envelope, np.zeros((len(envelope), 1)), acquisition, weights)


def detected(traces: SampleArray, encoding: Encoding, acquisition: Acquisition, finer: int = 1) -> FloatArray:
    """The demodulated signal: a finite stream of pulses (32)."""
    harmonics = Harmonics(acquisition, encoding.period_samples)
    return detect_envelope(traces, harmonics, encoding.band, 2 * len(encoding.weights), wiener=False, finer=finer)


def coefficients(traces: SampleArray, encoding: Encoding, acquisition: Acquisition, transmit: int) -> ComplexArray:
    """Filtering with g_3p (43) and sampling (42) keeps these coefficients and no other (12)."""
    return lowest_coefficients(detected(traces, encoding, acquisition), len(encoding.weights))


def recover(scan: CompressedScan, frames: Selection, count: int | None) -> Recovery:
    indices = scan.encoding.indices[0, 0]
    size, width = len(indices), scan.encoding.echo_sigma / scan.period

    # The samples c[n] (42) under the paper's kernel, b_k = 1 (24), whichever weights they were stored with.
    kernel = fri.SumOfSincs(np.ones(size))
    kept = scan.encoding.to_coefficients(scan.samples(frames)).reshape(-1, size)
    samples = fri.uniform_samples(kept, kernel).real
    if size <= THRESHOLD_UP_TO:
        samples = np.where(np.abs(samples) < THRESHOLD * np.abs(samples).max(axis=1, keepdims=True), 0, samples)

    # The coefficients X[k] (15) over the pulse's H[k] (5) are a sum of complex exponentials (7).
    pulse = np.sqrt(2 * np.pi) * width * np.maximum(np.exp(-2 * (np.pi * width * indices) ** 2), 1e-6)
    exponentials = fri.fourier_coefficients(samples, kernel) / pulse

    # Cadzow's denoising, and the annihilating filter's roots for the delays.
    found = fri.recover(exponentials, count or min(COUNT, max(1, (size - 1) // 4)), "cadzow")
    return replace(found, amplitudes=_heights(kept, pulse, indices, found.delays))


def _heights(kept: ComplexArray, pulse: FloatArray, indices: IntArray, delays: FloatArray) -> FloatArray:
    """The amplitudes (trace, echo), by least squares on (7), with one more unknown than the paper has: a constant.

    The envelope of noise is positive. Left out of the fit, its mean would be shared among the echoes.
    """
    atoms = pulse[:, None] * np.exp(-2j * np.pi * indices[:, None] * delays[:, None, :])
    constant = np.broadcast_to((indices == 0)[:, None], (len(kept), len(indices), 1))
    model = np.concatenate([np.nan_to_num(atoms), constant], axis=2)
    fitted = (np.linalg.pinv(model, rcond=1e-4) @ kept[..., None])[..., 0].real
    heights, noise = np.abs(fitted[:, :-1]), fitted[:, -1:]
    # An echo takes the place of the noise under it, so only its part above that level has been fitted.
    return heights_before_floor(heights, np.maximum(noise, 1e-4 * heights) + 1e-30, np.inf) * np.isfinite(delays)
