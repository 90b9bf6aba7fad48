"""usfri bmode"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from io_formats import InputError
from io_formats.output import check_output
from usfri.beamforming.image import DEFAULT_DYNAMIC_RANGE, Image
from usfri.beamforming.kept_image import label_of
from usfri.console import options
from usfri.console.terminal import progress_bar, say, warn
from usfri.pipeline.settings import Settings, parse_samples, parse_y
from usfri.pipeline.study import Study
from usfri.runtime.progress import Progress, reporting
from usfri.storage.patient import Patient


def _patient_option(metavar: str, what: str) -> Any:
    return typer.Option(metavar=metavar, help=f"The patient's {what}, for DICOM. [default: empty]", show_default=False)


@options.with_description
@options.with_settings("keep", "ratio", "front_end", "weights", "samples")
def command(
    file: options.File,
    output: Annotated[Path, options.output_option("The image to write: .png, .dcm or .npz.")],
    described: options.Described,
    settings: Settings,
    f_number: options.FNumberOption = None,
    y: options.YOption = None,
    samples: Annotated[
        str | None,
        typer.Option(
            metavar="N|band", help="Draw the reflectors that N numbers a trace keep, or the band. [default: full rate]"
        ),
    ] = None,
    dynamic_range: Annotated[
        float, typer.Option(metavar="DB", help="Decibels from black to white, for .png and .dcm.")
    ] = DEFAULT_DYNAMIC_RANGE,
    patient_name: Annotated[str, _patient_option("FAMILY^GIVEN", "name")] = "",
    patient_id: Annotated[str, _patient_option("TEXT", "ID")] = "",
    patient_birth_date: Annotated[str, _patient_option("YYYY-MM-DD", "date of birth")] = "",
    patient_sex: Annotated[str, _patient_option("F|M|O", "sex")] = "",
    strict: options.StrictOption = False,
    overwrite: options.OverwriteOption = False,
) -> None:
    """Draw the B-mode image.

    A .dcm file holds all the selected frames; .png and .npz hold the first. An archive that keeps the image, or
    the whole band, gives the restored B-mode. Any other gives the fitted reflectors on black.
    """
    settings = replace(settings, samples=parse_samples(samples))
    plane = parse_y(y) or 0.0
    source = described.open(file)
    suffix = check_output(output, source.input_files, (".png", ".dcm", ".npz"), overwrite=overwrite).name[-4:].lower()
    from usfri.storage.dicom import write_dicom
    from usfri.storage.image_files import write_npz, write_png

    patient = Patient(name=patient_name, id=patient_id, birth_date=patient_birth_date, sex=patient_sex)
    if patient != Patient() and suffix != ".dcm":
        raise InputError("Only DICOM holds patient fields. End the output's name with .dcm, or leave them out.")
    if not 0 < dynamic_range < float("inf"):
        raise InputError(f"The dynamic range must be a positive number of decibels, not {dynamic_range}.")

    def draw(frame: int, progress: Progress | None = None) -> Image:
        if scan:
            return study.kept_image(scan, frame, f_number, progress, y=plane)
        return study.image(frame, settings.transmits, settings.depth, f_number, progress, y=plane)

    def cine(first: Image, indices: Sequence[int], progress: Progress) -> Iterator[Image]:
        yield first
        yield from map(draw, reporting(indices[1:], "Beamforming frames", progress))

    with progress_bar() as progress:
        study = Study(source).focused(settings)
        scan = study.scan(replace(settings, autofocus=False), progress) if samples or study.archive else None
        indices = study.frames(settings.frames)
        image = draw(indices[0], progress)
        if suffix == ".dcm":
            write_dicom(
                cine(image, indices, progress),
                output,
                dynamic_range=dynamic_range,
                frame_rate=source.acquisition.frame_rate,
                patient=patient,
                overwrite=overwrite,
            )
        elif suffix == ".png":
            write_png(image, output, dynamic_range=dynamic_range)
        else:
            write_npz(image, output, overwrite=overwrite)
    warn((scan or study.calibration(settings.transmits, settings.depth)).notes)
    if scan:
        say(f"{label_of(image)}.")
    left, right, top, bottom = (edge * 1e3 for edge in image.extent)
    count = f"{len(indices)} frames, " if suffix == ".dcm" and len(indices) > 1 else ""
    count += f"y = {image.y * 1e3:g} mm, " * source.acquisition.probe.is_matrix
    say(f"Wrote {output}: {count}x from {left:.1f} to {right:.1f} mm, z from {top:.1f} to {bottom:.1f} mm.")
    options.conclude(image.doubts, strict)
