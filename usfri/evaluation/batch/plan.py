"""What a batch has to measure: its scans, its settings, and a key that changes whenever a result would."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields, is_dataclass, replace
from datetime import datetime
from functools import cached_property
from importlib.metadata import version
from pathlib import Path

import numpy as np

from io_formats import Acquisition
from io_formats.model.selection import Selection
from phantoms import Phantom
from usfri.compression.scan import Keep, Samples
from usfri.evaluation.batch.measurement import Measurement
from usfri.pipeline.study import Study
from usfri.preprocessing.window import Depth

VERSION = version("usfri")


@dataclass(frozen=True)
class Setting:
    """How to compress. None stands for what an archive was made with."""

    samples: Samples | None = None
    front_end: str | None = None
    keep: Keep | None = None
    ratio: float | None = None


@dataclass(frozen=True, kw_only=True)
class Reading:
    """How every scan of a batch is opened and searched."""

    depth: Depth = None
    count: int | None = None
    frames: Selection = None
    transmits: Selection = None
    autofocus: bool = False
    describe: Path | None = None
    overrides: Mapping[str, object] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, kw_only=True)
class Scan:
    """A file, an open scan or a phantom to simulate, at one noise level and seed, with the ``truth`` if known.

    ``stamp`` changes whenever the samples may have. ``hashes`` let a later run know the file again, by its path, its
    name or its contents, without the results holding any folder's name.
    """

    label: str
    source: Path | Phantom | Study
    truth: Phantom | None
    reading: Reading
    stamp: str
    compressed: bool = False
    snr: float | None = None
    seed: int | None = None
    hashes: Mapping[str, str] = field(default_factory=dict)

    @property
    def depth(self) -> Depth:
        return self.reading.depth or (self.truth.depth if self.truth else None)

    @property
    def medium(self) -> Acquisition | None:
        """The phantom's own scanner, if that has layers. They serve a file that states none."""
        stated = self.truth and self.truth.acquisition
        return stated if stated and stated.layers and "layers" not in self.reading.overrides else None

    @property
    def date(self) -> str | None:
        """When the file was last written."""
        with suppress(OSError, OverflowError, ValueError):
            if isinstance(self.source, Path):
                return datetime.fromtimestamp(self.source.stat().st_mtime).astimezone().isoformat(" ", "seconds")
        return None

    @property
    def folders(self) -> list[Path]:
        """Those that a message about this scan may name."""
        files = [file for file in (self.source, self.reading.describe) if isinstance(file, Path)]
        return [path.parent for file in files for path in (file, file.resolve())]

    @cached_property
    def key(self) -> str:
        """The same for as long as the samples, the part of them that is used, and the form of a measurement are."""
        reading = replace(self.reading, depth=self.depth, count=None, describe=None)
        medium = self.medium and (self.medium.layers, self.medium.sound_speed)
        return digest([VERSION, list(Measurement.__annotations__), self.stamp, self.snr, self.seed, reading, medium])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scan) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)


@dataclass(frozen=True)
class ImageTask:
    """The image, and every measure of the probe. They are judged later, so that new limits need no new measurement."""

    scan: Scan
    register: bool

    @property
    def key(self) -> str:
        if not (truth := self.scan.truth):
            return self.scan.key
        placed = self.register and truth.tolerances.position
        return digest([self.scan.key, truth.cysts, truth.wires, truth.resolution_group, placed])


@dataclass(frozen=True)
class MapTask:
    """If channel data are kept, the task also compares their image with that of ``image``."""

    image: ImageTask
    setting: Setting

    @property
    def scan(self) -> Scan:
        return self.image.scan

    @property
    def key(self) -> str:
        source = self.image if self.setting.keep in ("image", "signal") else self.scan
        return digest([source.key, self.setting, self.scan.reading.count])


@dataclass(frozen=True)
class Plan:
    """``probe`` is the user's name for the probe that made all the scans."""

    scans: Sequence[Scan]
    settings: Sequence[Setting]
    register: bool
    probe: str | None = None

    def image_task(self, scan: Scan) -> ImageTask:
        return ImageTask(scan, self.register)

    def map_tasks(self, scan: Scan) -> list[MapTask]:
        return [MapTask(self.image_task(scan), each) for each in ([Setting()] if scan.compressed else self.settings)]

    def tasks(self) -> Iterator[ImageTask | MapTask]:
        for scan in self.scans:
            yield self.image_task(scan)
            yield from self.map_tasks(scan)


def digest(value: object) -> str:
    """A hash of plain values, arrays and dataclasses."""
    return hashlib.sha256(ascii(_plain(value)).encode()).hexdigest()[:32]


def _plain(value: object) -> object:
    """Nested lists that show every value in full, as an array's own repr does not."""
    if is_dataclass(value):
        return [_plain(getattr(value, each.name)) for each in fields(value)]
    if isinstance(value, Mapping):
        return sorted((name, _plain(item)) for name, item in value.items())
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
