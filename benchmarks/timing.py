"""Timing two things side by side, and printing the rows that every benchmark returns."""

import time
from collections.abc import Callable, Iterable

Row = tuple[str, str, str]
"""What was measured, the result, and the goal."""


def best_times(*works: Callable[[], object], rounds: int = 7) -> list[float]:
    """The shortest time of each, in seconds. They take turns, so that a busy moment hits all alike."""
    best = [float("inf")] * len(works)
    for _ in range(rounds + 1):
        for index, work in enumerate(works):
            start = time.perf_counter()
            work()
            best[index] = min(best[index], time.perf_counter() - start)
    return best


def milliseconds(seconds: float) -> str:
    return f"{seconds * 1e3:.3g} ms" if seconds < 1 else f"{seconds:.2f} s"


def print_rows(rows: Iterable[tuple[str, ...]]) -> None:
    for row in rows:
        print("|", " | ".join(row), "|", flush=True)
