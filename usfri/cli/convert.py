"""usfri convert"""

from pathlib import Path
from typing import Annotated

import typer

import usfri
from io_formats import InputError, Recording, write_uff
from io_formats.output import check_output
from usfri.compression.streams import frames_in_words
from usfri.console import options
from usfri.console.terminal import complain, progress_bar, say, warn
from usfri.pipeline.verifying import whole_frames


@options.with_description
def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A recording, or an archive of channel data.")],
    output: Annotated[Path, options.output_option("The .uff file to write.")],
    described: options.Described,
    frames: options.FramesOption = None,
    transmits: options.TransmitsOption = None,
    overwrite: options.OverwriteOption = False,
) -> None:
    """Write a recording as UFF with its description applied, or the channel data that an archive restores."""
    source, damaged = described.open(file), list[int]()
    check_output(output, source.input_files, (".uff",), overwrite=True)  # the writer knows what it may replace
    if not isinstance(source, Recording):
        scan = source.narrowed(frames=frames, transmits=transmits)
        whole = whole_frames(scan) if scan.has_channel_data else scan.frames
        if not whole:
            raise InputError(f"{scan.name} is damaged or cut off, and none of these frames is whole.")
        damaged = sorted(set(scan.frames) - set(whole))
        source, frames, transmits = usfri.restore(scan.narrowed(frames=whole)), None, None
    part = source.subset(frames=frames, transmits=transmits)
    with progress_bar(compiles=False) as progress:
        notes = write_uff(part, output, overwrite=overwrite, progress=progress)
    warn((*source.notes, *notes))
    say(f"Wrote {output}: {part.frame_count} of {source.frame_count + len(damaged)} frames.")
    if damaged:
        complain(f"{file.name} is damaged or cut off, so this lacks {frames_in_words(damaged)}.")
        raise typer.Exit(1)
