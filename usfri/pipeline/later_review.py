"""Taking a given number of the kernel's samples, with the search for doubts put off until they are asked for.

That search takes several times as long as the sampling, and changes no sample.
"""

from dataclasses import replace
from typing import NamedTuple, cast

from io_formats import Recording
from usfri.compression.compress import sample_recording
from usfri.compression.deferred import Deferred
from usfri.compression.scan import CompressedScan, Review
from usfri.pipeline.diagnosing import diagnosed
from usfri.pipeline.sample_count.choice import sample_as_needed
from usfri.pipeline.settings import Settings
from usfri.preprocessing.calibration import Calibration
from usfri.preprocessing.elements import Elements
from usfri.preprocessing.frame_faults import frame_doubts
from usfri.runtime.progress import Progress


class _Findings(NamedTuple):
    review: Review
    elements: Elements | None


def sample_and_review_later(
    recording: Recording, calibration: Calibration, settings: Settings, *, lazy: bool, progress: Progress | None
) -> CompressedScan:
    """The scan that ``sample_as_needed`` gives of the diagnosed ``calibration``, in memory unless it is ``lazy``."""
    count, weights, examined = cast(int, settings.samples), settings.weights or "dirichlet", calibration.examined_frame
    scan = sample_recording(calibration, count, settings.front_end or "auto", settings.frames, weights)
    scan = replace(scan, measured_elements=Deferred())  # or in_memory would measure them now
    scan = scan if lazy else scan.in_memory(progress)
    front_end, bad_frames = scan.front_end, () if lazy else frame_doubts(scan.frame_faults())

    # The review reads its own copy of the frame, since the file may be gone by then, or the array overwritten.
    read_copy = {examined: calibration.recording.frame(examined).copy()}.__getitem__
    described = replace(recording, read_frame=read_copy)  # only its description is read
    calibration = replace(calibration, recording=replace(calibration.recording, read_frame=read_copy), watch=None)

    def find() -> _Findings:
        tested = sample_as_needed(diagnosed(described, calibration), count, front_end, examined, weights)
        return _Findings(Review((*tested.doubts, *bad_frames), tested.timing_error), tested.elements)

    # Both are found at once, which lets the copy go.
    both = Deferred(find=find)
    review, elements = both.then(lambda found: found.review), both.then(lambda found: found.elements)
    return replace(scan, review=review, measured_elements=elements)
