"""The kernel's samples with an N that suits the scene, or with a doubt if the N that was given does not."""

from dataclasses import replace
from functools import cache

from io_formats.model.selection import Selection
from usfri.compression.compress import sample_recording
from usfri.compression.g3p_kernel import Weights
from usfri.compression.scan import DEFAULT_SAMPLES, CompressedScan, Samples
from usfri.pipeline.sample_count.need import Shortfall
from usfri.pipeline.sample_count.on_arrays import lost_points
from usfri.pipeline.sample_count.on_traces import lost_echoes, merged_points
from usfri.preprocessing.calibration import Calibration
from usfri.runtime.doubt import Doubt


def sample_as_needed(
    calibration: Calibration,
    samples: Samples | None = None,
    front_end: str = "auto",
    frames: Selection = None,
    weights: Weights = "dirichlet",
) -> CompressedScan:
    """The kernel's samples of a calibrated recording, with N tested against the full-rate samples.

    Parameters
    ----------
    calibration : Calibration
        Its ``examined_frame`` and ``traces`` are tested, so N does not depend on ``frames``.
    samples : int, "band" or None
        The real numbers to keep of each trace. None is 33 if that will do, and more if not. A number that is too
        small is kept, and doubted.
    front_end, frames, weights
        As in ``usfri.compress``.
    """
    tried = DEFAULT_SAMPLES if samples is None else samples
    scan = sample_recording(calibration, tried, front_end, frames, weights)
    if isinstance(tried, str) or not (shortfall := _shortfall(calibration, scan, tried, weights)):
        return scan
    finding = f"{shortfall.evidence[0].upper()}{shortfall.evidence[1:]}, so some are lost and others may be misplaced."
    if samples is not None and shortfall.better > tried:
        doubt = Doubt.advising(finding, {"samples": str(shortfall.better)}, kind="samples")
        return scan.with_added_doubts(doubt)
    if shortfall.better > tried:
        reason = f"{scan.reason}; {shortfall.evidence}"
        scan = replace(sample_recording(calibration, shortfall.better, scan.front_end, frames, weights), reason=reason)
    if shortfall.is_mended:
        return scan
    text = "Some clear echoes are not recovered, however many samples are kept. Narrow --depth to those that matter."
    return scan.with_added_doubts(Doubt(text, kind="samples"))


def _shortfall(calibration: Calibration, scan: CompressedScan, samples: int, weights: Weights) -> Shortfall | None:
    """Whether ``samples`` are too few, by the tests that suit the front end and the probe; None if they serve.

    The paper's front end is a baseline, and is not tested.
    """
    acquisition = scan.acquisition
    # Echoes that are wrongly described are lost at any N.
    is_misdescribed = any(doubt.kind != "frames" for doubt in scan.doubts)
    if is_misdescribed or scan.front_end == "paper" or scan.holds_band or not scan.usable.any():
        return None

    @cache
    def scan_with(count: int) -> CompressedScan:
        if count == samples and scan.frames == (calibration.examined_frame,):
            return scan
        return sample_recording(calibration, count, scan.front_end, calibration.examined_frame, weights)

    has_neighbours = acquisition.probe.count > 1
    if scan.encoding.is_coherent and has_neighbours and not acquisition.is_lines:
        return None if acquisition.probe.is_matrix else lost_points(calibration, scan_with, samples)
    shortfall = lost_echoes(calibration, scan_with, samples)
    if not shortfall and acquisition.is_lines and has_neighbours and not scan.encoding.is_coherent:
        return merged_points(scan_with, samples)
    return shortfall
