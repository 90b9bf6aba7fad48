"""Running the experiments, and writing their report."""

import json
import math
import zlib
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from io_formats import InputError
from io_formats.output import PathLike, check_output, write_text
from io_formats.replacing import bears
from usfri.evaluation.pages import embedded, write_page
from usfri.evaluation.paper import estimators, finite, kernels, periodic, rivals, ultrasound
from usfri.evaluation.paper.findings import Findings, Run
from usfri.runtime.progress import Progress, reporting

RESULTS_VERSION = 1

EXPERIMENTS: dict[str, Callable[[Run], Findings]] = {
    "kernels": kernels.kernel_shapes,
    "optimal-weights": kernels.best_weights,
    "five-gaussians": periodic.five_gaussians,
    "noise": periodic.two_diracs_in_noise,
    "oversampling": periodic.oversampling,
    "finite": finite.finite_streams,
    "rivals": rivals.rival_kernels,
    "bursts": finite.bursts,
    "ultrasound": ultrasound.ultrasound_twin,
    "estimators": estimators.estimators,
}


def reproduce(
    folder: PathLike, *, seed: int = 0, quick: bool = False, overwrite: bool = False, progress: Progress | None = None
) -> dict[str, Findings]:
    """Run every experiment of the paper, and write ``report.html`` and ``results.json`` in ``folder``.

    ``quick`` takes a twentieth of the trials, which is too few for the statistical verdicts.
    """
    if seed < 0:
        raise InputError(f"The seed must be zero or positive, not {seed}.")
    if Path(folder).exists() and not Path(folder).is_dir():
        raise InputError(f"{folder} is a file. Give a folder for the report.")
    page = check_output(Path(folder, "report.html"))
    results = check_output(Path(folder, "results.json"), overwrite=overwrite, replaceable=bears('"experiments": {'))
    # The matrices are small: threads only slow them, and could change the last digits.
    with threadpool_limits(1):
        found = {name: run_experiment(name, seed, quick) for name in reporting(list(EXPERIMENTS), "Running", progress)}
    pictures = {name: embedded(findings.figure) for name, findings in found.items()}
    record = {"version": RESULTS_VERSION, "seed": seed, "quick": quick, "experiments": _records(found)}
    write_text(results, json.dumps(_plain(record), indent=1, allow_nan=False) + "\n")
    write_page(page, "paper.html", found=found, pictures=pictures, seed=seed, quick=quick, summary=summary(found))
    return found


def run_experiment(name: str, seed: int, quick: bool) -> Findings:
    """Each experiment has random numbers of its own, so that changing one leaves the others as they were."""
    return EXPERIMENTS[name](Run(np.random.default_rng([seed, zlib.crc32(name.encode())]), quick))


def summary(found: dict[str, Findings]) -> str:
    verdicts = [claim.holds for findings in found.values() for claim in findings.claims if claim.from_paper]
    return f"{sum(verdicts)} of {len(verdicts)} checks of the paper's claims hold."


def _records(found: dict[str, Findings]) -> dict[str, object]:
    return {
        name: {
            "title": findings.title,
            "method": findings.method,
            "claims": [asdict(claim) | {"holds": claim.holds} for claim in findings.claims],
            "data": findings.data,
        }
        for name, findings in found.items()
    }


def _plain(value: object) -> object:
    """JSON has no NaN, so what could not be measured is null."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
