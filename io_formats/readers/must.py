"""The MUST toolbox's convention: an RF or IQ array beside a struct with fs, fc, and pitch or elements."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from io_formats.array_types import FloatArray
from io_formats.assembly.arrangement import arrange, find_samples, list_arrays
from io_formats.assembly.contents import SOFT_TISSUE, Assumption, Contents, InputFile, delayed_firings
from io_formats.assembly.proposals import same_number_first
from io_formats.assembly.pulses import silenced, weighted
from io_formats.containers.tree import Group, Members
from io_formats.description.geometry import TRANSMIT_KEYS, described_transmit_count
from io_formats.errors import InputError
from io_formats.model.probe import Probe

NAME = "MUST"
RANK = 2

_SAMPLE_NAMES = ("rf", "iq")
_DELAY_NAMES = ("txdelay", "txdelays", "txdel", "delays", "dels")


def recognises(file: InputFile) -> bool:
    return _parameters(file) is not None


def read(file: InputFile) -> Contents:
    param, arrays = _parameters(file), list_arrays(file.root)
    assert param is not None
    usual = [each.name for each in arrays if each.name.lower() in _SAMPLE_NAMES]
    if usual and "variable" not in file.given:
        file = replace(file, given={**file.given, "variable": min(usual, key=lambda name: name.lower() != "rf")})
    values, (probe, notes) = _values(param), _probe(param)
    name, array = find_samples(file, arrays, values | ({"pitch": probe.pitch} if probe else {}))
    # A cell of arrays comes as a first axis.
    in_cell = file.root.has(f"{name}{{1}}") or "*" in name
    shape = array.shape[1:] + array.shape[:1] if in_cell else array.shape
    count = probe.count if probe else int(param.optional("nelements") or 0)
    elements = count or file.given.get("element_count") or (*shape, 1)[1]
    delays = _delays(file, param, elements)
    transmits = 1 if delays is None else len(delays)
    if is_described := any(key in file.given for key in TRANSMIT_KEYS):
        transmits, delays = described_transmit_count(file.given, elements), None
    if len(shape) == 2 and transmits > 1 and not is_described and "axes" not in file.given:
        raise InputError(f"It has {transmits} rows of delays for one transmit. Simultaneous beams are not read.")
    outer = ["transmit", "frame"] if transmits > 1 or len(shape) > 3 else ["frame"]
    if len(shape) == 2 or delays is not None or is_described:
        outer = outer[: len(shape) - 2]
        values["axes"] = [*outer[-1:], "sample", "element", *outer[:-1]] if in_cell else ["sample", "element", *outer]
    if array.is_complex:
        values["modulation_frequency"] = values["center_frequency"]
    if period := 1 / rate if (rate := param.optional("prf")) else param.optional("prp"):
        values["frame_rate"] = 1 / period
        if transmits > 1 and not {"frame_rate", "frame_times"} & set(file.given):
            notes.append(
                f"PRF is taken as the rate of the compounded frames, {1 / period:g} Hz, as in MUST's own Doppler code. "
                f"If it is the rate of the single firings, set frame_rate to {1 / (period * transmits):g} Hz."
            )
    if param.optional("txfreqsweep"):
        notes.append("TXfreqsweep makes the pulse a chirp, which is not compressed here, so echoes are long.")

    contents = arrange(file, array, arrays, values)
    if count and count != contents.shape[2] and "receive_elements" not in file.given:
        raise InputError(f"It has {count} elements, but {name} has shape {array.shape}. Give variable and axes.")
    assumptions: dict[str, Assumption] = {**contents.assumptions, "sound_speed": SOFT_TISSUE}
    weights = _weights(param, (transmits, elements))
    if weights is not None:
        rows = zip(np.zeros(weights.shape) if delays is None else delays, weights, strict=True)
        delays = np.array([silenced(*row) for row in rows])
    firings = None if delays is None else delayed_firings(delays, values.get("start_time", 0.0))
    return replace(
        contents,
        assumptions=assumptions,
        probe=probe,
        firings=firings,
        pulses=[] if weights is None or is_described else list(map(weighted, weights)),
        notes=[*contents.notes, *notes],
    )


def _any_case(group: Group) -> Group:
    return Members({name.lower(): partial(group.member, name) for name in group.names()}, group.name, is_matlab=True)


def _parameters(file: InputFile) -> Group | None:
    if not file.root.is_matlab:
        return None
    structs = {name: _any_case(node) for name, node in file.root.walk(1) if isinstance(node, Group)}
    ordered = (structs[name] for name in same_number_first(list(structs), file.given.get("variable", "")))
    return next((each for each in ordered if each.has("fs", "fc") and (each.has("pitch") or _has_elements(each))), None)


def _has_elements(param: Group) -> bool:
    return (array := param.find_array("elements")) is not None and array.size > 1


def _values(param: Group) -> dict[str, Any]:
    if param.optional("passive"):
        raise InputError("It is a passive recording, which has no transmit. Only pulse-echo data are read.")
    late = param.vector("rxdelay") if param.has("rxdelay") else np.zeros(1)
    if np.ptp(late):
        raise InputError("Its channels are delayed one by one (RXdelay), which is not undone. Simulate it without.")
    pitch, kerf = param.optional("pitch"), param.optional("kerf")
    values: dict[str, Any] = {
        "sampling_frequency": param.number("fs"),
        "center_frequency": param.number("fc"),
        "sound_speed": param.optional("c"),
        "pitch": pitch,
        "radius": param.optional("radius"),
        "element_width": param.optional("width") or (None if kerf is None or pitch is None else pitch - kerf),
        "start_time": param.vector("t0") - late[0] if param.has("t0") else -late[0] or None,
    }
    return {key: value for key, value in values.items() if value is not None}


def _probe(param: Group) -> tuple[Probe | None, list[str]]:
    """The probe, if the struct lists its elements. Two rows are x and y to MUST's 3-D functions, else x and z."""
    if not _has_elements(param):
        return None, []
    rows = np.atleast_2d(np.squeeze(param.numbers("elements")))
    rows = rows.T if len(rows) > 3 else rows
    if rows.ndim != 2 or len(rows) > 3:
        raise InputError(f"Its elements have shape {rows.shape}, not one to three coordinates each. Export it again.")
    steps = np.diff(rows)
    rises = np.sign(steps[-1][steps[-1] != 0])
    is_arc = len(rows) == 2 and abs(np.sign(steps[0]).sum()) == steps.shape[1] and np.count_nonzero(np.diff(rises)) < 2
    positions = np.zeros((rows.shape[1], 3))
    positions[:, [0, 2] if is_arc else range(len(rows))] = rows.T
    notes = ["The two rows of elements trace a curve, so they are taken as x and z."] * bool(is_arc and rises.size)
    return Probe.from_positions(positions, param.optional("width")), notes


def _delays(file: InputFile, param: Group, elements: int) -> FloatArray | None:
    """(transmit, element). A variable comes first: the struct keeps only the last transmit that was computed."""
    for group in (_any_case(file.root), param):
        for name in filter(group.has, _DELAY_NAMES):
            return _by_element(group, name, elements)
    return None


def _weights(param: Group, shape: tuple[int, int]) -> FloatArray | None:
    """TXapodization as (transmit, element), if it silences or inverts any element."""
    if not param.has("txapodization") or (param.vector("txapodization") > 0).all():
        return None
    weights = _by_element(param, "txapodization", shape[1])
    if len(weights) not in (1, shape[0]):
        raise InputError(f"TXapodization has {len(weights)} rows for {shape[0]} transmit(s). Give delays.")
    return np.broadcast_to(weights, shape)


def _by_element(group: Group, name: str, elements: int) -> FloatArray:
    rows = np.atleast_2d(np.squeeze(group.numbers(name)))
    if rows.ndim != 2 or elements not in rows.shape:
        raise InputError(f"{name} has shape {rows.shape}, but there are {elements} elements. Give delays.")
    return rows if rows.shape[1] == elements else rows.T
