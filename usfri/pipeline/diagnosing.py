"""Running the diagnosis: on a recording as it is calibrated, or on a compressed scan from its samples alone."""

from dataclasses import replace

import numpy as np

from io_formats import Recording
from io_formats.model.selection import Selection
from usfri.compression.front_ends import front_end_named
from usfri.compression.front_ends.coherent import kept_signal
from usfri.compression.restoring import restore
from usfri.compression.scan import CompressedScan
from usfri.diagnosis.channel_data import ChannelData, transmits_to_examine
from usfri.diagnosis.examination import examine
from usfri.diagnosis.findings import Description, Findings, can_focus
from usfri.diagnosis.full_rate import examine_recording
from usfri.preprocessing.calibration import Calibration, calibrate
from usfri.preprocessing.demodulation import OVERSAMPLING, Analytic
from usfri.preprocessing.window import Depth

# A sub-band holds little of a trace, so more transmits are examined than at full rate.
MOST_TRANSMITS = 7


def calibrate_and_diagnose(
    recording: Recording, transmits: Selection = None, depth: Depth = None, frames: Selection = None
) -> Calibration:
    """As ``calibrate``, with the doubts about whether the description fits the echoes, and the timing error."""
    return diagnosed(recording, calibrate(recording, transmits, depth, frames))


def diagnosed(recording: Recording, calibration: Calibration) -> Calibration:
    """``calibration`` with the findings on its examined frame. Of ``recording``, only the description is read."""
    findings = examine_recording(recording, calibration)
    return replace(calibration, doubts=(*calibration.doubts, *findings.doubts), timing_error=findings.timing_error)


def examined(scan: CompressedScan) -> CompressedScan:
    """``scan`` with its focus examined, if it was not yet, and with advice that suits an archive, if it is one."""
    if scan.timing_error is None:
        findings = (
            Findings() if any(doubt.kind not in ("timing", "frames") for doubt in scan.doubts) else findings_of(scan)
        )
        scan = scan.with_added_doubts(*findings.doubts).with_review(timing_error=findings.timing_error)
    advised = tuple(doubt.for_archive(was_autofocused=bool(scan.timing_spread)) for doubt in scan.doubts)
    return scan.with_review(doubts=advised) if scan.path else scan


def findings_of(scan: CompressedScan, *, thorough: bool = False) -> Findings:
    """Diagnose a compressed scan: from its restored channel data if it has them, or else from its kernel samples."""
    if not can_focus(scan.acquisition) or not scan.encoding.band.measured or not scan.usable.any():
        return Findings()
    if scan.has_channel_data:
        recording = restore(scan)
        return examine_recording(recording, calibrate(recording), thorough=thorough)
    return examine(channel_data_of(scan, scan.first_sound_frame), Description(scan.acquisition, {}), thorough=thorough)


def channel_data_of(scan: CompressedScan, frame: int) -> ChannelData:
    """What the diagnosis examines: the analytic signal that a frame's kernel samples hold, for a few transmits."""
    rows = transmits_to_examine(scan.acquisition, scan.usable, MOST_TRANSMITS)
    part = scan.narrowed(transmits=[scan.transmits[row] for row in rows])
    signal = (kept_signal if scan.encoding.is_coherent else _echo_signal)(part, frame)
    return ChannelData.of_signal(
        signal, part.acquisition, scan.encoding.window.length / scan.acquisition.sampling_frequency
    )


def _echo_signal(scan: CompressedScan, frame: int) -> Analytic:
    """A pulse at each recovered echo. Envelopes have no phase, so each pulse is given the one that its time implies."""
    encoding, band = scan.encoding, scan.encoding.band
    found = front_end_named(scan.front_end).recover(scan, frame, None)
    arrivals = np.nan_to_num(encoding.offsets(found.delays, scan.acquisition.sampling_frequency))
    heights = np.where(np.isnan(found.delays), 0, np.abs(found.amplitudes)) * np.exp(
        -2j * np.pi * band.center * arrivals
    )
    rate = OVERSAMPLING * band.width
    times = np.arange(int(scan.period * rate) + 2) / rate
    envelopes = np.zeros((len(arrivals), len(times)), dtype=np.complex64)
    for arrival, height in zip(arrivals.T, heights.T, strict=True):
        envelopes += height[:, None] * np.exp(-0.5 * ((times - arrival[:, None]) / band.sigma) ** 2)
    starts, carriers = encoding.window.start_times(scan.acquisition), np.full(scan.usable.shape, band.center)
    return Analytic(envelopes.reshape(*scan.usable.shape, -1), starts, rate, carriers, scan.usable, band)
