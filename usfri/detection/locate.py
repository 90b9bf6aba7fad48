"""Which method finds the echoes or the reflectors of a scan. Nothing here sees the full-rate samples."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from io_formats.array_types import ComplexArray
from usfri.compression.scan import CompressedScan
from usfri.detection.channel_echoes import Echoes, separate_block, separate_echoes
from usfri.detection.hough import HoughTransform
from usfri.detection.lines import locate_on_lines
from usfri.detection.pursuit.cfar_threshold import Cfar
from usfri.detection.pursuit.dictionary import Dictionary
from usfri.detection.pursuit.matching_pursuit import Pursuit
from usfri.detection.pursuit.readout import echoes_of, map_of
from usfri.detection.scatterer_map import ScattererMap
from usfri.runtime.progress import Pause


class Found(NamedTuple):
    """One frame's ``map``, and a function that gives the ``echoes`` in each trace that go with it."""

    map: ScattererMap
    echoes: Callable[[], Echoes]


def echo_finder(scan: CompressedScan, count: int | None) -> Callable[[CompressedScan], list[Echoes]]:
    """Prepare for ``scan`` once. The result takes some of its frames, and gives the echoes in each of their traces."""
    if not (scan.encoding.is_coherent and _has_array(scan)):
        return lambda part: separate_block(part, part.frames, count)
    stated = Dictionary.of(scan)
    pursuit = Pursuit.prepare(stated, _reference_frames(scan), Cfar())
    return lambda part: [
        echoes_of(*pursuit.decompose(part.coefficients(index), count), stated, index, count) for index in part.frames
    ]


def reflector_finder(
    scan: CompressedScan, count: int | None, false_alarm: float, pause: Pause = None
) -> Callable[[CompressedScan, Pause], Found]:
    """Prepare for ``scan`` once. The result takes one of its frames, and gives that frame's map."""
    if scan.encoding.is_coherent and _has_array(scan):
        stated = Dictionary.of(scan)
        pursuit = Pursuit.prepare(stated, _reference_frames(scan), Cfar(false_alarm), pause)

        def by_pursuit(part: CompressedScan, pause: Pause) -> Found:
            (frame,) = part.frames
            solved = *pursuit.decompose(part.coefficients(frame), count, pause), stated, frame, count
            return Found(map_of(*solved), partial(echoes_of, *solved))

        return by_pursuit
    hough = HoughTransform(scan) if _has_array(scan) else None

    def from_echoes(part: CompressedScan, _: Pause) -> Found:
        echoes = separate_echoes(part, part.frames[0], count if scan.acquisition.probe.count == 1 else None)
        return Found(hough.locate(echoes, count) if hough else locate_on_lines(part, echoes, count), lambda: echoes)

    return from_echoes


def _reference_frames(scan: CompressedScan) -> Iterator[ComplexArray]:
    """The first, middle and last sound frame, so that no frame's result depends on which others are asked for."""
    tried = set()
    for onward in (scan.frames, scan.frames[len(scan.frames) // 2 :], scan.frames[::-1]):
        index = next((frame for frame in onward if not scan.frame_faults(frame)), scan.first_sound_frame)
        if index not in tried:
            tried.add(index)
            yield scan.coefficients(index)


def _has_array(scan: CompressedScan) -> bool:
    return not scan.acquisition.is_lines and scan.acquisition.probe.count > 1
