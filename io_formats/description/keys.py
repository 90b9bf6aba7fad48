"""Descriptions: small TOML files that supply or override what a recording's file does not say."""

import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from io_formats.description.values import Key, as_toml, as_typed, names_variable, parse_value, plain_name, suggestion
from io_formats.errors import InputError, reading
from io_formats.output import PathLike, write_text
from io_formats.text import read_toml

VERSION = 3
AXES = ("frame", "transmit", "element", "line", "sample", "iq")

KEYS: Mapping[str, Key] = {
    "variable": Key("Name of the samples in the file; a * stacks all that match.", "", '"rf"', "text"),
    "part": Key("Which part of a duplex sequence to read: bmode or doppler.", "", '"doppler"', "text"),
    "axes": Key(f"The array's axes in order, from: {', '.join(AXES)}.", "", '["sample", "element"]', "names", AXES),
    "dtype": Key("Sample type, such as int16, or >i2 for big-endian.", "", '"int16"', "text"),
    "shape": Key("Size of each axis of a headerless file; one may be -1.", "", "[2048, 128]", "integers"),
    "offset": Key("Bytes to skip at the start of a headerless file.", "", "0", "integer"),
    "sampling_frequency": Key("Rate of the stored samples.", "Hz", '"40 MHz"'),
    "sound_speed": Key("Speed of sound in the medium, below any layers.", "m/s", '"1540 m/s"'),
    "center_frequency": Key("The pulse's centre frequency; estimated if absent.", "Hz", '"5 MHz"'),
    "modulation_frequency": Key("Carrier that was removed from IQ samples.", "Hz", '"5 MHz"'),
    "band": Key("Use only this part of the spectrum, such as 1:3 in MHz.", "Hz", '["1 MHz", "3 MHz"]', "band"),
    "q_sign": Key("-1 if the IQ samples are I - jQ: demodulated with the other sign.", "", "-1", "sign"),
    "signal": Key("What the samples are: rf, iq or envelope.", "", '"rf"', "choice", ("rf", "iq", "envelope")),
    "dynamic_range": Key("Decibels spanned by the values 0 to 255 of a log-compressed envelope.", "dB", '"60 dB"'),
    "probe_id": Key("Which probe this is, such as its serial number.", "", '"SN 1042"', "text"),
    "pitch": Key("Distance between neighbouring elements or lines.", "m", '"0.3 mm"'),
    "radius": Key("Radius of curvature of a convex array.", "m", '"60 mm"'),
    "element_width": Key("Width of one element.", "m", '"0.27 mm"'),
    "element_positions": Key(
        "For each element x, [x, z] or [x, y, z].", "m", '["-1 mm", "0 mm", "2 mm"]', "quantities", scalar=False
    ),
    "element_count": Key("Elements of the probe, if it has more than channels.", "", "128", "integer"),
    "element_rows": Key("Rows of a matrix probe, whose elements count along x first.", "", "32", "integer"),
    "receive_elements": Key(
        "The element of each channel, from 0, such as 0-15,32-47 or 0-62/2,1-63/2; a ; starts the next transmit's.",
        "",
        '"0-31"',
        "elements",
    ),
    "sector_angle": Key("Angle from the first to the last line of a sector.", "rad", '"75 deg"'),
    "start_time": Key("Time of sample 0 after the first element fires.", "s", '"0 us"', "quantities"),
    "time_zero": Key(
        "What start_time counts from: the first-element firing, or the front crossing the array's center.",
        "",
        '"center"',
        "choice",
        ("first-element", "center"),
    ),
    "pulse_delay": Key("How long after the geometric time an echo's envelope peaks.", "s", '"0 us"'),
    "frame_rate": Key("Frames per second; for Doppler packets, within a packet.", "Hz", '"30 Hz"'),
    "frame_times": Key(
        "Time of each frame, if they do not come evenly.", "s", '["0 ms", "1 ms", "50 ms"]', "quantities", scalar=False
    ),
    "transmit": Key(
        "What was fired: plane, each-element, diverging or focused.",
        "",
        '"plane"',
        "choice",
        ("plane", "each-element", "diverging", "focused"),
    ),
    "angles": Key("Steering angle of each plane wave or line, toward +x.", "rad", '["-5 deg", "5 deg"]', "quantities"),
    "elevations": Key("Steering of each plane wave toward +y.", "rad", '["0 deg", "5 deg"]', "quantities"),
    "foci": Key(
        "[x, z] or [x, y, z] of each transmit's focus; a negative z is the source of a diverging wave.",
        "m",
        '[["0 mm", "-10 mm"]]',
        "quantities",
        scalar=False,
    ),
    "delays": Key(
        "Firing time of each element in each transmit; nan is silent.",
        "s",
        '[["0 us", "0.1 us", nan]]',
        "quantities",
        scalar=False,
    ),
    # Last, since in TOML whatever follows [[layers]] belongs to that layer.
    "layers": Key(
        "Media above the last, from the probe down: sound speed, thickness or auto, tilt; a ; starts the next.",
        "",
        '"1480 m/s, auto"',
        "layers",
    ),
}

