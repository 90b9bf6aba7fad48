"""What a slightly wrong, or a measured, sound speed or start time adds to the points' uncertainty."""

from dataclasses import replace

import numpy as np

from usfri.compression.scan import CompressedScan
from usfri.detection.scatterer_map import ScattererMap
from usfri.diagnosis.advice import offset_in_words

# A timing error that moves a point by more than this many wavelengths is worth a note.
NOTABLE = 0.75


def with_timing_error(found: ScattererMap, scan: CompressedScan) -> ScattererMap:
    """``found`` with the timing's error added to each point's uncertainty, and a note if that error is large.

    Positions stay where the stated timing puts them, as in the B-mode.
    """
    acquisition, (speed, offset) = scan.acquisition, scan.timing_error or (1.0, 0.0)
    if ((speed, offset) == (1.0, 0.0) and not scan.timing_spread) or not found.points:
        return found
    # Only the last medium's speed is in question.
    above = sum(layer.thickness or 0.0 for layer in acquisition.layers)
    x, z = found.positions.T
    down = (speed - 1) * np.maximum(z - above, 0) + speed * acquisition.sound_speed * offset / 2
    share, seconds, correlation = scan.timing_spread or (0.0, 0.0, 0.0)
    by_speed, by_start = share * np.maximum(z - above, 0), seconds * acquisition.sound_speed / 2
    unsure = np.sqrt(down**2 + by_speed**2 + by_start**2 + 2 * correlation * by_speed * by_start)
    # Beside the array a point is placed by its direction, whose sine grows with the speed.
    beside = np.maximum(np.abs(x) - np.abs(acquisition.probe.x).max(), 0)
    aside = beside * (unsure / np.maximum(z, beside) + np.hypot(speed - 1, share))
    points = tuple(
        replace(
            point,
            x_uncertainty=float(np.hypot(point.x_uncertainty, across)),
            z_uncertainty=float(np.hypot(point.z_uncertainty, along)),
        )
        for point, across, along in zip(found.points, aside, unsure, strict=True)
    )
    is_notable = np.abs(down).max() > NOTABLE * scan.encoding.band.wavelength(acquisition.sound_speed)
    note = (
        f"The echoes would be a little sharper at {acquisition.sound_speed * speed:.0f} m/s, with the record starting "
        f"{offset_in_words(offset)}. Positions follow the description, and their uncertainty includes the difference. "
        "Add --autofocus to use the measured values."
    )
    is_told = is_notable and all(doubt.kind == "frames" for doubt in scan.doubts) and not scan.timing_spread
    return replace(found, points=points, notes=found.notes + (note,) * bool(is_told))
