"""The compressed scan: all that recovery is allowed to see."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, Self, TypeAlias, get_args

import numpy as np

from io_formats import Acquisition, InputError
from io_formats.array_types import BoolArray, ComplexArray, FloatArray, IntArray, SampleArray
from usfri.compression.deferred import Deferred
from usfri.compression.fingerprint import Fingerprint
from usfri.compression.g3p_kernel import to_coefficients, to_samples
from usfri.compression.streams import Streams
from usfri.model.harmonics import Harmonics
from usfri.model.propagation.depths import depth_at, round_trip
from usfri.model.pulse import Band
from usfri.preprocessing.elements import Elements
from usfri.preprocessing.faulty_channels import ChannelFaults
from usfri.preprocessing.selection import Selection, select
from usfri.preprocessing.window import Depth, Window, clip_depth, departure_times
from usfri.runtime.doubt import Doubt
from usfri.runtime.progress import Progress, reporting

Samples: TypeAlias = int | Literal["auto", "band"]
Keep: TypeAlias = Literal["reflectors", "image"]

KEEPS = get_args(Keep)
DEFAULT_SAMPLES = 33
FEWEST_NUMBERS = 4
# The time gain rises from zero and returns to it over this many pulse sigmas, so that the cut makes no echo.
EDGE_SIGMAS = 3
# The times from its peak, in its own sigmas, at which an echo's envelope is stored.
SHAPE_LAGS = np.arange(-10, 33) / 2


@dataclass(frozen=True, eq=False, kw_only=True)
class Encoding:
    """How a trace becomes its samples: the front end, its settings, and the kernel.

    The kernel of a trace has ``weights`` on the run of indices from its entry in ``first_indices`` (transmit,
    channel), and a period of ``period_samples`` recorded samples. ``coherent`` applies ``gain``, given at even steps
    over the window, before it. ``envelope`` subtracts a floor of about ``noise_floor`` from echoes that are
    ``echo_sigma`` seconds wide, which leaves ``echo_shape`` of a typical one.
    """

    front_end: str
    is_coherent: bool
    band: Band
    window: Window
    period_samples: int
    weights: FloatArray
    first_indices: IntArray
    gain: FloatArray = field(default_factory=lambda: np.ones(2))
    noise_floor: float = 0.0
    echo_sigma: float = 0.0
    echo_shape: FloatArray = field(default_factory=lambda: np.exp(-(SHAPE_LAGS**2) / 2))

    @property
    def indices(self) -> IntArray:
        """The Fourier indices kept, as (transmit, channel, M)."""
        return self.first_indices[..., None] + np.arange(len(self.weights))

    def gain_at(self, times: FloatArray, sampling_frequency: float) -> FloatArray:
        """The gain at ``times`` after the window's first sample; zero outside the window."""
        duration = (self.window.length - 1) / sampling_frequency
        edge = np.clip(np.minimum(times, duration - times) / (EDGE_SIGMAS * self.band.sigma), 0, 1)
        return np.interp(times, np.linspace(0, duration, len(self.gain)), self.gain) * edge**2 * (3 - 2 * edge)

    def to_samples(self, coefficients: ComplexArray) -> SampleArray:
        """X[k] (transmit, channel, M) to c[n]."""
        samples = to_samples(coefficients, self.weights, self.first_indices)
        return samples.astype(np.complex64) if self.is_coherent else samples.real.astype(np.float32)

    def to_coefficients(self, samples: SampleArray) -> ComplexArray:
        return to_coefficients(samples, self.weights, self.first_indices)

    def offsets(self, delays: FloatArray, sampling_frequency: float) -> FloatArray:
        """Delays in periods as seconds after the window's start. An echo just before that wraps to the period's end."""
        spare = 1 - self.window.length / self.period_samples
        return np.where(delays > 1 - spare / 2, delays - 1, delays) * self.period_samples / sampling_frequency


