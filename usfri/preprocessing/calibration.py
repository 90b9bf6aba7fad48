"""Calibration: the window, the band and the faulty channels, which all frames of a recording share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from math import prod

import numpy as np

from io_formats import Acquisition, InputError, Recording
from io_formats.array_types import BoolArray, FloatArray, IntArray, SampleArray
from io_formats.description.plausibility import check_values
from io_formats.model.selection import Selection, select
from usfri.model.pulse import Band
from usfri.preprocessing.band import MOST_TRACES, spread
from usfri.preprocessing.coded_pulses import unstated_chirp_doubts
from usfri.preprocessing.conditioning import Conditioning, as_recorded, conditioned
from usfri.preprocessing.elements import Elements, measure_elements
from usfri.preprocessing.faulty_channels import ChannelFaults, clipped_channels, find_faults, trace_levels
from usfri.preprocessing.frame_faults import Watch, frame_doubts
from usfri.preprocessing.frame_watch import FrameWatch
from usfri.preprocessing.mixed_pulses import band_of_transmits, frequency_groups
from usfri.preprocessing.surface import with_found_layers
from usfri.preprocessing.typical_frames import typical_frames
from usfri.preprocessing.window import Depth, Window, choose_window, missing_depths
from usfri.runtime.doubt import Doubt

# A note is given if the measured centre frequency differs from the stated one by more than this share.
FREQUENCY_SLIP = 0.3
# The frames that are looked at stay in memory, and are read only once, up to this many samples in all.
MOST_SAMPLES_HELD = 50_000_000


@dataclass(frozen=True, eq=False)
class Calibration:
    """What all frames of a recording share, as plain data.

    Attributes
    ----------
    transmits : tuple of int
        Those selected, by their indices in the file.
    recording : Recording
        Only those transmits, after the ``conditioning``. Its frames pass the ``watch`` as they are read.
    traces : (trace, sample) float32 or complex64
        Some usable ones, of typical frames, cut to the ``window``.
    sample_bytes : float
        What a sample takes in the file.
    examined_frame : int
        A typical frame of those asked for, on which the description and the settings are tested.
    doubts, timing_error
        ``pipeline.diagnosing.calibrate_and_diagnose`` adds the diagnosis's doubts, and sets the factor on the sound
        speed, and the seconds added to the start time, that would focus the echoes best.
    watch : Watch or None
        Knows the faults of single frames. A recording of one frame has none.
    """

    transmits: tuple[int, ...]
    recording: Recording
    window: Window
    band: Band
    faults: ChannelFaults
    traces: SampleArray
    sample_bytes: float
    notes: tuple[str, ...]
    examined_frame: int = 0
    doubts: tuple[Doubt, ...] = ()
    timing_error: tuple[float, float] = (1.0, 0.0)
    conditioning: Conditioning = field(default_factory=Conditioning)
    watch: Watch | None = None

    @property
    def acquisition(self) -> Acquisition:
        return self.recording.acquisition

    @cached_property
    def elements(self) -> Elements | None:
        """What the examined frame shows of each element. It is measured when it is first asked for."""
        return measure_elements(self.recording, frames=[self.examined_frame])

    def doubts_for(self, frames: Sequence[int]) -> tuple[Doubt, ...]:
        """The ``doubts``, and one that names any bad ones among ``frames``.

        Frames that have not been read yet are read for it, so call this after the work on them.
        """
        return *self.doubts, *frame_doubts(self.watch.faults(frames) if self.watch else {})


def check_recording(recording: object) -> None:
    """A file's values were checked on opening. Those of a recording that was made in memory are checked here."""
    if not isinstance(recording, Recording):
        raise InputError(
            f"This takes a Recording, not a {type(recording).__name__}. "
            "Make one with open_scan, or with Recording.from_samples."
        )
    if recording.path is None:
        acquisition = recording.acquisition
        values = {name: getattr(acquisition, name) for name in ("sampling_frequency", "sound_speed", "pulse_delay")}
        check_values(values | {"element_positions": acquisition.probe.positions, "start_time": acquisition.start_times})


def only_transmits(recording: Recording, transmits: tuple[int, ...]) -> Recording:
    """``recording`` with only ``transmits``, unless it has been narrowed to them already."""
    is_narrowed = len(transmits) == len(recording.acquisition.transmits)
    return recording if is_narrowed else recording.subset(transmits=transmits)


