"""The options that commands share."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from io_formats import KEYS, InputError, Recording
from usfri.compression.front_ends import listed_front_ends
from usfri.compression.scan import CompressedScan
from usfri.console.terminal import remark, voice, warn
from usfri.pipeline.settings import parse_settings
from usfri.pipeline.study import open_scan
from usfri.storage.patient import Patient

File = Annotated[Path, typer.Argument(metavar="FILE", help="A recording, or a .fri.h5 archive.")]
SamplesOption = Annotated[
    str | None,
    typer.Option(
        metavar="N|auto|band",
        help="Real numbers kept per trace; the fewest that will do; or the whole band. [default: 33 or more]",
    ),
]
KeepOption = Annotated[
    str | None,
    typer.Option(metavar="auto|reflectors|image|signal", help="What the archive must preserve. [default: auto]"),
]
RatioOption = Annotated[
    float | None,
    typer.Option(
        metavar="R",
        help="Make the archive R times smaller than the recorded samples. [default: as small as what it keeps allows]",
    ),
]
AutofocusOption = Annotated[
    bool, typer.Option("--autofocus", help="Estimate the sound speed and time offset from the echoes, and use them.")
]
StrictOption = Annotated[
    bool, typer.Option("--strict", help="Exit 1 if there is a doubt. The outputs are still written.")
]
OverwriteOption = Annotated[
    bool, typer.Option("--overwrite", help="Replace an output that exists, even a recording or another scan's results.")
]
WorkersOption = Annotated[
    int | None, typer.Option(metavar="COUNT", min=1, help="Local processes for many scans. [default: one per core]")
]
SchedulerOption = Annotated[
    str | None, typer.Option(metavar="tcp://HOST:PORT", help="Run on this Dask scheduler's workers.")
]
FrontEndOption = Annotated[str | None, typer.Option(metavar="NAME", help=f"{listed_front_ends()}. [default: auto]")]
WeightsOption = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="The kernel's b_k: dirichlet, hamming or optimal. [default: dirichlet]"),
]
DepthOption = Annotated[
    str | None,
    typer.Option(
        metavar="MIN:MAX", help="The window in mm. [default: all after the ring-down; to keep the image, all]"
    ),
]
FramesOption = Annotated[str | None, typer.Option(metavar="I|A:B", help="An index or a slice, from 0. [default: all]")]
TransmitsOption = FramesOption
CountOption = Annotated[
    int | None, typer.Option(metavar="L", min=1, help="Return the L strongest. [default: decided from the data]")
]
FalseAlarmOption = Annotated[
    float, typer.Option(metavar="RATE", help="False points per frame that noise and speckle may give (coherent).")
]
ClutterOption = Annotated[
    str, typer.Option(metavar="auto|off|RANK|HZ", help='The clutter filter: by the data; none; a rank; or "50 Hz".')
]
YOption = Annotated[str | None, typer.Option("--y", metavar="MM", help="The slice to draw, under a matrix probe.")]
FNumberOption = Annotated[
    float | None, typer.Option(metavar="F", help="The B-mode's f-number; 0 uses all elements. [default: 1; sectors 0]")
]

# The options that make up ``Settings``, each named as the argument of ``parse_settings`` that reads it.
SETTING_OPTIONS = {
    "keep": KeepOption,
    "ratio": RatioOption,
    "samples": SamplesOption,
    "front_end": FrontEndOption,
    "depth": DepthOption,
    "frames": FramesOption,
    "transmits": TransmitsOption,
    "weights": WeightsOption,
    "autofocus": AutofocusOption,
}

Command = Callable[..., None]


def output_option(what: str) -> Any:
    return typer.Option("--output", "-o", metavar="OUT", help=what)


@dataclass(frozen=True)
class Described:
    """The description file and the flags that override it, as typed."""

    file: Path | None = None
    overrides: dict[str, str] = field(default_factory=dict)

    def open(self, path: Path) -> Recording | CompressedScan:
        return open_scan(path, describe=self.file, **self.overrides)


def with_description(command: Command) -> Command:
    """Replace the command's ``described`` parameter with --describe and a flag for each key."""
    flags: dict[str, Any] = {
        "describe": Annotated[Path | None, typer.Option(metavar="TOML", help="A description. [default: FILE.toml]")]
    }
    for name, key in KEYS.items():
        flags[name] = Annotated[str | None, typer.Option(metavar="VALUE", help=key.help)]

    def described(describe: Path | None = None, **typed: str | None) -> Described:
        return Described(describe, {name: value for name, value in typed.items() if value is not None})

    return _gathering(command, "described", flags, described)


def with_settings(*left_out: str) -> Callable[[Command], Command]:
    """Replace the command's ``settings`` parameter with the options that make it up, but for those ``left_out``."""
    flags = {name: option for name, option in SETTING_OPTIONS.items() if name not in left_out}
    return lambda command: _gathering(command, "settings", flags, parse_settings)


def with_patient(command: Command) -> Command:
    """Replace the command's ``patient`` parameter with a flag for each field that DICOM holds."""
    fields = {
        "name": ("FAMILY^GIVEN", "name"),
        "id": ("TEXT", "ID"),
        "birth_date": ("YYYY-MM-DD", "date of birth"),
        "sex": ("F|M|O", "sex"),
    }
    flags = {
        f"patient_{name}": Annotated[str | None, typer.Option(metavar=form, help=f"The patient's {what}, for DICOM.")]
        for name, (form, what) in fields.items()
    }

    def patient(**typed: str | None) -> Patient:
        return Patient(**{flag.removeprefix("patient_"): value or "" for flag, value in typed.items()})

    return _gathering(command, "patient", flags, patient)


def check_patient(patient: Patient, output: Path) -> None:
    if patient != Patient() and output.suffix.lower() != ".dcm":
        raise InputError("Only DICOM holds patient fields. End the output's name with .dcm, or leave them out.")


def _gathering(command: Command, name: str, flags: dict[str, Any], gather: Callable[..., object]) -> Command:
    """The command with ``flags`` after its own options. It receives ``gather`` of their values as ``name``."""
    own = inspect.signature(command).parameters
    flags = {flag: option for flag, option in flags.items() if flag not in own}

    @wraps(command)
    def gathered(**values: Any) -> None:
        value = gather(**{flag: values.pop(flag) for flag in flags})
        command(**values, **{name: value})

    keyword = inspect.Parameter.KEYWORD_ONLY
    parameters = [parameter.replace(kind=keyword) for each, parameter in own.items() if each != name]
    for flag, option in flags.items():
        default = False if option is AutofocusOption else None
        parameters.append(inspect.Parameter(flag, keyword, default=default, annotation=option))
    gathered.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    gathered.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return gathered


def choice_made(scan: CompressedScan) -> str:
    taken = " of the restored data" * scan.has_channel_data
    return f"Front end: {scan.front_end} ({scan.reason}), {scan.numbers_per_trace} samples a trace{taken}."


def announce(scan: CompressedScan) -> None:
    remark(choice_made(scan))
    warn(scan.notes)


def conclude(doubts: Sequence[str], strict: bool) -> None:
    """The last thing that a command does, once its outputs are written."""
    voice(doubts)
    if doubts and strict:
        raise typer.Exit(1)
