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
    "other",
]
"""What a doubt is about. docs/doubts.md lists the mistakes that raise them."""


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
        """A doubt whose text ends with the flags to add.

        Parameters
        ----------
        finding : str
            The evidence and its likely cause, in whole sentences.
        fix : mapping of str to str
            The options that mend it, with their values as typed, such as ``{"sound_speed": "1540 m/s"}``.
        kind : str
            What the doubt is about, such as "timing".
        """
        return cls(finding + _advice(fix), fix, kind=kind)

    def for_archive(self, *, was_autofocused: bool = False) -> Self:
        """With advice that can be followed on an archive, of which only the timing can still be changed.

        Parameters
        ----------
        was_autofocused : bool
            Whether autofocus has been tried already, so that it is not advised again.
        """
        finding = self.removesuffix(_advice(self._fix))
        if finding == self or set(self._fix) <= {"sound_speed", "autofocus"}:
            return self
        if self.kind == "timing" and set(self._fix) <= {"sound_speed", "start_time"} and not was_autofocused:
            return self.advising(finding, {"autofocus": "true"}, kind=self.kind)
        return type(self)(
            f"{finding} Compress the recording again, with {as_flags(self._fix)} added.", self._fix, kind=self.kind
        )


def once(*groups: Iterable[Doubt]) -> tuple[Doubt, ...]:
    """Each kind of doubt from the first group that has it. Those of a cine's frames differ only in their figures."""
    kept: list[Doubt] = []
    for group in groups:
        known = {doubt.kind for doubt in kept}
        kept += [doubt for doubt in group if doubt.kind not in known]
    return tuple(kept)


def _advice(fix: Mapping[str, str]) -> str:
    return f" Add {as_flags(fix)} and run again."


def as_flags(fix: Mapping[str, str]) -> str:
    """A fix as it is typed after a command, in any shell."""
    words = []
    for name, value in fix.items():
        words.append("--" + name.replace("_", "-"))
        if name != "autofocus":
            words.append(value if re.fullmatch(r"[\w.:/+-]+", value) else f'"{value}"')
    return " ".join(words)
