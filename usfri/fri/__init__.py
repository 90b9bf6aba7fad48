"""Sampling pulse streams at their rate of innovation (Tur, Eldar and Friedman, 2011), on plain arrays."""

from usfri.fri.bound import Bound, cramer_rao_bound
from usfri.fri.kernels import SumOfSincs, optimal_weights
from usfri.fri.pulses import DiracPulse, GaussianPulse, MeasuredPulse, Pulse
from usfri.fri.recovery import METHODS, Recovery, recover
from usfri.fri.rivals import BSpline, ESpline, GaussianKernel, IdealLowPass
from usfri.fri.sampling import filter_and_sample, fourier_coefficients, satisfies_kernel_condition, uniform_samples
from usfri.fri.streams import PulseStream, burst_spacing, recover_bursts, recover_stream, sample_finite, sample_periodic

__all__ = [
    "METHODS",
    "BSpline",
    "Bound",
    "DiracPulse",
    "ESpline",
    "GaussianKernel",
    "GaussianPulse",
    "IdealLowPass",
    "MeasuredPulse",
    "Pulse",
    "PulseStream",
    "Recovery",
    "SumOfSincs",
    "burst_spacing",
    "cramer_rao_bound",
    "filter_and_sample",
    "fourier_coefficients",
    "optimal_weights",
    "recover",
    "recover_bursts",
    "recover_stream",
    "sample_finite",
    "sample_periodic",
    "satisfies_kernel_condition",
    "uniform_samples",
]
