"""The tables of a phantom file that describe the simulated scanner: probe, pulse, acquisition, layers, transmits."""

from dataclasses import replace

import numpy as np

from io_formats.errors import InputError
from io_formats.model.acquisition import Acquisition
from io_formats.model.layer import Layer
from io_formats.model.probe import Probe
from io_formats.model.transmit import Transmit, direction_of
from phantoms.definitions.objects import in_space
from phantoms.definitions.phantom import Phantom
from phantoms.definitions.pulse import Pulse
from phantoms.definitions.sections import Section

# What a phantom is scanned with where it does not say: a common 5 MHz linear array on soft tissue.
ELEMENTS, PITCH, CENTER_FREQUENCY, BANDWIDTH, SOUND_SPEED, SAMPLES_PER_PERIOD = 128, 0.3e-3, 5e6, 0.6, 1540.0, 4
MOST_ELEMENTS = 1024
# Frames a second of a phantom that moves, where it does not say.
FRAME_RATE = 1000.0
# The share of the pitch that an element fills when the probe does not say: kerfs take about a tenth.
ELEMENT_FILL = 0.9
# The record and the default array reach this much further than the last object, to leave room round it.
SPARE = 1.1
# An empty phantom is recorded down to this depth, in metres.
LEAST_DEPTH = 0.01


def with_scanner(phantom: Phantom, top: Section) -> Phantom:
    """``phantom`` with the scanner that the file's tables describe, and defaults for what they leave out."""
    section = top.table("acquisition")
    probe, pulse = _probe(top.table("probe"), phantom), _pulse(top.table("pulse"))
    speed = section.quantity("sound_speed", "m/s", SOUND_SPEED)
    rate = section.quantity("sampling_frequency", "Hz", SAMPLES_PER_PERIOD * pulse.center_frequency)
    layers = tuple(map(_layer, top.tables("layers")))
    speeds = [*(layer.sound_speed for layer in layers), speed]
    transmits = tuple(wave for table in top.tables("transmits") for wave in _transmits(table, probe, speeds[0]))
    transmits = transmits or (Transmit.plane(probe, 0.0, speeds[0]) if probe.count > 1 else Transmit.lines(probe),)
    is_iq = section.text("signal", "rf", ("rf", "iq")) == "iq"
    needed = int((_last_echo(phantom, probe, transmits, layers, speed) + pulse.duration) * rate)
    acquisition = Acquisition(
        probe=probe,
        transmits=transmits,
        sampling_frequency=rate,
        sound_speed=speed,
        layers=layers,
        sample_count=section.count("samples") if "samples" in section else needed,
        center_frequency=pulse.center_frequency,
        signal="iq" if is_iq else "rf",
        modulation_frequency=pulse.center_frequency if is_iq else 0.0,
        frame_rate=section.rate("frame_rate") if "frame_rate" in section else None,
    )
    bits = section.count("bits") if "bits" in section else None
    return replace(phantom, acquisition=acquisition, pulse=pulse, time_gain=section.flag("time_gain", False), bits=bits)


def default_acquisition(phantom: Phantom) -> Acquisition:
    """One plane wave from a linear array that is wide enough for the wires."""
    pulse = {"center_frequency": phantom.pulse.center_frequency} if phantom.pulse else {}
    acquisition = with_scanner(phantom, Section({"pulse": pulse})).acquisition
    assert acquisition is not None
    return acquisition


def _probe(section: Section, phantom: Phantom) -> Probe:
    pitch = section.quantity("pitch", "m", PITCH)
    covering = 2 * np.ceil(SPARE * np.abs(phantom.wires[:, 0]).max(initial=0.0) / pitch)
    width = section.quantity("element_width", "m") if "element_width" in section else None
    if "x_mm" in section:
        x, y = section.columns(x_mm=None, y_mm=0.0)
        return Probe(np.column_stack([x, y, np.zeros(len(x))]) / 1e3, 0.0, width)
    if "rows" in section:
        return _matrix(section, pitch, width or ELEMENT_FILL * pitch)
    count = section.count("elements", int(np.clip(covering, ELEMENTS, MOST_ELEMENTS)), MOST_ELEMENTS)
    if "radius" in section:
        return Probe.convex(count, pitch, section.quantity("radius", "m"), width)
    return Probe.linear(count, pitch, width)


