"""zea's HDF5 files, in the current layout (tracks) and the legacy one, once called usbmd."""

import math
import re
import tomllib
from contextlib import suppress
from dataclasses import replace

import numpy as np

from io_formats.array_types import FloatArray, IntArray
from io_formats.assembly.contents import (
    SOFT_TISSUE,
    Assumption,
    Contents,
    InputFile,
    common_value,
    delayed_firings,
)
from io_formats.assembly.pulses import WAVEFORM_RATE, Pulse, silenced, weighted, with_waveforms
from io_formats.assembly.sequence import BMODE, DOPPLER
from io_formats.containers.full_matrix import TraceMap
from io_formats.containers.placement import ABSENT, Placement
from io_formats.containers.tree import Group
from io_formats.description.keys import parse_description
from io_formats.errors import InputError
from io_formats.limits import check_shape
from io_formats.model.probe import Probe
from io_formats.units import parse_quantity, unit_size

NAME = "zea"

_FLAT = 1e-6  # m
_CUSTOM_FOLDERS = ("custom", "non_standard_elements", "non_standard_elements/scan")


def recognises(file: InputFile) -> bool:
    return _is_current(file) or any(file.root.has(f"{at}data/raw_data", f"{at}scan") for at in ("", "event_0/"))


def read(file: InputFile) -> Contents:
    root = file.root
    tracks = [root, *root.numbered("", "event_"), *(root.numbered("tracks", "track_") if root.has("tracks") else [])]
    options = {each.name: each for each in tracks if each.has("data/raw_data")}
    track, notes, part = file.choose_for_part(options, _repeats)
    scan, data = track.group("scan"), track.array("data/raw_data")
    if len(data.shape) != 5 or data.shape[4] not in (1, 2):
        raise InputError(f"raw_data has shape {data.shape}, not (frame, transmit, sample, element, 1 or 2).")
    frames, transmits, samples, stored_channels, parts = data.shape
    array = root.group("probe") if root.has("probe/probe_geometry") else scan
    probe = Probe.from_positions(array.numbers("probe_geometry"), array.optional("element_width") or None)
    check_shape(frames, transmits, max(probe.count, stored_channels), samples)
    placement = Placement.direct(data, ("page", "shot", "row", "channel", "part"))

    delays, pulses = _firings(scan, transmits, probe)
    frequency, peaks = scan.optional("center_frequency") or None, _peak_times(pulses)
    starts = scan.vector("initial_times", transmits) if scan.has("initial_times") else np.zeros(transmits)
    layers, lens_delay, lens_notes = _lens(file, array, scan, probe)
    assumptions = {"sound_speed": SOFT_TISSUE, "pulse_delay": Assumption(lens_delay)}
    if frequency and _is_current(file):
        note = "The file has no waveform, so echoes are taken to peak one period late, as in zea. See pulse_delay."
        assumptions["pulse_delay"] = Assumption(1 / frequency + lens_delay, note)
    carriers = scan.vector("demodulation_frequency") if scan.has("demodulation_frequency") else [frequency or 0.0]
    times, rate = _timing(root, track, frames, transmits)
    # usfri keeps what zea has no field for as a description.
    kept = parse_description(tomllib.loads(root.text("custom/usfri_description")))
    lossy_ratio = root.optional("custom/usfri_lossy_ratio")
    return Contents(
        array=data,
        placement=replace(placement, channels=_channels(scan, transmits, stored_channels, probe)[None]),
        values={
            "sampling_frequency": scan.optional("sampling_frequency"),
            "sound_speed": scan.optional("sound_speed"),
            "center_frequency": frequency,
            "modulation_frequency": (common_value("carrier", carriers) or None) if parts == 2 else None,
            "pulse_delay": None if peaks is None else peaks[0] + lens_delay,
            "layers": layers or None,
            "frame_rate": rate,
            **{key: kept[key] for key in ("band", "layers", "probe_id") if key in kept},
        },
        assumptions=assumptions,
        probe=probe,
        firings=delayed_firings(delays, starts if peaks is None else starts - peaks + peaks[0]),
        pulses=pulses,
        firing_times=times,
        time_gain=_time_gain(scan, samples),
        parts=(BMODE, DOPPLER) if part else (),
        part=part,
        # usfri writes a frame for each frame that it had, so like transmits were meant to be summed.
        is_split=root.has("custom/usfri_mark"),
        notes=[*notes, *lens_notes],
        lossy_ratio=lossy_ratio,
    )


