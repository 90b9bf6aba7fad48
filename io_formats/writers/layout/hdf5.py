"""HDF5 files, MAT v7.3 among them, without their samples, and with them again.

Both ways are one copy of the whole file, in which the samples' datasets keep their type, chunks, compression and
attributes, but get no values.
"""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from posixpath import dirname, join
from typing import IO

import h5py
import numpy as np

from io_formats.array_types import IntArray
from io_formats.containers.hdf5 import check_storage, follow, open_unwalked
from io_formats.containers.lazy_array import Origin
from io_formats.errors import InputError
from io_formats.writers.layout.filling import Target, shapes_with
from io_formats.writers.layout.hdf5_copy import address_of, copy_emptied
from io_formats.writers.layout.stored_form import MAX_OTHER_BYTES, Layout


def hollowed(path: Path, origins: Sequence[Origin]) -> tuple[bytes, tuple[Origin, ...]] | None:
    shell = io.BytesIO()
    with open_unwalked(path) as source, path.open("rb") as stream:
        datasets = [source[origin.location] for origin in origins]
        if path.stat().st_size - sum(each.id.get_storage_size() for each in datasets) > MAX_OTHER_BYTES:
            return None
        with new_file(shell, stream.read(source.userblock_size)) as target:
            names = copy_emptied(source, target, {address_of(each): each.shape for each in datasets})
        located = (
            replace(origin, location=names[address_of(each)]) for origin, each in zip(origins, datasets, strict=True)
        )
        return shell.getvalue(), tuple(located)


@contextmanager
def filling(source: Layout, pages: IntArray | None, path: Path) -> Iterator[list[Target]]:
    names = [origin.location for origin in source.origins]
    shapes = shapes_with(source.origins, source.placement.axes, pages)
    # Through a Python file, a full disk is a plain OSError rather than a failure inside HDF5's own clean-up.
    with (
        h5py.File(io.BytesIO(source.shell), "r") as shell,
        path.open("w+b") as stream,
        new_file(stream, source.shell[: shell.userblock_size]) as target,
    ):
        emptied = {address_of(_dataset(shell, name)): shape for name, shape in zip(names, shapes, strict=True)}
        if pages is not None and source.format_name == "zea":
            cut = _zea_by_frame(shell, names[0], pages)
            emptied |= {address_of(shell[name]): values.shape for name, values in cut.items()}
        else:
            cut = {}
        copy_emptied(shell, target, emptied)
        for name, values in cut.items():
            target[name][...] = values
        yield [target[name] for name in names]


def has_schedule(shell: bytes) -> bool:
    """Whether a zea file lists the track of every firing."""
    with h5py.File(io.BytesIO(shell), "r") as file:
        return "track_schedule" in list(file)


def _zea_by_frame(shell: h5py.File, samples: str, pages: IntArray) -> dict[str, np.ndarray]:
    """The other datasets of a zea file that have an entry for each frame, with only those of ``pages``."""
    (frames, transmits), track = shell[samples].shape[:2], dirname(dirname(samples))
    names: list[str] = []
    shell.visit(lambda name: names.append(f"/{name}"))
    folders, waits = (
        (dirname(samples) + "/", "/metadata/annotations/", "/metrics/"),
        join(track, "scan/time_to_next_transmit"),
    )
    cut = {
        name: _dataset(shell, name)[()][pages]
        for name in names
        if name.startswith(folders) and not name.endswith(("/raw_data", "/labels"))
        if isinstance(shell[name], h5py.Dataset) and (shell[name].shape or ())[:1] == (frames,)
    }
    if waits in names and (stored := _dataset(shell, waits)[()]).size >= max(frames * transmits - 1, transmits + 1):
        # The last wait of each frame that is kept must now last until the next one that is kept.
        every_wait = np.append(stored, 0.0)[: frames * transmits].reshape(frames, transmits)
        ends = np.cumsum(every_wait.sum(axis=1))
        kept = every_wait[pages]
        kept[:-1, -1] += ends[pages[1:] - 1] - ends[pages[:-1]]
        cut[waits] = kept if stored.ndim == 2 else kept.ravel()[:-1]
    return cut


def _dataset(file: h5py.File, name: str) -> h5py.Dataset:
    """A shell comes from an archive, which anyone may have made, so it must not lead into another file."""
    item = file
    for step in name.strip("/").split("/"):
        item = follow(item, step) if isinstance(item, h5py.Group) else None
    if not isinstance(item, h5py.Dataset):
        raise InputError(f"The source's layout lacks {name}. Write another format, such as .uff.")
    check_storage(item, name)
    return item


@contextmanager
def new_file(stream: IO[bytes], userblock: bytes) -> Iterator[h5py.File]:
    """MATLAB knows its files by the block of text that comes before their HDF5 data."""
    with h5py.File(stream, "w", userblock_size=len(userblock) or None) as file:
        yield file
    stream.seek(0)
    stream.write(userblock)
