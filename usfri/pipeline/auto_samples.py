"""Whether the answer still changes with N: ``--samples auto``, and the doubt of a scan of lines."""

from collections.abc import Callable
from functools import cache
from itertools import pairwise

import numpy as np

from io_formats.array_types import FloatArray
from usfri.compression.scan import DEFAULT_SAMPLES, CompressedScan
from usfri.detection.lines import SPECKLE
from usfri.detection.scatterer_map import ScattererMap
from usfri.pipeline.locating import locate
from usfri.runtime.doubt import Doubt
from usfri.runtime.progress import Progress

# Each has twice the harmonics of the one before.
LADDER = (9, 17, 33, 65, 129, 257)
# Two empty maps do not settle it under this N, since faint reflectors may still appear.
LEAST_FOR_NOTHING = 65
# Two places are the same within this many wavelengths.
SAME_PLACE = 0.75
# Echoes have merged if twice the samples give over this many times the points, down to this much fainter.
MORE_POINTS = 1.2
FAINTER_DB = 3.0


def fewest_samples(scan_with: Callable[[int], CompressedScan], progress: Progress | None = None) -> tuple[int, str]:
    """N, and why, for the scans that ``scan_with`` makes. They are judged on their first frame.

    Too few samples can give the same wrong answer twice, so the search climbs from the default until doubling N
    changes nothing, and only then comes down.
    """
    scan_at = cache(scan_with)

    @cache
    def answer(samples: int) -> ScattererMap:
        if progress:
            progress("Choosing the samples", answer.cache_info().currsize, len(LADDER))
        return locate(scan_at(samples), frames=scan_at(samples).frames[0])

    def agree(fewer: int, more: int) -> bool:
        scan = scan_at(more)
        reach = SAME_PLACE * scan.encoding.band.wavelength(scan.acquisition.sound_speed)
        is_crowded = any(doubt.kind == "samples" for doubt in scan_at(fewer).doubts)
        return not is_crowded and all(
            _match(*pair, reach) for pair in zip(_places(answer(fewer)), _places(answer(more)), strict=True)
        )

    for settled, more in pairwise(LADDER[LADDER.index(DEFAULT_SAMPLES) :]):
        if agree(settled, more) and (answer(more).points or answer(more).boundaries or settled >= LEAST_FOR_NOTHING):
            break
    else:
        return LADDER[-1], f"the faintest spots still change at {LADDER[-1]} samples"
    for fewer in reversed(LADDER[: LADDER.index(settled)]):
        if not agree(fewer, more):
            break
        settled = fewer
    return settled, "more samples give the same answer"


def merging_doubts(scan: CompressedScan, scan_with: Callable[[int], CompressedScan]) -> tuple[Doubt, ...]:
    """On lines, close echoes merge into one that neighbouring lines bear out. Only more samples can show that."""
    if not scan.acquisition.is_lines or scan.acquisition.probe.count == 1 or scan.front_end != "envelope":
        return ()
    maps = [locate(each, frames=scan.frames[0]) for each in (scan, scan_with(2 * scan.numbers_per_trace - 1))]
    if any(SPECKLE in found.notes for found in maps) or not maps[0].points:
        return ()
    faintest = min(point.amplitude_db for point in maps[0].points) - FAINTER_DB
    fewer, more = (sum(point.amplitude_db > faintest for point in found.points) for found in maps)
    if more <= MORE_POINTS * fewer:
        return ()
    finding = f"Twice the samples give {more} points in place of {fewer}, so close echoes have merged into false ones."
    return (Doubt.advising(finding, {"samples": str(2 * scan.numbers_per_trace - 1)}, kind="samples"),)


def _places(found: ScattererMap) -> tuple[FloatArray, FloatArray]:
    walls = [[boundary.depth] for boundary in found.boundaries]
    return np.nan_to_num(found.coordinates), np.reshape(walls, (-1, 1))


def _match(first: FloatArray, second: FloatArray, reach: float) -> bool:
    near = np.linalg.norm(first[:, None] - second, axis=2) < reach
    return len(first) == len(second) and bool(near.any(axis=0).all() and near.any(axis=1).all())
