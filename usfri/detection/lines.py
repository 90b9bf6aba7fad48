"""Points and boundaries from the echoes of separate lines: an echo that neighbouring lines share is one reflector."""

from dataclasses import dataclass

import numpy as np

from io_formats.array_types import BoolArray, FloatArray, IntArray
from usfri.compression.front_ends.envelope import floor_at
from usfri.compression.scan import CompressedScan
from usfri.detection.bands import is_glint, with_bands
from usfri.detection.channel_echoes import Echoes, leaves_much
from usfri.detection.line_bands import bands_on_lines
from usfri.detection.multiples import with_multiples
from usfri.detection.scatterer_map import Boundary, Scatterer, ScattererMap, decibels
from usfri.model.propagation.depths import round_trip
from usfri.model.propagation.lines import is_full_turn, line_places
from usfri.preprocessing.window import departure_times


@dataclass(frozen=True)
class Linking:
    reach_sigmas: float = 2.0
    """Echoes of neighbouring lines belong together if they are within this many pulse sigmas."""
    valley: float = 2.0
    """An echo that rises again by this factor, after falling, belongs to the next point."""
    faintest: float = 0.02
    """Echoes under this share of the strongest are its side lobes."""
    wall_lines: int = 8
    """A wall is bright on at least this many lines."""
    wall_share: float = 0.3
    """A wall is also bright on at least this share of all lines, since the beam's width is not known."""
    bright: float = 0.25
    """A wall is bright where its echo is at least this share of its highest. Whatever lies above it casts shadows."""
    shortest_run: int = 6
    """Only runs of this many lines count toward a wall. Grain beside a wide point would make one of it."""
    wall_filling: float = 0.6
    """A wall is bright on this share of the lines that it spans, which a row of wires is not."""
    wall_sigmas: float = 1.0
    """A wall's echoes lie within this many pulse sigmas of a parabola."""
    creep: float = 0.5
    """A wall's errors from that parabola rise about as often as they fall: the two shares differ by less than this."""
    longest_gap: int = 2
    """A faint point's echo may be missing from this many lines in a row, where noise takes it under the floor."""
    marginal_floors: float = 5.0
    """An echo lower than this many noise floors may be a peak of the grain, or of a wall's ringing."""
    narrowest: float = 0.4
    """A point shows across the beam's width. A marginal echo on under this share of that many lines is grain."""
    tail_sigmas: float = 12.0
    """A wall rings for up to this many pulse sigmas."""
    tail_db: float = 14.0
    """A wall's ringing is at least this much weaker than its echo."""
    tail_pieces: int = 3
    """This many weak points at one lag, to within a pulse sigma, are pieces of the ringing even if not marginal."""
    crowd: int = 3
    """More points than this for each echo that a line can hold are speckle."""
    above_speckle_db: float = 14.0
    """Among speckle's peaks, a reflector stands this far above the median."""


LINKING = Linking()
SPECKLE = "The lines show the grain of tissue (speckle), or noise, so the map marks only the brightest spots."


@dataclass(frozen=True, eq=False)
class Spot:
    """A candidate ``point``, heard on so many ``lines``, of which ``bright_lines`` are within 6 dB of its peak."""

    point: Scatterer
    lines: int
    bright_lines: int
    is_marginal: bool


