"""The usual mistakes of a description that are not a matter of degree, and how to undo each."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from io_formats import Acquisition, Transmit, format_value
from io_formats.array_types import FloatArray, IntArray
from io_formats.model.transmit import origin_time
from usfri.diagnosis.channel_data import ChannelData
from usfri.diagnosis.findings import Description
from usfri.diagnosis.wiring import LINKS, likely_rewirings
from usfri.model.retiming import center_times
from usfri.runtime.doubt import Doubt

# Less steering than this, in radians, is none.
UNSTEERED = 1e-3
# Two conventions of time zero that differ by less than this many periods of the pulse give the same picture.
LEAST_PERIODS = 0.25


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """That one mistake was made. ``data`` has it undone, and ``doubt`` is what to say if that focuses.

    ``support`` is the evidence apart from the focus: from -1, against the hypothesis, to 1, enough by itself.
    """

    data: ChannelData
    doubt: Doubt
    support: float = -0.6


def channel_orders(data: ChannelData, description: Description, *, is_blurred: bool) -> Iterator[Hypothesis]:
    """Orders of the channels in which neighbours hear alike."""
    for rewiring in likely_rewirings(data, is_blurred=is_blurred):
        finding = f"Some channels hear more like distant ones than like their neighbours. {rewiring.cause}"
        # The links cannot tell an order from its reverse. Only steered or displaced transmits can.
        is_symmetric = all(abs(each.vector[0]) < 1e-6 for each in data.stated.transmits)
        for elements in (rewiring.elements, rewiring.elements.max() - rewiring.elements)[: 2 - is_symmetric]:
            doubt = Doubt.advising(finding, _order_fix(elements, description), kind="wiring")
            yield Hypothesis(data.rewired(elements), doubt, min(2 * rewiring.evidence / LINKS.sure_evidence - 1, 1))


def sign_of_q(data: ChannelData, description: Description) -> Iterator[Hypothesis]:
    """IQ samples that were mixed down with the other sign."""
    if data.stated.signal == "iq":
        finding = "The echoes are blurred. That is mended if the IQ samples were demodulated with the other sign."
        fix = {"q_sign": str(-description.described.get("q_sign", 1))}
        yield Hypothesis(data.conjugated(), Doubt.advising(finding, fix, kind="sample_type"))


def transmit_conventions(data: ChannelData, description: Description) -> Iterator[Hypothesis]:
    """Mistakes that put an echo in another place for each transmit: the sign of the angles, and time zero."""
    stated, whole = data.stated, description.acquisition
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
            yield Hypothesis(
                replace(data, stated=_mirrored(stated)), Doubt.advising(finding, {"angles": angles}, kind="transmits")
            )
    else:
        finding = f"{evidence}. That is mended if the channels are stored in the reverse order of the elements."
        yield Hypothesis(data.rewired(backward), Doubt.advising(finding, reversal, kind="wiring"))

    yield from _time_zeros(data, description, evidence)


def _time_zeros(data: ChannelData, description: Description, evidence: str) -> Iterator[Hypothesis]:
    """The other convention of time zero: the first element's firing, or the wave's crossing of the array's centre."""
    stated, whole = data.stated, description.acquisition
    crossings = _center_crossings(stated)
    if np.abs(crossings).max() * data.band.center <= LEAST_PERIODS:
        return
    # The key time_zero moves no single element's transmit, so for those the start times are given one by one.
    has_key = all(each.kind != "element" for each in whole.transmits)
    is_centered = data.retiming.from_center and has_key

    def shifted(sign: int, zero: str, key: str | None) -> Hypothesis:
        fix = {"time_zero": key} if key else start_fix(description, sign * _center_crossings(whole))
        doubt = Doubt.advising(f"{evidence}. That is mended if time zero is when {zero}.", fix, kind="transmits")
        starts = stated.start_times + sign * crossings
        return Hypothesis(replace(data, stated=replace(stated, start_times=starts)), doubt)

    if not is_centered:
        yield shifted(1, "the wave crosses the array's centre", "center" if has_key else None)
    yield shifted(-1, "the first element fires", "first-element" if is_centered else None)


def _center_crossings(acquisition: Acquisition) -> FloatArray:
    """As ``center_times``, but a single element's wave is taken to pass the centre on its way in, as UFF has it."""
    is_element = np.array([each.kind == "element" for each in acquisition.transmits])
    of_elements = [origin_time(each, acquisition.probe_speed) for each in acquisition.transmits]
    return np.where(is_element, of_elements, center_times(acquisition))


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
    fronts = (old.with_front_of(Transmit.plane(probe, -old.angle, speed, old.firing)) for old in acquisition.transmits)
    return replace(acquisition, transmits=tuple(fronts))
