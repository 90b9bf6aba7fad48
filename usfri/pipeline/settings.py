"""What a user can ask of the stages, and reading it from the text that was typed."""

import re
from dataclasses import dataclass
from typing import Any, Literal

from io_formats import InputError
from io_formats.model.selection import Selection
from io_formats.units import parse_quantity
from usfri.compression.codec import Keep
from usfri.compression.g3p_kernel import Weights
from usfri.compression.scan import Samples
from usfri.preprocessing.window import Depth


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options of ``compress``. None is the default for a recording, and what is stored for an archive."""

    samples: Samples | None = None
    front_end: str | None = None
    depth: Depth = None
    frames: Selection = None
    transmits: Selection = None
    weights: Weights | None = None
    keep: Keep | Literal["auto"] | None = None
    ratio: float | None = None
    autofocus: bool = False

    @property
    def fixes_samples(self) -> bool:
        """Whether a given number of the kernel's samples is all that is kept, so that no test can change it."""
        return isinstance(self.samples, int) and self.keep in (None, "auto", "reflectors") and self.ratio is None


def parse_depth(text: str | None) -> Depth:
    """A window such as 15:72, in mm, as metres. Either end may be left out, or carry its own unit."""
    if text is None:
        return None
    if text.count(":") != 1:
        raise InputError(f"Cannot read the depth window {text!r}. Give MIN:MAX in mm, such as 15:72.")
    top, bottom = (
        parse_quantity(end, "m", name="The depth window", bare="mm") if end.strip() else None for end in text.split(":")
    )
    return top, bottom


def parse_y(text: str | None) -> float | None:
    return None if text is None else parse_quantity(text, "m", name="The slice y", bare="mm")


def parse_samples(text: str | None) -> Samples | None:
    if text is None:
        return None
    if (word := text.strip().lower()) in ("auto", "band"):
        return "auto" if word == "auto" else "band"
    if not re.fullmatch(r"\s*[0-9]+\s*", text):
        raise InputError(
            f'Cannot read {text!r} as a number of samples. Give a whole number such as 33, "auto" or "band".'
        )
    return int(text)


def parse_settings(
    samples: str | None = None,
    front_end: str | None = None,
    depth: str | None = None,
    frames: str | None = None,
    transmits: str | None = None,
    weights: str | None = None,
    keep: str | None = None,
    ratio: float | None = None,
    autofocus: bool = False,
) -> Settings:
    names: Any = [name and name.strip().lower() for name in (front_end, weights, keep)]
    return Settings(
        samples=parse_samples(samples),
        front_end=names[0],
        depth=parse_depth(depth),
        frames=frames,
        transmits=transmits,
        weights=names[1],
        keep=names[2],
        ratio=ratio,
        autofocus=autofocus,
    )