def locate_on_lines(scan: CompressedScan, echoes: Echoes, count: int | None) -> ScattererMap:
    """The map of one frame of lines, from its ``echoes``: the ``count`` strongest points, or all, and the walls."""
    acquisition = scan.acquisition
    times, amplitudes = echoes.times[0] - departure_times(acquisition)[0], np.nan_to_num(echoes.amplitudes[0])
    x, z = (values.T for values in line_places(acquisition, times.T))
    first, last = round_trip(acquisition, scan.depth) + np.array([-2, 2]) * echoes.sigma
    free = (times > first) & (times < last) & (amplitudes > LINKING.faintest * amplitudes.max(initial=0))
    floors = floor_at(scan.encoding, (echoes.times[0] - scan.encoding.window.start_times(acquisition)[0]) / scan.period)
    spots, boundaries, unwalled = list[Spot](), [], free.copy()
    for seed in zip(*np.unravel_index(np.argsort(-amplitudes, axis=None), amplitudes.shape), strict=True):
        if not free[seed]:
            continue
        level = decibels(amplitudes[seed])
        if unwalled[seed]:
            track, bright = _track(seed, times, amplitudes, free, echoes.sigma)
            unwalled[track] = False
            if bright.any() and np.ptp(x[track][bright]) > 0:
                free[track] = False
                thickness = LINKING.wall_sigmas * echoes.sigma * acquisition.sound_speed / 2
                boundaries.append(_wall(x[track][bright], z[track][bright], thickness, echoes.frame, level))
                continue
        chain = _chain(
            seed, times, amplitudes, free, LINKING.reach_sigmas * echoes.sigma, is_full_turn(acquisition.probe)
        )
        free[chain] = False
        weights = np.maximum(amplitudes[chain] - amplitudes[seed] / 2, 0)
        centre_x, centre_z = (float(np.average(values[chain], weights=weights)) for values in (x, z))
        support = len(weights) / acquisition.probe.count
        point = Scatterer(frame=echoes.frame, x=centre_x, z=centre_z, amplitude_db=level, support=support)
        is_marginal = bool(amplitudes[seed] < LINKING.marginal_floors * floors[seed])
        spots.append(Spot(point, len(weights), int(np.count_nonzero(weights)), is_marginal))
    points = [spot.point for spot in _without_grain(_without_tails(spots, boundaries, scan, echoes.sigma))]
    notes: tuple[str, ...] = ()
    crowded = len(spots) > LINKING.crowd * len(scan.encoding.weights) // 2
    if crowded or leaves_much(echoes, scan):
        notes, wavelength = (SPECKLE,), scan.encoding.band.wavelength(acquisition.sound_speed)
        heard = (times > first) & (times < last)
        bands = bands_on_lines(x[heard], z[heard], amplitudes[heard], scan, echoes.frame)
        boundaries = with_bands(boundaries, bands, wavelength)
        points = [point for point in points if not is_glint(point, bands, wavelength)]
        if count is None and points:
            usual = decibels(float(np.median(amplitudes[amplitudes > 0])))
            usual = float(np.median([spot.point.amplitude_db for spot in spots])) if crowded else usual
            points = [point for point in points if point.amplitude_db > usual + LINKING.above_speckle_db]
    found = ScattererMap(
        frames=(echoes.frame,), points=tuple(points[:count]), boundaries=tuple(boundaries), notes=notes
    )
    return with_multiples(found, scan)


def _without_tails(spots: list[Spot], walls: list[Boundary], scan: CompressedScan, sigma: float) -> list[Spot]:
    """``spots`` without those that are a wall's ringing, which clears the floor here and there behind the wall."""

    def lag(point: Scatterer, wall: Boundary) -> float:
        front, own = round_trip(scan.acquisition, [wall.z_at(point.x), point.z], point.x)
        return float(own - front) / sigma

    for wall in walls:
        weak = [spot for spot in spots if spot.point.amplitude_db < wall.amplitude_db - LINKING.tail_db]
        lags = {spot: each for spot in weak if 0 < (each := lag(spot.point, wall)) < LINKING.tail_sigmas}
        pieces = {
            spot
            for spot, own in lags.items()
            if spot.is_marginal or sum(abs(own - other) < 1 for other in lags.values()) >= LINKING.tail_pieces
        }
        spots = [spot for spot in spots if spot not in pieces]
    return spots


def _without_grain(spots: list[Spot]) -> list[Spot]:
    """``spots`` without the marginal ones that are too narrow to be points.

    Grain that just clears the floor does so on a line or two. The clear points show how wide a real one is.
    """
    widths = [spot.bright_lines for spot in spots if not spot.is_marginal]
    least = LINKING.narrowest * float(np.median(widths)) if widths else 0.0
    return [spot for spot in spots if not spot.is_marginal or spot.lines >= least]


