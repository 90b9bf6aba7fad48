"""What passes between ``open_recording`` and a reader: the file going in, and what it says coming out."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from io_formats.array_types import FloatArray
from io_formats.assembly.proposals import propose, still_missing
from io_formats.assembly.pulses import Pulse
from io_formats.assembly.sequence import BMODE, DOPPLER
from io_formats.containers.lazy_array import LazyArray
from io_formats.containers.placement import Placement, stored_sizes
from io_formats.containers.tree import Group
from io_formats.description.keys import KEYS
from io_formats.errors import ArrayInfo, InputError, MissingValuesError, Proposal
from io_formats.limits import check_shape
from io_formats.model.probe import Probe
from io_formats.model.transmit import Transmit

Firings: TypeAlias = Callable[[Probe, float], Sequence[tuple[Transmit, float]]]
"""From a probe and a sound speed to each transmit, with the time of its sample 0 after its first element fires."""

Choice = TypeVar("Choice")


class Assumption(NamedTuple):
    """A value to use if neither the file nor the description gives one, and what to tell the user then."""

    value: Any
    note: str = ""


SOFT_TISSUE = Assumption(1540.0, "The file gives no sound speed, so 1540 m/s is assumed.")


@dataclass(frozen=True, kw_only=True)
class InputFile:
    """A file being opened. ``root`` is empty unless it is a MAT, HDF5 or NumPy file, as named by ``container``.

    ``given`` holds the description's values in SI. ``variables`` has the text of those that name a variable.
    """

    path: Path
    size: int
    head: bytes
    container: str
    root: Group
    given: Mapping[str, Any]
    variables: Mapping[str, str]

    def choose(self, options: Mapping[str, Choice]) -> tuple[Choice, list[str]]:
        """The recording that ``variable`` names among several in the file, or else the first, with a note."""
        names, wanted = list(options), self.given.get("variable", "").strip("/")
        if not names:
            raise InputError("It holds no channel data. Export it again with the raw samples.")
        if len(names) == 1:
            return options[names[0]], []
        if not wanted:
            return options[names[0]], [f"{names[0]} was read. Set variable to read {' or '.join(names[1:9])}."]
        if wanted not in options:
            raise InputError(f"It holds no recording named {wanted!r}. Set variable to one of {', '.join(names)}.")
        return options[wanted], []

    def choose_for_part(
        self, options: Mapping[str, Choice], repeats: Callable[[Choice], float]
    ) -> tuple[Choice, list[str], str | None]:
        """As ``choose``, for a file that may keep its B-mode and its Doppler ensembles as separate recordings.

        The ensembles are the one that ``repeats`` its firings most. If that is not the first, the last value returned
        says which part was chosen.
        """
        choice, notes = self.choose(options)
        if len(options) == 1 or "variable" in self.given:
            return choice, notes, None
        ensembles = max(options.values(), key=repeats)
        if repeats(ensembles) < 2 * repeats(choice):
            return choice, notes, None
        return (ensembles, [], DOPPLER) if self.given.get("part", "").lower() == DOPPLER else (choice, notes, BMODE)

    def needs(
        self, missing: Sequence[str], known: Mapping[str, Any], arrays: Sequence[ArrayInfo] = (), reason: str = ""
    ) -> MissingValuesError:
        """The error that asks for the keys in ``missing``, with what the file's variables suggest for them."""
        name, proposals = self.path.name, propose(self.root, arrays, {**known, **self.given}) if arrays else {}
        words = _listed([key.replace("_", " ") for key in missing], "or")
        lines = [f"{name} does not say its {words}.{reason and ' '}{reason}"]
        if len(proposals) > 1:
            lines.append(f"A guess, for you to check: {as_origins(proposals)}.")
            lines.append(f"If that is right, add {as_flags(proposals)}. usfri info prints it as a description.")
        if still := still_missing(missing, proposals if len(proposals) > 1 else {}):
            examples = {key: proposals[key].text if key in proposals else _unquoted(KEYS[key].example) for key in still}
            flags = [_flag(key, example) for key, example in examples.items() if KEYS[key].scalar]
            fix = f"Add {' '.join(flags)} (with your values), or put" if len(flags) == len(still) else "Put"
            lines.append(f"{fix} {_listed(still, 'and')} in {name}.toml.")
        if (stray := self.path.with_suffix(".toml")).is_file() and not self.given:
            lines[-1] += f" {stray.name} was not read: rename it, or pass it with --describe."
        known = {**known, **self.given, **self.variables}
        return MissingValuesError("\n".join(lines), missing, known, arrays, proposals)


