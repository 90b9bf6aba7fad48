"""Off-grid refinement: one reflector's echo in all traces, fitted by Gauss-Newton steps."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from math import sqrt

import numpy as np

from io_formats.array_types import ComplexArray, FloatArray
from usfri.detection.pursuit.fitting.departures import Departures
from usfri.model.operator import Atom, Coefficients, EchoOperator
from usfri.model.reflectors import Kind, TravelTimes
from usfri.runtime.compiled import kernel


@dataclass(frozen=True)
class Refinement:
    """Real echoes depart smoothly from the model, with angle and frequency. Low polynomials take that up."""

    expected_departure: Mapping[Kind, float] = field(default_factory=lambda: {"point": 0.2, "boundary": 0.3})
    """The prior size of each polynomial, as a share of the echo. A wall is less even than a wire."""
    largest_departure: Mapping[Kind, float] = field(default_factory=lambda: {"point": 0.4, "boundary": 1.0})
    """The largest size of each polynomial, so that the polynomials cannot swallow a neighbouring reflector."""
    beam_margin: float = 2.5
    """Under focused transmits, a beam's error and its edge waves are fitted up to this many times their estimate."""
    longest_step: float = 0.8
    """A step turns the echo's phase by at most this many radians RMS, which keeps it on its main lobe."""
    short_step: float = 0.3
    """After a step of fewer radians than this, the polynomials have hardly changed, so the old ones are reused."""
    settled: float = 0.01
    """The fit has converged when a step turns it by less than this many radians."""


REFINEMENT = Refinement()


@dataclass(frozen=True, eq=False)
class Echo(Atom):
    """An atom fitted to the data, for a reflector at ``place``.

    ``weights`` (trace) are the ``strengths`` that the model expects times the ``time_gains``. ``amplitude`` is the
    fitted factor on them, and ``energy`` is what that rigid echo explains.

    ``step`` is the Gauss-Newton move that would improve the fit, and ``step_phase`` its size in radians RMS.
    """

    kind: Kind
    place: FloatArray
    strengths: FloatArray
    time_gains: FloatArray
    weights: FloatArray
    travel: TravelTimes
    amplitude: complex
    energy: float
    _: KW_ONLY
    departures: Departures | None = None
    step: FloatArray | float = 0.0
    step_phase: float = 0.0

    @cached_property
    def squared_weight(self) -> float:
        return float(self.weights @ self.weights) + 1e-300

    @cached_property
    def whole_strengths(self) -> FloatArray:
        """The ``strengths`` are for each trace's own sub-band. These are the whole echo's, at the centre frequency."""
        return self.travel.at_center_frequency.of(self.kind, self.place)[1]

    @cached_property
    def edge_waves(self) -> tuple[FloatArray, FloatArray]:
        return self.travel.edge_waves(self.kind, self.place)

    def refitted(self, operator: EchoOperator, residual: Coefficients, level: float) -> "Echo":
        """The echo after one more Gauss-Newton step. The ``residual`` must still hold this echo."""
        departures = self.departures if self.step_phase < REFINEMENT.short_step else None
        return fit_echo(operator, residual, self.kind, self.place + self.step, level, departures)

    def at_rest(self, level: float) -> bool:
        """Whether the next step is well within the echo's own uncertainty at the noise ``level``."""
        return self.step_phase**2 * self.energy <= REFINEMENT.settled**2 * self.energy + 0.1 * level


def refined(operator: EchoOperator, residual: Coefficients, echo: Echo, level: float) -> Echo:
    """A few Gauss-Newton steps for an echo that is still in the residual."""
    for _ in range(3):
        if echo.at_rest(level):
            break
        echo = echo.refitted(operator, residual, level)
    return echo