def _track(
    seed: tuple, times: FloatArray, amplitudes: FloatArray, free: BoolArray, sigma: float
) -> tuple[tuple[IntArray, IntArray], BoolArray]:
    """The (lines, echoes) that continue ``seed`` across shadows, and which of them are a wall's bright ones."""
    members, longest_gap = [seed], max(2, len(times) // 16)
    for direction in (-1, 1):
        last, slope = seed, 0.0
        for line in range(seed[0] + direction, -1 if direction < 0 else len(times), direction):
            gaps = np.where(free[line], np.abs(times[line] - times[last] - slope * (line - last[0])), np.inf)
            if gaps.min() < LINKING.reach_sigmas * sigma:
                last = line, int(gaps.argmin())
                members.append(last)
                slope = (
                    (times[last] - times[seed]) / (line - seed[0]) * min(1, abs(line - seed[0]) / LINKING.wall_lines)
                )
            elif abs(line - last[0]) > longest_gap:
                break
    lines, numbers = np.array(sorted(members)).T
    bright = amplitudes[lines, numbers] > LINKING.bright * amplitudes[seed]
    runs = np.cumsum(np.diff(lines, prepend=lines[0]) > LINKING.longest_gap)
    bright &= np.bincount(runs)[runs] >= LINKING.shortest_run
    least, no_wall = max(LINKING.wall_lines, LINKING.wall_share * len(times)), ((lines, numbers), bright & False)
    if bright.sum() < least:
        return no_wall
    arrivals = times[lines, numbers] / sigma
    errors = arrivals - np.polyval(np.polyfit(lines[bright], arrivals[bright], 2), lines)
    # A slanting row of holes makes a staircase, whose errors creep one way and jump back.
    is_staircase = errors[bright].std() > 0.2 and abs(np.sign(np.diff(errors[bright])).mean()) > LINKING.creep
    bright &= np.abs(errors) < LINKING.wall_sigmas
    if is_staircase or bright.sum() < least or bright.sum() < LINKING.wall_filling * np.ptp(lines[bright]):
        return no_wall
    return (lines, numbers), bright


def _wall(x: FloatArray, z: FloatArray, thickness: float, frame: int, level: float) -> Boundary:
    bend, slope, depth = np.polyfit(x, z, 2)
    if abs(bend) * (np.ptp(x) / 2) ** 2 < thickness:
        bend, (slope, depth) = 0.0, np.polyfit(x, z, 1)
    return Boundary(
        frame=frame,
        depth=float(depth),
        tilt=float(np.arctan(slope)),
        curvature=2 * float(bend),
        x_min=float(x.min()),
        x_max=float(x.max()),
        amplitude_db=level,
    )


def _chain(
    seed: tuple, times: FloatArray, amplitudes: FloatArray, free: BoolArray, reach: float, is_closed: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The (lines, echoes) linked to ``seed`` on both sides. In a fan that ``is_closed``, line 0 follows the last."""
    members, count = [seed], len(times)
    for direction in (-1, 1):
        last, lowest, last_step = seed, amplitudes[seed], 0
        steps = (count - 1) // 2 if is_closed else seed[0] if direction < 0 else count - 1 - seed[0]
        for step in range(1, steps + 1):
            line = (seed[0] + direction * step) % count
            gaps = np.where(free[line], np.abs(times[line] - times[last]), np.inf)
            nearest = line, int(gaps.argmin())
            if gaps.min() > reach:
                # Only a point that has shown itself to be wide may have a gap: on coarse lines, that is another point.
                if step - last_step > min(LINKING.longest_gap, len(members) // 3):
                    break
            elif amplitudes[nearest] > LINKING.valley * lowest:
                break
            else:
                last, lowest, last_step = nearest, min(lowest, amplitudes[nearest]), step
                members.append(last)
    lines, numbers = np.array(members).T
    return lines, numbers
