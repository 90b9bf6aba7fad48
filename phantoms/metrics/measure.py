"""What a measure of quality assurance is given, and what it gives back."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np

from io_formats.array_types import FloatArray
from phantoms.definitions.phantom import Phantom
from phantoms.metrics.speckle import SpeckleLines

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Values: TypeAlias = Mapping[str, Any]
"""Values by their names and in their units in results.csv. One that was not measured is None or absent."""

# Two of Okabe and Ito's colours, which stay distinct with any colour vision.
BLUE, RED = "#0072b2", "#d55e00"


class ElementProfile(Protocol):
    """Each element against its neighbours, in dB and seconds, as ``usfri.preprocessing.elements`` measures it."""

    @property
    def sensitivity(self) -> FloatArray: ...
    @property
    def noise(self) -> FloatArray: ...
    @property
    def delay(self) -> FloatArray: ...
    @property
    def echo_level(self) -> float: ...
    @property
    def level_with_gain(self) -> float | None: ...
    @property
    def dead(self) -> tuple[int, ...]: ...
    @property
    def weak(self) -> tuple[int, ...]: ...


@dataclass(frozen=True)
class Picture:
    """A linear ``envelope`` (z, x) on evenly spaced axes in metres, and the (x, z) of its ``peaks``."""

    envelope: FloatArray
    x: FloatArray
    z: FloatArray
    peaks: FloatArray


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """What one scan shows, with the ``phantom`` in its coordinates. What the scan cannot show is None.

    ``gain`` is the receiver's, in dB, as the scan states it. ``dead_by_frame`` has the elements, of
    ``element_count``, that fall silent in some frames of a cine; ``elements`` is then measured on the others.
    """

    phantom: Phantom | None = None
    elements: ElementProfile | None = None
    picture: Picture | None = None
    speckle: SpeckleLines | None = None
    gain: float | None = None
    dead_by_frame: Mapping[int, tuple[int, ...]] = field(default_factory=dict)
    element_count: int = 0


@dataclass(frozen=True)
class Reading:
    """A measure's result, in plain numbers and lists so that it can be kept as JSON.

    ``values`` join the scan's results, and ``chart`` is for the measure's own drawing. Each of ``targets`` is a row of
    per-target.csv or, if it has a ``peak``, more columns for the row of that peak of the picture.
    """

    values: dict[str, Any] = field(default_factory=dict)
    chart: dict[str, Any] = field(default_factory=dict)
    targets: list[dict[str, Any]] = field(default_factory=list)
    note: str = ""


@dataclass(frozen=True)
class Check:
    """One test. ``measured`` and ``limit`` are in ``unit``; the first is None if nothing showed it.

    The limit is a floor if ``least``, and else a ceiling. An ``advisory`` limit is a customary action level, which is
    shown but fails no scan. ``reason`` says in plain words what it means that the limit is not met.
    """

    name: str
    measured: float | None
    limit: float | None
    unit: str = ""
    reason: str = ""
    least: bool = False
    advisory: bool = False

    @property
    def met(self) -> bool:
        """Rounding must not fail a value that lies on its limit."""
        if self.limit is None or self.measured is None:
            return self.limit is None
        return bool((self.limit - self.measured if self.least else self.measured - self.limit) <= 1e-9)

    @property
    def passed(self) -> bool:
        return self.met or self.advisory


@dataclass(frozen=True)
class Column:
    """A column of results.csv. From a history's first values, ``levels`` gives its action and defect levels."""

    name: str
    label: str
    levels: Callable[[Values], tuple[float, ...]] = lambda first: ()


@dataclass(frozen=True, kw_only=True)
class Measure:
    """``judge`` takes a scan's values, the limits and the baseline's values, which are empty without one.

    ``limits`` are named as in a phantom file, with their defaults. ``draw`` takes a reading's chart.
    """

    name: str
    columns: tuple[Column, ...]
    limits: Mapping[str, float | None]
    measure: Callable[[Evidence], Reading]
    judge: Callable[[Values, Values, Values], Iterable[Check]]
    draw: Callable[[Values, "Axes"], object] | None = None
    target_columns: tuple[str, ...] = ()


def bounded(name: str, value: float | None, limit: float | None, action: float | None, unit: str, why: str) -> Check:
    """A ceiling that is the user's ``limit`` or, without one, the customary ``action`` level as advice."""
    reason = why if value is not None else f"The {name} has a limit, but this scan does not show it."
    return Check(name, value, action if limit is None else limit, unit, reason, advisory=limit is None)


def median(values: Iterable[float | None]) -> float | None:
    """Of those that were measured."""
    measured = [value for value in values if value is not None and np.isfinite(value)]
    return float(np.median(measured)) if measured else None


def rounded(value: float | None) -> float | None:
    return None if value is None or not np.isfinite(value) else round(float(value), 4) + 0.0


def millimetres(metres: float | None) -> float | None:
    return None if metres is None else rounded(metres * 1e3)
