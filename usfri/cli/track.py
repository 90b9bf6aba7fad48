"""usfri track"""

from pathlib import Path
from typing import Annotated

import typer

from usfri.console import options
from usfri.console.terminal import progress_bar, say, warn
from usfri.pipeline.settings import parse_depth, parse_samples
from usfri.pipeline.study import Study

SamplesOption = Annotated[
    str,
    typer.Option(
        metavar="N|auto|band", help="Real numbers used per trace; as many as the faint bubbles need; or the whole band."
    ),
]


@options.with_description
def command(
    file: options.File,
    described: options.Described,
    output: Annotated[Path, options.output_option("The folder to write to.")],
    samples: SamplesOption = "auto",
    clutter: options.ClutterOption = "auto",
    recording: Annotated[
        Path | None, typer.Option(metavar="FILE", help="With an archive: track its recording too, side by side.")
    ] = None,
    frames: options.FramesOption = None,
    depth: options.DepthOption = None,
    strict: options.StrictOption = False,
    overwrite: options.OverwriteOption = False,
) -> None:
    """Track the microbubbles of a contrast cine, and map its vessels.

    Writes tracks.csv, maps.npz, vessels.png and report.html.
    """
    study = Study.open(file, recording, describe=described.file, **described.overrides)
    from usfri.evaluation.tracking_report import check_tracking_output, write_tracking
    from usfri.pipeline.tracking import track

    full_rate = study.recording if study.archive else None
    inputs = *study.source.input_files, *(full_rate.input_files if full_rate else ())
    check_tracking_output(output, inputs, overwrite=overwrite)
    with progress_bar() as progress:
        tracking = track(
            study.source,
            samples=parse_samples(samples) or "auto",
            clutter=clutter,
            frames=frames,
            depth=parse_depth(depth),
            recording=full_rate,
            progress=progress,
        )
        progress("Drawing", 0, 1)
        write_tracking(tracking, output, overwrite=overwrite)
    say("\n".join([tracking.sentence(), *tracking.details()]))
    if tracking.full_rate:
        say(f"At full rate: {tracking.full_rate.sentence()} {tracking.full_rate.details()[0]}")
    say(f"Open {output / 'report.html'}")
    warn(tracking.notes)
    options.conclude(tracking.doubts, strict)
