"""Where Doppler looks: at the pixels of beamformed images, or along lines that came beamformed.

Lines are analysed as they were recorded, and only the results are scan-converted. Between two lines there is no phase.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import cast

import numpy as np

from io_formats.array_types import ComplexArray, FloatArray, SampleArray
from usfri.beamforming.beamformer import Beamformer, LineBeamformer, beamformer_of
from usfri.flow.autocorrelation import mean_frequencies
from usfri.model.propagation.depths import round_trip
from usfri.model.propagation.field import range_from_probe
from usfri.model.propagation.geometry import geometry_of
from usfri.preprocessing.calibration import Calibration
from usfri.preprocessing.demodulation import Demodulator

# Half as many pixels a side as a B-mode's still sample the speckle.
PIXELS_PER_WAVELENGTH = 2.0
# The receive aperture is this much narrower than a B-mode's. A wide one sees each velocity from many angles.
F_NUMBER_FACTOR = 1.5
# The echoes' frequency falls with depth. It is averaged over a Gaussian of this many pulse lengths.
FREQUENCY_CELLS = 10
# A gate reaches this many resolution cells each way along the beam, and one across it.
GATE_CELLS = 2.5


class FlowField(ABC):
    """Turns blocks of frames into complex samples (frame, depth, across), and their results into pixels (z, x)."""

    def __init__(self, calibration: Calibration, beamformer: Beamformer) -> None:
        self.calibration, self.beamformer = calibration, beamformer
        self.acquisition, self.band = calibration.acquisition, calibration.band
        self.demodulator = Demodulator.of(self.acquisition, self.band)
        # IQ that states no frequency of modulation was demodulated at its centre frequency.
        is_at_zero = self.acquisition.signal == "iq" and not self.acquisition.modulation_frequency
        self.unstated_carrier = (self.acquisition.center_frequency or 0) * is_at_zero
        self.wavelength = self.acquisition.sound_speed / (self.band.center + self.unstated_carrier)
        self.pulse_length = max(self.wavelength, self.acquisition.sound_speed / (2 * self.band.width))

    @property
    @abstractmethod
    def cell(self) -> tuple[float, float]:
        """The resolution in depth and across, in samples."""

    @abstractmethod
    def samples(self, block: SampleArray) -> ComplexArray:
        """The complex samples (frame, depth, across) of a recorded ``block`` (frame, transmit, channel, sample)."""

    @abstractmethod
    def wavelengths(self, flow: Callable[[], ComplexArray]) -> FloatArray:
        """The wavelength at each sample, in metres. ``flow()`` gives the filtered samples where there is flow."""

    @abstractmethod
    def drawn(self, values: np.ndarray) -> np.ndarray:
        """``values`` (depth, across) on the picture's pixels (z, x)."""

    @abstractmethod
    def gate(self, x: float, z: float) -> "FlowField":
        """The field of the few samples around a point."""

    def _wavelengths_in(self, envelopes: ComplexArray) -> FloatArray:
        """The wavelength, in metres, of the mean frequency at each time of ``envelopes`` (..., time)."""
        speed, rate = self.acquisition.sound_speed, self.demodulator.rate
        offsets = mean_frequencies(envelopes, FREQUENCY_CELLS * 2 * self.pulse_length / speed * rate)
        return speed / (self.demodulator.carrier + self.unstated_carrier + offsets * rate)


