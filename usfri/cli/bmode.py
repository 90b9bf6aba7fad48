"""usfri bmode"""

from pathlib import Path
from typing import Annotated

import usfri
from io_formats import Recording
from io_formats.output import check_output
from usfri.cli import options
from usfri.cli.terminal import progress_bar, say, warn
from usfri.imaging.selection import select


@options.with_description
def command(
    file: options.File,
    output: Annotated[Path, options.output_option("The image to write: .png or .npz.")],
    described: options.Described,
    depth: options.DepthOption = None,
    frames: options.FramesOption = None,
    transmits: options.TransmitsOption = None,
    f_number: options.FNumberOption = None,
    samples: options.SamplesOption = None,
) -> None:
    """Draw the B-mode image.

    For a coherent archive, or with --samples, it is the image that the kept coefficients support.
    """
    settings = options.parse_settings(samples, samples and "coherent", depth, frames, transmits)
    source = described.open(file)
    check_output(output, options.input_files(source), (".png", ".npz"))
    from usfri.imaging.image_files import write_npz, write_png

    with progress_bar() as progress:
        if samples or not isinstance(source, Recording):
            source = settings.apply(source, progress)
            image = usfri.bmode(source, f_number=f_number, progress=progress)
        else:
            frame = select(frames, range(source.frame_count), "frame", source.name)[0]
            image = usfri.bmode(
                source, frame=frame, transmits=transmits, depth=settings.depth, f_number=f_number, progress=progress
            )
    (write_png if output.suffix.lower() == ".png" else write_npz)(image, output)
    warn(source.notes)
    left, right, top, bottom = (edge * 1e3 for edge in image.extent)
    say(f"Wrote {output}: x from {left:.1f} to {right:.1f} mm, z from {top:.1f} to {bottom:.1f} mm.")
