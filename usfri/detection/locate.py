"""Which method finds the echoes or the reflectors of a scan. Nothing here sees the full-rate samples."""

from collections.abc import Callable

from usfri.compression.scan import CompressedScan
from usfri.detection.channel_echoes import Echoes, separate_echoes
from usfri.detection.hough import HoughTransform
from usfri.detection.lines import locate_on_lines
from usfri.detection.pursuit.cfar_threshold import Cfar
from usfri.detection.pursuit.dictionary import Dictionary
from usfri.detection.pursuit.matching_pursuit import decompose
from usfri.detection.pursuit.readout import echoes_of, map_of
from usfri.detection.scatterer_map import ScattererMap
from usfri.runtime.progress import Pause


def echo_finder(scan: CompressedScan, count: int | None) -> Callable[[int], Echoes]:
    """Prepare for ``scan`` once. The result gives the echoes in each trace of the frame with the index it is given."""
    if not (scan.encoding.is_coherent and _has_array(scan)):
        return lambda index: separate_echoes(scan, index, count)
    dictionary = Dictionary.of(scan)
    return lambda index: echoes_of(*decompose(dictionary, index, Cfar(), count), dictionary, index, count)


def reflector_finder(
    scan: CompressedScan, count: int | None, false_alarm: float
) -> Callable[[int, Pause], ScattererMap]:
    """Prepare for ``scan`` once. The result gives the map of the frame with the index it is given."""
    if not _has_array(scan):
        per_line = count if scan.acquisition.probe.count == 1 else None
        return lambda index, _: locate_on_lines(scan, separate_echoes(scan, index, per_line), count)
    if scan.encoding.is_coherent:
        dictionary, cfar = Dictionary.of(scan), Cfar(false_alarm)
        return lambda index, pause: map_of(*decompose(dictionary, index, cfar, count, pause), dictionary, index, count)
    hough = HoughTransform(scan)
    return lambda index, _: hough.locate(separate_echoes(scan, index, None), count)


def _has_array(scan: CompressedScan) -> bool:
    return not scan.acquisition.is_lines and scan.acquisition.probe.count > 1
