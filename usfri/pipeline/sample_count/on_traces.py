"""Whether N serves a front end that solves each trace by itself: do the echoes match the full-rate envelope?

The samples cannot show a crowded trace, since fewer, misplaced echoes fit them just as well.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from io_formats.array_types import FloatArray, IntArray, SampleArray
from usfri.compression.front_ends import envelope, front_end_named
from usfri.compression.scan import CompressedScan
from usfri.detection.lines import SPECKLE
from usfri.pipeline.locating import locate
from usfri.pipeline.sample_count.need import ScanWith, Shortfall, rungs_above
from usfri.preprocessing.band import spread
from usfri.preprocessing.calibration import Calibration


@dataclass(frozen=True)
class EchoLimits:
    traces: int = 16
    """This many traces are tested."""
    ample_coefficients: int = 4
    """As in the paper, this many coefficients for each echo are ample, if no two lie within the kernel's main lobe."""
    least_share: float = 0.1
    """A clear echo has at least this share of the height of the trace's strongest."""
    least_floors: float = 2.0
    """A clear echo is at least this many times as high as the noise floor."""
    apart_sigmas: float = 5.0
    """A clear echo is the highest peak within this many pulse sigmas. Nearer ones merge at any N."""
    quiet_share: float = 0.1
    """Around a clear echo, the envelope's lower quartile is under this share of its height. Speckle's is a quarter."""
    around_sigmas: float = 16.0
    """That quartile is taken within this many pulse sigmas of the echo."""
    pulse_share: float = 0.8
    """A trace is a stream of pulses, and not speckle, if its clear echoes hold this share of the energy."""
    reach_sigmas: float = 2.0
    """A clear echo is recovered if an echo is reported within this many pulse sigmas."""
    overshoot: float = 1.35
    """Echoes have merged into one if it is reported this many times as high as the envelope is there."""
    tolerated_share: float = 0.2
    """N serves if no more than this share of the traces lose or merge an echo."""
    more_points: float = 1.2
    """Points on lines have merged if the next N gives over this many times as many."""
    fainter_db: float = 3.0
    """In that count, points are left out that are this much fainter than any found before."""


LIMITS = EchoLimits()


def lost_echoes(calibration: Calibration, scan_with: ScanWith, samples: int) -> Shortfall | None:
    """The shortfall, if ``samples`` lose or merge clear echoes in too many traces.

    Each larger N of the ladder is tried until one serves. If none does, the one that loses the fewest is advised.
    """
    scan, traces = scan_with(samples), spread(calibration.traces, LIMITS.traces)
    acquisition = scan.acquisition
    whole = envelope.envelopes(traces, scan.encoding, acquisition, finer=2)
    sigma = (scan.encoding.echo_sigma or scan.encoding.band.sigma) / scan.period * whole.shape[1]
    floors = np.broadcast_to(envelope.noise_floors(whole, scan.encoding), whole.shape)
    crowded = [row for row, trace in enumerate(whole) if _is_crowded(trace, floors[row], len(scan.encoding.weights))]
    clear = {row: _clear_echoes(whole[row], floors[row], sigma) for row in crowded}
    rows = [row for row in crowded if len(clear[row]) > 1]
    tolerated = LIMITS.tolerated_share * len(traces)
    if len(rows) <= tolerated:
        return None

    # For each N, how many echoes are lost, and how many merged, in each trace.
    errors: dict[int, IntArray] = {}
    for rung in (samples, *rungs_above(samples)):
        delays, heights = _recovered(traces[rows], scan_with(rung))
        errors[rung] = np.array(
            [
                _errors(whole[row], clear[row], places * whole.shape[1], found, sigma)
                for row, places, found in zip(rows, delays, heights, strict=True)
            ]
        )
        # In an array's channels, the echoes of different points cross, and so merge at any N.
        counted = errors[rung] if acquisition.is_lines or acquisition.probe.count == 1 else errors[rung][:, :1]
        if counted.any(axis=1).sum() <= tolerated:
            best = rung
            break
    else:
        # Clipped or ringing echoes are too high at any N, so only the lost ones are counted now.
        losing = {rung: np.count_nonzero(each[:, 0]) for rung, each in errors.items()}
        best = min(losing, key=lambda rung: max(losing[rung], tolerated))
    is_mended = bool(np.count_nonzero(errors[best][:, 0]) <= tolerated)
    if best == samples and is_mended:
        return None
    evidence = (
        f"a trace holds {max(map(len, clear.values()))} clear echoes, too many or too close for {samples} samples"
    )
    return Shortfall(best, evidence, is_mended)


