"""The examination of a scan: a quick look at the evidence and, where that is bad, the mistake that mends it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from itertools import accumulate

import numpy as np

from io_formats.array_types import FloatArray
from usfri.diagnosis.advice import timing_doubt
from usfri.diagnosis.findings import Description, Findings
from usfri.diagnosis.focusing import CHANCE_GAIN, IN_FOCUS, SHARP, SIGNIFICANT, SLACK, Focusing, Misfit
from usfri.diagnosis.mistakes import Mistake, sign_of_q, transmit_mistakes, wiring_mistakes
from usfri.diagnosis.moveout import Moveout, settled
from usfri.diagnosis.sharpness import View
from usfri.diagnosis.timing import STRIKING, Timing, freely, is_sharper_along_ridge, search_timing
from usfri.diagnosis.trial import Trial
from usfri.diagnosis.walls import are_walls
from usfri.runtime.doubt import Doubt
from usfri.runtime.threads import one_blas_thread

# Trials are judged with this aperture: wide enough to show a defocus, and narrow enough for real elements.
JUDGING_F_NUMBER = 1.5
# Above this coherence, there is nothing left to refine.
SPOTLESS = 0.93
# Below this coherence, or this agreement between transmits, the commonest mistakes are tried.
WELL_WIRED = 0.87
# Transmits whose images correlate this well all over are rightly described, unless a striking peak is blurred.
IN_STEP = 0.4
# A scene is of mixed focus if blurred points have this share of the prominence.
MIXED = 0.2
# A mistake is named if undoing it makes the image this much sharper.
SHARPER = 1.3
# Another timing that focuses this much better is named even if it hardly moves the best point.
FAR_SHARPER = 3.0
# A timing is in doubt if it surely misplaces a point by this many wavelengths. Real reflectors' sizes account for one.
MISPLACED = 1.25
# And if it leaves this many radians RMS in a typical echo, which the model's own errors do not.
DEFOCUSED = 0.15


@one_blas_thread
def examine(
    trial: Trial, description: Description, widened: Callable[[], Trial] | None = None, *, thorough: bool = False
) -> Findings:
    """Judge the ``trial`` as stated. Fixes are worded for the ``description``.

    A wrong timing may have moved the echoes out of the window, so it is sought in the ``widened`` trial, which is
    given only for full-rate samples. With ``thorough`` it is sought even if the echoes seem to be in focus.
    """
    view = View.of(trial, JUDGING_F_NUMBER)
    stated = Focusing.of(trial, view)
    refined = _refined(stated)
    in_focus = _is_in_focus(stated, refined)
    suspect = None
    for suspect in accumulate(_suspects(stated, view, description, in_focus, bool(widened)), _likelier):
        if suspect.is_convincing:
            return Findings((suspect.doubt,))
    if in_focus and not (thorough or suspect):
        return Findings(timing_error=_slight_error(refined))

    wide, acquisition = Focusing.of(widened(), view) if widened else stated, description.acquisition
    timing = search_timing(wide, view, float(acquisition.start_times.mean()) - acquisition.pulse_delay)
    timing = timing if timing and _is_credible(timing, wide) else None
    gain = timing.free.gain_over(wide) if timing else 0.0
    if suspect and suspect.gain * CHANCE_GAIN > gain:
        return Findings((suspect.doubt,))
    if not timing:
        return Findings(timing_error=_slight_error(refined if in_focus else None))
    best = timing.simplest[1]
    if _is_mistimed(timing.free.moveout) or gain > (SHARPER**2 if _shift(best) > MISPLACED else FAR_SHARPER):
        advised = _from_the_firing(timing, view, acquisition.start_times)
        trial = advised.simplest[1].trial
        return Findings((timing_doubt(advised, description),), (trial.speed, trial.offset), timing)
    return Findings(timing_error=_slight_error(timing.free.moveout), timing=timing)


@dataclass(frozen=True, eq=False)
class Suspect:
    """A mistake whose undoing focuses ``gain`` times better. It ``is_convincing`` if nothing is then left to mend."""

    doubt: Doubt
    gain: float
    is_convincing: bool


def _likelier(first: Suspect, second: Suspect) -> Suspect:
    """The earlier is the simpler, and wins a tie."""
    return second if second.gain > CHANCE_GAIN * first.gain else first


def _suspects(
    stated: Focusing, view: View, description: Description, in_focus: bool, is_full_rate: bool
) -> Iterator[Suspect]:
    """The best of each kind of mistake that the evidence leaves open, if it gains enough."""
    trial = stated.trial
    # Each half of an array focuses by itself, so points that are fairly sharp do not vouch for the whole order.
    is_blurred = stated.coherence < WELL_WIRED or not in_focus
    kinds = [wiring_mistakes(trial, description, is_blurred=is_blurred)] if is_full_rate else []
    if stated.coherence < SPOTLESS:
        kinds.append(sign_of_q(trial, description))
    if not (in_focus and len(trial.usable) > 1 and stated.agreement > WELL_WIRED):
        # Points that are sharp on reception speak for the channels' order.
        kinds.insert(0 if stated.coherence > IN_FOCUS else len(kinds), transmit_mistakes(trial, description))
    for mistakes in kinds:
        if tried := [suspect for mistake in mistakes if (suspect := _tried(mistake, stated, view))]:
            yield reduce(_likelier, tried)


def _tried(mistake: Mistake, stated: Focusing, view: View) -> Suspect | None:
    mended = Focusing.of(mistake.trial, view)
    gain = mended.gain_over(stated)
    if gain < np.interp(mistake.support, (-1, -0.4, 1), (SHARPER**2, CHANCE_GAIN, 1 / CHANCE_GAIN)):
        return None
    # Among the peaks of noise, some order or other always brings one a little into focus.
    sharper = mended.sharpness / stated.sharpness
    is_clearer = sharper > CHANCE_GAIN**0.5 or (mended.coherence > WELL_WIRED and gain > SHARPER)
    is_seen = mended.stands_out and mended.coherence > SHARP and is_clearer
    if not (mistake.support >= 1 or is_seen or (mistake.support > 0 and sharper > SHARPER)):
        return None
    is_speckle = not stated.moveout and not mended.moveout
    is_sharp = min(mended.coherence, mended.agreement) > IN_FOCUS and not _is_mistimed(_refined(mended))
    return Suspect(mistake.doubt, gain, is_sharp or (is_speckle and mistake.support >= 1))


def _is_in_focus(stated: Focusing, refined: Moveout | None) -> bool:
    """A wall is blurred beside points that are sharp. So are the other depths, where two errors cancel at one."""
    moveout = stated.moveout
    if not moveout or _is_mistimed(refined):
        return False
    is_smeared = stated.coherence < SHARP and stated.picture.highest > STRIKING
    if len(stated.trial.usable) > 1 and stated.picture.agreement > IN_STEP and not is_smeared:
        return True
    if max(stated.coherence, moveout.coherences[moveout.merits.argmax()] * (stated.coherence > SHARP)) < IN_FOCUS:
        return False
    is_mixed = np.average(moveout.coherences < SHARP, weights=moveout.prominences) > MIXED
    return not (is_mixed and is_sharper_along_ridge(stated))


def _from_the_firing(timing: Timing, view: View, start_times: FloatArray) -> Timing:
    """Most records start at the firing. If that focuses too, prefer it: a hole's radius passes for a small offset."""
    cause, best = timing.simplest
    away = abs(best.trial.offset + start_times[0]) * best.trial.stated.sound_speed / 2 / best.trial.wavelength
    if cause not in ("start_time", "both") or not start_times[0] or np.ptp(start_times) or away > 2 * MISPLACED:
        return timing
    zero = Focusing.of(best.trial.timed(1.0, -start_times[0]), view)
    is_sound = zero.moveout and Misfit(zero.moveout, zero.moveout.timing).least_shift < MISPLACED
    is_sound = is_sound and zero.coherence > max(IN_FOCUS, best.coherence - 3 * SLACK)
    return replace(timing, causes={**timing.causes, "start_time": zero}) if is_sound else timing


