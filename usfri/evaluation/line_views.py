"""One channel, or one line of the image, beside what was recovered of it."""

from dataclasses import dataclass

import numpy as np

from io_formats import Recording
from io_formats.array_types import FloatArray
from usfri.beamforming.image import Image
from usfri.compression.restoring import as_described_in
from usfri.compression.scan import CompressedScan
from usfri.detection.channel_echoes import Echoes
from usfri.detection.scatterer_map import Boundary, Scatterer, ScattererMap
from usfri.model.apertures import TAPER
from usfri.model.propagation.depths import depth_at
from usfri.model.propagation.geometry import geometry_of
from usfri.model.reflectors import TravelTimes
from usfri.preprocessing.calibration import only_transmits
from usfri.preprocessing.demodulation import demodulate
from usfri.preprocessing.traces import cleaned


@dataclass(frozen=True, eq=False)
class TransmitView:
    """The full-rate ``signal`` (its real part, for IQ) and ``envelope`` of one transmit, as (channel, sample).

    ``times`` are times of flight over the window, like those of ``Echoes``; ``depths`` are half their round trips.
    """

    times: FloatArray
    depths: FloatArray
    signal: FloatArray
    envelope: FloatArray


def transmit_view(recording: Recording, scan: CompressedScan, frame: int, transmit: int) -> TransmitView:
    """``frame`` and ``transmit`` count in the recording."""
    part = only_transmits(as_described_in(scan, recording), (scan.transmits.index(transmit),))
    acquisition, window = part.acquisition, scan.encoding.window
    first = int(window.first_samples[scan.transmits.index(transmit)])
    span = slice(max(first, 0), max(first + window.length, 1))
    times = acquisition.times()[span] - acquisition.pulse_delay
    samples = part.frame(frame)
    signal = cleaned(samples[0, :, span], keep_offset=acquisition.signal == "envelope").real
    analytic = demodulate(samples, acquisition, scan.encoding.band, scan.faults.usable(acquisition))
    envelope = np.array([np.interp(times, analytic.times(0), trace) for trace in np.abs(analytic.envelopes[0])])
    return TransmitView(times, depth_at(acquisition, times), signal, envelope)


def kept_samples(scan: CompressedScan, frame: int, transmit: int, channel: int) -> tuple[FloatArray, FloatArray]:
    """The times of flight at which one trace's samples are taken, and their values (magnitudes, if complex)."""
    row = scan.transmits.index(transmit)
    samples = scan.frame(frame)[row, channel]
    times = scan.encoding.window.start_times(scan.acquisition)[row] + np.arange(len(samples)) * scan.period / len(
        samples
    )
    return times, np.abs(samples) if np.iscomplexobj(samples) else samples


def clearest_trace(found: Echoes) -> tuple[int, int]:
    """The (transmit, channel) that shows the recovery best: the nearest to the middle of those with most echoes."""
    counts = np.isfinite(found.times).sum(axis=-1)
    rows, channels = np.nonzero(counts >= np.quantile(counts, 0.75))
    best = np.argmin(np.hypot(rows - counts.shape[0] / 2, channels - counts.shape[1] / 2))
    return found.transmits[rows[best]], int(channels[best])


def image_line(image: Image, found: ScattererMap, scan: CompressedScan, x: float) -> tuple[FloatArray, FloatArray]:
    """The image's column at ``x`` and the map drawn along it, both over ``image.z`` and relative to the image's peak.

    The map knows only the ratios of its echoes, so one factor scales it to the image.
    """
    envelope = image.envelope / (image.envelope.max() or 1)

    def value_at(across: float, down: float) -> float:
        return float(envelope[np.abs(image.z - down).argmin(), np.abs(image.x - across).argmin()])

    points = [point for point in found.points if not abs(point.y - image.y) > image.wavelength]
    spots = [(point.x, point.z, _brightness(point, image, scan)) for point in points]
    spots += [
        (x, wall.z_at(x, image.y), _brightness(wall, image, scan))
        for wall in found.boundaries
        if wall.x_min <= x <= wall.x_max
    ]
    line = np.zeros(len(image.z))
    if spots:
        gauges = spots[: len(points)] or spots
        scale = np.median([value_at(across, down) / height for across, down, height in gauges])
        axial = scan.encoding.band.sigma * scan.acquisition.sound_speed / 2
        aperture = float(np.ptp(scan.acquisition.probe.x))
        for across, down, height in spots:
            # The beam's width, for an aperture that grows with depth until it is the whole array.
            lateral = 0.6 * image.wavelength * max(1, down / aperture) if aperture else np.inf
            distances = ((image.z - down) / axial) ** 2 + ((x - across) / lateral) ** 2
            line += scale * height * np.exp(-distances / 2)
    return envelope[:, np.abs(image.x - x).argmin()], line


def _brightness(reflector: Scatterer | Boundary, image: Image, scan: CompressedScan) -> float:
    """A reflector's echo times the number of channels that the image adds up in phase there."""
    probe, height = scan.acquisition.probe, 10 ** (reflector.amplitude_db / 20)
    if scan.acquisition.is_lines or probe.count == 1:
        return height
    if isinstance(reflector, Boundary):  # only the first Fresnel zone of a flat echo
        return height * min(probe.count, np.sqrt(image.wavelength * abs(reflector.depth)) / probe.pitch)
    geometry = geometry_of(scan.acquisition.with_transmits([len(scan.transmits) // 2]), image.wavelength)
    widths = np.full((1, probe.count), geometry.element_width / image.wavelength)
    place = [reflector.x, reflector.z, *[reflector.y] * probe.is_matrix]
    strengths = TravelTimes(geometry, widths).of("point", np.array(place))[1] + 1e-30
    angles = np.arctan2(reflector.x - probe.x, reflector.z - probe.z) - probe.tilts
    aperture = np.clip((1 - 2 * image.f_number * np.abs(np.tan(angles))) / TAPER, 0, 1)
    return height * max(1.0, float(aperture @ strengths / strengths.max()))
