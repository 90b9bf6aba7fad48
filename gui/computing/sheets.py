"""What the Flow and Vessels views ask of the computing process, and the sheet of pictures that they get back."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from gui.view import Caliper, Extent, FlowView, Mode, Place, Query, VesselColours
from io_formats.array_types import FloatArray, IntArray
from usfri.beamforming.image import Image
from usfri.flow.colours import ColourScale
from usfri.runtime.doubt import Doubt


@dataclass(frozen=True)
class FlowRequest:
    query: Query
    flow: FlowView


@dataclass(frozen=True)
class VesselsRequest:
    """``profile`` is a line to take the profile along, or a place on a vessel to take it across."""

    query: Query
    colours: VesselColours
    profile: Caliper | Place | None


SheetRequest: TypeAlias = FlowRequest | VesselsRequest


@dataclass(frozen=True, eq=False)
class Figure:
    """One pane: a B-mode, or ``colours`` (z, x, RGB or RGBA) that cover ``extent``, or the colours over the B-mode.

    ``values`` (z, x) are what the colours stand for, in the unit of the sheet's scale; NaN where there is none.
    """

    title: str
    bmode: Image | None
    colours: np.ndarray | None
    extent: Extent
    values: FloatArray | None = None


@dataclass(frozen=True, eq=False)
class Spectrum:
    """``greys`` (velocity, time) cover ``extent``: the first and last second, and the least and most cm/s."""

    title: str
    greys: np.ndarray
    extent: Extent


@dataclass(frozen=True, eq=False)
class Profile:
    """At ``distances`` in metres along ``line``: the density of tracks, and their velocity through it in m/s."""

    line: Caliper
    distances: FloatArray
    density: FloatArray
    flow: FloatArray


@dataclass(frozen=True, eq=False)
class Bubbles:
    """A row for each frame of each track, in order of the frames. ``places`` are (x, z) in metres."""

    tracks: IntArray
    frames: IntArray
    places: FloatArray


@dataclass(frozen=True, eq=False, kw_only=True)
class Sheet:
    """All that one of these views shows. ``reference`` is the echo drawn as white, and ``extent`` what is fitted.

    ``key`` names some of the colours, each as ("#rrggbb", text).

    ``frames`` are all that were used. Flow has the ``times`` of its ensembles, each ``ensemble_length`` frames long,
    the clutter ``rank`` that was removed, and with a gate a spectrum for each figure. Vessels has the ``times`` of
    its frames, the ``bubbles``, and perhaps a ``profile``.
    """

    mode: Mode
    first_line: str
    details: tuple[str, ...]
    doubts: tuple[Doubt, ...]
    notes: tuple[str, ...]
    figures: tuple[Figure, ...]
    scale: ColourScale
    reference: float
    extent: Extent
    frames: tuple[int, ...]
    times: tuple[float, ...]
    key: tuple[tuple[str, str], ...] = ()
    ensemble_length: int = 0
    rank: int = 0
    spectra: tuple[Spectrum, ...] = ()
    bubbles: Bubbles | None = None
    profile: Profile | None = None

    @property
    def size(self) -> int:
        arrays = [array for each in self.figures for array in (each.colours, each.values) if array is not None]
        return sum(array.nbytes for array in arrays + [each.bmode.envelope for each in self.figures if each.bmode])
