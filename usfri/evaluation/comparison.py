"""What a compressed scan kept, and what it lost: one frame's map and picture against its full-rate image."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from io_formats import Recording
from io_formats.array_types import FloatArray, IntArray
from usfri.beamforming.image import Image
from usfri.beamforming.kept_image import KeptImage
from usfri.beamforming.likeness import coarseness_doubts, likeness
from usfri.compression.compress import kernel_samples
from usfri.compression.restoring import as_described_in, calibration_of
from usfri.compression.scan import CompressedScan
from usfri.detection.channel_echoes import Echoes
from usfri.detection.scatterer_map import DEFAULT_FALSE_ALARM, ScattererMap
from usfri.evaluation.headline import Headline, counted, of_picture
from usfri.evaluation.map_against_image import (
    leaves_out_depths,
    left_out_peaks,
    missed_peaks,
    nearest_peaks,
    shows_tissue,
    split_points,
    tolerance_of,
)
from usfri.pipeline.coverage import share_of_energy
from usfri.pipeline.keep_auto import background_is_noise, shows_only_reflectors
from usfri.pipeline.keeping import faithful_kinds
from usfri.pipeline.locating import locate_with_echoes
from usfri.pipeline.pictures import full_image, kept_image
from usfri.pipeline.settings import Settings
from usfri.pipeline.study import Study, check_pair
from usfri.preprocessing.calibration import only_transmits
from usfri.runtime.doubt import Doubt, once
from usfri.runtime.progress import Progress
from usfri.storage.reduction import Reduction, reduction

# Compressed again, the recording that a scan was made from correlates with it better than this.
SAME_SAMPLES = 0.995
# Which images have only noise as their background. Telling takes a beamforming, and the viewer asks at each step of N.
_ONLY_NOISE = WeakKeyDictionary[Image, bool]()


@dataclass(frozen=True, eq=False, kw_only=True)
class Comparison:
    """One frame of a compressed scan against its recording.

    Attributes
    ----------
    recording, scan, reduction
        What is compared, and how much smaller ``scan`` is.
    image, kept : Image
        The full-rate B-mode, and the picture of what ``scan`` kept.
    likeness : float or None
        Of ``kept`` to ``image``, or the scan's own figure if that is lower. None if ``kept`` shows only reflectors.
    map : ScattererMap
        The reflectors, recovered from the kernel's samples in ``sampled``. That is ``scan``, unless the comparison
        itself chose to keep the tissue.
    distances : (point,) float
        Metres from each point of ``map`` to the nearest peak of ``image``; NaN if it has none.
    false : int array
        The indices of the points that have no peak of their own: none is near, or they ``split`` another point's.
    missed : (reflector, 2) float
        (x, z) in metres of the reflectors that the map lacks. The last ``left_out`` lie outside the depth window.
    share : float
        The part of the image's energy that lies at the map's reflectors.
    is_tissue : bool
        Whether much of the image is speckle, which no map holds.
    echoes : Echoes or None
        Those in each trace that the map was made of, if they are at hand.
    """

    recording: Recording
    scan: CompressedScan
    sampled: CompressedScan
    reduction: Reduction
    image: Image
    kept: KeptImage | None
    likeness: float | None
    map: ScattererMap
    distances: FloatArray
    false: IntArray
    split: int
    missed: FloatArray
    left_out: int
    share: float
    is_tissue: bool
    echoes: Echoes | None = None

    @property
    def notes(self) -> tuple[str, ...]:
        return self.scan.notes + self.map.notes

    @property
    def doubts(self) -> tuple[Doubt, ...]:
        coarse = coarseness_doubts(self.kept, self.likeness) if self.kept and self.scan.has_channel_data else ()
        return once(self.map.doubts, self.image.doubts, coarse)

    @property
    def headline(self) -> Headline:
        counts = f"{counted(self.map, len(self.false))} found, {len(self.missed)} missed, {len(self.false)} false"
        causes = []
        if self.left_out:
            causes.append(f"The depth window leaves out {self.left_out} of those missed")
        if self.split:
            causes.append(f"Reflectors that have split in two account for {self.split} of those false")
        kept = self.sampled.numbers_per_trace
        in_map = f"In the map, from {kept} samples a trace: {counts}"
        if self.scan.has_channel_data or self.likeness is not None:
            return of_picture(self.scan, self.reduction.ratio, self.likeness, in_map, *causes)
        if self.is_tissue:
            lost = "Speckle, cysts and tissue stay only if the image is kept"
            return Headline("The tissue is lost", self.reduction.ratio, (lost, in_map, *causes))
        source = f"The map is from {kept} of {self.reduction.recorded} samples a trace"
        if len(true := np.delete(self.distances, self.false)):
            source += f", and lies a median of {np.median(true) * 1e3:.2f} mm from the full-rate peaks"
        return Headline(counts, self.reduction.ratio, (*causes, source))

    def sentence(self) -> str:
        """What was kept and what was lost: the headline with its details."""
        return str(self.headline)


class DefaultViews(NamedTuple):
    """Functions that give a frame's full-rate B-mode and its map, both under the default options."""

    image: Callable[[], Image]
    map: Callable[[], ScattererMap]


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
    """Locate in one frame of ``scan`` and draw it, and set both against the full-rate B-mode.

    Parameters
    ----------
    recording : Recording
        The one that ``scan`` was made from. Any other is refused.
    scan : CompressedScan
        Of any kind.
    frame : int, optional
        The frame's number in the recording. By default the scan's first that has no fault.
    count : int, optional
        Give this many of the strongest points. By default, as many as the data bear out.
    false_alarm : float
        The number of false points that noise or speckle may add to the frame, as in ``locate``.
    f_number : float, optional
        As in ``bmode``.
    y : float, optional
        The slice under a matrix probe, in metres. By default that of the strongest point.
    progress : callable, optional
        Called with the stage's name, the steps done and their total.
    """
    check_pair(recording, scan)
    frames = scan.first_sound_frame if frame is None else frame
    found, echoes = locate_with_echoes(scan, frames, count, false_alarm, progress)
    drawn = _drawn(recording, scan, found, scan, f_number, strongest_slice(found) if y is None else y, progress)
    return replace(drawn, echoes=None if count else echoes)  # a count of points leaves out the other echoes


