"""usfri evaluate"""

import re
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from io_formats import InputError
from io_formats.units import parse_quantity
from usfri.compression.front_ends import listed_front_ends
from usfri.console import options
from usfri.console.terminal import progress_bar, remark, say, voice, warn
from usfri.pipeline.settings import parse_depth, parse_samples

# A longer batch prints only what did not pass, and only this many lines of that.
MOST_LINES = 30


def _list_option(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=f"{metavar},...", help=text)


@options.with_description
def command(
    inputs: Annotated[
        list[str], typer.Argument(metavar="INPUT...", help="Scans, folders of scans, or phantoms to simulate.")
    ],
    described: options.Described,
    output: Annotated[Path, options.output_option("The folder for the report and the tables.")],
    phantom: Annotated[
        str | None,
        typer.Option(metavar="NAME|FILE", help="The truth: built in, .toml or .csv. [default: the full-rate peaks]"),
    ] = None,
    samples: Annotated[
        list[str] | None,
        _list_option("N", "Real numbers kept per trace, auto or band. [default: 33, or more if needed]"),
    ] = None,
    front_end: Annotated[list[str] | None, _list_option("NAME", f"{listed_front_ends()}. [default: auto]")] = None,
    keep: Annotated[
        list[str] | None, _list_option("WHAT", "reflectors, image or signal. [default: reflectors]")
    ] = None,
    ratio: Annotated[list[str] | None, _list_option("R", "Times smaller than 16-bit samples.")] = None,
    autofocus: options.AutofocusOption = False,
    snr: Annotated[list[str] | None, _list_option("DB", "Simulated noise, below the strongest echo's peak.")] = None,
    seeds: Annotated[int, typer.Option(metavar="COUNT", min=1, help="Repeats of whatever is simulated.")] = 1,
    depth: options.DepthOption = None,
    count: options.CountOption = None,
    frames: Annotated[
        str | None, typer.Option(metavar="I|A:B", help="Frames; the first has its targets scored. [default: all]")
    ] = None,
    transmits: options.TransmitsOption = None,
    register: Annotated[bool, typer.Option("--register", help="Fit the probe's offset and tilt first.")] = False,
    limit: Annotated[
        list[str] | None, _list_option("NAME=VALUE", "Change a limit, such as position_mm=1 or false_points=0.")
    ] = None,
    baseline: Annotated[
        Path | None, typer.Option(metavar="DIR", help="An earlier run's folder, to compare the probe with.")
    ] = None,
    history: Annotated[
        list[Path] | None, typer.Option(metavar="DIR", help="A folder of earlier runs, to draw each measure's trend.")
    ] = None,
    probe: Annotated[
        str | None, typer.Option(metavar="NAME", help="The name of the probe. For several, give each scan a probe_id.")
    ] = None,
    workers: options.WorkersOption = None,
    scheduler: options.SchedulerOption = None,
    timeout: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Give up a map or an image after this long. [default: 1200]")
    ] = None,
    overwrite: options.OverwriteOption = False,
) -> None:
    """Check the probe and score the scans against a phantom, and write a report to sign.

    An interrupted run resumes. The exit status is 1 if any scan failed or could not be evaluated.
    """
    settings: dict[str, Any] = {
        "samples": [parse_samples(item) for item in _items(samples)] or None,
        "keep": [item.lower() for item in _items(keep)] or "reflectors",
        "ratio": [parse_quantity(item, "", name="--ratio") for item in _items(ratio)],
        "front_ends": [item.lower() for item in _items(front_end)] or ["auto"],
        "snrs": [parse_quantity(item, "dB", name="--snr") for item in _items(snr)],
        "limits": dict(map(_limit, _items(limit, r"[,;]\s*(?=[A-Za-z])"))),
        "depth": parse_depth(depth),
    }
    if timeout is not None:
        settings["timeout"] = timeout
    from usfri.evaluation.batch import evaluate

    with progress_bar(compiles=False) as progress:
        evaluation = evaluate(
            inputs,
            output,
            phantom=phantom,
            seeds=seeds,
            count=count,
            frames=frames,
            transmits=transmits,
            describe=described.file,
            overrides=described.overrides,
            register=register,
            baseline=baseline,
            history=history or (),
            probe=probe,
            autofocus=autofocus,
            workers=workers,
            scheduler=scheduler,
            overwrite=overwrite,
            progress=progress,
            **settings,
        )
    rows = evaluation.rows
    if evaluation.reused:
        remark(f"Kept {evaluation.reused} maps and images from an earlier run, and measured {evaluation.measured}.")
    if phantom is None and any(row["reference"] == "full-rate peaks" for row in rows):
        warn(["Without --phantom, only the probe is judged, and the map is held against the image's peaks."])
    for label, path in evaluation.paths.items():
        if label != path.name:
            remark(f"{label} is {path}.")
    shown = rows if len(rows) <= MOST_LINES else [row for row in rows if row["verdict"] != "pass" or row["map_failed"]]
    for row in shown[:MOST_LINES]:
        say(_line(row))
    voice(list(dict.fromkeys(f"{row['file']}: {row['doubts']}" for row in rows if row["doubts"]))[:MOST_LINES])
    verdicts = Counter(row["verdict"] for row in rows)
    if len(rows) > len({row["file"] for row in rows}):
        maps = [row["map_verdict"] for row in rows if row["map_verdict"]]
        say(f"The sparse map met the limits {maps.count('pass')} of {len(maps)} times.")
    say(f"{verdicts['pass']} passed, {verdicts['fail']} failed, {verdicts['error']} could not be evaluated.")
    say(f"Wrote {evaluation.report}, with results.csv, per-target.csv and results.json beside it.")
    if not evaluation.passed:
        raise typer.Exit(1)