def _is_current(file: InputFile) -> bool:
    return file.root.attribute("zea_version") is not None


def _repeats(track: Group) -> float:
    """How often a track fires each of its different sets of delays."""
    shape = track.array("data/raw_data").shape
    kinds = len(np.unique(track.numbers("scan/t0_delays"), axis=0)) if track.has("scan/t0_delays") else 1
    return math.prod(shape[:2]) / kinds


def _channels(scan: Group, transmits: int, channels: int, probe: Probe) -> IntArray:
    """The stored channel of each (transmit, element)."""
    if scan.has("rx_aperture_indices"):
        receivers = scan.indices("rx_aperture_indices", probe.count, first=0)
    elif channels == probe.count:
        receivers = np.tile(np.arange(channels), transmits)
    else:
        raise InputError(
            f"It holds {channels} channels of {probe.count} elements, and no rx_aperture_indices. Add them."
        )
    traces = TraceMap.of(np.repeat(np.arange(transmits), channels), receivers, (transmits, probe.count)).traces
    return np.where(traces == ABSENT, ABSENT, traces % channels)


def _firings(scan: Group, transmits: int, probe: Probe) -> tuple[FloatArray, list[Pulse]]:
    """The delays (transmit, element), and each transmit's pulse."""
    delays = scan.vector("t0_delays", transmits * probe.count).reshape(transmits, -1)
    weights = scan.vector("tx_apodizations", delays.size) if scan.has("tx_apodizations") else np.ones(delays.size)
    weights = weights.reshape(delays.shape)
    frequencies = scan.vector("center_frequency", transmits) if scan.has("center_frequency") else np.zeros(transmits)
    pulses = [
        weighted(row, each if each > 0 else None) for row, each in zip(weights, frequencies.tolist(), strict=True)
    ]
    if waveforms := _waveforms(scan, transmits):
        pulses = with_waveforms(pulses, waveforms, WAVEFORM_RATE)
    return np.array([silenced(*pair) for pair in zip(delays, weights, strict=True)]), pulses


def _waveforms(scan: Group, transmits: int) -> list[FloatArray]:
    """The two-way waveform of each transmit, or none."""
    stored = scan.get("waveforms_two_way")
    if stored is None:
        return []
    if not isinstance(stored, Group):
        rows = np.atleast_2d(scan.numbers("waveforms_two_way"))
        return list(np.broadcast_to(rows, (transmits, rows.shape[1])))
    waveforms = [stored.vector(name) for name in sorted(stored.names()) if re.fullmatch(r"waveform_\d+", name)]
    if not waveforms:
        return []
    chosen = scan.indices("tx_waveform_indices", len(waveforms), first=0) if scan.has("tx_waveform_indices") else [0]
    return [waveforms[index] for index in np.broadcast_to(chosen, transmits)]


def _peak_times(pulses: list[Pulse]) -> FloatArray | None:
    """When the envelope of each transmit's two-way waveform peaks."""
    waveforms = [pulse.waveform for pulse in pulses if pulse.waveform]
    return np.array([each.peak_time for each in waveforms]) if len(waveforms) == len(pulses) else None


def _time_gain(scan: Group, samples: int) -> FloatArray | None:
    curve = scan.vector("tgc_gain_curve") if scan.has("tgc_gain_curve") else np.zeros(0)
    return curve if len(curve) == samples and np.isfinite(curve).all() and (curve > 0).all() else None


