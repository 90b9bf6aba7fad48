"""A comparison as a page, on which the pictures can be swiped, flickered and subtracted."""

from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from io_formats.output import PathLike
from usfri.beamforming.image import DEFAULT_DYNAMIC_RANGE
from usfri.beamforming.likeness import likeness
from usfri.evaluation import comparison_panes
from usfri.evaluation.comparison import Comparison
from usfri.evaluation.comparison_panes import Panes, kept_greys
from usfri.evaluation.pages import embedded, embedded_pixels, write_page
from usfri.pipeline.keeping import at_other_sizes
from usfri.pipeline.pictures import kept_image
from usfri.storage.reduction import reduction, size

# The slider's other stops, as shares of the bytes that the scan has.
OTHER_SIZES = (1.8, 0.65, 0.4, 0.22)
# The difference of two B-modes is shown this many times as bright.
DIFFERENCE_GAIN = 4


@dataclass(frozen=True)
class Stop:
    """A place of the ratio slider."""

    ratio: float
    text: str
    pixels: str
    is_own: bool


def write_comparison_page(comparison: Comparison, path: PathLike, figures: dict[str, Figure]) -> None:
    panes = Panes.of(comparison)
    left, right, top, bottom = panes.limits
    gain = 1 if comparison.likeness is None else DIFFERENCE_GAIN
    write_page(
        path,
        "comparison.html",
        comparison=comparison,
        panes=panes,
        style=comparison_panes,
        x_ticks=_ticks(left, right, 10 if panes.is_wide else 5),
        z_ticks=_ticks(top, bottom, 4 if panes.is_wide else 7),
        full=embedded_pixels(comparison.image.grey()),
        stops=_stops(comparison),
        gain=gain,
        white=DEFAULT_DYNAMIC_RANGE / gain,
        figures={name: embedded(figure, 130) for name, figure in figures.items()},
        points=list(zip(comparison.map.points, comparison.distances, panes.marks, strict=True)),
        degrees=np.degrees,
    )


def _stops(comparison: Comparison) -> list[Stop]:
    scan, full = comparison.scan, comparison.image
    assert comparison.kept
    pictures = [(scan, comparison.kept)]
    if scan.keep == "image":
        others = at_other_sizes(scan, comparison.recording, full.frame, OTHER_SIZES)
        pictures += [(other, kept_image(other, full.frame, full.f_number, y=full.y)) for other in others]
    stops = []
    for each, picture in pictures:
        text = f"Ratio {picture.ratio:.1f}: {size(reduction(each).stored_bytes)}"
        if picture.shows_tissue:
            text += f", likeness {likeness(full, picture):.2f}"
        stops.append(Stop(picture.ratio, text, embedded_pixels(kept_greys(comparison, picture)), each is scan))
    return sorted(stops, key=lambda stop: stop.ratio)


def _ticks(start: float, stop: float, most: int) -> list[float]:
    return [tick for tick in MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(start, stop) if start <= tick <= stop]
