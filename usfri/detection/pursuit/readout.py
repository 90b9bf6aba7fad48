"""What the pursuit's solution says in the user's terms: the map, and the echoes in each channel."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from math import hypot, nan

import numpy as np
from scipy.ndimage import uniform_filter1d

from io_formats.array_types import FloatArray
from usfri.compression.encoding import EDGE_SIGMAS
from usfri.compression.scan import CompressedScan
from usfri.detection.bands import with_bands
from usfri.detection.channel_echoes import Echoes
from usfri.detection.multiples import with_multiples
from usfri.detection.pursuit.cfar_threshold import Detector
from usfri.detection.pursuit.dictionary import Dictionary
from usfri.detection.pursuit.fitting.pulse_fit import time_response
from usfri.detection.pursuit.fitting.refinement import Echo
from usfri.detection.pursuit.layered_walls import layered_walls
from usfri.detection.pursuit.refocus import place_in
from usfri.detection.pursuit.repeats import repeats_among
from usfri.detection.pursuit.solution import Solution
from usfri.detection.pursuit.wall_search import Curve
from usfri.detection.pursuit.walls import Wall, seen_stretch
from usfri.detection.scatterer_map import Boundary, Scatterer, ScattererMap, decibels
from usfri.model.operator import EchoOperator
from usfri.model.propagation.depths import depth_at, round_trip


@dataclass(frozen=True)
class Readout:
    received: float = 0.1
    """A trace receives a reflector if the echo there is at least this share of its height in the best trace."""
    pooled_channels: int = 5
    """The sub-bands of this many neighbouring channels lie about evenly over the band."""
    model_phase: float = 0.012
    """However clear an echo is, the model places it no better than this many radians of RMS phase."""
    peak_shift: float = 0.22
    """Where a lopsided pulse peaks depends on the band that is kept, by about this share of its centroid's lag."""
    wall_thickness: float = 2.5
    """Curves within this many wavelengths of each other are one wall; or twice as many, for a faint one behind."""


READOUT = Readout()


def map_of(solution: Solution, detector: Detector, stated: Dictionary, frame: int, count: int | None) -> ScattererMap:
    """The points and boundaries of one frame. Levels are in dB over one unit of the recording's samples.

    Parameters
    ----------
    solution, detector
        What ``Pursuit.decompose`` gave for the frame.
    stated : Dictionary
        The atoms for the scan's own sound speed and delay, which refocusing may have changed in the ``detector``.
        Places are reported for these, so that they agree with the B-mode.
    frame : int
        The frame's index in the recording.
    count : int, optional
        Report only this many of the strongest points.
    """
    reported = _reported(solution, detector, count)
    echoes, repeats = repeats_among([echo for echo in reported if echo.kind == "point"], solution, detector)
    points = []
    lag = _centroid_lag(solution.operator, stated.scan.encoding.band.sigma)
    depth_shift = READOUT.peak_shift * lag * stated.scan.acquisition.sound_speed / 2
    levels = np.array([detector.level("point", echo.place) for echo in echoes])
    for echo, noise, spread in zip(echoes, levels.tolist(), _uncertainties(solution, echoes, levels), strict=True):
        place = echo.place if detector.dictionary.scan is stated.scan else place_in(stated.operator, echo)
        x, z, y = [*place.tolist(), nan][:3]
        x_spread, z_spread, y_spread = [*spread.tolist(), nan][:3]
        points.append(
            Scatterer(
                frame=frame,
                x=x,
                z=z,
                y=y,
                amplitude_db=decibels(solution.heights(echo).max()),
                support=_support(solution, echo),
                snr_db=decibels(echo.energy / noise) / 2,
                x_uncertainty=x_spread,
                z_uncertainty=hypot(z_spread, depth_shift),
                y_uncertainty=y_spread,
            )
        )
    notes = _edge_notes(points, stated)
    if count and (doubtful := sum(detector.margin(echo, solution.echoes) < 1 for echo in echoes)):
        notes += (f"{doubtful} of the points asked for do not stand out of the noise and speckle.",)
    wavelength = stated.operator.travel.geometry.wavelength
    walls = [_boundary(solution, detector, stated, echo, frame) for echo in reported if echo.kind == "boundary"]
    walls = _distinct([wall for wall in walls if _is_reported(wall, stated.scan)], wavelength)
    bands = [_as_stated(band, detector, stated) for band in layered_walls(solution, detector, walls, frame)]
    walls = with_bands(walls, [band for band in bands if _is_reported(band, stated.scan)], wavelength)
    found = ScattererMap(frames=(frame,), points=tuple(points), boundaries=tuple(walls), notes=notes)
    return with_multiples(found, stated.scan, repeats)


