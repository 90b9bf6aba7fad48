"""What the examination of a scan starts from, and ends in."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from io_formats import Acquisition
from usfri.runtime.doubt import Doubt

if TYPE_CHECKING:
    from usfri.diagnosis.timing_search import TimingEstimate

# Fewer elements than this show too little of a front's curvature.
FEWEST_ELEMENTS = 12


@dataclass(frozen=True, eq=False)
class Description:
    """What a fix must build on: all the transmits, and the values that the user has already ``described``."""

    acquisition: Acquisition
    described: Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Findings:
    """``timing_error`` is the factor on the sound speed, and the seconds added to the start, that surely focus better.

    ``timing`` is the whole outcome of the search for them, if there was one and it found a focus.
    """

    doubts: tuple[Doubt, ...] = ()
    timing_error: tuple[float, float] = (1.0, 0.0)
    timing: "TimingEstimate | None" = None


def can_focus(acquisition: Acquisition) -> bool:
    """Whether the channels are those of one row of elements, with their phase."""
    probe = acquisition.probe
    is_row = not acquisition.is_lines and not probe.is_matrix and probe.count >= FEWEST_ELEMENTS
    return is_row and not probe.ring and acquisition.signal != "envelope"
