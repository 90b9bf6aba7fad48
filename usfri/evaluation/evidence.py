"""What the measures of quality assurance need from a scan besides its picture: its elements and its speckle."""

from collections.abc import Sequence

import numpy as np

from io_formats import Acquisition
from io_formats.array_types import FloatArray
from io_formats.model.selection import Selection
from phantoms import Phantom
from phantoms.definitions.objects import in_plane
from phantoms.metrics.contrast import RING, WIRE_CLEARANCE
from phantoms.metrics.speckle import SpeckleLines
from usfri.pipeline.pictures import calibrated_image
from usfri.pipeline.study import Study
from usfri.preprocessing.calibration import Calibration
from usfri.preprocessing.channel_noise import band_harmonics
from usfri.preprocessing.elements import Elements, measure_elements
from usfri.preprocessing.frame_faults import FrameFault
from usfri.preprocessing.noise import noise_like

# Frames whose images are pooled. A still phantom's speckle is the same in all, so more would gain nothing.
MOST_FRAMES = 4
# Fewer lines give no steady level.
FEWEST_LINES = 24
# A record of fewer short-time spectra does not show its noise.
FEWEST_STRETCHES = 8
# More transmits than this are taken to light the field evenly, whatever their kind.
MANY_TRANSMITS = 7
# The lines of a diverging wave from a flat array fan out by this many radians each way, to take in more speckle.
FAN = 0.45
# Pixels on either side of the image that the lines are read from.
MOST_PIXELS = 1000


def frame_faults_of(study: Study, frames: Sequence[int], transmits: Selection) -> dict[int, FrameFault]:
    """What is wrong with each bad one of ``frames``, against the scan's typical frames."""
    if study.archive:
        return study.archive.frame_faults(frames)
    watch = study.calibration(transmits, None).watch if study.source.frame_count > 1 else None
    return watch.faults(frames) if watch else {}


def elements_of(study: Study, frames: Sequence[int], transmits: Selection) -> Elements | None:
    if study.archive:
        return study.archive.elements
    return measure_elements(study.calibration(transmits, None).recording, frames)


def stated_gain(acquisition: Acquisition) -> float | None:
    """The receiver's gain in dB, as the mean over the record, if the scan states it."""
    gain = acquisition.time_gain
    return None if gain is None or not (gain > 0).any() else float(np.mean(20 * np.log10(gain[gain > 0])))


def speckle_of(
    study: Study, frames: Sequence[int], transmits: Selection, phantom: Phantom | None
) -> SpeckleLines | None:
    """Over the whole record, whatever the window. An archive has not kept the noise, so it cannot serve."""
    if study.archive:
        return None
    calibration = study.calibration(transmits, None)
    acquisition, band = calibration.acquisition, calibration.band
    probe, stretch = acquisition.probe, band_harmonics(acquisition, band)[0]
    count = min(len(set(probe.x)), calibration.faults.usable(acquisition).sum(axis=1).min())
    if (
        acquisition.signal == "envelope"
        or count < FEWEST_LINES
        or acquisition.sample_count < FEWEST_STRETCHES * stretch
    ):
        return None
    wavelength, bottom = band.wavelength(acquisition.sound_speed), calibration.window.depth[1]
    depths = np.arange(0, bottom, max(wavelength / 2, bottom / MOST_PIXELS))
    offsets, x, z = _lines(acquisition, depths)
    power = np.dstack([_sampled(calibration, frame, x, z, wavelength) for frame in frames[:MOST_FRAMES]])
    noise = _sampled(noise_like(calibration, frames), 0, x, z, wavelength)
    # Where nothing was recorded, the filters leave a residue in place of zeros.
    levels = np.median(power, axis=(1, 2))
    power[levels <= 1e-7 * np.quantile(levels, 0.9)] = np.nan
    for place in in_plane(phantom.wires) if phantom else ():
        power[np.hypot(x - place[0], z - place[1]) < WIRE_CLEARANCE] = np.nan
    for cyst in phantom.cysts if phantom else ():
        power[np.hypot(x - cyst.x, z - cyst.z) < RING[0] * cyst.radius] = np.nan
    kinds = {transmit.kind for transmit in acquisition.transmits}
    even = kinds <= {"plane", "lines"} or len(acquisition.transmits) > MANY_TRANSMITS
    return SpeckleLines(power, noise, depths, offsets, wavelength, acquisition.center_frequency or band.center, even)


def _lines(acquisition: Acquisition, depths: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Each line's distance along the array from its middle, and the x and z (depth, line) of its points."""
    probe = acquisition.probe
    elements = np.unique(probe.x, return_index=True)[1]
    x, z, tilts = probe.x[elements], probe.z[elements], probe.tilts[elements]
    offsets = np.cumsum(np.hypot(np.diff(x, prepend=x[0]), np.diff(z, prepend=z[0])))
    if (
        not tilts.any()
        and len(acquisition.transmits) <= MANY_TRANSMITS
        and acquisition.transmits[0].kind == "diverging"
    ):
        tilts = np.linspace(-FAN, FAN, len(x))
    return offsets - offsets[-1] / 2, x + np.outer(depths, np.sin(tilts)), z + np.outer(depths, np.cos(tilts))


def _sampled(calibration: Calibration, frame: int, x: FloatArray, z: FloatArray, wavelength: float) -> FloatArray:
    """The power in the pixel nearest to each point. Interpolating would change the speckle's statistics."""
    axes, indices = [], []
    for values, count in ((x, max(x.shape[1], int(np.ptp(x) / wavelength / 2))), (z, len(z))):
        axes.append(np.linspace(values.min(), values.max(), min(count, MOST_PIXELS)))
        indices.append(np.round((values - values.min()) / (axes[-1][1] - axes[-1][0])).astype(int))
    return (
        calibrated_image(calibration, frame, x=axes[0], z=axes[1]).envelope[indices[1], indices[0]].astype(float) ** 2
    )
