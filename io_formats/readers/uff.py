"""The UltraSound ToolBox's UFF, as written by MATLAB or by pyuff-ustb: channel data or beamformed lines."""

import tomllib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from io_formats.array_types import BoolArray, FloatArray
from io_formats.assembly.contents import SOFT_TISSUE, Assumption, Contents, InputFile
from io_formats.assembly.pulses import Pulse, silenced, weighted, with_waveforms
from io_formats.containers.placement import Placement
from io_formats.containers.tree import Group
from io_formats.description.keys import parse_description
from io_formats.errors import InputError
from io_formats.limits import MAX_CHANNELS, check_limit, check_shape
from io_formats.model.probe import Probe
from io_formats.model.transmit import ON_THE_SURFACE, Transmit, direction_of, origin_time

NAME = "UFF"

_WEIGHTS = "apodization/apodization_vector"
_PLANE, _PHOTOACOUSTIC = 0, 2
_ON_AN_ELEMENT = 2e-6  # m; a source this near an element is that element
_ON_A_PIXEL = 0.25  # steps in depth
_PARALLEL = 1e-4  # rad; single precision leaves the directions of parallel lines this far apart


def recognises(file: InputFile) -> bool:
    return file.container == "HDF5" and any(_class(group).startswith("uff.") for group in _groups(file))


def read(file: InputFile) -> Contents:
    groups = _groups(file)
    options = {
        entry.name: entry
        for kind in ("uff.channel_data", "uff.beamformed_data")
        for group in groups
        if _class(group) == kind
        for entry in _entries(group)
    }
    group, notes = file.choose(options)
    contents = _beamformed(file, group) if group.has("scan") else _channel_data(group)
    # What UFF has no field for, as write_uff keeps it.
    kept = parse_description(tomllib.loads(str(group.attribute("usfri_description") or "")))
    kept = {key: kept[key] for key in ("band", "sound_speed", "layers", "probe_id") if key in kept}
    if ratio := float(str(group.attribute("usfri_lossy_ratio") or 0)):
        notes = [*notes, f"These samples were restored from a lossy archive, at a ratio of {ratio:.3g}."]
    frames, _, _, samples = contents.shape
    is_ours = group.attribute("usfri_signal") is not None
    kept_arrays = {name: is_ours and file.root.has(f"usfri_{name}") for name in ("frame_times", "time_gain")}
    return replace(
        contents,
        values={**contents.values, **kept},
        pulses=_kept_pulses(file.root, contents.pulses) if is_ours else contents.pulses,
        firing_times=file.root.vector("usfri_frame_times", frames)[:, None] if kept_arrays["frame_times"] else None,
        time_gain=file.root.vector("usfri_time_gain", samples) if kept_arrays["time_gain"] else None,
        # usfri writes a frame for each frame that it had, so like transmits were meant to be summed.
        is_split=is_ours,
        notes=[*notes, *contents.notes],
        lossy_ratio=ratio or None,
    )


def _kept_pulses(root: Group, pulses: Sequence[Pulse]) -> Sequence[Pulse]:
    if root.has("usfri_center_frequencies"):
        frequencies = root.vector("usfri_center_frequencies", len(pulses)).tolist()
        pulses = [
            replace(pulse, center_frequency=each or None) for pulse, each in zip(pulses, frequencies, strict=True)
        ]
    if root.has("usfri_waveforms"):
        pulses = with_waveforms(pulses, list(root.numbers("usfri_waveforms")), root.number("usfri_waveform_rate"))
    return pulses


def _class(group: Group) -> str:
    return str(group.attribute("class"))


def _groups(file: InputFile) -> list[Group]:
    """The top-level objects, and those that the author put one folder down."""
    top = [node for _, node in file.root.walk(1) if isinstance(node, Group)]
    folders = [group for group in top if not _class(group).startswith("uff.")]
    return top + [node for folder in folders for _, node in folder.walk(1) if isinstance(node, Group)]


def _entries(group: Group) -> list[Group]:
    """The objects of a list. A list of one has no numbered child."""
    return group.numbered("", ".*_") or [group]


def _channel_data(group: Group) -> Contents:
    data = group.array("data").padded(4)
    placement = Placement.direct(data)
    if (listening := _listening(group, *data.shape[1:3])) is not None:
        placement = placement.heard_by(listening)
    waves = _entries(group.group("sequence"))
    initial_time, speed = group.optional("initial_time") or 0.0, group.optional("sound_speed")
    modulation, rate = group.optional("modulation_frequency"), group.optional("PRF") or group.optional("prf")

    def firings(probe: Probe, sound_speed: float) -> list[tuple[Transmit, float]]:
        # Through layers, the file's fronts and time zero may belong to another medium than the one asked for.
        own_speed = speed if speed and group.attribute("usfri_description") else sound_speed
        fronts = [_transmit(wave, probe, own_speed) for wave in waves]
        return [
            (
                front if own_speed == sound_speed else Transmit.from_delays(probe, front.delays, sound_speed),
                initial_time + (wave.optional("delay") or 0.0) + origin_time(front, own_speed),
            )
            for front, wave in zip(fronts, waves, strict=True)
        ]

    return Contents(
        array=data,
        placement=placement,
        values={
            "sampling_frequency": group.optional("sampling_frequency"),
            "sound_speed": speed,
            "center_frequency": group.optional("pulse/center_frequency") or None,
            "modulation_frequency": modulation if data.is_complex else None,
            "signal": "envelope" if str(group.attribute("usfri_signal")) == "envelope" else None,
        },
        assumptions={"sound_speed": SOFT_TISSUE},
        probe=_probe(group.group("probe")),
        firings=firings,
        pulses=[weighted(wave.vector(_WEIGHTS)) if wave.has(_WEIGHTS) else Pulse() for wave in waves],
        pulse_rate=rate or None,
        notes=_unapplied(group, waves, speed),
    )