def merged_points(scan_with: ScanWith, samples: int) -> Shortfall | None:
    """The shortfall, if a larger N finds clearly more points on beamformed lines.

    Faint echoes that are close merge into one, which the neighbouring lines bear out, so no other test sees it.
    """
    best, counts, found = samples, list[tuple[int, int]](), locate(scan_with(samples))
    for rung in rungs_above(samples):
        if SPECKLE in found.notes or not found.points or SPECKLE in (finer := locate(scan_with(rung))).notes:
            break
        faintest = min(point.amplitude_db for point in found.points) - LIMITS.fainter_db
        fewer, more = (
            sum(point.amplitude_db > faintest and not point.multiple_of for point in each.points)
            for each in (found, finer)
        )
        if more <= LIMITS.more_points * fewer:
            break
        counts.append((fewer, more))
        best, found = rung, finer
    if not counts:
        return None
    return Shortfall(best, f"{samples} samples merge {counts[-1][1]} points into {counts[0][0]}")


def _is_crowded(trace: FloatArray, floor: FloatArray, coefficients: int) -> bool:
    """Whether an envelope has so many peaks above its floor, or such close ones, that recovery might fail."""
    inner = trace[1:-1]
    peaks = np.flatnonzero((inner > trace[:-2]) & (inner >= trace[2:]) & (inner > floor[1:-1]))
    closest = np.diff(peaks).min(initial=len(trace)) / len(trace)
    return len(peaks) > coefficients / LIMITS.ample_coefficients or bool(closest < 1 / coefficients)


def _clear_echoes(trace: FloatArray, floor: FloatArray, sigma: float) -> IntArray:
    """The samples at which an envelope's clear echoes peak; none if it is speckle. ``sigma`` is in samples."""
    span = 2 * round(LIMITS.apart_sigmas * sigma) + 1
    least = np.maximum(LIMITS.least_share * trace.max(), LIMITS.least_floors * floor)
    is_peak = (trace == maximum_filter1d(trace, span)) & (trace > least)
    reach = round(LIMITS.around_sigmas * sigma)
    for peak in np.flatnonzero(is_peak):
        around = np.sort(trace[max(peak - reach, 0) : peak + reach])
        is_peak[peak] = around[len(around) // 4] < LIMITS.quiet_share * trace[peak]
    energy = np.maximum(trace - floor, 0).astype(float) ** 2
    is_stream = energy[maximum_filter1d(is_peak, span)].sum() > LIMITS.pulse_share * energy.sum()
    return np.flatnonzero(is_peak & is_stream)


def _recovered(traces: SampleArray, scan: CompressedScan) -> tuple[FloatArray, FloatArray]:
    """The delays, in periods, and the heights (trace, echo) that the scan's encoding would give for ``traces``."""
    encoding, front_end = scan.encoding, front_end_named(scan.front_end)
    rows = replace(encoding, first_indices=np.full((1, len(traces)), encoding.first_indices[0, 0]))
    padded = np.pad(traces, ((0, 0), (0, encoding.period_samples - traces.shape[1])))
    samples = rows.to_samples(front_end.coefficients(padded, rows, scan.acquisition, 0)[None])
    found = front_end.recover(
        replace(scan, encoding=rows, frames=scan.frames[:1]).with_samples(samples[None]), scan.frames[0], None
    )
    return found.delays, np.abs(found.amplitudes)


def _errors(trace: FloatArray, clear: IntArray, places: FloatArray, heights: FloatArray, sigma: float) -> list[int]:
    """How many of the ``clear`` echoes are lost, and how many are merged with others, among those at ``places``."""
    near = np.abs(clear[:, None] - places) < LIMITS.reach_sigmas * sigma
    too_high = near & (heights > LIMITS.overshoot * trace[clear, None])
    return [int(np.sum(~near.any(axis=1))), int(np.sum(too_high.any(axis=1)))]