def fit_echo(
    operator: EchoOperator,
    residual: Coefficients,
    kind: Kind,
    place: FloatArray,
    level: float,
    departures: Departures | None = None,
) -> Echo:
    """The least-squares echo of one reflector, with the step that would improve its place.

    Parameters
    ----------
    operator : EchoOperator
        The scan's forward operator.
    residual : (trace, M) complex
        The whitened coefficients, less every echo but this one.
    kind : "point" or "boundary"
    place : (coordinate,) float
        In metres, as ``TravelTimes`` defines it.
    level : float
        The power of the noise and speckle there, in the squared units of ``residual``.
    departures : Departures, optional
        The polynomials of an earlier fit nearby, which saves working them out again.
    """
    times, strengths, time_gains = operator.unit_echo(kind, place)
    weights = strengths * time_gains
    rigid = kind, place, strengths, time_gains, weights, operator.travel
    powers = (operator.cell_powers * (weights * weights)[:, None]).ravel()
    sums, norm = operator.correlate(residual, times) * weights[:, None], float(powers.sum())
    amplitude = complex(sums.sum()) / norm if norm > 0 else 0j
    if amplitude == 0:
        return Echo(times, np.zeros_like(sums), *rigid, 0j, 0.0)
    energy, shares = abs(amplitude) ** 2 * norm, powers / norm
    departures = departures or Departures.of(operator, kind, place, times, shares)
    trust = 1 / (1 + level / (energy * REFINEMENT.expected_departure[kind] ** 2))
    misfit: np.ndarray = sums.ravel() / (amplitude * norm) - shares
    profile, step = np.ones_like(sums), np.empty(len(place))
    step_phase = _fit_departures(
        misfit,
        departures.basis,
        departures.factor,
        trust,
        REFINEMENT.largest_departure[kind],
        profile.ravel(),
        step,
    )
    step *= min(1, REFINEMENT.longest_step / max(step_phase, 1e-12))
    gains = profile * (amplitude * weights)[:, None]
    echo = Echo(times, gains, *rigid, amplitude, energy, departures=departures, step=step, step_phase=step_phase)
    has_beams = kind == "point" and operator.travel.geometry.has_focus
    return _under_focused_beams(echo, operator, residual, level) if has_beams else echo


@kernel
def _fit_departures(
    misfit: ComplexArray,
    basis: FloatArray,
    factor: FloatArray,
    trust: float,
    largest: float,
    profile: ComplexArray,
    step: FloatArray,
) -> float:
    """Project the data's relative ``misfit`` from the rigid echo onto the ``basis``: real parts are of amplitude.

    The phases along the moves give the ``step``. The rest is shrunk by ``trust``, limited to ``largest``, and added to
    the ``profile``. Returns the radians RMS of phase along the moves.
    """
    moved = 0.0
    for term in range(len(basis)):
        real = imaginary = 0.0
        for at in range(len(misfit)):
            real += basis[term, at] * misfit[at].real
            imaginary += basis[term, at] * misfit[at].imag
        if term < len(step):
            step[term], moved, imaginary = imaginary, moved + imaginary * imaginary, 0.0
        shrunk = trust * min(1.0, largest / (trust * sqrt(real * real + imaginary * imaginary) + 1e-12))
        for at in range(len(misfit)):
            profile[at] += complex(basis[term, at] * shrunk * real, basis[term, at] * shrunk * imaginary)
    for move in range(len(step) - 1, -1, -1):  # back-substitution turns radians into metres
        for later in range(move + 1, len(step)):
            step[move] -= factor[later, move] * step[later]
        step[move] /= factor[move, move]
    return sqrt(moved)


def _under_focused_beams(echo: Echo, operator: EchoOperator, residual: Coefficients, level: float) -> Echo:
    """A beam's flanks and edge waves depend on an apodization that files seldom state. So fit them for each beam."""
    beams, size = len(operator.usable), abs(echo.amplitude)

    def fitted(left: Coefficients, lags: FloatArray, expected: FloatArray) -> Atom:
        times = echo.times + lags.repeat(len(echo.times) // beams)
        weights = (echo.strengths * operator.time_gain(times))[:, None] * np.ones(operator.cell_powers.shape)
        norms = (weights**2 * operator.cell_powers).reshape(beams, -1).sum(axis=1)
        sums = (weights * operator.correlate(left, times)).reshape(beams, -1).sum(axis=1)
        factors = sums / (norms + level / (expected * size + 1e-30) ** 2)
        factors *= np.minimum(1, REFINEMENT.beam_margin * expected * size / (np.abs(factors) + 1e-30))
        return Atom(times, factors.repeat(len(times) // beams)[:, None] * weights)

    # The flanks are where the model is worst, so a beam's error is expected to scale with the strongest beam.
    heights = echo.strengths.reshape(beams, -1).max(axis=1) + 1e-30
    error = REFINEMENT.expected_departure["point"] * heights.max() / heights
    left, companions = residual - operator.forward([echo]), []
    for lags, expected in ((np.zeros(beams), error), *zip(*echo.edge_waves, strict=True)):
        companions.append(fitted(left, lags, expected))
        left -= operator.forward(companions[-1:])
    return replace(echo, gains=echo.gains + companions[0].gains, companions=tuple(companions[1:]))
