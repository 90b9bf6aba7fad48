"""Calibration: the window, the band and the faulty channels, which all frames of a recording share."""

from dataclasses import dataclass, replace
from functools import partial
from math import prod

import numpy as np

from io_formats import Acquisition, InputError, Recording
from io_formats.array_types import FloatArray, SampleArray
from io_formats.description.plausibility import check_values
from io_formats.model.selection import Selection, select
from usfri.model.pulse import Band
from usfri.preprocessing.band import MOST_TRACES, band_of, spread
from usfri.preprocessing.faulty_channels import ChannelFaults, clipped_channels, find_faults, trace_levels
from usfri.preprocessing.surface import with_found_layers
from usfri.preprocessing.window import Depth, Window, choose_window, depth_ends
from usfri.runtime.doubt import Doubt

# A stated centre frequency further than this from the measured one is worth a word.
FREQUENCY_SLIP = 0.3


@dataclass(frozen=True, eq=False)
class Calibration:
    """What all frames of a recording share, as plain data.

    ``recording`` has only the selected ``transmits``. ``traces`` (trace, sample) are some usable ones, cut to the
    window. ``examined_frame`` is the frame on which the description is tested. ``doubts`` are those that came with the
    recording; ``pipeline.diagnosing.calibrate_and_diagnose`` adds the diagnosis's own, and sets ``timing_error``: the
    factor on the sound speed, and the seconds added to the start time, that would focus the echoes best.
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

    @property
    def acquisition(self) -> Acquisition:
        return self.recording.acquisition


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
    if len(transmits) == len(recording.acquisition.transmits):
        return recording
    acquisition = recording.acquisition.with_transmits(transmits)
    return replace(recording, acquisition=acquisition, read_frame=partial(_read_transmits, recording, transmits))


def _read_transmits(recording: Recording, transmits: tuple[int, ...], index: int) -> SampleArray:
    return recording.frame(index)[list(transmits)]


def calibration_frames(recording: Recording) -> list[int]:
    """The first, middle and last, so that a frame's result does not depend on which others are selected."""
    return sorted({0, recording.frame_count // 2, recording.frame_count - 1})


def calibrate(recording: Recording, selection: Selection = None, depth: Depth = None) -> Calibration:
    check_recording(recording)
    transmits = select(selection, range(len(recording.acquisition.transmits)), "transmit", recording.name)
    whole, recording = recording, with_found_layers(only_transmits(recording, transmits))
    acquisition = recording.acquisition
    window = choose_window(recording, depth)
    looked_at = calibration_frames(recording)
    levels = np.zeros(acquisition.frame_shape[:2])
    clipped = np.zeros(acquisition.probe.count, dtype=bool)
    picks = np.zeros((len(looked_at), *levels.shape), dtype=bool)
    candidates = np.flatnonzero(np.broadcast_to(ChannelFaults().usable(acquisition), picks.shape))
    picks.flat[spread(candidates[:, None], MOST_TRACES)[:, 0]] = True
    picked, loudness, any_finite, all_finite = [], list[float](), False, True
    for position, index in enumerate(looked_at):
        frame = recording.frame(index)
        for transmit, stored in enumerate(frame):
            traces = window.cut_transmit(stored, transmit, window.length, keep_offset=acquisition.signal == "envelope")
            levels[transmit] += trace_levels(traces)
            if acquisition.signal != "envelope":
                clipped |= clipped_channels(traces, _since_firing(acquisition, window, transmit))
            picked.append(traces[picks[position, transmit]])
        loudness.append(levels.sum() - sum(loudness))
        finite = np.isfinite(frame)
        any_finite, all_finite = any_finite or bool(finite.any()), all_finite and bool(finite.all())
    if not any_finite:
        raise InputError(f"The samples of {recording.name} are all NaN or infinite. Check how the file was exported.")
    if not levels.any():
        raise InputError(f"The samples of {recording.name} are constant within the depth window: it holds no signal.")

    faults = find_faults(levels, acquisition, clipped)
    traces = np.concatenate(picked)
    sound = np.broadcast_to(faults.usable(acquisition), picks.shape)[picks]
    traces = traces[sound] if sound.any() else traces
    band = band_of(traces, acquisition)
    notes = tuple(note for note in recording.notes if not isinstance(note, Doubt))
    notes += (*faults.notes(), *_band_notes(band, recording), *_window_notes(window, depth))
    if not all_finite:
        notes += ("Some samples are NaN or infinite, and are taken as silence.",)
    sample_bytes = _bytes_per_sample(whole, frame.dtype.itemsize)
    loudest = looked_at[int(np.argmax(loudness))]
    known = tuple(note for note in recording.notes if isinstance(note, Doubt))
    return Calibration(transmits, recording, window, band, faults, traces, sample_bytes, notes, loudest, known)


def _since_firing(acquisition: Acquisition, window: Window, transmit: int) -> FloatArray:
    """The time of each of the window's samples after the last element has fired."""
    first = acquisition.start_times[transmit] - np.nanmax(acquisition.transmits[transmit].delays)
    return first + (window.first_samples[transmit] + np.arange(window.length)) / acquisition.sampling_frequency


def _band_notes(band: Band, recording: Recording) -> list[str]:
    stated = recording.acquisition.center_frequency
    if not band.measured:
        assumed = f"{band.lowest / 1e6:.2f} to {band.highest / 1e6:.2f} MHz"
        return [f"The spectrum shows no pulse above the noise, so usfri listens from {assumed}."]
    if recording.acquisition.band:
        is_detected = recording.acquisition.signal == "envelope"
        return ["The file holds envelopes, which have no frequencies to choose from: band is not used."] * is_detected
    has_carrier = recording.acquisition.signal == "rf" or recording.acquisition.modulation_frequency != 0
    if stated and has_carrier and abs(band.center / stated - 1) > FREQUENCY_SLIP:
        return [
            f"The echoes centre on {band.center / 1e6:.2f} MHz, not the stated {stated / 1e6:.2f} MHz. usfri "
            "follows the echoes. If you are sure of the stated frequency, check the sampling frequency."
        ]
    return []


def _window_notes(window: Window, depth: Depth) -> list[str]:
    if all(
        asked is None or abs(asked - used) < 1e-3 for asked, used in zip(depth_ends(depth), window.depth, strict=True)
    ):
        return []
    return [f"The record covers only {window.depth[0] * 1e3:.1f} to {window.depth[1] * 1e3:.1f} mm of the window."]


def _bytes_per_sample(recording: Recording, decoded: int) -> float:
    """A file that is deflated, or holds a narrower type than it is read as, takes fewer."""
    stored = sum(path.stat().st_size for path in recording.input_files if path.is_file())
    return min(decoded, stored / (recording.frame_count * prod(recording.acquisition.frame_shape)) or decoded)
