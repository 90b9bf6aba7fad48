"""usfri compare"""

from pathlib import Path
from typing import Annotated

import typer

import usfri
from io_formats import InputError
from io_formats.output import check_output
from usfri.console import options
from usfri.console.terminal import progress_bar, say, warn
from usfri.detection.scatterer_map import DEFAULT_FALSE_ALARM
from usfri.pipeline.settings import Settings, parse_y
from usfri.pipeline.study import Study


@options.with_description
@options.with_settings()
def command(
    file: options.File,
    output: Annotated[Path, options.output_option("The page (.html) or picture (.png) to write.")],
    described: options.Described,
    settings: Settings,
    count: options.CountOption = None,
    false_alarm: options.FalseAlarmOption = DEFAULT_FALSE_ALARM,
    f_number: options.FNumberOption = None,
    y: options.YOption = None,
    recording: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The recording that the archive FILE was made from.")
    ] = None,
    strict: options.StrictOption = False,
    overwrite: options.OverwriteOption = False,
) -> None:
    """Show what was kept, as a picture and as a map, beside the full-rate B-mode."""
    study = Study.open(file, recording, describe=described.file, **described.overrides)
    if (full := study.recording) is None:
        raise InputError(
            f"{file.name} is an archive, and holds no full-rate samples to compare with. "
            "Add --recording with the path of the recording that it was made from."
        )
    check_output(output, (*full.input_files, file), (".html", ".htm", ".png"), overwrite=overwrite)
    from usfri.evaluation.comparison import compare_as_suits  # loads numba, which --help must not wait for

    with progress_bar() as progress:
        comparison = compare_as_suits(
            study, settings, progress, count=count, false_alarm=false_alarm, f_number=f_number, y=parse_y(y)
        )
        options.announce(comparison.sampled)
        progress("Drawing", 0, 1)
        usfri.write_comparison(comparison, output)
    warn(comparison.map.notes)
    say(f"{comparison.headline.first_line}.")
    say(f"{'. '.join(comparison.headline.details)}.")
    say(f"Wrote {output}.")
    options.conclude(comparison.doubts, strict)
