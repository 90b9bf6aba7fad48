"""Names for the array types in signatures, and the check that turns an argument into one."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from io_formats.errors import InputError

FloatArray: TypeAlias = NDArray[np.floating[Any]]
ComplexArray: TypeAlias = NDArray[np.complexfloating[Any, Any]]
IntArray: TypeAlias = NDArray[np.integer[Any]]
BoolArray: TypeAlias = NDArray[np.bool_]
SampleArray: TypeAlias = NDArray[Any]
"""Real or complex, as the signal requires."""


def frozen_floats(name: str, values: ArrayLike, shape: tuple[int, ...]) -> FloatArray:
    """A read-only, finite float64 copy of ``values``; a scalar is spread over ``shape``."""
    array = np.array(values, dtype=np.float64)
    if array.ndim == 0:
        array = np.full(shape, array)
    if array.shape != shape:
        raise InputError(f"{name} must have shape {shape}, not {array.shape}.")
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite.")
    array.flags.writeable = False
    return array
