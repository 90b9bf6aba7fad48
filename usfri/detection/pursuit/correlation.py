"""The correlation map: the energy that an atom would explain at each place of a grid, and the noise around it."""

from dataclasses import dataclass
from functools import cached_property
from math import exp
from typing import Self

import numpy as np

from io_formats.array_types import ComplexArray, FloatArray
from usfri.detection.pursuit.dictionary import AtomGrid
from usfri.detection.pursuit.noise_windows import noise_floor, per_point
from usfri.model.grid import GRID_STEP, interpolated_peaks
from usfri.model.operator import Coefficients, EchoOperator
from usfri.model.peaks import local_maxima


@dataclass(frozen=True, eq=False)
class CorrelationMap:
    atoms: AtomGrid
    energy: FloatArray
    noise: FloatArray

    @classmethod
    def of(cls, operator: EchoOperator, residual: Coefficients, power: float, atoms: AtomGrid) -> Self:
        """Back-project a ``residual`` of this mean ``power``."""
        return cls.of_sums(operator.adjoint(residual, atoms.grid, atoms.traces), power, atoms)

    @classmethod
    def of_sums(cls, sums: ComplexArray, power: float, atoms: AtomGrid, noise: FloatArray | None = None) -> Self:
        """From the back-projection of a residual of this mean ``power``. The ``noise`` is measured unless given."""
        energy = atoms.energy_of(sums)
        if noise is None:
            noise = per_point(np.maximum(atoms.noise_windows.mean(energy), noise_floor(power)), energy.shape)
        return cls(atoms, energy, noise)

    @cached_property
    def _contrast(self) -> FloatArray:
        return self.energy / self.noise

    def level(self, place: FloatArray) -> float:
        return float(self.noise[self.atoms.grid.cell(place)])

    def peaks(self, least: float, most: int) -> list[tuple[float, FloatArray]]:
        """The energies and places of the peaks that stand ``least`` times above the noise."""
        grid = self.atoms.grid
        cells = local_maxima(self._contrast, least * exp(-self.energy.ndim * GRID_STEP**2 / 4), most)
        tops, energies = interpolated_peaks(self.energy, cells)
        passes = energies > least * self.noise[tuple(cells.T)]
        return list(zip(energies[passes].tolist(), grid.place(tops[passes]), strict=True))
