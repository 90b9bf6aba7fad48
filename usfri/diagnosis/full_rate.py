"""The examination of a recording, from one frame of its full-rate samples."""

from dataclasses import replace

import numpy as np

from io_formats import Recording
from usfri.diagnosis.findings import FEWEST_ELEMENTS, Description, Findings, can_focus
from usfri.diagnosis.sample_type import sample_type_doubt
from usfri.model.retiming import Retiming
from usfri.preprocessing.calibration import Calibration
from usfri.preprocessing.window import Window

# This many transmits are examined. Two can disagree, and three show on which side the fault is.
FEW_TRANSMITS = 3
# Autofocus takes this many, since its estimates gain from more.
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
    from usfri.diagnosis.channel_data import ChannelData, transmits_to_examine
    from usfri.diagnosis.examination import examine
    from usfri.diagnosis.timing_search import SEARCH

    rows = transmits_to_examine(acquisition, usable, MORE_TRANSMITS if thorough else FEW_TRANSMITS)
    frame, acquisition, window = frame[rows], acquisition.with_transmits(rows), window.with_transmits(rows)

    def channel_data_of(part: Window) -> ChannelData:
        data = ChannelData.of_samples(frame, acquisition, part, band, usable[rows])
        return replace(data, retiming=Retiming.of(recording))

    def widened() -> ChannelData:
        margin = round(SEARCH.offset_range * acquisition.sampling_frequency)
        room = window.first_samples.max(), acquisition.sample_count - window.first_samples.min() - window.length
        before, after = np.clip(room, 0, margin).tolist()
        return channel_data_of(
            replace(window, first_samples=window.first_samples - before, length=window.length + before + after)
        )

    return examine(
        channel_data_of(window), Description(recording.acquisition, recording.described), widened, thorough=thorough
    )
