"""Matching pursuit over points and boundaries, on all the traces of a frame at once. docs/method.md cites its parts."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from io_formats.array_types import ComplexArray
from usfri.detection.pursuit.cfar_threshold import Cfar, Detector
from usfri.detection.pursuit.dictionary import Dictionary
from usfri.detection.pursuit.leakage import LEAKAGE
from usfri.detection.pursuit.refocus import refocused
from usfri.detection.pursuit.solution import Solution
from usfri.detection.pursuit.steps import (
    confirm_masked,
    fill_up,
    prune,
    select_atoms,
    with_fitted_pulse,
    without_glints,
)
from usfri.model.facets import FacetGrid
from usfri.model.grid import STEEPEST_TILT
from usfri.model.reflectors import KINDS, Kind
from usfri.runtime.progress import Pause
from usfri.runtime.threads import one_blas_thread

# The residual is searched at most this many times. Each search takes many peaks, so few scenes need more than four.
MOST_PASSES = 12


class Decomposition(NamedTuple):
    """A frame's echoes, and the detector that holds the noise levels against which they were judged."""

    solution: Solution
    detector: Detector

    @property
    def may_hold_wall(self) -> bool:
        """Whether there is a boundary, or three points that could lie on one facet of a wall."""
        points, atoms = self.solution.points, self.detector.dictionary.grids.get("boundary")
        if len(points) < len(self.solution.echoes) or not (atoms and isinstance(atoms.grid, FacetGrid)):
            return True
        places = np.reshape([echo.place for echo in points], (-1, 2))
        across, down = np.abs(places[:, None] - places).T
        facet_length, wavelength = 2 * atoms.grid.steps[2], self.solution.operator.travel.geometry.wavelength
        is_in_row = (across < facet_length) & (down < across * np.tan(STEEPEST_TILT) + wavelength)
        return bool(np.any(is_in_row.sum(axis=1) >= 3))


@dataclass(frozen=True, eq=False)
class Pursuit:
    """The pursuit, prepared once for all the frames of a scan.

    The pulse belongs to the scan, so it is measured on one ``reference`` frame. ``dictionary`` holds it, with the
    best timing. Every frame is then explained by the same atoms, and so its levels compare with the rest.
    """

    dictionary: Dictionary
    reference: ComplexArray
    of_reference: Decomposition

    @classmethod
    @one_blas_thread
    def prepare(cls, stated: Dictionary, candidates: Iterable[ComplexArray], cfar: Cfar, pause: Pause = None) -> Self:
        """Measure the pulse on the first candidate with enough points, or else on the one with most.

        Parameters
        ----------
        stated : Dictionary
            The atoms for the sound speed and the delay that the scan states.
        candidates : iterable of (transmit, channel, M) complex
            The Fourier coefficients of one frame or more. They are read only as far as needed.
        cfar : Cfar
            The rate of false alarms, for all frames.
        pause : callable, optional
            Called between searches. It may raise an exception to cancel the work.
        """
        tried, scan = [], refocused(stated.scan)
        focused = stated if scan is stated.scan else Dictionary.of(scan, tuple(stated.grids), stated.in_speckle)
        for coefficients in candidates:
            strongest = _strongest_echoes(focused, coefficients, cfar, LEAKAGE.unknown_pulse_error, pause)
            solution, detector = found = _pursue(*strongest, fits_pulse=True)
            operator = replace(detector.dictionary.operator, pulse=solution.operator.pulse)
            tried.append(cls(replace(detector.dictionary, operator=operator), coefficients, found))
            if tried[-1].knows_pulse:
                break
        return max(tried, key=lambda each: len(each.of_reference.solution.points))

    @property
    def knows_pulse(self) -> bool:
        """Whether the reference has enough points to tell the pulse's ringing. If not, each frame fits its own."""
        return len(self.of_reference.solution.points) >= LEAKAGE.points_for_ringing

    @one_blas_thread
    def decompose(self, coefficients: ComplexArray, count: int | None = None, pause: Pause = None) -> Decomposition:
        """One frame as a sum of the echoes of points and boundaries.

        Parameters
        ----------
        coefficients : (transmit, channel, M) complex
            The Fourier coefficients that the frame's samples hold.
        count : int, optional
            If fewer points than this pass the threshold, the next best are added.
        pause : callable, optional
            Called between searches. It may raise an exception to cancel the work.
        """
        solution, detector = self.of_reference.solution, replace(self.of_reference.detector, pause=pause)
        if not np.array_equal(coefficients, self.reference):
            solution, detector = self._without_walls(coefficients, pause) or self._with_walls(coefficients, pause)
        if count:
            solution, detector = fill_up(solution, detector, count)
        return Decomposition(solution, detector)

    def _with_walls(self, coefficients: ComplexArray, pause: Pause) -> Decomposition:
        error = LEAKAGE.model_error if self.knows_pulse else LEAKAGE.unknown_pulse_error
        strongest = _strongest_echoes(self.dictionary, coefficients, self.of_reference.detector.cfar, error, pause)
        return _pursue(*strongest, fits_pulse=not self.knows_pulse)

    def _without_walls(self, coefficients: ComplexArray, pause: Pause) -> Decomposition | None:
        """The quicker way for a frame that, like the reference, has only scattered points. None for any other frame.

        The first search leaves out walls. A wall then shows as a row of points, or in the residual that they leave.
        """
        if not self.knows_pulse or self.of_reference.may_hold_wall:
            return None
        cfar = self.of_reference.detector.cfar
        first = _strongest_echoes(self.dictionary, coefficients, cfar, LEAKAGE.model_error, pause, ("point",))
        if first.may_hold_wall:
            return None
        found = _pursue(*first, fits_pulse=False)
        return found if "boundary" in found.detector.maps and not found.may_hold_wall else None


def _strongest_echoes(
    dictionary: Dictionary,
    coefficients: ComplexArray,
    cfar: Cfar,
    error: float,
    pause: Pause,
    kinds: Sequence[Kind] = KINDS,
) -> Decomposition:
    """The result of one search, if each echo's model may be wrong by the share ``error`` of its amplitude."""
    empty = Solution.empty(dictionary.operator, coefficients)
    kinds = [kind for kind in dictionary.grids if kind in kinds]
    detector = Detector(dictionary, cfar, {}, pause).updated(empty, *kinds)
    return Decomposition(select_atoms(empty, detector, kinds, error), detector)


def _pursue(solution: Solution, detector: Detector, *, fits_pulse: bool) -> Decomposition:
    """Continuous orthogonal matching pursuit, from a first ``solution`` until no peak passes the ``detector``."""
    if fits_pulse and 0 < len(solution.points) < LEAKAGE.points_for_ringing:
        # Look for a close neighbour first, or the fit of the pulse would take it for ringing.
        detector = detector.updated(solution, "point")
        solution = select_atoms(solution, detector, ["point"], LEAKAGE.few_points_error)
    for _ in range(MOST_PASSES if solution.echoes else 0):
        if fits_pulse:
            solution = with_fitted_pulse(solution, detector)
        for kind in detector.dictionary.grids:
            detector = detector.updated(solution, kind)
            known, solution = len(solution.echoes), select_atoms(solution, detector, [kind])
            if len(solution.echoes) > known:
                break
        else:
            break
    return Decomposition(*confirm_masked(without_glints(prune(solution, detector), detector), detector))
