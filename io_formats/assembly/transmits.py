"""A recording's transmits, from the firings that its file states and those that the user describes."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from io_formats.array_types import FloatArray, IntArray
from io_formats.assembly.contents import Contents
from io_formats.assembly.pulses import Pulse
from io_formats.assembly.sequence import BMODE, chosen_part, split_sequence
from io_formats.description.geometry import TRANSMIT_KEYS, center_time, described_transmit_count, described_transmits
from io_formats.errors import InputError
from io_formats.model.probe import Probe
from io_formats.model.transmit import Transmit, direction_of


def is_retimed(given: Mapping[str, Any]) -> bool:
    """Whether the user describes the transmits."""
    return any(key in given for key in TRANSMIT_KEYS)


def as_frames(contents: Contents, given: Mapping[str, Any], probe: Probe, sound_speed: float) -> Contents:
    """One part of the file's sequence, with a frame for each repeat of its firings, and with their times."""
    count = contents.shape[1]
    if contents.is_lines or not contents.firings:
        chosen_part({BMODE: np.arange(count)[None]}, given)
        return contents
    firings, pulses = contents.firings(probe, sound_speed), contents.pulses or [Pulse()] * count
    if len(firings) != count:
        raise InputError(f"It holds samples of {count} transmits but describes {len(firings)}. Export it again.")
    kinds: list[Hashable] = [
        (transmit.delays.tobytes(), start, pulse, listening.tobytes())
        for (transmit, start), pulse, listening in zip(firings, pulses, contents.placement.listening, strict=True)
    ]
    # A user who describes every stored firing knows of differences that the file does not state.
    if contents.is_split or (is_retimed(given) and described_transmit_count(given, probe.count) == count):
        kinds = list(range(count))
    parts = split_sequence(kinds)
    name, notes = (BMODE, []) if contents.is_split else chosen_part(parts, given)
    repeats = parts[name]
    times, rate = _timed(contents, repeats)
    if len(repeats) > 1:
        notes.append(f"Each stored frame repeats its firings {len(repeats)} times, and each repeat is read as a frame.")
    return replace(
        contents,
        placement=contents.placement.regrouped(repeats) if repeats.shape != (1, count) else contents.placement,
        firings=lambda *_: [firings[index] for index in repeats[0]],
        pulses=[pulses[index] for index in repeats[0]],
        firing_times=times,
        values={**contents.values, "frame_rate": rate},
        parts=tuple(parts) if len(parts) > 1 else contents.parts,
        part=name if len(parts) > 1 else contents.part,
        notes=[*contents.notes, *notes],
    )


def _timed(contents: Contents, repeats: IntArray) -> tuple[FloatArray | None, float | None]:
    """The time (frame, 1) of each frame that ``repeats`` makes, and the rate of the frames if the file states one."""
    pages, count = contents.shape[:2]
    times, rate = contents.firing_times, contents.values.get("frame_rate")
    if len(repeats) == 1:
        rate = contents.pulse_rate / count if contents.pulse_rate else rate
        return None if times is None else times[:, [min(repeats[0, 0], times.shape[1] - 1)]], rate
    if contents.pulse_rate:
        return (np.arange(pages)[:, None] * count + repeats[:, 0]).reshape(-1, 1) / contents.pulse_rate, None
    # A rate or a time of the stored frames says nothing of the repeats within one.
    return times[:, repeats[:, 0]].reshape(-1, 1) if times is not None and times.shape[1] == count else None, None


def timed_transmits(
    contents: Contents, values: Mapping[str, Any], given: Mapping[str, Any], probe: Probe, sound_speed: float
) -> tuple[list[Transmit], FloatArray]:
    """Each transmit, and the time of its sample 0 after its first element fires."""
    count, start_times = contents.shape[1], values.get("start_time", 0.0)
    if contents.is_lines:
        transmits = [Transmit.lines(probe)]
    elif contents.firings:
        firings = contents.firings(probe, sound_speed)
        start_times = given.get("start_time", [start for _, start in firings])
        transmits = [transmit for transmit, _ in firings]
    if not contents.is_lines and (is_retimed(given) or not contents.firings):
        described = described_transmits(given, probe, sound_speed, count)
        if contents.firings and ("angles" in given or "elevations" in given):
            described = [
                _steered(old, new, given, probe, sound_speed) if old.kind == "plane" else new
                for old, new in zip(transmits, described, strict=True)
            ]
        transmits = described
    if np.size(start_times) not in (1, count):
        raise InputError(
            f"start_time has {np.size(start_times)} values. Give one, or one for each of {count} transmits."
        )
    start_times = np.broadcast_to(np.ravel(start_times), count)
    if given.get("time_zero") == "center":
        start_times = start_times + [center_time(transmit, probe, sound_speed) for transmit in transmits]
    if contents.pulses:
        transmits = [_sending(*pair, given) for pair in zip(transmits, contents.pulses, strict=True)]
    return transmits, start_times


def _sending(transmit: Transmit, pulse: Pulse, given: Mapping[str, Any]) -> Transmit:
    """A centre frequency that the user gives holds for all transmits."""
    frequency = None if "center_frequency" in given else pulse.center_frequency
    return replace(transmit, polarity=pulse.polarity, center_frequency=frequency, waveform=pulse.waveform)


def _steered(old: Transmit, new: Transmit, given: Mapping[str, Any], probe: Probe, sound_speed: float) -> Transmit:
    """The file's plane wave with the angle that was given. Its other angle, and the elements that fire, stay."""
    azimuth, elevation = (new if "angles" in given else old).angle, (new if "elevations" in given else old).elevation
    return Transmit.along(probe, direction_of(azimuth, elevation), sound_speed, old.firing)
