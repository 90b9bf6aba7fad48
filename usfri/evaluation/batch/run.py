"""A batch from start to finish."""

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

from io_formats import InputError, read_description
from io_formats.description.keys import parse_values
from io_formats.model.selection import Selection, select
from io_formats.output import PathLike, check_output
from io_formats.replacing import is_report
from phantoms import Phantom, Tolerances, load_phantom
from phantoms.definitions.phantom import check_snr
from phantoms.files import with_limits
from usfri.compression.codec import KEEPS
from usfri.compression.front_ends import front_end_named
from usfri.compression.scan import FEWEST_NUMBERS, Samples, checked_count
from usfri.evaluation.batch.baseline import Baseline
from usfri.evaluation.batch.history import read_history
from usfri.evaluation.batch.inputs import find_scans, with_noise
from usfri.evaluation.batch.measurement import OUTPUTS, RESULTS_JSON, STORE, Measurement, Store
from usfri.evaluation.batch.measuring import measure
from usfri.evaluation.batch.outputs import write_outputs
from usfri.evaluation.batch.plan import Plan, Reading, Setting
from usfri.evaluation.batch.probes import Row, names_of
from usfri.evaluation.batch.results_file import holds_only
from usfri.preprocessing.window import Depth, clip_depth
from usfri.runtime.jobs import Failure, Runner
from usfri.runtime.progress import Progress

# Seconds that a local worker may spend on one map or image: a damaged file can make a library loop for ever.
DEFAULT_TIMEOUT = 1200.0
# A typed selection of frames or transmits is tried on this many, to see that it can be read.
MOST_INDICES = 10**6
# Only in these can a word in place of a value be the name of a variable. Elsewhere it is a slip.
WITH_VARIABLES = (".mat", ".npz", ".h5", ".hdf5", ".hdf")


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    """``rows`` are those of results.csv. ``reused`` maps and images came from an earlier run, and ``measured`` not.

    The results name no folder, so ``paths`` says where each row's ``file`` lies.
    """

    rows: Sequence[Mapping[str, Any]]
    report: Path
    measured: int
    reused: int
    paths: Mapping[str, Path]

    @property
    def passed(self) -> bool:
        return all(row["verdict"] == "pass" for row in self.rows)


