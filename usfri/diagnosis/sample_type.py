"""Whole numbers that were read with the wrong sign or byte order."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from io_formats.array_types import SampleArray
from io_formats.assembly.corrections import sample_type
from usfri.runtime.doubt import Doubt

# Read rightly, the samples spread over less than this share of what they do when read wrongly.
NARROWER = 0.5
MOST_TRACES = 8


def sample_type_doubt(frame: SampleArray, described: Mapping[str, Any]) -> Doubt | None:
    """A doubt if the whole numbers of ``frame`` spread far less when read with another sign or byte order.

    Echoes crowd about their mean. The wrong sign parts them to both ends of the range, and swapped bytes fill it.
    """
    rows = frame.reshape(-1, frame.shape[-1])
    rows = rows[:: len(rows) // MOST_TRACES + 1]
    values = np.concatenate([rows.real, rows.imag]) if np.iscomplexobj(rows) else rows
    if not np.isfinite(values).all() or (values != np.rint(values)).any():
        return None
    low, high = float(values.min()), float(values.max())
    bits = next((bits for bits in (8, 16, 32) if -(2 ** (bits - 1)) <= low and high < 2**bits), None)
    if bits is None or high - low < 2 ** (bits - 1):
        return None
    stored = values.astype(np.int64).astype(f"<u{bits // 8}")
    # Samples that fill only their upper byte would shrink too if it were swapped, and are right as they are.
    orders = "<>" if bits > 8 and (stored % 256).any() else "<"
    spreads = {(order, kind): _spread(stored.view(f"{order}{kind}{bits // 8}")) for order in orders for kind in "iu"}
    order, kind = min(spreads, key=spreads.__getitem__)
    if spreads[order, kind] >= NARROWER * _spread(values):
        return None
    name = f"{'u' * (kind == 'u')}int{bits}"
    was_big_endian = "dtype" in described and sample_type(described["dtype"]).str[0] == ">"
    fix = {"dtype": ">" * (was_big_endian != (order == ">")) + name}
    if order == ">":
        return Doubt.advising(
            "The samples fill their whole range like noise, and are echoes if their bytes are swapped.",
            fix,
            kind="sample_type",
        )
    sign = "signed" if kind == "i" else "unsigned"
    return Doubt.advising(
        f"The samples jump between the two ends of their range, as they do if they are {sign}.", fix, kind="sample_type"
    )


def _spread(traces: SampleArray) -> float:
    values = traces.astype(float)
    return float(np.abs(values - values.mean(axis=1, keepdims=True)).mean())
