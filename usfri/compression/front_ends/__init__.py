"""Front ends: what is done to a trace before the kernel, and how its echoes are read from the samples.

To add one, write a module here that has the members of ``FrontEnd``, and add its name to ``FRONT_ENDS``.
"""

from importlib import import_module
from typing import Protocol, cast

from io_formats import Acquisition, InputError
from io_formats.array_types import ComplexArray, SampleArray
from io_formats.model.selection import Selection
from usfri.compression.encoding import Encoding
from usfri.compression.g3p_kernel import Weights
from usfri.compression.scan import CompressedScan
from usfri.fri import Recovery
from usfri.preprocessing.calibration import Calibration

FRONT_ENDS = ["envelope", "coherent", "paper"]


class FrontEnd(Protocol):
    KEEPS_PHASE: bool
    """If so its samples are complex, and an array's are located by matching pursuit; otherwise by Hough voting."""

    def design(self, plain: Encoding, calibration: Calibration, weights: Weights) -> Encoding:
        """The scan's encoding, from a ``plain`` one that has the right number of indices, about zero."""

    def coefficients(
        self, traces: SampleArray, encoding: Encoding, acquisition: Acquisition, transmit: int
    ) -> ComplexArray:
        """The Fourier coefficients (channel, M) that the kernel keeps of one transmit's windowed ``traces``."""

    def recover(self, scan: CompressedScan, frames: Selection, count: int | None) -> Recovery:
        """The echoes of each trace of ``frames``, a row each: delays in periods, and heights as recorded."""


def front_end_named(name: str) -> FrontEnd:
    if name not in FRONT_ENDS:
        raise InputError(f"There is no front end {name!r}. Choose {listed_front_ends()}.")
    return cast(FrontEnd, import_module(f"{__name__}.{name}"))


def listed_front_ends() -> str:
    return f"auto, {', '.join(FRONT_ENDS[:-1])} or {FRONT_ENDS[-1]}"
