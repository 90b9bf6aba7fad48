"""Writing a recording, or the channel data of an archive, as a file that other programs read."""

from dataclasses import dataclass, replace
from pathlib import Path

from io_formats import InputError, Recording, layout_suffix, source_layout, write_in_layout, write_recording
from io_formats.model.selection import Selection, select
from usfri.compression.restoring import restore
from usfri.compression.scan import CompressedScan
from usfri.pipeline.verifying import whole_frames
from usfri.preprocessing.band import measure_band
from usfri.runtime.blocks import Frames
from usfri.runtime.progress import Progress


@dataclass(frozen=True)
class Converted:
    """How many frames were ``written``, the ``damaged`` ones that were not, and what the user should know."""

    written: int
    damaged: Frames
    in_own_layout: bool
    notes: tuple[str, ...]


def convert(
    source: Recording | CompressedScan,
    output: Path,
    *,
    frames: Selection = None,
    transmits: Selection = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Converted:
    """Write the source file's own layout if ``output`` has its suffix, and otherwise the format that the suffix names.

    Parameters
    ----------
    source : Recording or CompressedScan
        As ``open_scan`` gave it. Of a damaged archive, the frames that are whole are written.
    output : Path
        The file to write.
    frames, transmits : int, slice, sequence of int or str, optional
        Those to write. The default is all.
    overwrite : bool
        Whether to replace a file that holds other data.
    progress : function of (stage, done, total)
    """
    suffix, notes, damaged, layout = output.suffix.lower(), list[str](), Frames(), None
    if isinstance(source, Recording):
        numbers = select(frames, range(source.frame_count), "frame", source.name)
        recording = source.subset(frames=numbers, transmits=transmits)
        # UFF can state all that a description does, so it is written anew with the description applied.
        if source.path and suffix == source.path.suffix.lower() != ".uff":
            layout = source_layout(source)
    else:
        scan = source.narrowed(frames=frames, transmits=transmits)
        numbers = whole_frames(scan) if scan.has_channel_data else scan.frames
        if not numbers:
            raise InputError(f"{scan.name} is damaged or cut off, and none of these frames is whole.")
        damaged = tuple(sorted(set(scan.frames) - set(numbers)))
        recording = restore(scan.narrowed(frames=numbers))
        try:
            layout = scan.source_layout()
        except InputError as error:
            notes.append(f"{error} The samples are written without it.")
    if layout and layout_suffix(layout) == suffix:
        if recording.acquisition.frame_shape == source.acquisition.frame_shape:
            notes += write_in_layout(layout, recording, output, frames=numbers, overwrite=overwrite, progress=progress)
            return Converted(len(numbers), damaged, True, (*recording.notes, *notes))
        notes.append("The source's own layout holds all its transmits, so these are written without it.")
    if suffix == ".hdf5" and not recording.acquisition.center_frequency:
        recording = _with_measured_frequency(recording)
    notes += write_recording(recording, output, overwrite=overwrite, progress=progress)
    return Converted(len(numbers), damaged, False, (*recording.notes, *notes))


def _with_measured_frequency(recording: Recording) -> Recording:
    """The recording with its centre frequency measured, since zea's format requires one."""
    acquisition = replace(recording.acquisition, center_frequency=measure_band(recording).center)
    return replace(recording, acquisition=acquisition)
