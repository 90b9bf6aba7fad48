"""usfri simulate"""

from pathlib import Path
from typing import Annotated

import typer

from io_formats import write_uff
from io_formats.output import check_output
from io_formats.units import parse_quantity
from usfri.console import options
from usfri.console.terminal import progress_bar, say


def command(
    phantom: Annotated[
        str, typer.Argument(metavar="PHANTOM", help="A name from `usfri phantoms`, a .toml file, or a CSV of wires.")
    ],
    output: Annotated[Path, options.output_option("The .uff file to write.")],
    seed: Annotated[int, typer.Option(metavar="S", min=0, help="Fixes the speckle and the noise.")] = 0,
    snr: Annotated[
        str | None,
        typer.Option(metavar="DB", help="The strongest echo's peak over the noise, or inf. [default: the phantom's]"),
    ] = None,
    frames: Annotated[
        int, typer.Option(metavar="COUNT", min=1, help="How many. They differ in noise, and in what moves.")
    ] = 1,
    overwrite: options.OverwriteOption = False,
) -> None:
    """Simulate a scan of a phantom."""
    from phantoms import load_phantom, simulate

    check_output(output, [phantom], (".uff",), overwrite=True)  # the writer tells whether it would lose anything
    level = None if snr is None else parse_quantity(snr, "dB", name="--snr")
    with progress_bar(compiles=False) as progress:
        recording = simulate(load_phantom(phantom), seed=seed, snr=level, frames=frames, progress=progress)
        write_uff(recording, output, overwrite=overwrite, progress=progress)
    shape = " x ".join(map(str, (frames, *recording.acquisition.frame_shape)))
    say(f"Wrote {output}: {shape} (frame, transmit, channel, sample).")
