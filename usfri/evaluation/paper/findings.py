"""What an experiment is given, and what it finds."""

from dataclasses import dataclass, field

import numpy as np
from matplotlib.figure import Figure

# "Exact to numerical precision": an error of at most this, relative to the period or to the largest value.
EXACT = 1e-10


@dataclass(frozen=True)
class Run:
    """One experiment's random numbers, and how much time it may take."""

    random: np.random.Generator
    quick: bool

    def trials(self, full: int) -> int:
        return max(2, full // 20) if self.quick else full


@dataclass(frozen=True)
class Claim:
    """A statement, a measurement that puts it to the test, and the limits within which it holds."""

    name: str
    statement: str
    measure: str
    measured: float
    at_least: float | None = None
    at_most: float | None = None
    from_paper: bool = True

    @property
    def holds(self) -> bool:
        above = self.at_least is None or self.measured >= self.at_least
        return bool(above and (self.at_most is None or self.measured <= self.at_most))

    @property
    def criterion(self) -> str:
        if self.at_least is None:
            return f"at most {self.at_most:g}"
        return f"at least {self.at_least:g}" if self.at_most is None else f"{self.at_least:g} to {self.at_most:g}"


@dataclass(frozen=True)
class Findings:
    """``data`` holds the numbers behind the figure, as plain lists and dictionaries."""

    title: str
    method: str
    claims: list[Claim]
    figure: Figure
    data: dict[str, object] = field(default_factory=dict)
