"""Answers that are kept for playing a cine, and for going back."""

from collections import OrderedDict
from collections.abc import Hashable
from typing import Generic, TypeVar

# A cache holds at most this many bytes of pictures.
CACHE_BYTES = 400e6

Value = TypeVar("Value")


class Cache(Generic[Value]):
    """Forgets the oldest values first, but never the newest."""

    def __init__(self) -> None:
        self._entries: OrderedDict[Hashable, tuple[Value, int]] = OrderedDict()

    def get(self, key: Hashable) -> Value | None:
        return self._entries[key][0] if key in self._entries else None

    def put(self, key: Hashable, value: Value, size: int) -> None:
        self._entries[key] = value, size
        self._entries.move_to_end(key)
        while len(self._entries) > 1 and sum(size for _, size in self._entries.values()) > CACHE_BYTES:
            self._entries.popitem(last=False)

    def clear(self) -> None:
        self._entries.clear()
