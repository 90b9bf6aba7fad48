"""``echoes`` and ``locate``: the detection run over a scan's frames, with its doubts. None sees full-rate samples."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import TypeVar

from io_formats import InputError
from io_formats.model.selection import Selection, select
from usfri.compression.scan import CompressedScan, check_compressed, checked_count
from usfri.detection.channel_echoes import Echoes
from usfri.detection.locate import Found, echo_finder, reflector_finder
from usfri.detection.scatterer_map import DEFAULT_FALSE_ALARM, ScattererMap
from usfri.detection.timing_error import with_timing_error
from usfri.pipeline.autofocus import focused
from usfri.pipeline.blur import blur_doubts
from usfri.pipeline.diagnosing import examined
from usfri.preprocessing.frame_faults import FrameFault, frame_doubts
from usfri.runtime.blocks import Frames, aligned_blocks, map_blocks
from usfri.runtime.doubt import once
from usfri.runtime.progress import Pause, Progress
from usfri.runtime.threads import map_ahead, thread_count

Result = TypeVar("Result")

# Echoes are recovered for a block of frames with about this many traces, which spreads the cost of each call.
TRACES_AT_ONCE = 1024
# Frames of up to this many traces are located side by side.
MOST_TRACES_SIDE_BY_SIDE = 2048


def echoes(
    scan: CompressedScan, *, frame: int | None = None, count: int | None = None, autofocus: bool = False
) -> Echoes:
    """The echoes in each trace of one frame.

    Parameters
    ----------
    scan : CompressedScan
    frame : int, optional
        Its index in the recording. By default the first that was kept.
    count : int, optional
        Give this many of the strongest echoes in each trace. By default, as many as the samples show.
    autofocus : bool
        Whether to measure the sound speed and time offset from the samples first.

    Returns
    -------
    Echoes
        Times in seconds and amplitudes, as (transmit, channel, echo).
    """
    _check(scan, count)
    return next(echoes_each(focused(scan) if autofocus else scan, frames=frame, count=count))


def echoes_each(
    scan: CompressedScan, *, frames: Selection = None, count: int | None = None, progress: Progress | None = None
) -> Iterator[Echoes]:
    """As ``echoes``, for each of ``frames`` in turn. They are recovered lazily, a block at a time."""
    _check(scan, count)
    chosen = select(frames, scan.frames, "frame", scan.name)
    scan = examined(scan)
    size = max(1, TRACES_AT_ONCE // scan.usable.size)
    find = echo_finder(scan, count)
    for block in _walked(scan, lambda part, _: find(part), chosen, size, "Recovering", progress):
        yield from (
            replace(found, doubts=scan.doubts_for(found.frame), acquisition=scan.acquisition) for found in block
        )


def locate(
    scan: CompressedScan,
    *,
    count: int | None = None,
    frames: Selection = None,
    false_alarm: float = DEFAULT_FALSE_ALARM,
    autofocus: bool = False,
    progress: Progress | None = None,
) -> ScattererMap:
    """The points and boundaries in each frame.

    Parameters
    ----------
    scan : CompressedScan
    count : int, optional
        Give this many of the strongest points in each frame. By default, as many as the data bear out.
    frames : int, slice, sequence of int or str, optional
        Counted in the recording. By default all that were kept.
    false_alarm : float
        For the coherent front end: the number of false points that noise or speckle may add to a frame. It is above 0
        and at most 10.
    autofocus : bool
        Whether to measure the sound speed and time offset from the samples first. A note or a doubt gives them.
    progress : callable, optional
        Called with a stage's name, the steps done and their total.

    Returns
    -------
    ScattererMap
        With positions in metres.
    """
    _check(scan, count)
    used = focused(scan) if autofocus else scan
    found = joined(locate_each(used, count=count, frames=frames, false_alarm=false_alarm, progress=progress))
    doubts = once(frame_doubts(used.frame_faults(found.frames)), found.doubts)
    return replace(found, notes=(*used.notes[len(scan.notes) :], *found.notes), doubts=doubts)


def locate_each(
    scan: CompressedScan,
    *,
    count: int | None = None,
    frames: Selection = None,
    false_alarm: float = DEFAULT_FALSE_ALARM,
    progress: Progress | None = None,
) -> Iterator[ScattererMap]:
    """As ``locate``, one frame's map at a time."""
    return (found.map for found in _found_in_each(scan, frames, count, false_alarm, progress))


def locate_with_echoes(
    scan: CompressedScan, frame: int, count: int | None, false_alarm: float, progress: Progress | None
) -> tuple[ScattererMap, Echoes]:
    """As ``locate`` of one frame, with the echoes in each trace that the map was made of."""
    (found,) = _found_in_each(scan, frame, count, false_alarm, progress)
    return replace(found.map, doubts=once(frame_doubts(scan.frame_faults(frame)), found.map.doubts)), found.echoes()