def compare_as_suits(study: Study, settings: Settings, progress: Progress | None, **options: Any) -> Comparison:
    """``compare`` with the paper's sampling. Its pictures are those of the ``richer_scan``, if there is one."""
    assert study.recording
    if len(frames := study.frames(settings.frames)) == 1:
        # One frame is the frame to show. The saving is that of the whole cine's archive, as in the viewer.
        settings, options = replace(settings, frames=None), options | {"frame": frames[0]}
    first = compare(study.recording, study.scan(settings, progress), progress=progress, **options)
    has_usual_map = not options.get("count") and options.get("false_alarm", DEFAULT_FALSE_ALARM) == DEFAULT_FALSE_ALARM
    has_defaults = has_usual_map and options.get("f_number") is None and not first.image.y
    shown = DefaultViews(lambda: first.image, lambda: first.map) if has_defaults else None
    if not (scan := richer_scan(study, settings, progress, shown)):
        return first
    richer = _drawn(study.recording, scan, first.map, first.scan, options.get("f_number"), first.image.y, progress)
    return replace(richer, echoes=first.echoes)


def richer_scan(
    study: Study,
    settings: Settings,
    progress: Progress | None,
    shown: DefaultViews | None = None,
) -> CompressedScan | None:
    """What ``compress`` would choose to keep, if that is more than reflectors and nothing else settles the choice.

    A lone frame is judged by its default B-mode and map. A caller that needs those anyway passes them as ``shown``.
    """
    if study.archive or settings.samples or settings.front_end or settings.keep:
        return None
    if shown and study.source.frame_count == 1 and settings.ratio is None:
        calibration = study.focused(settings).calibration(settings.transmits, settings.depth)
        suffice = shows_only_reflectors(shown.image(), shown.map, calibration)
        return None if suffice else study.scan(replace(settings, keep=faithful_kinds(1)[0]), progress)
    scan = study.scan(replace(settings, keep="auto"), progress)
    return scan if scan.has_channel_data else None


