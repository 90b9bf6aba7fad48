"""From a folder of recordings to a folder of archives, on local workers or on a cluster."""

from collections.abc import Generator, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from io_formats import Acquisition, InputError, Recording, read_description, scan_files
from io_formats.description.keys import parse_values
from io_formats.model.selection import select
from usfri.compression.scan import CompressedScan
from usfri.pipeline.archiving import Archived, archive_paths, compress_file
from usfri.pipeline.settings import Settings
from usfri.pipeline.study import Study, archived_part, check_pair, open_scan
from usfri.pipeline.verifying import verify
from usfri.preprocessing.window import clip_depth, recorded_depths
from usfri.runtime.jobs import Failure, Runner
from usfri.runtime.progress import Progress
from usfri.storage.archive import SAME_DEPTH, read_archive
from usfri.storage.reduction import Reduction, reduction


@dataclass(frozen=True, kw_only=True)
class ArchiveJob:
    """One recording to compress. The paths are absolute, since a cluster's workers have other working folders."""

    recording: Path
    archive: Path
    settings: Settings
    describe: Path | None = None
    overrides: Mapping[str, object] = field(default_factory=dict)
    overwrite: bool = False


@dataclass(frozen=True)
class AlreadyArchived:
    """An earlier run's archive, which is whole and holds all that was asked for."""

    reduction: Reduction


def compress_folder(
    folder: Path,
    archives: Path,
    settings: Settings,
    runner: Runner,
    *,
    describe: Path | None = None,
    overrides: Mapping[str, object] | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Generator[tuple[ArchiveJob, Archived | AlreadyArchived | Failure], None, None]:
    """Compress each recording that has no archive yet, and yield what came of each as it finishes.

    Parameters
    ----------
    folder, archives : Path
        folder/day/b.mat becomes archives/day/b.fri.h5.
    settings : Settings
        For every recording. Without ``keep``, that is chosen for each from its data.
    runner : Runner
        The local workers or the cluster.
    describe, overrides
        A description, and keys of one, for every recording.
    overwrite : bool
        Whether to replace a file that holds anything which its new archive does not.
    progress : function of (stage, done, total)
        Counts the bytes of the recordings that are finished.
    """
    if archives.exists() and not archives.is_dir():
        raise InputError(f"{archives} is a file. A folder of recordings goes to a folder: give one to write into.")
    # A slip that would spoil every file is refused now, not reported once for each.
    parse_values(overrides or {}, variables=True)
    if describe:
        read_description(describe := describe.absolute())
    if not (paths := archive_paths(folder.absolute(), archives.absolute())):
        raise InputError(f"{folder} holds no recordings. Give a folder with recordings in it or below it.")
    sizes = {path: _size(path) for path in paths}
    shared = {"settings": settings, "describe": describe, "overrides": overrides or {}, "overwrite": overwrite}
    # The largest go first, so that no worker is left alone with one at the end.
    order = sorted(paths, key=sizes.__getitem__, reverse=True)
    jobs = [ArchiveJob(recording=path, archive=paths[path], **shared) for path in order]  # type: ignore[arg-type]
    done, total = 0, sum(sizes.values())
    if progress:
        progress(f"0 of {len(jobs)} recordings", done, total)
    with closing(runner.run(archive_one, jobs, share_cores=True)) as results:
        for count, (job, result) in enumerate(results, 1):
            done += sizes[job.recording]
            if progress:
                progress(f"{count} of {len(jobs)} recordings", done, total)
            yield job, result


def _size(recording: Path) -> int:
    """In bytes. A file that cannot be read counts too, and its error is for the worker to report."""
    with suppress(InputError, OSError):
        return 1 + sum(file.stat().st_size for file in scan_files(recording))
    return 1


def archive_one(job: ArchiveJob) -> Archived | AlreadyArchived:
    """Compress one recording, unless its archive is already whole and as asked. This runs on a worker."""
    source = open_scan(job.recording, describe=job.describe, **job.overrides)
    if job.archive.is_file() and isinstance(source, Recording):
        with suppress(InputError):  # then it is damaged, or another recording's
            part = archived_part(stored := read_archive(job.archive), source)
            check_pair(part, stored)
            if _is_as_asked(stored, part, job.settings) and verify(job.archive).ok:
                return AlreadyArchived(replace(reduction(stored), stored_bytes=job.archive.stat().st_size))
    return compress_file(source, job.archive, job.settings, overwrite=job.overwrite)


def _is_as_asked(stored: CompressedScan, recording: Recording, settings: Settings) -> bool:
    """Whether an archive has all the frames, transmits and depths asked for, and agrees with each setting given."""
    transmits = select(settings.transmits, range(len(recording.acquisition.transmits)), "transmit", recording.name)
    return (
        set(Study(recording).frames(settings.frames)) <= set(stored.frames)
        and set(transmits) <= set(stored.transmits)
        and settings.keep in (None, "auto", stored.keep)
        and settings.ratio in (None, stored.ratio)
        and settings.front_end in (None, "auto", stored.front_end)
        # Complex samples hold an even count of numbers, which is one fewer than an odd N.
        and (not isinstance(settings.samples, int) or settings.samples - stored.numbers_per_trace in (0, 1))
        and (settings.samples != "band" or stored.holds_band)
        and (settings.weights is None or (settings.weights == "dirichlet") == (stored.encoding.weights == 1).all())
        and (stored.timing_spread is not None if settings.autofocus else _is_described_alike(stored, recording))
        and _has_depths(stored, recording, settings)
    )


def _is_described_alike(stored: CompressedScan, recording: Recording) -> bool:
    """Whether the archive has the recording's present timing and geometry, which may have been corrected since."""

    def values(acquisition: Acquisition) -> np.ndarray:
        timing = [acquisition.sound_speed, acquisition.sampling_frequency, acquisition.pulse_delay]
        timing += [acquisition.frame_rate or 0, acquisition.center_frequency or 0, acquisition.modulation_frequency]
        timing += [*(acquisition.band or ()), *(layer.sound_speed for layer in acquisition.layers)]
        delays = [np.nan_to_num(transmit.delays) for transmit in acquisition.transmits]
        return np.concatenate([timing, acquisition.start_times, acquisition.probe.positions.ravel(), *delays])

    def alike(first: np.ndarray | None, second: np.ndarray | None) -> bool:
        if first is None or second is None:
            return first is second
        return first.shape == second.shape and np.allclose(first, second, rtol=1e-5, atol=1e-10)

    described = recording.acquisition.with_transmits(stored.transmits)
    return (
        alike(values(stored.acquisition), values(described))
        and alike(stored.frame_times, recording.subset(frames=stored.frames).frame_times)
        and stored.acquisition.probe_id == described.probe_id
    )


def _has_depths(stored: CompressedScan, recording: Recording, settings: Settings) -> bool:
    def holds(depth: tuple[float, float]) -> bool:
        return stored.depth[0] <= depth[0] + SAME_DEPTH and stored.depth[1] >= depth[1] - SAME_DEPTH

    # The default window leaves out the transmit pulse, which takes longer to measure.
    return holds(clip_depth(settings.depth, recorded_depths(recording.acquisition), "the record")) or holds(
        Study(recording).calibration(settings.transmits, settings.depth, settings.frames).window.depth
    )
