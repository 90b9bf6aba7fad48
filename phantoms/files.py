"""Phantoms from TOML files, from tables of wire positions, and by the name of a built-in one."""

import tomllib
from collections.abc import Mapping
from dataclasses import replace
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from io_formats.array_types import FloatArray
from io_formats.errors import InputError, reading
from io_formats.output import PathLike
from io_formats.text import read_toml
from phantoms.definitions.objects import Boundary, Cyst, ElementFault, Motion, Region, Speckle, Vessel
from phantoms.definitions.phantom import Phantom, Tolerances
from phantoms.definitions.scanner import with_scanner
from phantoms.definitions.sections import Section
from phantoms.definitions.wire_table import read_wires
from phantoms.metrics import MEASURES

VERSION = 2
BUILT_IN = ("paper-pins", "qa", "sector", "block")
# The limits that are fields of Tolerances, by their names in files: the field, and its unit in SI (None for a count).
LIMITS: Mapping[str, tuple[str, float | None]] = {
    "position_mm": ("position", 1e-3),
    "distance_mm": ("distance", 1e-3),
    "distance_percent": ("distance_percent", 1.0),
    "missed_targets": ("missed_targets", None),
    "false_points": ("false_points", None),
    "pair_mm": ("pair", 1e-3),
    "gcnr": ("gcnr", 1.0),
}
MEASURE_LIMITS = {name: value for each in MEASURES for name, value in each.limits.items() if name not in LIMITS}


def load_phantom(name_or_path: PathLike) -> Phantom:
    """Read a phantom.

    Parameters
    ----------
    name_or_path : str or path
        One of ``BUILT_IN``, a TOML file, or a CSV file with the columns x_mm and z_mm.

    Returns
    -------
    Phantom
        In SI units.
    """
    path = Path(name_or_path)
    if (name := str(name_or_path).lower()) in BUILT_IN and not path.is_file():
        return _from_toml(tomllib.loads(built_in_text(name)), name)
    if not path.is_file():
        raise InputError(
            f"{path} is neither a phantom file nor a built-in phantom. "
            f"Give a .toml or .csv file, or one of {', '.join(BUILT_IN)}."
        )
    with reading(path):
        if path.suffix.lower() == ".toml":
            phantom = _from_toml(read_toml(path), path.stem)
        else:
            phantom = Phantom(name=path.stem, wires=read_wires(path))
        places, counts = np.unique(phantom.wires, axis=0, return_counts=True)
        for x, *_, z in places[counts > 1] * 1e3:
            raise InputError(f"The wire at x = {x:g} mm, z = {z:g} mm is listed twice. Remove one.")
        return phantom


def built_in_text(name: str) -> str:
    """The file of a built-in phantom, as a start for one's own."""
    if name not in BUILT_IN:
        raise InputError(f"{name} is neither a scan nor a built-in phantom. Choose one of {', '.join(BUILT_IN)}.")
    return (resources.files("phantoms") / "built_in" / f"{name}.toml").read_text(encoding="utf-8")


def with_limits(tolerances: Tolerances, limits: Mapping[str, object]) -> Tolerances:
    """``tolerances`` with some changed, by their names and units in a phantom file, such as ``position_mm``."""
    section = Section(limits, "the limits")
    changed = _tolerances(section, tolerances)
    section.finish()
    return changed


def named_limits(tolerances: Tolerances) -> dict[str, float]:
    """The limits that are set, by their names and in their units in a phantom file."""
    values = ((key, getattr(tolerances, field), unit) for key, (field, unit) in LIMITS.items())
    named = {key: round(value / unit, 9) if unit else value for key, value, unit in values if value is not None}
    return named | {
        key: value for key, value in (MEASURE_LIMITS | dict(tolerances.others or ())).items() if value is not None
    }