def _items(given: list[str] | None, separator: str = r"[,;]|\s+(?![dD][bB])") -> list[str]:
    """A list may be typed with commas, or by repeating the option."""
    return [item.strip() for text in given or () for item in re.split(separator, text) if item.strip()]


def _limit(text: str) -> tuple[str, float]:
    name, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"Cannot read the limit {text!r}. Give NAME=VALUE, such as position_mm=1.")
    return name.strip().lower().replace("-", "_"), parse_quantity(value, "", name=f"The limit {name}")


def _line(row: Mapping[str, Any]) -> str:
    noise = "" if row["snr_db"] is None else f", {float(row['snr_db']):g} dB"
    noise += f", seed {row['seed']}" if row["seed"] else ""
    kept = "" if row["keep"] in (None, "reflectors") else f", keeping the {row['keep']}"
    kept += f", ratio {row['ratio']:g}" if row["ratio"] else ""
    count = f"{row['numbers_kept']}, auto" if row["samples"] == "auto" and row["numbers_kept"] else row["samples"]
    setting = f" (N = {count}, {row['front_end_used'] or row['front_end']}{kept}{noise})" if count else ""
    found = [row["error"]]
    if row["image_found"] is not None and not row["error"]:
        targets = row["image_found"] + row["image_missed"]
        found.append(f"image: {row['image_found']} of {targets} found, {row['image_false']} false")
    if row["found"] is not None and not row["error"]:
        agreement = " of the image's peaks" * (row["reference"] == "full-rate peaks")
        found.append(f"map: {row['found']} of {row['targets']}{agreement} found, {row['false']} false")
    if row["dead_elements"] is not None and not row["error"]:
        found.append(f"{row['dead_elements']} dead and {row['weak_elements']} weak elements")
    if row["likeness"] is not None:
        found.append(f"likeness {row['likeness']:.3f}")
    lines = [
        f"{row['verdict']:7}{row['file']}{setting}: {'; '.join(filter(None, found))}",
        row["failed"],
        row["reason"],
    ]
    return f"\n{'':7}".join(filter(None, lines))
