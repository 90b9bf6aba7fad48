"""Self-contained HTML pages: the templates, and figures embedded in them."""

import base64
import io
import re
from functools import cache

import jinja2
import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from io_formats.output import PathLike, write_text


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("usfri.evaluation"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["unsigned_zero"] = lambda number: re.sub(r"^[+-](?=[0.]+$)", "", number)
    return environment


def write_page(path: PathLike, template: str, **values: object) -> None:
    """Fill ``templates/<template>`` with ``values``, which are escaped, and write it whole."""
    write_text(path, _templates().get_template(template).render(**values))


def embedded(figure: Figure, dpi: int = 110) -> str:
    """The figure as the ``src`` of an image that needs no other file."""
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=dpi, metadata={"Software": None})
    return embedded_png(png)


def embedded_pixels(greys: np.ndarray) -> str:
    """As ``embedded``, for 8-bit pixels."""
    png = io.BytesIO()
    Image.fromarray(greys).save(png, "PNG")
    return embedded_png(png)


def embedded_png(png: io.BytesIO) -> str:
    """As ``embedded``, for a picture that is already drawn."""
    return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode("ascii")
