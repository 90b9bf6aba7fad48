"""Giving a recording back in its file's own layout: the same axes, sample type and names, and all else that it held.

``source_layout`` takes the samples out of a file and keeps the rest. ``write_in_layout`` puts samples back in.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path
from types import ModuleType
from zlib import compress

import numpy as np

from io_formats.array_types import BoolArray, IntArray, SampleArray
from io_formats.assembly.stored_frames import FULL_SCALE
from io_formats.containers.lazy_array import LazyArray, to_complex
from io_formats.containers.placement import ABSENT, Placement, stored_sizes
from io_formats.errors import InputError, reading
from io_formats.model.recording import Recording
from io_formats.opening import FileFrames
from io_formats.output import PathLike, check_output
from io_formats.writers.blocks import Progress, frames_per_block
from io_formats.writers.described_file import described_file, timing_of
from io_formats.writers.layout.filling import as_type, put_pages
from io_formats.writers.layout.stored_form import MAX_OTHER_BYTES, Layout, from_bytes, to_bytes, unpacked

# Verasonics can write a counter of time over the first samples of its first channel. Any error in those would spoil it.
_TIME_TAG_ROWS = 2


def source_layout(recording: Recording) -> bytes | None:
    """All that a recording's file holds but its samples, and how those lie in it.

    Parameters
    ----------
    recording : Recording
        As ``open_recording`` gave it, before any subset is taken.

    Returns
    -------
    bytes or None
        For ``write_in_layout``. They are compressed, and hold the file's suffix but not its name. None if the file is
        not NumPy, MAT or HDF5, if its samples were changed on reading in a way that cannot be undone, or if its other
        contents are damaged or exceed 1 GiB.
    """
    file = recording.read_frame
    if not isinstance(file, FileFrames) or not file.container:
        return None
    stored = file.stored()
    array, placement = stored.array, stored.placement
    is_magnitude = stored.is_envelope and (array.is_complex or "part" in placement.axes)
    if not array.origins or is_magnitude:
        return None
    try:
        with reading(file.path):
            hollow = _container(file.container).hollowed(file.path, array.origins)
            leftovers = _leftovers(array, placement, recording.format_name)
    except InputError:
        return None
    if hollow is None or leftovers is None:
        return None
    shell, origins = hollow
    return to_bytes(
        Layout(
            suffix=file.path.suffix.lower(),
            container=file.container,
            format_name=recording.format_name,
            described={key: value for key, value in file.given.items() if key != "part"},
            part=recording.part,
            dynamic_range=stored.dynamic_range,
            shape=array.shape,
            dtype=array.dtype.str,
            origins=origins,
            placement=placement,
            shell=shell,
            leftovers=leftovers,
        )
    )


def layout_suffix(layout: bytes) -> str:
    """The suffix of the file that a ``layout`` was taken from, in lower case, such as ".mat".

    Parameters
    ----------
    layout : bytes
        From ``source_layout``.
    """
    return from_bytes(layout).suffix


def write_in_layout(
    layout: bytes,
    recording: Recording,
    path: PathLike,
    *,
    frames: Sequence[int] | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> tuple[str, ...]:
    """Write the file that ``layout`` was taken from again, a block at a time, with the samples of ``recording``.

    They are rounded to the file's own type. If it had a description, that is written beside it.

    Parameters
    ----------
    layout : bytes
        From ``source_layout``.
    recording : Recording
        Such as an archive restores. It has all the source's transmits, and all or some of its frames.
    path : path
        The file to write. It appears whole or not at all.
    frames : sequence of int, optional
        The number that each frame of ``recording`` had in the source, ascending. The default counts from 0.
    overwrite : bool
        Whether it may replace a file that holds other data.
    progress : function of (stage, done, total), optional
        Called with the frames written so far. It may raise to cancel.

    Returns
    -------
    tuple of str
        Notes on how the file differs from the source.
    """
    source = from_bytes(layout)
    placement, container = source.placement, _container(source.container)
    numbers = np.arange(recording.frame_count) if frames is None else np.asarray(frames)
    fits = len(numbers) == recording.frame_count and numbers[0] >= 0 and numbers[-1] < placement.shape[0]
    if not fits or (np.diff(numbers) <= 0).any() or recording.acquisition.frame_shape != placement.shape[1:]:
        raise InputError(
            f"{recording.name} does not fit the source's layout, which has {placement.shape[0]} frame(s) of shape "
            f"{placement.shape[1:]}. Keep all its transmits, or write another format."
        )
    check_output(path, recording.input_files, overwrite=True)
    every_page = np.arange(stored_sizes(source.shape, placement.axes)[0])
    pages = np.unique(placement.pages[numbers]) if _can_be_cut(source) else every_page
    is_cut, written_frames = len(pages) < len(every_page), np.flatnonzero(np.isin(placement.pages, pages))
    described = dict(source.described)
    # The times or the rate that the file states may no longer be those of its frames.
    if (
        is_cut
        and len(written_frames) == len(numbers)
        and (np.ptp(numbers) >= len(numbers) or "frame_times" in described)
    ):
        described = {key: value for key, value in described.items() if not key.startswith("frame_")}
        described |= timing_of(recording)
    with (
        described_file(
            path,
            recording,
            described,
            overwrite=overwrite,
            keep_description=described == source.described,
            part=source.part,
            frames=np.searchsorted(written_frames, numbers),
        ) as partial,
        container.filling(source, pages if is_cut else None, partial) as targets,
    ):
        for first, block in _page_blocks(source, recording, numbers, pages, progress):
            put_pages(targets, source.origins, placement.axes, first, block)
    return _notes(Path(path).name, len(numbers), len(written_frames), source, is_cut)


def _container(name: str) -> ModuleType:
    """The module with ``hollowed`` and ``filling`` for this type of file."""
    from io_formats.writers.layout import hdf5, mat5, numpy_files

    return {"NPY": numpy_files, "NPZ": numpy_files, "MAT v5": mat5, "MAT v7.3": hdf5, "HDF5": hdf5}[name]


def _notes(name: str, given: int, written: int, source: Layout, is_cut: bool) -> tuple[str, ...]:
    notes = []
    if given < written:
        notes.append(
            f"This layout cannot leave frames out, so {written - given} of the {written} frames in {name} are zeros."
        )
    if is_cut and source.format_name != "zea":
        total = source.placement.shape[0]
        notes.append(f"{name} holds {written} of the source's {total} frames, and its other contents as they were.")
    return tuple(notes)


def _can_be_cut(source: Layout) -> bool:
    """Whether pages can be left out: they run along an axis of each stored array, and nothing else counts on them."""
    axes = source.placement.axes
    if "page" not in axes or any(origin.axes[axes.index("page")] is None for origin in source.origins):
        return False
    if source.format_name == "zea":
        return not _container(source.container).has_schedule(source.shell)
    return source.format_name.startswith(("array", "MUST"))


def _page_blocks(
    source: Layout, recording: Recording, numbers: IntArray, pages: IntArray, progress: Progress | None
) -> Iterator[tuple[int, SampleArray]]:
    """The ``pages`` to write, a few at a time: the place of the first among them, and (page, shot, channel, ...)."""
    placement, dtype = source.placement, np.dtype(source.dtype)
    page_shape, step = stored_sizes(source.shape, placement.axes)[1:], frames_per_block(recording)
    pages_per_block, page_of_frame, done = max(step // len(placement.shots), 1), placement.pages[numbers], 0
    exact = _kept_exactly(placement, page_shape, source.format_name) if source.leftovers else None
    for first in range(0, len(pages), pages_per_block):
        own = pages[first : first + pages_per_block]
        block = np.zeros((len(own), *page_shape), dtype.newbyteorder("="))
        frames = np.flatnonzero((page_of_frame >= own[0]) & (page_of_frame <= own[-1]))
        for start in range(0, len(frames), step):
            if progress:
                progress("Writing", done, len(numbers))
            some = frames[start : start + step]
            samples = _as_stored(recording.samples(some.tolist()), source)
            for index, frame in zip(some, samples, strict=True):
                placement.fill(block[np.searchsorted(own, page_of_frame[index])], placement.runs[numbers[index]], frame)
            done += len(some)
        for page, values in zip(own.tolist(), block, strict=True):
            if exact is not None:
                places = exact if page in placement.pages else np.ones(page_shape, dtype=bool)
                values[places] = (
                    np.frombuffer(unpacked(source.leftovers[page]), dtype) if page in source.leftovers else 0
                )
        yield first, block
    if progress:
        progress("Writing", done, len(numbers))


def _as_stored(samples: SampleArray, source: Layout) -> SampleArray:
    """With the source's sign of Q and log compression, and with values that its type holds exactly."""
    dtype, dynamic_range = np.dtype(source.dtype), source.dynamic_range
    if source.placement.conjugated:
        samples = samples.conj()
    if dynamic_range:
        floor = 10 ** (-dynamic_range / 20)
        samples = FULL_SCALE * (1 + 20 * np.log10(np.maximum(samples, floor)) / dynamic_range)
    if dtype.kind not in "iu":
        return samples
    if np.iscomplexobj(samples):
        return to_complex(*(as_type(part, dtype) for part in (samples.real, samples.imag)))
    return as_type(samples, dtype)