def likeness_of(scan: CompressedScan, full: Image, kept: Image) -> float:
    """The likeness of two pictures or, if it is lower, that of the scan's worst depths, which ``compress`` states."""
    measured, stated = likeness(full, kept), scan.likeness
    return measured if stated is None else min(measured, stated)


def strongest_slice(found: ScattererMap) -> float:
    """The y of the strongest point, in metres; 0 unless the probe is a matrix."""
    levels = [point.amplitude_db for point in found.points]
    return float(found.coordinates[np.argmax(levels), 1]) if levels else 0.0


def side_by_side(
    recording: Recording,
    scan: CompressedScan,
    image: Image,
    found: ScattererMap,
    kept: KeptImage | None = None,
    *,
    sampled: CompressedScan | None = None,
    whole: Image | None = None,
) -> Comparison:
    """The comparison of pictures and a map that are already made.

    ``whole`` is the full-rate image of all depths, if the window leaves some out. The rest are as in ``Comparison``.
    """
    peaks = nearest_peaks(recording, scan, image, found)
    distances = np.hypot(*(found.positions - peaks).T)
    has_peak = distances <= tolerance_of(image, scan, found)
    is_split = has_peak & split_points(image, found, peaks)
    left_out = left_out_peaks(whole, image, scan, found) if whole else np.empty((0, 2))
    return Comparison(
        recording=recording,
        scan=scan,
        sampled=sampled or scan,
        reduction=reduction(scan),
        image=image,
        kept=kept,
        likeness=likeness_of(scan, image, kept) if kept and kept.shows_tissue else None,
        map=replace(found, notes=(*_pair_notes(recording, scan, found.frames[0]), *found.notes)),
        distances=distances,
        false=np.flatnonzero(~has_peak | is_split),
        split=int(is_split.sum()),
        missed=np.vstack([missed_peaks(image, scan, found), left_out]),
        left_out=len(left_out),
        share=share_of_energy(image, found),
        is_tissue=shows_tissue(image, found) and (scan.has_channel_data or not _is_only_noise(image, recording, scan)),
    )


def _is_only_noise(image: Image, recording: Recording, scan: CompressedScan) -> bool:
    if image not in _ONLY_NOISE:
        _ONLY_NOISE[image] = background_is_noise(image, calibration_of(scan, as_described_in(scan, recording)))
    return _ONLY_NOISE[image]


def _drawn(
    recording: Recording,
    scan: CompressedScan,
    found: ScattererMap,
    sampled: CompressedScan,
    f_number: float | None,
    y: float,
    progress: Progress | None,
) -> Comparison:
    frame, whole = found.frames[0], None
    image = full_image(recording, scan, frame, f_number, progress, y=y)
    kept = kept_image(scan, frame, f_number, progress, found=found, y=y)
    if leaves_out_depths(recording, scan):
        whole = full_image(recording, scan, frame, f_number, progress, y=y, all_depths=True)
    return side_by_side(recording, scan, image, found, kept, sampled=sampled, whole=whole)


def _pair_notes(recording: Recording, scan: CompressedScan, frame: int) -> tuple[str, ...]:
    """A version 1 archive has no fingerprint. Another recording passes ``check_pair``, but gives other samples."""
    if scan.path is None or scan.fingerprint():
        return ()
    block = only_transmits(recording, scan.transmits).samples(frame)
    again = kernel_samples(block, scan.encoding, scan.acquisition, scan.faults)
    ours, theirs = (samples.astype(complex).ravel() for samples in (again, scan.frame(frame)))
    if abs(np.vdot(ours, theirs)) >= SAME_SAMPLES * np.linalg.norm(ours) * np.linalg.norm(theirs):
        return ()
    return (f"The samples of {recording.name} are not those that {scan.name} was made from.",)
