"""What ``usfri info`` tells of a recording or an archive, as plain values in SI."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from io_formats import Acquisition, InputError, Recording, Transmit
from io_formats.array_types import FloatArray
from io_formats.model.frame_times import gaps, subset_timing
from usfri.compression.scan import CompressedScan
from usfri.preprocessing.band import measure_band
from usfri.storage.reduction import reduction

# A pulse's spectrum is often a fifth below the probe's nominal frequency. Twice or half means a wrong value.
SUSPECT_RATIO = 1.7


def _acquisition_facts(acquisition: Acquisition) -> dict[str, Any]:
    probe, gain = acquisition.probe, acquisition.time_gain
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
        "probe_id": acquisition.probe_id,
        "time_gain_db": None if gain is None else (20 * np.log10([gain[0], gain[-1]])).tolist(),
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
    facts |= {"polarity": transmit.polarity, "center_frequency": transmit.center_frequency}
    facts["has_waveform"] = transmit.waveform is not None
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


def recording_facts(recording: Recording) -> dict[str, Any]:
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
        **_time_facts(recording.frame_times),
        "part": recording.part,
        **facts,
        "spectrum": spectrum,
        "sources": {key: source for key, source in sources.items() if facts.get(key, key) is not None},
        "notes": notes,
    }


def archive_facts(scan: CompressedScan) -> dict[str, Any]:
    reduced = reduction(scan)
    stored = scan.path.stat().st_size if scan.path else reduced.stored_bytes
    measured = {
        "bytes": stored,
        "ratio": reduced.nominal_bytes / stored,
        "bits": reduced.bits,
        "likeness": scan.likeness,
        "added_noise": scan.added_noise,
        "saving": replace(reduced, stored_bytes=stored).saving,
    }
    return {
        "file": str(scan.path),
        "format": "usfri archive",
        "frames": scan.frame_count,
        **_time_facts(scan.frame_times),
        **_acquisition_facts(scan.acquisition),
        "frame_rate": subset_timing(scan.timestamps, scan.acquisition.frame_rate, scan.frames)[1],
        "archive": scan.summary() | measured,
        "sources": {},
        "notes": scan.notes,
        "doubts": scan.doubts,
    }


def part_facts(part: Recording) -> dict[str, Any]:
    """The few values that tell one part of a duplex sequence from another."""
    facts = _acquisition_facts(part.acquisition)
    keys = ("transmits", "signal", "center_frequency", "frame_rate")
    return {"name": part.part, "frames": part.frame_count, **{key: facts[key] for key in keys}}


def _time_facts(times: FloatArray | None) -> dict[str, Any]:
    """The seconds from the first frame to the last, and for each gap the frame that follows it and its length."""
    if times is None:
        return {"duration": None, "gaps": []}
    found = [{"frame": frame, "length": float(times[frame] - times[frame - 1])} for frame in gaps(times).tolist()]
    return {"duration": float(times[-1] - times[0]), "gaps": found}
