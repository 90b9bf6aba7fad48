"""usfri convert"""

from pathlib import Path
from typing import Annotated

import typer

from usfri.console import options
from usfri.console.terminal import complain, progress_bar, say, warn
from usfri.pipeline.converting import convert
from usfri.runtime.words import frames_in_words


@options.with_description
def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A recording, or an archive of channel data.")],
    output: Annotated[
        Path, options.output_option("A .uff, .hdf5 (zea), .npy, .mat or .h5 file, or one with the source's suffix.")
    ],
    described: options.Described,
    frames: options.FramesOption = None,
    transmits: options.TransmitsOption = None,
    overwrite: options.OverwriteOption = False,
) -> None:
    """Give an archive's source back in its own layout, or write channel data as UFF, zea, NumPy, MAT or HDF5."""
    source = described.open(file)
    with progress_bar(compiles=False) as progress:
        done = convert(source, output, frames=frames, transmits=transmits, overwrite=overwrite, progress=progress)
    warn(done.notes)
    layout = ", in the source's own layout" if done.in_own_layout else ""
    say(f"Wrote {output}: {done.written} of {source.frame_count} frames{layout}.")
    if done.damaged:
        complain(f"{file.name} is damaged or cut off, so this lacks {frames_in_words(done.damaged)}.")
        raise typer.Exit(1)
