"""The stages that a frame passes, by the same functions that the command line calls."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import usfri
from gui.computing.read_ahead import ReadAhead
from gui.view import Query, Source
from io_formats import InputError, write_uff
from phantoms import load_phantom, simulate
from usfri.beamforming.image import Image
from usfri.beamforming.kept_image import KeptImage
from usfri.compression.scan import CompressedScan
from usfri.detection.scatterer_map import ScattererMap
from usfri.evaluation.comparison import Comparison, DefaultViews, richer_scan, side_by_side, strongest_slice
from usfri.evaluation.map_against_image import leaves_out_depths
from usfri.pipeline.pictures import full_cine, kept_cine
from usfri.pipeline.study import Study
from usfri.runtime.progress import Progress
from usfri.storage.reduction import Reduction

Value = TypeVar("Value")


class Stages:
    """Keeps the last outcome of each stage, so that a change repeats only the stages that depend on it."""

    def __init__(self, scratch: Path, progress: Progress) -> None:
        self.scratch, self.progress = scratch, progress
        self._ahead: dict[str, ReadAhead[Any]] = {"full": ReadAhead(), "restored": ReadAhead()}
        self._last: dict[tuple[str, int], tuple[Hashable, Any]] = {}

    def cached(self, stage: str, key: Hashable, make: Callable[[], Value], side: int = 0) -> Value:
        """What ``make`` gave for this ``key``. A stage keeps one outcome for each ``side`` of a comparison."""
        if (stage, side) not in self._last or self._last[stage, side][0] != key:
            self.progress(stage, 0, 0)
            self._last[stage, side] = key, make()
        return self._last[stage, side][1]

    def opened(self, source: Source) -> Study:
        def read() -> Study:
            path = source.path or self._simulated(str(source.phantom))
            return Study.open(path, source.recording, describe=source.describe, **dict(source.overrides))

        return self.cached("Reading", source, read)

    def sampled(self, query: Query) -> CompressedScan:
        """The scan that the settings ask for, whose samples give the map. It may lack a doubt that ``tested`` has."""
        study, key = self.opened(query.source), (query.source, query.settings)
        tests_n = not query.settings.fixes_samples  # an N from the slider is tested only once that rests
        return self.cached("Compressing", key, lambda: study.scan(query.settings, self.progress, tests_n=tests_n))

    def tested(self, query: Query) -> CompressedScan:
        """``scan``, with the doubt about a number of samples that is too small."""
        if not query.settings.fixes_samples:
            return self.scan(query)
        study, key = self.opened(query.source), (query.source, query.settings)
        return self.cached("Testing the number of samples", key, lambda: study.scan(query.settings, self.progress))

    def reduction(self, query: Query) -> Reduction:
        """Of a cine, it is estimated once from the frames coded so far, so that the headline keeps still."""
        scan = self.scan(query)
        return self.cached("Counting the bytes", scan, lambda: usfri.reduction(scan))

    def scan(self, query: Query) -> CompressedScan:
        """What is kept. As in ``usfri compare``, that may be more than the samples that give the map."""
        study, sampled, key = self.opened(query.source), self.sampled(query), (query.source, query.settings)
        usual = Query(source=query.source, settings=query.settings, frame=sampled.frames[0])
        shown = DefaultViews(partial(self._full_image, usual, sampled), partial(self.map, usual))
        choose = partial(richer_scan, study, query.settings, self.progress, shown)
        return self.cached("Choosing what to keep", key, choose) or sampled

    def map(self, query: Query) -> ScattererMap:
        def locate() -> ScattererMap:
            options: dict[str, Any] = {"count": query.count, "false_alarm": query.false_alarm}
            return usfri.locate(self.sampled(query), frames=query.frame, progress=self.progress, **options)

        return self.cached("Locating", replace(query, f_number=None, y=None), locate)

    def image(self, query: Query) -> Image:
        """At full rate or, of an archive by itself, the picture of what it kept."""
        if not self.opened(query.source).recording:
            return self.kept_image(query)
        return self._full_image(query, self.scan(query))

    def kept_image(self, query: Query) -> KeptImage:
        study, scan = self.opened(query.source), self.scan(query)

        def draw() -> KeptImage:
            frame, found = query.frame or scan.frames[0], None if holds_tissue(scan) else self.map(query)
            cine = partial(kept_cine, scan, f_number=query.f_number, y=query.y or 0.0)
            image = scan.has_channel_data and self._ahead["restored"].take(
                replace(query, frame=None), scan.frames, frame, cine
            )
            return image or study.kept_image(scan, frame, query.f_number, self.progress, found=found, y=query.y or 0.0)

        return self.cached("Drawing what was kept", query, draw)

    def restored(self, query: Query) -> KeptImage | None:
        """The picture to set beside the full-rate one, if both exist."""
        has_both = self.opened(query.source).recording and holds_tissue(self.scan(query))
        return self.kept_image(query) if has_both else None

    def surroundings(self, query: Query) -> Image | None:
        """The full-rate image of all depths, if the window leaves some out."""
        study, scan = self.opened(query.source), self.scan(query)

        def is_narrow() -> bool:
            return study.recording is not None and leaves_out_depths(study.recording, scan)

        if not self.cached("Checking the window", (query.source, scan.transmits, scan.depth), is_narrow):
            return None
        return self._full_image(query, scan, all_depths=True)

    def strongest_slice(self, query: Query) -> float | None:
        """None unless the probe is a matrix."""
        return strongest_slice(self.map(query)) if self.sampled(query).acquisition.probe.is_matrix else None

    def reference(self, query: Query) -> float:
        """The first sound frame's peak, in its strongest point's slice, so that no frame or slice is brightened."""
        first = replace(query, frame=self.sampled(query).first_sound_frame, y=None)

        def peak() -> float:
            return float(self.image(replace(first, y=self.strongest_slice(first))).envelope.max())

        key = self._image_key(first, self.scan(first)) if self.opened(query.source).recording else first
        return self.cached("Setting the grey scale", key, peak)

    def comparison(self, query: Query, kept: KeptImage | None) -> Comparison:
        if not (recording := self.opened(query.source).recording):
            raise InputError(f"{query.source.name} holds no full-rate samples. Pair it with its recording first.")
        parts = self.scan(query), self.image(query), self.map(query), kept
        compared = side_by_side(recording, *parts, sampled=self.sampled(query), whole=self.surroundings(query))
        return replace(compared, reduction=self.reduction(query))

    def _full_image(self, query: Query, scan: CompressedScan, *, all_depths: bool = False) -> Image:
        def beamform() -> Image:
            study, frame = self.opened(query.source), query.frame or scan.frames[0]
            assert study.recording
            y, key = query.y or 0.0, self._image_key(replace(query, frame=None), scan)
            cine = partial(full_cine, study.recording, scan, f_number=query.f_number, y=y)
            image = not all_depths and self._ahead["full"].take(key, scan.frames, frame, cine)
            return image or study.full_image(scan, frame, query.f_number, self.progress, y=y, all_depths=all_depths)

        return self.cached("Beamforming" + " all depths" * all_depths, self._image_key(query, scan), beamform)

    def _image_key(self, query: Query, scan: CompressedScan) -> Hashable:
        """The full-rate image lies on the scan's grid, and takes the timing that autofocus found for it."""
        timing = scan.acquisition.sound_speed, scan.acquisition.start_times.tobytes()
        return query.scene, scan.depth, scan.holds_band, timing

    def _simulated(self, name: str) -> Path:
        """By way of a file, so that the numbers are those of ``usfri simulate`` followed by ``usfri compare``."""
        phantom = load_phantom(name)
        path = self.scratch / f"{phantom.name}.uff"
        if not path.exists():
            write_uff(simulate(phantom, progress=self.progress), path)
        return path


def holds_tissue(scan: CompressedScan) -> bool:
    return scan.has_channel_data or scan.holds_band
