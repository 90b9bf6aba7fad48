"""Checking that an archive is whole, and that it can stand in for its recording."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from io_formats import InputError, Recording
from io_formats.array_types import SampleArray
from io_formats.output import PathLike
from usfri.compression.codec import ChannelDataCodec
from usfri.compression.scan import CompressedScan
from usfri.compression.streams import DamagedBlockError, frame_checksums
from usfri.pipeline.archiving import SUFFIX, archive_paths, lost_in_coding, quality_in_words
from usfri.pipeline.study import archived_part, check_pair, open_scan
from usfri.runtime.blocks import Frames
from usfri.runtime.progress import Progress, reporting
from usfri.runtime.words import frames_in_words
from usfri.storage.archive import is_archive, read_archive
from usfri.storage.container import read_headers


@dataclass(frozen=True, kw_only=True)
class ArchiveCheck:
    """What was found of one archive.

    Attributes
    ----------
    archive : Path
    problems : tuple of str
        Each says what is wrong, and in which frames. There is none if the archive is whole and as stated.
    bad_frames : tuple of int
        The frames that are damaged, are not the recording's, or are worse than stated.
    summary : str
        What the archive holds, and what was checked.
    lost : tuple of str
        What would be lost if the recording were deleted.
    """

    archive: Path
    problems: tuple[str, ...] = ()
    bad_frames: Frames = ()
    summary: str = ""
    lost: tuple[str, ...] = ()

    @property
    def ok(self) -> bool:
        return not self.problems


@dataclass(frozen=True)
class Verification:
    """The ``checks`` of one archive, or of each in a folder. It is true, and ``ok``, if they all are."""

    checks: tuple[ArchiveCheck, ...]

    @property
    def ok(self) -> bool:
        return all(check.ok for check in self.checks)

    def __bool__(self) -> bool:
        return self.ok


def verify(
    archive: PathLike,
    recording: PathLike | Recording | None = None,
    *,
    describe: PathLike | None = None,
    progress: Progress | None = None,
    **overrides: object,
) -> Verification:
    """Check every block of an archive against its checksum and, with the recording, against that. Nothing is changed.

    Parameters
    ----------
    archive : path
        A .fri.h5 file, or a folder of them.
    recording : path or Recording, optional
        What it was made from; a folder for a folder. Every frame must then be the recording's, and as good as the
        archive states. A recording in the folder that has no archive is a problem too.
    describe : path, optional
        The recording's description, as for ``open_scan``.
    **overrides
        Keys of that description, as for ``open_scan``.
    progress : function of (stage, done, total)
        Raising from it stops the work.
    """
    checks = []
    for path, source in _pairs(Path(archive), recording):
        try:
            if not path.exists():
                raise InputError(f"It is missing, so {Path(str(source)).name} is not archived.")
            opened = open_scan(source, describe=describe, **overrides) if isinstance(source, Path) else source
            if isinstance(opened, CompressedScan):
                raise InputError(f"{opened.name} is an archive too. Give the recording that it was made from.")
            checks.append(_check(path, opened, progress))
        except InputError as error:
            checks.append(ArchiveCheck(archive=path, problems=(str(error),)))
    return Verification(tuple(checks))


def _pairs(archive: Path, recording: PathLike | Recording | None) -> list[tuple[Path, Path | Recording | None]]:
    """Each archive to check, with its recording if one is given. In a folder, an archive may be missing."""
    source = recording if recording is None or isinstance(recording, Recording) else Path(recording)
    for path in archive, source:
        if isinstance(path, Path) and not path.exists():
            raise InputError(f"{path} does not exist. Check the name and the folder.")
    if not archive.is_dir():
        if not is_archive(archive) and not archive.name.lower().endswith(SUFFIX):
            raise InputError(f"{archive.name} is not an archive. Give a {SUFFIX} file, or a folder of them.")
        return [(archive, source)]
    if source is not None and not (isinstance(source, Path) and source.is_dir()):
        raise InputError("A folder of archives is checked against a folder of recordings. Give that folder.")
    stored = (path for path in archive.rglob("*") if path.name.lower().endswith(SUFFIX) and path.name[0] != ".")
    pairs: dict[Path, Path | None] = dict.fromkeys(stored)
    if source is not None:
        pairs |= {path: recorded for recorded, path in archive_paths(source, archive).items()}
    if not pairs:
        raise InputError(f"{archive} holds no archive.")
    return [(path, pairs[path]) for path in sorted(pairs)]


def _check(path: Path, recording: Recording | None, progress: Progress | None) -> ArchiveCheck:
    scan, problems = read_archive(path), []
    recording = recording and archived_part(scan, recording)
    whole = whole_frames(scan, progress)
    bad = sorted(set(scan.frames) - set(whole))
    if bad:
        problems.append(f"Damaged or cut off: {frames_in_words(bad)}. `usfri convert` gives back the other frames.")
    elif not read_headers(path)[1]:
        problems.append("Its header or its end is damaged, though every frame is whole. Make a new copy of it.")
    layout = None
    try:
        layout = scan.source_layout()
    except InputError as error:
        problems.append(str(error))
    checked = "whole"
    if recording and whole:
        other, worse = _against(recording, scan, whole, progress)
        problems += [f"Not made from {recording.name}: {frames_in_words(other)}."] if other else []
        problems += [f"Not as good as stated: {frames_in_words(worse)}."] if worse else []
        bad = sorted({*bad, *other, *worse})
        has_checksums = scan.streams.facts[scan.streams.frames[0]].source_crc32
        checked += f", and made from {recording.name}" + ("" if has_checksums else " as far as it can tell")
    count = f"{scan.frame_count} frame{'s' * (scan.frame_count > 1)}"
    quality = f", with {words}" if scan.has_channel_data and (words := quality_in_words(scan)) else ""
    return ArchiveCheck(
        archive=path,
        problems=tuple(problems),
        bad_frames=tuple(bad),
        summary=f"{checked}. It keeps the {scan.keep} of {count}{quality}." if not problems else "",
        lost=tuple(_losses(scan, recording, has_layout=bool(layout))),
    )


def whole_frames(scan: CompressedScan, progress: Progress | None = None) -> Frames:
    """The frames of ``scan`` whose blocks match their checksums."""
    damaged: set[int] = set()
    for block in reporting(scan.streams.blocks_with(scan.frames), "Checking", progress):
        try:
            list(scan.streams.read([block]))
        except DamagedBlockError:
            damaged.update(block)
    return tuple(frame for frame in scan.frames if frame not in damaged)


def _against(
    recording: Recording, scan: CompressedScan, frames: Frames, progress: Progress | None
) -> tuple[list[int], list[int]]:
    """The frames that are not the recording's, and those that are worse than the archive states."""
    from usfri.pipeline.stated_quality import quality_test

    streams, fingerprint = scan.streams, scan.fingerprint()
    blocks = streams.blocks_with(frames)
    has_checksums = all(streams.facts[block[0]].source_crc32 for block in blocks)
    check_pair(recording, scan, by_fingerprint=not has_checksums)
    coded = recording.subset(transmits=fingerprint.transmits if fingerprint else scan.transmits)
    is_as_stated, other, worse = quality_test(scan), list[int](), list[int]()
    for block in reporting(blocks, "Comparing", progress):
        samples, facts = coded.samples(block), streams.facts[block[0]]
        found = _checksums_as(samples, np.dtype(scan.source_type)) if has_checksums else ()
        differing = [frame for frame, a, b in zip(block, found, facts.source_crc32, strict=False) if a != b]
        other += differing
        if not differing and not is_as_stated(block, samples):
            worse += block
    return other, worse