def _matrix(section: Section, pitch: float, width: float) -> Probe:
    """A grid, row by row, or ``sparse`` of its elements: always the same random choice."""
    columns, rows = (section.count(key, most=MOST_ELEMENTS) for key in ("elements", "rows"))
    grid = Probe.matrix(columns, rows, pitch)
    kept = np.sort(np.random.default_rng(0).permutation(grid.count)[: section.count("sparse", grid.count, grid.count)])
    return Probe(grid.positions[kept], 0.0, width)


def _layer(section: Section) -> Layer:
    thickness = None if section.says("thickness", "auto") else section.quantity("thickness", "m")
    return Layer(section.quantity("sound_speed", "m/s"), thickness, section.quantity("tilt", "rad", 0.0))


def _pulse(section: Section) -> Pulse:
    frequency = section.quantity("center_frequency", "Hz", CENTER_FREQUENCY)
    if "sigma" in section and "bandwidth" in section:
        raise InputError("[pulse] gives both sigma and bandwidth. Keep one of them.")
    pulse = Pulse.from_bandwidth(frequency, section.number("bandwidth", BANDWIDTH))
    return Pulse(
        frequency,
        section.quantity("sigma", "s", pulse.sigma),
        ringing=section.number("ringing", 0.0),
        ringing_time=section.quantity("ringing_time", "s") if "ringing_time" in section else None,
        ringing_frequency=section.quantity("ringing_frequency", "Hz") if "ringing_frequency" in section else None,
    )


def _transmits(section: Section, probe: Probe, speed: float) -> list[Transmit]:
    kind = section.text("kind", "plane", ("plane", "diverging", "focused", "each-element", "lines"))
    if kind == "lines":
        return [Transmit.lines(probe)]
    if kind == "each-element":
        return [Transmit.element(probe, index) for index in range(probe.count)]
    if kind == "plane":
        angles = np.radians(section.columns(angles_deg=0.0, elevations_deg=0.0))
        if (np.abs(angles) >= np.pi / 2).any():
            raise InputError("angles_deg and elevations_deg must lie between -90 and 90.")
        return [Transmit.along(probe, direction_of(azimuth, elevation), speed) for azimuth, elevation in angles.T]
    x, y, z = section.columns(x_mm=0.0, y_mm=0.0, z_mm=None)
    if ((z > 0) != (kind == "focused")).any():
        raise InputError("A focus needs a positive z_mm, and the source of a diverging wave a negative one.")
    build = Transmit.focused if kind == "focused" else Transmit.diverging
    return [build(probe, point, speed) for point in np.column_stack([x, y, z]) / 1e3]


def _last_echo(
    phantom: Phantom, probe: Probe, transmits: tuple[Transmit, ...], layers: tuple[Layer, ...], speed: float
) -> float:
    depths = [boundary.depth for boundary in phantom.boundaries] + [cyst.z + cyst.radius for cyst in phantom.cysts]
    depths += [phantom.depth[1] if phantom.depth else LEAST_DEPTH, phantom.speckle.z[1] if phantom.speckle else 0.0]
    depths += [
        float(vessel.walls(vessel.x)[1].max(initial=vessel.depth + vessel.diameter)) for vessel in phantom.vessels
    ]
    levels = np.cumsum([0.0, *(layer.thickness or 0.0 for layer in layers)])
    points = np.vstack([in_space(phantom.wires), [0.0, 0.0, max(*depths, levels[-1])]])
    farthest = np.linalg.norm(points[:, None] - probe.positions, axis=2).max(axis=1)
    # A straight ray is never quicker than the refracted one, so its mean slowness leaves enough time.
    depth = np.maximum(points[:, 2:], 1e-9)
    shares = np.diff(np.minimum([*levels, np.inf], depth)) / depth
    time = float((farthest * (shares @ [*(1 / layer.sound_speed for layer in layers), 1 / speed])).max())
    return max(float(np.nanmax(transmit.delays)) for transmit in transmits) + SPARE * 2 * time
