"""The bright bands among the echoes of separate lines, where speckle breaks a wall's track."""

import numpy as np

from io_formats.array_types import FloatArray
from usfri.compression.scan import CompressedScan
from usfri.detection.bands import BANDS, PowerMap, find_bands
from usfri.detection.scatterer_map import Boundary

# The front end takes away what lies under its floor. This share of the floor's power is put back in its place.
BACKGROUND_SHARE = 0.25
# Echoes are sparse and lumpy, so a band needs more contrast among them than in a picture.
LEAST_CONTRAST = 4.0


def bands_on_lines(
    x: FloatArray, z: FloatArray, heights: FloatArray, scan: CompressedScan, frame: int
) -> list[Boundary]:
    """The bands that the echoes of one frame make.

    Parameters
    ----------
    x, z, heights : (echo) float
        Where each echo of each line lies, in metres, and its height in the recording's units.
    scan : CompressedScan
        The scan of lines.
    frame : int
        The frame's index in the recording.
    """
    wavelength = scan.encoding.band.wavelength(scan.acquisition.sound_speed)
    # A column must hold a few lines, and a row about one echo's length.
    columns = min(int(np.ptp(x) / (BANDS.thickness * wavelength)), scan.acquisition.probe.count // 2) if len(x) else 0
    if columns < 2:
        return []
    rows = max(2, int((scan.depth[1] - scan.depth[0]) / wavelength))
    power, down, across = np.histogram2d(z, x, (rows, columns), (scan.depth, (x.min(), x.max())), weights=heights**2)
    power = power * columns / scan.acquisition.probe.count + BACKGROUND_SHARE * scan.encoding.noise_floor**2
    picture = PowerMap(power, power, (down[1:] + down[:-1]) / 2, (across[1:] + across[:-1]) / 2, wavelength)
    return find_bands(picture, frame, LEAST_CONTRAST)
