"""A batch from start to finish."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import product
from pathlib import Path
from typing import Any

from io_formats import InputError, read_description
from io_formats.description.keys import parse_values
from io_formats.output import PathLike, check_output, write_csv
from phantoms import Phantom, Tolerances, load_phantom
from phantoms.definitions.phantom import check_snr
from phantoms.files import named_limits, with_limits
from usfri.compression.front_ends import front_end_named
from usfri.compression.scan import DEFAULT_SAMPLES, FEWEST_NUMBERS, KEEPS, Samples, checked_count
from usfri.evaluation.batch import tables
from usfri.evaluation.batch.assessment import outcomes
from usfri.evaluation.batch.baseline import DRIFT_COLUMNS, Baseline, write_results
from usfri.evaluation.batch.history import read_history
from usfri.evaluation.batch.measurement import OUTPUTS, STORE, Measurement, Store
from usfri.evaluation.batch.measuring import measure
from usfri.evaluation.batch.plan import VERSION, Plan, Reading, Setting, find_scans, with_noise
from usfri.preprocessing.selection import Selection, select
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
    """``rows`` are those of results.csv. ``reused`` maps and images came from an earlier run, and ``measured`` not."""

    rows: Sequence[Mapping[str, Any]]
    report: Path
    measured: int
    reused: int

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
    progress: Progress | None = None,
) -> Evaluation:
    """Score scans against ``phantom`` at every combination of settings, and write the results into ``output``.

    ``inputs`` are files, folders, and phantoms to simulate. Without a phantom a simulation is its own truth, and a
    file is scored against its full-rate peaks. ``depth`` is in metres, ``overrides`` are description keys.
    ``keep`` and ``ratio`` are as in ``compress``, and may be lists; ``samples`` defaults to 33, unless a ratio sets it.
    ``limits`` are named as in a phantom file. ``history`` are folders with earlier runs in or below them, and ``probe``
    names the probe there and in the report. What an earlier run left in ``output`` is not measured again.

    The work is done in new processes, so a script must call this under ``if __name__ == "__main__":``.
    """
    folder, files = Path(output), [Path(output) / name for name in OUTPUTS]
    named = [inputs] if isinstance(inputs, str | Path | Phantom) or not isinstance(inputs, Iterable) else list(inputs)
    earlier = Baseline(baseline) if baseline else None
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder to write the results into.")
    read = [item for item in (*named, phantom, describe, earlier and earlier.path) if isinstance(item, str | Path)]
    for file in files:
        check_output(file, read)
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

    store = Store(folder / STORE)
    measured, reused = _measure_missing(plan, store, runner, progress)
    rows = _write_outputs(plan, store, fallback, earlier, past, files, progress)
    return Evaluation(rows=rows, report=files[-1], measured=measured, reused=reused)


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
                store.save(task.key, Measurement(error=result.reason) if isinstance(result, Failure) else result)
                if progress:
                    progress("Measuring", done, total)
    return len(missing), reused


def _write_outputs(
    plan: Plan,
    store: Store,
    fallback: Tolerances,
    earlier: Baseline | None,
    past: list[tables.Row] | None,
    files: Sequence[Path],
    progress: Progress | None,
) -> list[tables.Row]:
    # Imported here because every worker imports this package, and none should wait for matplotlib.
    from usfri.evaluation.batch.report import Gallery, write_report

    results, per_target, json_file, report = files
    rows: list[tables.Row] = []
    gallery, total = Gallery(), sum(len(plan.map_tasks(scan)) for scan in plan.scans)

    def target_lines() -> Iterator[list[object]]:
        for outcome in outcomes(
            plan, lambda task: store.load(task.key), fallback, earlier.probe_values if earlier else None
        ):
            row = tables.result_row(outcome)
            rows.append(row | earlier.drift(row, outcome.then or {}) if earlier else row)
            gallery.offer(outcome, rows[-1])
            yield from ([line[name] for name in tables.TARGET_COLUMNS] for line in tables.target_rows(outcome))
            if progress:
                progress("Scoring", len(rows), total)

    write_csv(per_target, tables.TARGET_COLUMNS, target_lines())
    columns = tables.RESULT_COLUMNS + (DRIFT_COLUMNS if earlier else ())
    write_csv(results, columns, ([row[name] for name in columns] for row in rows))
    run = _description(plan, fallback, earlier)
    write_results(json_file, run, rows)
    write_report(report, run, rows, gallery, past)
    return rows


def _description(plan: Plan, fallback: Tolerances, earlier: Baseline | None) -> dict[str, Any]:
    """What a filed report must say about how it was made."""
    reading = plan.scans[0].reading
    references = {scan.truth and scan.truth.name: scan for scan in plan.scans}
    return {
        "created": datetime.now().astimezone().isoformat(" ", "seconds"),
        "usfri": VERSION,
        "references": [
            {
                "phantom": name,
                "description": scan.truth.description if scan.truth else "",
                "resolution_group": int(scan.truth.in_resolution_group.sum()) if scan.truth else 0,
                "limits": named_limits(scan.truth.tolerances if scan.truth else fallback),
                "depth_mm": scan.depth and [end and round(end * 1e3, 6) for end in scan.depth],
            }
            for name, scan in references.items()
        ],
        "register": plan.register,
        "options": {
            name: str(value)
            for name, value in (vars(reading) | {"depth": None, "overrides": None} | dict(reading.overrides)).items()
            if value is not None and value is not False
        },
        "baseline": earlier and {"path": str(earlier.path), "created": str(earlier.created)},
    }


def _limited(phantom: Phantom, limits: Mapping[str, float]) -> Phantom:
    return replace(phantom, tolerances=with_limits(phantom.tolerances, limits)) if limits else phantom


def _settings(
    samples: Sequence[Samples] | None,
    front_ends: Sequence[str],
    keep: str | Sequence[str],
    ratio: float | Sequence[float] | None,
) -> list[Setting]:
    """Every combination, less the whole band with a front end that cannot keep it, unless nothing else was asked.

    A ratio chooses the number of samples itself, unless that is given.
    """
    keeps: Any = [keep] if isinstance(keep, str) else keep
    ratios = [] if ratio is None else [float(ratio)] if isinstance(ratio, int | float) else list(map(float, ratio))
    counts: Sequence[Samples | None] = [None if ratios else DEFAULT_SAMPLES] if samples is None else samples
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
