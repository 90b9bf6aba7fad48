"""From what a file says and what the user says, to a recording. The user's word wins."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from io_formats.assembly.contents import Contents, InputFile, as_flags, as_origins
from io_formats.assembly.corrections import corrected
from io_formats.assembly.proposals import propose
from io_formats.assembly.sequence import frame_timing
from io_formats.assembly.stored_frames import StoredFrames
from io_formats.assembly.transmits import as_frames, is_retimed, timed_transmits
from io_formats.description.geometry import (
    PROBE_KEYS,
    described_layers,
    described_probe,
    missing_transmit_key,
)
from io_formats.description.keys import format_value
from io_formats.description.plausibility import check_acquisition, check_values
from io_formats.errors import InputError
from io_formats.model.acquisition import Acquisition, Signal
from io_formats.model.recording import Recording, Source


def assemble(file: InputFile, contents: Contents) -> Recording:
    given = file.given
    stated = {key: value for key, value in contents.values.items() if value is not None}
    assumed = {key: each for key, each in contents.assumptions.items() if key not in stated and key not in given}
    values = {**{key: each.value for key, each in assumed.items()}, **stated, **given}
    check_values(values)
    if missing := _missing(contents, values, given):
        raise file.needs(missing, stated, contents.arrays)

    contents = corrected(contents, given)
    channels = contents.shape[2]
    if contents.probe and contents.probe.count != channels:
        raise InputError(f"It holds {channels} channels but {contents.probe.count} elements. Give receive_elements.")
    probe = described_probe(given if contents.probe else values, channels, contents.is_lines, contents.probe)
    check_values({"element_positions": probe.positions})
    # The scanner timed its elements for the speed in the file. Another speed leaves those delays as they were.
    layers = described_layers(values)
    fired_speed = layers[0].sound_speed if layers else values["sound_speed"]
    if contents.firings and not is_retimed(given) and 100 < stated.get("sound_speed", 0) < np.inf:
        fired_speed = stated["sound_speed"]
    contents = as_frames(contents, given, probe, fired_speed)
    transmits, start_times = timed_transmits(contents, values, given, probe, fired_speed)
    first_firings = None if contents.firing_times is None else contents.firing_times[:, 0]
    stated_rate = contents.values.get("frame_rate")
    times, rate, timing_notes = frame_timing(first_firings, stated_rate, contents.placement.pages, given)
    listening = contents.placement.listening
    check_values({"start_time": start_times})
    signal = _signal(contents, values)
    acquisition = Acquisition(
        probe=probe,
        transmits=tuple(transmits),
        sampling_frequency=values["sampling_frequency"],
        sound_speed=fired_speed,
        sample_count=contents.shape[3],
        start_times=start_times,
        center_frequency=transmits[0].center_frequency or values.get("center_frequency"),
        signal=signal,
        modulation_frequency=values["modulation_frequency"] if signal == "iq" else 0.0,
        pulse_delay=values.get("pulse_delay", 0.0),
        listening=None if listening.all() else listening,
        frame_rate=rate,
        band=values.get("band"),
        time_gain=contents.time_gain,
        probe_id=values.get("probe_id"),
        has_nominal_pitch="pitch" in contents.assumptions and not {"pitch", "element_positions"} & set(given),
    )
    acquisition = acquisition.with_layers(layers).with_sound_speed(values["sound_speed"])

    sources = _sources(contents, values, stated, given)
    if rate or times is not None:
        sources["frame_rate"] = "description" if {"frame_rate", "frame_times"} & set(given) else "file"
    notes = [
        *contents.notes,
        *timing_notes,
        *(each.note for each in assumed.values() if each.note),
        *check_acquisition(acquisition),
    ]
    if sources["transmit"] == "default":
        notes.append("The transmit is not described, so one unsteered plane wave is assumed.")
    if stated.get("layers") and "layers" in given:
        notes.append(
            f'The layers given replace those of the file, "{format_value("layers", stated["layers"], digits=4)}".'
        )
    notes += _unused_variables(file, contents, values, sources)
    dynamic_range = values.get("dynamic_range") if signal == "envelope" else None
    if dynamic_range:
        notes.append(f"The envelope is log-compressed, and was made linear over {dynamic_range:g} dB.")
    return Recording(
        acquisition=acquisition,
        frame_count=contents.shape[0],
        read_frame=StoredFrames(contents.array, contents.placement, signal == "envelope", dynamic_range),
        timestamps=times,
        parts=contents.parts if len(contents.parts) > 1 else (),
        part=contents.part if len(contents.parts) > 1 else None,
        sources=sources,
        notes=tuple(notes),
        described=given,
        lossy_ratio=contents.lossy_ratio,
    )


def _unused_variables(
    file: InputFile, contents: Contents, values: Mapping[str, Any], sources: Mapping[str, Source]
) -> list[str]:
    """A note on the variables that seem to contradict a default for the speed, the time axis or the steering."""
    if len(contents.arrays) < 2:
        return []
    known = {key: values.get(key, "") for key, source in sources.items() if source != "default" or key == "variable"}
    unused = {
        key: each
        for key, each in propose(file.root, contents.arrays, known).items()
        if key in ("sound_speed", "start_time", "angles", "delays", "radius")
        and np.any(np.not_equal(each.value, values.get(key, 0)))
    }
    return [f"It may say more than was used: {as_origins(unused)}. If so, add {as_flags(unused)}."] if unused else []


def _missing(contents: Contents, values: Mapping[str, Any], given: Mapping[str, Any]) -> list[str]:
    _, transmits, channels, _ = contents.shape
    missing = [key for key in ("sampling_frequency", "sound_speed") if key not in values]
    if contents.is_complex and values.get("signal") != "envelope" and "modulation_frequency" not in values:
        missing.append("modulation_frequency")
    placing = ("pitch", "element_positions", *(("sector_angle", "angles") if contents.is_lines else ()))
    if not contents.probe and channels > 1 and not any(key in values for key in placing):
        missing.append("pitch")
    if not contents.is_lines and (is_retimed(given) or not contents.firings):
        missing.extend(filter(None, [missing_transmit_key(given, transmits)]))
    return missing


def _signal(contents: Contents, values: Mapping[str, Any]) -> Signal:
    signal: Signal = values.get(
        "signal", "iq" if contents.is_complex else "envelope" if "dynamic_range" in values else "rf"
    )
    if not contents.is_complex and (signal == "iq" or (signal == "rf" and values.get("modulation_frequency"))):
        raise InputError(
            "Its samples are real, but modulation_frequency or signal says IQ. "
            'For RF give center_frequency instead; for I and Q on an axis of size 2, name that axis "iq".'
        )
    if contents.is_complex and signal == "rf":
        raise InputError('Its samples are complex, so they are not RF. Set signal to "iq".')
    return signal


def _sources(
    contents: Contents, values: Mapping[str, Any], stated: Mapping[str, Any], given: Mapping[str, Any]
) -> dict[str, Source]:
    sources: dict[str, Source] = dict.fromkeys([*values, "start_time", "pulse_delay", "transmit"], "default")
    sources["signal"] = "default" if contents.arrays and not contents.is_complex else sources.get("signal", "file")
    sources.update(dict.fromkeys(stated, "file"))
    if contents.probe and "pitch" not in contents.assumptions:
        sources.update(dict.fromkeys(("pitch", "radius", "element_width"), "file"))
    if contents.firings:
        sources.update(dict.fromkeys(("transmit", "start_time"), "file"))
    if contents.is_lines:
        sources["transmit"] = "description" if "axes" in given else "file"
    sources.update(dict.fromkeys(given, "description"))
    if is_retimed(given):
        sources["transmit"] = "description"
    if any(key in given for key in PROBE_KEYS if key != "radius"):
        sources["pitch"] = "description"
    return sources