def _checksums_as(block: SampleArray, dtype: np.dtype) -> list[int | None]:
    """Each frame's checksum once it is cast to ``dtype``, or None where that cast changes a value.

    ``dtype`` is the type that was compressed, so a copy of the recording in another type passes too.
    """
    if block.dtype == dtype:
        return list(frame_checksums(block))
    with np.errstate(all="ignore"):
        cast = (block if dtype.kind == "c" else block.real).astype(dtype)
    pairs = zip(block, cast, frame_checksums(cast), strict=True)
    return [checksum if np.array_equal(frame, other, equal_nan=True) else None for frame, other, checksum in pairs]


def _losses(scan: CompressedScan, recording: Recording | None, *, has_layout: bool) -> Iterator[str]:
    """What the recording has and the archive lacks, as phrases."""
    yield f"{lost_in_coding(scan)}; the samples do not come back bit for bit"
    acquisition, codec = scan.acquisition, scan.streams.codec
    if not isinstance(codec, ChannelDataCodec) or codec.stop - codec.first < acquisition.sample_count:
        yield f"the depths outside {scan.depth[0] * 1e3:.1f} to {scan.depth[1] * 1e3:.1f} mm"
    if left_out := sorted(set(range(recording.frame_count if recording else scan.frames[-1])) - set(scan.frames)):
        yield frames_in_words(left_out)
    fired = len(recording.acquisition.transmits) if recording else scan.transmits[-1] + 1
    if fired > len(scan.transmits):
        yield f"{fired - len(scan.transmits)} of the transmits"
    if not has_layout:
        yield "the layout of the recording's file, and whatever else it holds"
