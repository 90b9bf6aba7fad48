"""A wrong timing in words, with the description's value that mends it."""

import numpy as np

from io_formats import format_value
from usfri.diagnosis.channel_data import ChannelData
from usfri.diagnosis.findings import Description
from usfri.diagnosis.hypotheses import start_fix
from usfri.diagnosis.thresholds import THRESHOLDS
from usfri.diagnosis.timing_search import Cause, TimingEstimate
from usfri.runtime.doubt import Doubt

# In m/s: water and tissue, plastics, shear waves in metals, copper and brass, steel and aluminium.
USUAL_SPEEDS = ((1440, 1630), (2200, 2800), (3050, 3300), (4300, 5100), (5600, 6600))
# In m/s: water, soft tissue, acrylic, steel and aluminium.
HANDBOOK_SPEEDS = (1480, 1540, 2730, 5900, 6300)
HANDBOOK_TOLERANCE = 0.006
# The sampling frequency is a likely cause if correcting it leaves under this share of the mismatch between the pulse's
# measured and stated frequencies.
NEARER_FREQUENCY = 0.3


def timing_doubt(timing: TimingEstimate, description: Description) -> Doubt:
    """The doubt about a wrong timing. It advises the likeliest cause, and names the others that focus as well."""
    likeliest, best = timing.simplest
    causes: dict[str, ChannelData] = {name: each.data for name, each in timing.causes.items()} or {
        "sound_speed": best.data
    }
    # The echoes fix only the ratio of the speed to the pitch, and to the sampling frequency.
    if "sound_speed" in causes and not description.acquisition.layers:
        if "sampling_frequency" not in timing.tried:
            causes["sampling_frequency"] = causes["sound_speed"]
        if not description.acquisition.probe.radius and "element_positions" not in description.described:
            causes["pitch"] = causes["sound_speed"]
    first, *others = sorted(causes, key=lambda name: _suspicion_rank(name, causes[name], likeliest))
    wrong = ["start_time", first] if likeliest == "both" else [first]
    conditions = " and ".join(_if(name, causes[first], description) for name in wrong)
    finding = f"The echoes are out of focus, so the positions are wrong. They focus if {conditions}."
    if others:
        alternatives = ", or ".join(_if(name, causes[name], description) for name in others)
        finding += f" (Or else {alternatives}: the echoes cannot tell which, so check those too.)"
    if best.coherence < THRESHOLDS.focused_coherence:
        finding += " Even then they are not sharp, so something else may be wrong too."
    fixes = (_fix(name, causes[first], description) for name in wrong)
    return Doubt.advising(finding, {name: value for fix in fixes for name, value in fix.items()}, kind="timing")


def _suspicion_rank(name: str, data: ChannelData, likeliest: Cause) -> int:
    """The order in which to name causes that focus equally well; the lowest comes first.

    A speed is likely wrong if the corrected one is more familiar than the stated one. A sampling frequency is likely
    wrong if correcting it also brings the pulse to its stated frequency.
    """
    stated = data.stated
    before, after = (_familiarity(speed) for speed in stated.sound_speed * np.array([1, data.speed]))
    if name == "sound_speed":
        speeds = stated.sound_speed, stated.sound_speed * data.speed
        is_alike = any(low <= min(speeds) and max(speeds) <= high for low, high in USUAL_SPEEDS)
        return 0 if after > before else 3 if is_alike or after == before else 7
    if name == "start_time":
        return 2 if likeliest == name or _familiarity(stated.sound_speed) == 2 else 5
    if name == "sampling_frequency":
        slip = np.log(data.band.center / (stated.center_frequency or np.nan)) if stated.signal == "rf" else np.nan
        left = abs(slip - np.log(data.speed))
        return 1 if left < NEARER_FREQUENCY * abs(slip) else 6
    return 4


def _familiarity(speed: float) -> int:
    """2 for a handbook's value, 1 for that of some usual medium, and 0 for any other."""
    is_usual = any(low <= speed <= high for low, high in USUAL_SPEEDS)
    return is_usual + any(abs(speed / each - 1) < HANDBOOK_TOLERANCE for each in HANDBOOK_SPEEDS)


def _value(name: str, data: ChannelData, description: Description) -> str:
    acquisition = description.acquisition
    values = {
        "sound_speed": acquisition.sound_speed * data.speed,
        "pitch": acquisition.probe.pitch / data.speed,
        "sampling_frequency": acquisition.sampling_frequency / data.speed,
    }
    return format_value(name, values[name], digits=4)


def _if(name: str, data: ChannelData, description: Description) -> str:
    if name == "start_time":
        return f"the record starts {offset_in_words(data.offset)} than stated"
    return f"the {name.replace('_', ' ')} is {_value(name, data, description)}"


def _fix(name: str, data: ChannelData, description: Description) -> dict[str, str]:
    return start_fix(description, data.offset) if name == "start_time" else {name: _value(name, data, description)}


def offset_in_words(offset: float, uncertainty: str = "") -> str:
    return f"{abs(offset) * 1e6:.2f}{uncertainty} us {'later' if offset >= 0 else 'earlier'}"
