"""URX 1.x, the Ultrasound Raw data eXchange format."""

from functools import cache
from typing import cast

import numpy as np

from io_formats.array_types import FloatArray, IntArray, SampleArray
from io_formats.assembly.contents import Contents, InputFile, common_value, delayed_firings
from io_formats.assembly.pulses import Pulse, signs_of, silenced
from io_formats.containers.lazy_array import Index, LazyArray
from io_formats.containers.placement import STORED_AXES, Placement
from io_formats.containers.tree import Group
from io_formats.errors import InputError
from io_formats.limits import check_shape
from io_formats.model.probe import Probe
from io_formats.units import format_quantity

NAME = "URX"

_SLIGHT_LAG = 0.6  # periods; the lag of a bare one-cycle excitation, which writers put in as a placeholder


def recognises(file: InputFile) -> bool:
    return file.root.has("dataset/acquisition", "dataset/version")


def read(file: InputFile) -> Contents:
    if (major := file.root.number("dataset/version/major")) != 1:
        raise InputError(f"It is URX version {major:g}, and only version 1 is read. Export it as that.")
    acquisition = file.root.group("dataset/acquisition")
    record, notes = file.choose({str(n): each for n, each in enumerate(acquisition.numbered("groups_data"))})
    group = _entry(acquisition, "groups", record.number("group"))
    events = group.numbered("sequence")
    receives, sends = ([event.group(name) for event in events] for name in ("receive_setup", "transmit_setup"))
    probe = _probe(acquisition, [*receives, *sends])
    lengths = [int(setup.number("number_samples")) for setup in receives]
    check_shape(1, len(events), probe.count, max(lengths, default=0))
    receivers = [_receivers(setup, probe) for setup in receives]
    ends = np.cumsum(
        [0, *(len(elements) * length for elements, length in zip(receivers, lengths, strict=True))]
    ).tolist()
    data, is_iq = record.array("raw_data"), group.text("sampling_type") == "IQ"
    if data.shape[1:] != (2 if is_iq else 1,) or data.shape[0] % ends[-1]:
        raise InputError(f"raw_data has shape {data.shape}, which is not whole runs of its sequence. Export it again.")
    listening = np.array([np.isin(np.arange(probe.count), elements) for elements in receivers])

    def by_element(records: SampleArray) -> SampleArray:
        block = np.zeros((len(records), *listening.shape, max(lengths), data.shape[1]), data.dtype)
        for event, (elements, length) in enumerate(zip(receivers, lengths, strict=True)):
            traces = records[:, ends[event] : ends[event + 1]].reshape(len(records), -1, length, data.shape[1])
            block[:, event, elements, :length] = traces
        return block

    array = _by_sequence(data, ends[-1]).unpacked(
        by_element, (*listening.shape, max(lengths), data.shape[1]), data.dtype
    )
    sent = [_sent(acquisition, setup, probe) for setup in sends]
    signs = signs_of([excitation for _, excitation, _ in sent])
    starts = np.array([setup.optional("time_offset") or 0.0 for setup in receives])
    modulation = _shared(receives, "modulation_frequency") if is_iq else None
    if modulation and np.abs(np.exp(2j * np.pi * modulation * (starts - starts[0])) - 1).max() > 0.1:
        raise InputError(
            "Its IQ events start at different times, and URX does not define their phase. Export it as RF."
        )
    return Contents(
        array=array,
        placement=Placement.direct(array, STORED_AXES).heard_by(listening),
        values={
            "sampling_frequency": _shared(receives, "sampling_frequency"),
            "sound_speed": group.optional("sound_speed"),
            "center_frequency": sent[0][2],
            "modulation_frequency": modulation,
        },
        probe=probe,
        firings=delayed_firings(np.array([delays for delays, _, _ in sent]), starts),
        pulses=[
            Pulse(sign, frequency, drive=(sign * excitation + 0.0).tobytes())
            for sign, (_, excitation, frequency) in zip(signs, sent, strict=True)
        ],
        firing_times=_firing_times(record, array.shape[0], len(events)),
        time_gain=_time_gain(receives[0], max(lengths)),
        notes=[*notes, *([] if "pulse_delay" in file.given else _pulse_notes(acquisition, sends[0]))],
    )


def _entry(parent: Group, name: str, index: float) -> Group:
    return parent.group(f"{name}/{int(index):08d}")


def _shared(setups: list[Group], name: str) -> float | None:
    return common_value(name.replace("_", " "), [setup.optional(name) or 0.0 for setup in setups]) or None


def _vector(parent: Group, path: str) -> FloatArray:
    group = parent.get(path)
    return np.array([(group.optional(axis) or 0.0) if isinstance(group, Group) else 0.0 for axis in "xyz"])