def _unapplied(group: Group, waves: list[Group], speed: float | None) -> list[str]:
    """Notes on the fields that could change the geometry, and that USTB's own versions and tools disagree on."""
    notes = []
    if speed and any(abs((wave.optional("sound_speed") or speed) - speed) > 0.01 for wave in waves):
        notes.append("The waves state another sound speed than the channel data. The channel data's is used both ways.")
    if group.optional("probe/origin/distance") or group.optional("probe/origo/distance"):
        notes.append("The probe's origin is not applied, as in USTB's beamformer: places follow the probe's geometry.")
    if any(wave.optional("event") not in (None, number) for number, wave in enumerate(waves, 1)):
        notes.append("The waves' event numbers are not applied, as in USTB's beamformer: wave n made the nth record.")
    if waves[0].has("probe/geometry") and group.has("probe/geometry"):
        sending, receiving = (_probe(each.group("probe")).positions for each in (waves[0], group))
        if sending.shape != receiving.shape or np.abs(sending - receiving).max() > _ON_AN_ELEMENT:
            notes.append("The waves name another probe than the channel data. Their fronts are used, not its elements.")
    return notes


def _listening(group: Group, transmits: int, channels: int) -> BoolArray | None:
    packed = group.attribute("usfri_listening")
    if not isinstance(packed, np.ndarray):
        return None
    return np.unpackbits(packed.astype(np.uint8), count=transmits * channels).astype(bool).reshape(transmits, channels)


def _probe(group: Group) -> Probe:
    if group.has("geometry"):
        rows = group.numbers("geometry")
        rows = rows.reshape(7, -1) if rows.shape[0] == 7 else rows.reshape(-1, 7).T
        return Probe(rows[:3].T, rows[3], rows[5, 0] if rows[5, 0] > 0 else None)
    count, pitch, width = int(group.number("N")), group.number("pitch"), group.optional("element_width")
    check_limit("elements", count, MAX_CHANNELS)
    radius = group.optional("radius")
    return Probe.convex(count, pitch, radius, width) if radius else Probe.linear(count, pitch, width)


def _direction(point: Group) -> FloatArray:
    return direction_of(point.optional("azimuth") or 0.0, point.optional("elevation") or 0.0)


def _position(point: Group) -> FloatArray:
    return (point.optional("distance") or 0.0) * _direction(point)


def _transmit(wave: Group, probe: Probe, sound_speed: float) -> Transmit:
    front, source, firing = wave.optional("wavefront"), wave.group("source"), None
    if front == _PHOTOACOUSTIC:
        raise InputError("It holds photoacoustic waves, which have no transmit. Only pulse-echo data are read.")
    if wave.has(_WEIGHTS):
        firing = np.isfinite(silenced(np.zeros(probe.count), wave.vector(_WEIGHTS, probe.count)))
    if front == _PLANE or source.optional("distance") == np.inf:
        return Transmit.along(probe, _direction(source), sound_speed, firing)
    point = _position(source)
    distances = np.linalg.norm(probe.positions - point, axis=1)
    if distances.min() < _ON_AN_ELEMENT and (firing is None or firing.sum() == 1):
        return Transmit.element(probe, int(distances.argmin()))
    return (Transmit.focused if point[2] > ON_THE_SURFACE else Transmit.diverging)(probe, point, sound_speed, firing)


