"""Which of a trace's recorded samples an archive of channel data keeps."""

from typing import NamedTuple

from io_formats import Acquisition
from usfri.model.pulse import Band
from usfri.preprocessing.window import Depth, Window, depth_ends, for_imaging


class Span(NamedTuple):
    """The samples from ``first`` up to ``stop`` are kept. A ratio counts ``counted`` of them: those asked for."""

    first: int
    stop: int
    counted: int


def kept_span(acquisition: Acquisition, band: Band, window: Window, depth: Depth) -> Span:
    """The samples to keep: the whole record, except at an end that ``depth`` gives.

    At such an end, the span is ``window`` with the margin that its picture draws on.
    """
    (top, bottom), count = depth_ends(depth), acquisition.sample_count

    def ends(of: Window) -> tuple[int, int]:
        first = 0 if top is None else max(0, int(of.first_samples.min()))
        return first, count if bottom is None else min(count, int(of.first_samples.max()) + of.length)

    first, stop = ends(window)
    counted = min(stop - first, count if None in (top, bottom) else window.length)
    return Span(*ends(for_imaging(window, acquisition, 3 * band.sigma)), counted)