def _from_toml(values: Mapping[str, Any], name: str) -> Phantom:
    if not values:
        raise InputError("It is empty. Start from a copy of a built-in phantom: usfri phantoms qa -o mine.toml")
    top = Section(values)
    if (version := top.count("version", VERSION)) > VERSION:
        raise InputError(f"It is a phantom file of version {version}, and this usfri reads {VERSION}. Upgrade usfri.")
    groups = list(top.tables("wires"))
    wires = np.vstack([np.zeros((0, 8)), *map(_wires, groups)])
    axes = [0, 1, 2] if any("y_mm" in group or "vy_mm_s" in group for group in groups) else [0, 2]
    places, velocities, amplitudes, close = wires[:, :3][:, axes], wires[:, 3:6][:, axes], wires[:, 6], wires[:, 7] > 0
    phantom = Phantom(
        name=top.text("name", name),
        description=top.text("description", ""),
        wires=places,
        amplitudes=amplitudes[0] if len(set(amplitudes)) == 1 else amplitudes if len(wires) else 1.0,
        resolution_group=places[close],
        velocities=velocities if velocities.any() else None,
        motion=_motion(top.table("motion")),
        cysts=tuple(map(_cyst, top.tables("cysts"))),
        boundaries=tuple(map(_boundary, top.tables("boundaries"))),
        ignored=tuple(Region(area.span_mm("x_mm"), area.span_mm("z_mm")) for area in top.tables("ignore")),
        depth=top.span_mm("depth_mm") if "depth_mm" in top else None,
        tolerances=_tolerances(top.table("tolerances"), Tolerances()),
        speckle=_speckle(top.table("speckle")) if "speckle" in top else None,
        vessels=tuple(map(_vessel, top.tables("vessels"))),
        faults=tuple(map(_fault, top.tables("faults"))),
        attenuation=top.number("attenuation_db_cm_mhz", 0.0),
        directivity=top.flag("directivity", True),
        spreading=top.flag("spreading", True),
        snr=top.number("snr_db", Phantom.snr),
    )
    phantom = with_scanner(phantom, top)
    top.finish()
    return phantom


def _wires(section: Section) -> FloatArray:
    """A row for each wire: x, y, z, its velocity along each, its amplitude, and 1 if it is of the resolution group."""
    *millimetres, amplitudes = section.columns(
        x_mm=None, y_mm=0.0, z_mm=None, vx_mm_s=0.0, vy_mm_s=0.0, vz_mm_s=0.0, amplitude=1.0
    )
    close = np.full(len(amplitudes), section.flag("resolution", False))
    return np.column_stack([np.transpose(millimetres) / 1e3, amplitudes, close])


def _cyst(section: Section) -> Cyst:
    x, z, diameter = (section.number(key) / 1e3 for key in ("x_mm", "z_mm", "diameter_mm"))
    return Cyst(x, z, diameter / 2, section.number("contrast_db", Cyst.contrast))


def _boundary(section: Section) -> Boundary:
    tilt, tilt_y = (float(np.radians(section.number(key, 0.0))) for key in ("tilt_deg", "tilt_y_deg"))
    return Boundary(section.number("depth_mm") / 1e3, tilt, section.number("amplitude", Boundary.amplitude), tilt_y)


def _speckle(section: Section) -> Speckle:
    level, density = section.number("level_db", Speckle.level), section.number("density", Speckle.density)
    y = section.span_mm("y_mm") if "y_mm" in section else None
    return Speckle(section.span_mm("x_mm"), section.span_mm("z_mm"), level=level, density=density, y=y)


def _vessel(section: Section) -> Vessel:
    return Vessel(
        section.number("depth_mm") / 1e3,
        section.number("diameter_mm") / 1e3,
        section.span_mm("x_mm"),
        tilt=float(np.radians(section.number("tilt_deg", 0.0))),
        curvature=1e3 / (section.number("bend_radius_mm", np.inf) or np.nan),
        roughness=section.number("roughness_mm", Vessel.roughness * 1e3) / 1e3,
        level=section.number("level_db", Vessel.level),
        contrast=section.number("contrast_db", Vessel.contrast),
        peak_velocity=section.number("peak_velocity_mm_s", 0.0) / 1e3,
        pulsatility=section.number("pulsatility", 0.0),
        bubbles=section.count("bubbles", 0),
        bubble_level=section.number("bubble_level_db", Vessel.bubble_level),
    )


def _motion(section: Section) -> Motion:
    return Motion(
        velocity=section.number("velocity_mm_s", 0.0) / 1e3,
        amplitude=section.number("amplitude_mm", 0.0) / 1e3,
        heart_rate=section.rate("heart_rate", Motion.heart_rate),
        angle=float(np.radians(section.number("angle_deg", 0.0))),
    )


def _fault(section: Section) -> ElementFault:
    gain = section.number("gain_db", 0.0 if "delay_ns" in section else ElementFault.gain)
    return ElementFault(tuple(section.numbers("elements")), gain, section.number("delay_ns", 0.0) / 1e9)


def _tolerances(section: Section, tolerances: Tolerances) -> Tolerances:
    changes: dict[str, Any] = {
        field: section.count(key) if unit is None else section.number(key) * unit
        for key, (field, unit) in LIMITS.items()
        if key in section
    }
    others = dict(tolerances.others or ()) | {key: section.number(key) for key in MEASURE_LIMITS if key in section}
    return replace(tolerances, **changes, others=tuple(others.items()) or None)
