"""Opening a recording: find out what the file is by its content, read it, and apply the description."""

import importlib
import pkgutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from io_formats import readers
from io_formats.array_types import SampleArray
from io_formats.assembly.assemble import assemble
from io_formats.assembly.contents import InputFile
from io_formats.assembly.variables import look_up
from io_formats.containers.mat5 import open_mat5
from io_formats.containers.numpy_files import open_npy, open_npz
from io_formats.containers.tree import Group, Members
from io_formats.description.keys import KEYS, find_description, parse_values, read_description
from io_formats.description.values import names_variable
from io_formats.errors import InputError, reading
from io_formats.model.recording import Recording
from io_formats.output import PathLike
from io_formats.readers import must, plain_array, sonix_daq

_HEAD_BYTES = 4104
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_HDF5_STARTS = (0, 512, 1024, 2048, 4096)  # a block of the user's own may come first


def open_recording(path: PathLike, *, describe: PathLike | None = None, **overrides: object) -> Recording:
    """Open a recording of any known format. Its frames are read when asked for, and no file stays open.

    ``describe`` names a description; the default is ``path`` with ``.toml`` added, if that exists. ``overrides`` are
    description keys, as SI numbers, text with a unit, or the name of a variable; None means not given. They override
    the description, which overrides the file. Raises ``MissingValuesError`` if values are still missing, and
    ``InputError`` for all else.
    """
    named = Path(path).absolute()
    with reading(named):
        source = sonix_daq.scan_folder(named) or named
        description = Path(describe).absolute() if describe else find_description(named) or find_description(source)
    given = {**(read_description(description) if description else {}), **parse_values(overrides, variables=True)}
    with reading(source), np.errstate(all="ignore"), _input_file(source, given) as file:
        reader = _reader(file)
        contents = reader.read(file)
        recording = assemble(file, contents)
        data_files = [source, *contents.side_files]
        stamps = _stamps(data_files)

    def read_frame(index: int) -> SampleArray:
        with reading(source), np.errstate(all="ignore"):
            if _stamps(data_files) != stamps:
                raise InputError("It has changed since it was opened. Open it again.")
            return _usable(recording.read_frame(range(recording.frame_count)[index]))

    return replace(
        recording,
        read_frame=read_frame,
        path=source,
        format_name=f"{reader.NAME} ({file.container})"
        if file.root.is_matlab or reader is plain_array
        else reader.NAME,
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


def _stamps(paths: list[Path]) -> list[tuple[int, int]]:
    return [(status.st_size, status.st_mtime_ns) for status in (path.stat() for path in paths if not path.is_dir())]


def _usable(samples: SampleArray) -> SampleArray:
    """The samples in this machine's byte order, and in a type that compiled code knows."""
    dtype = samples.dtype.newbyteorder("=")
    known = {"?": np.uint8, "e": np.float32, "g": np.float64, "G": np.complex128}
    return np.ascontiguousarray(samples, dtype=known.get(dtype.char, dtype))