def _timing(root: Group, track: Group, frames: int, transmits: int) -> tuple[FloatArray | None, float | None]:
    """The time of each (frame, transmit) of a track, and the frame rate for where those do not give one."""
    waits = _waits(track, frames * transmits)
    if waits is None:
        return None, _custom_rate(root)
    tracks = root.numbered("tracks", "track_") if root.has("tracks", "track_schedule") else []
    if len(tracks) < 2:
        return (np.cumsum(waits) - waits).reshape(frames, -1), 1 / waits[:transmits].sum() if waits.all() else None
    # The schedule names the track of each firing. A wait then runs to the next firing of any track.
    schedule = root.indices("track_schedule", len(tracks), first=0)
    every_wait = np.zeros(len(schedule))
    for number, each in enumerate(tracks):
        if count := int(np.count_nonzero(schedule == number)):
            if (own := _waits(each, count)) is None:
                return None, _custom_rate(root)
            every_wait[schedule == number] = own
    times = (np.cumsum(every_wait) - every_wait)[schedule == tracks.index(track)]
    if len(times) != frames * transmits:
        raise InputError(f"track_schedule lists {len(times)} of the {len(waits)} firings of {track.name}. Correct it.")
    return times.reshape(frames, -1), 1 / every_wait.sum() if frames == 1 and every_wait.all() else None


def _waits(track: Group, firings: int) -> FloatArray | None:
    """The seconds from each firing to the next. A file may leave out the last, or list those of only one frame."""
    path = "scan/time_to_next_transmit"
    waits = track.vector(path) if track.has(path) else np.zeros(0)
    if not (waits.any() and np.isfinite(waits).all() and (waits >= 0).all()):
        return None
    if len(waits) == firings - 1 and len(track.array(path).shape) == 1:
        return np.append(waits, 0.0)
    return np.resize(waits, firings) if len(waits) > firings or firings % len(waits) == 0 else None


def _custom_rate(root: Group) -> float | None:
    """Some collections state their frame rate only among the file's custom elements, and as text."""
    for path in ("custom/frame_rate_hz", "custom@frame_rate_hz"):
        with suppress(InputError):
            if 0 < (rate := root.optional(path) or parse_quantity(root.text(path), "Hz")) < np.inf:
                return rate
    return None


def _lens(file: InputFile, array: Group, scan: Group, probe: Probe) -> tuple[list[dict[str, float]], float, list[str]]:
    """The lens as a layer or else as a round-trip delay, and notes on it."""
    thickness, speed = array.optional("lens_thickness"), array.optional("lens_sound_speed")
    medium = scan.optional("sound_speed") or SOFT_TISSUE.value
    places = (f"{folder}/lens_correction" for folder in (scan.name, *_CUSTOM_FOLDERS))
    path = next((place for place in places if file.root.optional(place)), None)
    if not (thickness and speed) and not path:
        return [], 0.0, ["lens_thickness is not applied, as the lens has no speed. Give layers."] * bool(thickness)
    if "pulse_delay" in file.given:
        return [], 0.0, ["The file's lens is not applied, since pulse_delay is given and is taken to include it."]
    if thickness and speed:
        if np.abs(probe.z).max() < _FLAT:
            return [{"sound_speed": speed, "thickness": thickness, "tilt": 0.0}], 0.0, []
        return [], 2 * thickness * (1 / speed - 1 / medium), ["The curved lens counts as a delay, without refraction."]
    assert path is not None
    # Verasonics counts wavelengths at the probe's nominal frequency, whatever was transmitted.
    frequency = array.optional("probe_center_frequency") or scan.optional("center_frequency")
    unit = file.root.text(f"{path}@unit") or "wavelengths"
    if unit.lower().startswith("wavelength") and frequency:
        return [], 2 * file.root.number(path) / frequency, []
    if size := unit_size(unit, "s") or (unit_size(unit, "m") or 0.0) / medium:
        return [], 2 * file.root.number(path) * size, []
    return [], 0.0, [f"lens_correction, in {unit}, is not applied. Add its round trip to pulse_delay."]
