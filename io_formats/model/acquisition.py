"""How the samples of a recording were taken."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Literal, Self, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike

from io_formats.array_types import BoolArray, FloatArray, frozen_floats
from io_formats.errors import InputError
from io_formats.model.layer import Layer
from io_formats.model.probe import Probe
from io_formats.model.transmit import Transmit

Signal: TypeAlias = Literal["rf", "iq", "envelope"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Acquisition:
    """How the samples were taken: the probe, the transmits and the time axis.

    Parameters
    ----------
    probe : Probe
        Channel i is its element i.
    transmits : tuple of Transmit
        The firings of one frame. Their fronts are those in the medium on the probe, at ``probe_speed``.
    sampling_frequency : float
        In Hz.
    sound_speed : float
        Of the last medium, below any layers, in m/s.
    sample_count : int
        In each trace.
    start_times : (transmit,) float, or one for all
        Seconds from the firing of a transmit's first element to its sample 0.
    center_frequency : float, optional
        Of the pulse, in Hz; of the first transmit, if they differ.
    signal : "rf", "iq" or "envelope"
        Envelope samples are linear magnitudes.
    modulation_frequency : float
        In Hz. IQ sample n times ``exp(+2j pi modulation_frequency n / sampling_frequency)`` is the analytic
        signal, up to one constant phase for the whole recording.
    pulse_delay : float
        Seconds from an echo's geometric time of flight to the peak of its envelope.
    listening : (transmit, channel) bool, optional
        The traces that were recorded. The default is all.
    frame_rate : float, optional
        The typical rate, in Hz. ``Recording.frame_times`` has each frame's own time.
    band : (float, float), optional
        The part of the spectrum to use, in Hz. By default it is measured.
    layers : tuple of Layer
        The media between the probe and the last one, from the probe down.
    time_gain : (sample,) float, optional
        The factor by which the scanner says that it amplified each sample. The samples include it.
    probe_id : str, optional
        Tells this probe from others of its model, such as by its serial number.
    has_nominal_pitch : bool
        Whether neither the file nor its description says how wide the probe is, so that x is not to scale.
    """

    probe: Probe
    transmits: tuple[Transmit, ...]
    sampling_frequency: float
    sound_speed: float
    sample_count: int
    start_times: FloatArray = field(default_factory=lambda: np.zeros(()))
    center_frequency: float | None = None
    signal: Signal = "rf"
    modulation_frequency: float = 0.0
    pulse_delay: float = 0.0
    listening: BoolArray | None = None
    frame_rate: float | None = None
    band: tuple[float, float] | None = None
    layers: tuple[Layer, ...] = ()
    time_gain: FloatArray | None = None
    probe_id: str | None = None
    has_nominal_pitch: bool = False

    def __post_init__(self) -> None:
        transmits = tuple(self.transmits)
        if not transmits:
            raise InputError("A recording needs at least one transmit.")
        if any(len(transmit.delays) != self.probe.count for transmit in transmits):
            raise InputError(f"Each transmit needs {self.probe.count} delays, one per element.")
        if len(transmits) > 1 and any(transmit.kind == "lines" for transmit in transmits):
            raise InputError("A frame of lines has exactly one entry in transmits.")
        if self.signal not in get_args(Signal):
            raise InputError(f"signal must be rf, iq or envelope, not {self.signal!r}.")
        if self.sample_count < 1:
            raise InputError("The traces hold no samples.")
        for name in ("sampling_frequency", "sound_speed", "center_frequency", "frame_rate"):
            if (value := getattr(self, name)) is not None:
                if not 0 < value < np.inf:
                    raise InputError(f"{name} must be a positive number, not {value}.")
                object.__setattr__(self, name, float(value))
        for name in ("modulation_frequency", "pulse_delay"):
            object.__setattr__(self, name, float(frozen_floats(name, getattr(self, name), ())))
        if self.band is not None:
            low, high = frozen_floats("band", self.band, (2,)).tolist()
            if not 0 <= low < high:
                raise InputError(f"band must run from a lower to a higher frequency, not from {low:g} to {high:g} Hz.")
            object.__setattr__(self, "band", (low, high))
        object.__setattr__(self, "layers", tuple(self.layers))
        object.__setattr__(self, "transmits", transmits)
        object.__setattr__(self, "sample_count", int(self.sample_count))
        object.__setattr__(self, "start_times", frozen_floats("start_times", self.start_times, (len(transmits),)))
        if self.time_gain is not None:
            object.__setattr__(
                self, "time_gain", frozen_floats("time_gain", self.time_gain, (np.size(self.time_gain),))
            )
        if self.listening is not None:
            object.__setattr__(self, "listening", np.array(self.listening, dtype=bool))
            if self.listening.shape != self.frame_shape[:2]:
                raise InputError(f"listening must have shape {self.frame_shape[:2]}, not {self.listening.shape}.")

    @property
    def frame_shape(self) -> tuple[int, int, int]:
        """(transmit, channel, sample)."""
        return len(self.transmits), self.probe.count, self.sample_count

    @property
    def is_lines(self) -> bool:
        """Whether the channels are beamformed or single-element lines rather than the elements of an array."""
        return self.transmits[0].kind == "lines"

    @property
    def probe_speed(self) -> float:
        """The speed of sound in the medium on the probe."""
        return self.layers[0].sound_speed if self.layers else self.sound_speed

    def times(self, transmit: int = 0) -> FloatArray:
        """The time of each sample after the first element of ``transmit`` fires.

        Parameters
        ----------
        transmit : int
            Its index. The result is (sample,), in seconds.
        """
        return self.start_times[transmit] + np.arange(self.sample_count) / self.sampling_frequency

    def with_transmits(self, indices: ArrayLike) -> Self:
        """Only the transmits at ``indices``.

        Parameters
        ----------
        indices : (transmit,) int
            In the order that they are to have.
        """
        chosen = np.asarray(indices, dtype=int)
        return replace(
            self,
            transmits=tuple(self.transmits[index] for index in chosen),
            start_times=self.start_times[chosen],
            center_frequency=self.transmits[chosen[0]].center_frequency or self.center_frequency,
            listening=None if self.listening is None else self.listening[chosen],
        )

    def with_sound_speed(self, sound_speed: float) -> Self:
        """The same firings with another speed in the last medium.

        The delays stay, so without layers the steering angles and foci move.

        Parameters
        ----------
        sound_speed : float
            In m/s.
        """
        return self._same_delays(replace(self, sound_speed=sound_speed))

    def with_layers(self, layers: Iterable[Layer]) -> Self:
        """The same firings through other layers. The delays stay, so the fronts follow ``probe_speed``.

        Parameters
        ----------
        layers : iterable of Layer
            From the probe down. They replace any that there are.
        """
        return self._same_delays(replace(self, layers=tuple(layers)))

    def _same_delays(self, changed: Self) -> Self:
        if changed.probe_speed == self.probe_speed or self.is_lines:
            return changed
        transmits = tuple(
            old.with_front_of(Transmit.from_delays(self.probe, old.delays, changed.probe_speed))
            for old in self.transmits
        )
        return replace(changed, transmits=transmits)
