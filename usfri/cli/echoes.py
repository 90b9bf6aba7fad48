"""usfri echoes"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from io_formats import Recording
from io_formats.model.selection import select
from io_formats.output import check_output
from usfri.console import options
from usfri.console.terminal import print_table, progress_bar, say, warn
from usfri.pipeline.settings import Settings
from usfri.pipeline.study import Study
from usfri.preprocessing.frame_faults import frame_doubts
from usfri.runtime.doubt import Doubt, once

INCOMPLETE = (
    "The echoes listed leave much of the signal unexplained: there are weaker ones, or the speckle of tissue. "
    "To list more, add --samples auto; to list only the strongest, add --count."
)


@options.with_description
@options.with_settings("keep", "ratio")
def command(
    file: options.File,
    described: options.Described,
    settings: Settings,
    output: Annotated[
        Path | None, options.output_option("A .csv table, or a .png of one element. [default: print a table]")
    ] = None,
    element: Annotated[
        int | None,
        typer.Option(
            metavar="I", min=0, help="Only this element or line, from 0. [default: all; a .png shows a clear one]"
        ),
    ] = None,
    count: options.CountOption = None,
    strict: options.StrictOption = False,
    overwrite: options.OverwriteOption = False,
) -> None:
    """List the echoes in each channel, or draw one channel's with its envelope and its samples."""
    source = described.open(file)
    from usfri.detection.channel_echoes import Echoes, leaves_much
    from usfri.pipeline.locating import echoes_each
    from usfri.storage.tables import SUFFIXES, shown_echoes, write_echoes

    if output:
        check_output(output, source.input_files, (*SUFFIXES, ".png"), overwrite=overwrite)
    if element is not None:
        select(element, range(source.acquisition.probe.count), "element", source.name)

    incomplete: list[int] = []
    read: list[int] = []
    doubts: list[Doubt] = []

    def watched(frames: Iterable[Echoes]) -> Iterator[Echoes]:
        for found in frames:
            if count is None and not scan.encoding.is_coherent and leaves_much(found, scan):
                incomplete.append(found.frame)
            doubts[:] = once(doubts, found.doubts)
            read.append(found.frame)
            yield found

    with progress_bar() as progress:
        if isinstance(source, Recording) and settings.front_end in (None, "auto") and settings.samples != "band":
            scan = Study(source).scan(replace(settings, front_end="envelope"), progress)
            scan = replace(scan, reason=scan.reason.replace("as asked", "it treats each channel by itself"))
        else:
            scan = Study(source).scan(settings, progress)
        options.announce(scan)
        frames = watched(echoes_each(scan, count=count, progress=progress))
        if not output:
            print_table(*shown_echoes(frames, element))
        elif output.suffix.lower() == ".png":
            from usfri.evaluation.trace_figure import write_trace_figure

            write_trace_figure(scan, next(frames), element, source, output)
        else:
            write_echoes(frames, output, channel=element, overwrite=overwrite)
    if incomplete and not doubts:
        warn([INCOMPLETE])
    if output:
        say(f"Wrote {output}.")
    options.conclude(once(frame_doubts(scan.frame_faults(read)), doubts), strict)