def _beamformed(file: InputFile, group: Group) -> Contents:
    scan, data = group.group("scan"), group.array("data")
    probe, depths = _lines(scan)
    pixels = probe.count * len(depths)
    # MATLAB's writer reverses the axes (pixel, channel, wave, frame), and pyuff-ustb does not.
    data = (data if data.shape[-1:] == (pixels,) else data.transposed()).padded(4)
    if data.shape[3] != pixels:
        raise InputError(f"Its scan has {pixels} pixels, but its data have shape {data.shape}. Export it again.")
    if data.shape[1:3] != (1, 1):
        raise InputError("Its image is not yet summed over waves and channels. Compound it, and save it again.")
    check_shape(data.shape[0], 1, probe.count, len(depths))
    step = float(depths[-1] - depths[0]) / max(len(depths) - 1, 1)
    if not step > 0 or np.abs(np.diff(depths) - step).max() > 0.01 * step:
        raise InputError("Its depths do not rise in even steps. Beamform it on an even grid.")
    probe, depth_fastest, notes = _as_stored(scan, probe, depths)

    sizes, axes = (probe.count, len(depths)), ("channel", "row")
    data = data.unpacked(np.asarray, sizes if depth_fastest else sizes[::-1], data.dtype)

    # The file holds depths. Any speed gives them back, so long as the time axis is made with the same one.
    rate, modulation = group.optional("sampling_frequency"), group.optional("modulation_frequency")
    stated_speed = 2 * step * rate if rate else None
    speed = stated_speed or file.given.get("sound_speed", SOFT_TISSUE.value)
    signal = str(group.attribute("usfri_signal"))
    # In USTB's own files, frame_rate is the rate of playback.
    is_ours = signal in ("rf", "iq", "envelope")
    assumptions = {"sound_speed": Assumption(speed)}
    if not is_ours and "modulation_frequency" not in file.given:
        if data.is_complex and not modulation:
            assumptions["signal"] = Assumption("envelope", "The image states no carrier, so its magnitude is read.")
        elif not data.is_complex and not (data.read(0) < 0).any():
            assumptions["signal"] = Assumption(
                "envelope", "The image has no negative value: it is read as an envelope."
            )
    return Contents(
        array=data,
        placement=Placement.direct(data, ("page", *(axes if depth_fastest else axes[::-1]))),
        is_lines=True,
        values={
            "sampling_frequency": speed / (2 * step),
            "sound_speed": stated_speed,
            "start_time": 2 * float(depths[0]) / speed,
            "center_frequency": group.optional("pulse/center_frequency") or None,
            "modulation_frequency": modulation if data.is_complex else None,
            "frame_rate": (group.optional("frame_rate") or None) if is_ours else None,
            "signal": signal if is_ours else None,
        },
        assumptions=assumptions,
        probe=probe,
        notes=notes,
    )


def _lines(scan: Group) -> tuple[Probe, FloatArray]:
    """The origin and direction of each line, and the depths along it."""
    if any(scan.has(name) and scan.array(name).size > 1 for name in ("y_axis", "elevation_axis")):
        raise InputError("Its scan is a volume, which is not read. Beamform one plane, or give the channel data.")
    if scan.has("x_axis", "z_axis"):
        return Probe(np.outer(scan.vector("x_axis"), [1.0, 0.0, 0.0])), scan.vector("z_axis")
    if not scan.has("azimuth_axis", "depth_axis"):
        raise InputError(f"Its scan is a {_class(scan)}, which is not read. Beamform it on a linear or sector scan.")
    tilts = scan.vector("azimuth_axis")
    named = [name for name in ("origin", "apex") if scan.has(name)]
    origins = [_position(point) for point in _entries(scan.group(named[0]))] if named else [np.zeros(3)]
    return Probe(np.broadcast_to(origins, (len(tilts), 3)), tilts), scan.vector("depth_axis")


def _as_stored(scan: Group, probe: Probe, depths: FloatArray) -> tuple[Probe, bool, list[str]]:
    """The lines where the stored pixel positions put them, and whether the second pixel lies on the first line.

    A scan may be rotated or moved after its axes are laid out, and then only these positions tell.
    """
    own_axes = "The scan is rotated or moved, which is not applied: places are in the scan's own axes."
    if not scan.has("x", "z"):
        return probe, True, [own_axes] * _is_transformed(scan)
    count = probe.count * len(depths)
    pixels = np.column_stack([scan.vector(name, count) if scan.has(name) else np.zeros(count) for name in "xyz"])
    by_depth, by_line = pixels.reshape(probe.count, -1, 3), pixels.reshape(-1, probe.count, 3).swapaxes(0, 1)

    def fits(lines: Probe, grid: FloatArray) -> bool:
        x = lines.x[:, None] + np.outer(np.sin(lines.tilts), depths)
        z = lines.z[:, None] + np.outer(np.cos(lines.tilts), depths)
        return bool(np.hypot(x - grid[..., 0], z - grid[..., 2]).max() < _ON_A_PIXEL * (depths[1] - depths[0]))

    if fits(probe, by_depth) or fits(probe, by_line):
        return probe, fits(probe, by_depth), []
    directions = (by_depth[:, -1] - by_depth[:, 0]) / (depths[-1] - depths[0])
    tilts = np.arctan2(directions[:, 0], directions[:, 2])
    if np.ptp(tilts) < _PARALLEL:
        tilts = np.full(probe.count, tilts.mean())
    moved = Probe(by_depth[:, 0] - depths[0] * directions, tilts)
    return (moved, True, []) if fits(moved, by_depth) and not moved.is_matrix else (probe, True, [own_axes])


def _is_transformed(scan: Group) -> bool:
    transforms = _entries(scan.group("transform")) if scan.has("transform") else []
    moves = (each.optional(name) for each in transforms for name in ("roll", "pitch", "yaw", "origo/distance"))
    return any(moves) or bool(scan.optional("rotation_angle"))
