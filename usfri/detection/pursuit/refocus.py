"""Refocusing. A sound speed 2% off, or an unstated lens delay, smears a wire into several weak peaks.

So reflectors are sought with the timing that the diagnosis measured. Positions are still given for the stated timing,
where the B-mode shows them.
"""

import numpy as np

from io_formats.array_types import FloatArray
from usfri.compression.scan import CompressedScan
from usfri.detection.pursuit.fitting.refinement import Echo
from usfri.model.operator import EchoOperator

# Errors are mended if they lie between these: shares of the sound speed, and periods of the pulse. Smaller ones cost
# almost nothing. Larger ones leave no place under the stated timing that matches an echo, and are doubted instead.
SPEED_ERRORS = (0.005, 0.07)
OFFSET_ERRORS = (1.0, 8.0)


def refocused(scan: CompressedScan) -> CompressedScan:
    """``scan`` with its measured ``timing_error`` mended, or ``scan`` itself if that is not worth doing."""
    factor, offset = scan.timing_error or (1.0, 0.0)
    errors = np.abs([factor - 1, offset * scan.encoding.band.center])
    least, most = np.transpose([SPEED_ERRORS, OFFSET_ERRORS])
    if (errors < least).all() or (errors > most).any():
        return scan
    return scan.with_timing(scan.acquisition.sound_speed * factor, offset)


def place_in(operator: EchoOperator, echo: Echo) -> FloatArray:
    """The place whose times under another ``operator`` of the same scan come nearest to the echo's."""
    place = echo.place
    # Like a B-mode's aperture, favour the paths that meet the array squarely.
    weights = (echo.strengths / echo.strengths.max()) ** 8 * (echo.weights > 0)
    for _ in range(4):
        times = operator.travel.of(echo.kind, place)[0]
        slopes = operator.travel.slopes(echo.kind, place, times)
        lags, weighted = echo.times + operator.trace_starts - times, slopes * weights
        place = place + np.linalg.lstsq(weighted @ slopes.T, weighted @ lags, rcond=1e-10)[0]
    return place
