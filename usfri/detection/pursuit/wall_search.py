"""Walls as chains of facets: track-before-detect by dynamic programming.

One facet is seldom clear, and has aliases at other depths and slopes. But only a real wall's facets continue each
other, so the log likelihood ratio is summed along every smooth chain, and the best chains are the candidates.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from io_formats.array_types import BoolArray, FloatArray, IntArray
from usfri.detection.pursuit.correlation import NOISE, block_sums
from usfri.detection.pursuit.dictionary import AtomGrid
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
    block_cells: float = 4.0
    """The noise is averaged in blocks of this many resolution cells in depth."""
    side_blocks: int = 6
    """It is that of this many blocks above or below a facet, beyond the next one, which the wall itself may fill."""
    patch_share: float = 0.72
    """It is also at least this share of the mean over all slopes in the facet's own block."""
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
    """The energy that each facet would explain, and the noise around it."""

    atoms: AtomGrid
    energy: FloatArray
    noise: FloatArray

    @classmethod
    def of(cls, operator: EchoOperator, residual: Coefficients, power: float, atoms: AtomGrid) -> Self:
        """Speckle changes with place and direction, so a facet is judged against its parallels above and below."""
        sums = operator.adjoint(residual, atoms.grid)
        energy = np.square(np.abs(sums)) * atoms.inverse_norms
        size, reach = max(2, round(WALLS.block_cells * atoms.cell[0])), WALLS.side_blocks + 1
        blocks = np.array([block_sums(values, size, 0) for values in (energy, np.sign(atoms.inverse_norms))])
        running = np.cumsum(np.pad(blocks, ((0, 0), (reach + 1, reach), (0, 0), (0, 0))), axis=1)
        totals, counts = running[:, WALLS.side_blocks :] - running[:, : -WALLS.side_blocks]
        sides = totals / np.maximum(counts, size)
        # A small bright patch of speckle raises all slopes alike, and a wall mostly one.
        totals, counts = blocks.sum(axis=2, keepdims=True)
        all_slopes = WALLS.patch_share * totals / np.maximum(counts, 1)
        # The brighter side counts, or the edge of bright tissue would pass for a wall.
        noise = np.maximum(np.maximum(sides[: blocks.shape[1]], sides[-blocks.shape[1] :]), all_slopes)
        noise = np.maximum(noise, max(NOISE.quietest * power, 1e-12))
        return cls(atoms, energy, noise.transpose(1, 2, 0).repeat(size, axis=2)[..., : len(energy)].transpose(2, 0, 1))

    def level(self, place: FloatArray) -> float:
        row = self.atoms.grid.cell(np.array([0.0, self.atoms.grid.travel.geometry.apparent_depth(place[1]), 0.0]))[0]
        return float(self.noise[row].mean())

    def chains(self, least: float) -> list[tuple[float, Curve]]:
        """The energy and curve of each chain with ``least`` evidence."""
        score = np.divide(self.energy.T, self.noise.T, order="C")
        bright = np.flatnonzero(score > WALLS.cap)
        score.flat[bright] = WALLS.cap * (1 + np.log(score.flat[bright] / WALLS.cap))
        gain = np.float32(WALLS.overlap * WALLS.contrast / (1 + WALLS.contrast))
        evidence = score * gain - np.float32(EMPTY_FACET)
        grid, totals, found = self.atoms.grid, np.empty_like(evidence), []
        rises = grid.axes[1] * grid.steps[2] / grid.steps[0]
        for _ in range(WALLS.most_chains):
            _accumulate(evidence, rises, totals)
            if totals.max() < least:
                break
            columns, slopes, rows = _best_chain(totals, rises)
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
        windows = sliding_window_view(np.pad(score, ((0, 0), (0, 0), (padding, padding))), len(down), axis=2)
        totals = windows[(*np.indices(shifts.shape), shifts + padding)].sum(axis=0)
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


def _best_chain(totals: FloatArray, rises: FloatArray) -> IntArray:
    """The (x, slope, depth) cells of the chain with the largest total, traced back from its end."""
    chain = [tuple(int(index) for index in np.unravel_index(totals.argmax(), totals.shape))]
    while chain[-1][0] > 0:
        column, slope, row = chain[-1]
        options = [
            (totals[column - 1, before, at] - WALLS.bend_cost * (abs(before - slope) + abs(step)), before, at)
            for before in range(max(slope - 1, 0), min(slope + 2, len(rises)))
            for step in (-1, 0, 1)
            if 0 <= (at := row + step - round((rises[slope] + rises[before]) / 2)) < totals.shape[2]
        ]
        if not options or max(options)[0] <= 0:
            break
        chain.append((column - 1, *max(options)[1:]))
    return np.array(chain[::-1]).T


@kernel
def _accumulate(evidence: FloatArray, rises: FloatArray, totals: FloatArray) -> None:
    """Viterbi's recursion over (x, slope, depth), free to start anywhere. ``rises`` are the slopes in rows a column."""
    columns, slopes, rows = evidence.shape
    for column in range(columns):
        for slope in range(slopes):
            best = totals[column, slope]
            for row in range(rows):
                best[row] = 0
            for before in range(max(slope - 1, 0), min(slope + 2, slopes) if column else 0):
                for step in range(-1, 2):
                    shift = step - round((rises[slope] + rises[before]) / 2)
                    cost, first = single(WALLS.bend_cost * (abs(before - slope) + abs(step))), max(0, -shift)
                    source, target = totals[column - 1, before, first + shift :], best[first:]
                    for row in range(min(len(source), len(target))):
                        target[row] = max(target[row], source[row] - cost)
            for row in range(rows):
                best[row] += evidence[column, slope, row]
