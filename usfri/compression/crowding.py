"""Too many echoes for N. The samples cannot show it: fewer, misplaced echoes fit them just as well."""

from dataclasses import replace

import numpy as np

from io_formats.array_types import FloatArray
from usfri.compression.front_ends import envelope, front_end_named
from usfri.compression.scan import CompressedScan
from usfri.model.peaks import local_maxima
from usfri.preprocessing.band import spread
from usfri.preprocessing.calibration import Calibration
from usfri.runtime.doubt import Doubt

MOST_TRACES = 16
# An echo is clear above this share of the trace's strongest.
CLEAR = 0.2
# Two echoes are separate if the envelope between them falls under this share of the weaker.
VALLEY = 0.5
# Around pulses, the envelope is mostly under this share of their height. In speckle it is about a third.
QUIET = 0.1
# Around is up to this share of the window from them.
AROUND = 0.05
# An echo is found if a recovered one lies within this many pulse sigmas.
FOUND_SIGMAS = 2.0
# There is a doubt if more than this share of the traces lose an echo.
LOSING = 0.2
# As in the paper, this many coefficients for each echo are ample, if no two echoes lie within the kernel's main lobe.
AMPLE = 4


def crowding_doubts(scan: CompressedScan, calibration: Calibration) -> tuple[Doubt, ...]:
    """Whether a front end that solves each trace by itself would lose clear echoes of the calibration's traces."""
    encoding, acquisition, size = scan.encoding, scan.acquisition, len(scan.encoding.weights)
    is_alone = acquisition.is_lines or acquisition.probe.count == 1
    if not (scan.front_end == "envelope" or (encoding.is_coherent and is_alone and not scan.holds_band)):
        return ()
    traces = spread(calibration.traces, MOST_TRACES)
    whole = envelope.envelopes(traces, encoding, acquisition)
    above = whole - envelope.noise_floors(whole, encoding)
    echoes = [_separate_echoes(*pair) for pair in zip(whole, above, strict=True)]
    tight = [
        row
        for row, delays in enumerate(echoes)
        if len(delays) > size / AMPLE or np.diff(delays).min(initial=1) < 1 / size
    ]
    if len(tight) <= LOSING * len(echoes):
        return ()
    rows = replace(encoding, first_indices=np.full((1, len(tight)), encoding.first_indices[0, 0]))
    front_end, padded = (
        front_end_named(scan.front_end),
        np.pad(traces[tight], ((0, 0), (0, encoding.period_samples - traces.shape[1]))),
    )
    samples = rows.to_samples(front_end.coefficients(padded, rows, acquisition, 0)[None])
    crowded = replace(scan, encoding=rows, frames=scan.frames[:1]).with_samples(samples[None])
    found = front_end.recover(crowded, scan.frames[0], None).delays
    reach = FOUND_SIGMAS * (encoding.echo_sigma or encoding.band.sigma) / scan.period
    losing = [
        len(echoes[row])
        for row, delays in zip(tight, found, strict=True)
        if not (np.abs(echoes[row][:, None] - delays) < reach).any(axis=1).all()
    ]
    if len(losing) <= LOSING * len(echoes):
        return ()
    finding = (
        f"A trace holds at least {max(losing)} clear echoes, too many or too close together for "
        f"{scan.numbers_per_trace} samples, so some are lost and others misplaced."
    )
    return (Doubt.advising(finding, {"samples": "auto"}, kind="samples"),)


def _separate_echoes(trace: FloatArray, above_floor: FloatArray) -> FloatArray:
    """The delays, in periods, of the clear echoes in an envelope; none if it is speckle."""
    around, peaks = int(AROUND * len(trace)), np.sort(local_maxima(trace)[:, 0])
    peaks = peaks[(peaks > 0) & (peaks < len(trace) - 1) & (above_floor[peaks] > CLEAR * trace.max())]
    if len(peaks) < 2:
        return peaks / len(trace)
    valleys = np.minimum.reduceat(trace, peaks)[:-1] / np.minimum(trace[peaks[:-1]], trace[peaks[1:]])
    between = np.median(trace[max(peaks[0] - around, 0) : peaks[-1] + around]) / np.median(trace[peaks])
    parted, is_stream = valleys < VALLEY, max(between, np.median(valleys)) < QUIET
    return peaks[np.append(True, parted) & np.append(parted, True) & is_stream] / len(trace)
