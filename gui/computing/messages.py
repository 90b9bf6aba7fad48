"""What the window asks of the computing process, and what it gets back. Only plain data crosses between them."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np

from gui.computing.sheets import SheetRequest
from gui.view import Extent, Greys, Query
from io_formats import InputError
from io_formats.array_types import BoolArray, FloatArray
from usfri.beamforming.image import Image
from usfri.compression.codec import Keep
from usfri.detection.scatterer_map import ScattererMap
from usfri.evaluation.headline import Headline
from usfri.runtime.doubt import Doubt
from usfri.storage.patient import Patient

ExportKind: TypeAlias = Literal["picture", "points", "archive", "page", "dicom", "dicom-cine", "gif", "tracks"]


@dataclass(frozen=True)
class CompleteRequest:
    """For the result with its map and all its doubts, which the answer to a bare ``Query`` may lack."""

    query: Query


@dataclass(frozen=True)
class LineRequest:
    query: Query
    x: float | None


@dataclass(frozen=True)
class ChannelsRequest:
    query: Query
    transmit: int | None


@dataclass(frozen=True)
class PreviewRequest:
    """For the image of a file as ``values`` would describe it."""

    path: Path
    values: dict[str, Any]


@dataclass(frozen=True)
class EvaluationRequest:
    """``phantom`` is the name of a built-in one, or of a file."""

    query: Query
    phantom: str | None
    register: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class ExportRequest:
    """``pixels`` are those of the screen, for a picture. A DICOM file is of the ``restored`` image if that is set.

    With a ``sheet``, it is the flow or the vessels that are written.
    """

    kind: ExportKind
    path: Path
    query: Query
    greys: Greys
    pixels: np.ndarray | None = None
    patient: Patient | None = None
    restored: bool = False
    sheet: SheetRequest | None = None


Request: TypeAlias = (
    Query
    | CompleteRequest
    | LineRequest
    | ChannelsRequest
    | SheetRequest
    | PreviewRequest
    | EvaluationRequest
    | ExportRequest
)


@dataclass(frozen=True)
class Interface:
    """Where a layer ends: z = ``depth`` + x tan(``tilt``)."""

    depth: float
    tilt: float
    speed_above: float


@dataclass(frozen=True, kw_only=True)
class Facts:
    """What the controls need to know of a scan. ``depth`` is the window, and ``depth_limits`` the most it can be.

    ``slices`` are the values of y to step through, of which only a matrix probe has any.
    """

    summary: str
    frames: tuple[int, ...]
    transmits: tuple[int, ...]
    keep: Keep
    has_channel_data: bool
    samples: int
    front_end: str
    reason: str
    depth: tuple[float, float]
    depth_limits: tuple[float, float]
    sound_speed: float
    frame_times: tuple[float, ...] | None
    interfaces: tuple[Interface, ...]
    slices: tuple[float, ...]
    is_one_line: bool
    has_motion: bool
    is_archive: bool
    full_rate: bool
    input_files: tuple[Path, ...]


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """One frame, as a ``Comparison`` has it. Without ``facts.full_rate``, ``image`` is the picture of what was kept.

    ``titles`` names each picture, and ``reference`` is the echo drawn as white, which is the same for all frames. Until
    it ``is_located``, the map is empty, and until it ``is_complete`` a doubt may be lacking.
    ``in_slice``, ``is_false`` and ``distances`` have a value for each point.
    ``surroundings`` is the image of all depths, if the window leaves some out.
    """

    query: Query
    facts: Facts
    image: Image
    restored: Image | None
    surroundings: Image | None
    titles: dict[str, str]
    reference: float
    extent: Extent
    map: ScattererMap
    is_located: bool
    is_complete: bool
    in_slice: BoolArray
    is_false: BoolArray
    distances: FloatArray
    missed: FloatArray
    headline: Headline
    reductions: tuple[str, ...]
    size: str
    likeness: float | None
    notes: tuple[str, ...]
    doubts: tuple[Doubt, ...]


@dataclass(frozen=True, eq=False)
class Line:
    """The image's column at ``x``, the map drawn along it, and the column of the restored image if there is one."""

    x: float
    depths: FloatArray
    image: FloatArray
    recovered: FloatArray
    restored: FloatArray | None


@dataclass(frozen=True, eq=False, kw_only=True)
class Channels:
    """The traces of one transmit, each array with the channel first.

    An archive has no ``signal`` or ``envelope``, and a file of envelopes no ``signal``.
    """

    transmit: int
    clearest: int
    depths: FloatArray
    signal: FloatArray | None
    envelope: FloatArray | None
    recovered: FloatArray
    echo_depths: FloatArray
    sample_depths: FloatArray
    samples: FloatArray
    are_complex: bool
    """Then ``samples`` are their magnitudes."""


@dataclass(frozen=True)
class Verdict:
    """Each of ``tests`` is its name, value, limit and verdict. ``elements`` is the data of the element chart."""

    passed: bool
    remarks: tuple[str, ...]
    tests: tuple[tuple[str, str, str, str], ...]
    elements: Mapping[str, Any] | None


@dataclass(frozen=True)
class Step:
    """How far the work is. A ``total`` of 0 means that there is no telling."""

    stage: str
    done: int = 0
    total: int = 0


@dataclass(frozen=True)
class Outcome:
    """The end of a request: its ``value``, or an ``error`` whose text is for the user, or neither if it was stopped."""

    value: Any = None
    error: InputError | None = None
