"""Everything that the user has chosen, as plain values. Lengths are in metres."""

import math
import time
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal, Self, TypeAlias

from usfri.beamforming.image import DEFAULT_DYNAMIC_RANGE
from usfri.detection.scatterer_map import DEFAULT_FALSE_ALARM
from usfri.pipeline.settings import Settings

Place: TypeAlias = tuple[float, float]
"""(x, z)."""
Extent: TypeAlias = tuple[float, float, float, float]
"""Left, right, top, bottom."""
Layout: TypeAlias = Literal["side-by-side", "overlay", "swipe", "flicker", "difference"]
Picture: TypeAlias = Literal["image", "restored", "map"]
"""``image`` is the full-rate B-mode or, of an archive by itself, the picture of what that holds."""
Panel: TypeAlias = Literal["line", "channel", "all-channels"]
Mode: TypeAlias = Literal["b-mode", "flow", "vessels"]
FlowColours: TypeAlias = Literal["colour", "power", "direction"]
VesselColours: TypeAlias = Literal["direction", "speed", "density"]

# What can be set side by side where there is a restored image. The other layouts take the first one or two.
PICTURE_CHOICES: dict[str, tuple[Picture, ...]] = {
    "Full rate, restored": ("image", "restored"),
    "Full rate, restored, map": ("image", "restored", "map"),
    "Full rate, map": ("image", "map"),
    "Restored, map": ("restored", "map"),
}


def is_saved_view(path: Path) -> bool:
    """No recording is JSON."""
    return path.suffix.lower() == ".json"


@dataclass(frozen=True, kw_only=True)
class Source:
    """A file, or else a built-in ``phantom``. ``recording`` is the one that an archive at ``path`` was made from.

    ``overrides`` are description keys with their values as typed. ``opened`` tells one opening from the next, so that
    nothing remembered of a file outlives opening it again.
    """

    path: Path | None = None
    phantom: str | None = None
    recording: Path | None = None
    describe: Path | None = None
    overrides: tuple[tuple[str, str], ...] = ()
    opened: int = field(default_factory=time.perf_counter_ns)

    @property
    def name(self) -> str:
        return self.path.name if self.path else f"{self.phantom} phantom"

    @property
    def described_path(self) -> Path | None:
        """The file that the description is of."""
        return self.recording or self.path

    def overriding(self, key: str, text: str | None) -> Self:
        others = tuple(pair for pair in self.overrides if pair[0] != key)
        return replace(self, overrides=(*others, (key, text)) if text else others)


@dataclass(frozen=True, kw_only=True)
class Query:
    """All that a result depends on: the arguments of ``usfri compare``. No ``frame`` means the first sound one.

    ``y`` is the slice of a matrix probe's volume, by default that of the strongest point.
    """

    source: Source
    settings: Settings = field(default_factory=Settings)
    count: int | None = None
    false_alarm: float = DEFAULT_FALSE_ALARM
    f_number: float | None = None
    frame: int | None = None
    y: float | None = None

    @property
    def scene(self) -> Self:
        """Less all that has no bearing on the full-rate image."""
        settings = Settings(
            depth=self.settings.depth, transmits=self.settings.transmits, autofocus=self.settings.autofocus
        )
        return replace(self, settings=settings, count=None, false_alarm=DEFAULT_FALSE_ALARM)


@dataclass(frozen=True, kw_only=True)
class Greys:
    """How echoes become shades of grey: decibels, and for ``depth_gain`` decibels per metre."""

    gain: float = 0.0
    dynamic_range: float = DEFAULT_DYNAMIC_RANGE
    depth_gain: float = 0.0


@dataclass(frozen=True)
class Caliper:
    start: Place
    end: Place

    @property
    def length(self) -> float:
        return math.dist(self.start, self.end)

    @property
    def sides(self) -> tuple[float, float]:
        """How far apart the ends are across, and in depth."""
        return abs(self.end[0] - self.start[0]), abs(self.end[1] - self.start[1])


@dataclass(frozen=True, kw_only=True)
class FlowView:
    """The ``clutter`` filter's rank and the ``length`` of an ensemble are chosen from the data where they are None."""

    colours: FlowColours = "colour"
    clutter: int | None = None
    length: int | None = None
    ensemble: int = 0
    gate: Place | None = None


@dataclass(frozen=True, kw_only=True)
class VesselView:
    """``frame`` is that of the bubbles, by default the first. ``profile`` is a line, or a place on a vessel."""

    colours: VesselColours = "direction"
    alone: bool = False
    frame: int | None = None
    profile: Caliper | Place | None = None


@dataclass(frozen=True, kw_only=True)
class View:
    """How a result is looked at. None leaves a choice to the viewer; ``swipe`` is a share of the pane's width."""

    mode: Mode = "b-mode"
    flow: FlowView = field(default_factory=FlowView)
    vessels: VesselView = field(default_factory=VesselView)
    greys: Greys = field(default_factory=Greys)
    layout: Layout = "side-by-side"
    pictures: tuple[Picture, ...] = ("image", "restored")
    marks: bool = True
    swipe: float = 0.52
    zoom: Extent | None = None
    calipers: tuple[Caliper, ...] = ()
    plots: bool = False
    """Whether the plots and the table under the pictures are unfolded."""
    panel: Panel = "line"
    line: float | None = None
    transmit: int | None = None
    channel: int | None = None


@dataclass(frozen=True, kw_only=True)
class Pointer:
    """What the mouse is doing, which is never saved.

    ``anchor`` is the first end of a caliper being drawn, ``window`` the depths being dragged, and ``selected`` the
    place of the reflector that was picked.
    """

    place: Place | None = None
    measuring: bool = False
    anchor: Place | None = None
    window: tuple[float, float] | None = None
    selected: Place | None = None