def calibrate(
    recording: Recording, transmits: Selection = None, depth: Depth = None, frames: Selection = None
) -> Calibration:
    """Measure what a recording's frames share, on a few typical ones.

    Parameters
    ----------
    recording : Recording
    transmits : int, slice, sequence of int or str, optional
        Those to use. The default is all.
    depth : (top, bottom) in metres, optional
        The window. By default all after the ring-down.
    frames : int, slice, sequence of int or str, optional
        Those that will be worked on. The default is all.
    """
    check_recording(recording)
    chosen = select(transmits, range(len(recording.acquisition.transmits)), "transmit", recording.name)
    whole, recording = recording, only_transmits(as_recorded(recording), chosen)
    read = lru_cache(max(1, MOST_SAMPLES_HELD // prod(recording.acquisition.frame_shape)))(recording.frame)
    every = range(recording.frame_count)
    asked = every if frames is None else select(frames, every, "frame", recording.name)
    typical, to_examine = typical_frames(recording, asked, read)
    middle = typical[len(typical) // 2]
    if not (finite := np.isfinite(read(middle))).any():
        raise InputError(f"The samples of {recording.name} are all NaN or infinite. Check how the file was exported.")

    recording = with_found_layers(recording, read(middle))
    acquisition, window = recording.acquisition, choose_window(recording, depth, read(middle))
    conditioning = Conditioning.for_frame(read(middle), acquisition, window)
    if conditioning.changes(acquisition):
        window = choose_window(recording, depth, conditioning.applied(read(middle), acquisition))
    sample = _Sample.of(typical, read, acquisition, window, conditioning)
    if not sample.levels.any():
        raise InputError(f"The samples of {recording.name} are constant within the depth window: it holds no signal.")
    faults = find_faults(sample.levels, acquisition, sample.clipped)
    sound = faults.usable(acquisition)[sample.transmits, sample.channels]
    sound |= not sound.any()
    traces = sample.traces if sound.all() else sample.traces[sound]
    band = band_of_transmits(traces, sample.transmits[sound], acquisition)

    notes = tuple(note for note in recording.notes if not isinstance(note, Doubt))
    notes += (*conditioning.notes(acquisition), *faults.notes(), *_band_notes(band, acquisition, conditioning))
    notes += missing_depths(depth, window.depth, "The record")
    watch = None
    if recording.frame_count > 1:
        watch = FrameWatch.like(map(read, typical), recording, window, may_clip=bool(sample.clipped.any()))
        for index in to_examine:
            watch.see([index], read(index)[None])
        to_examine.sort(key=lambda index: bool(watch.found[index]))
    elif not finite.all():
        notes += ("Some samples are NaN or infinite, and are taken as silence.",)
    known = tuple(note for note in recording.notes if isinstance(note, Doubt))
    return Calibration(
        transmits=chosen,
        recording=conditioned(recording, conditioning, watch),
        window=window,
        band=band,
        faults=faults,
        traces=traces,
        sample_bytes=_bytes_per_sample(whole, read(middle).dtype.itemsize),
        notes=notes,
        examined_frame=to_examine[0],
        doubts=known + unstated_chirp_doubts(traces, acquisition, band),
        conditioning=conditioning,
        watch=watch,
    )


@dataclass(frozen=True, eq=False)
class _Sample:
    """What some frames show within the window.

    ``levels`` (transmit, channel) is summed over them, and ``clipped`` marks the channels that clip if most frames do.
    ``traces`` (trace, sample) are a few of all theirs, from the given ``transmits`` and ``channels``.
    """

    levels: FloatArray
    clipped: BoolArray
    traces: SampleArray
    transmits: IntArray
    channels: IntArray

    @classmethod
    def of(
        cls,
        frames: Sequence[int],
        read: Callable[[int], SampleArray],
        acquisition: Acquisition,
        window: Window,
        conditioning: Conditioning,
    ) -> "_Sample":
        levels, is_envelope = np.zeros(acquisition.frame_shape[:2]), acquisition.signal == "envelope"
        clipped = np.zeros((len(frames), acquisition.probe.count), dtype=bool)
        picks, picked = np.zeros((len(frames), *levels.shape), dtype=bool), []
        candidates = np.flatnonzero(np.broadcast_to(ChannelFaults().usable(acquisition), picks.shape))
        picks.flat[spread(candidates[:, None], MOST_TRACES)[:, 0]] = True
        for position, recorded in enumerate(map(read, frames)):
            frame = conditioning.applied(recorded, acquisition)
            for transmit, stored in enumerate(frame):
                traces = window.cut_transmit(stored, transmit, window.length, keep_offset=is_envelope)
                levels[transmit] += trace_levels(traces)
                picked.append(traces[picks[position, transmit]])
                if frame is not recorded:  # a filter rounds off the flat tops that show clipping
                    traces = window.cut_transmit(recorded[transmit], transmit, window.length)
                if not is_envelope:
                    clipped[position] |= clipped_channels(traces, window.since_firing(acquisition, transmit))
        usually_clips = clipped.any(axis=1).mean() > 0.5
        _, transmits, channels = np.nonzero(picks)
        return cls(levels, clipped.any(axis=0) & usually_clips, np.concatenate(picked), transmits, channels)


def _band_notes(band: Band, acquisition: Acquisition, conditioning: Conditioning) -> list[str]:
    stated = acquisition.center_frequency
    if not band.measured:
        assumed = f"{band.lowest / 1e6:.2f} to {band.highest / 1e6:.2f} MHz"
        return [f"The spectrum shows no pulse above the noise, so usfri listens from {assumed}."]
    if acquisition.band:
        is_detected = acquisition.signal == "envelope"
        return ["The file holds envelopes, which have no frequencies to choose from: band is not used."] * is_detected
    has_carrier = acquisition.signal == "rf" or acquisition.modulation_frequency != 0
    has_one_pulse = not conditioning.harmonic and len(frequency_groups(acquisition)) == 1
    if stated and has_carrier and has_one_pulse and abs(band.center / stated - 1) > FREQUENCY_SLIP:
        return [
            f"The echoes centre on {band.center / 1e6:.2f} MHz, not the stated {stated / 1e6:.2f} MHz. usfri "
            "follows the echoes. If you are sure of the stated frequency, check the sampling frequency."
        ]
    return []


def _bytes_per_sample(recording: Recording, decoded: int) -> float:
    """What a sample takes in the file: ``decoded`` bytes, or fewer if it is deflated or stored in a narrower type."""
    stored = sum(path.stat().st_size for path in recording.input_files if path.is_file())
    return min(decoded, stored / (recording.frame_count * prod(recording.acquisition.frame_shape)) or decoded)