def echoes_of(solution: Solution, detector: Detector, stated: Dictionary, frame: int, count: int | None) -> Echoes:
    """The echoes in each trace of one frame. The parameters are those of ``map_of``.

    No single trace of a coherent scan can place its echoes, so they are those of the reflectors found.
    """
    scan, found = stated.scan, _reported(solution, detector, count)
    shape = (*scan.usable.shape, len(found))
    heights = np.array([solution.heights(echo) * _departure(solution, echo) for echo in found]).T.reshape(shape)
    times = np.array([echo.times + stated.operator.trace_starts for echo in found]).T.reshape(shape)
    times[heights <= READOUT.received * heights.max(axis=(0, 1))] = np.nan
    order = np.argsort(times, axis=-1)[..., :count]
    times, heights = np.take_along_axis(times, order, -1), np.take_along_axis(heights, order, -1)
    left, whole = (
        np.sum(np.abs(each) ** 2, axis=1).reshape(shape[:2]) for each in (solution.residual, solution.measured)
    )
    return Echoes(
        frame,
        scan.transmits,
        times,
        np.where(np.isnan(times), np.nan, heights),
        left / np.maximum(whole, 1e-30) * (whole > 0),
        scan.encoding.band.sigma,
        scan.acquisition,
    )


def _edge_reach(scan: CompressedScan) -> float:
    """Within this depth of an end of the window, the gain's fade cuts into an echo."""
    return EDGE_SIGMAS * scan.encoding.band.sigma * scan.acquisition.sound_speed


def _edge_notes(points: list[Scatterer], stated: Dictionary) -> tuple[str, ...]:
    (top, bottom), reach = stated.scan.held_depth, _edge_reach(stated.scan)
    return tuple(
        f"The point at ({point.x * 1e3:.1f}, {point.z * 1e3:.1f}) mm lies at an end of the depth window, which cuts "
        "its echo short, so its place is less sure than stated. Widen the window."
        for point in points
        if not top + reach < stated.operator.travel.range("point", np.array([point.x, point.z])) < bottom - reach
    )


def _reported(solution: Solution, detector: Detector, count: int | None) -> list[Echo]:
    """The strongest ``count`` of the points that pass, filled up by margin if too few do; and the boundaries."""
    dictionary = detector.dictionary

    def rank(echo: Echo) -> tuple[float, float]:
        return min(detector.margin(echo, solution.echoes), 1), solution.heights(echo).max()

    points = [echo for echo in solution.lone_points if dictionary.in_window(echo) and echo.energy]
    boundaries = [echo for echo in solution.echoes if echo.kind == "boundary" and echo.energy]
    return (sorted(points, key=rank, reverse=True)[:count] if count else points) + boundaries


def _boundary(solution: Solution, detector: Detector, stated: Dictionary, echo: Echo, frame: int) -> Boundary:
    left, right = seen_stretch(echo, solution.operator, solution.correlation(echo))
    tilts = echo.place[::2] / solution.operator.travel.aperture
    curve = echo.curve if isinstance(echo, Wall) else Curve(echo.place[1], np.tan(tilts[0]), 0.0, left, right)
    x = np.linspace(left, max(right, left + 1e-4), 3)
    z = _stated_depths(curve.z_at(x), detector, stated)
    # A sag under a fifth of a wavelength cannot be told from a straight wall.
    is_straight = abs(curve.curvature) * (right - left) ** 2 / 8 < solution.operator.travel.geometry.wavelength / 5
    bend, slope, depth = (0.0, *np.polyfit(x, z, 1)) if is_straight else np.polyfit(x, z, 2)
    return Boundary(
        frame=frame,
        depth=float(depth),
        tilt=float(np.arctan(slope)),
        curvature=2 * float(bend),
        tilt_y=float(tilts[1:].sum()),
        x_min=left,
        x_max=right,
        amplitude_db=decibels(solution.heights(echo).max()),
        snr_db=decibels(echo.energy / detector.level("boundary", echo.place)) / 2,
    )


def _as_stated(band: Boundary, detector: Detector, stated: Dictionary) -> Boundary:
    """Moved to where the stated timing shows it. Refocusing changes its shape too little to matter."""
    middle = band.z_at((band.x_min + band.x_max) / 2)
    return replace(band, depth=band.depth + float(_stated_depths(middle, detector, stated)) - middle)


