"""``--keep auto``: whether a scan's reflectors hold its picture, and whether coded channel data still show it."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.ndimage import uniform_filter

from io_formats import Recording
from usfri.beamforming.image import DEFAULT_DYNAMIC_RANGE, Image
from usfri.beamforming.likeness import UNTRUE, likeness
from usfri.compression.restoring import calibration_of, channel_data
from usfri.compression.scan import CompressedScan
from usfri.detection.scatterer_map import ScattererMap
from usfri.pipeline.coverage import ECHO_WAVELENGTHS, ENOUGH_ENERGY, holds_picture, share_of_energy
from usfri.pipeline.locating import joined, locate_each
from usfri.pipeline.pictures import calibrated_image
from usfri.preprocessing.calibration import Calibration
from usfri.preprocessing.noise import noise_like

# A background whose median is less than this many times that of the receiver's noise is only noise.
NOISE_FACTOR = 1.5
# Noise exceeds this many times its median in one pixel of 65,000.
NOISE_PEAK = 4.0
# Something moves if the local power of two frames' difference exceeds this many times its median. Noise does not.
MOVING_POWER = 10.0


def reflectors_suffice(scan: CompressedScan, calibration: Calibration) -> bool:
    """Whether the full-rate picture shows nothing but what ``scan`` locates, and nothing else moves in it.

    A cine is judged by its first, middle and last frames, with a typical one in place of any that is bad.
    """
    frames = scan.frames
    spread = sorted({frames[0], frames[len(frames) // 2], frames[-1]})
    sound = set(spread) - set(scan.frame_faults(spread))
    looked_at = (
        spread if len(sound) == len(spread) else sorted(sound | {calibration.examined_frame} & set(frames)) or spread
    )

    @cache
    def maps() -> dict[int, ScattererMap]:
        return dict(zip(looked_at, locate_each(scan, frames=looked_at), strict=True))

    def has_only_reflectors(frame: int) -> bool:
        return shows_only_reflectors(calibrated_image(calibration, frame), lambda: maps()[frame], calibration)

    if not all(map(has_only_reflectors, looked_at)):
        return False
    return len(looked_at) == 1 or not _moves_elsewhere(calibration, joined(maps()[frame] for frame in looked_at[-2:]))


def shows_only_reflectors(image: Image, find: Callable[[], ScattererMap], calibration: Calibration) -> bool:
    """Whether a full-rate ``image`` shows nothing but noise and the map that ``find`` gives, if it is needed."""
    shows_background = _median(image) > image.envelope.max() * 10 ** (-DEFAULT_DYNAMIC_RANGE / 20)
    if shows_background and not background_is_noise(image, calibration):
        return False
    return holds_picture(_above_background(image), find())


def shows_picture(scan: CompressedScan, calibration: Calibration) -> bool:
    """Whether the channel data that ``scan`` kept give a B-mode that is more echo than coding noise."""
    frame = scan.frames[len(scan.frames) // 2]
    restored = calibrated_image(calibration_of(scan, channel_data(scan)), frame)
    return likeness(calibrated_image(calibration, frame), restored) >= UNTRUE


def _median(image: Image) -> float:
    """The median envelope of the pixels in the field of view."""
    return float(np.median(image.envelope[image.envelope > 0])) if image.envelope.any() else 0.0


def background_is_noise(image: Image, calibration: Calibration) -> bool:
    """Whether the background of ``image`` is the receiver's noise. Where that cannot be told, it counts as tissue."""
    acquisition = calibration.acquisition
    if (
        acquisition.is_lines
        or acquisition.signal == "envelope"
        or calibration.faults.usable(acquisition).sum(1).min() < 3
    ):
        return False
    return _median(image) < NOISE_FACTOR * _median(calibrated_image(noise_like(calibration, [image.frame]), 0))


def _above_background(image: Image) -> Image:
    return replace(image, envelope=np.where(image.envelope > NOISE_PEAK * _median(image), image.envelope, 0))


def _moves_elsewhere(calibration: Calibration, found: ScattererMap) -> bool:
    """Whether two frames differ by more than noise away from their reflectors, as they do where a fluid flows."""
    first, second = calibration.recording.samples(found.frames)
    change = np.subtract(second, first, dtype=np.result_type(first, np.float32))
    image = calibrated_image(replace(calibration, recording=Recording.from_samples(change, calibration.acquisition)), 0)
    if share_of_energy(_above_background(image), found) >= ENOUGH_ENERGY:
        return False
    size = [max(1, round(ECHO_WAVELENGTHS * image.wavelength / step)) for step in image.spacing[::-1]]
    power = uniform_filter(np.square(image.envelope, dtype=float), size)[image.envelope > 0]
    return bool(power.max() > MOVING_POWER * np.median(power))
