"""MFMC 2: the multi-frame full matrix capture format of non-destructive testing."""

from typing import Any

import numpy as np

from io_formats.array_types import FloatArray, IntArray
from io_formats.assembly.contents import Contents, InputFile, delayed_firings
from io_formats.assembly.pulses import Pulse, silenced, weighted
from io_formats.containers.full_matrix import TraceMap
from io_formats.containers.tree import Group
from io_formats.errors import InputError
from io_formats.limits import check_shape
from io_formats.model.probe import Probe

NAME = "MFMC"
RANK = 1  # its groups can be anywhere, so looking for them costs a search

_SEARCH_DEPTH = 3
_NO_DELAY = 1e-12  # s
_NO_ROOF = 1e-4  # rad; a wedge's tilt across the array that is only rounding


def recognises(file: InputFile) -> bool:
    return file.container == "HDF5" and bool(_sequences(file))


def read(file: InputFile) -> Contents:
    sequence, notes = file.choose(_sequences(file))
    data = sequence.array("MFMC_DATA").padded(3)
    # With no carrier given, the pair is an analytic signal, and its real part is the RF.
    if sequence.has("MFMC_DATA_IM") and "modulation_frequency" in file.given:
        data = data.with_imaginary(sequence.array("MFMC_DATA_IM").padded(3))
    frames, traces, samples = data.shape
    array = _only_probe(sequence)
    probe, (media, media_notes) = _probe(array), _media(sequence, array)
    transmit_laws, transmits = _laws(sequence, "TRANSMIT_LAW", traces)
    check_shape(frames, len(transmit_laws), probe.count, samples)
    receive_laws, receives = _laws(sequence, "RECEIVE_LAW", traces)
    receivers = np.array([_receiver(law, probe) for law in receive_laws])[receives]
    delays = np.array([_delays(law, probe) for law in transmit_laws])
    layout = TraceMap.of(transmits, receivers, (len(delays), probe.count))
    firing, firsts = np.isfinite(delays), np.nanmin(delays, axis=1)
    if (firing.sum(axis=1) == 1).all() and firing.sum(axis=0).max() == 1 and not np.ptp(firsts):
        layout = layout.mirrored(firing.argmax(axis=1))
    if np.abs(firsts).max() > _NO_DELAY and "start_time" not in file.given:
        notes.append(
            "Its delay laws do not start at 0, and MFMC leaves time zero open. START_TIME and DELAY are taken to "
            "share a clock; if depths are off, set start_time."
        )
    if sequence.has("PROBE_POSITION") and sequence.numbers("PROBE_POSITION").any():
        notes.append("PROBE_POSITION is not applied: places count from the probe, wherever it was in that frame.")
    placement = layout.placement(data)
    if array.has("DEAD_ELEMENT"):
        placement = placement.heard_by(array.vector("DEAD_ELEMENT", probe.count) == 0)
    step, serial_number = _attribute(sequence, "TIME_STEP"), array.attribute("PROBE_SERIAL_NUMBER")
    return Contents(
        array=data,
        placement=placement,
        values={
            "sampling_frequency": 1 / step if step else None,
            **media,
            "center_frequency": _attribute(array, "CENTRE_FREQUENCY") or None,
            "probe_id": (serial_number.strip() or None) if isinstance(serial_number, str) else None,
        },
        probe=probe,
        firings=delayed_firings(delays, _attribute(sequence, "START_TIME") or 0.0),
        pulses=[weighted(law.vector("WEIGHTING")) if law.has("WEIGHTING") else Pulse() for law in transmit_laws],
        notes=[*notes, *media_notes],
    )


def _sequences(file: InputFile) -> dict[str, Group]:
    groups = ((name, node) for name, node in file.root.walk(_SEARCH_DEPTH) if isinstance(node, Group))
    return {name: group for name, group in groups if str(group.attribute("TYPE")) == "SEQUENCE"}


def _attribute(group: Group, name: str) -> float | None:
    """The last number of an attribute. Of the two velocities, that is the longitudinal one."""
    values = group.attribute(name)
    return float(values[-1]) if isinstance(values, np.ndarray) and np.isfinite(values[-1]) else None


