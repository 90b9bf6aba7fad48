"""A few transmits of one frame, under a description that can be changed at little cost."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from io_formats import Acquisition
from io_formats.array_types import BoolArray, ComplexArray, FloatArray, IntArray, SampleArray
from usfri.model.propagation.geometry import Geometry, geometry_of
from usfri.model.pulse import Band
from usfri.model.retiming import Retiming
from usfri.preprocessing.demodulation import Analytic, demodulate
from usfri.preprocessing.window import Window


@dataclass(frozen=True)
class AutomaticGain:
    """The gain control that lets faint echoes count as much as a wall. Spans are in reciprocal bandwidths."""

    span: int = 8
    """The gain follows each trace's power, averaged over this span."""
    nearby_span: int = 20
    """Within this span of a strong echo lie its tail and its edge waves, which must stay faint."""
    nearby_share: float = 0.05
    """So the gain does not raise what has under this share of the power of an echo nearby."""
    faintest_share: float = 1e-4
    """Nor does it raise what has under this share of the power of the strongest echo anywhere."""


GAIN = AutomaticGain()


@dataclass(frozen=True, eq=False, kw_only=True)
class ChannelData:
    """Demodulated channel data, as ``stated`` describes them but for a timing that is being tried.

    ``envelopes`` (transmit, channel, time) are complex, and ``carriers`` (transmit, channel) in Hz, as in ``Analytic``.
    ``levelled`` is the envelopes after automatic gain control. The timing that is tried multiplies the sound speed by
    ``speed``, and adds ``offset`` seconds to the start times; ``acquisition`` is the result.
    """

    stated: Acquisition
    band: Band
    envelopes: ComplexArray
    levelled: ComplexArray
    carriers: FloatArray
    usable: BoolArray
    retiming: Retiming = field(default_factory=Retiming)
    speed: float = 1.0
    offset: float = 0.0

    @classmethod
    def of_signal(cls, signal: Analytic, acquisition: Acquisition, duration: float) -> Self:
        """For the first ``duration`` seconds of ``signal``."""
        envelopes = signal.envelopes[..., : max(2, int(duration * signal.rate))] * signal.usable[..., None]
        envelopes /= np.abs(envelopes).max() or 1
        stated = replace(
            acquisition,
            start_times=signal.start_times,
            pulse_delay=0.0,
            sampling_frequency=signal.rate,
            sample_count=envelopes.shape[-1],
        )
        return cls(
            stated=stated,
            band=signal.band,
            envelopes=envelopes,
            levelled=_levelled(envelopes, signal.rate / signal.band.width),
            carriers=signal.carriers,
            usable=signal.usable,
        )

    @classmethod
    def of_samples(
        cls, frame: SampleArray, acquisition: Acquisition, window: Window, band: Band, usable: BoolArray
    ) -> Self:
        """For the ``window`` of a full-rate frame."""
        skipped = window.first_samples / acquisition.sampling_frequency
        cut = replace(acquisition, start_times=acquisition.start_times + skipped, sample_count=window.length)
        traces = window.cut(frame)
        traces /= np.abs(traces).max() or 1
        if acquisition.signal == "iq":
            traces *= np.exp(2j * np.pi * acquisition.modulation_frequency * skipped)[:, None, None]
        signal = demodulate(traces, cut, band, usable)
        return cls.of_signal(signal, acquisition, window.length / acquisition.sampling_frequency)

    @cached_property
    def acquisition(self) -> Acquisition:
        return self.retiming.applied(self.stated, self.stated.sound_speed * self.speed, self.offset)

    @property
    def wavelength(self) -> float:
        return self.band.wavelength(self.stated.sound_speed * self.speed)

    @cached_property
    def geometry(self) -> Geometry:
        return geometry_of(self.acquisition, self.wavelength)

    @property
    def widths(self) -> FloatArray:
        """The element's width in wavelengths of the frequency that each trace holds."""
        return self.geometry.element_width * self.carriers / self.acquisition.sound_speed

    def retimed(self, speed: float, offset: float) -> Self:
        """With this factor on the stated sound speed, and these seconds added to the stated start."""
        return replace(self, speed=float(speed), offset=float(offset))

    def rewired(self, elements: IntArray) -> Self:
        """With channel i on the element ``elements[i]``."""
        channels = np.argsort(elements)
        names = "envelopes", "levelled", "carriers", "usable"
        return replace(self, **{name: getattr(self, name).take(channels, axis=1) for name in names})

    def conjugated(self) -> Self:
        """With the other sign of Q, which mirrors the spectrum about the modulation frequency."""
        carriers = 2 * self.stated.modulation_frequency - self.carriers
        return replace(self, envelopes=self.envelopes.conj(), levelled=self.levelled.conj(), carriers=carriers)

    def at(self, times: FloatArray, *, levelled: bool = False) -> ComplexArray:
        """The analytic signal at the times of flight (..., trace); zero outside what is held."""
        count = self.envelopes.shape[-1]
        after = times - np.repeat(self.acquisition.start_times, self.usable.shape[1])
        places = after * self.stated.sampling_frequency
        before = np.clip(places, 0, count - 2).astype(int)
        flat, index = (
            (self.levelled if levelled else self.envelopes).ravel(),
            before + count * np.arange(self.usable.size),
        )
        values = flat[index] + (places - before).astype(np.float32) * (flat[index + 1] - flat[index])
        phases = (2 * np.pi * self.carriers.ravel() * after).astype(np.float32)
        return values * (np.cos(phases) + 1j * np.sin(phases)) * ((places >= 0) & (places <= count - 1))


def transmits_to_examine(acquisition: Acquisition, usable: BoolArray, most: int) -> list[int]:
    """Up to ``most`` transmits that many channels listened to, far enough apart to disagree, that still overlap."""
    counts = usable.sum(axis=1)
    heard = np.flatnonzero(counts >= 0.6 * counts.max())
    ordered = heard[np.argsort([acquisition.transmits[index].vector[0] for index in heard], kind="stable")]
    if len(ordered) <= most:
        return sorted(ordered.tolist())
    middle = len(ordered) // 2
    is_beam = acquisition.transmits[ordered[middle]].kind == "focused"
    reach = most // 2 if is_beam else max(most // 2, round(len(ordered) / 4))
    return sorted({int(ordered[round(place)]) for place in np.linspace(middle - reach, middle + reach, most)})


def _levelled(envelopes: ComplexArray, oversampling: float) -> ComplexArray:
    power = uniform_filter1d(envelopes.real**2 + envelopes.imag**2, int(GAIN.span * oversampling) | 1)
    nearby = maximum_filter1d(power.mean(axis=1, keepdims=True), int(2 * GAIN.nearby_span * oversampling) | 1)
    power += GAIN.nearby_share * nearby + np.float32(GAIN.faintest_share * nearby.max() + 1e-20)
    return envelopes * (1 / np.sqrt(power))
