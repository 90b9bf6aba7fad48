"""What a description can change in the samples of any format: their type, the sign of Q, and the channels' order."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from io_formats.array_types import SampleArray
from io_formats.assembly.contents import Contents
from io_formats.containers.lazy_array import LazyArray
from io_formats.containers.placement import ABSENT
from io_formats.errors import InputError
from io_formats.limits import check_shape


def corrected(contents: Contents, given: Mapping[str, Any]) -> Contents:
    """``contents`` with channel i on element i, and with the samples that the scanner meant."""
    if "dtype" in given and not contents.applies_dtype:
        contents = replace(contents, array=_reinterpreted(contents.array, sample_type(given["dtype"])))
    if given.get("q_sign") == -1:
        if not contents.is_complex:
            raise InputError("Its samples are real, so they have no Q. Remove q_sign.")
        contents = replace(
            contents, placement=replace(contents.placement, conjugated=not contents.placement.conjugated)
        )
    return _on_elements(contents, given)


def sample_type(text: str) -> np.dtype[Any]:
    """A NumPy type name, little-endian unless it starts with ">". Machine-dependent names are refused."""
    names = r"u?int(8|16|32|64)|float(16|32|64)|complex(64|128)|single|double|[iu][1248]|f[248]|c(8|16)"
    if not (match := re.fullmatch(rf"([<>|=]?)({names})", text.lower())):
        raise InputError(f"dtype cannot be {text!r}. Use a name such as int16, uint8 or float32; >int16 is big-endian.")
    return np.dtype(match[2]).newbyteorder(">" if match[1] == ">" else "<")


def _reinterpreted(array: LazyArray, dtype: np.dtype[Any]) -> LazyArray:
    if dtype.kind not in "iu" or dtype == array.dtype:
        return array
    return array.mapped(lambda samples: _as_type(samples, dtype), array.dtype if array.is_complex else dtype)


def _as_type(samples: SampleArray, dtype: np.dtype[Any]) -> SampleArray:
    """Whole numbers whose bits were first read with the wrong sign or byte order, even if saved as floats since.

    Other samples stay as they are, since one description may serve headerless files and their converted copies.
    """
    if np.iscomplexobj(samples):
        return (_as_type(samples.real, dtype) + 1j * _as_type(samples.imag, dtype)).astype(samples.dtype)
    bits = 8 * dtype.itemsize
    if (samples % 1).any() or int(samples.min()) < -(2 ** (bits - 1)) or int(samples.max()) >= 2**bits:
        return samples
    return samples.astype(np.int64).astype(dtype.newbyteorder("<")).view(dtype)


def _on_elements(contents: Contents, given: Mapping[str, Any]) -> Contents:
    frames, transmits, channels, samples = contents.shape
    if "receive_elements" not in given:
        if given.get("element_count", channels) != channels:
            raise InputError(
                f"It holds {channels} channels, but element_count is {given['element_count']}. "
                f'Give the element of each channel, such as receive_elements = "0-{channels - 1}".'
            )
        return contents
    rows = np.array(given["receive_elements"])
    if len(rows) not in (1, transmits) or rows.shape[1] != channels:
        raise InputError(
            f"It holds {transmits} transmit(s) of {channels} channels, but receive_elements has {len(rows)} row(s) of "
            f"{rows.shape[1]}. Give an element for each channel, in one row or in a row for each transmit."
        )
    stated = contents.probe.count if contents.probe else channels
    count = given.get("element_count", len(given.get("element_positions", ())) or stated)
    if rows.max() >= count:
        raise InputError(
            f"receive_elements names element {rows.max()}, but the probe's {count} elements are 0 to {count - 1}. "
            "Count from 0, and give element_count if the probe has more elements than there are channels."
        )
    if contents.probe and count != stated:
        raise InputError(f"The file itself describes {stated} elements, not {count}. Remove element_count.")
    check_shape(frames, transmits, count, samples)
    stored = contents.placement.channels
    by_element = np.full((len(stored), transmits, count), ABSENT)
    by_element[:, np.arange(transmits)[:, None], rows] = stored
    return replace(contents, placement=replace(contents.placement, channels=by_element))
