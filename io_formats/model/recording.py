"""What a recording is, whatever file it came from."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, Self, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike

from io_formats.array_types import BoolArray, FloatArray, SampleArray, frozen_floats
from io_formats.errors import InputError
from io_formats.model.blocks import InMemory, ReadFrame, Subset, read_block
from io_formats.model.frame_times import are_even, from_first_frame, subset_timing, typical_rate
from io_formats.model.layer import Layer
from io_formats.model.probe import Probe
from io_formats.model.selection import Selection, select
from io_formats.model.transmit import Transmit

Signal: TypeAlias = Literal["rf", "iq", "envelope"]
Source: TypeAlias = Literal["file", "description", "default", "estimate"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Acquisition:
    """How the samples were taken: the probe, the transmits and the time axis. All values are SI.

    Sample n of transmit t is taken ``start_times[t] + n / sampling_frequency`` after that transmit's first element
    fires. An echo's envelope peaks ``pulse_delay`` after its geometric time of flight.

    ``iq`` samples times ``exp(+2j pi modulation_frequency n / sampling_frequency)`` are the analytic signal,
    up to one constant phase for the whole recording. ``envelope`` samples are linear magnitudes.

    Channel i is element i. ``listening`` (transmit, channel) marks the traces that were recorded; None means all.

    ``layers`` lie between the probe and the last medium, from the probe down. ``sound_speed`` is the last medium's,
    whereas the transmits' fronts are those in the medium on the probe, at ``probe_speed``. ``band`` is the part of
    the spectrum to use; None leaves that to be measured.

    ``frame_rate`` is the typical rate; ``Recording.frame_times`` has each frame's own time. ``time_gain`` (sample,) is
    the factor by which the scanner says that it amplified each sample, or None if it does not say. The samples
    include it. ``probe_id`` tells this probe from others of its model, such as by its serial number. It
    ``has_nominal_pitch`` if neither the file nor its description says how wide it is, so that x is not to scale.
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
        """The time of each sample after the first element of ``transmit`` fires."""
        return self.start_times[transmit] + np.arange(self.sample_count) / self.sampling_frequency

    def with_transmits(self, indices: ArrayLike) -> Self:
        """Only the transmits at ``indices``."""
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
        """
        return self._same_delays(replace(self, sound_speed=sound_speed))

    def with_layers(self, layers: Iterable[Layer]) -> Self:
        """The same firings through other layers. The delays stay, so the fronts follow ``probe_speed``."""
        return self._same_delays(replace(self, layers=tuple(layers)))

    def _same_delays(self, changed: Self) -> Self:
        if changed.probe_speed == self.probe_speed or self.is_lines:
            return changed
        transmits = tuple(
            old.with_front_of(Transmit.from_delays(self.probe, old.delays, changed.probe_speed))
            for old in self.transmits
        )
        return replace(changed, transmits=transmits)


@dataclass(frozen=True, eq=False, kw_only=True)
class Recording:
    """Full-rate samples, read when they are asked for.

    ``read_frame(index)`` returns the stored values in their stored type, with shape (transmit, channel, sample).
    If it is a ``BlockReader``, ``samples`` gets many frames from it in one read. ``timestamps`` (frame,) holds the
    frames' times in seconds if they do not come evenly; read ``frame_times``, which serves in either case.
    ``sources`` says where each acquisition value came from, by its key in a description. ``notes`` are sentences
    that the user should see, such as an assumption that a reader had to make. ``side_files`` were read along
    with ``path``: the description, a parameter file, or the files of a folder. ``described`` holds the
    values that the description and the overrides gave, in SI.
    If the file holds a duplex sequence, ``parts`` names its parts, and ``part`` the one that this is.
    ``lossy_ratio`` is set if the samples were restored from a lossy archive, so many times smaller than they.
    ``timing_spread`` is set if the timing was measured from the echoes: the standard deviations of the sound speed,
    as a share, and of the start time, and their correlation.
    """

    acquisition: Acquisition
    frame_count: int
    read_frame: ReadFrame = field(repr=False)
    timestamps: FloatArray | None = field(default=None, repr=False)
    path: Path | None = None
    format_name: str = "array"
    sources: Mapping[str, Source] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    side_files: tuple[Path, ...] = ()
    described: Mapping[str, Any] = field(default_factory=dict)
    parts: tuple[str, ...] = ()
    part: str | None = None
    lossy_ratio: float | None = None
    timing_spread: tuple[float, float, float] | None = None

    def __post_init__(self) -> None:
        if self.frame_count < 1:
            raise InputError(f"{self.name} holds no frames.")
        if self.timestamps is not None:
            times = from_first_frame(self.timestamps, self.frame_count)
            object.__setattr__(self, "timestamps", None if are_even(times) else times)
            rate = typical_rate(times)
            if rate and not np.isclose(rate, self.acquisition.frame_rate or 0, rtol=1e-9, atol=0):
                object.__setattr__(self, "acquisition", replace(self.acquisition, frame_rate=rate))

    @classmethod
    def from_samples(
        cls, samples: ArrayLike, acquisition: Acquisition, *, frame_times: ArrayLike | None = None
    ) -> Self:
        """A recording held in memory.

        Parameters
        ----------
        samples : (frame, transmit, channel, sample) array
            Complex for ``iq``, and otherwise real. Leading axes of size 1 may be left out.
        acquisition : Acquisition
            How they were taken.
        frame_times : (frame,) float, optional
            In seconds, for frames that do not come evenly at ``acquisition.frame_rate``.
        """
        array = np.asarray(samples)
        array = array.reshape((1,) * (4 - array.ndim) + array.shape)
        if array.shape[1:] != acquisition.frame_shape:
            raise InputError(f"Each frame of samples must have shape {acquisition.frame_shape}, not {array.shape[1:]}.")
        times = None if frame_times is None else np.asarray(frame_times, dtype=np.float64)
        return cls(acquisition=acquisition, frame_count=len(array), read_frame=InMemory(array), timestamps=times)

    @property
    def name(self) -> str:
        """What to call the recording in messages and titles."""
        return self.path.name if self.path else "the recording"

    @property
    def input_files(self) -> tuple[Path, ...]:
        """Every file that the recording was read from. No output may replace one."""
        return (self.path, *self.side_files) if self.path and not self.path.is_dir() else self.side_files

    @property
    def frame_times(self) -> FloatArray | None:
        """Each frame's time in seconds from the first, (frame,), or None if the recording does not say."""
        if self.timestamps is not None or self.acquisition.frame_rate is None:
            return self.timestamps
        return np.arange(self.frame_count) / self.acquisition.frame_rate

    def frame(self, index: int = 0) -> SampleArray:
        """One frame as (transmit, channel, sample): complex for ``iq``, real otherwise."""
        if not 0 <= index < self.frame_count:
            raise InputError(f"{self.name} has no frame {index}. Choose one from 0 to {self.frame_count - 1}.")
        return self._checked_block((index,))[0]

    def samples(self, frames: Selection = None) -> SampleArray:
        """A block of frames, in one read.

        Parameters
        ----------
        frames : int, slice, sequence of int or str, optional
            Such as ``3``, ``range(32, 64)`` or ``"0:8:2"``. The default is all, which must fit in memory.

        Returns
        -------
        (frame, transmit, channel, sample) array
            The frames in ascending order and in their stored type: complex for ``iq``, real otherwise. It may be a
            view of the recording's own memory, so copy it before you change it.
        """
        return self._checked_block(select(frames, range(self.frame_count), "frame", self.name))

    def subset(self, *, frames: Selection = None, transmits: Selection = None) -> Self:
        """Some frames and transmits as a recording of their own, numbered from 0. Nothing is read.

        Parameters
        ----------
        frames, transmits : int, slice, sequence of int or str, optional
            Such as ``3``, ``[0, 1, 5]`` or ``"0:8:2"``. The default is all. The chosen frames keep their intervals,
            and the frame rate becomes their typical rate.
        """
        every_frame, every_transmit = range(self.frame_count), range(len(self.acquisition.transmits))
        kept_frames = every_frame if frames is None else select(frames, every_frame, "frame", self.name)
        kept_transmits = select(transmits, every_transmit, "transmit", self.name)
        has_all_transmits = len(kept_transmits) == len(every_transmit)
        if has_all_transmits and len(kept_frames) == self.frame_count:
            return self
        times, rate = subset_timing(self.timestamps, self.acquisition.frame_rate, kept_frames)
        return replace(
            self,
            acquisition=replace(self.acquisition.with_transmits(kept_transmits), frame_rate=rate),
            frame_count=len(kept_frames),
            read_frame=Subset(self.read_frame, kept_frames, None if has_all_transmits else kept_transmits),
            timestamps=times,
        )

    def _checked_block(self, frames: Sequence[int]) -> SampleArray:
        block = read_block(self.read_frame, frames)
        if block.shape[1:] != self.acquisition.frame_shape:
            raise InputError(
                f"Frame {frames[0]} of {self.name} has shape {block.shape[1:]}, not {self.acquisition.frame_shape}."
            )
        if np.iscomplexobj(block) != (self.acquisition.signal == "iq"):
            raise InputError(f"The samples of {self.name} must be complex if, and only if, the signal is iq.")
        return block
