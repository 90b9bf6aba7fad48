"""The last check of a map: whether its own points are in focus, when no mistake in the description was found."""

import numpy as np

from usfri.compression.scan import CompressedScan
from usfri.detection.scatterer_map import Scatterer, ScattererMap
from usfri.diagnosis.findings import can_focus
from usfri.diagnosis.moveout import fit_moveout
from usfri.diagnosis.thresholds import THRESHOLDS
from usfri.pipeline.diagnosing import channel_data_of
from usfri.runtime.doubt import Doubt

# If the points' median support (the share of channels that bear a point out) exceeds this, they are in focus.
BORNE_OUT = 0.85
# Below this coherence across the aperture, points are the side lobes of something blurred.
BLURRED = 0.55
# Noise lowers the coherence of a sharp point: to a half at this signal-to-noise ratio.
HALVING_RATIO = 15.0
# Within this many dB over the background, a point's coherence is mostly that of the noise.
LEAST_SNR_DB = 13.0


def blur_doubts(found: ScattererMap, scan: CompressedScan) -> tuple[Doubt, ...]:
    """A doubt if the clearest points of one frame's map are less coherent across the aperture than noise explains."""
    clear = (point for point in found.points if _snr_db(point) > LEAST_SNR_DB and not point.multiple_of)
    points = sorted(clear, key=lambda point: (_snr_db(point), point.support), reverse=True)[: THRESHOLDS.most_points]
    if not points or np.median([point.support for point in points]) > BORNE_OUT or not can_focus(scan.acquisition):
        return ()
    moveout = fit_moveout(channel_data_of(scan, found.frames[0]), np.array([(point.x, point.z) for point in points]))
    if moveout.coherence > BLURRED / (1 + HALVING_RATIO * 10 ** (-_snr_db(points[0]) / 10)):
        return ()
    return (
        Doubt(
            f"The points are blurred (coherence {moveout.coherence:.2f}; sharp ones reach "
            f"{THRESHOLDS.focused_coherence}), so they may be false or misplaced, and none of the usual mistakes "
            "explains it. Check the probe's geometry, the order of the channels, what was transmitted, and whether "
            "the sound crosses layers of different speeds.",
            kind="focus",
        ),
    )


def _snr_db(point: Scatterer) -> float:
    """The point's signal-to-noise ratio. A front end that states none has removed the noise, so it is infinite."""
    return np.inf if np.isnan(point.snr_db) else point.snr_db
