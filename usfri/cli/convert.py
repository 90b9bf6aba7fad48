"""usfri convert"""

from pathlib import Path
from typing import Annotated

import typer

import usfri
from io_formats import Recording, write_uff
from io_formats.output import check_output
from usfri.console import options
from usfri.console.terminal import progress_bar, say, warn


@options.with_description
def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A recording, or an archive that keeps the image.")],
    output: Annotated[Path, options.output_option("The .uff file to write.")],
    described: options.Described,
    frames: options.FramesOption = None,
    transmits: options.TransmitsOption = None,
    overwrite: options.OverwriteOption = False,
) -> None:
    """Write a recording as UFF with its description applied, or the channel data that an archive restores."""
    source = described.open(file)
    if not isinstance(source, Recording):
        source, frames, transmits = usfri.restore(source.narrowed(frames=frames, transmits=transmits)), None, None
    check_output(
        output, source.input_files, (".uff",), overwrite=True
    )  # the writer tells whether it would lose anything
    part = source.subset(frames=frames, transmits=transmits)
    with progress_bar(compiles=False) as progress:
        notes = write_uff(part, output, overwrite=overwrite, progress=progress)
    warn((*source.notes, *notes))
    say(f"Wrote {output}: {part.frame_count} of {source.frame_count} frames.")