def _shift(focusing: Focusing) -> float:
    """In wavelengths, from where the stated timing puts its best point."""
    moveout = focusing.moveout
    return abs(moveout.shifts[moveout.merits.argmax()] @ moveout.timing) / focusing.trial.wavelength if moveout else 0.0


def _refined(stated: Focusing) -> Moveout | None:
    """The points' moveout at the nearest good timing. Out of focus, they understate how sure that is."""
    if not stated.moveout or stated.coherence > SPOTLESS:
        return stated.moveout
    misfit = Misfit(stated.moveout, np.zeros(2))
    if misfit.chi_squared < SIGNIFICANT / 3 and misfit.defocus < DEFOCUSED:
        return stated.moveout
    return settled(stated.trial, stated.moveout.places, freely)


def _is_mistimed(moveout: Moveout | None) -> bool:
    misfit = Misfit(moveout, np.zeros(2)) if moveout else None
    return misfit is not None and misfit.least_shift > MISPLACED and misfit.defocus > DEFOCUSED


def _is_credible(timing: Timing, stated: Focusing) -> bool:
    """Whether the timing that was found suits the scene, and not just a few stray echoes or a peak of the noise."""
    best, gain = timing.free, timing.free.gain_over(stated)
    if not best.moveout or min(best.coherence, best.agreement) < SHARP or are_walls(best.moveout):
        return False
    if stated.coherence > SHARP and best.coherence * best.agreement > stated.coherence * stated.agreement - SLACK:
        return gain * SHARPER > 1 and best.stands_out
    is_clearer = best.sharpness * CHANCE_GAIN > stated.sharpness or (best.coherence > SPOTLESS and gain > FAR_SHARPER)
    return gain > SHARPER and is_clearer and best.stands_out


def _slight_error(moveout: Moveout | None) -> tuple[float, float]:
    if not moveout or Misfit(moveout, np.zeros(2)).chi_squared < SIGNIFICANT:
        return 1.0, 0.0
    share, offset = moveout.estimate[0]
    return 1 + float(share), float(offset)
