"""Walls as chains of facets: track-before-detect by dynamic programming.

One facet is seldom clear, and has aliases at other depths and slopes. But only a real wall's facets continue each
other, so the log likelihood ratio is summed along every smooth chain, and the best chains are the candidates.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self, cast

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from io_formats.array_types import BoolArray, FloatArray, IntArray
from usfri.detection.pursuit.dictionary import AtomGrid
from usfri.detection.pursuit.noise_windows import FacetWindows, noise_floor
from usfri.model.operator import Coefficients, EchoOperator
from usfri.runtime.compiled import kernel, single


class WallSearch(NamedTuple):
    """A named tuple, since compiled code reads it."""

    contrast: float = 8.0
    """The likelihood is for facets that have this many times the noise's power above it."""
    overlap: float = 0.6
    """A facet counts by this share, since it shares half its traces with each neighbour."""
    cap: float = 12.0
    """Beyond this many times the noise a facet counts only by its logarithm, so that one bright point is no chain."""
    choice_cost: float = 1.2
    """The log likelihood that each facet pays for the choice of the next, and for the noise being an estimate."""
    bend_cost: float = 1.0
    """The log likelihood lost by turning one step of slope, or by moving one row off the line."""
    least_evidence: float = 17.0
    """The log likelihood ratio of a wall, at the default rate of false alarms."""
    end_share: float = 0.1
    """A facet with under this share of the wall's usual energy is no part of it."""
    stray: tuple[float, float] = (2.5, 1.6)
    """Nor is one that lies further from the wall's parabola than this many steps of depth, or of slope."""
    longest_gap: int = 4
    """A wall is followed across this many such facets, as through a shadow."""
    usual_bend: float = 0.7
    """The prior on a wall's curvature, in steps of slope from one facet to the next."""
    faint_deviations: float = 7.0
    """A plane is fitted if its facets' sum is this many standard deviations over the noise's mean."""
    most_chains: int = 4
    """In one pass. Later passes find the rest, once these are subtracted."""


WALLS = WallSearch()
# The log likelihood lost to a facet with no energy.
EMPTY_FACET = WALLS.overlap * float(np.log1p(WALLS.contrast)) + WALLS.choice_cost


@dataclass(frozen=True)
class Curve:
    """z = depth + slope x + curvature x^2 / 2, from x = ``left`` to ``right``. If faint, it must prove flat."""

    depth: float
    slope: float
    curvature: float
    left: float
    right: float
    is_faint: bool = False

    def z_at(self, x: Any) -> Any:
        return self.depth + x * (self.slope + x * self.curvature / 2)


