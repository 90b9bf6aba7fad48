"""Arrays that stay in their file until they are indexed, and that know where in it they lie."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

import numpy as np

from io_formats.array_types import SampleArray
from io_formats.errors import InputError

Index: TypeAlias = tuple[int | slice, ...]


@dataclass(frozen=True)
class Origin:
    """An array as the file stores it, and its place in a ``LazyArray``, which may be put together from several.

    ``location`` tells the container where it is, and ``shape`` is its own, last axis fastest. For each axis of the
    ``LazyArray``, ``axes`` names the stored axis that runs along it. Where that is None, stored arrays were stacked,
    and this one is at the index that ``position`` has for that axis.
    """

    location: Any
    shape: tuple[int, ...]
    axes: tuple[int | None, ...]
    position: tuple[int, ...]
    component: Literal["whole", "real", "imag"] = "whole"


@dataclass(frozen=True)
class LazyArray:
    """Numbers that stay in their file until indexed. ``fetch`` takes one integer or ascending slice for each axis.

    If it was stacked from arrays of different lengths, ``uneven_axis`` is where the shorter ones end in zeros.
    ``origins`` is empty if the numbers are computed from what is stored, and so cannot be written back.
    """

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    fetch: Callable[[Index], SampleArray]
    uneven_axis: int | None = None
    origins: tuple[Origin, ...] = ()

    @classmethod
    def of(cls, array: SampleArray) -> "LazyArray":
        return cls(array.shape, array.dtype, lambda index: np.array(array[index]))

    def stored_at(self, location: Any) -> "LazyArray":
        """This array, marked as lying at ``location`` just as it is."""
        rank = len(self.shape)
        return replace(self, origins=(Origin(location, self.shape, tuple(range(rank)), (0,) * rank),))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_complex(self) -> bool:
        return self.dtype.kind == "c"

    def read(self, *index: int | slice) -> SampleArray:
        return np.asarray(self.fetch(index + (slice(None),) * (len(self.shape) - len(index))))

    def transposed(self) -> "LazyArray":
        origins = tuple(replace(each, axes=each.axes[::-1], position=each.position[::-1]) for each in self.origins)
        return LazyArray(self.shape[::-1], self.dtype, lambda index: self.read(*index[::-1]).T, origins=origins)

    def padded(self, rank: int) -> "LazyArray":
        """With leading axes of size 1 added, up to ``rank`` axes."""
        if len(self.shape) > rank:
            raise InputError(f"Its samples have shape {self.shape}, but this format has at most {rank} axes.")
        return self if len(self.shape) == rank else stacked([self]).padded(rank)

    def with_imaginary(self, imaginary: "LazyArray") -> "LazyArray":
        if imaginary.shape != self.shape:
            raise InputError(f"Its real and imaginary parts differ in shape: {self.shape} and {imaginary.shape}.")
        return LazyArray(
            self.shape,
            np.result_type(self.dtype, np.complex64),
            lambda index: to_complex(self.read(*index), imaginary.read(*index)),
            origins=(
                *(replace(each, component="real") for each in self.origins),
                *(replace(each, component="imag") for each in imaginary.origins),
            ),
        )

    def mapped(self, change: Callable[[SampleArray], SampleArray], dtype: np.dtype[Any]) -> "LazyArray":
        """With ``change`` applied to each value, which gives the type ``dtype``."""
        return LazyArray(self.shape, dtype, lambda index: change(self.fetch(index)))

    def unpacked(
        self, unpack: Callable[[SampleArray], SampleArray], shape: tuple[int, ...], dtype: np.dtype[Any]
    ) -> "LazyArray":
        """Each entry of the first axis is a record of ``shape``. ``unpack`` takes several records, and gives theirs."""

        def fetch(index: Index) -> SampleArray:
            first, rest = index[0], index[1:]
            if isinstance(first, int):
                return fetch((slice(first, first + 1), *rest))[0]
            return unpack(self.read(first)).reshape(-1, *shape)[:, *rest]

        return LazyArray((self.shape[0], *shape), dtype, fetch)


def to_complex(real: SampleArray, imaginary: SampleArray) -> SampleArray:
    values = real.astype(np.result_type(real.dtype, np.complex64))
    values.imag = imaginary
    return values


def stacked(arrays: Sequence[LazyArray]) -> LazyArray:
    """Arrays of one shape, as a new first axis."""
    dtype = np.result_type(*{array.dtype for array in arrays})

    def fetch(index: Index) -> SampleArray:
        chosen = arrays[index[0]]
        if isinstance(chosen, LazyArray):
            return chosen.read(*index[1:]).astype(dtype, copy=False)
        if len(chosen) == 1:
            return chosen[0].read(*index[1:]).astype(dtype, copy=False)[None]
        return np.stack([array.read(*index[1:]) for array in chosen], dtype=dtype)

    origins = tuple(
        replace(origin, axes=(None, *origin.axes), position=(number, *origin.position))
        for number, array in enumerate(arrays)
        for origin in array.origins
    )
    return LazyArray((len(arrays), *arrays[0].shape), dtype, fetch, origins=origins)


def stacked_if_alike(nodes: Iterable[object]) -> LazyArray | None:
    """The nodes as a new first axis, if they are all arrays whose shapes differ along one axis at most."""
    arrays: list[LazyArray] = []
    for node in nodes:
        if not isinstance(node, LazyArray) or (arrays and len(node.shape) != len(arrays[0].shape)):
            return None
        arrays.append(node)
    lengths = [set(sizes) for sizes in zip(*(array.shape for array in arrays), strict=True)]
    uneven = [axis for axis, sizes in enumerate(lengths) if len(sizes) > 1]
    if not arrays or len(uneven) > 1:
        return None
    if not uneven:
        return stacked(arrays)
    shape = tuple(map(max, lengths))

    def lengthened(array: LazyArray) -> LazyArray:
        widths = [(0, full - own) for full, own in zip(shape, array.shape, strict=True)]
        return replace(array, shape=shape, fetch=lambda index: np.pad(array.read(), widths)[index])

    return replace(stacked([lengthened(array) for array in arrays]), uneven_axis=uneven[0] + 1)
