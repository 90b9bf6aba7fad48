"""The two-way pulse of a simulated probe."""

from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from io_formats.array_types import ComplexArray, FloatArray
from io_formats.errors import InputError

# A Gaussian falls to 4e-6 in five standard deviations, and an exponential to 6e-6 in twelve time constants.
GAUSSIAN_REACH = 5.0
TAIL_REACH = 12.0
# Steps per standard deviation in the table of the waveform: a lookup is off by a two-hundredth of it at most.
TABLE_STEPS = 100


@dataclass(frozen=True)
class Pulse:
    """A carrier under the Gaussian envelope exp(-t^2 / 2 sigma^2), with an optional resonant tail.

    The tail starts at ``ringing`` times the Gaussian's height, oscillates at ``ringing_frequency`` (default: the
    carrier's) and falls by 1/e every ``ringing_time`` (default: three periods). The whole is shifted and scaled so
    that its envelope peaks at t = 0 with height 1. All values are SI.
    """

    center_frequency: float
    sigma: float
    _: KW_ONLY
    ringing: float = 0.0
    ringing_time: float | None = None
    ringing_frequency: float | None = None

    def __post_init__(self) -> None:
        for name in ("center_frequency", "sigma", "ringing_time", "ringing_frequency"):
            if (value := getattr(self, name)) is not None and not 0 < value < np.inf:
                raise InputError(f"The pulse's {name} must be a positive number, not {value}.")
        if not 0 <= self.ringing <= 1:
            raise InputError(f"The pulse's ringing must lie between 0 and 1, not {self.ringing}.")

    @classmethod
    def from_bandwidth(cls, center_frequency: float, bandwidth: float = 0.6) -> "Pulse":
        """The Gaussian pulse with a given spectrum.

        Parameters
        ----------
        center_frequency : float
            In Hz.
        bandwidth : float
            The spectrum's width at -6 dB, as a share of the centre frequency; at most 2.
        """
        if not (center_frequency > 0 and 0 < bandwidth <= 2):
            raise InputError("A pulse needs a positive centre frequency and a bandwidth above 0 and at most 2.")
        return cls(center_frequency, float(np.sqrt(2 * np.log(2)) / (np.pi * bandwidth * center_frequency)))

    @property
    def duration(self) -> float:
        """How far from its peak the pulse is worth computing."""
        return GAUSSIAN_REACH * self.sigma + (TAIL_REACH * self._decay_time + self.sigma if self.ringing else 0.0)

    @property
    def band(self) -> tuple[float, float]:
        """The lowest and highest frequency worth computing. A very short pulse reaches below zero."""
        reach = GAUSSIAN_REACH / (2 * np.pi * self.sigma)
        carriers = (self.center_frequency, self._resonance)
        return min(carriers) - reach, max(carriers) + reach

    def spectrum(self, frequencies: FloatArray) -> ComplexArray:
        """The Fourier transform of the complex pulse, whose real part is the RF waveform.

        Parameters
        ----------
        frequencies : array of any shape
            In Hz.
        """
        time, value = self._peak
        return self._unaligned_spectrum(frequencies) * np.exp(2j * np.pi * frequencies * time) / value

    def waveform(self, times: FloatArray) -> ComplexArray:
        """The complex pulse, read from a table: good to about a percent.

        Parameters
        ----------
        times : array of any shape
            Seconds from the envelope's peak.
        """
        step, table = self._table
        return table.take((times / step + (len(table) // 2 + 0.5)).astype(np.intp), mode="clip")

    @property
    def _decay_time(self) -> float:
        return self.ringing_time or 3 / self.center_frequency

    @property
    def _resonance(self) -> float:
        return self.ringing_frequency or self.center_frequency

    def _unaligned_spectrum(self, frequencies: FloatArray) -> ComplexArray:
        main = 2 * np.pi * (frequencies - self.center_frequency)
        tail = 2 * np.pi * (frequencies - self._resonance)
        gaussian = np.sqrt(2 * np.pi) * self.sigma * np.exp(-0.5 * (self.sigma * main) ** 2)
        # A decaying exponential whose onset is smoothed by the same Gaussian.
        resonance = np.exp(-0.5 * (self.sigma * tail) ** 2) / (1 / self._decay_time + 1j * tail)
        return gaussian + self.ringing * resonance

    @cached_property
    def _peak(self) -> tuple[float, complex]:
        """When the tail makes the envelope peak, and the pulse's value then."""
        if not self.ringing:
            return 0.0, 1.0
        from scipy.optimize import minimize_scalar

        step = 0.5 / self.duration
        frequencies = np.arange(*self.band, step)
        weights = self._unaligned_spectrum(frequencies) * step

        def value(sigmas: float) -> complex:
            return complex(weights @ np.exp(2j * np.pi * frequencies * sigmas * self.sigma))

        best = minimize_scalar(lambda sigmas: -abs(value(sigmas)), bounds=(-1, 3), options={"xatol": 1e-7}).x
        return float(best * self.sigma), value(best)

    @cached_property
    def _table(self) -> tuple[float, ComplexArray]:
        step = min(self.sigma, 1 / self.center_frequency) / TABLE_STEPS
        count = 2 * int(self.duration / step) + 3
        table = fft.fftshift(fft.ifft(self.spectrum(fft.fftfreq(count, step)))) / step
        table[[0, -1]] = 0
        return step, table.astype(np.complex64)