# Too far from the right key, as strings, for difflib to find.
_OTHER_NAMES = {
    "fs": "sampling_frequency",
    "sample_rate": "sampling_frequency",
    "sampling_rate": "sampling_frequency",
    "c": "sound_speed",
    "speed_of_sound": "sound_speed",
    "velocity": "sound_speed",
    "fc": "center_frequency",
    "f0": "center_frequency",
    "t0": "start_time",
    "initial_time": "start_time",
    "spacing": "pitch",
    "dataset": "variable",
    "prf": "frame_rate",
    "serial_number": "probe_id",
    "timestamps": "frame_times",
    "conjugate": "q_sign",
    "channel_order": "receive_elements",
}


def find_description(path: PathLike) -> Path | None:
    """The description beside a recording: ``scan.mat.toml`` for ``scan.mat``."""
    candidates = (Path(f"{Path(path)}{suffix}") for suffix in (".toml", ".TOML", ".Toml"))
    return next((candidate for candidate in candidates if candidate.is_file()), None)


def read_description(path: PathLike) -> dict[str, Any]:
    """The values of a description file, checked and in SI. One that names a variable stays text.

    Parameters
    ----------
    path : path
        A TOML file of any version of the description.
    """
    values = read_toml(path)
    with reading(Path(path)):
        return parse_description(values)


def parse_description(table: Mapping[str, object]) -> dict[str, Any]:
    """The values of a description's TOML table. Every version so far only adds keys, so none needs migrating."""
    values = dict(table)
    version = values.pop("version", VERSION)
    if str(version).removesuffix(".0") not in map(str, range(1, VERSION + 1)):
        raise InputError(f"It is a description of version {version!r}; this usfri reads {VERSION}. Update usfri.")
    return parse_values(values, variables=True)


def parse_values(values: Mapping[str, object], *, variables: bool = False) -> dict[str, Any]:
    """Check the keys and convert the values to SI. None and empty text mean not given.

    With ``variables``, a value may name a variable of the recording's file. It then stays text.
    """
    parsed: dict[str, Any] = {}
    for written, value in values.items():
        name = plain_name(written)
        if isinstance(value, dict) and name != "layers":
            raise InputError(f"A description has no sections but [[layers]]. Remove the line [{written}].")
        if name not in KEYS:
            raise InputError(f"{written!r} is not a key of a description. {suggestion(name, KEYS, _OTHER_NAMES)}")
        if name in parsed:
            raise InputError(f"{name} is given twice. Keep one.")
        if variables and names_variable(KEYS[name], value):
            parsed[name] = re.sub(r"\s", " ", str(value).strip())
        elif value is not None and not (isinstance(value, str) and not value.strip()):
            parsed[name] = parse_value(name, KEYS[name], value)
    return parsed


def format_description(
    values: Mapping[str, object], blank: Collection[str] = (), guessed: Mapping[str, str] | None = None
) -> str:
    """The text of a description of ``values``, with the ``blank`` keys left empty.

    ``guessed`` says for some keys where their value came from.
    """
    parsed = parse_values(values, variables=True)
    lines = [f"version = {VERSION}"]
    for name, key in KEYS.items():
        if name in parsed:
            origin = " ".join(guessed[name].split()) if guessed and name in guessed else ""
            lines.append(as_toml(name, key, parsed[name]) + (origin and f"  # a guess, so check it: {origin}"))
        elif name in blank:
            lines.append(f'{name} = ""  # {key.help} For example: {key.example}')
    return "\n".join(lines) + "\n"


def format_value(name: str, value: object, *, digits: int = 12) -> str:
    """The value of the key ``name`` as one would type it after its flag, such as "40 MHz" or "0-15,32-47".

    Parameters
    ----------
    name : str
        One of ``KEYS``.
    value : object
        In SI, or as text with a unit.
    digits : int
        The most significant digits to show.
    """
    key = KEYS[name]
    return str(value) if names_variable(key, value) else as_typed(key, parse_value(name, key, value), digits)


def write_description(path: PathLike, values: Mapping[str, object]) -> None:
    """Save a description, in the current version.

    Parameters
    ----------
    path : path
        The TOML file to write.
    values : mapping
        By their keys: SI numbers, or text with units.
    """
    write_text(path, format_description(values))
