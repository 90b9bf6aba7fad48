"""A wall's echo, fitted to the residual: along a curve with a varying gain, or as one flat mirror if that serves."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from io_formats.array_types import ComplexArray, FloatArray
from usfri.detection.pursuit.fitting.refinement import Echo, fit_echo, refined
from usfri.detection.pursuit.wall_search import Curve
from usfri.model.delay_and_sum import NEGLIGIBLE
from usfri.model.operator import Coefficients, EchoOperator

# A curved wall's times are taken from this many tangents.
TANGENTS = 7
# Its gain is free to change over this share of a facet. Less would fit noise, and more would miss its roughness.
GAIN_SPACING = 0.25
# A flat mirror is preferred if it explains this share of what the curve does.
FLAT_ENOUGH = 0.85
# A wall is seen where its echo is at least this share of its usual height.
SEEN = 0.45


@dataclass(frozen=True, eq=False)
class Wall(Echo):
    """An echo along a ``curve``, which each trace meets at ``spots`` of x. Its gain has knots ``spacing`` apart."""

    curve: Curve
    spots: FloatArray
    spacing: float

    def refitted(self, operator: EchoOperator, residual: Coefficients, level: float) -> "Wall":
        """Least squares for a gain that is a linear spline in x, with a slope in frequency for each knot as well."""
        weights = self.unit_weights(operator)
        tones = operator.cell_frequencies - operator.cell_frequencies.mean()
        knots = np.arange(self.curve.left - self.spacing, self.curve.right + 2 * self.spacing, self.spacing)
        splines = np.maximum(1 - np.abs(self.spots[:, None] - knots) / self.spacing, 0) * weights[:, None]
        sums, powers = operator.correlate(residual, self.times), operator.cell_powers
        gram = splines.T @ (splines * powers.sum(axis=1, keepdims=True))
        ridge = (0.02 * gram.diagonal().max() + 1e-30) * np.eye(len(knots))
        along = splines @ np.linalg.solve(gram + ridge, splines.T @ sums.sum(axis=1))
        gains: np.ndarray = along[:, None] * np.ones(tones.shape)
        # The pulse's own shape is shared by the whole wall.
        shapes = gains * (tones / (np.abs(tones).max() + 1e-30)) ** np.arange(5)[:, None, None]
        flat = shapes.reshape(len(shapes), -1)
        normal = (flat.conj() * powers.ravel()) @ flat.T
        gains = np.tensordot(np.linalg.lstsq(normal, flat.conj() @ sums.ravel(), rcond=1e-6)[0], shapes, 1)
        energy = max(float((np.abs(gains) ** 2 * powers).sum()) - level * np.count_nonzero(gram.diagonal()), 0.0)
        heights = np.sqrt((np.abs(gains) ** 2 * powers).sum(axis=1) / powers.sum(axis=1))
        amplitude = float(np.quantile(heights[weights > 0] / weights[weights > 0], 0.7)) if energy else 0.0
        shares = heights / amplitude if amplitude else np.zeros_like(heights)
        strengths = np.divide(shares, self.time_gains, out=np.zeros_like(shares), where=self.time_gains > 0)
        return replace(self, gains=gains, amplitude=amplitude, energy=energy, weights=shares, strengths=strengths)

    def unit_weights(self, operator: EchoOperator) -> FloatArray:
        on_it = (self.spots > self.curve.left - self.spacing) & (self.spots < self.curve.right + self.spacing)
        return self.time_gains * operator.usable.ravel() * on_it

    def holds(self, point: Echo, thickness: float) -> bool:
        """Whether a point is only a rough spot or an end of this wall."""
        x, z = point.place
        within = self.curve.left - 2 * self.spacing < x < self.curve.right + 2 * self.spacing
        return bool(within and abs(z - self.curve.z_at(x)) < thickness and point.energy < self.energy)


def fit_wall(operator: EchoOperator, residual: Coefficients, curve: Curve, facet: float, level: float) -> Wall:
    """Each trace takes its time from the tangent that its ray meets nearest to where that touches the curve."""
    travel, touches = operator.travel, np.linspace(curve.left, curve.right, TANGENTS)
    slopes, tables = curve.slope + curve.curvature * touches, []
    places = np.column_stack([np.arctan(slopes) * travel.aperture, curve.z_at(touches) - slopes * touches])
    for place, touch in zip(places, touches, strict=True):
        times, strengths = travel.of("boundary", place)
        turn, lift = travel.slopes("boundary", place, times)
        spots = turn / np.maximum(lift, 1e-9) * travel.aperture * np.cos(place[0] / travel.aperture) ** 2
        misses = np.where(strengths > NEGLIGIBLE, np.abs(spots - touch), np.inf)
        tables.append(
            (
                misses,
                times + lift * curve.curvature * (spots - touch) ** 2 / 4,
                (spots + touch) / 2 if curve.curvature else spots,
            )
        )
    table = np.array(tables)
    misses, times, spots = np.take_along_axis(table, table[:, :1].argmin(axis=0)[None], axis=0)[0]
    times, blank = times - operator.trace_starts, np.zeros(len(times))
    wall = Wall(
        times=times,
        gains=np.zeros(operator.cell_powers.shape, dtype=complex),
        kind="boundary",
        place=places[TANGENTS // 2],
        strengths=blank,
        time_gains=operator.time_gain(times) * np.isfinite(misses),
        weights=blank,
        travel=travel,
        amplitude=0j,
        energy=0.0,
        curve=curve,
        spots=spots,
        spacing=GAIN_SPACING * facet,
    )
    return wall.refitted(operator, residual, level)


def flat_if_it_serves(wall: Wall, operator: EchoOperator, residual: Coefficients, level: float) -> Echo:
    """The chain gives a tilt only to a step. How the wall's phase turns along it gives the rest."""
    curve, travel, x = wall.curve, operator.travel, wall.spots[wall.weights > 0]
    middle = float(np.average(x, weights=wall.weights[wall.weights > 0] ** 2))
    half = max(float(np.ptp(x)) / 2, wall.spacing)
    slope = curve.slope + curve.curvature * middle
    place = np.array([np.arctan(slope) * travel.aperture, curve.z_at(middle) - slope * middle])
    times = travel.of("boundary", place)[0]
    turn, lift = travel.slopes("boundary", place, times)
    sums = (wall.weights[:, None] * operator.correlate(residual, times - operator.trace_starts)).ravel()
    moves = (
        np.linspace(-1, 1, 41)[:, None]
        * np.array([1, -middle / travel.aperture])
        * 2
        * travel.geometry.wavelength
        * travel.aperture
        / (2 * half)
    )
    cells = np.flatnonzero(sums)[:: 1 + sums.size // 2000]
    turns = (
        ((moves @ np.array([turn, lift]))[:, cells // operator.cell_powers.shape[1]])
        * operator.cell_frequencies.ravel()[cells]
    )
    place = place + moves[np.abs(np.exp(2j * np.pi * turns) @ sums[cells]).argmax()]
    flat = refined(operator, residual, fit_echo(operator, residual, "boundary", place, level), level)
    explained = np.vdot(residual, residual).real - np.linalg.norm(residual - operator.forward([flat])) ** 2
    return flat if explained > FLAT_ENOUGH * wall.energy and flat.energy > explained / 2 else wall


def seen_stretch(echo: Echo, operator: EchoOperator, correlation: ComplexArray) -> tuple[float, float]:
    """From which x to which the traces' own samples show a wall. ``correlation`` is theirs with its pulse."""
    if isinstance(echo, Wall):
        spots, weights = echo.spots, echo.unit_weights(operator)
        turned = echo.gains.conj() / (np.abs(echo.gains) + 1e-300)
        correlation, least = correlation * turned, SEEN
    else:
        spots, least = operator.travel.mirror_points(echo.place)[0], SEEN / 2  # it is known to go on under a shadow
        weights = echo.weights * (echo.strengths > 0.3 * echo.strengths.max())
    order = np.flatnonzero(weights)[np.argsort(spots[weights > 0], kind="stable")]
    sums, norms = (weights * correlation.sum(axis=1))[order], (weights**2 * operator.cell_powers.sum(axis=1))[order]
    # Pooling some traces evens out their sub-bands and their noise.
    size = max(3, len(order) // 20)
    heights = np.abs(uniform_filter1d(sums, size)) / (uniform_filter1d(norms, size) + 1e-300)
    # The stretch with the largest sum, which bridges shadows and leaves out stray bright traces.
    running = np.cumsum(np.append(0, np.minimum(heights / (np.quantile(heights, 0.7) + 1e-300), 1) - least))
    last = max(1, int((running - np.minimum.accumulate(running)).argmax()))
    return float(spots[order[running[:last].argmin()]]), float(spots[order[last - 1]])