@dataclass(frozen=True, eq=False)
class FacetMap:
    """The energy that each facet would explain, and the noise (x, slope, block) in blocks of rows."""

    atoms: AtomGrid
    energy: FloatArray
    noise: FloatArray
    rows_per_block: int

    @classmethod
    def of(cls, operator: EchoOperator, residual: Coefficients, power: float, atoms: AtomGrid) -> Self:
        """Back-project a ``residual`` of this mean ``power``."""
        energy = atoms.energy_of(operator.adjoint(residual, atoms.grid))
        windows = cast(FacetWindows, atoms.noise_windows)
        return cls(atoms, energy, np.maximum(windows.mean(energy), noise_floor(power)), windows.size)

    def level(self, place: FloatArray) -> float:
        row = self.atoms.grid.cell(np.array([0.0, self.atoms.grid.travel.geometry.apparent_depth(place[1]), 0.0]))[0]
        return float(self.noise[..., row // self.rows_per_block].mean())

    def chains(self, least: float) -> list[tuple[float, Curve]]:
        """The energy and curve of each chain with ``least`` evidence."""
        score = self.noise.take(np.arange(len(self.energy)) // self.rows_per_block, axis=2)
        np.divide(self.energy.T, score, out=score)
        bright = np.flatnonzero(score > WALLS.cap)
        score.flat[bright] = WALLS.cap * (1 + np.log(score.flat[bright] / WALLS.cap))
        gain = np.float32(WALLS.overlap * WALLS.contrast / (1 + WALLS.contrast))
        evidence = score * gain
        evidence -= np.float32(EMPTY_FACET)
        grid, totals, found = self.atoms.grid, np.empty_like(evidence), []
        rises = grid.axes[1] * grid.steps[2] / grid.steps[0]
        shifts = np.round((rises[:, None] + sliding_window_view(np.pad(rises, 1, "edge"), 3)) / 2).astype(int)
        reached = np.zeros((len(rises) + 2, len(self.energy) + 2 * (np.abs(shifts).max() + 1)), np.float32)
        for _ in range(WALLS.most_chains):
            _accumulate(evidence, shifts, reached, totals)
            if totals.max() < least:
                break
            columns, slopes, rows = _best_chain(totals, shifts)
            kept, curve = self._fitted(rows, slopes, columns)
            gaps = np.ptp(columns[kept]) + 1 - kept.sum()
            if evidence[columns, slopes, rows][kept].sum() - EMPTY_FACET * gaps >= least:
                found.append((float(self.energy[rows, slopes, columns][kept].sum()) / 2, curve))
            for column, row in zip(columns, rows, strict=True):
                evidence[column, :, max(0, row - 4) : row + 5] = -EMPTY_FACET
        return found or self._faint_plane(score)

    def _faint_plane(self, score: FloatArray) -> list[tuple[float, Curve]]:
        """A flat wall too faint for a chain may stand out once all its traces add in phase. Its facets hint at it."""
        grid, (down, slopes, across) = self.atoms.grid, self.atoms.grid.axes
        shifts = np.round(np.outer(across, slopes) / grid.steps[0]).astype(int)
        padding = int(np.abs(shifts).max())
        padded = np.zeros((len(slopes), len(down) + 2 * padding), np.float32)
        windows, totals = sliding_window_view(padded, len(down), axis=1), np.zeros_like(score[0])
        for column, starts in zip(score, shifts + padding, strict=True):
            padded[:, padding : padding + len(down)] = column
            totals += windows[np.arange(len(slopes)), starts]
        slope, row = np.unravel_index(totals.argmax(), totals.shape)
        rows = (row + shifts[:, slope]).clip(0, len(down) - 1)
        columns = np.flatnonzero(self.atoms.inverse_norms[rows, slope, np.arange(len(across))])
        if len(columns) < 3 or totals[slope, row] < len(columns) + WALLS.faint_deviations * np.sqrt(len(columns)):
            return []
        curve = self._real(np.array([down[row], slopes[slope], 0.0]), 0.0, across[columns[0]], across[columns[-1]])
        return [(float(self.energy[rows[columns], slope, columns].sum()) / 4, replace(curve, is_faint=True))]

    def _real(self, fit: FloatArray, origin: float, first: float, last: float) -> Curve:
        """The curve with this apparent depth, slope and curvature at ``origin``, between two facets' centres."""
        grid, geometry = self.atoms.grid, self.atoms.grid.travel.geometry
        across = np.linspace(first - grid.steps[2], last + grid.steps[2], 3)
        apparent = np.polyval([fit[2] / 2, fit[1], fit[0]], across - origin)
        seen = geometry.above(float(geometry.real_depth(fit[0], origin)), origin)
        bend, tangent, depth = np.polyfit(across, seen.real_depth(apparent, across), 2).tolist()
        return Curve(depth, tangent, 2 * bend, float(across[0]), float(across[-1]))

    def _fitted(self, rows: IntArray, slopes: IntArray, columns: IntArray) -> tuple[BoolArray, Curve]:
        """The parabola through a chain's depths and slopes, grown from its brightest part while the facets agree.

        Past a bright wall's ends, the chain runs on over the wall's aliases and edge waves.
        """
        grid, energy = self.atoms.grid, self.energy[rows, slopes, columns].astype(float)
        z, slope, x = (axis[cells] for axis, cells in zip(grid.axes, (rows, slopes, columns), strict=True))
        seed = int(np.convolve(energy, np.ones(3))[1:-1].argmax())
        # Each facet gives two equations, in steps of the grid. The unknowns are the parabola's, at the seed.
        u, bent = x - x[seed], np.array([[0, 0, 1 / WALLS.usual_bend * grid.steps[2] / grid.steps[1]]])
        design = np.array([[u**0, u, u**2 / 2], [0 * u, u**0, u]]).transpose(2, 0, 1) / grid.steps[:2, None]
        measured, weights = np.column_stack([z, slope]) / grid.steps[:2], np.minimum(energy / energy[seed], 1)
        kept, usual = np.abs(np.arange(len(x)) - seed) <= 1, energy[max(seed - 1, 0) : seed + 2].mean()

        def solved() -> FloatArray:
            normal = np.einsum("f,fei,fej->ij", weights * kept, design, design) + bent.T @ bent / 4
            return np.linalg.solve(normal, np.einsum("f,fei,fe->i", weights * kept, design, measured))

        fit = solved()
        for facet in np.argsort(np.abs(u), kind="stable")[kept.sum() :]:
            is_near = np.abs(x[kept] - x[facet]).min() < (WALLS.longest_gap + 1.5) * grid.steps[2]
            agrees = (np.abs(design[facet] @ fit - measured[facet]) < WALLS.stray).all()
            if is_near and agrees and energy[facet] > WALLS.end_share * usual:
                kept[facet] = True
                fit, usual = solved(), np.median(energy[kept])
        return kept, self._real(fit, x[seed], x[kept][0], x[kept][-1])


def _best_chain(totals: FloatArray, shifts: IntArray) -> IntArray:
    """The (x, slope, depth) cells of the chain with the largest total, traced back as ``_accumulate`` built it."""
    chain = [tuple(int(index) for index in np.unravel_index(totals.argmax(), totals.shape))]
    while chain[-1][0] > 0:
        column, slope, row = chain[-1]
        options = [
            (totals[column - 1, before, at] - WALLS.bend_cost * (abs(before - slope) + abs(step)), before, at)
            for before in range(max(slope - 1, 0), min(slope + 2, len(shifts)))
            for step in (-1, 0, 1)
            if 0 <= (at := row + step - shifts[slope, before - slope + 1]) < totals.shape[2]
        ]
        if not options or max(options)[0] <= 0:
            break
        chain.append((column - 1, *max(options)[1:]))
    return np.array(chain[::-1]).T


@kernel
def _accumulate(evidence: FloatArray, shifts: IntArray, reached: FloatArray, totals: FloatArray) -> None:
    """Viterbi's recursion over (x, slope, depth), free to start anywhere.

    ``shifts`` (slope, 3) are the rows by which a chain rises from each of the three nearest slopes of the column
    before. ``reached`` is work space: that column's totals within a row of each place, with zeros all round.
    """
    columns, slopes, rows = evidence.shape
    cost, margin, unsigned = single(WALLS.bend_cost), (reached.shape[1] - rows) // 2, np.uint64
    for column in range(columns):
        for slope in range(slopes):
            lower, same, higher = margin - shifts[slope, 0], margin - shifts[slope, 1], margin - shifts[slope, 2]
            for row in range(rows):
                best = max(reached[slope, unsigned(row + lower)], reached[slope + 2, unsigned(row + higher)]) - cost
                best = max(max(best, reached[slope + 1, unsigned(row + same)]), single(0)) if column else single(0)
                totals[column, slope, row] = evidence[column, slope, row] + best
        for slope in range(slopes):
            own, line = totals[column, slope], reached[slope + 1]
            line[margin - 1], line[margin] = own[0] - cost, max(own[0], own[1] - cost)
            for row in range(rows - 2):
                line[unsigned(margin + row + 1)] = max(own[row + 1], max(own[row], own[row + 2]) - cost)
            line[margin + rows - 1], line[margin + rows] = max(own[-1], own[-2] - cost), own[-1] - cost
