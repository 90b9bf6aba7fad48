"""Writing a recording in the format that the output's suffix names."""

from pathlib import Path

from io_formats.model.recording import Recording
from io_formats.output import PathLike, check_output
from io_formats.writers.arrays import write_array
from io_formats.writers.blocks import Progress
from io_formats.writers.uff import write_uff
from io_formats.writers.zea import write_zea

WRITERS = {".uff": write_uff, ".hdf5": write_zea, ".npy": write_array, ".mat": write_array, ".h5": write_array}


def write_recording(
    recording: Recording, path: PathLike, *, overwrite: bool = False, progress: Progress | None = None
) -> tuple[str, ...]:
    """Write a recording, a block at a time, so that ``open_recording`` reads it back with no further values.

    Parameters
    ----------
    recording : Recording
        From any source.
    path : path
        ``.uff`` gives UFF, and ``.hdf5`` zea's format. ``.npy``, ``.mat`` and ``.h5`` give one array with a
        description beside it. The file appears whole or not at all.
    overwrite : bool
        Whether it may replace a file that holds other data.
    progress : function of (stage, done, total), optional
        Called with the frames written so far. It may raise to cancel.

    Returns
    -------
    tuple of str
        Notes on what the file cannot hold.
    """
    # Each writer knows best whether an existing file would be lost.
    check_output(path, recording.input_files, tuple(WRITERS), overwrite=True)
    return WRITERS[f".{Path(path).name.lower().rpartition('.')[2]}"](
        recording, path, overwrite=overwrite, progress=progress
    )
