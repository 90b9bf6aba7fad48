"""One firing of the array: when each element fires, and the wavefront that this makes."""

from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Literal, Self, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike

from io_formats.array_types import BoolArray, FloatArray, frozen_floats
from io_formats.errors import InputError
from io_formats.model.front_fit import fit_centres, fit_direction
from io_formats.model.probe import Probe

TransmitKind: TypeAlias = Literal["plane", "diverging", "focused", "element", "delays", "lines"]

# Scanners round delays to a clock of a few nanoseconds. A front that fits to this many seconds RMS is off by
# less than a twentieth of a period at 10 MHz.
FRONT_TOLERANCE = 5e-9
# Older scanners have a coarser clock, and another sound speed bends a front slightly. The best fit is still taken if
# it is this close, which is 0.02 mm of depth in tissue.
LOOSE_FRONT_TOLERANCE = 25e-9
# A curved front must fit this many times better than a plane one to be preferred.
CURVATURE_GAIN = 1.5
# A source on the array has an azimuth of 90 degrees, and in single precision that puts it a nanometre or two behind.
ON_THE_SURFACE = 1e-7  # m


def direction_of(azimuth: float, elevation: float) -> FloatArray:
    """The unit vector that is turned from +z by ``azimuth`` toward +x, and then by ``elevation`` toward +y."""
    return np.array([np.sin(azimuth) * np.cos(elevation), np.sin(elevation), np.cos(azimuth) * np.cos(elevation)])


@dataclass(frozen=True, eq=False)
class Waveform:
    """The echo of a point as the file states it: the drive, filtered by the probe on the way out and back.

    Parameters
    ----------
    samples : (sample,) float
        Real, in any unit, and without the transmit's ``polarity``. Sample 0 is at the geometric time of flight.
    sampling_frequency : float
        Of ``samples``, in Hz. It is usually far above the recording's.
    """

    samples: FloatArray
    sampling_frequency: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "samples", frozen_floats("A waveform", self.samples, (np.size(self.samples),)))
        if not self.samples.any() or not 0 < self.sampling_frequency < np.inf:
            raise InputError("A waveform needs samples that are not all zero, and a positive sampling frequency.")

    @cached_property
    def peak_time(self) -> float:
        """When the envelope peaks, in seconds from sample 0."""
        # The positive frequencies alone make the analytic signal. Padding keeps its end from wrapping round.
        count = len(self.samples)
        analytic = np.fft.ifft(np.fft.rfft(self.samples, 2 * count), 2 * count)
        return float(np.argmax(np.abs(analytic[:count]))) / self.sampling_frequency