class ImageField(FlowField):
    """The pixels of images that are beamformed from channel data.

    The echoes' frequency is measured on the channels of ``frame``, which are many enough to average the speckle out.
    """

    def __init__(self, calibration: Calibration, beamformer: Beamformer, frame: int) -> None:
        super().__init__(calibration, beamformer)
        self.frame, self._wavelengths = frame, self._measured_wavelengths(frame)

    @property
    def cell(self) -> tuple[float, float]:
        width, height = (axis[1] - axis[0] for axis in (self.beamformer.x, self.beamformer.z))
        return self.pulse_length / height, self._beam_width / width

    @property
    def _beam_width(self) -> float:
        return self.wavelength * max(self.beamformer.f_number, 1)

    def samples(self, block: SampleArray) -> ComplexArray:
        return self.beamformer.images(block)

    def wavelengths(self, flow: Callable[[], ComplexArray]) -> FloatArray:
        return self._wavelengths

    def _measured_wavelengths(self, frame: int) -> FloatArray:
        usable, x, z = self.beamformer.usable, self.beamformer.x, self.beamformer.z
        transmit = int(np.argmax(usable.sum(axis=1)))
        envelopes = self.demodulator.envelopes(self.calibration.recording.frame(frame)[transmit, usable[transmit]])
        start = self.acquisition.start_times[transmit] - self.acquisition.pulse_delay
        ranges = range_from_probe(geometry_of(self.acquisition, self.wavelength), x[None, :], z[:, None])
        places = (round_trip(self.acquisition, ranges) - start) * self.demodulator.rate
        return np.interp(places, np.arange(envelopes.shape[-1]), self._wavelengths_in(envelopes))

    def drawn(self, values: np.ndarray) -> np.ndarray:
        return values

    def gate(self, x: float, z: float) -> FlowField:
        across, down = np.linspace(-1, 1, 3) * self._beam_width, np.linspace(-1, 1, 11) * GATE_CELLS * self.pulse_length
        aperture = {"f_number": self.beamformer.f_number, "y": self.beamformer.y}
        return ImageField(
            self.calibration, beamformer_of(self.calibration, x=x + across, z=z + down, **aperture), self.frame
        )


class LineField(FlowField):
    """The samples of ``lines`` that came beamformed, between two ``round_trips`` in seconds.

    A few lines hold too little speckle to tell the frequency, so that is measured on the flow, whose speckle changes.
    """

    def __init__(
        self, calibration: Calibration, beamformer: Beamformer, round_trips: FloatArray, lines: slice = slice(None)
    ) -> None:
        super().__init__(calibration, beamformer)
        # The mean of a short IQ line may be flow, so it stays. The clutter filter removes a receiver's constant offset.
        self.demodulator = replace(self.demodulator, keeps_offset=self.acquisition.signal == "iq")
        self.converter, self.lines, rate = cast(LineBeamformer, beamformer).converter, lines, self.demodulator.rate
        start = self.acquisition.start_times[0] - self.acquisition.pulse_delay
        first, last = np.clip((round_trips - start) * rate, 0, self.demodulator.recorded - 1)
        self.span, self.start_time = slice(int(first), int(np.ceil(last)) + 1), start + int(first) / rate

    @property
    def cell(self) -> tuple[float, float]:
        # Lines that lie far apart are averaged a little all the same, since each holds its own speckle.
        across = np.clip(self.wavelength / (self.acquisition.probe.pitch or self.wavelength), 0.5, 4)
        return 2 * self.pulse_length / self.acquisition.sound_speed * self.demodulator.rate, float(across)

    def samples(self, block: SampleArray) -> ComplexArray:
        return self.demodulator.envelopes(block[:, 0, self.lines])[..., self.span].swapaxes(1, 2)

    def wavelengths(self, flow: Callable[[], ComplexArray]) -> FloatArray:
        return self._wavelengths_in(flow().swapaxes(1, 2))[:, None]

    def drawn(self, values: np.ndarray) -> np.ndarray:
        return self.converter.drawn(values.T, self.start_time, self.demodulator.rate)

    def gate(self, x: float, z: float) -> FlowField:
        pixel = np.abs(self.beamformer.z - z).argmin(), np.abs(self.beamformer.x - x).argmin()
        line = min(round(self.converter.lines[pixel]), self.acquisition.probe.count - 1)
        reach = GATE_CELLS * 2 * self.pulse_length / self.acquisition.sound_speed
        round_trips = self.converter.times[pixel] + np.array([-reach, reach])
        return LineField(self.calibration, self.beamformer, round_trips, slice(line, line + 1))


def flow_field(calibration: Calibration, frame: int, f_number: float | None = None, y: float = 0.0) -> FlowField:
    """The field of a calibrated recording. ``frame`` is one that holds echoes."""
    beamformer = beamformer_of(calibration, f_number=f_number, y=y, pixels_per_wavelength=PIXELS_PER_WAVELENGTH)
    if isinstance(beamformer, LineBeamformer):
        return LineField(calibration, beamformer, round_trip(calibration.acquisition, calibration.window.depth))
    if f_number is None:
        beamformer = replace(beamformer, f_number=F_NUMBER_FACTOR * beamformer.f_number)
    return ImageField(calibration, beamformer, frame)
