"""The facts of ``usfri info`` as the rows of a table."""

from collections import Counter
from typing import Any, TypeAlias

import numpy as np

from io_formats import KEYS, Acquisition, Layer
from io_formats.array_types import FloatArray
from io_formats.units import format_quantity
from usfri.model.propagation.depths import depth_at
from usfri.storage.reduction import size

Row: TypeAlias = tuple[str, str, str]
"""A label, a value, and where that came from."""

MOST_GAPS_SHOWN = 3
_SIGNALS = {"rf": "RF", "iq": "IQ", "envelope": "envelope"}


def table_of(facts: dict[str, Any], acquisition: Acquisition) -> list[Row]:
    """The rows that show the ``facts`` of a recording or an archive with this ``acquisition``."""
    sources, noun = facts["sources"], "line" if facts["lines"] else "element"

    def values(*keys: str) -> list[Row]:
        known = [key for key in keys if facts[key] is not None]
        return [
            (key.replace("_", " "), format_quantity(facts[key], KEYS[key].unit), sources.get(key, "")) for key in known
        ]

    counts = [_count(facts["frames"], "frame"), _count(facts["transmits"], "transmit"), _count(facts["channels"], noun)]
    counts = [counts[0], *counts[1 + facts["lines"] :], _count(facts["samples"], "sample")]
    ends = acquisition.start_times.min(), acquisition.times(int(acquisition.start_times.argmax()))[-1]
    rows = [
        *(("part", _part_words(part, facts["part"]), "") for part in facts.get("parts", ())),
        ("size", " x ".join(counts), ""),
        ("signal", _SIGNALS[facts["signal"]], sources.get("signal", "")),
        ("probe", _probe_words(acquisition, noun), sources.get("pitch", "")),
        *([("probe id", facts["probe_id"], sources.get("probe_id", ""))] if facts["probe_id"] else []),
        *values("pitch", "radius", "element_width"),
        *(("transmits", words, sources.get("transmit", "")) for words in _transmit_words(facts["sequence"])),
        *(("pulses", words, "file" if sources else "") for words in _pulse_words(facts["sequence"])),
        *values("frame_rate"),
        *_time_rows(facts),
        *values("sampling_frequency", "center_frequency", "modulation_frequency", "sound_speed"),
        *(("layer", _layer_words(layer), sources.get("layers", "")) for layer in acquisition.layers),
        ("start time", _span(acquisition.start_times, "s"), sources.get("start_time", "")),
        *values("pulse_delay"),
        ("depths recorded", _depth_words(np.array(ends) - acquisition.pulse_delay, acquisition), ""),
    ]
    if gain := facts["time_gain_db"]:
        rows.append(("time gain", f"{gain[0]:.1f} dB to {gain[1]:.1f} dB", "file" if sources else ""))
    if facts["band"] and "archive" not in facts:
        rows.append(("band", _span(facts["band"], "Hz"), sources.get("band", "")))
    if band := facts.get("spectrum"):
        edges, center = _span([band["low"], band["high"]], "Hz", 3), _span(band["center"], "Hz", 3)
        rows.append(("spectrum", f"{edges}, centre {center}", "estimate"))
    if archive := facts.get("archive"):
        rows += [
            *_kept_rows(archive),
            ("size on disk", f"{size(archive['bytes'])}, {archive['saving']}", ""),
            ("window", _span(archive["depth"], "m"), ""),
            ("band", _span(archive["band"], "Hz", 3), ""),
        ]
    return rows


def _kept_rows(archive: dict[str, Any]) -> list[Row]:
    if archive["keep"] == "image":
        likeness = "" if archive["likeness"] is None else f", likeness {archive['likeness']:.3f} in the worst frame"
        return [("kept", f"the image, in {archive['bits']:.2f} bits a sample{likeness}", "")]
    if archive["keep"] == "signal":
        noise = "" if archive["added_noise"] is None else f", with at most {archive['added_noise']:.2f} dB more noise"
        return [("kept", f"the signal, in {archive['bits']:.2f} bits a sample{noise}", "")]
    return [
        ("front end", f"{archive['front_end']} ({archive['reason']})", ""),
        ("kept", f"{archive['samples']} numbers a trace, of {archive['bits']:.3g} bits, for the reflectors", ""),
    ]


