"""Opening a recording: find out what the file is by its content, read it, and apply the description."""

import importlib
import pkgutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from types import ModuleType
from typing import Any, cast

import numpy as np

from io_formats import readers
from io_formats.array_types import SampleArray
from io_formats.assembly.assemble import assemble
from io_formats.assembly.contents import InputFile
from io_formats.assembly.sequence import DOPPLER
from io_formats.assembly.stored_frames import StoredFrames
from io_formats.assembly.variables import look_up
from io_formats.containers.mat5 import open_mat5
from io_formats.containers.numpy_files import open_npy, open_npz
from io_formats.containers.tree import Group, Members
from io_formats.description.keys import KEYS, find_description, parse_values, read_description
from io_formats.description.values import names_variable
from io_formats.errors import InputError, reading
from io_formats.model.blocks import BlockReader
from io_formats.model.recording import Recording
from io_formats.output import PathLike
from io_formats.readers import must, plain_array, sonix_daq

_HEAD_BYTES = 4104
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_HDF5_STARTS = (0, 512, 1024, 2048, 4096)  # a block of the user's own may come first


def open_recording(path: PathLike, *, describe: PathLike | None = None, **overrides: object) -> Recording:
    """Open a recording of any known format. Its frames are read when asked for, and no file stays open.

    Parameters
    ----------
    path : path
        The file, which is recognised by its content.
    describe : path, optional
        A description. The default is ``path`` with ``.toml`` added, if that exists.
    **overrides
        Description keys, as SI numbers, text with a unit, or the name of a variable; None means not given. They
        override the description, which overrides the file.

    Raises
    ------
    MissingValuesError
        If values are still missing.
    InputError
        If the file or a value cannot be used.
    """
    named = Path(path).absolute()
    with reading(named):
        source = sonix_daq.scan_folder(named) or named
        description = Path(describe).absolute() if describe else find_description(named) or find_description(source)
    given = {**(read_description(description) if description else {}), **parse_values(overrides, variables=True)}
    return open_described(source, given, description)


def flow_part(recording: Recording) -> Recording:
    """The part of a recording's file that shows flow.

    Parameters
    ----------
    recording : Recording
        As ``open_recording`` gave it.

    Returns
    -------
    Recording
        The Doppler ensembles of a duplex file, unless the user has chosen a part. Otherwise ``recording`` itself.
    """
    frames = recording.read_frame
    if DOPPLER not in recording.parts or not isinstance(frames, FileFrames) or "part" in frames.given:
        return recording
    return open_described(frames.path, {**frames.given, "part": DOPPLER}, frames.description)


@dataclass(eq=False)
class FileFrames(BlockReader):
    """The frames of a file, for as long as it stays unchanged. Pickled, it holds only what opens the file again."""

    path: Path
    given: Mapping[str, Any]
    description: Path | None
    container: str
    stamps: Mapping[Path, tuple[int, int]]
    _stored: StoredFrames | None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_stored": None}

    def stored(self) -> StoredFrames:
        with reading(self.path):
            if _stamps(self.stamps) != self.stamps:
                raise InputError("It has changed since it was opened. Open it again.")
        if self._stored is None:
            self._stored = cast(FileFrames, open_described(self.path, self.given).read_frame).stored()
        return self._stored

    def read_block(self, frames: Sequence[int]) -> SampleArray:
        with reading(self.path), np.errstate(all="ignore"):
            return self.stored().read_block(frames)


def open_described(source: Path, given: Mapping[str, Any], description: Path | None = None) -> Recording:
    """As ``open_recording``, with the values already parsed. ``description`` is the file that they came from."""
    with reading(source), np.errstate(all="ignore"), _input_file(source, given) as file:
        reader = _reader(file)
        contents = reader.read(file)
        recording = assemble(file, contents)
        stamps = _stamps([source, *contents.side_files])
    stored = cast(StoredFrames, recording.read_frame)
    names_container = file.root.is_matlab or reader is plain_array
    return replace(
        recording,
        read_frame=FileFrames(source, given, description, file.container, stamps, stored),
        path=source,
        format_name=f"{reader.NAME} ({file.container})" if names_container else reader.NAME,
        side_files=(*contents.side_files, *([description] if description else [])),
    )


@contextmanager
def _input_file(path: Path, given: Mapping[str, Any]) -> Iterator[InputFile]:
    size, head = path.stat().st_size, b""
    if path.is_file():
        with path.open("rb") as stream:
            head = stream.read(_HEAD_BYTES)
        if not head:
            raise InputError(f"{path.name} is empty. Copy or export it again.")
    elif not sonix_daq.scan_folder(path):
        raise InputError(f"{path} is {'a folder' if path.is_dir() else 'not a file'}. Give one recording's file.")

    def opened(container: str, root: Group) -> InputFile:
        variables = {name: value for name, value in given.items() if names_variable(KEYS[name], value)}
        values = {**given, **{name: look_up(name, text, root) for name, text in variables.items()}}
        return InputFile(
            path=path, size=size, head=head, container=container, root=root, given=values, variables=variables
        )

    if any(head.startswith(_HDF5_SIGNATURE, start) for start in _HDF5_STARTS):
        from io_formats.containers.hdf5 import Hdf5Group, open_unwalked
        from io_formats.containers.mat73 import Mat73Group

        with open_unwalked(path) as stored:
            if head.startswith(b"MATLAB"):
                yield opened("MAT v7.3", Mat73Group(stored, path))
            else:
                yield opened("HDF5", Hdf5Group(stored, path))
    elif head.startswith(b"MATLAB 7.3"):
        raise EOFError("no HDF5 data behind the MAT v7.3 header")
    elif head.startswith(b"MATLAB") and (size < 128 or head[126:128] in (b"IM", b"MI")):
        yield opened("MAT v5", open_mat5(path))
    elif head.startswith(b"\x93NUMPY"):
        yield opened("NPY", open_npy(path))
    elif head.startswith(b"PK\x03\x04"):
        yield opened("NPZ", open_npz(path))
    else:
        yield opened("", Members({}))


def _reader(file: InputFile) -> ModuleType:
    modules = [
        importlib.import_module(f"{readers.__name__}.{each.name}") for each in pkgutil.iter_modules(readers.__path__)
    ]
    modules.sort(key=lambda module: getattr(module, "RANK", 0))
    # Naming an array and its axes reads just that array, whatever else the file holds.
    if "axes" in file.given and file.root.find_array(file.given.get("variable", "")):
        modules = [module for module in modules if getattr(module, "RANK", 0) >= must.RANK]
    return next(module for module in modules if module.recognises(file))


def _stamps(paths: Iterable[Path]) -> dict[Path, tuple[int, int]]:
    """The size of each file, and when it was last changed."""
    return {path: ((status := path.stat()).st_size, status.st_mtime_ns) for path in paths if not path.is_dir()}
