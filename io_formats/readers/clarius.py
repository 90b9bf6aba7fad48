"""Clarius .raw: beamformed envelope, RF or IQ lines, with their parameters in a .yml file beside them."""

import re
import struct
from functools import partial
from pathlib import Path

import numpy as np

from io_formats.array_types import FloatArray
from io_formats.assembly.contents import Assumption, Contents, InputFile
from io_formats.containers.binary import check_length, file_array
from io_formats.containers.placement import Placement
from io_formats.errors import InputError
from io_formats.limits import check_shape
from io_formats.model.probe import Probe
from io_formats.text import read_text
from io_formats.units import parse_quantity

NAME = "Clarius"

_HEADER = struct.Struct("<5I")
_TIMESTAMP_BYTES = 8
_SOUND_SPEED = 1540.0  # m/s, by which the scanner turns time into depth
_SIGNALS = {1: "envelope", 2: "rf", 4: "iq"}  # by bytes per sample
# The files name elements but not their pitch, and do not say how the envelope was compressed.
_NOMINAL_ELEMENT_PITCH = 0.2e-3
_NOMINAL_DYNAMIC_RANGE = 60.0


def parameter_files(path: Path) -> list[Path]:
    """The file's own parameters and then, for RF or IQ, those of the envelope that was exported with it."""
    stems = dict.fromkeys([path.stem, re.sub(r"_(rf|iq)$", "_env", path.stem, flags=re.IGNORECASE)])
    found = []
    for stem in stems if path.suffix.lower() == ".raw" else ():
        candidates = (path.parent / f"{stem}{suffix}" for suffix in (".yml", ".YML", ".yaml"))
        if not (parameters := next((each for each in candidates if each.is_file()), None)):
            break
        found.append(parameters)
    return found


def recognises(file: InputFile) -> bool:
    if file.container or "dtype" in file.given or len(file.head) < _HEADER.size:
        return False
    _, frames, lines, samples, width = _HEADER.unpack_from(file.head)
    whole = file.size == _HEADER.size + frames * (_TIMESTAMP_BYTES + lines * samples * width)
    return width in _SIGNALS and (whole or bool(parameter_files(file.path)))