def _only_probe(sequence: Group) -> Group:
    probes = sequence.groups("PROBE_LIST")
    if len(probes) > 1:
        raise InputError("It was recorded with several probes at once, which is not read. Export one probe's traces.")
    if sequence.has(placements := "PROBE_PLACEMENT_INDEX") and np.ptp(sequence.array(placements).padded(2).read(0)):
        raise InputError("Its probe moves within a frame, which is not read. Export one position a frame.")
    return probes[0]


def _probe(array: Group) -> Probe:
    probe = Probe.from_positions(array.numbers("ELEMENT_POSITION").reshape(-1, 3))
    sides = [abs(array.optional(name) or 0.0) for name in ("ELEMENT_MINOR", "ELEMENT_MAJOR")]
    # These should be half sizes, but BRAIN's converter writes full ones. Elements cannot overlap, which tells.
    width = max(sides) if 2 * max(sides) > 1.01 * probe.pitch > 0 else 2 * max(sides)
    return Probe(probe.positions, probe.tilts, width or None)


def _media(sequence: Group, array: Group) -> tuple[dict[str, Any], list[str]]:
    """The specimen's sound speed, and the wedge as a layer."""
    speed, wedge = _attribute(sequence, "SPECIMEN_VELOCITY") or None, _attribute(sequence, "WEDGE_VELOCITY")
    point, normal = (array.attribute(f"WEDGE_SURFACE_{name}") for name in ("POINT", "NORMAL"))
    if wedge == speed or (not wedge and point is None):
        return {"sound_speed": speed}, []
    if point is None or not wedge:
        note = "The file gives a wedge's velocity or its surface, not both, so contact is assumed. If not, give layers."
        return {"sound_speed": speed}, [note]
    if not (isinstance(point, np.ndarray) and isinstance(normal, np.ndarray) and normal[2]) or (
        abs(normal[1]) > _NO_ROOF * abs(normal[2]) or not point @ normal / normal[2] > 0
    ):
        raise InputError(
            "Its wedge is not a plane below the probe that tilts along the array alone, so it is not read."
        )
    layer = {"sound_speed": wedge, "thickness": point @ normal / normal[2], "tilt": np.arctan(-normal[0] / normal[2])}
    note = "The wedge is a layer, in the probe's axes. Waves are taken as longitudinal; for shear, set sound_speed."
    return {"sound_speed": speed, "layers": [layer]}, [note]


def _laws(sequence: Group, name: str, traces: int) -> tuple[list[Group], IntArray]:
    """The different laws in order of first use, and which of them each trace has."""
    numbers: dict[Group, int] = {}
    uses = np.array([numbers.setdefault(law, len(numbers)) for law in sequence.groups(name)])
    if len(uses) != traces:
        raise InputError(f"It holds {traces} traces a frame, but {name} has {len(uses)} entries. Export it again.")
    # Some writers give each trace its own copy of a law.
    kinds: dict[bytes, tuple[int, Group]] = {}
    merged = [kinds.setdefault(_fingerprint(law), (len(kinds), law))[0] for law in numbers]
    return [law for _, law in kinds.values()], np.array(merged)[uses]


def _fingerprint(law: Group) -> bytes:
    return b"|".join(law.vector(name).tobytes() for name in ("ELEMENT", "DELAY", "WEIGHTING") if law.has(name))


def _receiver(law: Group, probe: Probe) -> int:
    """The one element that a receive law uses. It may list others, with a weight of 0."""
    elements = law.indices("ELEMENT", probe.count, first=1)
    used = law.vector("WEIGHTING", len(elements)) != 0 if law.has("WEIGHTING") else np.ones(len(elements), bool)
    if used.sum() != 1 or (law.has("DELAY") and law.vector("DELAY", len(elements))[used].any()):
        raise InputError("Its receive laws delay or sum elements, so it is not channel data. Export the full matrix.")
    return int(elements[used][0])


def _delays(law: Group, probe: Probe) -> FloatArray:
    elements, delays = law.indices("ELEMENT", probe.count, first=1), np.full(probe.count, np.nan)
    times = law.vector("DELAY", len(elements)) if law.has("DELAY") else np.zeros(len(elements))
    delays[elements] = silenced(times, law.vector("WEIGHTING", len(elements))) if law.has("WEIGHTING") else times
    return delays
