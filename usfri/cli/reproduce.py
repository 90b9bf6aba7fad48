"""usfri reproduce"""

from pathlib import Path
from typing import Annotated

import typer

from usfri.console import options
from usfri.console.terminal import progress_bar, say


def command(
    output: Annotated[Path, options.output_option("The folder for report.html and results.json.")],
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="The seed of all random numbers.")] = 0,
    quick: Annotated[bool, typer.Option("--quick", help="Take a twentieth of the trials.")] = False,
    overwrite: options.OverwriteOption = False,
) -> None:
    """Run the paper's experiments, and set each claim beside a measured value."""
    from usfri.evaluation.paper.report import reproduce, summary

    with progress_bar() as progress:
        found = reproduce(output, seed=seed, quick=quick, overwrite=overwrite, progress=progress)
    say(summary(found))
    for findings in found.values():
        for claim in findings.claims:
            if not claim.holds:
                say(f"Does not hold: {claim.statement}")
                say(f"    {claim.measure}: {claim.measured:.3g} (needed: {claim.criterion})")
    say(f"Wrote {output / 'report.html'} and {output / 'results.json'}")
