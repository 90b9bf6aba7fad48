"""What a batch has to measure: its scans, its settings, and a key that changes whenever a result would."""

import glob
import hashlib
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields, is_dataclass, replace
from datetime import datetime
from functools import cached_property
from importlib.metadata import version
from pathlib import Path

import numpy as np

from io_formats import Acquisition, InputError, list_scans, scan_files
from io_formats.output import PathLike
from phantoms import BUILT_IN, Phantom, Tolerances, load_phantom
from usfri.compression.scan import Keep, Samples
from usfri.evaluation.batch.measurement import OUTPUTS, STORE, Measurement
from usfri.pipeline.study import Study
from usfri.preprocessing.selection import Selection
from usfri.preprocessing.window import Depth

# Files up to this many bytes are compared by content, and larger ones by their size and times.
SMALL_FILE = 2**20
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
    """A file, an open scan or a phantom to simulate, at one noise level and seed, with the ``truth`` if known."""

    label: str
    source: Path | Phantom | Study
    truth: Phantom | None
    reading: Reading
    stamp: str
    compressed: bool = False
    snr: float | None = None
    seed: int | None = None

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

    @cached_property
    def key(self) -> str:
        """The same for as long as the samples, the part of them that is used, and the form of a measurement are."""
        reading = replace(self.reading, depth=self.depth, count=None, describe=None)
        medium = self.medium and (self.medium.layers, self.medium.sound_speed)
        return _digest([VERSION, list(Measurement.__annotations__), self.stamp, self.snr, self.seed, reading, medium])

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
        return _digest([self.scan.key, truth.cysts, truth.wires, truth.resolution_group, placed])


@dataclass(frozen=True)
class MapTask:
    """If the image is kept, the task also compares the restored one with that of ``image``."""

    image: ImageTask
    setting: Setting

    @property
    def scan(self) -> Scan:
        return self.image.scan

    @property
    def key(self) -> str:
        source = self.image if self.setting.keep == "image" else self.scan
        return _digest([source.key, self.setting, self.scan.reading.count])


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


def find_scans(inputs: Iterable[PathLike | Phantom], truth: Phantom | None, reading: Reading) -> list[Scan]:
    """One scan for each file, each scan in a folder, and each phantom."""
    paths: list[Path] = []
    scans: dict[str, Scan] = {}
    for item in inputs:
        if isinstance(item, Phantom) or _names_phantom(item):
            phantom = item if isinstance(item, Phantom) else load_phantom(item)
            stamp = _digest(replace(phantom, name="", description="", tolerances=Tolerances()))
            label = f"{phantom.name} (simulated)"
            if label in scans and scans[label].stamp != stamp:
                raise InputError(f"Two phantoms are called {phantom.name}. Give one of them another name.")
            scans[label] = Scan(label=label, source=phantom, truth=truth or phantom, reading=reading, stamp=stamp)
        else:
            paths += [path for match in _matches(Path(item)) for path in _paths(match)]
    for label, path in zip(_labels(paths), paths, strict=True):
        # Told by its name, since only a worker may open a scan: a damaged one can crash the process.
        stamp, compressed = _stamp(path, reading.describe), path.name.lower().endswith(".fri.h5")
        scans[label] = Scan(label=label, source=path, truth=truth, reading=reading, stamp=stamp, compressed=compressed)
    if not scans:
        raise InputError("There is nothing to evaluate. Give a scan, a folder of scans, or a phantom to simulate.")
    return list(scans.values())


def with_noise(scans: Iterable[Scan], snrs: Sequence[float], seeds: int) -> list[Scan]:
    """Each scan at each noise level, and with each seed wherever something is random."""
    varied = []
    levels: Sequence[float | None] = snrs or [None]
    for scan in scans:
        if snrs and scan.compressed:
            raise InputError(f"Noise cannot be added to {scan.label}, which is compressed. Give its recording.")
        random = bool(snrs) or isinstance(scan.source, Phantom)
        varied += [replace(scan, snr=snr, seed=seed) for snr in levels for seed in range(seeds)] if random else [scan]
    return varied


def _names_phantom(item: PathLike) -> bool:
    """Among many files from a shell's wildcard, a scan's description is not a phantom."""
    path = Path(item)
    if path.suffix.lower() == ".toml":
        return path.is_file() and not path.with_suffix("").is_file()
    if not isinstance(item, str) or item.lower() not in BUILT_IN:
        return False
    # `usfri evaluate qa -o qa` makes a folder of that name, and must still resume.
    return not path.exists() or ((path / STORE).is_dir() and not _folder_scans(path))


def _matches(path: Path) -> list[Path]:
    """A Windows shell leaves wildcards to the program."""
    if path.exists() or not any(sign in str(path) for sign in "*?["):
        return [path]
    if not (found := sorted(glob.glob(str(path), recursive=True))):  # noqa: PTH207
        raise InputError(f"{path} matches no file.")
    return list(map(Path, found))


def _paths(path: Path) -> list[Path]:
    if not path.exists():
        raise InputError(f"{path} does not exist. Give a scan, a folder, or one of the phantoms {', '.join(BUILT_IN)}.")
    # Unlike resolve(), this keeps the name of a link, beside which its description lies.
    whole = Path(os.path.normpath(path.absolute()))
    if not path.is_dir():
        return [whole.with_suffix("") if whole.suffix.lower() == ".toml" else whole]
    if not (found := _folder_scans(whole)):
        raise InputError(f"{path} holds no scans. Give a folder with recordings in it, or name the files.")
    return found


def _folder_scans(folder: Path) -> list[Path]:
    """The results of this run, or of an earlier one, may lie among the scans."""
    return [path for path in list_scans(folder) if path.name not in OUTPUTS]


def _labels(paths: Sequence[Path]) -> list[str]:
    """The paths from the folder that holds them all."""
    try:
        root = os.path.commonpath([path.parent for path in paths])
        names = [path.relative_to(root).as_posix() for path in paths]
    except ValueError:  # they lie on different drives
        names = [str(path) for path in paths]
    return [os.fsencode(name).decode(errors="backslashreplace") for name in names]


def _stamp(path: Path, describe: Path | None) -> str:
    """A file that cannot be read gets a stamp too: its error is for the worker to report."""
    parts: list[object] = [str(path)]
    with suppress(InputError, OSError):
        for file in scan_files(path, describe=describe):
            status = file.stat()
            if status.st_size <= SMALL_FILE and file.is_file():
                parts.append(hashlib.sha256(file.read_bytes()).hexdigest())
            else:
                parts.append((status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    return _digest(parts)


def _digest(value: object) -> str:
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
