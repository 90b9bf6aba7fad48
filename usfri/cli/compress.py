"""usfri compress"""

from pathlib import Path
from typing import Annotated

import typer

from io_formats import InputError
from usfri.console import options
from usfri.console.terminal import complain, progress_bar, say, voice, warn
from usfri.pipeline.archiving import Archived, compress_file
from usfri.pipeline.settings import Settings


@options.with_description
@options.with_settings()
def command(
    file: Annotated[
        Path, typer.Argument(metavar="FILE|FOLDER", help="A recording, an archive, or a folder of recordings.")
    ],
    output: Annotated[Path, options.output_option("The archive to write, NAME.fri.h5; for a folder, a folder.")],
    described: options.Described,
    settings: Settings,
    overwrite: options.OverwriteOption = False,
    workers: options.WorkersOption = None,
    scheduler: options.SchedulerOption = None,
) -> None:
    """Compress a recording, or each in a folder, and store it.

    By default it keeps the reflectors if they hold the picture, and otherwise the image of a single frame or the
    signal of a cine. Of a folder, a second run does only what is missing, and the exit status is 1 if any file failed.
    """
    # A SonixDAQ recording is a folder too, and goes to one archive.
    if file.is_dir() and not output.name.lower().endswith(".h5"):
        _compress_folder(file, output, described, settings, overwrite, workers, scheduler)
        return
    if scheduler:
        raise InputError("--scheduler is for a folder of recordings. Give a folder, or leave it out.")
    source = described.open(file)
    with progress_bar() as progress:
        archived = compress_file(source, output, settings, overwrite=overwrite, progress=progress)
    say(archived.headline)
    say(f"Wrote {output}:")
    for detail in archived.details:
        say(f"  {detail}")
    warn(archived.notes)
    voice(archived.doubts)


def _compress_folder(
    folder: Path,
    output: Path,
    described: options.Described,
    settings: Settings,
    overwrite: bool,
    workers: int | None,
    scheduler: str | None,
) -> None:
    from usfri.pipeline.archiving_folders import compress_folder
    from usfri.runtime.jobs import Failure, Runner
    from usfri.storage.reduction import size, times

    reductions, failed, new = [], [], 0
    with progress_bar(compiles=False) as progress:
        for job, result in compress_folder(
            folder,
            output,
            settings,
            Runner(workers, scheduler),
            describe=described.file,
            overrides=described.overrides,
            overwrite=overwrite,
            progress=progress,
        ):
            name = job.recording.relative_to(folder.absolute())
            if isinstance(result, Failure):
                failed.append(str(name))
                complain(f"{name}: {result.reason}")
                continue
            reductions.append(result.reduction)
            if isinstance(result, Archived):
                new += 1
                say(f"{name}: {result.headline}")
                warn(f"{name}: {note}" for note in result.notes)
                voice(f"{name}: {doubt}" for doubt in result.doubts)
    say(f"{output} holds {len(reductions)} of {len(reductions) + len(failed)} recordings, {new} of them new.")
    if stored := sum(each.stored_bytes for each in reductions):
        ratio = sum(each.ratio * each.stored_bytes for each in reductions) / stored
        say(f"They take {size(stored)}, {times(ratio, 'smaller', 'larger')} than their samples.")
    if failed:
        say(f"Failed: {', '.join(sorted(failed))}.")
        raise typer.Exit(1)
