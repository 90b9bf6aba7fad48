"""A recording's last calibration, so that picturing its frames one call at a time measures it only once."""

from collections.abc import Callable
from dataclasses import replace
from weakref import WeakKeyDictionary
from zlib import crc32

import numpy as np

from io_formats import Recording
from io_formats.array_types import SampleArray
from usfri.pipeline.diagnosing import calibrate_and_diagnose
from usfri.preprocessing.calibration import Calibration, calibration_frames, check_recording, only_transmits
from usfri.preprocessing.selection import Selection, select
from usfri.preprocessing.window import Depth, depth_ends

# What was asked, and its calibration. That holds none of the frames, so that the recording can still be freed.
_remembered: WeakKeyDictionary[Recording, tuple[tuple[object, ...], Calibration]] = WeakKeyDictionary()


def recalled(recording: Recording, selection: Selection, depth: Depth) -> Calibration:
    """As ``calibrate_and_diagnose``. It is measured again if the samples that it draws on have changed."""
    check_recording(recording)
    transmits = select(selection, range(len(recording.acquisition.transmits)), "transmit", recording.name)
    sums = (crc32(np.ascontiguousarray(recording.frame(index)).data) for index in calibration_frames(recording))
    asked, (before, known) = (transmits, depth_ends(depth), *sums), _remembered.get(recording, ((), None))
    if known is None or before != asked:
        known = _reading(calibrate_and_diagnose(recording, transmits, depth), dict[int, SampleArray]().__getitem__)
        _remembered[recording] = asked, known
    return _reading(known, only_transmits(recording, transmits).read_frame)


def _reading(calibration: Calibration, read_frame: Callable[[int], SampleArray]) -> Calibration:
    return replace(calibration, recording=replace(calibration.recording, read_frame=read_frame))
