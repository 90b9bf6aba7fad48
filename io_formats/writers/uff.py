"""Writing a recording as UFF, in the layout of the UltraSound ToolBox's own writer."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from io_formats.array_types import FloatArray, SampleArray
from io_formats.assembly.pulses import WAVEFORM_RATE, waveform_table
from io_formats.description.keys import format_description, format_value
from io_formats.errors import InputError
from io_formats.model.acquisition import Acquisition
from io_formats.model.probe import Probe
from io_formats.model.recording import Recording
from io_formats.model.transmit import FRONT_TOLERANCE, ON_THE_SURFACE, Transmit, origin_time
from io_formats.output import PathLike, whole_file
from io_formats.replacing import is_start_of, mark_of
from io_formats.writers.blocks import Progress, blocks_of

if TYPE_CHECKING:
    from h5py import Dataset, Group

_MAX_ATTRIBUTE_BYTES = 60_000  # HDF5 allows 64 kB


def write_uff(
    recording: Recording,
    path: PathLike,
    *,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> tuple[str, ...]:
    """Write ``recording`` a block at a time, as channel data or, if it holds lines, as beamformed data.

    The pulse delay is folded into the time axis, as UFF expects.

    Parameters
    ----------
    recording : Recording
        Its transmits must be plane or spherical, since UFF has no firing delays.
    path : path
        The file to write. It appears whole or not at all.
    overwrite : bool
        Whether it may replace a file that holds other data.
    progress : function of (stage, done, total), optional
        Called with the frames written so far. It may raise to cancel.

    Returns
    -------
    tuple of str
        Notes on what other tools will not find in the file.
    """
    import h5py

    acquisition = _in_one_medium(recording.acquisition)
    if recording.timestamps is not None:
        acquisition = replace(acquisition, frame_rate=None)
    _check_transmits(acquisition, recording.name)
    # Through a Python file, a full disk is a plain OSError rather than a failure inside HDF5's own clean-up.
    with (
        whole_file(path, recording.input_files, overwrite=overwrite, replaceable=is_start_of(recording)) as partial,
        partial.open("w+b") as stream,
        h5py.File(stream, "w") as file,
    ):
        file.attrs["usfri_mark"] = np.bytes_(mark_of(recording))
        _text(file, "version", "v1.2.0", (1,))
        group = (_beamformed_data if acquisition.is_lines else _channel_data)(file, acquisition)
        _text(group, "usfri_signal", acquisition.signal)
        if recording.lossy_ratio:
            _text(group, "usfri_lossy_ratio", f"{recording.lossy_ratio:.4g}")
        notes = _keep_the_rest(group, recording.acquisition, acquisition)
        notes += _keep_arrays(file, recording)
        _number(group, "sampling_frequency", acquisition.sampling_frequency)
        _number(group, "modulation_frequency", acquisition.modulation_frequency)
        if acquisition.center_frequency:
            _number(_object(group, "pulse", "uff.pulse"), "center_frequency", acquisition.center_frequency)
        parts: list[Dataset] = []
        for frames, block in blocks_of(recording, progress):
            block = block.reshape(len(block), 1, 1, -1) if acquisition.is_lines else block
            parts = parts or _samples(group, recording.frame_count, block[0])
            for part, values in zip(parts, (np.real, np.imag), strict=False):
                part[frames] = np.asarray(values(block), dtype=part.dtype)
    return notes


def _in_one_medium(acquisition: Acquisition) -> Acquisition:
    """The same firings without layers: in the last medium if their fronts keep a shape there, else in the first."""
    last = acquisition.with_layers(())
    if not acquisition.layers or acquisition.is_lines or all(_is_exact(each, last) for each in last.transmits):
        return last
    return replace(acquisition, layers=(), sound_speed=acquisition.probe_speed)


def _is_exact(transmit: Transmit, acquisition: Acquisition) -> bool:
    """Whether the front alone, which is all that UFF holds, gives the firing delays back."""
    positions = acquisition.probe.positions
    sign = -1 if transmit.kind == "focused" else 1
    distances = np.linalg.norm(positions - transmit.vector, axis=1)
    paths = positions @ transmit.vector if transmit.kind == "plane" else sign * distances
    return bool(np.nanstd(transmit.delays - paths / acquisition.sound_speed) < FRONT_TOLERANCE)


def _keep_the_rest(group: "Group", acquisition: Acquisition, written: Acquisition) -> tuple[str, ...]:
    """Store what UFF has no field for as a description, which usfri reads back, and say what other tools will miss."""
    values: dict[str, object] = {"band": acquisition.band} if acquisition.band else {}
    notes = ["UFF has no band. usfri will read it back, but other tools get the whole spectrum."] * len(values)
    if acquisition.layers:
        values |= {"sound_speed": acquisition.sound_speed, "layers": acquisition.layers}
        speed = format_value("sound_speed", written.sound_speed, digits=6)
        notes.append(f"UFF has no layers. usfri will read them back, but other tools see one medium of {speed}.")
    if acquisition.probe_id:
        values["probe_id"] = acquisition.probe_id
    if values:
        _text(group, "usfri_description", format_description(values))
    return tuple(notes)


def _keep_arrays(file: "Group", recording: Recording) -> tuple[str, ...]:
    """Store the arrays that UFF has no field for beside its object, where other tools take them for plain numbers."""
    transmits = recording.acquisition.transmits
    if recording.acquisition.time_gain is not None:
        _number(file, "usfri_time_gain", recording.acquisition.time_gain)
    if any(each.center_frequency for each in transmits):
        _number(file, "usfri_center_frequencies", [each.center_frequency or 0.0 for each in transmits])
    if (waveforms := waveform_table(transmits)) is not None:
        _number(file, "usfri_waveforms", waveforms)
        _number(file, "usfri_waveform_rate", WAVEFORM_RATE)
    if recording.timestamps is None:
        return ()
    _number(file, "usfri_frame_times", recording.timestamps)
    return ("The frames do not come evenly, so no rate is stated. Their times are in usfri_frame_times, in seconds.",)


def _check_transmits(acquisition: Acquisition, name: str) -> None:
    for index, transmit in enumerate(acquisition.transmits):
        ahead = transmit.vector[2] > ON_THE_SURFACE
        if transmit.kind == "delays" or transmit.kind == ("diverging" if ahead else "focused"):
            raise InputError(
                f"UFF cannot hold transmit {index} of {name}: it has no firing delays, only plane waves, "
                "sources behind z = 0 and foci beyond it. Use the recording as it is."
            )


def _text(item: "Group | Dataset", name: str, text: str, shape: tuple[int, ...] = ()) -> None:
    """An attribute as MATLAB writes text: of fixed length, and null-terminated if there is room.

    MATLAB reads a variable-length string, or an array of strings, back as a cell. USTB needs a cell for the version,
    and plain text for all else.
    """
    from h5py import h5a, h5s, h5t

    data = text.encode()
    kind = h5t.C_S1.copy()
    kind.set_size(len(data) + len(shape))
    space = h5s.create_simple(shape) if shape else h5s.create(h5s.SCALAR)
    h5a.create(item.id, name.encode(), kind, space).write(np.full(shape, data, f"S{kind.get_size()}"), mtype=kind)


def _label(item: "Group | Dataset", kind: str, name: str = "", **flags: ArrayLike) -> None:
    _text(item, "class", kind)
    _text(item, "name", name or item.name.rsplit("/", 1)[-1])
    item.attrs.update({flag: np.atleast_1d(value).astype(np.float64) for flag, value in flags.items()})


def _object(parent: "Group", name: str, kind: str, count: int = 1) -> "Group":
    group = parent.create_group(name)
    _label(group, kind, array=int(count > 1), size=[1, count])
    return group


def _objects(parent: "Group", name: str, kind: str, count: int) -> Sequence["Group"]:
    group = _object(parent, name, kind, count)
    return [group] if count == 1 else [_object(group, f"{name}_{index + 1:04d}", kind) for index in range(count)]


def _number(parent: "Group", name: str, value: ArrayLike) -> None:
    _label(parent.create_dataset(name, data=np.atleast_2d(value).astype(np.float64)), "double", complex=0, imaginary=0)


def _point(group: "Group", position: FloatArray, distance: float | None = None) -> None:
    x, y, z = position
    _number(group, "distance", np.linalg.norm(position) if distance is None else distance)
    _number(group, "azimuth", np.arctan2(x, z))
    _number(group, "elevation", np.arctan2(y, np.hypot(x, z)))


def _samples(group: "Group", frames: int, frame: SampleArray) -> list["Dataset"]:
    """The dataset for the samples, or those for their real and imaginary parts, in a float type that loses nothing."""
    dtype: np.dtype[Any] = np.result_type(frame.real.dtype, np.float32)
    kind, shape = "single" if dtype == np.float32 else "double", (frames, *frame.shape)
    if not np.iscomplexobj(frame):
        _label(group.create_dataset("data", shape, dtype), kind, complex=0, imaginary=0)
        return [group["data"]]
    pair = group.create_group("data")
    _label(pair, kind, complex=1)
    for imaginary, name in enumerate(("real", "imag")):
        _label(pair.create_dataset(name, shape, dtype), kind, "data", imaginary=imaginary)
    return [pair["real"], pair["imag"]]


def _channel_data(file: "Group", acquisition: Acquisition) -> "Group":
    group, speed = _object(file, "channel_data", "uff.channel_data"), acquisition.sound_speed
    zeros = np.array([origin_time(transmit, speed) for transmit in acquisition.transmits])
    first_samples = acquisition.start_times - acquisition.pulse_delay - zeros
    _number(group, "initial_time", first_samples[0])
    _number(group, "sound_speed", speed)
    if acquisition.frame_rate:
        _number(group, "PRF", acquisition.frame_rate * len(zeros))
    if acquisition.listening is not None and acquisition.listening.size <= 8 * _MAX_ATTRIBUTE_BYTES:
        group.attrs["usfri_listening"] = np.packbits(acquisition.listening)
    _probe(group, acquisition.probe)
    waves = _objects(group, "sequence", "uff.wave", len(zeros))
    for wave, transmit, first_sample in zip(waves, acquisition.transmits, first_samples, strict=True):
        _wave(wave, transmit, first_sample - first_samples[0], speed)
        group.copy("probe", wave)
    return group


def _probe(parent: "Group", probe: Probe) -> None:
    count, pitch, radius = probe.count, probe.pitch, probe.radius
    regular = Probe.convex(count, pitch, radius) if radius and pitch < 2 * radius else Probe.linear(count, pitch)
    is_regular = count > 1 and np.allclose(regular.positions, probe.positions, rtol=0, atol=1e-7)
    kind = "uff.probe" if not is_regular else "uff.curvilinear_array" if radius else "uff.linear_array"
    # UFF must have an element size. Where none is known, the pitch is the nearest honest value.
    group, width = _object(parent, "probe", kind), probe.element_width or pitch
    _number(
        group, "geometry", np.vstack([probe.positions.T, probe.tilts, np.outer([0.0, width, width], np.ones(count))])
    )
    _point(_object(group, "origin", "uff.point"), np.zeros(3))
    if is_regular:
        for name, value in {"N": count, "pitch": pitch, "radius": radius, "element_width": width}.items():
            if value:
                _number(group, name, value)


def _wave(group: "Group", transmit: Transmit, delay: float, sound_speed: float) -> None:
    is_plane = transmit.kind == "plane"
    _label(group.create_dataset("wavefront", data=[[0 if is_plane else 1]], dtype="f4"), "uff.wavefront")
    _point(_object(group, "source", "uff.point"), transmit.vector, np.inf if is_plane else None)
    _point(_object(group, "origin", "uff.point"), np.zeros(3))
    _number(group, "delay", delay)
    _number(group, "sound_speed", sound_speed)
    _number(_object(group, "apodization", "uff.apodization"), "apodization_vector", transmit.polarity * transmit.firing)


def _beamformed_data(file: "Group", acquisition: Acquisition) -> "Group":
    group, probe = _object(file, "beamformed_data", "uff.beamformed_data"), acquisition.probe
    depths = (acquisition.times() - acquisition.pulse_delay) * acquisition.sound_speed / 2
    if probe.tilts.any() or probe.positions[:, 1:].any():
        scan = _object(group, "scan", "uff.sector_scan")
        _number(scan, "azimuth_axis", probe.tilts)
        _number(scan, "depth_axis", depths)
        origins = probe.positions if np.ptp(probe.positions, axis=0).any() else probe.positions[:1]
        for point, origin in zip(_objects(scan, "origin", "uff.point", len(origins)), origins, strict=True):
            _point(point, origin)
    else:
        scan = _object(group, "scan", "uff.linear_scan")
        _number(scan, "x_axis", probe.x)
        _number(scan, "z_axis", depths)
    directions = (np.sin(probe.tilts), 0 * probe.tilts, np.cos(probe.tilts))
    for name, starts, direction in zip("xyz", probe.positions.T, directions, strict=True):
        _number(scan, name, (starts[:, None] + np.outer(direction, depths)).ravel())
    if acquisition.frame_rate:
        _number(group, "frame_rate", acquisition.frame_rate)
    return group
