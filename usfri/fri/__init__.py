"""Sampling pulse streams at their rate of innovation (Tur, Eldar and Friedman, 2011), on plain arrays."""

from usfri.fri.kernels import SumOfSincs, optimal_weights
from usfri.fri.recovery import METHODS, Recovery, recover
from usfri.fri.sampling import filter_and_sample, fourier_coefficients, satisfies_kernel_condition, uniform_samples

__all__ = [
    "METHODS",
    "Recovery",
    "SumOfSincs",
    "filter_and_sample",
    "fourier_coefficients",
    "optimal_weights",
    "recover",
    "satisfies_kernel_condition",
    "uniform_samples",
]
