"""A cine as a GIF, which plays anywhere."""

from collections.abc import Iterable, Sequence
from itertools import chain
from typing import BinaryIO

import numpy as np
from PIL import GifImagePlugin
from PIL import Image as Picture

from io_formats.output import PathLike, whole_file
from usfri.beamforming.image import DEFAULT_DYNAMIC_RANGE, Image
from usfri.beamforming.kept_image import label_of
from usfri.storage.grey_cine import on_one_scale

# Browsers show no frame for less than SHORTEST_FRAME milliseconds. A faster cine is slowed to SLOWED_FRAME a frame.
SHORTEST_FRAME, SLOWED_FRAME = 20, 50
# A pause in the recording is cut to this many milliseconds.
LONGEST_FRAME = 2000


def frame_durations(times: Sequence[float] | np.ndarray | None, count: int) -> list[int]:
    """The milliseconds for which each of ``count`` frames is shown: as recorded or, if too fast, in slow motion."""
    if times is None or count < 2:
        return [SLOWED_FRAME] * count
    steps = 1000 * np.abs(np.diff(times))
    typical = np.quantile(steps, 0.5, method="lower")
    shown = np.append(steps, typical) * (SLOWED_FRAME / typical if typical < SHORTEST_FRAME - 0.5 else 1)
    return (10 * np.rint(np.clip(shown, SHORTEST_FRAME, LONGEST_FRAME) / 10)).astype(int).tolist()


def save_gif(pictures: Iterable[Picture.Image], durations: Sequence[int], stream: BinaryIO, comment: str) -> None:
    """Write grey or palette ``pictures`` one at a time. Pillow's own ``save`` would hold them all in memory."""
    for picture, duration in zip(pictures, durations, strict=True):
        if not stream.tell():
            stream.writelines(GifImagePlugin.getheader(picture.copy(), info={"loop": 0, "comment": comment})[0])
        stream.writelines(GifImagePlugin.getdata(picture, duration=duration, include_color_table=picture.mode == "P"))
    stream.write(b";")


def write_gif(
    images: Iterable[Image], durations: Sequence[int], path: PathLike, *, dynamic_range: float = DEFAULT_DYNAMIC_RANGE
) -> None:
    """Write B-modes on one grid, each shown for its ``durations`` in milliseconds. White is the peak of them all."""
    with whole_file(path) as partial, partial.open("wb") as stream:
        scaled = on_one_scale(images, partial.parent, None)
        first = next(scaled)
        greys = (image.grey(dynamic_range=dynamic_range, reference=white) for image, white in chain([first], scaled))
        save_gif(map(Picture.fromarray, greys), durations, stream, label_of(first[0]))
