"""usfri doppler"""

from pathlib import Path
from typing import Annotated

import typer

from io_formats import InputError, Recording, flow_part
from io_formats.output import check_output
from io_formats.units import parse_quantity
from usfri.compression.scan import CompressedScan
from usfri.console import options
from usfri.console.terminal import progress_bar, say, warn
from usfri.flow.clutter import parse_clutter
from usfri.pipeline.settings import Settings, parse_y
from usfri.pipeline.study import Study, open_scan
from usfri.storage.patient import Patient


@options.with_description
@options.with_settings("keep", "ratio", "front_end", "weights", "samples")
@options.with_patient
def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A cine, or a .fri.h5 archive of its channel data.")],
    output: Annotated[Path, options.output_option("What to write: .png, .html, .gif, .dcm or .npz.")],
    described: options.Described,
    settings: Settings,
    patient: Patient,
    clutter: options.ClutterOption = "auto",
    ensemble: Annotated[
        int | None, typer.Option(metavar="N", help="The frames in each picture. [default: a packet, or about 64]")
    ] = None,
    gate: Annotated[
        str | None, typer.Option(metavar="X,Z", help="Add the spectrum over time at this point, in mm.")
    ] = None,
    recording: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The recording of the archive FILE, to show beside it.")
    ] = None,
    f_number: Annotated[
        float | None, typer.Option(metavar="F", help="The f-number; 0 uses all elements. [default: 1.5; sectors 0]")
    ] = None,
    y: options.YOption = None,
    strict: options.StrictOption = False,
    overwrite: options.OverwriteOption = False,
) -> None:
    """Show blood flow: colour and power Doppler, and a spectrum.

    Velocities are along the beam, and positive toward the probe. A scan of one line gets a spectrum without --gate.
    """
    place, plane = _parse_gate(gate), parse_y(y) or 0.0
    parse_clutter(clutter)
    sources = _sources(file, recording, described)
    from usfri.evaluation.doppler_files import SUFFIXES, write_doppler
    from usfri.pipeline.doppler import DopplerStudy
    from usfri.storage.doppler_pictures import captions

    check_output(output, [path for each in sources for path in each.input_files], SUFFIXES, overwrite=overwrite)
    options.check_patient(patient, output)
    with progress_bar() as progress:
        pair = Study(*sources).focused(settings)
        study = DopplerStudy.of(
            pair.source,
            ensemble=ensemble,
            frames=settings.frames,
            transmits=settings.transmits,
            depth=settings.depth,
            f_number=f_number,
            y=plane,
        )
        at_full_rate = study.at_full_rate(pair.recording) if pair.archive and pair.recording else None
        result = study.run(clutter, place, progress)
        place = result.spectrum.gate if result.spectrum else None
        full_rate = at_full_rate.run(clutter, place, progress) if at_full_rate else None
        write_doppler(result, output, full_rate=full_rate, patient=patient, overwrite=overwrite)
    warn(result.notes)
    say(result.headline)
    say("\n".join(captions([full_rate, result] if full_rate else [result])))
    if place:
        say(f"The spectrum is that of x = {place[0] * 1e3:.1f}, z = {place[1] * 1e3:.1f} mm.")
    say(f"Wrote {output}.")
    options.conclude(result.doubts, strict)


def _sources(file: Path, recording: Path | None, described: options.Described) -> list[Recording | CompressedScan]:
    """The scan, after its recording if that is given. Of a duplex file, the part that has flow."""
    opened = described.open(recording or file)
    first = flow_part(opened) if isinstance(opened, Recording) else opened
    if recording is None:
        return [first]
    archive = open_scan(file, sound_speed=first.acquisition.sound_speed)
    if not isinstance(first, Recording) or isinstance(archive, Recording):
        raise InputError("With --recording, FILE must be an archive, and --recording the scan that it was made from.")
    return [first, archive]


def _parse_gate(text: str | None) -> tuple[float, float] | None:
    if text is None:
        return None
    if text.count(",") != 1:
        raise InputError(f"Cannot read the gate {text!r}. Give X,Z in mm, such as 0,12.5.")
    x, z = (parse_quantity(part, "m", name="The gate", bare="mm") for part in text.split(","))
    return x, z
