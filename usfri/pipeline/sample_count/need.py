"""What each test of the number of samples N is given, and what it answers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from usfri.compression.scan import CompressedScan

ScanWith: TypeAlias = Callable[[int], CompressedScan]
"""Gives the scan of the examined frame with so many samples."""

# The values of N that are tried. Each has twice the harmonics of the one before.
LADDER = (9, 17, 33, 65, 129, 257, 513)


@dataclass(frozen=True)
class Shortfall:
    """The N that was tried is too small, as ``evidence`` says in a clause. ``better`` is the N to use instead.

    If ``is_mended`` is false, even that N loses echoes.
    """

    better: int
    evidence: str
    is_mended: bool = True


def rungs_above(samples: int) -> list[int]:
    """The ladder's values that keep more harmonics than ``samples`` does."""
    return [rung for rung in LADDER if rung > samples + 1]
