"""Matching pursuit over points and boundaries, on all the traces of a frame at once. docs/method.md cites its parts."""

from usfri.detection.pursuit.cfar_threshold import Cfar, Detector
from usfri.detection.pursuit.dictionary import Dictionary
from usfri.detection.pursuit.leakage import LEAKAGE
from usfri.detection.pursuit.refocus import sharper_focus
from usfri.detection.pursuit.solution import Solution
from usfri.detection.pursuit.steps import (
    confirm_masked,
    fill_up,
    prune,
    select_atoms,
    with_fitted_pulse,
    without_glints,
)
from usfri.model.reflectors import KINDS
from usfri.runtime.progress import Pause
from usfri.runtime.threads import one_blas_thread

# Passes over the residual. Each takes many peaks, so few scenes need more than four.
MOST_PASSES = 12
# The search starts again at most this often with a better sound speed and delay.
FOCUS_ROUNDS = 2


def matching_pursuit(solution: Solution, detector: Detector) -> tuple[Solution, Detector]:
    """Continuous orthogonal matching pursuit, from a first ``solution`` until no peak passes the ``detector``."""
    for _ in range(MOST_PASSES if solution.echoes else 0):
        solution = with_fitted_pulse(solution, detector)
        for kind in KINDS:
            detector = detector.updated(solution, kind)
            known, solution = len(solution.echoes), select_atoms(solution, detector, [kind])
            if len(solution.echoes) > known:
                break
        else:
            break
    return confirm_masked(without_glints(prune(solution, detector), detector), detector)


@one_blas_thread
def decompose(
    dictionary: Dictionary, frame: int, cfar: Cfar, count: int | None, pause: Pause = None
) -> tuple[Solution, Detector]:
    """One frame as a sum of echoes: find the strongest, focus on them, pursue the rest, and fill up to ``count``."""
    solution, detector = _strongest_echoes(dictionary, frame, cfar, pause)
    for _ in range(FOCUS_ROUNDS):
        if (refocus := sharper_focus(solution, detector)) is None:
            break
        refocused = Dictionary.of(refocus.applied(detector.dictionary.scan))
        solution, detector = _strongest_echoes(refocused, frame, cfar, pause)
    if 0 < len(solution.points) < LEAKAGE.points_for_ringing:
        detector = detector.updated(solution, "point")
        solution = select_atoms(solution, detector, ["point"], LEAKAGE.few_points_error)
    solution, detector = matching_pursuit(solution, detector)
    return fill_up(solution, detector, count) if count else (solution, detector)


def _strongest_echoes(dictionary: Dictionary, frame: int, cfar: Cfar, pause: Pause) -> tuple[Solution, Detector]:
    empty = Solution.empty(dictionary.operator, dictionary.scan.coefficients(frame))
    detector = Detector(dictionary, cfar, {}, pause).updated(empty, *KINDS)
    return select_atoms(empty, detector, KINDS, LEAKAGE.unknown_pulse_error), detector
