"""usfri verify"""

from pathlib import Path
from typing import Annotated

import typer

from usfri.console import options
from usfri.console.terminal import progress_bar, say
from usfri.pipeline.verifying import verify


@options.with_description
def command(
    archive: Annotated[Path, typer.Argument(metavar="ARCHIVE|FOLDER", help="A .fri.h5 file, or a folder of them.")],
    described: options.Described,
    recording: Annotated[
        Path | None, typer.Option(metavar="FILE|FOLDER", help="What it was made from. The description is for this.")
    ] = None,
) -> None:
    """Check that an archive is whole, and that it is its recording's and as good as it states.

    Exits 1 if it is not. Nothing is changed or deleted.
    """
    with progress_bar() as progress:
        found = verify(archive, recording, describe=described.file, progress=progress, **described.overrides)
    for check in found.checks:
        say(f"{check.archive}: {check.summary if check.ok else 'FAILED.'}")
        for problem in check.problems:
            say(f"  {problem}")
        if check.ok:
            say("  Without the recording you would lose:")
            for loss in check.lost:
                say(f"  - {loss}")
    if len(found.checks) > 1:
        say(f"{sum(check.ok for check in found.checks)} of {len(found.checks)} archives passed.")
    if not found.ok:
        raise typer.Exit(1)
