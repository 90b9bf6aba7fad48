"""Sensitivity: the level of the echoes, less the gain that the scan states. It is held against an earlier one."""

from collections.abc import Iterator

from phantoms.metrics.measure import Check, Column, Evidence, Measure, Reading, Values, rounded

# In a phantom of 0.5 dB/(cm MHz) at 5 MHz, these losses in dB cost the 6 and 10 mm of penetration that are customary.
ACTION_LOSS = 3.0
DEFECT_LOSS = 5.0


def measure(evidence: Evidence) -> Reading:
    if not (elements := evidence.elements):
        return Reading()
    values = {"sensitivity_db": rounded(elements.echo_level)}
    if evidence.gain is None:
        return Reading(values)
    values |= {"gain_db": rounded(evidence.gain), "level_with_gain_db": rounded(elements.level_with_gain)}
    return Reading(values, note=f"The stated gain, {evidence.gain:.1f} dB on average, is taken out of the sensitivity.")


def level_as_recorded(values: Values) -> float | None:
    """The level of a scan's echoes with any gain left in, in dB."""
    return values.get("sensitivity_db" if values.get("gain_db") is None else "level_with_gain_db")


def comparable_levels(now: Values, then: Values) -> tuple[float | None, float | None]:
    """Both scans' levels in dB: without their gains if both state one, and otherwise as they were recorded."""
    if _both_state_gain(now, then):
        return now.get("sensitivity_db"), then.get("sensitivity_db")
    return level_as_recorded(now), level_as_recorded(then)


def judge(now: Values, limits: Values, then: Values) -> Iterator[Check]:
    level, floor = now.get("sensitivity_db"), limits.get("sensitivity_db")
    unheard = "The echoes are too faint for their level to be measured."
    if level is not None or floor is not None:
        reason = unheard if level is None else "The echoes are weaker than the limit."
        yield Check("sensitivity", level, floor, "dB", reason, least=True)
    after, before = comparable_levels(now, then)
    if before is not None and (after is not None or level is None):
        loss = None if after is None else before - after
        reason = unheard if loss is None else f"The echoes are {loss:.1f} dB weaker than in the baseline."
        if _both_state_gain(now, then):
            reason += " That allows for the stated gains. If the transmit voltage and the coupling are the same, "
        else:
            reason += " If the gain, the transmit voltage and the coupling are the same, "
        reason += "the probe has lost sensitivity."
        yield Check("loss of sensitivity", loss, limits["sensitivity_loss_db"], "dB", reason)


def _both_state_gain(now: Values, then: Values) -> bool:
    return now.get("gain_db") is not None and then.get("gain_db") is not None


def _levels(first: Values) -> tuple[float, float]:
    return first["sensitivity_db"] - ACTION_LOSS, first["sensitivity_db"] - DEFECT_LOSS


MEASURE = Measure(
    name="sensitivity",
    columns=(Column("sensitivity_db", "Sensitivity (dB)", _levels),),
    limits={"sensitivity_db": None, "sensitivity_loss_db": ACTION_LOSS},
    measure=measure,
    judge=judge,
)
