"""A B-mode image as a picture or as numbers."""

from io import BytesIO

import numpy as np
from PIL import Image as Picture
from PIL.PngImagePlugin import PngInfo

from io_formats.output import PathLike, whole_file
from usfri.beamforming.image import DEFAULT_DYNAMIC_RANGE, Image
from usfri.beamforming.kept_image import label_of

METRES_PER_INCH = 0.0254


def write_png(image: Image, path: PathLike, *, dynamic_range: float = DEFAULT_DYNAMIC_RANGE) -> None:
    """The grey pixels alone, with their true size stored as the picture's resolution, and its label as the title."""
    with whole_file(path) as partial:
        resolution = tuple(METRES_PER_INCH / step for step in image.spacing)
        text = PngInfo()
        text.add_text("Title", label_of(image))
        Picture.fromarray(image.grey(dynamic_range=dynamic_range)).save(partial, "PNG", dpi=resolution, pnginfo=text)


def write_npz(image: Image, path: PathLike, *, overwrite: bool = False) -> None:
    """The linear ``envelope`` (z, x), with ``x_mm``, ``z_mm`` and the ``label``."""
    packed = BytesIO()  # on a full disk, NumPy 2.0 leaves its zip file open, which then prints a traceback
    np.savez(packed, envelope=image.envelope, x_mm=image.x * 1e3, z_mm=image.z * 1e3, label=label_of(image))
    with whole_file(path, overwrite=overwrite) as partial:
        partial.write_bytes(packed.getbuffer())
