"""Choosing frames and transmits by index or slice."""

import operator
from bisect import bisect_left
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from io_formats.errors import InputError

Selection: TypeAlias = int | slice | Sequence[int] | str | None
"""An index, a slice, a list of indices, or text such as ``"3"`` or ``"0:8:2"``. None means all."""


def select(selection: Selection, available: Sequence[int], noun: str, name: str) -> tuple[int, ...]:
    """The chosen indices, in ascending order. The time taken grows with their number, not with ``available``.

    Parameters
    ----------
    selection : Selection
        What was asked for. Indices count in the original recording, and negative ones from its end.
    available : sequence of int
        The indices that exist, ascending.
    noun, name : str
        For messages: what is counted, such as "frame", and whose they are.
    """
    if isinstance(selection, str):
        selection = _parse(selection, noun)
    if selection is None:
        return tuple(available)
    every = range(available[-1] + 1)

    def exists(index: int) -> bool:
        return index in every and (len(available) == len(every) or available[bisect_left(available, index)] == index)

    if isinstance(selection, slice):
        chosen = sorted(filter(exists, every[selection]))
    else:
        indices = [operator.index(index) for index in np.atleast_1d(np.asarray(selection))]
        chosen = sorted({index + len(every) if index < 0 else index for index in indices})
        if missing := [index for index in chosen if not exists(index)]:
            shown = missing[0] if missing[0] >= 0 else min(indices)
            raise InputError(f"{name} has no {noun} {shown}. {_holdings(available, noun)}")
    if not chosen:
        raise InputError(f"No {noun} of {name} is selected. {_holdings(available, noun)}")
    return tuple(chosen)


def _holdings(available: Sequence[int], noun: str) -> str:
    if len(available) == 1:
        return f"It holds only {noun} {available[0]}."
    if len(available) == available[-1] - available[0] + 1:
        return f"It holds {noun}s {available[0]} to {available[-1]}."
    return f"It holds {noun}s {', '.join(map(str, available[:8]))}{', ...' if len(available) > 8 else '.'}"


def _parse(text: str, noun: str) -> Selection:
    try:
        if text.strip().lower() in ("", "all"):
            return None
        if ":" not in text:
            return [int(part) for part in text.split(",")]
        span = slice(*(int(part) if part.strip() else None for part in text.split(":")))
        span.indices(1)
    except (TypeError, ValueError):
        raise InputError(
            f"Cannot read {text!r} as {noun}s. Give an index such as 3, or a slice such as 0:8:2."
        ) from None
    return span
