"""The B-mode of a recording, or the picture of what a compressed scan kept. None shows detail that the data lack."""

from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from typing import Any

from numpy.typing import ArrayLike

from io_formats import Recording
from io_formats.model.selection import Selection, select
from usfri.beamforming.beamformer import beamformer_of, prepare_beamformer
from usfri.beamforming.image import Image
from usfri.beamforming.kept_image import REFLECTORS, RESTORED, WHOLE_BAND, KeptImage
from usfri.beamforming.likeness import coarseness_doubts
from usfri.compression.front_ends.coherent import kept_signal
from usfri.compression.restoring import as_described_in, calibration_of, channel_data, reaching_up
from usfri.compression.scan import CompressedScan
from usfri.detection.scatterer_map import ScattererMap
from usfri.pipeline.beamformed import image_blocks
from usfri.pipeline.diagnosing import calibrate_and_diagnose, examined
from usfri.pipeline.locating import locate
from usfri.pipeline.reflector_echoes import echoes_alone
from usfri.preprocessing.calibration import Calibration
from usfri.preprocessing.window import Depth
from usfri.runtime.progress import Progress, reporting
from usfri.storage.reduction import reduction


def bmode(
    source: Recording | CompressedScan,
    *,
    frame: int | None = None,
    transmits: Selection = None,
    depth: Depth = None,
    f_number: float | None = None,
    x: ArrayLike | None = None,
    z: ArrayLike | None = None,
    y: float = 0.0,
    progress: Progress | None = None,
) -> Image:
    """Delay and sum one frame (default the first), compounding its transmits coherently.

    For a ``CompressedScan`` that keeps the signal, the image or the whole band, this is the restored B-mode. For any
    other it is the fitted reflectors on black, as the scanner would image them; the result's ``label`` says which.

    Each call measures the scan anew. For many frames, take the magnitude of ``beamform``.

    Parameters
    ----------
    source : Recording or CompressedScan
    frame : int, optional
        Its index in the recording.
    transmits : int, slice, sequence of int or str, optional
        By default all.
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
    if isinstance(source, CompressedScan):
        source = reaching_up(examined(source), depth).narrowed(frames=frame, transmits=transmits, depth=depth)
        return kept_image(source, source.frames[0], f_number, progress, x=x, z=z, y=y)
    calibration = calibrate_and_diagnose(source, transmits, depth, frame or 0)
    return calibrated_image(calibration, frame or 0, f_number, progress, x=x, z=z, y=y)


def calibrated_image(
    calibration: Calibration, frame: int, f_number: float | None = None, progress: Progress | None = None, **grid: Any
) -> Image:
    """The B-mode of one frame of a calibrated recording. ``grid`` may hold ``x``, ``z`` and ``y``."""
    recording, beamformer = calibration.recording, beamformer_of(calibration, f_number=f_number, **grid)
    (index,) = select(frame, range(recording.frame_count), "frame", recording.name)
    return _marked(beamformer.bmode(beamformer.images(recording.samples(index), progress)[0], index), calibration)


def calibrated_cine(
    calibration: Calibration, frames: Sequence[int], progress: Progress | None = None, **grid: Any
) -> Iterator[Image]:
    """Lazily, the B-mode of each of ``frames``. ``grid`` may hold ``f_number``, ``x``, ``z`` and ``y``."""
    beamformer = beamformer_of(calibration, **grid)
    for block, images in image_blocks(calibration.recording, beamformer, frames, progress):
        yield from (_marked(beamformer.bmode(iq, frame), calibration) for frame, iq in zip(block, images, strict=True))


def _marked(image: Image, calibration: Calibration) -> Image:
    """``image`` with the doubts about its recording, and labelled as lossy if that was restored from an archive."""
    image, ratio = replace(image, doubts=calibration.doubts_for([image.frame])), calibration.recording.lossy_ratio
    return _labelled(image, RESTORED, ratio) if ratio else image


def full_image(
    recording: Recording,
    scan: CompressedScan,
    frame: int,
    f_number: float | None = None,
    progress: Progress | None = None,
    *,
    y: float = 0.0,
    all_depths: bool = False,
) -> Image:
    """The full-rate B-mode to set ``scan`` against: of its transmits and window, and with its geometry and timing."""
    part = as_described_in(scan, recording)
    calibration = calibrate_and_diagnose(part) if all_depths else calibration_of(scan, part)
    return calibrated_image(calibration, frame, f_number, progress=progress, y=y)


def full_cine(
    recording: Recording, scan: CompressedScan, frames: Sequence[int], f_number: float | None, y: float
) -> Iterator[Image]:
    """Lazily, ``full_image`` of each of ``frames``. They are beamformed in blocks, which is several times as fast."""
    return calibrated_cine(calibration_of(scan, as_described_in(scan, recording)), frames, f_number=f_number, y=y)


def kept_image(
    scan: CompressedScan,
    frame: int,
    f_number: float | None = None,
    progress: Progress | None = None,
    *,
    found: ScattererMap | None = None,
    x: ArrayLike | None = None,
    z: ArrayLike | None = None,
    y: float = 0.0,
) -> KeptImage:
    """The picture of one frame of ``scan``, on the grid of the full-rate one. ``found`` is its map, if known."""
    (frame,) = select(frame, scan.frames, "frame", scan.name)
    grid: dict[str, Any] = {"x": x, "z": z, "y": y, "progress": progress}
    if scan.has_channel_data:
        image = calibrated_image(calibration_of(scan, channel_data(scan)), frame, f_number, **grid)
        return _restored(image, scan, reduction(scan).ratio)
    if scan.holds_band:
        image, label = replace(_band_image(scan, frame, f_number, **grid), doubts=scan.doubts_for(frame)), WHOLE_BAND
    else:
        found = found or locate(scan, frames=frame, progress=progress)
        image = calibrated_image(echoes_alone(scan, found), 0, f_number, **grid)
        image, label = replace(image, frame=frame, doubts=found.doubts), REFLECTORS
    return _labelled(image, label, reduction(scan).ratio)


def kept_cine(
    scan: CompressedScan, frames: Sequence[int], progress: Progress | None = None, **grid: Any
) -> Iterator[Image]:
    """Lazily, ``kept_image`` of each of ``frames``. ``grid`` may hold ``f_number``, ``x``, ``z`` and ``y``."""
    if not scan.has_channel_data:
        return (kept_image(scan, frame, **grid) for frame in reporting(frames, "Beamforming", progress))
    calibration, ratio = calibration_of(scan, channel_data(scan)), reduction(scan).ratio
    return (_restored(image, scan, ratio) for image in calibrated_cine(calibration, frames, progress, **grid))


def _restored(image: Image, scan: CompressedScan, ratio: float) -> KeptImage:
    doubts = *image.doubts, *coarseness_doubts(image, scan.likeness)
    return _labelled(replace(image, doubts=doubts), RESTORED, ratio)


def _band_image(
    scan: CompressedScan, frame: int, f_number: float | None, progress: Progress | None, **grid: Any
) -> Image:
    """The B-mode of kernel samples that hold the whole band."""
    band = scan.encoding.band
    beamformer = prepare_beamformer(scan.acquisition, band, scan.usable, scan.depth, f_number=f_number, **grid)
    return beamformer.bmode(beamformer.focus(kept_signal(scan, frame), progress), frame)


def _labelled(image: Image, label: str, ratio: float) -> KeptImage:
    return KeptImage(**{item.name: getattr(image, item.name) for item in fields(Image)}, label=label, ratio=ratio)
