"""The settings by which a trace becomes the kernel's samples."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from io_formats.array_types import ComplexArray, FloatArray, IntArray, SampleArray
from usfri.compression.g3p_kernel import modulation_of, to_coefficients, to_samples
from usfri.model.pulse import Band
from usfri.preprocessing.conditioning import Conditioning
from usfri.preprocessing.window import Window

# The time gain rises from zero and returns to it over this many pulse sigmas, so that the cut makes no echo.
EDGE_SIGMAS = 3
# The times from its peak, in its own sigmas, at which an echo's envelope is stored.
SHAPE_LAGS = np.arange(-10, 33) / 2


@dataclass(frozen=True, eq=False, kw_only=True)
class Encoding:
    """How a trace becomes its samples: the front end, its settings, and the kernel.

    The kernel of a trace has ``weights`` on the run of indices from its entry in ``first_indices`` (transmit,
    channel), and a period of ``period_samples`` recorded samples. ``coherent`` applies ``gain``, given at even steps
    over the window, before it. ``envelope`` subtracts a floor of about ``noise_floor`` from echoes that are
    ``echo_sigma`` seconds wide, which leaves ``echo_shape`` of a typical one. The ``conditioning`` comes before all.
    """

    front_end: str
    is_coherent: bool
    band: Band
    window: Window
    period_samples: int
    weights: FloatArray
    first_indices: IntArray
    gain: FloatArray = field(default_factory=lambda: np.ones(2))
    noise_floor: float = 0.0
    conditioning: Conditioning = field(default_factory=Conditioning)
    echo_sigma: float = 0.0
    echo_shape: FloatArray = field(default_factory=lambda: np.exp(-(SHAPE_LAGS**2) / 2))

    @property
    def indices(self) -> IntArray:
        """The Fourier indices kept, as (transmit, channel, M)."""
        return self.first_indices[..., None] + np.arange(len(self.weights))

    def gain_at(self, times: FloatArray, sampling_frequency: float) -> FloatArray:
        """The gain at ``times`` after the window's first sample; zero outside the window."""
        duration = (self.window.length - 1) / sampling_frequency
        edge = np.clip(np.minimum(times, duration - times) / (EDGE_SIGMAS * self.band.sigma), 0, 1)
        return np.interp(times, np.linspace(0, duration, len(self.gain)), self.gain) * edge**2 * (3 - 2 * edge)

    def to_samples(self, coefficients: ComplexArray) -> SampleArray:
        """X[k] (transmit, channel, M) to c[n]."""
        samples = to_samples(coefficients, self.weights, self._modulation)
        return samples.astype(np.complex64) if self.is_coherent else samples.real.astype(np.float32)

    def to_coefficients(self, samples: SampleArray) -> ComplexArray:
        return to_coefficients(samples, self.weights, self._modulation)

    @cached_property
    def _modulation(self) -> ComplexArray:
        return modulation_of(self.first_indices, len(self.weights))

    def offsets(self, delays: FloatArray, sampling_frequency: float) -> FloatArray:
        """Delays in periods as seconds after the window's start. An echo just before that wraps to the period's end."""
        spare = 1 - self.window.length / self.period_samples
        return np.where(delays > 1 - spare / 2, delays - 1, delays) * self.period_samples / sampling_frequency
