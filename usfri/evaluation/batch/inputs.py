"""From what the user names (files, folders, patterns and phantoms) to the scans of a batch."""

import glob
import hashlib
import os
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from io_formats import InputError, list_scans, scan_files
from io_formats.output import PathLike
from phantoms import BUILT_IN, Phantom, Tolerances, load_phantom
from usfri.evaluation.batch.measurement import OUTPUTS, STORE
from usfri.evaluation.batch.plan import Reading, Scan, digest

# Files up to this many bytes are compared by content, and larger ones by their size and times.
SMALL_FILE = 2**20
# A file is known again by its size and by this many evenly spread pieces, of this many bytes.
PIECES, PIECE_BYTES = 32, 2**13


def find_scans(inputs: Iterable[PathLike | Phantom], truth: Phantom | None, reading: Reading) -> list[Scan]:
    """One scan for each file, each scan in a folder, and each phantom."""
    paths: list[Path] = []
    scans: dict[str, Scan] = {}
    for item in inputs:
        if isinstance(item, Phantom) or _names_phantom(item):
            phantom = item if isinstance(item, Phantom) else load_phantom(item)
            stamp = digest(replace(phantom, name="", description="", tolerances=Tolerances()))
            label = f"{phantom.name} (simulated)"
            if label in scans and scans[label].stamp != stamp:
                raise InputError(f"Two phantoms are called {phantom.name}. Give one of them another name.")
            scans[label] = Scan(label=label, source=phantom, truth=truth or phantom, reading=reading, stamp=stamp)
        else:
            paths += [path for match in _matches(Path(item)) for path in _paths(match)]
    paths = list(dict.fromkeys(paths))
    for path, label, name in zip(paths, _labels(paths), _relative_names(paths), strict=True):
        # Told by its name, since only a worker may open a scan: a damaged one can crash the process.
        stamp, compressed = _stamp(path, reading.describe), path.name.lower().endswith(".fri.h5")
        hashes = {"path_hash": digest(str(path)), "name_hash": digest(name), "content_hash": _content_hash(path)}
        scans[str(path)] = Scan(
            label=label, source=path, truth=truth, reading=reading, stamp=stamp, compressed=compressed, hashes=hashes
        )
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
    """The files' own names, numbered where several have one. A folder's name, which may be a patient's, is left out."""
    counts, seen, labels = Counter(path.name for path in paths), Counter[str](), []
    for path in paths:
        seen[path.name] += 1
        labels.append(_printable(path.name) + (f" ({seen[path.name]})" if counts[path.name] > 1 else ""))
    return labels


def _relative_names(paths: Sequence[Path]) -> list[str]:
    """The paths from the folder that holds them all."""
    try:
        root = os.path.commonpath([path.parent for path in paths])
        names = [path.relative_to(root).as_posix() for path in paths]
    except ValueError:  # they lie on different drives
        names = [str(path) for path in paths]
    return list(map(_printable, names))


def _printable(name: str) -> str:
    return os.fsencode(name).decode(errors="backslashreplace")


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
    return digest(parts)


def _content_hash(path: Path) -> str:
    """That of a file which cannot be read is its path's, so that it matches no other."""
    with suppress(OSError):
        if path.is_file():
            content = hashlib.sha256(b"%d" % (size := path.stat().st_size))
            with path.open("rb") as stream:
                for piece in range(PIECES):
                    stream.seek(size * piece // PIECES)
                    content.update(stream.read(PIECE_BYTES))
            return content.hexdigest()[:32]
    return digest(str(path))
