"""usfri bmode"""

from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Annotated

import typer

from io_formats import InputError
from io_formats.output import check_output
from usfri.beamforming.image import DEFAULT_DYNAMIC_RANGE
from usfri.beamforming.kept_image import label_of
from usfri.console import options
from usfri.console.terminal import progress_bar, say, warn
from usfri.pipeline.settings import Settings, parse_samples, parse_y
from usfri.pipeline.study import Study
from usfri.runtime.doubt import once
from usfri.storage.patient import Patient

CINE_SUFFIXES = (".gif", ".dcm")
SUFFIXES = (".png", *CINE_SUFFIXES, ".npz")


@options.with_description
@options.with_settings("keep", "ratio", "front_end", "weights", "samples")
@options.with_patient
def command(
    file: options.File,
    output: Annotated[Path, options.output_option("The image to write: .png, .gif, .dcm or .npz.")],
    described: options.Described,
    settings: Settings,
    patient: Patient,
    f_number: options.FNumberOption = None,
    y: options.YOption = None,
    samples: Annotated[
        str | None,
        typer.Option(
            metavar="N|band", help="Draw the reflectors that N numbers a trace keep, or the band. [default: full rate]"
        ),
    ] = None,
    dynamic_range: Annotated[
        float, typer.Option(metavar="DB", help="Decibels from black to white, for pictures.")
    ] = DEFAULT_DYNAMIC_RANGE,
    strict: options.StrictOption = False,
    overwrite: options.OverwriteOption = False,
) -> None:
    """Draw the B-mode image.

    A .gif or .dcm file holds all the selected frames; .png and .npz hold the first. An archive that keeps channel
    data, or the whole band, gives the restored B-mode. Any other gives the fitted reflectors on black.
    """
    settings = replace(settings, samples=parse_samples(samples))
    plane = parse_y(y) or 0.0
    source = described.open(file)
    suffix = check_output(output, source.input_files, SUFFIXES, overwrite=overwrite).name[-4:].lower()
    options.check_patient(patient, output)
    if not 0 < dynamic_range < float("inf"):
        raise InputError(f"The dynamic range must be a positive number of decibels, not {dynamic_range}.")

    from usfri.pipeline.beamformed import times_by_frame
    from usfri.pipeline.pictures import calibrated_cine, kept_cine
    from usfri.storage.gif import frame_durations, write_gif
    from usfri.storage.image_files import write_npz, write_png

    with progress_bar() as progress:
        study = Study(source).focused(settings)
        scan = study.scan(replace(settings, autofocus=False), progress) if samples or study.archive else None
        indices = study.frames(settings.frames)[: None if suffix in CINE_SUFFIXES else 1]
        if scan:
            images = kept_cine(scan, indices, progress, f_number=f_number, y=plane)
        else:
            calibration = study.calibration(settings.transmits, settings.depth, indices)
            images = calibrated_cine(calibration, indices, progress, f_number=f_number, y=plane)
        image, times = next(images), times_by_frame(source)
        if suffix == ".dcm":
            from usfri.storage.dicom import write_dicom  # pydicom takes long to load

            write_dicom(
                chain([image], images),
                output,
                dynamic_range=dynamic_range,
                frame_times=times,
                patient=patient,
                overwrite=overwrite,
            )
        elif suffix == ".gif":
            durations = frame_durations([times[frame] for frame in indices] if times else None, len(indices))
            write_gif(chain([image], images), durations, output, dynamic_range=dynamic_range)
        elif suffix == ".png":
            write_png(image, output, dynamic_range=dynamic_range)
        else:
            write_npz(image, output, overwrite=overwrite)
    warn((scan or calibration).notes)
    if scan:
        say(f"{label_of(image)}.")
    left, right, top, bottom = (edge * 1e3 for edge in image.extent)
    count = f"{len(indices)} frames, " if len(indices) > 1 else ""
    count += f"y = {image.y * 1e3:g} mm, " * source.acquisition.probe.is_matrix
    say(f"Wrote {output}: {count}x from {left:.1f} to {right:.1f} mm, z from {top:.1f} to {bottom:.1f} mm.")
    bad_frames = (doubt for doubt in (scan or calibration).doubts_for(indices) if doubt.kind == "frames")
    options.conclude(once(bad_frames, image.doubts), strict)
