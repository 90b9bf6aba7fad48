"""The greys of a cine's B-modes, on one scale."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryFile

import numpy as np

from io_formats import InputError
from usfri.beamforming.image import Image


def on_one_scale(images: Iterable[Image], folder: Path, reference: float | None) -> Iterator[tuple[Image, float]]:
    """Each of ``images``, with the envelope that is white in all: ``reference``, or else the peak of the whole cine.

    The first frame's peak would not do, since a cine may start in air. Until the peak is known, the frames wait in a
    nameless file in ``folder``.
    """
    first, frames, peak = None, [], 0.0
    with TemporaryFile(dir=folder) as waiting:
        for image in images:
            first = first or image
            if not (np.array_equal(image.x, first.x) and np.array_equal(image.z, first.z)):
                raise InputError(f"Frame {image.frame} lies on another grid. Pass the first frame's x and z to bmode.")
            if reference:
                yield image, reference
            else:
                waiting.write(image.envelope.astype(np.float32).tobytes())
                frames.append(image.frame)
                peak = max(peak, float(image.envelope.max()))
        if first is None:
            raise InputError("There is no image to write.")
        waiting.seek(0)
        for frame in frames:
            envelope = np.frombuffer(waiting.read(4 * first.envelope.size), np.float32).reshape(first.envelope.shape)
            yield replace(first, envelope=envelope, frame=frame), peak
