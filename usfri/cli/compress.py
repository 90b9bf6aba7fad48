"""usfri compress"""

from pathlib import Path
from typing import Annotated

import usfri
from io_formats.output import check_output
from usfri.console import options
from usfri.console.terminal import progress_bar, say, voice, warn
from usfri.pipeline.settings import Settings
from usfri.pipeline.study import Study

WHOLE_FRAMES = "Coded frames are copied whole, so a part of each saves nothing. Compress the recording for that."


@options.with_description
@options.with_settings()
def command(
    file: options.File,
    output: Annotated[Path, options.output_option("The archive to write: NAME.fri.h5.")],
    described: options.Described,
    settings: Settings,
    overwrite: options.OverwriteOption = False,
) -> None:
    """Compress a recording so as to keep its reflectors or its image, and store it."""
    source = described.open(file)
    check_output(output, source.input_files, (".fri.h5", ".h5"), overwrite=True)
    from usfri.beamforming.likeness import UNTRUE

    with progress_bar() as progress:
        study = Study(source)
        scan = study.scan(settings, progress)
        usfri.write_archive(scan, output, overwrite=overwrite, progress=progress)
        is_coarse = scan.likeness is not None and scan.likeness < UNTRUE
        doubts = study.kept_image(scan, scan.frames[0]).doubts if is_coarse else scan.doubts
    warn(scan.notes)
    if study.archive and scan.keep == "image" and (settings.depth or settings.transmits):
        warn([WHOLE_FRAMES])
    voice(doubts)
    if scan.keep != "image":
        say(options.choice_made(scan))
    elif scan.likeness is not None:
        say(f"Kept the image, at a likeness of {scan.likeness:.3f}{' in the first frame' * (scan.frame_count > 1)}.")
    say(f"Wrote {output}:")
    for sentence in usfri.reduction(scan).sentences():
        say(f"  {sentence}")
