"""The state of the pursuit: the echoes selected so far, and the residual that they leave."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from io_formats.array_types import ComplexArray, FloatArray
from usfri.detection.pursuit.fitting.refinement import Echo
from usfri.detection.pursuit.walls import Wall
from usfri.model.operator import Coefficients, EchoOperator


@dataclass(frozen=True, eq=False)
class Solution:
    """``measured`` is the frame's whitened coefficients over ``scale``, which gives them a mean power of one."""

    operator: EchoOperator
    measured: Coefficients
    scale: float
    echoes: tuple[Echo, ...]
    residual: Coefficients

    @classmethod
    def empty(cls, operator: EchoOperator, coefficients: ComplexArray) -> Self:
        bands = operator.sub_bands
        values = coefficients.reshape(-1, bands.size) * bands.whitening[bands.places]
        live = np.asarray(values.any(axis=1))
        scale = float(np.sqrt(np.mean(np.abs(values[live]) ** 2))) if live.any() else 1.0
        if not np.array_equal(live, operator.usable.ravel()):  # otherwise the operator keeps its tables
            operator = replace(operator, usable=live.reshape(operator.usable.shape))
        return cls(operator, values / scale, scale, (), values / scale)

    @property
    def points(self) -> list[Echo]:
        return [echo for echo in self.echoes if echo.kind == "point"]

    @property
    def lone_points(self) -> list[Echo]:
        """The points that are no part of a wall."""
        walls, thickness = (
            [echo for echo in self.echoes if isinstance(echo, Wall)],
            self.operator.travel.geometry.wavelength,
        )
        return [echo for echo in self.points if not any(wall.holds(echo, 1.5 * thickness) for wall in walls)]

    @property
    def coefficient_count(self) -> int:
        return max(1, int(self.operator.usable.sum()) * self.operator.sub_bands.size)

    @cached_property
    def power(self) -> float:
        """The residual's mean power."""
        return float(np.vdot(self.residual, self.residual).real) / self.coefficient_count

    def plus(self, echo: Echo) -> Self:
        return replace(self, echoes=(*self.echoes, echo), residual=self.residual - self.operator.forward([echo]))

    def minus(self, echo: Echo) -> Self:
        others = tuple(other for other in self.echoes if other is not echo)
        return replace(self, echoes=others, residual=self.residual + self.operator.forward([echo]))

    @cached_property
    def unit_height(self) -> float:
        """The peak of the envelope of an echo with amplitude and strength 1, in the recording's units."""
        return float(abs((self.operator.pulse / self.operator.sub_bands.whitening).sum()) * self.scale)

    def heights(self, echo: Echo) -> FloatArray:
        """The peak of the echo's envelope in each trace, in the recording's units."""
        return abs(echo.amplitude) * self.unit_height * echo.whole_strengths * (echo.weights > 0)

    def correlation(self, echo: Echo) -> ComplexArray:
        """The data less all other echoes, correlated with this one's pulse, as (trace, cell)."""
        return self.operator.correlate(self.residual, echo.times) + echo.gains * self.operator.cell_powers
