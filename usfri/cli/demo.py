"""usfri demo"""

from pathlib import Path
from typing import Annotated

import numpy as np

import usfri
from io_formats import write_uff
from usfri.compression.codec import Keep
from usfri.console import options
from usfri.console.terminal import progress_bar, say

ARCHIVES: dict[Keep, str] = {"reflectors": "phantom.fri.h5", "image": "phantom-image.fri.h5"}
CONTRAST_FRAMES = 128
CONTRAST_RATIO = 100


def command(
    output: Annotated[Path, options.output_option("The folder to write to.")] = Path("usfri-demo"),
    overwrite: options.OverwriteOption = False,
) -> None:
    """Simulate a phantom, keep its reflectors and its image, and track the bubbles of a contrast cine."""
    from phantoms import load_phantom, match_points, simulate
    from phantoms.contrast import contrast_phantom

    with progress_bar() as progress:
        progress("Simulating", 0, 1)
        phantom = load_phantom("qa")
        write_uff(simulate(phantom), output / "phantom.uff", overwrite=overwrite)
        recording = usfri.open_scan(output / "phantom.uff")
        assert isinstance(recording, usfri.Recording)
        compared = {}
        for keep, name in ARCHIVES.items():
            scan = usfri.compress(recording, keep=keep, depth=phantom.depth, progress=progress)
            usfri.write_archive(scan, output / name, overwrite=overwrite)
            compared[keep] = usfri.compare(recording, scan, progress=progress)
        comparison = compared["reflectors"]
        options.announce(comparison.scan)
        progress("Drawing", 0, 1)
        usfri.write_map(comparison.map, output / "map.csv", overwrite=overwrite)
        for name in ("comparison.html", "comparison.png"):
            usfri.write_comparison(compared["image"], output / name)
        progress("Simulating a contrast cine", 0, 1)
        cine = simulate(contrast_phantom(), frames=CONTRAST_FRAMES)
        kept = usfri.compress(cine, keep="reflectors", ratio=CONTRAST_RATIO, progress=progress)
        usfri.write_archive(kept, output / "contrast.fri.h5", overwrite=overwrite)
        tracking = usfri.track(usfri.open_scan(output / "contrast.fri.h5"), progress=progress)
        usfri.write_tracking(tracking, output / "vessels", overwrite=overwrite)
    truth = match_points(comparison.map.positions, phantom.wires, comparison.image.wavelength)
    say(f"--keep reflectors: {comparison.sentence()}.")
    say(
        f"Against the simulated truth: {len(truth.distances)} of {len(phantom.wires)} wires found, {len(truth.false)} "
        f"false, median error {np.median(truth.distances) * 1e3:.3f} mm."
    )
    say(f"--keep image: {compared['image'].sentence()}.")
    say(f"A contrast cine, kept {CONTRAST_RATIO} times smaller: {tracking.sentence()} {tracking.details()[0]}")
    say(f"Open {output / 'comparison.html'} and {output / 'vessels' / 'report.html'}")
    say(f"Or run: usfri-view {output / 'phantom.uff'}")
