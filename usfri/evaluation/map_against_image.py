"""A map judged by the peaks of the full-rate image, where no truth is known."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.ndimage import maximum_filter

from io_formats import Recording
from io_formats.array_types import BoolArray, FloatArray
from phantoms import match_points
from usfri.beamforming.image import DEFAULT_DYNAMIC_RANGE, Image
from usfri.beamforming.peaks import find_peaks
from usfri.compression.restoring import as_described_in, calibration_of
from usfri.compression.scan import CompressedScan
from usfri.detection.scatterer_map import ScattererMap
from usfri.pipeline.coverage import holds_picture, near_walls
from usfri.pipeline.pictures import calibrated_image
from usfri.preprocessing.window import choose_window

# A point is measured against any peak that stands this far over its surroundings, reflector or not.
VISIBLE_CONTRAST_DB = 9.0
# A full-rate reflector with no point within this many wavelengths was missed. A point with no peak so near is false.
MISS_WAVELENGTHS = 2.0
# A peak as near as that to one that was found, and this much weaker, is its ringing.
RINGING_DB = 6.0
# Under a matrix probe, a point is sought in its own slice, within this many wavelengths.
PATCH_WAVELENGTHS = 12
# In tissue, a peak counts as a reflector only if it stands TISSUE_CONTRAST_DB over the speckle's brighter grains.
# Their level is that of the GRAIN_RANK-th highest maximum within GRAIN_WAVELENGTHS.
TISSUE_CONTRAST_DB, GRAIN_RANK, GRAIN_WAVELENGTHS = 9.0, 3, 15.0


def nearest_peaks(recording: Recording, scan: CompressedScan, image: Image, found: ScattererMap) -> FloatArray:
    """For each point, (x, z) of the nearest visible peak of its own slice; NaN if that has none."""
    visible = _all_visible(image)
    # Beside a wall's far stronger echo, a true peak would be taken for a side lobe.
    unwalled = replace(image, envelope=image.envelope * ~near_walls(image, found))
    if found.boundaries and found.points:
        visible = np.vstack([visible, _visible(unwalled)])
    if scan.acquisition.is_lines:
        # An unfocused beam draws a point as a streak, which is a peak only along each line.
        columns = np.unique([np.abs(image.x - point.x).argmin() for point in found.points]).astype(int)
        lines = (replace(unwalled, envelope=unwalled.envelope[:, [at]], x=image.x[[at]]) for at in columns)
        visible = np.vstack([visible, *map(_visible, lines)])
    nearest = np.full((len(found.points), 2), np.nan)
    for index, (x, y, z) in enumerate(found.coordinates.tolist()):
        peaks = visible if abs(y - image.y) < image.wavelength / 2 else _peaks_around(recording, scan, image, x, y, z)
        if len(peaks):
            nearest[index] = peaks[np.hypot(peaks[:, 0] - x, peaks[:, 1] - z).argmin(), :2]
    return nearest


def split_points(image: Image, found: ScattererMap, peaks: FloatArray) -> BoolArray:
    """Which points share their entry in ``peaks`` with a point that is nearer to it: one reflector found twice."""
    order = np.hypot(*(found.positions - peaks).T).argsort().argsort()
    y = found.coordinates[:, 1]
    same_peak = np.linalg.norm(peaks[:, None] - peaks, axis=-1) < image.wavelength / 4
    same_slice = np.abs(y[:, None] - y) < image.wavelength
    return (same_peak & same_slice & (order[:, None] > order)).any(axis=1)


def shows_tissue(image: Image, found: ScattererMap) -> bool:
    """Whether much of the image is neither in the map nor a peak that stands out from its surroundings."""
    peaks = _reflectors(image)
    return not (holds_picture(image, found) or holds_picture(image, found, peaks[_stand_out(image, peaks), :2]))


def tolerance_of(image: Image, scan: CompressedScan, found: ScattererMap) -> float:
    """How near a peak must be to a point. It is more between wide lines, and deep under a small array."""
    probe, depth = scan.acquisition.probe, float(found.positions[:, 1].max(initial=0))
    if scan.acquisition.is_lines or probe.count == 1:
        return MISS_WAVELENGTHS * max(image.wavelength, probe.pitch)
    beam = depth / (np.ptp(probe.x) + image.wavelength) / 2
    return image.wavelength * max(MISS_WAVELENGTHS, float(beam))


def missed_peaks(image: Image, scan: CompressedScan, found: ScattererMap) -> FloatArray:
    """(x, z) of the image's reflectors that no point or boundary of the map accounts for."""
    peaks, tolerance = _reflectors(image), tolerance_of(image, scan, found)
    matching = match_points(found.positions, peaks[:, :2], tolerance)
    missed = peaks[matching.missed]
    for x, z, level in peaks[matching.pairs[:, 1]]:
        missed = missed[(np.hypot(*(missed[:, :2] - (x, z)).T) > tolerance) | (missed[:, 2] > level - RINGING_DB)]
    # A peak against an end of the window is the stump of something outside it.
    missed = missed[_is_inside(missed[:, 1], image, tolerance)]
    for place in found.coordinates[np.abs(found.coordinates[:, 1] - image.y) > image.wavelength / 2]:
        # A point outside the slice leaves its side lobes in it, at its own range.
        missed = missed[np.abs(np.hypot(np.hypot(*missed[:, :2].T), image.y) - np.linalg.norm(place)) > tolerance]
    for boundary in found.boundaries:
        missed = missed[np.abs(missed[:, 1] - [boundary.z_at(x, image.y) for x in missed[:, 0]]) > 2 * tolerance]
    return missed[_stand_out(image, missed) if shows_tissue(image, found) else slice(None), :2]


