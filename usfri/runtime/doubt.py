"""A reason to think that a result is wrong, with what to try instead."""

import re
from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Literal, Self, TypeAlias

Kind: TypeAlias = Literal[
    "timing",
    "wiring",
    "transmits",
    "sample_type",
    "focus",
    "frames",
    "samples",
    "coding",
    "aliasing",
    "motion",
    "other",
]
"""What a doubt is about. docs/doubts.md explains each."""

# How each doubt of the sound speed or the start time begins.
OUT_OF_FOCUS = "The echoes are out of focus"
# What parts a doubt's finding from its flags.
ADVICE = " Add "


class Doubt(str):
    """The sentences to show: the evidence, the likely cause and what to try. It compares and prints as they do."""

    kind: Kind
    _fix: dict[str, str]

    def __new__(cls, text: str, fix: Mapping[str, str] | None = None, *, kind: Kind = "other") -> Self:
        doubt = super().__new__(cls, text)
        doubt.kind, doubt._fix = kind, dict(fix or {})
        return doubt

    @property
    def fix(self) -> Mapping[str, str]:
        """The options that mend it, with their values as typed; empty if no remedy is known.

        A name is a description key, or ``samples``, ``front_end`` or ``autofocus`` (whose value is "true").
        Each replaces the option of that name, and leaves the others as they were.
        """
        return MappingProxyType(self._fix)

    @classmethod
    def advising(cls, finding: str, fix: Mapping[str, str], *, kind: Kind = "other") -> Self:
        """The ``finding``, and then the flags to add."""
        return cls(f"{finding}{ADVICE}{as_flags(fix)} and run again.", fix, kind=kind)

    @property
    def concerns_timing(self) -> bool:
        """Whether another sound speed could settle it."""
        return self.startswith(OUT_OF_FOCUS)

    def for_archive(self) -> Self:
        """With advice that can be followed on an archive, of which only the timing can still be changed."""
        finding, advised, _ = self.rpartition(ADVICE)
        if not advised or not self._fix or set(self._fix) <= {"sound_speed", "autofocus"}:
            return self
        if set(self._fix) <= {"sound_speed", "start_time"} and self.concerns_timing:
            return self.advising(finding, {"autofocus": "true"}, kind=self.kind)
        return type(self)(
            f"{finding} Compress the recording again, with {as_flags(self._fix)} added.", self._fix, kind=self.kind
        )


def once(doubts: Iterable[Doubt]) -> tuple[Doubt, ...]:
    """The first of each kind. Those of a cine's frames differ only in their figures."""
    kinds: dict[str, Doubt] = {}
    for doubt in doubts:
        kinds.setdefault(re.sub(r"[0-9]+", "", doubt), doubt)
    return tuple(kinds.values())


def as_flags(fix: Mapping[str, str]) -> str:
    """A fix as it is typed after a command, in any shell."""
    words = []
    for name, value in fix.items():
        words.append("--" + name.replace("_", "-"))
        if name != "autofocus":
            words.append(value if re.fullmatch(r"[\w.:/+-]+", value) else f'"{value}"')
    return " ".join(words)
