"""The detection threshold, for a constant false-alarm rate (CFAR): when a peak is a reflector."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self, cast

import numpy as np

from io_formats.array_types import FloatArray
from usfri.detection.pursuit.correlation import CorrelationMap
from usfri.detection.pursuit.dictionary import Dictionary
from usfri.detection.pursuit.fitting.refinement import Echo
from usfri.detection.pursuit.leakage import LEAKAGE, leakage
from usfri.detection.pursuit.solution import Solution
from usfri.detection.pursuit.wall_search import WALLS, Curve, FacetMap
from usfri.detection.scatterer_map import DEFAULT_FALSE_ALARM
from usfri.model.facets import FacetGrid
from usfri.model.reflectors import Kind
from usfri.runtime.progress import Pause


@dataclass(frozen=True)
class Cfar:
    false_alarm: float = DEFAULT_FALSE_ALARM
    """The number of false reflectors that noise and speckle may add to a frame."""
    boundary_share: float = 0.1
    """The share of the false alarms that is spent on boundaries. They have far fewer resolution cells than points."""
    off_grid: float = 0.8
    """A peak on the grid is fitted if it reaches this share of the threshold, since its top lies between nodes."""
    candidate_factor: float = 0.65
    """Peaks above this share of the threshold are subtracted tentatively: their side lobes inflate the noise."""
    confirmation_factor: float = 1.2
    """A tentative peak is kept above this multiple of the new threshold. Over 1, as removing peaks biases it low."""
    harmless_near_misses: int = 2
    """So few tentative peaks cannot raise the noise around them by the confirmation factor."""
    harmless_share: float = 0.02
    """Tentative peaks with under this share of the noise's energy cannot mask other points by their side lobes."""
    most_peaks: int = 150
    """At most this many peaks of each kind are fitted in one pass, which bounds the time for a cluttered frame."""


@dataclass(frozen=True, eq=False)
class Detector:
    """The threshold on the latest correlation ``maps``. ``factor`` scales it for points."""

    dictionary: Dictionary
    cfar: Cfar
    maps: Mapping[Kind, CorrelationMap | FacetMap]
    pause: Pause = None
    factor: float = 1.0

    def updated(self, solution: Solution, *kinds: Kind) -> Self:
        """With the maps of these ``kinds`` made anew from the solution's residual."""
        if self.pause:
            self.pause()
        maps = {
            kind: (FacetMap if isinstance(atoms.grid, FacetGrid) else CorrelationMap).of(
                solution.operator, solution.residual, solution.power, atoms
            )
            for kind, atoms in self.dictionary.grids.items()
            if kind in kinds
        }
        return replace(self, maps={**self.maps, **maps})

    def scaled(self, factor: float) -> Self:
        return replace(self, factor=factor)

    def level(self, kind: Kind, place: FloatArray) -> float:
        """The power of the noise and speckle at ``place``."""
        return self.maps[kind].level(place)

    def threshold(self, kind: Kind) -> float:
        """The energy that an echo needs, in units of the level."""
        share = 1 - self.cfar.boundary_share if kind == "point" else self.cfar.boundary_share
        crossed = rayleigh_threshold(self.dictionary.grids[kind].resolution_cells, share * self.cfar.false_alarm)
        return crossed * (self.factor if kind == "point" else 1)

    def peaks(self, kinds: Sequence[Kind]) -> list[tuple[float, Kind, FloatArray | Curve]]:
        """The energy, kind and place of each peak that may pass, the strongest first."""
        found: list[tuple[float, Kind, FloatArray | Curve]] = []
        for kind in kinds:
            if isinstance(correlation := self.maps[kind], FacetMap):
                least = WALLS.least_evidence + np.log(DEFAULT_FALSE_ALARM / self.cfar.false_alarm)
                found += [(energy, kind, curve) for energy, curve in correlation.chains(least)]
            else:
                peaks = correlation.peaks(self.cfar.off_grid * self.threshold(kind), self.cfar.most_peaks)
                found += [(energy, kind, place) for energy, place in peaks]
        return sorted(found, key=lambda peak: -peak[0])

    def may_be_masked(self, solution: Solution) -> bool:
        """Whether the near misses among the points are enough to have raised the noise estimate above themselves."""
        cfar, points = self.cfar, cast(CorrelationMap, self.maps["point"])
        if points.energy.ndim > 2:  # a volume is searched with only some traces, so its map understates a fit
            return True
        near = points.peaks(cfar.candidate_factor * self.threshold("point"), cfar.most_peaks)
        share = sum(energy / points.level(place) for energy, place in near) / solution.coefficient_count
        return len(near) > cfar.harmless_near_misses or share > cfar.harmless_share

    def passes(self, echo: Echo, others: Sequence[Echo], error: float) -> bool:
        """Whether the ``margin`` is over 1. Most candidates fail by the noise alone, which is quicker to test."""
        is_over_noise = echo.energy > self.threshold(echo.kind) * self.level(echo.kind, echo.place)
        return is_over_noise and self.margin(echo, others, error) > 1

    def margin(self, echo: Echo, others: Sequence[Echo], error: float = LEAKAGE.model_error) -> float:
        """The echo's energy over what noise, speckle and the errors of stronger echoes could give. It passes at 1."""
        noise = self.threshold(echo.kind) * self.level(echo.kind, echo.place)
        stronger = [other for other in others if other.energy > echo.energy]
        left = leakage(echo, stronger, self.dictionary.scan.encoding.band, error)
        return echo.energy / (noise + left * (LEAKAGE.wall_margin**2 if echo.kind == "boundary" else 1))


@lru_cache
def rayleigh_threshold(resolution_cells: float, false_alarm: float) -> float:
    """The power, over the mean, that a Rayleigh field exceeds at ``false_alarm`` peaks.

    A smooth complex Gaussian field has cells * (2u - 1) exp(-u) peaks above a high u, where ``resolution_cells`` is
    its area times sqrt(det curvature) / 2 pi: the expected Euler characteristic of a chi-squared field.
    """
    level = 10.0
    for _ in range(8):
        level = max(2.0, float(np.log(max(resolution_cells, 1.0) * (2 * level - 1) / false_alarm)))
    return level
