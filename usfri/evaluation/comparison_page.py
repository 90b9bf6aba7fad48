"""A comparison as a page, on which the pictures can be swiped, flickered and subtracted."""

from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from io_formats.output import PathLike
from usfri.beamforming.image import DEFAULT_DYNAMIC_RANGE
from usfri.beamforming.kept_image import KeptImage
from usfri.compression.scan import CompressedScan
from usfri.evaluation import comparison_panes
from usfri.evaluation.comparison import Comparison, likeness_of
from usfri.evaluation.comparison_panes import Panes, kept_greys
from usfri.evaluation.headline import Headline, of_picture
from usfri.evaluation.pages import embedded, embedded_pixels, write_page
from usfri.pipeline.keep_image import at_other_sizes
from usfri.pipeline.pictures import kept_image
from usfri.storage.reduction import reduction, size

# The slider's other stops, as shares of the bytes that the scan has.
OTHER_SIZES = (1.8, 0.65, 0.4, 0.22)
# The difference of two B-modes is shown this many times as bright.
DIFFERENCE_GAIN = 4


@dataclass(frozen=True)
class Stop:
    """A place of the slider, with the headline that is true there."""

    headline: Headline
    size: str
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
        stops=(stops := _stops(comparison)),
        stop_texts=[(stop.headline.first_line, stop.headline.details[0], stop.size) for stop in stops],
        gain=gain,
        white=DEFAULT_DYNAMIC_RANGE / gain,
        figures={name: embedded(figure, 130) for name, figure in figures.items()},
        points=list(zip(comparison.map.points, comparison.distances, panes.marks, strict=True)),
        degrees=np.degrees,
    )


def _stops(comparison: Comparison) -> list[Stop]:
    scan, full = comparison.scan, comparison.image
    assert comparison.kept

    def stop(each: CompressedScan, picture: KeptImage, headline: Headline) -> Stop:
        pixels = embedded_pixels(kept_greys(comparison, picture))
        return Stop(headline, size(reduction(each).stored_bytes), pixels, each is scan)

    stops = [stop(scan, comparison.kept, comparison.headline)]
    if scan.keep == "image":
        for other in at_other_sizes(scan, comparison.recording, full.frame, OTHER_SIZES):
            picture = kept_image(other, full.frame, full.f_number, y=full.y)
            stops.append(stop(other, picture, of_picture(other, picture.ratio, likeness_of(other, full, picture))))
    return sorted(stops, key=lambda each: each.headline.saving)


def _ticks(start: float, stop: float, most: int) -> list[float]:
    return [tick for tick in MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(start, stop) if start <= tick <= stop]
