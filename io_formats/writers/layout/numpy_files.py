"""NPY and NPZ files without their samples, and with them again."""

import io
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from shutil import copyfileobj
from tempfile import TemporaryDirectory
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from io_formats.array_types import IntArray
from io_formats.containers.lazy_array import Origin
from io_formats.containers.numpy_files import read_header
from io_formats.writers.layout.filling import Hole, Target, shapes_with, write_with_holes
from io_formats.writers.layout.stored_form import MAX_OTHER_BYTES, Layout


def hollowed(path: Path, origins: Sequence[Origin]) -> tuple[bytes, tuple[Origin, ...]] | None:
    """The shell of an NPY file is empty, and that of an NPZ file is a ZIP file with the samples' members empty."""
    if not origins[0].location:
        with path.open("rb") as stream:
            return b"", (_with_header(origins[0], stream),)
    shell, members = io.BytesIO(), {origin.location for origin in origins}
    with zipfile.ZipFile(path) as source, zipfile.ZipFile(shell, "w") as target:
        if sum(entry.file_size for entry in source.infolist() if entry.filename not in members) > MAX_OTHER_BYTES:
            return None
        for entry in source.infolist():
            target.writestr(_like(entry), b"" if entry.filename in members else source.read(entry))
        located = []
        for origin in origins:
            with source.open(origin.location) as stream:
                located.append(_with_header(origin, stream))
    return shell.getvalue(), tuple(located)


@contextmanager
def filling(source: Layout, pages: IntArray | None, path: Path) -> Iterator[list[Target]]:
    shapes = shapes_with(source.origins, source.placement.axes, pages)
    locations = [origin.location for origin in source.origins]
    if not source.shell:
        yield [npy_to_fill(path, shapes[0], np.dtype(locations[0]["dtype"]), locations[0]["fortran_order"])]
        return
    # A ZIP member is written from start to end, whereas frames may lie along any axis.
    with TemporaryDirectory(prefix=".", suffix=".partial", dir=path.parent) as folder:
        files = {each["member"]: Path(folder, str(number)) for number, each in enumerate(locations)}
        yield [
            npy_to_fill(files[each["member"]], shape, np.dtype(each["dtype"]), each["fortran_order"])
            for each, shape in zip(locations, shapes, strict=True)
        ]
        with zipfile.ZipFile(io.BytesIO(source.shell)) as shell, zipfile.ZipFile(path, "w") as target:
            for entry in shell.infolist():
                with (
                    files[entry.filename].open("rb") if entry.filename in files else shell.open(entry) as contents,
                    target.open(_like(entry), "w", force_zip64=True) as member,
                ):
                    copyfileobj(contents, member)


def npy_to_fill(path: Path, shape: tuple[int, ...], dtype: np.dtype[Any], fortran_order: bool = False) -> Target:
    """A new NPY file of zeros. ``shape`` is that of its bytes, last axis fastest."""
    header = io.BytesIO()
    stated = {"descr": dtype.str, "fortran_order": fortran_order, "shape": shape[::-1] if fortran_order else shape}
    npy.write_array_header_1_0(header, stated)
    return write_with_holes([header.getvalue(), Hole(0, shape, dtype)], path)[0]


def _with_header(origin: Origin, stream: IO[bytes]) -> Origin:
    _, fortran_order, dtype = read_header(stream)
    return replace(origin, location={"member": origin.location, "dtype": dtype.str, "fortran_order": fortran_order})


def _like(entry: zipfile.ZipInfo) -> zipfile.ZipInfo:
    copy = zipfile.ZipInfo(entry.filename, entry.date_time)
    copy.compress_type, copy.external_attr = entry.compress_type, entry.external_attr
    return copy
