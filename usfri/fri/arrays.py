"""Array types, and the checks that every entry point of the package shares."""

from numbers import Integral
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

FloatArray: TypeAlias = NDArray[np.float64]
ComplexArray: TypeAlias = NDArray[np.complex128]
IntArray: TypeAlias = NDArray[np.int64]


def finite_array(values: ArrayLike, name: str) -> NDArray:
    """``values`` in double precision, real or complex as given, with at least one axis."""
    array = np.asarray(values)
    if array.dtype.kind not in "biufc" or array.ndim == 0:
        raise ValueError(f"{name} must be an array of numbers, not {array.dtype} of shape {array.shape}.")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but some are NaN or infinite.")
    return array.astype(complex if array.dtype.kind == "c" else float, copy=False)


def whole_number(value: object, name: str, least: int | None = None) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool):
        raise ValueError(f"{name} must be a whole number, not {value!r}.")
    if least is not None and int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}.")
    return int(value)


def positive_number(value: float, name: str) -> float:
    if not 0 < value < np.inf:
        raise ValueError(f"{name} must be positive and finite, not {value}.")
    return float(value)


def index_run(size: int, first_index: int | None = None) -> IntArray:
    """The paper's set K: ``size`` consecutive Fourier indices, by default from -(size // 2)."""
    size = whole_number(size, "The number of Fourier indices", least=1)
    first = -(size // 2) if first_index is None else whole_number(first_index, "first_index")
    return np.arange(first, first + size, dtype=np.int64)


def phasors(indices: NDArray, delays: NDArray) -> ComplexArray:
    """The paper's V(t), exp(-j 2 pi k t): shape (..., M, L) for ``delays`` of shape (..., L), in periods."""
    return np.exp(-2j * np.pi * indices[:, None] * delays[..., None, :])


def within_period(delays: NDArray) -> FloatArray:
    """Wrap into [0, 1). A delay that rounding has put just before 0 is 0, not the end of the period."""
    wrapped = delays - np.floor(delays)
    return np.where(wrapped > 1 - 1e-12, 0.0, wrapped)
