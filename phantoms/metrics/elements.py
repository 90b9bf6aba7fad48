"""Dead and weak elements."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from phantoms.metrics.measure import BLUE, RED, Check, Column, Evidence, Measure, Reading, Values

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Where a dead element is drawn, in dB.
CHART_FLOOR = -20.0
# More runs of elements than this are counted, not listed.
MOST_LISTED = 8


def measure(evidence: Evidence) -> Reading:
    """An element that is dead in any frame counts as dead."""
    elements, dying = evidence.elements, {number for each in evidence.dead_by_frame.values() for number in each}
    if elements is None and not dying:
        return Reading()
    dead = sorted(dying.union(elements.dead if elements else ()))
    weak = [number for number in elements.weak if number not in dying] if elements else []
    values = {
        "dead_elements": len(dead),
        "weak_elements": len(weak),
        "dead_element_numbers": dead,
        "weak_element_numbers": weak,
        "dying_element_numbers": sorted(dying),
        "frames_with_dead_elements": _runs_in_words(sorted(evidence.dead_by_frame)),
        "element_count": len(elements.sensitivity) if elements else evidence.element_count,
    }
    if elements is None:
        return Reading(values)
    levels = np.maximum(elements.sensitivity, CHART_FLOOR)
    levels[dead] = CHART_FLOOR
    unknown = int(np.isnan(levels).sum())
    return Reading(
        values,
        chart={
            "sensitivity_db": levels.tolist(),
            "noise_db": elements.noise.tolist(),
            "delay_ns": (elements.delay * 1e9).tolist(),
            "dead": dead,
            "weak": weak,
        },
        note=f"Elements that hear too little of this scene to be judged: {unknown}." if unknown else "",
    )


def judge(now: Values, limits: Values, then: Values) -> Iterator[Check]:
    """A kind of fault that has a limit of its own is left out of the two general rules."""
    numbers = {kind: now.get(f"{kind}_element_numbers") or [] for kind in ("dead", "weak")}
    general = sorted(n for kind, each in numbers.items() if f"{kind}_elements" not in limits for n in each)
    reasons = {kind: f"{_named(each)} {kind}." for kind, each in numbers.items() if each}
    if dying := now.get("dying_element_numbers"):
        always, frames = sorted(set(numbers["dead"]) - set(dying)), now["frames_with_dead_elements"]
        reasons["dead"] = f"{_named(always)} dead. " if always else ""
        reasons["dead"] += f"{_named(dying)} dead in frame{'s' * (not frames.isdigit())} {frames}."
    judged = now.get("element_count")
    for kind in numbers:
        limit, count = limits.get(f"{kind}_elements"), now.get(f"{kind}_elements")
        if judged or limit is not None:
            yield Check(f"{kind} elements", count, limit, "", reasons.get(kind, "The elements could not be judged."))
    if not judged:
        return
    reason = " ".join(reasons.values()) + " That darkens the image below, and raises its side lobes."
    longest = max(map(len, _runs(general)), default=0)
    yield Check("bad elements side by side", longest, limits["adjacent_bad_elements"], "", reason)
    yield Check("bad elements", 100 * len(general) / judged, limits["bad_elements_percent"], "%", reason)
    if then.get("element_count") == judged:
        new = sorted(
            {*numbers["dead"], *numbers["weak"]} - {*then["dead_element_numbers"], *then["weak_element_numbers"]}
        )
        yield Check(
            "newly bad elements", len(new), limits["new_bad_elements"], "", f"{_named(new)} bad since the baseline."
        )


def draw(chart: Values, axes: "Axes") -> None:
    levels = np.array(chart["sensitivity_db"])
    colours = [RED if index in chart["dead"] or index in chart["weak"] else BLUE for index in range(len(levels))]
    axes.bar(np.arange(len(levels)), levels, 0.9, color=colours, label="sensitivity")
    axes.plot(chart["dead"], levels[chart["dead"]], "x", color="black", markersize=4, label="dead")
    axes.plot(chart["noise_db"], ".", color="grey", markersize=3, label="noise")
    axes.axhline(-6, color=RED, linestyle="--", linewidth=1, label="-6 dB")
    axes.set(title="Elements, against their neighbours", ylabel="dB", xlim=(-1, len(levels)))
    axes.set_ylim(min(-8, np.nanmin(levels) - 1), np.clip(np.nanmax(chart["noise_db"]) + 4, 7, 25))
    axes.legend(ncols=4, loc="upper center", frameon=False, borderpad=0)
    axes.tick_params(labelbottom=False)
    delays = axes.inset_axes((0, -0.42, 1, 0.36), sharex=axes)
    delays.plot(chart["delay_ns"], ".", color=BLUE, markersize=3)
    reach = 1.15 * np.nanmax(np.abs([50, *chart["delay_ns"]]))
    delays.set(xlabel="Element, from 0", ylabel="Delay (ns)", ylim=(-reach, reach))


def _runs(numbers: Sequence[int]) -> list[list[int]]:
    parts = np.split(np.array(numbers, dtype=int), np.flatnonzero(np.diff(numbers) > 1) + 1)
    return [part.tolist() for part in parts if len(part)]


def _runs_in_words(numbers: Sequence[int]) -> str:
    """Such as "3, 40-55"."""
    words = [str(run[0]) if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in _runs(numbers)]
    return ", ".join(words[:MOST_LISTED]) + " and more" * (len(words) > MOST_LISTED)


def _named(numbers: Sequence[int]) -> str:
    """Such as "Elements 3, 40-55 are"."""
    if len(_runs(numbers)) > MOST_LISTED:
        return f"{len(numbers)} elements are"
    listed = _runs_in_words(numbers)
    return f"Element {listed} is" if len(numbers) == 1 else f"Elements {listed} are"


def _levels(first: Values) -> tuple[float, float]:
    return 1, max(2, 0.03 * first["element_count"])


MEASURE = Measure(
    name="elements",
    columns=(Column("dead_elements", "Dead elements", _levels), Column("weak_elements", "Weak elements", _levels)),
    limits={
        "dead_elements": None,
        "weak_elements": None,
        "adjacent_bad_elements": 1,
        "bad_elements_percent": 3,
        "new_bad_elements": 0,
    },
    measure=measure,
    judge=judge,
    draw=draw,
)
