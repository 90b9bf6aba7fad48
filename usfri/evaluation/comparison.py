"""What a compressed scan kept, and what it lost: one frame's map and picture against its full-rate image."""

from dataclasses import dataclass, replace

import numpy as np

from io_formats import Recording
from io_formats.array_types import FloatArray, IntArray
from usfri.beamforming.image import Image
from usfri.beamforming.kept_image import KeptImage
from usfri.beamforming.likeness import coarseness_doubts, likeness
from usfri.compression.compress import encode
from usfri.compression.scan import CompressedScan
from usfri.detection.lines import SPECKLE
from usfri.detection.scatterer_map import DEFAULT_FALSE_ALARM, ScattererMap
from usfri.evaluation.map_against_image import missed_peaks, peak_distances, share_of_energy, tolerance_of
from usfri.pipeline.locating import locate
from usfri.pipeline.pictures import full_image, kept_image
from usfri.pipeline.study import check_pair
from usfri.preprocessing.calibration import only_transmits
from usfri.runtime.doubt import Doubt, once
from usfri.runtime.progress import Progress
from usfri.storage.reduction import Reduction, reduction, size

# A map that accounts for less than this share of the picture's energy holds little of it.
LITTLE = 0.75
# What is lost of a restored picture whose likeness is at least so much.
LOSSES = (
    (0.9, "Speckle and contrast are kept, but not the faintest detail in dark regions"),
    (0.75, "The speckle's grain has changed, and dark regions are partly filled in"),
    (-1.0, "Little of the speckle is true, and contrast is not to be trusted"),
)
# Compressed again, the recording that a scan was made from correlates with it better than this.
SAME_SAMPLES = 0.995


@dataclass(frozen=True, eq=False, kw_only=True)
class Comparison:
    """``distances`` gives, for each point of ``map``, the metres to the nearest peak of ``image`` (NaN if it has none).

    ``missed`` holds (x, z) of the reflectors that the image shows and the map does not. ``kept`` is the picture of what
    the scan kept and, if that shows tissue, ``likeness`` is its likeness to the full-rate ``image``. ``share`` is the
    part of the image's energy that lies at the map's reflectors.
    """

    recording: Recording
    scan: CompressedScan
    image: Image
    map: ScattererMap
    distances: FloatArray
    missed: FloatArray
    reduction: Reduction
    kept: KeptImage | None = None
    likeness: float | None = None
    share: float = 1.0

    @property
    def notes(self) -> tuple[str, ...]:
        return self.scan.notes + self.map.notes

    @property
    def doubts(self) -> tuple[Doubt, ...]:
        coarse = coarseness_doubts(self.kept, self.likeness) if self.kept and self.scan.keep == "image" else ()
        return once(self.map.doubts, self.image.doubts, coarse)

    @property
    def false(self) -> IntArray:
        """The indices of the map's points at which the full-rate image shows no peak."""
        return np.flatnonzero(~(self.distances <= tolerance_of(self.image, self.scan, self.map)))

    def sentence(self) -> str:
        """The headline: what was kept, and what was lost."""
        counts = f"{_counted(self.map, len(self.false))} found, {len(self.missed)} missed, {len(self.false)} false"
        if len(true := np.delete(self.distances, self.false)):
            counts += f". The median distance from the full-rate image is {np.median(true) * 1e3:.2f} mm"
        if self.scan.keep == "image":
            return f"{image_sentence(self.reduction, self.likeness)}. In the map: {counts}"
        text = f"{self.reduction.sentences()[0]}: {counts}"
        if self.likeness is not None:
            return f"{text}. The kept band gives the picture, at a likeness of {self.likeness:.2f}"
        if self.share < LITTLE or SPECKLE in self.map.notes:
            elsewhere = f" ({1 - self.share:.0%} of the echo energy lies elsewhere)" * (self.share < LITTLE)
            text += f". The map holds little of the picture{elsewhere}"
            text += ": any speckle, cysts and tissue are lost, unless the image is kept"
        return text


def compare(
    recording: Recording,
    scan: CompressedScan,
    *,
    frame: int | None = None,
    count: int | None = None,
    false_alarm: float = DEFAULT_FALSE_ALARM,
    f_number: float | None = None,
    y: float | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Locate in one frame of ``scan`` (default its first) and draw it, and set both against the scan's recording.

    Under a matrix probe, the pictures are of the slice ``y``, by default that of the strongest point.
    """
    check_pair(recording, scan)
    frames = scan.frames[0] if frame is None else frame
    found = locate(scan, count=count, frames=frames, false_alarm=false_alarm, progress=progress)
    if y is None:
        y = max(
            zip((point.amplitude_db for point in found.points), found.coordinates[:, 1].tolist(), strict=True),
            default=(0, 0.0),
        )[1]
    image = full_image(recording, scan, found.frames[0], f_number, progress, y=y)
    return side_by_side(
        recording, scan, image, found, kept_image(scan, image.frame, f_number, progress, found=found, y=y)
    )


def side_by_side(
    recording: Recording, scan: CompressedScan, image: Image, found: ScattererMap, kept: KeptImage | None = None
) -> Comparison:
    """The comparison of pictures and a map that are already made."""
    return Comparison(
        recording=recording,
        scan=scan,
        image=image,
        map=replace(found, notes=(*_pair_notes(recording, scan, found.frames[0]), *found.notes)),
        distances=peak_distances(recording, scan, image, found),
        missed=missed_peaks(image, scan, found),
        reduction=reduction(scan),
        kept=kept,
        likeness=likeness(image, kept) if kept and kept.shows_tissue else None,
        share=share_of_energy(image, found),
    )


def result_sentence(reduced: Reduction, found: ScattererMap) -> str:
    """The headline for an archive without its recording."""
    if reduced.keep == "image":
        return f"{image_sentence(reduced, None)}. In the map: {_counted(found)}"
    return f"{reduced.sentences()[0]}: {_counted(found)}"


def image_sentence(reduced: Reduction, alike: float | None) -> str:
    text = f"The image is kept in {size(reduced.stored_bytes)} (ratio {reduced.ratio:.1f})"
    if alike is None:
        return text
    return f"{text}, at a likeness of {alike:.2f}. " + next(loss for least, loss in LOSSES if round(alike, 2) >= least)


def _counted(found: ScattererMap, false: int = 0) -> str:
    points, boundaries = len(found.points) - false, len(found.boundaries)
    text = f"{points or 'no'} reflector{'' if points == 1 else 's'}"
    return text + (f" and {boundaries} {'boundary' if boundaries == 1 else 'boundaries'}" if boundaries else "")


def _pair_notes(recording: Recording, scan: CompressedScan, frame: int) -> tuple[str, ...]:
    """A version 1 archive has no fingerprint. Another recording passes ``check_pair``, but gives other samples."""
    if scan.path is None or scan.fingerprint():
        return ()
    again = encode(only_transmits(recording, scan.transmits).frame(frame), scan.encoding, scan.acquisition, scan.faults)
    ours, theirs = (samples.astype(complex).ravel() for samples in (again, scan.frame(frame)))
    if abs(np.vdot(ours, theirs)) >= SAME_SAMPLES * np.linalg.norm(ours) * np.linalg.norm(theirs):
        return ()
    return (f"The samples of {recording.name} are not those that {scan.name} was made from ({scan.source_name}).",)
