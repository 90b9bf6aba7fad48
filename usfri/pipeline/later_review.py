"""Taking a given number of the kernel's samples, with the search for doubts put off until they are asked for.

That search takes several times as long as the sampling, and changes no sample.
"""

from dataclasses import replace
from typing import NamedTuple, cast

from io_formats import Recording
from usfri.compression.compress import sample_recording
from usfri.compression.deferred import Deferred
from usfri.compression.fingerprint import Fingerprint
from usfri.compression.scan import CompressedScan, Review
from usfri.pipeline.diagnosing import diagnosed
from usfri.pipeline.sample_count.choice import sample_as_needed
from usfri.pipeline.settings import Settings
from usfri.preprocessing.calibration import Calibration
from usfri.preprocessing.conditioning import as_recorded, conditioned
from usfri.preprocessing.elements import Elements
from usfri.preprocessing.frame_faults import frame_doubts
from usfri.runtime.progress import Progress


class _Findings(NamedTuple):
    review: Review
    elements: Elements | None
    fingerprint: Fingerprint | None


def sample_and_review_later(
    recording: Recording, calibration: Calibration, settings: Settings, *, lazy: bool, progress: Progress | None
) -> CompressedScan:
    """The scan that ``sample_as_needed`` gives of the diagnosed ``calibration``, in memory unless it is ``lazy``."""
    count, weights, examined = cast(int, settings.samples), settings.weights or "dirichlet", calibration.examined_frame
    scan = sample_recording(calibration, count, settings.front_end or "auto", settings.frames, weights)
    # Dropped here, or in_memory would work them out now. A cine's fingerprint needs other frames, so it cannot wait.
    is_lone = scan.frames == (examined,)
    scan = replace(scan, measured_elements=Deferred(), fingerprint=Deferred() if is_lone else scan.fingerprint)
    scan = scan if lazy else scan.in_memory(progress)
    front_end, bad_frames = scan.front_end, () if lazy else frame_doubts(scan.frame_faults())

    # The review reads its own copy of the frame, since the file may be gone by then, or the array overwritten.
    read_copy = {examined: as_recorded(calibration.recording).frame(examined).copy()}.__getitem__
    copied = conditioned(replace(calibration.recording, read_frame=read_copy), calibration.conditioning)
    calibration = replace(calibration, recording=copied, watch=None)
    described = replace(recording, read_frame=read_copy)  # only its description is read

    def find() -> _Findings:
        tested = sample_as_needed(diagnosed(described, calibration), count, front_end, examined, weights)
        review = Review((*tested.doubts, *bad_frames), tested.timing_error)
        return _Findings(review, tested.elements, tested.fingerprint() if is_lone else None)

    # All are found at once, which lets the copy go.
    findings = Deferred(find=find)
    return replace(
        scan,
        review=findings.then(lambda found: found.review),
        measured_elements=findings.then(lambda found: found.elements),
        fingerprint=findings.then(lambda found: found.fingerprint) if is_lone else scan.fingerprint,
    )
