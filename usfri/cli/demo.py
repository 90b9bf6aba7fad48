"""usfri demo"""

from pathlib import Path
from typing import Annotated

import numpy as np

import usfri
from io_formats import write_uff
from usfri.compression.codec import KEEPS
from usfri.console import options
from usfri.console.terminal import progress_bar, say


def command(
    output: Annotated[Path, options.output_option("The folder to write to.")] = Path("usfri-demo"),
    overwrite: options.OverwriteOption = False,
) -> None:
    """Simulate a phantom, keep its reflectors and its image, and write the comparison."""
    from phantoms import load_phantom, match_points, simulate

    with progress_bar() as progress:
        progress("Simulating", 0, 1)
        phantom = load_phantom("qa")
        write_uff(simulate(phantom), output / "phantom.uff", overwrite=overwrite)
        recording = usfri.open_scan(output / "phantom.uff")
        assert isinstance(recording, usfri.Recording)
        compared = {}
        for keep, name in zip(KEEPS[:2], ("phantom.fri.h5", "phantom-image.fri.h5"), strict=True):
            scan = usfri.compress(recording, keep=keep, depth=phantom.depth, progress=progress)
            usfri.write_archive(scan, output / name, overwrite=overwrite)
            compared[keep] = usfri.compare(recording, scan, progress=progress)
        comparison = compared["reflectors"]
        options.announce(comparison.scan)
        progress("Drawing", 0, 1)
        usfri.write_map(comparison.map, output / "map.csv", overwrite=overwrite)
        for name in ("comparison.html", "comparison.png"):
            usfri.write_comparison(compared["image"], output / name)
    truth = match_points(comparison.map.positions, phantom.wires, comparison.image.wavelength)
    say(f"--keep reflectors: {comparison.sentence()}.")
    say(
        f"Against the simulated truth: {len(truth.distances)} of {len(phantom.wires)} wires found, {len(truth.false)} "
        f"false, median error {np.median(truth.distances) * 1e3:.3f} mm."
    )
    say(f"--keep image: {compared['image'].sentence()}.")
    say(f"Open {output / 'comparison.html'}, or run: usfri-view {output / 'phantom.uff'}")