@dataclass(frozen=True, kw_only=True)
class Contents:
    """What a file says about itself, before the description has its say.

    The samples lie in ``array`` as ``placement`` says. ``applies_dtype`` says that they were read as the described
    ``dtype`` in the first place.

    ``values`` holds what the file states, in SI and by description key, with None for what it leaves out. A file that
    places its elements or times its transmits in more detail than those keys allow gives ``probe`` or ``firings``, and
    ``pulses`` with one for each transmit. ``time_gain`` is the stated factor on each sample.

    A file that tells more of time than a frame rate gives ``firing_times``, in seconds: (frame, transmit), or
    (frame, 1) for just the first of each frame. One that fires evenly gives its ``pulse_rate``, in Hz.

    If the file is duplex, ``parts`` names its parts, and ``part`` the one that this is. ``is_split`` says that the
    reader has already taken one part, and made a frame of each repeat of its firings.
    """

    array: LazyArray
    placement: Placement
    is_lines: bool = False
    applies_dtype: bool = False
    values: Mapping[str, Any] = field(default_factory=dict)
    assumptions: Mapping[str, Assumption] = field(default_factory=dict)
    probe: Probe | None = None
    firings: Firings | None = None
    pulses: Sequence[Pulse] = ()
    firing_times: FloatArray | None = None
    pulse_rate: float | None = None
    time_gain: FloatArray | None = None
    parts: tuple[str, ...] = ()
    part: str | None = None
    is_split: bool = False
    notes: Sequence[str] = ()
    side_files: Sequence[Path] = ()
    arrays: Sequence[ArrayInfo] = ()
    lossy_ratio: float | None = None

    def __post_init__(self) -> None:
        check_shape(*self.shape)

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """(frame, transmit, channel, sample)."""
        return self.placement.shape

    @property
    def is_complex(self) -> bool:
        has_pairs = stored_sizes(self.array.shape, self.placement.axes)[-1] == 2
        return self.array.is_complex or has_pairs or self.placement.interleaved


def delayed_firings(delays: FloatArray, first_samples: ArrayLike) -> Firings:
    """Firings from ``delays`` (transmit, element; NaN = silent) and the times of sample 0, both on one clock."""

    def firings(probe: Probe, sound_speed: float) -> list[tuple[Transmit, float]]:
        starts = np.broadcast_to(first_samples, len(delays))
        return [
            (Transmit.from_delays(probe, row, sound_speed), float(start - np.nanmin(row)))
            for row, start in zip(delays, starts, strict=True)
        ]

    return firings


def common_value(what: str, values: ArrayLike) -> float:
    """The value that all transmits share."""
    array = np.ravel(values)
    if not np.allclose(array, array[0], rtol=1e-6, atol=0, equal_nan=True):
        raise InputError(f"Its transmits differ in {what}, which one recording cannot hold. Save each kind by itself.")
    return float(array[0])


def as_origins(proposals: Mapping[str, Proposal]) -> str:
    return ", ".join(f"{key.replace('_', ' ')} ({each.origin})" for key, each in proposals.items())


def as_flags(proposals: Mapping[str, Proposal]) -> str:
    return " ".join(_flag(key, each.text) for key, each in proposals.items())


def _flag(key: str, text: str) -> str:
    return f'--{key.replace("_", "-")} "{text}"'


def _listed(words: Sequence[str], conjunction: str) -> str:
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} {conjunction} {words[-1]}"


def _unquoted(example: str) -> str:
    return example.translate(str.maketrans("", "", "[]\"'"))
