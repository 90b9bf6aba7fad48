"""What a recording is, whatever file it came from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from io_formats.array_types import FloatArray, SampleArray
from io_formats.errors import InputError
from io_formats.model.acquisition import Acquisition
from io_formats.model.blocks import InMemory, ReadFrame, Subset, read_block
from io_formats.model.frame_times import are_even, from_first_frame, subset_timing, typical_rate
from io_formats.model.selection import Selection, select

Source: TypeAlias = Literal["file", "description", "default", "estimate"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Recording:
    """Full-rate samples, read when they are asked for. ``open_recording`` and ``from_samples`` make one.

    Parameters
    ----------
    acquisition : Acquisition
        How the samples were taken.
    frame_count : int
        At least 1.
    read_frame : function of an index
        Gives that frame as (transmit, channel, sample), in its stored type. If it is a ``BlockReader``,
        ``samples`` gets many frames from it in one read.
    timestamps : (frame,) float, optional
        The frames' times in seconds. They are kept only if uneven, so read ``frame_times``, which serves in
        either case.
    path : Path, optional
        The file that it was read from.
    format_name : str
        That file's format.
    sources : mapping
        Where each value of the acquisition came from, by its key in a description.
    notes : tuple of str
        Sentences that the user should see, such as an assumption that a reader had to make.
    side_files : tuple of Path
        Read along with ``path``: the description, a parameter file, or the files of a folder.
    described : mapping
        The values that the description and the overrides gave, in SI.
    parts : tuple of str
        The parts of the file's sequence, if that is duplex.
    part : str, optional
        Which of those this is.
    lossy_ratio : float, optional
        If the samples were restored from a lossy archive, how many times smaller than they it was.
    timing_spread : (float, float, float), optional
        If the timing was measured from the echoes: the standard deviations of the sound speed, as a share, and of
        the start time, in seconds, and their correlation.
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
        """One frame as (transmit, channel, sample): complex for ``iq``, real otherwise.

        Parameters
        ----------
        index : int
            From 0.
        """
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
