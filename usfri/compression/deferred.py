"""A value that costs a pass over the samples, and so is found only when it is first asked for."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")
Part = TypeVar("Part")


class Deferred(Generic[Value]):
    """Call it for ``value`` or, the first time, for what ``find`` gives. It pickles as its value."""

    def __init__(self, value: Value | None = None, find: Callable[[], Value | None] | None = None) -> None:
        self._value, self._find = value, find

    def __call__(self) -> Value | None:
        if find := self._find:
            self._value, self._find = find(), None
        return self._value

    def then(self, derive: Callable[[Value], Part | None]) -> "Deferred[Part]":
        """What ``derive`` makes of the value, deferred too."""
        return Deferred(find=lambda: None if (value := self()) is None else derive(value))

    def __reduce__(self) -> tuple[Any, ...]:
        return Deferred, (self(),)
