"""A few transmits of one frame, under a description that can be changed at little cost."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from io_formats import Acquisition, Recording
from io_formats.array_types import BoolArray, ComplexArray, FloatArray, IntArray, SampleArray
from io_formats.description.geometry import center_time
from usfri.model.propagation.geometry import Geometry, geometry_of
from usfri.model.pulse import Band
from usfri.preprocessing.demodulation import Analytic, demodulate
from usfri.preprocessing.window import Window

# The automatic gain follows each trace's power over this many reciprocal bandwidths.
GAIN_SPAN = 8
# It leaves an echo faint that has under this share of the power of one nearby: an edge wave, or a pulse's tail.
NEARBY_SHARE = 0.05
# Nearby is within this many reciprocal bandwidths.
NEARBY_SPAN = 20
# And under this share of the strongest anywhere.
FAINTEST_SHARE = 1e-4


@dataclass(frozen=True)
class Retiming:
    """How a description answers to another sound speed or start time."""

    keeps_fronts: bool = False
    """Steering angles and foci stay, where they were described. Otherwise the firing delays do."""
    from_center: bool = False
    """The start time counts from the front's crossing of the array's centre."""
    is_anchored: bool = False
    """A surface was found from its echo, and has taken up any time offset."""

    @classmethod
    def of(cls, recording: Recording) -> Self:
        described = recording.described
        keeps_fronts = recording.sources.get("transmit", "file") != "file" and "delays" not in described
        is_anchored = any(layer.thickness is None for layer in recording.acquisition.layers)
        return cls(keeps_fronts, described.get("time_zero") == "center", is_anchored)

    def applied(self, acquisition: Acquisition, speed: float, offset: float) -> Acquisition:
        """With the sound speed multiplied by ``speed``, and the start ``offset`` seconds later."""
        starts, sound_speed = acquisition.start_times + offset, acquisition.sound_speed * speed
        if not self.keeps_fronts or acquisition.layers:
            return replace(acquisition, start_times=starts).with_sound_speed(sound_speed)
        if self.from_center:
            starts += center_times(acquisition) * (1 / speed - 1)
        fronts = (
            replace(old, delays=old.delays / speed, front_time=old.front_time / speed) for old in acquisition.transmits
        )
        return replace(acquisition, start_times=starts, sound_speed=sound_speed, transmits=tuple(fronts))


def center_times(acquisition: Acquisition) -> FloatArray:
    return np.array([center_time(each, acquisition.probe, acquisition.probe_speed) for each in acquisition.transmits])


@dataclass(frozen=True, eq=False, kw_only=True)
class Trial:
    """``envelopes`` (transmit, channel, time) with their ``carriers``, as in ``Analytic``.

    ``stated`` describes them, down to their own sampling. The trial multiplies its sound speed by ``speed`` and adds
    ``offset`` seconds to its start times. ``levelled`` is the envelopes after automatic gain control, so that faint
    echoes count as much as a wall.
    """

    stated: Acquisition
    band: Band
    envelopes: ComplexArray
    levelled: ComplexArray
    carriers: FloatArray
    usable: BoolArray
    retiming: Retiming = Retiming()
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
        return self.retiming.applied(self.stated, self.speed, self.offset)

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

    def timed(self, speed: float, offset: float) -> Self:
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


def telling_transmits(acquisition: Acquisition, usable: BoolArray, most: int) -> list[int]:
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
    power = uniform_filter1d(envelopes.real**2 + envelopes.imag**2, int(GAIN_SPAN * oversampling) | 1)
    nearby = maximum_filter1d(power.mean(axis=1, keepdims=True), int(2 * NEARBY_SPAN * oversampling) | 1)
    power += NEARBY_SHARE * nearby + np.float32(FAINTEST_SHARE * nearby.max() + 1e-20)
    return envelopes * (1 / np.sqrt(power))
