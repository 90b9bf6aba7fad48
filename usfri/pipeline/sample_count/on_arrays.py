"""Whether N serves the pursuit: are the clear points of the full-rate picture in its map?"""

from dataclasses import dataclass, replace

import numpy as np

from io_formats.array_types import FloatArray
from usfri.beamforming.peaks import peaks_with_contrast
from usfri.compression.scan import CompressedScan
from usfri.diagnosis.channel_data import transmits_to_examine
from usfri.pipeline.locating import locate
from usfri.pipeline.pictures import calibrated_image
from usfri.pipeline.sample_count.need import ScanWith, Shortfall, rungs_above
from usfri.preprocessing.calibration import Calibration


@dataclass(frozen=True)
class PointLimits:
    transmits: int = 3
    """The picture is made of at most this many transmits, to keep the test quick."""
    least_contrast_db: float = 18.0
    """A clear point stands at least this far over its surroundings. Speckle's highest peak reaches about 13 dB."""
    gap_db: float = 4.0
    """Clear points outnumber the peaks that are up to this much lower. Tissue's peaks only grow more numerous."""
    safe_snr_db: float = 15.0
    """A point that is predicted this far over its background is found. The detector's threshold is about 12 dB."""
    tolerated_loss: float = 0.05
    """N serves if it loses no more than this share of the clear points."""
    reach_wavelengths: float = 1.5
    """A peak is in the map if a point lies this near."""


LIMITS = PointLimits()


@dataclass(frozen=True, eq=False)
class ClearPoints:
    """``positions`` (point, 2) in metres and ``powers``, the strongest first.

    ``contrasts`` are ratios of power to the surroundings, as all the transmits together would give them.
    """

    positions: FloatArray
    powers: FloatArray
    contrasts: FloatArray

    def look_safe(self, scan: CompressedScan) -> bool:
        """Predict, without locating, whether ``scan`` has the samples to find these points. It errs toward no.

        A sub-band holds only its share of a point's energy against noise and speckle. And until the pursuit has
        taken them out, the weaker points are noise too, which is averaged over all the coefficients that are kept.
        """
        band, kept = scan.encoding.band, len(scan.encoding.weights)
        share = min(kept / len(scan.harmonics.between(band.low, band.high)), 1.0)
        weaker = np.cumsum(self.powers[::-1])[::-1]
        ratios = np.minimum(share * self.contrasts, kept * scan.usable.sum() * self.powers / weaker)
        return share == 1 or bool(np.mean(ratios < 10 ** (LIMITS.safe_snr_db / 10)) <= LIMITS.tolerated_loss)

    def found_in(self, scan: CompressedScan) -> int:
        reach = LIMITS.reach_wavelengths * scan.encoding.band.wavelength(scan.acquisition.sound_speed)
        distances = np.linalg.norm(self.positions[:, None] - locate(scan).positions.reshape(-1, 2), axis=2)
        return int((distances < reach).any(axis=1).sum())


def lost_points(calibration: Calibration, scan_with: ScanWith, samples: int) -> Shortfall | None:
    """The shortfall, if ``samples`` lose clear points of the full-rate picture that a larger N finds.

    Locating is slow, so it is done only where ``look_safe`` does not predict success.
    """
    clear = _clear_points(calibration)
    total = len(clear.powers)
    if not total or not rungs_above(samples) or clear.look_safe(scan_with(samples)):
        return None
    found, tolerated = clear.found_in(scan_with(samples)), LIMITS.tolerated_loss * total
    better, most, rungs = samples, found, rungs_above(samples)
    for rung in rungs:
        if total - most <= tolerated:
            break
        if rung == rungs[-1] or clear.look_safe(scan_with(rung)):
            if (more := clear.found_in(scan_with(rung))) - most <= tolerated:
                break
            better, most = rung, more
    if better == samples:
        return None
    return Shortfall(better, f"{samples} samples find only {found} of the {total} clear points of the picture")


def _clear_points(calibration: Calibration) -> ClearPoints:
    acquisition = calibration.acquisition
    rows = transmits_to_examine(acquisition, calibration.faults.usable(acquisition), LIMITS.transmits)
    few = replace(
        calibration,
        recording=calibration.recording.subset(transmits=rows),
        window=calibration.window.with_transmits(rows),
    )
    image = calibrated_image(few, calibration.examined_frame, None)
    peaks = peaks_with_contrast(image, contrast_db=LIMITS.least_contrast_db - LIMITS.gap_db)
    peaks = peaks[peaks[:, 3] >= _clear_contrast(peaks[:, 3])]
    # Focused beams light different places, so only unfocused transmits add up.
    is_focused = acquisition.transmits[rows[0]].kind == "focused"
    compounding = 1.0 if is_focused else len(acquisition.transmits) / len(rows)
    return ClearPoints(peaks[:, :2], 10 ** (peaks[:, 2] / 10), compounding * 10 ** (peaks[:, 3] / 10))


def _clear_contrast(contrasts: FloatArray) -> float:
    """The lowest contrast, in dB, above which the peaks are a group of their own and not the tail of the tissue's."""
    least = LIMITS.least_contrast_db
    while (above := np.sum(contrasts >= least)) and np.sum(contrasts >= least - LIMITS.gap_db) >= 2 * above:
        least += LIMITS.gap_db / 2
    return least
