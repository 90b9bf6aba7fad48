"""Complex images of a recording, or of an archive that holds channel data."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np
from numpy.typing import ArrayLike

from io_formats import Recording
from io_formats.array_types import ComplexArray, FloatArray
from io_formats.model.selection import Selection, select
from usfri.beamforming.beamformer import Beamformer, beamformer_of
from usfri.compression.restoring import calibration_of, channel_data, reaching_up
from usfri.compression.scan import CompressedScan
from usfri.model.block_sum import FRAME_LANES
from usfri.pipeline.diagnosing import calibrate_and_diagnose, examined
from usfri.preprocessing.calibration import Calibration
from usfri.preprocessing.window import Depth
from usfri.runtime.blocks import map_blocks
from usfri.runtime.doubt import Doubt
from usfri.runtime.progress import Progress

# Blocks are shortened until their samples and images hold no more than this many numbers.
MOST_NUMBERS_A_BLOCK = 100_000_000


@dataclass(frozen=True, eq=False)
class Beamformed:
    """Complex images of a cine.

    Attributes
    ----------
    iq : (frame, z, x) complex64
        The analytic signal, whose magnitude is the B-mode. Its phase advances as a scatterer approaches.
    x, z : (x,), (z,) float
        The axes, in metres.
    times : (frame,) float or None
        Seconds from the scan's first frame, or None if the scan does not say.
    frames : tuple of int
        Each frame's index in the recording.
    doubts : tuple of Doubt
        Reasons to think that the images are wrong.
    """

    iq: ComplexArray
    x: FloatArray
    z: FloatArray
    times: FloatArray | None
    frames: tuple[int, ...]
    doubts: tuple[Doubt, ...] = ()


def beamform(
    scan: Recording | CompressedScan,
    frames: Selection = None,
    *,
    transmits: Selection = None,
    depth: Depth = None,
    f_number: float | None = None,
    x: ArrayLike | None = None,
    z: ArrayLike | None = None,
    y: float = 0.0,
    progress: Progress | None = None,
) -> Beamformed:
    """Delay and sum a cine, and keep the phase. Lines that are already beamformed are scan-converted.

    For more than a few frames, this is several times quicker than ``bmode`` on each.

    Parameters
    ----------
    scan : Recording or CompressedScan
        An archive must hold channel data.
    frames, transmits : int, slice, sequence of int or str, optional
        By default all. The images must fit in memory, at 8 bytes a pixel.
    depth : (float, float), optional
        The nearest and furthest range, in metres.
    f_number : float, optional
        Limits the receive aperture. By default 1, more for wide elements, and 0 (all elements) for a sector.
    x, z : (x,), (z,) float, optional
        Evenly spaced axes, in metres. By default they cover the field of view.
    y : float
        The slice under a matrix probe, in metres.
    progress : callable, optional
        Called with a stage's name, the steps done and their total.
    """
    calibration, chosen = calibrate_channels(scan, frames, transmits, depth)
    beamformer = beamformer_of(calibration, f_number=f_number, x=x, z=z, y=y)
    iq, done = np.empty((len(chosen), *beamformer.inside.shape), np.complex64), 0
    for block, images in image_blocks(calibration.recording, beamformer, chosen, progress):
        iq[done : done + len(block)] = images
        done += len(block)
    return Beamformed(iq, beamformer.x, beamformer.z, times_of(scan, chosen), chosen, calibration.doubts_for(chosen))


def calibrate_channels(
    scan: Recording | CompressedScan, frames: Selection = None, transmits: Selection = None, depth: Depth = None
) -> tuple[Calibration, tuple[int, ...]]:
    """The calibrated channel data of a recording or an archive, and the indices of the chosen ``frames`` in them."""
    if not isinstance(scan, CompressedScan):
        calibration = calibrate_and_diagnose(scan, transmits, depth, frames)
        return calibration, select(frames, range(scan.frame_count), "frame", scan.name)
    part = reaching_up(examined(scan), depth).narrowed(frames=frames, transmits=transmits, depth=depth)
    return calibration_of(part, channel_data(part)), part.frames


def times_of(scan: Recording | CompressedScan, frames: Sequence[int]) -> FloatArray | None:
    """The times of ``frames``, which count in the recording, in seconds from the scan's first frame."""
    times = times_by_frame(scan)
    return np.array([times[frame] for frame in frames]) if times else None


def times_by_frame(scan: Recording | CompressedScan) -> dict[int, float] | None:
    """The time of each of the scan's frames, by its index in the recording."""
    frames = scan.frames if isinstance(scan, CompressedScan) else range(scan.frame_count)
    return None if scan.frame_times is None else dict(zip(frames, scan.frame_times.tolist(), strict=True))


def block_size(beamformer: Beamformer) -> int:
    """How many frames to beamform at once."""
    numbers = prod(beamformer.acquisition.frame_shape) + 4 * beamformer.inside.size
    return min(max(MOST_NUMBERS_A_BLOCK // numbers, 1), FRAME_LANES)


def image_blocks(
    recording: Recording, beamformer: Beamformer, frames: Sequence[int], progress: Progress | None = None
) -> Iterator[tuple[Sequence[int], ComplexArray]]:
    """Lazily, the indices and the images (frame, z, x) of each block of ``frames``."""
    size = block_size(beamformer)
    # A lone frame may take long, and then reports its own progress.
    within = progress if len(frames) == 1 else None
    return map_blocks(
        lambda block: (block, beamformer.images(recording.samples(block), within)),
        frames,
        size,
        "Beamforming",
        progress,
    )
