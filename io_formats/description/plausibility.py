"""Values that no ultrasound system has, and the slip that probably made them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from io_formats.description.keys import KEYS
from io_formats.description.values import AUTO, LAYER_UNITS
from io_formats.errors import InputError
from io_formats.model.acquisition import Acquisition
from io_formats.units import format_quantity, parse_quantity

# The SI range of each value, from airborne sonar to acoustic microscopy, and the units it may have been meant in.
_FREQUENCY = (1e4, 1e11, ("MHz", "kHz"))
_RANGES = {
    "sampling_frequency": _FREQUENCY,
    "center_frequency": _FREQUENCY,
    "modulation_frequency": _FREQUENCY,
    "sound_speed": (100.0, 2e4, ("mm/us", "cm/us")),
    "pitch": (1e-6, 0.05, ("mm", "um")),
    "element_width": (1e-6, 0.1, ("mm", "um")),
    "radius": (2e-4, 2.0, ("mm",)),
    "element_positions": (-1.0, 1.0, ("mm",)),
    "foci": (-2.0, 2.0, ("mm",)),
    "start_time": (-0.05, 0.05, ("us", "ns")),
    "pulse_delay": (-1e-3, 1e-3, ("us", "ns")),
    "delays": (-5e-3, 5e-3, ("us", "ns")),
    "angles": (-np.pi / 2, np.pi / 2, ("deg",)),
    "elevations": (-np.pi / 2, np.pi / 2, ("deg",)),
    "sector_angle": (1e-3, 2 * np.pi, ("deg",)),
    "dynamic_range": (1.0, 200.0, ()),
    "frame_rate": (1e-6, 1e7, ()),
}
_LAYER_RANGES = {"sound_speed": _RANGES["sound_speed"], "thickness": (1e-6, 0.99, ("mm",)), "tilt": _RANGES["angles"]}
# Here these values mean "none": no carrier, or a flat array.
_NONE = {"modulation_frequency": (0.0,), "radius": (0.0, np.inf)}

# Arrays in a row have up to about this many elements, and traces are rarely as short.
_USUAL_ELEMENTS = 256
_MOST_ELEMENTS = 1024
# Few arrays steer further, whereas 1 taken as radians does.
_STEEP = np.radians(50)
# Even band-pass sampling must cover the pulse's band, which is more than this share of its frequency.
_NARROWEST_BAND = 0.02


def check_values(values: Mapping[str, Any]) -> None:
    """Refuse any of ``values`` (SI, by description key) that is far outside real use."""
    for name in filter(values.__contains__, _RANGES):
        _check(name, KEYS[name].unit, values[name], _RANGES[name])
    if "band" in values:
        _check("band", "Hz", values["band"][1], _FREQUENCY)
    for layer in values.get("layers", ()):
        for part, unit in LAYER_UNITS.items():
            if layer[part] != AUTO:
                _check(f"A layer's {part}", unit, layer[part], _LAYER_RANGES[part])


def _check(name: str, unit: str, values: Any, limits: tuple[float, float, tuple[str, ...]]) -> None:
    low, high, slips = limits
    array = np.ravel(values).astype(np.float64)
    array = array[~np.isnan(array)] if name == "delays" else array
    outside = array[~((array >= low) & (array <= high) | np.isin(array, _NONE.get(name, ())))]
    if not outside.size:
        return
    value = float(outside[np.argmax(np.abs(outside))])
    meant = [slip for slip in slips if np.isfinite(value) and low <= parse_quantity(value, unit, bare=slip) <= high]
    if meant:
        fix = f'Did you mean "{value:g} {meant[0]}"? A number without a unit is taken in {unit}.'
    else:
        fix = f"Give a value from {format_quantity(low, unit)} to {format_quantity(high, unit)}."
    raise InputError(f"{name} is {value:g} {unit}, which is not plausible. {fix}")


def check_axes(channels: int, samples: int, is_lines: bool, is_iq: bool) -> list[str]:
    """Refuse, or return a note on, an array whose element and sample axes look swapped."""
    # IQ is often sampled at the carrier or half of it, which leaves fewer samples than a usual probe has elements.
    if channels <= samples or (is_iq and channels <= _USUAL_ELEMENTS):
        return []
    what = "line" if is_lines else "element"
    message = (
        f"{channels} {what}s of {samples} samples each: the axes look swapped. Exchange {what} and sample in axes."
    )
    if not is_lines and (channels > _MOST_ELEMENTS or channels > _USUAL_ELEMENTS >= samples):
        raise InputError(f"{message} If they are right, give element_positions in place of pitch.")
    return [message]


def check_acquisition(acquisition: Acquisition) -> list[str]:
    """Refuse a geometry that cannot be imaged in the x-z plane, and return notes on what is merely odd."""
    probe, notes = acquisition.probe, []
    if probe.count > 1 and not acquisition.is_lines and np.ptp(probe.x) < 1e-9:
        raise InputError("Its elements all have the same x, so they form no image. Give pitch or element_positions.")
    steepest = max((abs(each.angle) for each in acquisition.transmits if each.kind == "plane"), default=0.0)
    if steepest > _STEEP:
        notes.append(f"A plane wave is steered by {np.degrees(steepest):.0f} deg. Angles without a unit are radians.")
    center, rate = acquisition.center_frequency, acquisition.sampling_frequency
    if acquisition.signal == "rf" and center and rate < _NARROWEST_BAND * center:
        raise InputError(
            f"sampling_frequency is {format_quantity(rate, 'Hz')}, too low for any pulse at "
            f"{format_quantity(center, 'Hz')}. Check the units of both."
        )
    if acquisition.signal == "rf" and center and rate < 2 * center:
        notes.append("The sampling frequency is below twice the centre frequency: the samples are taken as band-pass.")
    return notes
