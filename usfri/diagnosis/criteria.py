"""The yes-or-no questions of the examination. Each compares focus metrics with the ``THRESHOLDS``."""

import numpy as np

from usfri.diagnosis.focus_metrics import FocusMetrics, TimingMisfit
from usfri.diagnosis.moveout import Moveout, fit_moveout
from usfri.diagnosis.thresholds import THRESHOLDS
from usfri.diagnosis.timing_search import TimingEstimate, is_sharper_along_ridge, toward_best_timing
from usfri.diagnosis.wall_fronts import walls_explain


def refined_moveout(metrics: FocusMetrics) -> Moveout | None:
    """The points' moveout at the nearest good timing. Measured out of focus, it would understate how sure that is."""
    if not metrics.moveout or metrics.coherence > THRESHOLDS.coherence_to_skip_refining:
        return metrics.moveout
    misfit = _misfit_of_stated_timing(metrics.moveout)
    if misfit.chi_squared < THRESHOLDS.significant_chi_squared / 3 and misfit.defocus < THRESHOLDS.doubted_phase_error:
        return metrics.moveout
    return fit_moveout(metrics.data, metrics.moveout.places, toward_best_timing)


def is_mistimed(moveout: Moveout | None) -> bool:
    """Whether the stated timing both misplaces and blurs the points, by more than the model's own errors could."""
    if not moveout:
        return False
    misfit = _misfit_of_stated_timing(moveout)
    return misfit.least_shift > THRESHOLDS.doubted_shift and misfit.defocus > THRESHOLDS.doubted_phase_error


def significant_error(moveout: Moveout | None) -> tuple[float, float]:
    """The factor on the sound speed, and the seconds added to the start, that surely focus better; else (1, 0)."""
    if not moveout or _misfit_of_stated_timing(moveout).chi_squared < THRESHOLDS.significant_chi_squared:
        return 1.0, 0.0
    share, offset = moveout.estimate[0]
    return 1 + float(share), float(offset)


def is_in_focus(stated: FocusMetrics, refined: Moveout | None) -> bool:
    """Whether the scan focuses as it is described. ``refined`` is its ``refined_moveout``."""
    if not stated.moveout or is_mistimed(refined):
        return False
    if transmits_correlate(stated) and not has_blurred_peak(stated):
        return True
    return has_focused_points(stated) and not focuses_at_one_depth_only(stated)


def transmits_correlate(metrics: FocusMetrics) -> bool:
    """Whether several transmits give the same image all over, speckle included."""
    return len(metrics.data.usable) > 1 and metrics.image.agreement > THRESHOLDS.correlation_of_focused_transmits


def steered_waves_agree(metrics: FocusMetrics) -> bool:
    """Whether plane waves from clearly different directions give nearly one image, which no usual mistake allows."""
    transmits = metrics.data.stated.transmits
    if any(each.kind != "plane" for each in transmits):
        return False
    is_steered = np.ptp([each.angle for each in transmits]) > THRESHOLDS.least_steering
    return bool(is_steered and metrics.image.agreement > THRESHOLDS.correlation_to_skip_hypotheses)


def has_blurred_peak(metrics: FocusMetrics) -> bool:
    """Whether a peak that is surely an echo is not sharp."""
    return metrics.coherence < THRESHOLDS.sharp_coherence and metrics.image.peak_contrast > THRESHOLDS.striking_contrast


def has_focused_points(metrics: FocusMetrics) -> bool:
    """Whether the points are in focus. A wall lowers their mean coherence, so the best point may speak for them."""
    moveout = metrics.moveout
    if not moveout or metrics.coherence <= THRESHOLDS.sharp_coherence:
        return False
    return bool(max(metrics.coherence, moveout.coherences[moveout.merits.argmax()]) >= THRESHOLDS.focused_coherence)


def focuses_at_one_depth_only(metrics: FocusMetrics) -> bool:
    """Whether errors of speed and offset cancel at the best point: others are blurred, and another pair mends them."""
    if not (moveout := metrics.moveout):
        return False
    blurred = np.average(moveout.coherences < THRESHOLDS.sharp_coherence, weights=moveout.prominences)
    return bool(blurred > THRESHOLDS.blurred_share) and is_sharper_along_ridge(metrics)


def focuses_better(mended: FocusMetrics, stated: FocusMetrics, support: float) -> bool:
    """Whether undoing a mistake helps enough. The more ``support`` (-1 to 1) it has otherwise, the less it needs."""
    chance, clear, gain = THRESHOLDS.chance_gain, THRESHOLDS.clear_gain, mended.gain_over(stated)
    if gain < np.interp(support, (-1, -0.4, 1), (clear**2, chance, 1 / chance)):
        return False
    sharper = mended.sharpness / stated.sharpness
    if support >= 1 or (support > 0 and sharper > clear):
        return True
    # Some hypothesis or other always brings a peak of the noise a little into focus, so the whole image must gain too.
    is_clearer = sharper > chance**0.5 or (mended.coherence > THRESHOLDS.coherence_to_skip_hypotheses and gain > clear)
    return mended.stands_out and mended.coherence > THRESHOLDS.sharp_coherence and is_clearer


def leaves_nothing_to_mend(mended: FocusMetrics, stated: FocusMetrics, support: float) -> bool:
    """Whether the points are now in focus or, in speckle with no points, the ``support`` is enough by itself."""
    if not stated.moveout and not mended.moveout:
        return support >= 1
    is_focused = min(mended.coherence, mended.agreement) > THRESHOLDS.focused_coherence
    return is_focused and not is_mistimed(refined_moveout(mended))


def suits_scene(best: FocusMetrics, stated: FocusMetrics) -> bool:
    """Whether the ``best`` timing focuses the scene, and not just walls, a few stray echoes or a peak of the noise."""
    is_sharp = min(best.coherence, best.agreement) >= THRESHOLDS.sharp_coherence
    if not (best.moveout and is_sharp and best.stands_out) or walls_explain(best.moveout):
        return False
    gain, more_coherent = best.gain_over(stated), best.coherence * best.agreement - stated.coherence * stated.agreement
    if stated.coherence > THRESHOLDS.sharp_coherence and more_coherent > -THRESHOLDS.coherence_tolerance:
        # The points were sharp already, so this timing only refines the stated one. It must just be no worse.
        return gain * THRESHOLDS.clear_gain > 1
    is_perfect = best.coherence > THRESHOLDS.coherence_to_skip_refining and gain > THRESHOLDS.gain_without_shift
    return gain > THRESHOLDS.clear_gain and (best.sharpness * THRESHOLDS.chance_gain > stated.sharpness or is_perfect)


def is_worth_a_doubt(timing: TimingEstimate, gain: float) -> bool:
    """Whether the stated timing misplaces the points, or a timing that focuses ``gain`` times better shows it wrong."""
    if is_mistimed(timing.free.moveout):
        return True
    best, shift = timing.simplest[1], 0.0
    if moveout := best.moveout:
        shift = abs(moveout.shifts[moveout.merits.argmax()] @ moveout.timing) / best.data.wavelength
    return gain > (THRESHOLDS.clear_gain**2 if shift > THRESHOLDS.doubted_shift else THRESHOLDS.gain_without_shift)


def _misfit_of_stated_timing(moveout: Moveout) -> TimingMisfit:
    return TimingMisfit(moveout, np.zeros(2))
