"""The examination of a scan: a table of tests for the usual mistakes, and then a search for the timing."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from itertools import accumulate

import numpy as np

from io_formats.array_types import FloatArray
from usfri.diagnosis import criteria
from usfri.diagnosis.advice import timing_doubt
from usfri.diagnosis.channel_data import ChannelData
from usfri.diagnosis.coarse_image import ImageSpan
from usfri.diagnosis.findings import Description, Findings
from usfri.diagnosis.focus_metrics import FocusMetrics, TimingMisfit
from usfri.diagnosis.hypotheses import Hypothesis, channel_orders, sign_of_q, transmit_conventions
from usfri.diagnosis.thresholds import THRESHOLDS
from usfri.diagnosis.timing_search import TimingEstimate, search_timing
from usfri.runtime.doubt import Doubt
from usfri.runtime.threads import one_blas_thread

# Images are judged with this aperture: wide enough to show a defocus, and narrow enough for real elements.
JUDGING_F_NUMBER = 1.5


@dataclass(frozen=True, eq=False)
class Evidence:
    """What a first look at the scan shows, as it is ``stated``. Fixes are worded for the ``description``."""

    stated: FocusMetrics
    description: Description
    is_in_focus: bool
    is_full_rate: bool

    @property
    def is_blurred(self) -> bool:
        """Whether a wrong order of the channels is still possible.

        Each half of an array focuses by itself, so only very sharp points rule that out.
        """
        return self.stated.coherence < THRESHOLDS.coherence_to_skip_hypotheses or not self.is_in_focus

    @property
    def transmits_agree(self) -> bool:
        has_several = len(self.stated.data.usable) > 1
        return self.is_in_focus and has_several and self.stated.agreement > THRESHOLDS.coherence_to_skip_hypotheses


@dataclass(frozen=True)
class FocusTest:
    """If the evidence leaves it open (``applies``), each of the ``hypotheses`` is imaged with its mistake undone."""

    name: str
    applies: Callable[[Evidence], bool]
    hypotheses: Callable[[Evidence], Iterable[Hypothesis]]


# In the order in which they are run. Of two hypotheses that focus equally well, the earlier is named.
FOCUS_TESTS = (
    FocusTest(
        "transmits, where reception is sharp and so speaks for the channels' order",
        lambda seen: not seen.transmits_agree and seen.stated.coherence > THRESHOLDS.focused_coherence,
        lambda seen: transmit_conventions(seen.stated.data, seen.description),
    ),
    FocusTest(
        "channel order",
        lambda seen: seen.is_full_rate,
        lambda seen: channel_orders(seen.stated.data, seen.description, is_blurred=seen.is_blurred),
    ),
    FocusTest(
        "sign of Q",
        lambda seen: seen.stated.coherence < THRESHOLDS.coherence_to_skip_refining,
        lambda seen: sign_of_q(seen.stated.data, seen.description),
    ),
    FocusTest(
        "transmits, where reception is blurred too",
        lambda seen: not seen.transmits_agree and seen.stated.coherence <= THRESHOLDS.focused_coherence,
        lambda seen: transmit_conventions(seen.stated.data, seen.description),
    ),
)


@dataclass(frozen=True, eq=False)
class Explanation:
    """A hypothesis that focuses ``gain`` times better. It ``is_complete`` if nothing is then left to mend."""

    doubt: Doubt
    gain: float
    is_complete: bool


@one_blas_thread
def examine(
    data: ChannelData,
    description: Description,
    widened: Callable[[], ChannelData] | None = None,
    *,
    thorough: bool = False,
) -> Findings:
    """Judge whether the description fits the echoes and, if not, name the simplest mistake that explains them.

    Parameters
    ----------
    data : ChannelData
        A few transmits of one frame, as they are described.
    description : Description
        The whole scan's, for which a fix is worded.
    widened : callable, optional
        Gives the same data over a longer window, since a wrong timing may have moved echoes out of this one. Only
        full-rate samples have it.
    thorough : bool
        Search for the best timing even if the echoes seem to be in focus.
    """
    span = ImageSpan.of(data, JUDGING_F_NUMBER)
    stated = FocusMetrics.of(data, span)
    refined = criteria.refined_moveout(stated)
    evidence = Evidence(stated, description, criteria.is_in_focus(stated, refined), is_full_rate=bool(widened))
    best = None
    for best in accumulate(_explanations(evidence, span), _likelier):
        if best.is_complete:
            return Findings((best.doubt,))
    if evidence.is_in_focus and not (thorough or best):
        return Findings(timing_error=criteria.significant_error(refined))

    wide, acquisition = FocusMetrics.of(widened(), span) if widened else stated, description.acquisition
    timing = search_timing(wide, span, float(acquisition.start_times.mean()) - acquisition.pulse_delay)
    timing = timing if timing and criteria.suits_scene(timing.free, wide) else None
    gain = timing.free.gain_over(wide) if timing else 0.0
    if best and best.gain * THRESHOLDS.chance_gain > gain:
        return Findings((best.doubt,))
    if not timing:
        return Findings(timing_error=criteria.significant_error(refined if evidence.is_in_focus else None))
    if not criteria.is_worth_a_doubt(timing, gain):
        return Findings(timing_error=criteria.significant_error(timing.free.moveout), timing=timing)
    advised = _preferring_start_at_firing(timing, span, acquisition.start_times)
    mended = advised.simplest[1].data
    return Findings((timing_doubt(advised, description),), (mended.speed, mended.offset), timing)


def _explanations(evidence: Evidence, span: ImageSpan) -> Iterator[Explanation]:
    """The best hypothesis of each test that applies, if any of its hypotheses focuses better."""
    is_sound = evidence.is_in_focus and criteria.steered_waves_agree(evidence.stated)
    for test in FOCUS_TESTS:
        passed = []
        for hypothesis in test.hypotheses(evidence) if test.applies(evidence) else ():
            if is_sound and hypothesis.support <= 0:
                continue
            mended = FocusMetrics.of(hypothesis.data, span)
            if criteria.focuses_better(mended, evidence.stated, hypothesis.support):
                is_complete = criteria.leaves_nothing_to_mend(mended, evidence.stated, hypothesis.support)
                passed.append(Explanation(hypothesis.doubt, mended.gain_over(evidence.stated), is_complete))
        if passed:
            yield reduce(_likelier, passed)


def _likelier(first: Explanation, second: Explanation) -> Explanation:
    """The likelier of two explanations. The first is simpler, so the second must gain more than chance could give."""
    return second if second.gain > THRESHOLDS.chance_gain * first.gain else first


def _preferring_start_at_firing(timing: TimingEstimate, span: ImageSpan, start_times: FloatArray) -> TimingEstimate:
    """``timing``, with a start time of zero as its advice if that is near the best one and focuses too.

    Most records start at the firing, and a hole's radius passes for a small offset.
    """
    cause, best = timing.simplest
    wavelengths_away = abs(best.data.offset + start_times[0]) * best.data.stated.sound_speed / 2 / best.data.wavelength
    is_near = wavelengths_away <= 2 * THRESHOLDS.doubted_shift
    if cause not in ("start_time", "both") or not start_times[0] or np.ptp(start_times) or not is_near:
        return timing
    zero = FocusMetrics.of(best.data.retimed(1.0, -start_times[0]), span)
    is_placed = zero.moveout and TimingMisfit(zero.moveout, zero.moveout.timing).least_shift < THRESHOLDS.doubted_shift
    is_sharp = zero.coherence > max(THRESHOLDS.focused_coherence, best.coherence - 3 * THRESHOLDS.coherence_tolerance)
    return replace(timing, causes={**timing.causes, "start_time": zero}) if is_placed and is_sharp else timing