def _probe(acquisition: Group, setups: list[Group]) -> Probe:
    array = _entry(acquisition, "probes", common_value("their probe", [setup.number("probe") for setup in setups]))
    if array.text("type") == "RCA":
        raise InputError(
            "Its probe is a row-column array, whose elements are lines. Only point-like elements are read."
        )
    shifts = np.array([_vector(setup, "probe_transform/translation") for setup in setups])
    turns = [_vector(array, "transform/rotation"), *(_vector(setup, "probe_transform/rotation") for setup in setups)]
    if np.ptp(shifts, axis=0).any() or np.any(turns):
        raise InputError("Its probe is rotated, or moves between events, which is not read. Export it in probe axes.")
    positions = np.array([_vector(element, "transform/translation") for element in array.numbered("elements")])
    width = None
    if array.has(outline := "element_geometries/00000000/perimeter"):
        width = float(np.ptp([corner.number("x") for corner in array.numbered(outline)] or [0.0])) or None
    return Probe.from_positions(positions + shifts[0] + _vector(array, "transform/translation"), width)


def _wiring(setup: Group, probe: Probe) -> list[IntArray]:
    """The elements wired to each channel."""
    channels = setup.group("active_elements")
    return [channels.indices(name, probe.count, first=0) for name in sorted(channels.names())]


def _receivers(setup: Group, probe: Probe) -> IntArray:
    wiring = _wiring(setup, probe)
    if any(len(elements) != 1 for elements in wiring):
        raise InputError("Several elements share a receive channel, which is not read. Record one element a channel.")
    return np.concatenate(wiring)


def _by_sequence(data: LazyArray, length: int) -> LazyArray:
    """The flat ``data`` as (run of the sequence, sample, part), with ``length`` samples in each run."""

    def fetch(index: Index) -> SampleArray:
        runs = range(data.shape[0] // length)[cast(slice, index[0])]
        spans = [(runs[0], runs[-1])] if runs.step == 1 else [(run, run) for run in runs]
        stored = np.concatenate([data.read(slice(first * length, (last + 1) * length)) for first, last in spans])
        return stored.reshape(len(runs), length, -1)

    return LazyArray((data.shape[0] // length, length, data.shape[1]), data.dtype, fetch)


def _sent(acquisition: Group, setup: Group, probe: Probe) -> tuple[FloatArray, FloatArray, float | None]:
    """Each element's delay, and the waveform and frequency of the excitation. One that is all zeros does not fire."""
    wiring, delays, weights = _wiring(setup, probe), np.zeros(probe.count), np.zeros(probe.count)

    @cache
    def waveform(path: str) -> FloatArray:
        return acquisition.vector(f"{path}/waveform") if acquisition.has(f"{path}/waveform") else np.ones(1)

    paths = [_excitation(setup, channel) for channel in range(len(wiring))]
    signs = signs_of([waveform(path) for path in paths])
    for elements, delay, path, sign in zip(wiring, setup.vector("delays", len(wiring)), paths, signs, strict=True):
        delays[elements], weights[elements] = delay, sign * waveform(path).any()
    driven = next((path for path in paths if waveform(path).any()), _excitation(setup))
    frequency = acquisition.optional(f"{driven}/transmit_frequency") or None
    return silenced(delays, weights) + (setup.optional("time_offset") or 0.0), waveform(driven), frequency


def _excitation(setup: Group, channel: int = 0) -> str:
    return f"excitations/{int(setup.optional(f'excitations/{channel:08d}') or 0):08d}"


def _transmit_frequency(acquisition: Group, setup: Group) -> float | None:
    return acquisition.optional(f"{_excitation(setup)}/transmit_frequency") or None


def _pulse_notes(acquisition: Group, setup: Group) -> list[str]:
    """URX does not say whether the time offsets allow for the pulse, so its lag is named but not applied."""

    def lag(path: str, samples: str) -> float:
        rate, offset = (acquisition.optional(f"{path}/{name}") or 0.0 for name in ("sampling_frequency", "time_offset"))
        energy = acquisition.vector(f"{path}/{samples}") ** 2 if acquisition.has(f"{path}/{samples}") else np.zeros(1)
        return offset + (np.average(np.arange(len(energy)), weights=energy) / rate if rate and energy.any() else 0.0)

    response = f"probes/{int(setup.number('probe')):08d}/impulse_responses/00000000"
    delay = lag(_excitation(setup), "waveform") + 2 * lag(response, "data")
    if not abs(delay) > _SLIGHT_LAG / (_transmit_frequency(acquisition, setup) or np.nan):
        return []
    typed = format_quantity(delay, "s", digits=3)
    return [
        f'Its excitation and impulse response make echoes {typed} late. To allow for it, add --pulse-delay "{typed}".'
    ]


def _firing_times(record: Group, frames: int, events: int) -> FloatArray | None:
    """The time of each event, or else of each run of the sequence."""
    for path, count in (("event_timestamps", events), ("event_timestamps/*", events), ("sequence_timestamps", 1)):
        stored = record.find_array(path)
        if (
            stored
            and stored.size == frames * count
            and np.isfinite(times := record.vector(path)).all()
            and np.ptp(times)
        ):
            return times.reshape(frames, count)
    return None


def _time_gain(setup: Group, sample_count: int) -> FloatArray | None:
    """The profile is in dB, and is taken to start with the first sample."""
    profile_rate, rate = setup.optional("tgc_sampling_frequency"), setup.optional("sampling_frequency")
    if not (profile_rate and rate and setup.has("tgc_profile")):
        return None
    profile = setup.vector("tgc_profile")
    return 10 ** (np.interp(np.arange(sample_count) / rate, np.arange(len(profile)) / profile_rate, profile) / 20)