def leaves_out_depths(recording: Recording, scan: CompressedScan) -> bool:
    """Whether the scan's window is narrower than the record, less its ring-down."""
    top, bottom = choose_window(as_described_in(scan, recording), None).depth
    wavelength = scan.encoding.band.wavelength(scan.acquisition.sound_speed)
    return max(scan.depth[0] - top, bottom - scan.depth[1]) > wavelength


def left_out_peaks(whole: Image, image: Image, scan: CompressedScan, found: ScattererMap) -> FloatArray:
    """(x, z) of the reflectors that the map lacks, and that ``whole`` shows beyond the depths of ``image``."""
    missed = missed_peaks(whole, scan, found)
    return missed[~_is_inside(missed[:, 1], image, tolerance_of(image, scan, found))]


def _is_inside(depths: FloatArray, image: Image, margin: float) -> BoolArray:
    return np.minimum(depths - image.z[0], image.z[-1] - depths) > margin


def _stand_out(image: Image, peaks: FloatArray) -> BoolArray:
    """Which ``peaks`` (x, z, dB) are far brighter than the speckle around them.

    Tissue is uneven, so its fibres have many bright grains that the median of their surroundings does not foretell.
    """
    is_distinct = np.ones(len(peaks), dtype=bool)
    grains = _grains(image) if len(peaks) else peaks
    for index, (x, z, level) in enumerate(peaks):
        near = grains[np.hypot(grains[:, 0] - x, grains[:, 1] - z) < GRAIN_WAVELENGTHS * image.wavelength, 2]
        is_distinct[index] = np.count_nonzero(near > level - TISSUE_CONTRAST_DB) < GRAIN_RANK
    return is_distinct


@lru_cache(maxsize=2)
def _grains(image: Image) -> FloatArray:
    """(x, z, dB) of every maximum of the image, but for its point-like peaks."""
    levels = image.decibels()
    is_grain = (levels == maximum_filter(levels, 3)) & (image.envelope > 0)
    for x, z, _ in _reflectors(image):
        is_grain[np.ix_(np.abs(image.z - z) < image.wavelength, np.abs(image.x - x) < image.wavelength)] = False
    rows, columns = np.nonzero(is_grain)
    return np.column_stack([image.x[columns], image.z[rows], levels[is_grain]])


@lru_cache(maxsize=2)
def _reflectors(image: Image) -> FloatArray:
    """Cached, as the viewer sets one image against many maps."""
    return find_peaks(image)


@lru_cache(maxsize=1)
def _all_visible(image: Image) -> FloatArray:
    return _visible(image)


def _visible(image: Image) -> FloatArray:
    return find_peaks(image, contrast_db=VISIBLE_CONTRAST_DB, range_db=DEFAULT_DYNAMIC_RANGE)


def _peaks_around(recording: Recording, scan: CompressedScan, image: Image, x: float, y: float, z: float) -> FloatArray:
    """The visible peaks in a patch of the slice through a point that lies outside ``image``."""
    offsets = np.arange(-PATCH_WAVELENGTHS, PATCH_WAVELENGTHS, image.spacing[0] / image.wavelength) * image.wavelength
    calibration = calibration_of(scan, as_described_in(scan, recording))
    patch = calibrated_image(
        calibration, image.frame, image.f_number, x=x + offsets, z=(z + offsets)[z + offsets > 0], y=y
    )
    return _visible(patch)