def _stated_depths(depths: FloatArray | float, detector: Detector, stated: Dictionary) -> FloatArray:
    """Where the stated timing puts what lies at ``depths`` under the timing that the pursuit used."""
    used, given = detector.dictionary.scan.acquisition, stated.scan.acquisition
    return depth_at(given, round_trip(used, depths) + np.mean(given.start_times - used.start_times))


def _is_reported(wall: Boundary, scan: CompressedScan) -> bool:
    """The transmit pulse dies away alike in all channels, so where the window cuts into it, it looks like a wall."""
    depths = [wall.z_at(x) for x in np.linspace(wall.x_min, wall.x_max, 9)]
    slack = scan.encoding.band.wavelength(scan.acquisition.sound_speed)
    below_top = np.median(depths) > scan.held_depth[0] + _edge_reach(scan)
    return bool(below_top and max(depths) > scan.depth[0] - slack and min(depths) < scan.depth[1] + slack)


def _distinct(walls: Sequence[Boundary], wavelength: float) -> list[Boundary]:
    """A rough or thick wall can take several curves to subtract. Keep the clearest, over the stretch of them all."""
    kept: list[Boundary] = []
    for wall in sorted(walls, key=lambda wall: -wall.snr_db):
        for index, other in enumerate(kept):
            left, right = max(wall.x_min, other.x_min), min(wall.x_max, other.x_max)
            gaps = [wall.z_at(x) - other.z_at(x) for x in np.linspace(left, right, 9)]
            is_tail = wall.amplitude_db < other.amplitude_db - 10 and np.median(gaps) > 0
            if left < right and np.median(np.abs(gaps)) < READOUT.wall_thickness * wavelength * (1 + is_tail):
                if wall.amplitude_db > other.amplitude_db - 6 and np.abs(gaps).max() < wavelength:
                    kept[index] = replace(other, x_min=min(wall.x_min, other.x_min), x_max=max(wall.x_max, other.x_max))
                break
        else:
            kept.append(wall)
    return kept


def _departure(solution: Solution, echo: Echo) -> FloatArray:
    """The fitted height in each trace over the modelled one. Pooling neighbours evens out their sub-bands."""
    shape, powers = solution.operator.usable.shape, solution.operator.cell_powers
    fitted, modelled = (
        uniform_filter1d((values * powers).sum(axis=1).reshape(shape), READOUT.pooled_channels, axis=1)
        for values in (np.abs(echo.gains), abs(echo.amplitude) * echo.weights[:, None])
    )
    return np.divide(fitted, modelled, out=np.ones(shape), where=modelled > 1e-6 * modelled.max()).ravel()


def _support(solution: Solution, echo: Echo) -> float:
    """The share of the traces whose own samples fit better with this echo than with its opposite."""
    agreement = (echo.gains.conj() * solution.correlation(echo)).real
    return float((agreement.sum(axis=1) > 0).sum() / solution.operator.usable.sum())


def _uncertainties(solution: Solution, echoes: Sequence[Echo], levels: FloatArray) -> FloatArray:
    """The fits' standard deviations (echo, coordinate) at the noise ``levels``, widened by the model's own limit.

    The outer elements and the band's edges fix the place. Neither their echo nor their noise is quite as modelled,
    hence the sandwich estimate.
    """
    if not echoes:
        return np.empty((0, 2))
    powers, bands = solution.operator.cell_powers, solution.operator.sub_bands
    noise = powers * bands.by_cell(np.abs(solution.residual) ** 2) / np.bincount(bands.cells)

    def covariances(echo: Echo) -> FloatArray:
        """Of the phases that moves give: weighted by the echo, and by the noise."""
        assert echo.departures  # as every point with energy has
        weights, phases = echo.weights[:, None], echo.departures.phases
        shares = np.array([weights * powers * np.abs(echo.gains), weights**2 * noise]).reshape(2, 1, -1)
        return (phases * shares) @ phases.T / shares.sum(axis=2, keepdims=True)

    of_signal, of_noise = np.stack([covariances(echo) for echo in echoes], axis=1)
    inverse, energies = np.linalg.pinv(of_signal), np.array([echo.energy for echo in echoes])
    spread = inverse @ of_noise @ inverse * (levels / (2 * energies))[:, None, None]
    return np.sqrt((spread + inverse * READOUT.model_phase**2).diagonal(axis1=1, axis2=2))


@lru_cache(maxsize=1)
def _centroid_lag(operator: EchoOperator, sigma: float) -> float:
    """The seconds by which the pulse's energy lags its peak. Cached, as the frames of a cine share their pulse."""
    times = np.linspace(-20, 20, 81) * sigma
    return float(np.average(times, weights=time_response(operator.pulse, operator.sub_bands, times) ** 2))