def evaluate(
    inputs: PathLike | Phantom | Iterable[PathLike | Phantom],
    output: PathLike,
    *,
    phantom: PathLike | Phantom | None = None,
    samples: Sequence[Samples] | None = None,
    front_ends: Sequence[str] = ("auto",),
    keep: str | Sequence[str] = "reflectors",
    ratio: float | Sequence[float] | None = None,
    autofocus: bool = False,
    snrs: Sequence[float] = (),
    seeds: int = 1,
    depth: Depth = None,
    count: int | None = None,
    frames: Selection = None,
    transmits: Selection = None,
    describe: PathLike | None = None,
    overrides: Mapping[str, object] | None = None,
    register: bool = False,
    limits: Mapping[str, float] | None = None,
    baseline: PathLike | None = None,
    history: PathLike | Iterable[PathLike] = (),
    probe: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    timeout: float = DEFAULT_TIMEOUT,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Evaluation:
    """Judge the scanner by each scan, score the sparse map at every combination of settings, and write the results.

    The work is done in new processes, so a script must call this under ``if __name__ == "__main__":``.

    Parameters
    ----------
    inputs : path, Phantom, or several
        Recordings, archives, folders or patterns of them, and phantoms to simulate.
    output : path
        The folder for the report and the tables. What an earlier run left there is not measured again.
    phantom : path or Phantom, optional
        The truth. Without it a simulation is its own, and a file's map is scored against its full-rate peaks.
    samples : list, optional
        Each value is as in ``compress``. Without it, the ratio or the data set N.
    front_ends : list of str
        Each value is as ``front_end`` in ``compress``.
    keep : str, or a list of them
        As in ``compress``.
    ratio : float, or a list of them
        As in ``compress``.
    autofocus : bool
        Whether to measure the sound speed and the time offset, and use them.
    snrs : sequence of float
        Levels of added noise, in dB under the strongest echo's peak.
    seeds : int
        How often to repeat whatever is random.
    depth : (float, float), optional
        The window in metres. Default: the phantom's, or the whole record.
    count : int, optional
        How many reflectors each map is to have.
    frames, transmits : selection, optional
        The targets are scored in the first of the frames.
    describe : path, optional
        A description for every scan.
    overrides : mapping, optional
        Keys of a description, as SI numbers or text with a unit.
    register : bool
        Whether to fit the probe's offset and tilt on the phantom before scoring.
    limits : mapping, optional
        By their names, and in their units, in a phantom file.
    baseline : path, optional
        An earlier run's folder. Each probe is compared with its own scans there.
    history : path or paths
        Folders with earlier runs in or below them.
    probe : str, optional
        The name of the probe that made all the scans. For several probes, give each scan a ``probe_id``.
    workers : int, optional
        How many local processes. By default one for each core.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then take the place of local ones.
    timeout : float
        The seconds allowed for one local map or image.
    overwrite : bool
        Whether the results of other scans in ``output`` may be lost.
    progress : callable, optional
        Called with (stage, done, total).

    Returns
    -------
    Evaluation
    """
    folder, files = Path(output), [Path(output) / name for name in OUTPUTS]
    named = [inputs] if isinstance(inputs, str | Path | Phantom) or not isinstance(inputs, Iterable) else list(inputs)
    earlier = Baseline(baseline) if baseline else None
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder to write the results into.")
    read = [item for item in (*named, phantom, describe, earlier and earlier.path) if isinstance(item, str | Path)]
    for file in files:
        check_output(file, read, overwrite=True)
    past = read_history([history] if isinstance(history, str | os.PathLike) else history, folder) if history else None
    _check_noise(snrs, seeds)
    runner = Runner(workers, scheduler, None if scheduler and timeout == DEFAULT_TIMEOUT else timeout)
    truth = phantom if phantom is None or isinstance(phantom, Phantom) else load_phantom(phantom)
    reading = _reading(depth, count, frames, transmits, describe, overrides or {})
    reading = replace(reading, autofocus=autofocus)
    fallback = with_limits(Tolerances(), limits or {})
    scans = [
        replace(scan, truth=scan.truth and _limited(scan.truth, limits or {}))
        for scan in find_scans(named, truth, reading)
    ]
    if not any(isinstance(scan.source, Path) and scan.source.suffix.lower() in WITH_VARIABLES for scan in scans):
        parse_values(overrides or {})
    if register and not all(scan.truth for scan in scans):
        raise InputError("--register fits the probe's place on a phantom. Give --phantom too.")
    levels = list(dict.fromkeys(map(float, snrs)))
    plan = Plan(with_noise(scans, levels, seeds), _settings(samples, front_ends, keep, ratio), register, probe)
    _check_outputs(files, [names_of(scan, probe) for scan in plan.scans], overwrite)

    store = Store(folder / STORE)
    measured, reused = _measure_missing(plan, store, runner, progress)
    # A probe's id is known only now, since only a worker may open a scan.
    batch = [names_of(scan, probe, store.load(plan.image_task(scan).key)) for scan in plan.scans]
    _check_outputs(files, batch, overwrite)
    rows = write_outputs(plan, store, fallback, earlier, batch, past, files, progress)
    paths = {scan.label: scan.source for scan in plan.scans if isinstance(scan.source, Path)}
    return Evaluation(rows=rows, report=files[-1], measured=measured, reused=reused, paths=paths)


def _check_outputs(files: Sequence[Path], batch: Sequence[Row], overwrite: bool) -> None:
    """Refuse to erase the results of a scan that is not in ``batch``, or a file that usfri did not write."""
    for file in files:
        replaceable = partial(holds_only, batch) if file.name == RESULTS_JSON else is_report
        check_output(file, overwrite=overwrite, replaceable=replaceable)


def _measure_missing(plan: Plan, store: Store, runner: Runner, progress: Progress | None) -> tuple[int, int]:
    """An error is kept for the report but counts as missing, since its cause may have passed."""
    missing = [task for task in plan.tasks() if store.load(task.key).error]
    total = sum(1 for _ in plan.tasks())
    reused = total - len(missing)
    if missing:
        if progress:
            progress("Starting the workers (a first run compiles for a minute)", reused, total)
        with closing(runner.run(measure, missing)) as results:
            for done, (task, result) in enumerate(results, reused + 1):
                measurement = Measurement(error=result.reason) if isinstance(result, Failure) else result
                store.save(task.key, measurement.without(task.scan.folders))
                if progress:
                    progress("Measuring", done, total)
    return len(missing), reused


def _limited(phantom: Phantom, limits: Mapping[str, float]) -> Phantom:
    return replace(phantom, tolerances=with_limits(phantom.tolerances, limits)) if limits else phantom


def _settings(
    samples: Sequence[Samples] | None,
    front_ends: Sequence[str],
    keep: str | Sequence[str],
    ratio: float | Sequence[float] | None,
) -> list[Setting]:
    """Every combination, less the whole band with a front end that cannot keep it, unless nothing else was asked.

    Where the number of samples is not given, the ratio or the data choose it.
    """
    keeps: Any = [keep] if isinstance(keep, str) else keep
    ratios = [] if ratio is None else [float(ratio)] if isinstance(ratio, int | float) else list(map(float, ratio))
    counts: Sequence[Samples | None] = [None] if samples is None else samples
    combinations = product(keeps, list[float | None](ratios) or [None], front_ends, counts)
    asked = list(dict.fromkeys(Setting(count, name, kept, factor) for kept, factor, name, count in combinations))
    if not asked:
        raise InputError("Give at least one number of samples and one front end.")
    for count in counts:
        if isinstance(count, str) != (count in ("auto", "band")) or (isinstance(count, int) and count < FEWEST_NUMBERS):
            raise InputError(
                f'samples must be a whole number of at least {FEWEST_NUMBERS}, "auto" or "band", not {count!r}.'
            )
    for kept in set(keeps) - set(KEEPS):
        raise InputError(f"An archive keeps {' or '.join(KEEPS)}, not {kept!r}.")
    if not all(1 <= factor < float("inf") for factor in ratios):
        raise InputError("A ratio must be a number of at least 1, such as 20.")
    with_phase = {name for name in front_ends if name == "auto" or front_end_named(name).KEEPS_PHASE}
    return [each for each in asked if each.samples != "band" or each.front_end in with_phase] or asked


def _reading(
    depth: Depth,
    count: int | None,
    frames: Selection,
    transmits: Selection,
    describe: PathLike | None,
    overrides: Mapping[str, object],
) -> Reading:
    """A slip that would spoil every scan is refused now, not reported once for each."""
    clip_depth(depth, (0.0, float("inf")), "the medium")
    for selection, noun in ((frames, "frame"), (transmits, "transmit")):
        if isinstance(selection, str):
            select(selection, range(MOST_INDICES), noun, "a scan")
    if describe:
        read_description(describe)
    return Reading(
        depth=depth,
        count=checked_count(count),
        frames=frames,
        transmits=transmits,
        describe=Path(describe).absolute() if describe else None,
        overrides=parse_values(overrides, variables=True),
    )


def _check_noise(snrs: Sequence[float], seeds: int) -> None:
    for snr in snrs:
        check_snr(snr)
    if seeds < 1:
        raise InputError("The number of seeds must be at least 1.")