def read(file: InputFile) -> Contents:
    _, frames, lines, samples, width = _HEADER.unpack_from(file.head)
    check_shape(frames, 1, lines, samples)
    stride = _TIMESTAMP_BYTES + lines * samples * width
    check_length(file.size, _HEADER.size + frames * stride)
    parameters = parameter_files(file.path)
    # The file is not valid YAML (see its tgc line), so its "key: value" lines are picked out directly.
    text, whole_text, *_ = *map(read_text, parameters), "", ""
    signal, quantity = _signal(_entry(text, "type"), width), partial(_quantity, text)
    table = _line_table(text)
    is_placed = len(table) == lines
    firings = _ensemble(table) if is_placed else 1

    # The firings of a line are interleaved sample by sample, although the header counts each as a line.
    dtype, shape = np.dtype("u1" if signal == "envelope" else "<i2"), (lines // firings, samples, firings)
    records = file_array(file.path, _HEADER.size, (frames, stride // dtype.itemsize), dtype)
    data = records.unpacked(
        lambda stored: stored[:, _TIMESTAMP_BYTES // dtype.itemsize :], (*shape, 2 if signal == "iq" else 1), dtype
    )
    placement = Placement.direct(data, ("page", "channel", "row", "shot", "part"))

    rate, frequency = quantity("sampling rate", "Hz"), quantity("transmit frequency", "Hz")
    delay, timed_rate = quantity("delay samples", ""), file.given.get("sampling_frequency", rate)
    probe, assumptions, notes = (
        _lines(table[::firings], _line_table(whole_text), signal) if is_placed else (None, {}, [])
    )
    assumptions["sound_speed"] = Assumption(_SOUND_SPEED)
    if signal == "envelope":
        assumptions["dynamic_range"] = Assumption(_NOMINAL_DYNAMIC_RANGE)
    if signal == "iq" and (carrier := _carrier(text, frequency)):
        assumptions["modulation_frequency"] = carrier
    if firings > 1:
        notes.append(f"It is a Doppler box. Each line was fired {firings} times, and each firing is read as a frame.")
    if firings > 1 and not {"frame_rate", "frame_times"} & set(file.given):
        notes.append("The file does not say the box's pulse rate. For velocities, give it as frame_rate.")
    nominal_rate = quantity("frame rate", "Hz") or None
    return Contents(
        array=data,
        placement=placement.regrouped(np.arange(firings)[:, None]),
        is_lines=True,
        values={
            "signal": signal,
            "sampling_frequency": rate,
            "center_frequency": frequency,
            "start_time": delay / timed_rate if delay is not None and timed_rate else None,
            "frame_rate": nominal_rate if firings == 1 else None,
            "pulse_delay": _screen_zero(whole_text or text),
        },
        firing_times=_times(_stamps(file.path, frames, stride), nominal_rate, firings, file.given.get("frame_rate")),
        assumptions=assumptions,
        probe=probe,
        notes=notes,
        side_files=parameters,
    )


def _entry(text: str, key: str) -> str:
    found = re.search(rf"^{key} *:(.*)$", text, re.MULTILINE)
    return found[1].strip() if found else ""


def _quantity(text: str, key: str, unit: str) -> float | None:
    return parse_quantity(entry, unit, name=key) if (entry := _entry(text, key)) else None


def _screen_zero(text: str) -> float | None:
    """The time of the echoes that the scanner shows at depth 0, from the parameters of a whole frame.

    ``delay samples`` counts from the firing to the first stored sample. If the stored samples alone span the imaging
    depth, none of the picture was cut off above them, so that delay is the lens's and the pulse's.
    """
    depth, rate = _quantity(text, "imaging depth", "m"), _quantity(text, "sampling rate", "Hz")
    delay, samples = _quantity(text, "delay samples", ""), re.search(r"samples per line: *(\d+)", text)
    if depth and rate and delay and samples and int(samples[1]) + 1 >= 2 * depth / _SOUND_SPEED * rate:
        return delay / rate
    return None


def _stamps(path: Path, frames: int, stride: int) -> FloatArray:
    """The seconds from the first frame to each, by the stamp in nanoseconds that comes before its samples."""
    with path.open("rb", buffering=0) as stream:
        stamps = []
        for index in range(frames):
            stream.seek(_HEADER.size + index * stride)
            stamps.append(int.from_bytes(stream.read(_TIMESTAMP_BYTES), "little"))
    return np.array([(stamp - stamps[0]) / 1e9 for stamp in stamps])


def _times(stamps: FloatArray, nominal_rate: float | None, firings: int, pulse_rate: float | None) -> FloatArray | None:
    """(frame, 1). The firings of a Doppler box have times only if the user has given their ``pulse_rate``."""
    if firings == 1:
        return stamps[:, None]
    if not pulse_rate:
        return None
    if nominal_rate and not (np.diff(stamps) > 0).all():
        stamps = np.arange(len(stamps)) / nominal_rate
    return (stamps[:, None] + np.arange(firings) / pulse_rate).reshape(-1, 1)


def _signal(stated: str, width: int) -> str:
    words = set(re.findall(r"[a-z]+", stated.lower()))
    known = {"envelope": {"b", "env", "envelope"}, "rf": {"rf"}, "iq": {"iq"}}[_SIGNALS[width]]
    if words and (not words & known or words & {"ch", "color", "doppler", "pw"}):
        raise InputError(f"It holds {stated!r} data of {width} bytes a sample, which are not read. Export B, RF or IQ.")
    return _SIGNALS[width]


def _line_table(text: str) -> FloatArray:
    """The receive element and the angle in degrees of each stored line."""
    rows = re.findall(r"rx element: *([-\d.e]+),.*angle: *([-\d.e]+)", text)
    return np.array(rows, dtype=np.float64).reshape(-1, 2)


def _ensemble(table: FloatArray) -> int:
    """How many times in a row each line was fired, as in a colour Doppler box."""
    starts = np.flatnonzero(np.diff(table, axis=0, prepend=np.nan).any(axis=1))
    lengths = set(np.diff(starts, append=len(table)).tolist())
    return lengths.pop() if len(lengths) == 1 < len(starts) else 1


def _lines(table: FloatArray, whole: FloatArray, signal: str) -> tuple[Probe, dict[str, Assumption], list[str]]:
    """The lines of ``table``. The ``whole`` frame's lines, if known, give the probe's centre."""
    elements, angles = table.T
    span = whole[:, 0] if len(whole) else elements
    x = (elements - (span.min() + span.max()) / 2) * _NOMINAL_ELEMENT_PITCH
    probe = Probe(np.outer(x, [1.0, 0.0, 0.0]), np.radians(angles))
    if not probe.pitch:
        return probe, {}, []
    notes = []
    if span.min() >= 1 or (signal != "envelope" and not len(whole)):
        notes.append(
            f"x counts from the centre of the region of elements {span.min():g} to {span.max():g}, which may not be "
            "the probe's centre. That is found from the whole frame's _env.yml, if it lies beside the file."
        )
    nominal = (
        f"The file does not say the probe's size, so widths are nominal: flat, {_NOMINAL_ELEMENT_PITCH * 1e3:g} mm an "
        f"element. Set pitch to the true distance between lines (they lie {probe.pitch / _NOMINAL_ELEMENT_PITCH:.4g} "
        "element pitches apart), and radius if the probe is curved."
    )
    return probe, {"pitch": Assumption(probe.pitch, nominal)}, notes


def _carrier(text: str, transmitted: float | None) -> Assumption | None:
    """The receive filter's frequency is the one that the scanner demodulates with."""
    if not (found := re.search(r"shallowfreq:([^,]+), *deepfreq:([^,}]+)", text)):
        return Assumption(transmitted, "The carrier is taken to be the transmit frequency.") if transmitted else None
    shallow, deep = (parse_quantity(each, "Hz", name="The receive frequency") for each in found.groups())
    if shallow == deep:
        return Assumption(shallow, "The carrier is taken to be the receive frequency.")
    note = (
        f"The receive frequency slides from {found[1].strip()} to {found[2].strip()}; the carrier is taken as the mean."
    )
    return Assumption((shallow + deep) / 2, note)
