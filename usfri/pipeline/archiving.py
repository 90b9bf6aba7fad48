"""From a file to its archive, and saying what that kept."""

from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

from io_formats import InputError, Recording, flow_part, list_scans
from io_formats.output import check_output
from usfri.compression.scan import CompressedScan
from usfri.pipeline.settings import Settings
from usfri.pipeline.study import Study, check_pair
from usfri.runtime.doubt import Doubt, once
from usfri.runtime.progress import Progress
from usfri.storage.archive import RESUMING, is_archive, read_archive, write_archive
from usfri.storage.reduction import Reduction, reduction

SUFFIX = ".fri.h5"
LOST = {
    "reflectors": "the rest of the picture, such as speckle and tissue",
    "image": "what is fainter than the picture shows, such as the flow of blood",
    "signal": "only what lies under the receiver's own noise",
}
# Coding that raises the noise by more than this many dB is no longer hidden under it.
HIDDEN_DB = 1.0
WHOLE_FRAMES = "Coded frames are copied whole, so a part of each saves nothing. Compress the recording for that."


@dataclass(frozen=True, kw_only=True)
class Archived:
    """What to tell the user of an archive that was written. ``headline`` says what it kept and lost."""

    headline: str
    details: tuple[str, ...]
    reduction: Reduction
    notes: tuple[str, ...]
    doubts: tuple[Doubt, ...]


def compress_file(
    source: Recording | CompressedScan,
    output: Path,
    settings: Settings,
    *,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Archived:
    """Compress a recording, or copy a part of an archive, to the archive ``output``.

    Parameters
    ----------
    source : Recording or CompressedScan
        As ``open_scan`` gave it.
    output : Path
        If an earlier run was interrupted, this one goes on with it.
    settings : Settings
        Without ``keep``, that is chosen from the data.
    overwrite : bool
        Whether to replace a file that holds anything which the new archive does not.
    progress : function of (stage, done, total)
    """
    if isinstance(source, Recording) and source.parts and _keeps_all_parts(settings):
        # The ensembles are most of a duplex file, so they are coded. The source's layout holds the rest as it is.
        source, settings = flow_part(source), replace(settings, keep="signal")
    study, notes = Study(source), list[str]()
    check_output(
        output,
        source.input_files,
        (SUFFIX, ".h5"),
        overwrite=overwrite,
        replaceable=lambda path: _may_be_superseded(path, study, settings),
    )

    def watching(stage: str, done: int, total: int) -> None:
        if stage == RESUMING:
            notes.append(f"An interrupted run had done {done} of the {total} frames. This one resumed from there.")
        if progress:
            progress(stage, done, total)

    scan = study.scan(replace(settings, keep=settings.keep or "auto"), progress)
    write_archive(scan, output, overwrite=overwrite, progress=watching)
    if study.archive and scan.has_channel_data and (settings.depth or settings.transmits):
        notes.append(WHOLE_FRAMES)
    reduced = replace(reduction(scan), stored_bytes=output.stat().st_size)
    return Archived(
        headline=f"Kept the {scan.keep}, {reduced.saving}. Lost {lost_in_coding(scan)}.",
        details=(*filter(None, [quality_in_words(scan)]), *reduced.sentences()),
        reduction=reduced,
        notes=(*scan.notes, *notes),
        doubts=_doubts(scan, study),
    )


def _keeps_all_parts(settings: Settings) -> bool:
    """Whether a duplex file is archived with all its parts, which takes keeping the signal.

    That is the choice unless ``settings`` ask for something else.
    """
    asks_for_less = settings.ratio or settings.samples is not None or settings.front_end not in (None, "auto")
    return settings.keep == "signal" or (settings.keep in (None, "auto") and not asks_for_less)


def _may_be_superseded(path: Path, study: Study, settings: Settings) -> bool:
    """Whether ``path`` is an archive of this recording, with no frame that the new one would lack.

    This is the quick test, before any work. ``write_archive`` makes the whole one.
    """
    try:
        if not is_archive(path) or not set((old := read_archive(path)).frames) <= set(study.frames(settings.frames)):
            return False
        if study.recording:
            check_pair(study.recording, old)
    except InputError:
        return False
    return True


def _doubts(scan: CompressedScan, study: Study) -> tuple[Doubt, ...]:
    """The scan's doubts. A low likeness matters only if the picture shows tissue, so then a frame is drawn to see."""
    from usfri.beamforming.likeness import UNTRUE

    is_coarse = scan.likeness is not None and scan.likeness < UNTRUE
    return once(scan.doubts_for(), study.kept_image(scan, scan.first_sound_frame).doubts if is_coarse else ())


def lost_in_coding(scan: CompressedScan) -> str:
    """What an archive lacks of the frames and depths that it has, to follow the word "lost"."""
    if scan.added_noise is not None and scan.added_noise > HIDDEN_DB:
        return f"the faintest echoes, since the noise rose by {scan.added_noise:.1f} dB"
    return LOST[scan.keep]


def quality_in_words(scan: CompressedScan) -> str:
    """The figure that the scan's codec states, or for reflectors how they were sampled."""
    if scan.likeness is not None:
        return f"a likeness of {scan.likeness:.3f}{' in the worst frame' * (scan.frame_count > 1)}"
    if scan.added_noise is not None:
        return f"at most {scan.added_noise:.2f} dB of added noise, at any depth and frequency of the band"
    return "" if scan.has_channel_data else f"front end: {scan.front_end} ({scan.reason})"


def archive_paths(folder: Path, archives: Path) -> dict[Path, Path]:
    """Each recording in ``folder`` and below it, and its archive: folder/day/b.mat has archives/day/b.fri.h5.

    Recordings whose names differ only in their suffix keep it, as in b.mat.fri.h5.
    """
    recordings = [path for path in list_scans(folder) if not path.name.lower().endswith(SUFFIX)]
    short = {path: (path.relative_to(folder) if path != folder else Path(path.name)) for path in recordings}
    uses = Counter(str(name.with_suffix("")).lower() for name in short.values())
    return {
        path: archives / f"{name if uses[str(name.with_suffix('')).lower()] > 1 else name.with_suffix('')}{SUFFIX}"
        for path, name in short.items()
    }
