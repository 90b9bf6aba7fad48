"""usfri phantoms"""

from pathlib import Path
from typing import Annotated

import typer

from io_formats import InputError
from io_formats.output import check_output, write_text
from usfri.console import options
from usfri.console.terminal import progress_bar, say, voice
from usfri.pipeline.settings import Settings, parse_depth
from usfri.pipeline.study import Study
from usfri.preprocessing.window import Depth


@options.with_description
def command(
    described: options.Described,
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME|SCAN]", help="A built-in phantom, or a good scan to draft one from.")
    ] = None,
    output: Annotated[Path | None, options.output_option("Write that file, as a start for your own.")] = None,
    depth: options.DepthOption = None,
    overwrite: options.OverwriteOption = False,
) -> None:
    """List the built-in phantoms, show one, or draft a phantom file from a scan."""
    from phantoms import BUILT_IN, load_phantom
    from phantoms.files import built_in_text

    if not name:
        if output:
            raise InputError(f"Name what to write to {output}: a scan to draft from, or one of {', '.join(BUILT_IN)}.")
        for each in BUILT_IN:
            say(f"{each:12}{load_phantom(each).description}")
        return
    if output:  # a phantom file that exists may hold the user's edits
        check_output(output, suffixes=(".toml",), overwrite=overwrite, replaceable=lambda _: False)
    is_scan = name not in BUILT_IN and Path(name).exists()
    text = _drafted(Study(described.open(Path(name))), parse_depth(depth)) if is_scan else built_in_text(name)
    if output:
        write_text(output, text)
        say(f"Wrote {output}." + " Correct it from the phantom's data sheet." * is_scan)
    else:
        say(text.rstrip())


def _drafted(study: Study, depth: Depth) -> str:
    from phantoms import Boundary
    from phantoms.drafting import draft
    from phantoms.metrics.measure import Picture
    from usfri import locate
    from usfri.beamforming.peaks import find_peaks

    frame, picture = study.frames()[0], None
    with progress_bar() as progress:
        scan = study.scan(Settings(depth=depth, frames=frame), progress)
        found, is_matrix = locate(scan, progress=progress), scan.acquisition.probe.is_matrix
        if not is_matrix and (study.recording or scan.has_channel_data):
            image = study.image(frame, depth=depth, progress=progress)
            picture = Picture(image.envelope, image.x, image.z, find_peaks(image)[:, :2])
    voice(found.doubts)
    points = (found.coordinates if is_matrix else found.positions)[[not point.multiple_of for point in found.points]]
    walls = [Boundary(wall.depth, wall.tilt) for wall in found.boundaries if wall.depth > 0 and not wall.multiple_of]
    return draft(study.source.name, points, walls, picture, scan.depth)
