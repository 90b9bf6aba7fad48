"""``--samples auto``: the smallest N at which the answer no longer changes."""

from collections.abc import Callable
from functools import cache
from itertools import pairwise

import numpy as np

from io_formats.array_types import FloatArray
from usfri.compression.scan import DEFAULT_SAMPLES, CompressedScan
from usfri.detection.scatterer_map import ScattererMap
from usfri.pipeline.locating import locate
from usfri.pipeline.sample_count.need import LADDER
from usfri.runtime.progress import Progress

# The search ends at this N. Beyond it the map never settles, since ever more bright spots of speckle appear.
HIGHEST = 257
# Under this N, two empty maps do not end the search, since faint reflectors may still appear with more samples.
LEAST_FOR_NOTHING = 65
# Two places are the same within this many wavelengths.
SAME_PLACE = 0.75


def fewest_samples(scan_with: Callable[[int], CompressedScan], progress: Progress | None = None) -> tuple[int, str]:
    """N, and why, for the scans that ``scan_with`` makes. They are judged on their first frame.

    Too few samples can give the same wrong answer twice, so the search climbs from the default until doubling N
    changes nothing, and only then comes down.
    """
    scan_at = cache(scan_with)

    @cache
    def answer(samples: int) -> ScattererMap:
        if progress:
            progress("Choosing the samples", answer.cache_info().currsize, LADDER.index(HIGHEST) + 1)
        return locate(scan_at(samples), frames=scan_at(samples).frames[0])

    def agree(fewer: int, more: int) -> bool:
        scan = scan_at(more)
        reach = SAME_PLACE * scan.encoding.band.wavelength(scan.acquisition.sound_speed)
        is_crowded = any(doubt.kind == "samples" for doubt in scan_at(fewer).doubts)
        return not is_crowded and all(
            _match(*pair, reach) for pair in zip(_places(answer(fewer)), _places(answer(more)), strict=True)
        )

    for settled, more in pairwise(LADDER[LADDER.index(DEFAULT_SAMPLES) : LADDER.index(HIGHEST) + 1]):
        if agree(settled, more) and (answer(more).points or answer(more).boundaries or settled >= LEAST_FOR_NOTHING):
            break
    else:
        return HIGHEST, f"the faintest spots still change at {HIGHEST} samples"
    for fewer in reversed(LADDER[: LADDER.index(settled)]):
        if not agree(fewer, more):
            break
        settled = fewer
    return settled, "more samples give the same answer"


def _places(found: ScattererMap) -> tuple[FloatArray, FloatArray]:
    walls = [[boundary.depth] for boundary in found.boundaries]
    return np.nan_to_num(found.coordinates), np.reshape(walls, (-1, 1))


def _match(first: FloatArray, second: FloatArray, reach: float) -> bool:
    near = np.linalg.norm(first[:, None] - second, axis=2) < reach
    return len(first) == len(second) and bool(near.any(axis=0).all() and near.any(axis=1).all())
