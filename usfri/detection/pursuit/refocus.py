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
    """Where a B-mode would show the echo, under the timing of another ``operator`` of the same scan.

    That is where the echo's phase is most even over the aperture and the band. No timing explains a real echo exactly,
    so the phase that the fit left unexplained counts too. Without it, the place would depend on the timing used.
    """
    bands, frequencies = operator.sub_bands, operator.cell_frequencies
    unexplained = np.angle(echo.gains * np.conj(echo.amplitude)) / (2 * np.pi)
    # Like a B-mode's aperture, favour the paths that meet the array squarely.
    aperture = (echo.strengths / echo.strengths.max()) ** 8 * (echo.weights > 0)
    weights = (aperture[:, None] * bands.by_cell(np.abs(operator.pulse / bands.whitening)[bands.places])).ravel()
    place = echo.place
    for _ in range(4):
        times = operator.travel.of(echo.kind, place)[0]
        errors = ((echo.times + operator.trace_starts - times)[:, None] * frequencies - unexplained).ravel()
        slopes = (operator.travel.slopes(echo.kind, place, times)[..., None] * frequencies).reshape(len(place), -1)
        slopes -= np.average(slopes, axis=1, weights=weights)[:, None]  # a phase common to all moves no envelope
        place = place + np.linalg.lstsq((slopes * weights) @ slopes.T, (slopes * weights) @ errors, rcond=1e-10)[0]
    return place