def _kept_exactly(placement: Placement, page_shape: tuple[int, ...], format_name: str) -> BoolArray:
    """The places in a page (shot, channel, row, part) that belong to no frame, or that may hold a time tag."""
    exact = np.ones(page_shape, dtype=bool)
    for run in range(len(placement.shots)):
        for shot, channels, first, stop in placement.traces_of(run):
            last = first + min(stop - first, placement.shape[3] * (2 if placement.interleaved else 1))
            exact[shot, channels[channels != ABSENT], first:last] = False
            if format_name.startswith("Verasonics"):
                exact[shot, 0, first : first + _TIME_TAG_ROWS] = True
    return exact


def _leftovers(array: LazyArray, placement: Placement, format_name: str) -> dict[int, bytes] | None:
    """What each page holds outside the recording, such as the other part of a duplex sequence, unless it is zeros."""
    page_count, *page_shape = stored_sizes(array.shape, placement.axes)
    exact = _kept_exactly(placement, tuple(page_shape), format_name)
    is_used = np.isin(np.arange(page_count), placement.pages)
    leftovers, total = {}, 0
    for page in range(page_count) if exact.any() else np.flatnonzero(~is_used).tolist():
        values = placement.read_pages(array, slice(page, page + 1))[0]
        values = (values[exact] if is_used[page] else values.ravel()).astype(array.dtype)
        if values.any():
            leftovers[page] = compress(values.tobytes(), 1)
            if (total := total + len(leftovers[page])) > MAX_OTHER_BYTES:
                return None
    return leftovers