@dataclass(frozen=True, eq=False)
class Transmit:
    """One firing. Time zero is when its first element fires. The class methods make one from its geometry.

    The front reaches a point p at

    - ``plane``: ``front_time + vector . p / c``, with ``vector`` the unit direction;
    - ``diverging`` and ``element``: ``front_time + |p - vector| / c``, with ``vector`` the source;
    - ``focused``: ``front_time -+ |p - vector| / c`` before and after the focus ``vector``;
    - ``delays`` (no simple shape fits): the earliest arrival from any firing element;
    - ``lines``: every channel is a line of its own, out from its element along the element's normal and back.

    Parameters
    ----------
    kind : str
        One of those above.
    delays : (element,) float
        Each element's firing time in seconds, and NaN for a silent one.
    vector : (3,) float
        A direction, or a place (x, y, z) in metres.
    front_time : float
        In seconds.
    polarity : int
        -1 if the pulse is inverted, as in half the firings of pulse inversion, and otherwise 1.
    center_frequency : float, optional
        Of this firing's pulse, in Hz.
    waveform : Waveform, optional
        The echo of this pulse from a point, if the file states it.
    """

    kind: TransmitKind
    delays: FloatArray
    vector: FloatArray
    front_time: float = 0.0
    _: KW_ONLY
    polarity: int = 1
    center_frequency: float | None = None
    waveform: Waveform | None = None

    def __post_init__(self) -> None:
        if self.kind not in get_args(TransmitKind):
            raise InputError(
                f"A transmit's kind must be one of {', '.join(get_args(TransmitKind))}, not {self.kind!r}."
            )
        delays = np.array(self.delays, dtype=np.float64)
        if delays.ndim != 1 or np.isinf(delays).any() or np.isnan(delays).all():
            raise InputError("A transmit needs one delay per element, and at least one element that fires.")
        delays.flags.writeable = False
        object.__setattr__(self, "delays", delays)
        object.__setattr__(self, "vector", frozen_floats("A transmit's direction or source", self.vector, (3,)))
        object.__setattr__(self, "front_time", float(frozen_floats("A transmit's front_time", self.front_time, ())))
        if self.polarity not in (1, -1):
            raise InputError(f"A transmit's polarity must be 1 or -1, not {self.polarity}.")
        if self.center_frequency is not None and not 0 < self.center_frequency < np.inf:
            raise InputError(f"A transmit's center_frequency must be a positive number, not {self.center_frequency}.")

    def with_front_of(self, other: "Transmit") -> Self:
        """This firing's pulse, sent with the delays and the wavefront of ``other``.

        Parameters
        ----------
        other : Transmit
            Of the same probe.
        """
        return replace(self, kind=other.kind, delays=other.delays, vector=other.vector, front_time=other.front_time)

    @classmethod
    def plane(cls, probe: Probe, angle: float, sound_speed: float, firing: ArrayLike | None = None) -> Self:
        """A plane wave in the x-z plane.

        Parameters
        ----------
        probe : Probe
            The elements that the delays are for.
        angle : float
            The steering, in radians toward +x.
        sound_speed : float
            Of the medium on the probe, in m/s.
        firing : (element,) bool, optional
            The elements that fire. The default is all.
        """
        if not abs(angle) <= np.pi / 2:
            raise InputError(f"A plane wave cannot be steered by {angle:g} radians. Give the angle in radians.")
        return cls.along(probe, [np.sin(angle), 0.0, np.cos(angle)], sound_speed, firing)

    @classmethod
    def along(cls, probe: Probe, direction: ArrayLike, sound_speed: float, firing: ArrayLike | None = None) -> Self:
        """A plane wave in any direction.

        Parameters
        ----------
        probe : Probe
            The elements that the delays are for.
        direction : (3,) float
            The unit vector (x, y, z) that it travels along.
        sound_speed : float
            Of the medium on the probe, in m/s.
        firing : (element,) bool, optional
            The elements that fire. The default is all.
        """
        vector = frozen_floats("The direction of a plane wave", direction, (3,))
        return cls._from_front("plane", vector, probe.positions @ vector / sound_speed, firing)

    @classmethod
    def diverging(cls, probe: Probe, source: ArrayLike, sound_speed: float, firing: ArrayLike | None = None) -> Self:
        """A wave that spreads from a virtual source behind the array.

        Parameters
        ----------
        probe : Probe
            The elements that the delays are for.
        source : (3,) float
            (x, y, z), in metres.
        sound_speed : float
            Of the medium on the probe, in m/s.
        firing : (element,) bool, optional
            The elements that fire. The default is all.
        """
        point = frozen_floats("The virtual source", source, (3,))
        return cls._from_front("diverging", point, _distances(probe, point) / sound_speed, firing)

    @classmethod
    def focused(cls, probe: Probe, focus: ArrayLike, sound_speed: float, firing: ArrayLike | None = None) -> Self:
        """A wave that converges on a focus and spreads beyond it.

        Parameters
        ----------
        probe : Probe
            The elements that the delays are for.
        focus : (3,) float
            (x, y, z), in metres.
        sound_speed : float
            Of the medium on the probe, in m/s.
        firing : (element,) bool, optional
            The elements that fire. The default is all.
        """
        point = frozen_floats("The focus", focus, (3,))
        return cls._from_front("focused", point, -_distances(probe, point) / sound_speed, firing)

    @classmethod
    def element(cls, probe: Probe, index: int) -> Self:
        """One element firing alone.

        Parameters
        ----------
        probe : Probe
            The elements that the delays are for.
        index : int
            The element, from 0.
        """
        return cls("element", np.where(np.arange(probe.count) == index, 0.0, np.nan), probe.positions[index])

    @classmethod
    def lines(cls, probe: Probe) -> Self:
        """Stands for all the firings of a frame of beamformed or single-element lines.

        Parameters
        ----------
        probe : Probe
            The origins and directions of the lines.
        """
        return cls("lines", np.zeros(probe.count), np.array([0.0, 0.0, 1.0]))

    @classmethod
    def from_delays(cls, probe: Probe, delays: ArrayLike, sound_speed: float) -> Self:
        """The simplest front that explains the delays.

        Parameters
        ----------
        probe : Probe
            The elements that the delays are for.
        delays : (element,) float
            In seconds, and NaN for a silent element. They are shifted so that the earliest is 0.
        sound_speed : float
            Of the medium on the probe, in m/s.
        """
        times = np.array(delays, dtype=np.float64)
        if times.shape != (probe.count,):
            raise InputError(f"A transmit needs {probe.count} delays, one per element, not an array of {times.shape}.")
        firing = np.isfinite(times)
        if not firing.any():
            raise InputError("No element fires in one of the transmits.")
        if firing.sum() == 1:
            return cls.element(probe, int(np.argmax(firing)))
        times = np.where(firing, times - times[firing].min(), np.nan)
        positions, tilts, paths = probe.positions[firing], probe.tilts[firing], times[firing] * sound_speed
        candidates = [cls.along(probe, fit_direction(positions, paths), sound_speed, firing)]
        misfits = [np.nanstd(times - candidates[0].delays)]
        for centre in fit_centres(positions, paths) if misfits[0] >= FRONT_TOLERANCE else []:
            x, _, z = (centre - positions).T
            ahead = np.mean(x * np.sin(tilts) + z * np.cos(tilts))
            candidates.append((cls.focused if ahead > 0 else cls.diverging)(probe, centre, sound_speed, firing))
            misfits.append(CURVATURE_GAIN * np.nanstd(times - candidates[-1].delays))
        best = candidates[int(np.argmin(misfits))]
        if np.nanstd(times - best.delays) < LOOSE_FRONT_TOLERANCE:
            return cls(best.kind, times, best.vector, best.front_time + np.nanmean(times - best.delays))
        return cls("delays", times, np.array([0.0, 0.0, 1.0]))

    @classmethod
    def _from_front(cls, kind: TransmitKind, vector: FloatArray, times: FloatArray, firing: ArrayLike | None) -> Self:
        used = np.ones(len(times), dtype=bool) if firing is None else np.asarray(firing, dtype=bool)
        if used.shape != times.shape or not used.any():
            raise InputError(f"firing must mark at least one of the {len(times)} elements.")
        first = float(times[used].min())
        return cls(kind, np.where(used, times - first, np.nan), vector, -first)

    @property
    def firing(self) -> BoolArray:
        return np.isfinite(self.delays)

    @property
    def angle(self) -> float:
        """The steering angle of a plane wave, in radians toward +x."""
        return float(np.arctan2(self.vector[0], self.vector[2]))

    @property
    def elevation(self) -> float:
        """The steering angle of a plane wave out of the x-z plane, in radians toward +y."""
        return float(np.arctan2(self.vector[1], np.hypot(self.vector[0], self.vector[2])))


def origin_time(transmit: Transmit, sound_speed: float) -> float:
    """When a plane or spherical front crosses the origin, after its first element fires. This is UFF's time zero."""
    if transmit.kind == "plane":
        return transmit.front_time
    travel = float(np.linalg.norm(transmit.vector)) / sound_speed
    # UFF tells diverging from focused by the sign of z alone, so an element at z = 0 counts as a focus.
    return transmit.front_time + (travel if transmit.vector[2] < -ON_THE_SURFACE else -travel)


def _distances(probe: Probe, point: FloatArray) -> FloatArray:
    return np.linalg.norm(probe.positions - point, axis=1)
