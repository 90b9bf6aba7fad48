"""usfri info"""

import json
from collections import Counter
from dataclasses import asdict, replace
from typing import Annotated, Any

import numpy as np
import typer

from io_formats import KEYS, Acquisition, InputError, Layer, MissingValuesError, Recording, Transmit
from io_formats.array_types import FloatArray
from io_formats.assembly.proposals import still_missing
from io_formats.description.keys import format_description
from io_formats.units import format_quantity
from usfri.compression.scan import CompressedScan
from usfri.console import options
from usfri.console.terminal import say, voice, warn
from usfri.model.propagation.depths import depth_at
from usfri.preprocessing.band import measure_band
from usfri.storage.reduction import reduction, size

MOST_ARRAYS_SHOWN = 25
# A pulse's spectrum is often a fifth below the probe's nominal frequency. Twice or half means a wrong value.
SUSPECT_RATIO = 1.7


@options.with_description
def command(
    file: options.File,
    described: options.Described,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, with values in SI units.")] = False,
) -> None:
    """Show the probe, the transmits and the time axis, and where each value came from.

    For a file that needs a description, list its arrays and print a description to fill in.
    """
    try:
        source = described.open(file)
    except MissingValuesError as error:
        say(json.dumps(_form_facts(error), indent=2) if as_json else _form(error, file.name))
        raise
    facts = _recording_facts(source) if isinstance(source, Recording) else _archive_facts(source)
    if as_json:
        say(json.dumps(facts, indent=2))
        return
    say(f"{source.name}: {facts['format']}")
    rows = _rows(facts, source.acquisition)
    label_width = max(len(label) for label, _, _ in rows)
    value_width = max((len(value) for _, value, origin in rows if origin), default=1)
    for label, value, origin in rows:
        say(f"  {label:{label_width}}  {value:{value_width}}  {origin}".rstrip())
    warn(facts["notes"])
    voice(facts.get("doubts", ()))


def _description(error: MissingValuesError) -> str:
    texts, origins = (
        {key: getattr(each, part) for key, each in error.proposals.items()} for part in ("text", "origin")
    )
    return format_description(texts | error.known, still_missing(error.missing, texts), origins)


def _form(error: MissingValuesError, name: str) -> str:
    """The arrays as comments, so that the whole output can be saved as the description."""
    lines = [f"Arrays in {name}:"] if error.arrays else []
    for array in error.arrays[:MOST_ARRAYS_SHOWN]:
        content = f"= {array.value:g}" if array.value is not None else " x ".join(map(str, array.shape))
        lines.append(f"  {array.name}  {content}  {array.dtype}")
    if len(error.arrays) > MOST_ARRAYS_SHOWN:
        lines.append(f"  and {len(error.arrays) - MOST_ARRAYS_SHOWN} smaller ones; --json lists all")
    lines.append(f"Check the guesses, fill in the rest, and save it as {name}.toml beside the file.")
    return "".join(f"# {line}\n" for line in "\n".join(lines).splitlines()) + _description(error).rstrip()


def _form_facts(error: MissingValuesError) -> dict[str, Any]:
    arrays = [asdict(array) for array in error.arrays]
    proposals = {key: {"text": each.text, "origin": each.origin} for key, each in error.proposals.items()}
    return {"missing": error.missing, "arrays": arrays, "proposals": proposals, "description": _description(error)}


def _acquisition_facts(acquisition: Acquisition) -> dict[str, Any]:
    probe = acquisition.probe
    return {
        "transmits": len(acquisition.transmits),
        "channels": probe.count,
        "samples": acquisition.sample_count,
        "lines": acquisition.is_lines,
        "signal": acquisition.signal,
        "sampling_frequency": acquisition.sampling_frequency,
        "center_frequency": acquisition.center_frequency,
        "modulation_frequency": acquisition.modulation_frequency or None,
        "sound_speed": acquisition.sound_speed,
        "pitch": probe.pitch or None,
        "radius": (probe.radius or None) if np.ptp(probe.z) else None,
        "element_width": probe.element_width,
        "start_time": float(acquisition.start_times[0]),
        "pulse_delay": acquisition.pulse_delay,
        "frame_rate": acquisition.frame_rate,
        "band": acquisition.band,
        "layers": [asdict(layer) for layer in acquisition.layers],
        "matrix": probe.is_matrix,
        "sequence": [
            _transmit_facts(transmit) | {"start_time": float(start)}
            for transmit, start in zip(acquisition.transmits, acquisition.start_times, strict=True)
        ],
    }


def _transmit_facts(transmit: Transmit) -> dict[str, Any]:
    facts: dict[str, Any] = {"kind": transmit.kind, "elements": int(transmit.firing.sum())}
    if transmit.kind == "plane":
        facts["angle"], facts["elevation"] = transmit.angle, transmit.elevation
    elif transmit.kind in ("diverging", "focused", "element"):
        facts["point"] = transmit.vector.tolist()
    return facts


