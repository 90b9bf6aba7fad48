"""The examination of a recording, from one frame of its full-rate samples."""

from dataclasses import replace

import numpy as np

from io_formats import Recording
from usfri.diagnosis.findings import FEWEST_ELEMENTS, Description, Findings, can_focus
from usfri.diagnosis.sample_type import sample_type_doubt
from usfri.preprocessing.calibration import Calibration
from usfri.preprocessing.window import Window

# The transmits that are examined. Two can disagree, and three show on which side the fault is.
FEW_TRANSMITS = 3
# For autofocus, whose estimates gain from more.
MORE_TRANSMITS = 5


def examine_recording(recording: Recording, calibration: Calibration, *, thorough: bool = False) -> Findings:
    """Test the description of ``recording`` on the frame that its ``calibration`` names.

    With ``thorough``, the best timing is sought even if the echoes are in focus.
    """
    acquisition, window, band = calibration.acquisition, calibration.window, calibration.band
    frame, usable = calibration.recording.frame(calibration.examined_frame), calibration.faults.usable(acquisition)
    if acquisition.signal != "envelope" and (doubt := sample_type_doubt(frame, recording.described)):
        return Findings((doubt,))
    if not can_focus(acquisition) or not band.measured or usable.any(axis=0).sum() < FEWEST_ELEMENTS:
        return Findings()
    # These load numba, which a scan of lines need not wait for.
    from usfri.diagnosis.examination import examine
    from usfri.diagnosis.timing import OFFSET_RANGE
    from usfri.diagnosis.trial import Retiming, Trial, telling_transmits

    rows = telling_transmits(acquisition, usable, MORE_TRANSMITS if thorough else FEW_TRANSMITS)
    frame, acquisition, window = frame[rows], acquisition.with_transmits(rows), window.with_transmits(rows)

    def trial_of(part: Window) -> Trial:
        trial = Trial.of_samples(frame, acquisition, part, band, usable[rows])
        return replace(trial, retiming=Retiming.of(recording))

    def widened() -> Trial:
        margin = round(OFFSET_RANGE * acquisition.sampling_frequency)
        room = window.first_samples.max(), acquisition.sample_count - window.first_samples.min() - window.length
        before, after = np.clip(room, 0, margin).tolist()
        return trial_of(
            replace(window, first_samples=window.first_samples - before, length=window.length + before + after)
        )

    return examine(
        trial_of(window), Description(recording.acquisition, recording.described), widened, thorough=thorough
    )
