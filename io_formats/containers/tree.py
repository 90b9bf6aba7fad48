"""A file as a tree of groups, cells, text and arrays that are read on demand."""

import math
import re
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fnmatch import fnmatchcase
from itertools import islice
from typing import TypeAlias

import numpy as np

from io_formats.array_types import FloatArray, IntArray
from io_formats.containers.lazy_array import LazyArray, stacked_if_alike
from io_formats.errors import InputError
from io_formats.limits import MAX_PARAMETER_VALUES, check_limit

# Links and references can form loops, so a search through a file gives up after this many members.
MAX_VISITS = 5000


def natural_order(name: str) -> list[str]:
    """A sort key that puts acq_2 before acq_10."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", name)]


@dataclass(frozen=True)
class Cell:
    """A MATLAB cell or struct array, or a list of HDF5 references. ``item`` gives None for what cannot be read."""

    count: int
    item: Callable[[int], "Node | None"]

    def __iter__(self) -> Iterator["Node | None"]:
        return map(self.item, range(self.count))


class Group(ABC):
    """Named members: an HDF5 group, a MATLAB struct, or the variables of a file.

    Arrays of a MAT file have MATLAB's axis order, whichever its version. An empty array counts as absent.
    """

    name = ""
    is_matlab = False

    @abstractmethod
    def names(self) -> list[str]: ...

    @abstractmethod
    def member(self, name: str) -> "Node | None": ...

    def attribute(self, name: str) -> str | FloatArray | None:
        """An HDF5 attribute, as text or as a flat array."""
        return None

    def attribute_paths(self) -> list[str]:
        """The HDF5 attributes of this group and its arrays, as members: ``@name`` and ``array@name``."""
        return []

    def path_of(self, name: str) -> str:
        return f"{self.name}{'.' if self.is_matlab else '/'}{name}" if self.name else name

    def get(self, path: str) -> "Node | None":
        """The member at ``a/b``. In a MAT file also ``a.b``, and ``a{2}`` for a cell's second entry."""
        node: Node | None = self
        for step in self._steps(path):
            if isinstance(node, Cell) and (entry := re.fullmatch(r"\{(\d+)\}", step)):
                node = node.item(int(entry[1]) - 1) if 1 <= int(entry[1]) <= node.count else None
            else:
                node = node.member(step) if isinstance(node, Group) else None
        return None if isinstance(node, LazyArray) and node.size == 0 else node

    def has(self, *paths: str) -> bool:
        return all(self.get(path) is not None for path in paths)

    def lacks(self, path: str) -> InputError:
        return InputError(f"It has no usable {self.path_of(path)}, which this format needs. Export it again, complete.")

    def group(self, path: str) -> "Group":
        return self.groups(path)[0]

    def groups(self, path: str) -> list["Group"]:
        """The entries of a struct array, which may be a single struct."""
        node = self.get(path)
        entries = list(node) if isinstance(node, Cell) else [node]
        groups = [entry for entry in entries if isinstance(entry, Group)]
        if not groups or len(groups) < len(entries):
            raise self.lacks(path)
        return groups

    def numbered(self, path: str, prefix: str = "") -> list["Group"]:
        """The groups under ``path`` named ``prefix`` and a number, in the order of their numbers."""
        parent = self.group(path)
        found = [match for name in parent.names() if (match := re.fullmatch(rf"{prefix}(\d+)", name))]
        return [parent.group(match[0]) for match in sorted(found, key=lambda match: int(match[1]))]

    def find_array(self, path: str) -> LazyArray | None:
        """An array; a cell of like arrays; all that match a pattern with ``*``; or a group of ``real`` and ``imag``."""
        node = self.get(path)
        if node is None and "*" in path:
            return stacked_if_alike(map(self.find_array, self._matching(path)))
        if isinstance(node, Group):
            real, imaginary = node.get("real"), node.get("imag")
            if isinstance(real, LazyArray) and isinstance(imaginary, LazyArray):
                return real.with_imaginary(imaginary)
        return stacked_if_alike(node) if isinstance(node, Cell) else node if isinstance(node, LazyArray) else None

    def _matching(self, pattern: str) -> list[str]:
        def children(path: str) -> list[str]:
            node = self.get(path)
            if isinstance(node, Cell):
                return [f"{{{number + 1}}}" for number in range(node.count)]
            return sorted(node.names(), key=natural_order) if isinstance(node, Group) else []

        paths = [""]
        for step in self._steps(pattern):
            wanted = step.replace("[", "[[]")
            paths = [f"{path}/{name}" for path in paths for name in children(path) if fnmatchcase(name, wanted)]
        return [path for path in paths if "*" not in path]

    def _steps(self, path: str) -> list[str]:
        return list(filter(None, re.split(r"[/.]|(?=\{)" if self.is_matlab else "/", path)))

    def array(self, path: str) -> LazyArray:
        if (array := self.find_array(path)) is None:
            raise self.lacks(path)
        return array

    def numbers(self, path: str) -> FloatArray:
        """A parameter array, read now as float64."""
        array = self.array(path)
        if array.uneven_axis is not None:
            raise self.lacks(path)
        check_limit(f"values in {self.path_of(path)}", array.size, MAX_PARAMETER_VALUES)
        return array.read().real.astype(np.float64)

    def vector(self, path: str, count: int | None = None) -> FloatArray:
        """A flat array. If ``count`` is given it has that length, and a single value stands for all."""
        values = self.numbers(path).ravel()
        if count is not None and len(values) not in (1, count):
            raise InputError(f"{self.path_of(path)} has {len(values)} values where {count} belong. Export it again.")
        return values if count is None else np.broadcast_to(values, count)

    def indices(self, path: str, count: int, *, first: int) -> IntArray:
        """Numbers that count from ``first`` among ``count`` things, as indices from 0."""
        values = self.vector(path) - first
        if not np.all((values >= 0) & (values < count) & (values == np.round(values))):
            raise InputError(f"{self.path_of(path)} must lie between {first} and {count - 1 + first}. Export it again.")
        return values.astype(np.intp)

    def number(self, path: str) -> float:
        if (value := self.optional(path)) is None:
            raise self.lacks(path)
        return value

    def optional(self, path: str) -> float | None:
        """The first number at ``path``; None if it is absent or NaN."""
        array = self.get(path)
        if not isinstance(array, LazyArray):
            return None
        value = float(array.read(*[0] * len(array.shape)).real)
        return None if math.isnan(value) else value

    def text(self, path: str) -> str:
        """The text at ``path``, or "" if there is none."""
        node = self.get(path)
        return node.strip() if isinstance(node, str) else ""

    def walk(self, depth: int) -> Iterator[tuple[str, "Node"]]:
        """The members down to ``depth`` levels with their paths, shallowest first."""

        def members() -> Iterator[tuple[str, Node | None]]:
            waiting: deque[tuple[Group, int]] = deque([(self, 1)])
            while waiting:
                group, level = waiting.popleft()
                for name in group.names():
                    node = group.member(name)
                    yield group.path_of(name), node
                    if isinstance(node, Group) and level < depth:
                        waiting.append((node, level + 1))

        return ((path, node) for path, node in islice(members(), MAX_VISITS) if node is not None)


class Members(Group):
    """A group whose members are made on first use."""

    def __init__(self, makers: dict[str, Callable[[], "Node | None"]], name: str = "", is_matlab: bool = False) -> None:
        self.name, self.is_matlab = name, is_matlab
        self._makers = makers
        self._made: dict[str, Node | None] = {}

    def names(self) -> list[str]:
        return list(self._makers)

    def member(self, name: str) -> "Node | None":
        if name in self._makers and name not in self._made:
            self._made[name] = self._makers[name]()
        return self._made.get(name)


Node: TypeAlias = Group | Cell | LazyArray | str
