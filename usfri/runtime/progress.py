"""How long work reports on itself."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias, TypeVar

Progress: TypeAlias = Callable[[str, int, int], object]
"""Called with (stage, done, total). Raising from it cancels the work."""

Pause: TypeAlias = Callable[[], object] | None
"""Called between the long steps of one frame, so that the caller can cancel."""

Item = TypeVar("Item")


def reporting(items: Sequence[Item], stage: str, progress: Progress | None) -> Iterator[Item]:
    """Yield ``items``, telling ``progress`` how many are done."""
    for done, item in enumerate(items):
        if progress:
            progress(stage, done, len(items))
        yield item
    if progress:
        progress(stage, len(items), len(items))