def _count(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _span(values: Any, unit: str, digits: int = 4) -> str:
    ends = (round(float(end), 12) for end in (np.min(values), np.max(values)))
    return " to ".join(dict.fromkeys(format_quantity(end, unit, digits=digits) for end in ends))


def _probe_words(acquisition: Acquisition, noun: str) -> str:
    probe, words = acquisition.probe, [_count(acquisition.probe.count, noun)]
    if np.ptp(probe.x):
        shape = "2-D" if probe.is_matrix else "curved" if np.ptp(probe.z) > 1e-6 else "flat"
        words.append(f"{shape}, x {_span(probe.x, 'm')}")
    if probe.is_matrix:
        words.append(f"y {_span(probe.y, 'm')}")
    if acquisition.is_lines and probe.tilts.any():
        words.append(f"at {_span(probe.tilts, 'rad')}")
    return ", ".join(words)


def _layer_words(layer: Layer) -> str:
    thickness = "thickness from its echo" if layer.thickness is None else f"{_span(layer.thickness, 'm')} thick"
    return f"{_span(layer.sound_speed, 'm/s')}, {thickness}" + (
        f", tilted {_span(layer.tilt, 'rad')}" * bool(layer.tilt)
    )


def _depth_words(times: FloatArray, acquisition: Acquisition) -> str:
    """The depths, straight below the array's centre, that echoes come from at these round-trip ``times``."""
    is_open = any(layer.thickness is None for layer in acquisition.layers)
    return _span(depth_at(acquisition, times), "m") + ", if the layer had no end" * is_open


def _transmit_words(sequence: list[dict[str, Any]]) -> list[str]:
    words = []
    for kind, count in Counter(each["kind"] for each in sequence).items():
        same = [each for each in sequence if each["kind"] == kind]
        if kind == "plane":
            angles, elevations = ([round(each[key], 6) for each in same] for key in ("angle", "elevation"))
            toward_y = f", elevation {_span(elevations, 'rad')}" if any(elevations) else ""
            words.append(f"{_count(count, 'plane wave')}, {_span(angles, 'rad')}{toward_y}")
        elif kind in ("diverging", "focused"):
            words.append(f"{_count(count, f'{kind} wave')}, z {_span([each['point'][2] for each in same], 'm')}")
        elif kind != "lines":
            words.append(_count(count, "single element" if kind == "element" else "free delay law"))
    return words


def _pulse_words(sequence: list[dict[str, Any]]) -> list[str]:
    """What sets some firings apart from the others."""
    frequencies = sorted({each["center_frequency"] for each in sequence} - {None})
    inverted = sum(each["polarity"] < 0 for each in sequence)
    words = [" and ".join(_span(each, "Hz") for each in frequencies)] if len(frequencies) > 1 else []
    words += [f"{inverted} of {len(sequence)} inverted"] if inverted else []
    words += ["waveform stated"] if all(each["has_waveform"] for each in sequence) else []
    return [", ".join(words)] if words else []


def _part_words(part: dict[str, Any], shown: str) -> str:
    words = [f"{_count(part['frames'], 'frame')} of {_count(part['transmits'], 'transmit')}", _SIGNALS[part["signal"]]]
    words += [f"pulse {_span(part['center_frequency'], 'Hz')}"] if part["center_frequency"] else []
    words += [f"rate {_span(part['frame_rate'], 'Hz')}"] if part["frame_rate"] else []
    return f"{part['name']}: {', '.join(words)}{' (shown below)' * (part['name'] == shown)}"


def _time_rows(facts: dict[str, Any]) -> list[Row]:
    if facts["frames"] == 1:
        return []
    if facts["duration"] is None:
        return [("frame rate", "not stated", "")]
    return [("duration", _span(facts["duration"], "s"), ""), ("gaps", _gap_words(facts["gaps"], facts["frames"]), "")]


def _gap_words(gaps: list[dict[str, Any]], frame_count: int) -> str:
    if not gaps:
        return "none"
    frames, lengths = [gap["frame"] for gap in gaps], _span([gap["length"] for gap in gaps], "s")
    packets = set(np.diff([0, *frames, frame_count]).tolist())
    if len(packets) == 1:
        return f"{lengths}, between {len(gaps) + 1} packets of {_count(packets.pop(), 'frame')}"
    more = f" and {len(gaps) - MOST_GAPS_SHOWN} more" if len(gaps) > MOST_GAPS_SHOWN else ""
    return f"{lengths}, before frame{'s' * (len(gaps) > 1)} {', '.join(map(str, frames[:MOST_GAPS_SHOWN]))}{more}"
