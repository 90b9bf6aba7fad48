"""usfri compress"""

from pathlib import Path
from typing import Annotated

from usfri.console import options
from usfri.console.terminal import progress_bar, say, voice, warn
from usfri.pipeline.archiving import compress_file
from usfri.pipeline.settings import Settings


@options.with_description
@options.with_settings()
def command(
    file: options.File,
    output: Annotated[Path, options.output_option("The archive to write: NAME.fri.h5.")],
    described: options.Described,
    settings: Settings,
    overwrite: options.OverwriteOption = False,
) -> None:
    """Compress a recording and store it.

    By default it keeps the reflectors if they hold the picture, and otherwise the image of a single frame or the
    signal of a cine.
    """
    source = described.open(file)
    with progress_bar() as progress:
        archived = compress_file(source, output, settings, overwrite=overwrite, progress=progress)
    say(archived.headline)
    say(f"Wrote {output}:")
    for detail in archived.details:
        say(f"  {detail}")
    warn(archived.notes)
    voice(archived.doubts)