def _spectrum(recording: Recording) -> dict[str, float] | None:
    """The pulse's band in the first frame that is not all NaN, if the traces are long enough to show one."""
    frame = next((each for each in map(recording.frame, range(recording.frame_count)) if np.isfinite(each).any()), None)
    if frame is None:
        raise InputError(f"The samples of {recording.name} are all NaN or infinite. Check how they were exported.")
    try:
        band = measure_band(replace(recording, read_frame=lambda _: frame))
    except InputError:
        return None
    shows_pulse = band.measured and band.low > 0 and recording.acquisition.signal != "envelope"
    return {"center": band.center, "low": band.low, "high": band.high} if shows_pulse else None


def _recording_facts(recording: Recording) -> dict[str, Any]:
    facts, spectrum = _acquisition_facts(recording.acquisition), _spectrum(recording)
    sources, notes, stated = dict(recording.sources), list(recording.notes), recording.acquisition.center_frequency
    if spectrum and stated is None:
        facts["center_frequency"], sources["center_frequency"] = spectrum["center"], "estimate"
    elif spectrum and stated and not 1 / SUSPECT_RATIO < spectrum["center"] / stated < SUSPECT_RATIO:
        notes.append("The spectrum is far from center_frequency. Check it, sampling_frequency, the axes and the dtype.")
    return {
        "file": str(recording.path),
        "format": recording.format_name,
        "frames": recording.frame_count,
        **facts,
        "spectrum": spectrum,
        "sources": {key: source for key, source in sources.items() if facts.get(key, key) is not None},
        "notes": notes,
    }


def _archive_facts(scan: CompressedScan) -> dict[str, Any]:
    reduced = reduction(scan)
    stored = scan.path.stat().st_size if scan.path else reduced.stored_bytes
    measured = {
        "bytes": stored,
        "ratio": reduced.nominal_bytes / stored,
        "bits": reduced.bits,
        "likeness": scan.likeness,
    }
    return {
        "file": str(scan.path),
        "format": "usfri archive",
        "frames": scan.frame_count,
        **_acquisition_facts(scan.acquisition),
        "archive": scan.summary() | measured,
        "sources": {},
        "notes": scan.notes,
        "doubts": scan.doubts,
    }


def _rows(facts: dict[str, Any], acquisition: Acquisition) -> list[tuple[str, str, str]]:
    """(label, value, source) for each line of the summary."""
    sources, noun = facts["sources"], "line" if facts["lines"] else "element"

    def values(*keys: str) -> list[tuple[str, str, str]]:
        known = [key for key in keys if facts[key] is not None]
        return [
            (key.replace("_", " "), format_quantity(facts[key], KEYS[key].unit), sources.get(key, "")) for key in known
        ]

    counts = [_count(facts["frames"], "frame"), _count(facts["transmits"], "transmit"), _count(facts["channels"], noun)]
    counts = [counts[0], *counts[1 + facts["lines"] :], _count(facts["samples"], "sample")]
    ends = acquisition.start_times.min(), acquisition.times(int(acquisition.start_times.argmax()))[-1]
    rows = [
        ("size", " x ".join(counts), ""),
        ("signal", {"rf": "RF", "iq": "IQ"}.get(facts["signal"], facts["signal"]), sources.get("signal", "")),
        ("probe", _probe_words(acquisition, noun), sources.get("pitch", "")),
        *values("pitch", "radius", "element_width"),
        *(("transmits", words, sources.get("transmit", "")) for words in _transmit_words(facts["sequence"])),
        *values("sampling_frequency", "center_frequency", "modulation_frequency", "sound_speed"),
        *(("layer", _layer_words(layer), sources.get("layers", "")) for layer in acquisition.layers),
        ("start time", _span(acquisition.start_times, "s"), sources.get("start_time", "")),
        *values("pulse_delay", "frame_rate"),
        ("depths recorded", _depth_words(np.array(ends) - acquisition.pulse_delay, acquisition), ""),
    ]
    if facts["band"] and "archive" not in facts:
        rows.append(("band", _span(facts["band"], "Hz"), sources.get("band", "")))
    if band := facts.get("spectrum"):
        edges, center = _span([band["low"], band["high"]], "Hz", 3), _span(band["center"], "Hz", 3)
        rows.append(("spectrum", f"{edges}, centre {center}", "estimate"))
    if archive := facts.get("archive"):
        rows += [
            ("made from", archive["source"], ""),
            *_kept_rows(archive),
            ("size on disk", f"{size(archive['bytes'])}, ratio {archive['ratio']:.1f} against 16-bit samples", ""),
            ("window", _span(archive["depth"], "m"), ""),
            ("band", _span(archive["band"], "Hz", 3), ""),
        ]
    return rows


def _kept_rows(archive: dict[str, Any]) -> list[tuple[str, str, str]]:
    if archive["keep"] == "image":
        likeness = "" if archive["likeness"] is None else f", likeness {archive['likeness']:.3f} in the first frame"
        return [("kept", f"the image, in {archive['bits']:.2f} bits a sample{likeness}", "")]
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