@dataclass(frozen=True, eq=False, kw_only=True)
class CompressedScan:
    """A few samples of each trace, with the geometry and settings that give them meaning.

    ``frames`` and ``transmits`` are the indices, in the recording, of those that were kept. ``reason`` says in one
    line why the front end was chosen, and ``notes`` are sentences that the user should see. No output may
    replace one of the ``input_files``.

    If ``keep`` is "image", ``streams`` hold the channel data, and the samples are taken from what they restore.
    ``likeness`` is then that of the first frame, if it was measured. With a ``ratio``, which is the one asked for,
    a scan of reflectors has its samples in ``streams``. ``timing_error`` is the factor on the sound speed, and the
    seconds to add to the start time, that would focus the echoes best; None if that was not examined.
    ``timing_spread`` is as in a ``Recording``.
    """

    acquisition: Acquisition
    encoding: Encoding
    frames: tuple[int, ...]
    transmits: tuple[int, ...]
    read_frame: Callable[[int], SampleArray] = field(repr=False)
    faults: ChannelFaults = field(default_factory=ChannelFaults)
    reason: str = ""
    notes: tuple[str, ...] = ()
    source_name: str = "the recording"
    source_sample_bytes: float = 4
    path: Path | None = None
    input_files: tuple[Path, ...] = ()
    doubts: tuple[Doubt, ...] = ()
    keep: Keep = "reflectors"
    ratio: float | None = None
    likeness: float | None = None
    streams: Streams | None = None
    timing_error: tuple[float, float] | None = None
    timing_spread: tuple[float, float, float] | None = None
    fingerprint: Deferred[Fingerprint] = field(default_factory=Deferred, repr=False)
    measured_elements: Deferred[Elements] = field(default_factory=Deferred, repr=False)

    @property
    def elements(self) -> Elements | None:
        """Each element's sensitivity, noise and delay, measured on the first frame at full rate, if that could be."""
        return self.measured_elements()

    @property
    def name(self) -> str:
        return self.path.name if self.path else self.source_name

    @property
    def front_end(self) -> str:
        return self.encoding.front_end

    @property
    def depth(self) -> tuple[float, float]:
        """The window, in metres."""
        return self.encoding.window.depth

    @property
    def held_depth(self) -> tuple[float, float]:
        """The depths whose echoes the samples hold. In a narrowed scan they are more than are reported."""
        acquisition, window = self.acquisition, self.encoding.window
        start = float((window.start_times(acquisition) - departure_times(acquisition)).max())
        top, bottom = depth_at(
            acquisition, [max(start, 0), start + window.length / acquisition.sampling_frequency]
        ).tolist()
        rounding = acquisition.sound_speed / acquisition.sampling_frequency
        return (
            top if top < self.depth[0] - rounding else self.depth[0],
            bottom if bottom > self.depth[1] + rounding else self.depth[1],
        )

    @property
    def frame_count(self) -> int:
        return len(self.frames)

    @property
    def numbers_per_trace(self) -> int:
        """Real numbers kept of each trace; a complex sample counts as two."""
        return len(self.encoding.weights) * (2 if self.encoding.is_coherent else 1)

    @property
    def holds_band(self) -> bool:
        """Whether each trace's samples span the pulse's band, and so its speckle too."""
        encoding = self.encoding
        needed = self.harmonics.between(encoding.band.low, encoding.band.high) if encoding.is_coherent else None
        return needed is not None and len(encoding.weights) >= len(needed)

    @property
    def period(self) -> float:
        """The kernel's period tau, in seconds."""
        return self.encoding.period_samples / self.acquisition.sampling_frequency

    @property
    def harmonics(self) -> Harmonics:
        return Harmonics(self.acquisition, self.encoding.period_samples)

    @property
    def usable(self) -> BoolArray:
        return self.faults.usable(self.acquisition)

    def frame(self, index: int | None = None) -> SampleArray:
        """The samples c[n] of the recording's frame ``index`` (default the first kept), as (transmit, channel, n)."""
        if index is None:
            index = self.frames[0]
        elif index not in self.frames:
            (index,) = select(index, self.frames, "frame", self.name)
        return self.read_frame(index)

    def coefficients(self, index: int) -> ComplexArray:
        """The Fourier coefficients that a frame's samples hold, as (transmit, channel, M)."""
        return self.encoding.to_coefficients(self.frame(index))

    def in_memory(self, progress: Progress | None = None) -> Self:
        """The same scan with all frames read now, so that it no longer needs any file."""
        self.fingerprint(), self.measured_elements()
        frames = reporting(self.frames, "Compressing", progress)
        if self.streams:
            self.streams.hold(frames)
            return self
        return replace(self, read_frame={index: self.read_frame(index) for index in frames}.__getitem__)

    def narrowed(self, *, frames: Selection = None, transmits: Selection = None, depth: Depth = None) -> Self:
        """Part of the scan. A narrower ``depth`` limits what is reported; the samples stay as they are."""
        kept = select(transmits, self.transmits, "transmit", self.name)
        rows = [self.transmits.index(index) for index in kept]
        limits = clip_depth(depth, self.depth, f"the window stored in {self.name}")
        window = replace(self.encoding.window.with_transmits(rows), depth=limits)
        return replace(
            self,
            acquisition=self.acquisition.with_transmits(rows),
            encoding=replace(self.encoding, window=window, first_indices=self.encoding.first_indices[rows]),
            frames=select(frames, self.frames, "frame", self.name),
            transmits=kept,
            read_frame=lambda index: self.read_frame(index)[rows],
            streams=self.streams and self.streams.with_rows(rows),
        )

    def with_sound_speed(self, sound_speed: float) -> Self:
        """The same samples, read with another speed of sound."""
        if sound_speed == self.acquisition.sound_speed:
            return self
        acquisition = self.acquisition.with_sound_speed(sound_speed)
        top, bottom = depth_at(acquisition, round_trip(self.acquisition, self.depth)).tolist()
        window = replace(self.encoding.window, depth=(top, bottom))
        scan = replace(self, acquisition=acquisition, encoding=replace(self.encoding, window=window))
        return replace(scan, timing_error=None, doubts=tuple(each for each in self.doubts if each.kind != "timing"))

    def summary(self) -> dict[str, Any]:
        """The settings that made the scan, as plain SI values."""
        band = self.encoding.band
        return {
            "source": self.source_name,
            "keep": self.keep,
            "front_end": self.front_end,
            "reason": self.reason,
            "samples": self.numbers_per_trace,
            "depth": list(self.depth),
            "center_frequency": band.center,
            "band": [band.low, band.high],
            "frames": self.frame_count,
            "transmits": len(self.transmits),
            "notes": list(self.notes),
            "doubts": [str(doubt) for doubt in self.doubts],
        }


def check_compressed(scan: object) -> None:
    if not isinstance(scan, CompressedScan):
        raise InputError(f"This takes a CompressedScan, not a {type(scan).__name__}. Call compress first.")


def checked_count(count: int | None) -> int | None:
    if count is not None and (int(count) != count or count < 1):
        raise InputError(f"The count must be a whole number of at least 1, not {count}.")
    return count
