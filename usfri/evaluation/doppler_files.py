"""Writing a Doppler result: as numbers, a picture, a page, a cine or DICOM."""

from base64 import b64encode
from collections.abc import Sequence
from io import BytesIO
from typing import Any, BinaryIO

import numpy as np
from PIL.PngImagePlugin import PngInfo

from io_formats.output import PathLike, check_output, whole_file
from usfri.flow.doppler import Doppler, velocity_difference
from usfri.storage.doppler_pictures import captions, cine_pictures, still_picture
from usfri.storage.gif import frame_durations, save_gif
from usfri.storage.patient import Patient

SUFFIXES = (".png", ".html", ".gif", ".dcm", ".npz")
# A page holds the cine as well, if it has no more ensembles than this.
MOST_ENSEMBLES_ON_A_PAGE = 200


def write_doppler(
    result: Doppler,
    path: PathLike,
    *,
    full_rate: Doppler | None = None,
    patient: Patient | None = None,
    overwrite: bool = False,
) -> None:
    """Write a result in the format that the name ends with.

    Parameters
    ----------
    result : Doppler
    path : path
        A .png shows the mean over the cine, and a .html the cine as well. A .gif or a .dcm shows each ensemble's colour
        Doppler, and a .npz holds the numbers.
    full_rate : Doppler, optional
        If ``result`` is an archive's: the same analysis of its recording, to stand beside it. A .dcm leaves it out.
    patient : Patient, optional
        For DICOM.
    overwrite : bool
        Whether to replace a .npz or .dcm file that usfri did not write.
    """
    suffix = check_output(path, (), SUFFIXES, overwrite=overwrite).suffix.lower()
    results = [full_rate, result] if full_rate else [result]
    if suffix == ".dcm":
        from usfri.storage.dicom import write_colour_dicom  # pydicom takes long to load

        write_colour_dicom(result, path, patient=patient, overwrite=overwrite)
    elif suffix == ".html":
        _write_page(results, path)
    else:
        with whole_file(path, overwrite=overwrite) as partial, partial.open("wb") as stream:
            {".png": _save_png, ".gif": _save_gif, ".npz": _save_npz}[suffix](results, stream)


def _save_png(results: Sequence[Doppler], stream: BinaryIO) -> None:
    text = PngInfo()
    text.add_text("Title", f"Doppler. {results[-1].headline}")
    still_picture(results).save(stream, "PNG", pnginfo=text, compress_level=3)


def _save_gif(results: Sequence[Doppler], stream: BinaryIO) -> None:
    times = results[0].times
    save_gif(cine_pictures(results), frame_durations(times, len(times)), stream, "Colour Doppler")


def _save_npz(results: Sequence[Doppler], stream: BinaryIO) -> None:
    result = results[-1]
    arrays: dict[str, Any] = _arrays(result) | {
        "x_mm": 1e3 * result.x,
        "z_mm": 1e3 * result.z,
        "time_s": result.times,
        "aliasing_velocity": result.aliasing_velocity,
        "doubts": np.array([str(doubt) for doubt in result.doubts], dtype=str),
    }
    if len(results) > 1:
        arrays |= {f"recording_{name}": values for name, values in _arrays(results[0]).items()}
        arrays["difference"] = velocity_difference(*results)
    np.savez(stream, **arrays)


def _arrays(result: Doppler) -> dict[str, Any]:
    arrays = {name: getattr(result, name) for name in ("power", "velocity", "signed_power", "envelope")}
    if spectrum := result.spectrum:
        arrays["spectrum"], arrays["spectrum_time_s"] = spectrum.power, spectrum.times
        arrays["spectrum_velocity"], arrays["gate_mm"] = spectrum.velocities, 1e3 * np.array(spectrum.gate)
    return arrays | {"clutter_rank": np.array(result.ranks)}


def _write_page(results: Sequence[Doppler], path: PathLike) -> None:
    from usfri.evaluation.pages import embedded_pixels, write_page  # matplotlib takes long to load

    cine, result = "", results[-1]
    if 1 < len(result.times) <= MOST_ENSEMBLES_ON_A_PAGE and not result.is_one_line:
        gif = BytesIO()
        _save_gif(results, gif)
        cine = f"data:image/gif;base64,{b64encode(gif.getvalue()).decode()}"
    picture = embedded_pixels(np.asarray(still_picture(results, with_text=False)))
    write_page(path, "doppler.html", result=result, captions=captions(results), picture=picture, cine=cine)
