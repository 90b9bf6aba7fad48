"""The complex pulse, from the echoes found so far.

Ringing is in the phase of the spectrum, which the stored outline does not hold. All points share it, whereas a close
neighbour follows only one of them; so each point gives its own estimate, and those that disagree count for less.
"""

from collections.abc import Sequence

import numpy as np

from io_formats.array_types import ComplexArray, FloatArray
from usfri.detection.pursuit.fitting.refinement import Echo
from usfri.model.harmonics import turned
from usfri.model.operator import Coefficients, EchoOperator, SubBands

# The pulse is the outline's, filtered by taps at these lags, in reciprocal bandwidths.
LAGS = 0.75 * np.arange(-4, 17)
# How large a tap is expected to be: a probe rings after its pulse, not before it.
EXPECTED_TAPS = 0.3 * np.exp(np.where(LAGS < 0, LAGS / 1.5, -LAGS / 5))
# Even free of noise, the echoes of two points differ by about this much in each tap.
POINT_TO_POINT = 0.02
MOST_POINTS = 24


def fit_pulse(
    operator: EchoOperator, residual: Coefficients, echoes: Sequence[Echo], levels: Sequence[float]
) -> ComplexArray:
    """The whitened pulse over the band, with its envelope's peak at time zero. ``echoes`` are out of the residual."""
    bands = operator.sub_bands
    position = (bands.frequencies - bands.frequencies.mean()) / (len(bands.frequencies) * bands.step)
    taps = turned(-np.outer(position, LAGS)) * bands.pulse[:, None]
    prior = np.diag(EXPECTED_TAPS**-2.0)
    clearest = sorted(zip(echoes, levels, strict=True), key=lambda pair: pair[1] / pair[0].energy)[:MOST_POINTS]
    grams, targets = map(
        np.array, zip(*(_normal_equations(operator, residual, echo, taps) for echo, _ in clearest), strict=True)
    )
    variances = np.array([level / echo.energy for echo, level in clearest]) + POINT_TO_POINT**2

    # Each point's disagreement is measured from the median, which one or two odd points cannot move.
    own = np.linalg.solve(grams + variances[:, None, None] * prior, targets[..., None])[..., 0]
    usual = _weighted_median(own.real, variances**-0.25) + 1j * _weighted_median(own.imag, variances**-0.25)
    if len(own) > 2:
        variances += np.einsum("pi,pij,pj->p", (own - usual).conj(), grams, own - usual).real
    pooled = np.linalg.solve(np.tensordot(1 / variances, grams, 1) + prior, (1 / variances) @ targets)
    return _centred(bands.pulse + taps @ pooled, bands)


def time_response(pulse: ComplexArray, bands: SubBands, times: FloatArray) -> FloatArray:
    """The envelope of the pulse as recorded, before whitening."""
    return np.abs(turned(np.outer(times, bands.frequencies)) @ (pulse / bands.whitening))


def _normal_equations(
    operator: EchoOperator, residual: Coefficients, echo: Echo, taps: ComplexArray
) -> tuple[np.ndarray, np.ndarray]:
    """The normal equations for the taps from one echo, scaled as if that echo had unit energy."""
    bands = operator.sub_bands
    places, gains = bands.places.ravel(), echo.gains[:, bands.cells]
    seen = residual * gains.conj() * turned(bands.frequencies[bands.places] * echo.times[:, None])
    size = len(bands.frequencies)
    weight = np.bincount(places, np.abs(gains.ravel()) ** 2, size)
    error = np.bincount(places, seen.real.ravel(), size) + 1j * np.bincount(places, seen.imag.ravel(), size)
    error += weight * (operator.pulse - bands.pulse)
    return (taps.conj().T * weight) @ taps / echo.energy, taps.conj().T @ error / echo.energy


def _weighted_median(values: FloatArray, weights: FloatArray) -> FloatArray:
    """The weighted median of each column."""
    order = np.argsort(values, axis=0)
    middle = (np.cumsum(weights[order], axis=0) < weights.sum() / 2).sum(axis=0)
    return np.take_along_axis(values, order, axis=0)[middle, np.arange(values.shape[1])]


def _centred(pulse: ComplexArray, bands: SubBands) -> ComplexArray:
    """The pulse with its envelope's peak at time zero, since that is where a B-mode puts a point."""
    cell = 1 / (len(bands.frequencies) * bands.step)
    coarse = np.linspace(-3, 3, 25) * cell
    fine = coarse[time_response(pulse, bands, coarse).argmax()] + np.linspace(-0.2, 0.2, 81) * cell
    peak = fine[time_response(pulse, bands, fine).argmax()]
    shifted = pulse * np.exp(2j * np.pi * (bands.frequencies - bands.frequencies.mean()) * peak)
    return (
        shifted
        * np.linalg.norm(bands.pulse)
        / np.linalg.norm(shifted)
        * np.exp(-1j * np.angle(np.vdot(bands.pulse, shifted)))
    )
