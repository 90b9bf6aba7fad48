"""The usual mistakes of a description that are not a matter of degree, each with the trial that undoes it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from io_formats import Acquisition, Transmit, format_value
from io_formats.array_types import FloatArray, IntArray
from usfri.diagnosis.findings import Description
from usfri.diagnosis.trial import Trial, center_times
from usfri.diagnosis.wiring import SURE, likely_rewirings
from usfri.runtime.doubt import Doubt

# Less steering than this, in radians, is none.
UNSTEERED = 1e-3


@dataclass(frozen=True, eq=False)
class Mistake:
    """``support`` is what speaks for it apart from the focus: from -1, against it, to 1, enough by itself."""

    trial: Trial
    doubt: Doubt
    support: float = -0.6


def wiring_mistakes(trial: Trial, description: Description, *, is_blurred: bool) -> Iterator[Mistake]:
    for rewiring in likely_rewirings(trial, anyway=is_blurred):
        finding = f"Some channels hear more like distant ones than like their neighbours. {rewiring.cause}"
        # The links cannot tell an order from its reverse. Only steered or displaced transmits can.
        is_symmetric = all(abs(each.vector[0]) < 1e-6 for each in trial.stated.transmits)
        for elements in (rewiring.elements, rewiring.elements.max() - rewiring.elements)[: 2 - is_symmetric]:
            doubt = Doubt.advising(finding, _order_fix(elements, description), kind="wiring")
            yield Mistake(trial.rewired(elements), doubt, min(2 * rewiring.evidence / SURE - 1, 1))


def sign_of_q(trial: Trial, description: Description) -> Iterator[Mistake]:
    if trial.stated.signal == "iq":
        finding = "The echoes are blurred. That is mended if the IQ samples were demodulated with the other sign."
        fix = {"q_sign": str(-description.described.get("q_sign", 1))}
        yield Mistake(trial.conjugated(), Doubt.advising(finding, fix, kind="sample_type"))


def transmit_mistakes(trial: Trial, description: Description) -> Iterator[Mistake]:
    """Those that put an echo in another place for each transmit."""
    stated, whole = trial.stated, description.acquisition
    evidence = (
        "The transmits disagree on where the echoes are" if len(whole.transmits) > 1 else "The echoes are blurred"
    )
    backward = np.arange(stated.probe.count)[::-1]
    reversal = _order_fix(backward, description)
    if all(each.kind == "plane" for each in whole.transmits) and "delays" not in description.described:
        if any(abs(each.angle) > UNSTEERED for each in stated.transmits):
            finding = (
                f"{evidence}. That is mended if the steering angles have the other sign. (Channels stored in reverse "
                "look the same, but leave the picture mirrored left to right: then set receive_elements to "
                f"{reversal['receive_elements']} instead.)"
            )
            angles = format_value("angles", [0.0 - each.angle for each in whole.transmits], digits=5)
            yield Mistake(
                replace(trial, stated=_mirrored(stated)), Doubt.advising(finding, {"angles": angles}, kind="transmits")
            )
    else:
        finding = f"{evidence}. That is mended if the channels are stored in the reverse order of the elements."
        yield Mistake(trial.rewired(backward), Doubt.advising(finding, reversal, kind="wiring"))

    crossings = center_times(stated)
    if np.abs(crossings).max() * trial.band.center > 0.25:
        later, earlier = (
            replace(trial, stated=replace(stated, start_times=stated.start_times + shift))
            for shift in (crossings, -crossings)
        )
        if not trial.retiming.from_center:
            finding = f"{evidence}. That is mended if time zero is when the wave crosses the array's centre."
            yield Mistake(later, Doubt.advising(finding, {"time_zero": "center"}, kind="transmits"))
        finding = f"{evidence}. That is mended if time zero is when the first element fires."
        fix = (
            {"time_zero": "first-element"}
            if trial.retiming.from_center
            else start_fix(description, -center_times(whole))
        )
        yield Mistake(earlier, Doubt.advising(finding, fix, kind="transmits"))


def start_fix(description: Description, offset: FloatArray | float) -> dict[str, str]:
    """The start time as a description must give it for sample 0 to be ``offset`` seconds later."""
    starts = description.acquisition.start_times + offset
    if description.described.get("time_zero") == "center":
        starts = starts - center_times(description.acquisition)
    starts = starts.round(9) if np.ptp(starts) > 1e-9 else starts[:1].round(8)
    return {"start_time": format_value("start_time", (starts + 0.0).tolist(), digits=6)}


def _order_fix(elements: IntArray, description: Description) -> dict[str, str]:
    rows = np.array(description.described.get("receive_elements", [np.arange(len(elements))]))
    return {"receive_elements": format_value("receive_elements", elements[rows].tolist())}


def _mirrored(acquisition: Acquisition) -> Acquisition:
    probe, speed = acquisition.probe, acquisition.probe_speed
    fronts = (Transmit.plane(probe, -old.angle, speed, old.firing) for old in acquisition.transmits)
    return replace(acquisition, transmits=tuple(fronts))
