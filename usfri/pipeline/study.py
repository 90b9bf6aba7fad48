"""What the commands, the batch runner and the viewer share: opening a scan, and taking it through the stages.

The stages are imported where they are first used. They load numba, which neither ``--help`` nor the viewer's window
must wait for.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import Self, cast

import numpy as np

from io_formats import InputError, Recording, flow_part, open_recording, read_description
from io_formats.description.keys import parse_values
from io_formats.model.selection import Selection, select
from io_formats.output import PathLike
from usfri.beamforming.image import Image
from usfri.beamforming.kept_image import KeptImage
from usfri.compression.fingerprint import Fingerprint
from usfri.compression.scan import (
    CompressedScan,
    check_compressed,
)
from usfri.detection.scatterer_map import ScattererMap
from usfri.pipeline.settings import Settings
from usfri.preprocessing.calibration import Calibration, check_recording, only_transmits
from usfri.preprocessing.window import Depth, depth_ends
from usfri.runtime.progress import Progress


class Study:
    """A ``recording``, an ``archive``, or an archive with the recording that it was made from.

    It keeps its last calibrations and encodings, so that further frames and settings start at once.
    """

    def __init__(self, *sources: Recording | CompressedScan) -> None:
        self.recording = next((each for each in sources if isinstance(each, Recording)), None)
        self.archive = next((each for each in sources if isinstance(each, CompressedScan)), None)
        self.source = self.archive or sources[0]
        # Caches of methods would refer back to the study, and keep its samples in memory after it is dropped.
        self._calibrated = lru_cache(maxsize=4)(partial(_calibrate, cast(Recording, self.recording)))
        self._focused = lru_cache(maxsize=2)(partial(_focus, [each for each in (self.recording, self.archive) if each]))

    @classmethod
    def open(
        cls, path: Path, recording: Path | None = None, *, describe: Path | None = None, **overrides: object
    ) -> Self:
        """Open ``path`` or, with ``recording``, the archive ``path`` and the recording that it was made from.

        In that case ``describe`` and ``overrides`` describe the recording.
        """
        described = open_scan(recording or path, describe=describe, **overrides)
        if recording is None:
            return cls(described)
        if not isinstance(described, Recording):
            raise InputError(f"{described.name} is an archive too. Choose the recording that it was made from.")
        archive = open_scan(path, sound_speed=described.acquisition.sound_speed)
        if isinstance(archive, Recording):
            raise InputError(
                f"{archive.name} is a recording itself. Leave out --recording, which goes with an archive."
            )
        check_pair(described := archived_part(archive, described), archive)
        return cls(described, archive)

    def frames(self, selection: Selection = None) -> tuple[int, ...]:
        available = self.archive.frames if self.archive else range(self.source.frame_count)
        return select(selection, available, "frame", self.source.name)

    def calibration(self, transmits: Selection, depth: Depth, frames: Selection = None) -> Calibration:
        assert self.recording
        every = range(len(self.recording.acquisition.transmits))
        return self._calibrated(
            select(transmits, every, "transmit", self.recording.name), depth_ends(depth), self._unless_all(frames)
        )

    def _unless_all(self, frames: Selection) -> tuple[int, ...] | None:
        chosen = None if frames is None else self.frames(frames)
        return chosen if chosen and len(chosen) < self.source.frame_count else None

    def focused(self, settings: Settings) -> "Study":
        """This study or, if ``settings`` ask for autofocus, the one with the sound speed and timing that it finds."""
        if not settings.autofocus:
            return self
        available = self.archive.transmits if self.archive else range(len(self.source.acquisition.transmits))
        return self._focused(
            select(settings.transmits, available, "transmit", self.source.name), depth_ends(settings.depth)
        )

    @cached_property
    def _sample(self) -> Callable[..., CompressedScan]:
        from usfri.pipeline.sample_count.choice import sample_as_needed

        return lru_cache(maxsize=4)(sample_as_needed)

    @cached_property
    def _examined(self) -> CompressedScan:
        """The whole archive is examined, so that its doubts do not depend on the part that is selected."""
        from usfri.pipeline.diagnosing import examined

        return examined(cast(CompressedScan, self.archive))

    def scan(self, settings: Settings, progress: Progress | None = None, *, tests_n: bool = True) -> CompressedScan:
        """Compress the recording lazily, or take the part of the archive that ``settings`` select.

        With ``tests_n`` false, a given number of samples N is not tested against the full-rate data, and so is never
        doubted. That test takes longer than locating.
        """
        if settings.autofocus:
            if progress:
                progress("Focusing", 0, 1)
            return self.focused(settings).scan(replace(settings, autofocus=False), progress, tests_n=tests_n)
        if self.archive:
            return _part(self._examined, settings)
        from usfri.compression.compress import sample_recording
        from usfri.pipeline.keeping import compress_calibrated

        if progress:
            progress("Measuring the pulse", 0, 1)
        calibration = self.calibration(settings.transmits, settings.depth, settings.frames)
        sample = self._sample if tests_n or not isinstance(settings.samples, int) else sample_recording
        return compress_calibrated(
            calibration, replace(settings, frames=self.frames(settings.frames)), progress, sample
        )

    def image(
        self,
        frame: int,
        transmits: Selection = None,
        depth: Depth = None,
        f_number: float | None = None,
        progress: Progress | None = None,
        y: float = 0.0,
    ) -> Image:
        """The B-mode at full rate or, without the recording, the picture of what the archive kept."""
        from usfri.pipeline.pictures import calibrated_image

        if not self.archive:
            return calibrated_image(self.calibration(transmits, depth), frame, f_number, progress=progress, y=y)
        scan = _part(self._examined, Settings(transmits=transmits, depth=depth))
        return (self.full_image if self.recording else self.kept_image)(scan, frame, f_number, progress, y=y)

    def full_image(
        self,
        scan: CompressedScan,
        frame: int,
        f_number: float | None = None,
        progress: Progress | None = None,
        *,
        y: float = 0.0,
        all_depths: bool = False,
    ) -> Image:
        """The full-rate B-mode that ``scan`` is compared with, or with ``all_depths`` the same of the whole record."""
        from usfri.pipeline.pictures import full_image

        assert self.recording
        return full_image(self.recording, scan, frame, f_number, progress, y=y, all_depths=all_depths)

    def kept_image(
        self,
        scan: CompressedScan,
        frame: int,
        f_number: float | None = None,
        progress: Progress | None = None,
        *,
        found: ScattererMap | None = None,
        y: float = 0.0,
    ) -> KeptImage:
        """The picture of what ``scan`` kept. Pass the frame's map as ``found``, if it is known, to save locating again.

        It lies on the grid of ``full_image``.
        """
        from usfri.pipeline.pictures import kept_image

        return kept_image(scan, frame, f_number, progress, found=found, y=y)


def _calibrate(
    recording: Recording, transmits: tuple[int, ...], depth: Depth, frames: tuple[int, ...] | None
) -> Calibration:
    from usfri.pipeline.diagnosing import calibrate_and_diagnose

    return calibrate_and_diagnose(recording, transmits, depth, frames)


def _focus(sources: list[Recording | CompressedScan], transmits: tuple[int, ...], depth: Depth) -> Study:
    """The study of all ``sources``, with the timing that autofocus finds in the first."""
    from usfri.pipeline.autofocus import autofocus

    focus = autofocus(sources[0], transmits=transmits, depth=depth)
    return Study(*map(focus.applied, sources))  # type: ignore[arg-type]


def open_scan(path: PathLike, *, describe: PathLike | None = None, **overrides: object) -> Recording | CompressedScan:
    """Open a recording in any known format, or a .fri.h5 archive.

    Parameters
    ----------
    path : path
    describe : path, optional
        A description file, which supplies or corrects what the recording says. For a recording, the default is
        FILE.toml beside it, if that exists.
    **overrides
        Keys of a description, as SI numbers or as text with a unit, such as ``pitch="0.3 mm"``. They take precedence
        over the description. Of an archive, only ``sound_speed`` can still be changed.

    Returns
    -------
    Recording or CompressedScan
        The latter for an archive.
    """
    from usfri.storage.archive import is_archive, read_archive

    if not is_archive(Path(path)):
        return open_recording(path, describe=describe, **overrides)
    scan = read_archive(Path(path))
    values = parse_values(read_description(describe) if describe else {}) | parse_values(overrides)
    speed = values.pop("sound_speed", None)
    if values:
        raise InputError(
            f"{scan.name} is an archive, so its {next(iter(values))} is fixed; only the sound speed can be changed. "
            "Compress the recording again with the new value."
        )
    return scan if speed is None else scan.with_timing(speed)


def archived_part(scan: CompressedScan, recording: Recording) -> Recording:
    """The part of a duplex recording that ``scan`` was made from."""
    if recording.parts:
        with suppress(InputError):
            check_pair(ensembles := flow_part(recording), scan)
            return ensembles
    return recording


def check_pair(recording: Recording, scan: CompressedScan, *, by_fingerprint: bool = True) -> None:
    """Refuse a scan that cannot have been made from ``recording``: by its shape, and by some of its frames."""
    check_recording(recording)
    check_compressed(scan)
    full, kept = recording.acquisition, scan.acquisition
    if (
        full.frame_shape[1:] != kept.frame_shape[1:]
        or not np.isclose(full.sampling_frequency, kept.sampling_frequency)
        or max(scan.transmits) >= len(full.transmits)
        or max(scan.frames) >= recording.frame_count
    ):
        raise InputError(f"{scan.name} was not made from {recording.name}: their shapes or sampling differ.")
    if (
        by_fingerprint
        and (stored := scan.fingerprint())
        and (
            stored.frames[-1] >= recording.frame_count
            or stored.transmits[-1] >= len(full.transmits)
            or stored != Fingerprint.of(only_transmits(recording, stored.transmits), stored.frames, stored.transmits)
        )
    ):
        raise InputError(
            f"{scan.name} was not made from {recording.name}: their fingerprints differ. "
            "Give its own recording, described as it was when it was compressed."
        )


def _part(archive: CompressedScan, settings: Settings) -> CompressedScan:
    """What ``settings`` select of an archive. If it has channel data, they may also ask for other samples of it."""
    if settings.keep not in (None, "auto", archive.keep) or settings.ratio not in (None, archive.ratio):
        raise InputError(
            f"{archive.name} is already compressed, keeping the {archive.keep}"
            f"{f' at a ratio of {archive.ratio:g}' if archive.ratio else ''}. "
            "Leave out --keep and --ratio, or give the recording."
        )
    if archive.has_channel_data:
        from usfri.pipeline.keeping import with_other_sampling

        archive = with_other_sampling(archive, settings)
    else:
        _check_unchanged(settings, archive)
    return archive.narrowed(frames=settings.frames, transmits=settings.transmits, depth=settings.depth)


def _check_unchanged(settings: Settings, archive: CompressedScan) -> None:
    """Refuse ``settings`` that ask for other kernel samples than those that the archive stores."""
    other_count = isinstance(settings.samples, int) and not 0 <= settings.samples - archive.numbers_per_trace <= 1
    other_weights = settings.weights and (settings.weights == "dirichlet") != (archive.encoding.weights == 1).all()
    if other_count or other_weights or settings.front_end not in (None, "auto", archive.front_end):
        raise InputError(
            f"{archive.name} is already compressed, by the {archive.front_end} front end to "
            f"{archive.numbers_per_trace} samples. Leave those options out, or give the recording."
        )