def _found_in_each(
    scan: CompressedScan, frames: Selection, count: int | None, false_alarm: float, progress: Progress | None
) -> Iterator[Found]:
    _check(scan, count)
    if not 0 < false_alarm <= 10:
        raise InputError(f"The false-alarm rate must be above 0 and at most 10 points a frame, not {false_alarm}.")
    chosen = select(frames, scan.frames, "frame", scan.name)
    scan = examined(scan)
    preparing = partial(progress, "Locating", 0, len(chosen)) if progress else None
    find = reflector_finder(scan, count, false_alarm, preparing)

    def in_frame(part: CompressedScan, pause: Pause) -> Found:
        found = find(part, pause)
        return found._replace(map=_finished(found.map, part))

    yield from _walked(scan, in_frame, chosen, 1, "Locating", progress)


def _walked(
    scan: CompressedScan,
    work: Callable[[CompressedScan, Pause], Result],
    frames: Frames,
    size: int,
    stage: str,
    progress: Progress | None,
) -> Iterator[Result]:
    """``work`` on each block of ``size`` frames. Only the caller's thread reads the file and reports the progress.

    If there are enough small blocks, each core takes its own. Otherwise a block shares out its work, in less memory.
    """
    blocks = aligned_blocks(frames, size)
    is_small = scan.usable.size <= MOST_TRACES_SIDE_BY_SIDE and not scan.acquisition.probe.is_matrix
    if is_small and len(blocks) >= thread_count() > 1:
        results = map_ahead(lambda part: work(part, None), (_detached(scan, block) for block in blocks))
        return map_blocks(lambda _: next(results), frames, size, stage, progress)

    def in_block(block: Frames) -> Result:
        pause = partial(progress, stage, bisect_left(frames, block[0]), len(frames)) if progress else None
        return work(scan.narrowed(frames=block), pause)

    return map_blocks(in_block, frames, size, stage, progress)


def _detached(scan: CompressedScan, frames: Frames) -> CompressedScan:
    """Some frames for another thread to work on, and not to store. All that they need from a file is read now."""
    part = scan.narrowed(frames=frames)
    if not scan.has_channel_data and (streams := scan.streams.preloaded(frames)):
        return replace(part, streams=streams)
    return part.with_samples(scan.samples(frames))


def _finished(found: ScattererMap, scan: CompressedScan) -> ScattererMap:
    """One frame's map, tidied, and with its doubts."""
    (index,), found = found.frames, _tidied(found)
    if scan.frame_faults(index).get(index, FrameFault()).no_echoes:
        found = ScattererMap(frames=(index,))  # whatever was found is the probe's own ringing, or noise
    # A known cause explains whatever else is odd about the map.
    doubts = scan.doubts_for(index) or found.doubts or blur_doubts(found, scan)
    return replace(with_timing_error(found, scan), doubts=doubts, input_files=scan.input_files)


def joined(maps: Iterable[ScattererMap]) -> ScattererMap:
    """One map of several frames' maps. A note that does not hold for all of them names its first frame."""
    parts = list(maps)
    notes: dict[str, list[int]] = {}
    for part in parts:
        for note in part.notes:
            notes.setdefault(note, []).extend(part.frames)
    return ScattererMap(
        frames=tuple(index for part in parts for index in part.frames),
        points=tuple(point for part in parts for point in part.points),
        boundaries=tuple(boundary for part in parts for boundary in part.boundaries),
        notes=tuple(
            note if len(frames) == len(parts) else f"Frame {frames[0]}{' and others' * (len(frames) > 1)}: {note}"
            for note, frames in notes.items()
        ),
        doubts=once(*(part.doubts for part in parts)),
        input_files=parts[0].input_files if parts else (),
    )


def _tidied(found: ScattererMap) -> ScattererMap:
    """From shallow to deep, with levels relative to the strongest point."""
    reference = max((item.amplitude_db for item in found.points or found.boundaries), default=0.0)
    points = (
        replace(point, level_db=point.amplitude_db, amplitude_db=point.amplitude_db - reference)
        for point in found.points
    )
    boundaries = (replace(boundary, amplitude_db=boundary.amplitude_db - reference) for boundary in found.boundaries)
    return replace(
        found,
        points=tuple(sorted(points, key=lambda point: point.z)),
        boundaries=tuple(sorted(boundaries, key=lambda boundary: boundary.depth)),
    )


def _check(scan: CompressedScan, count: int | None) -> None:
    check_compressed(scan)
    checked_count(count)
