"""The bubbles in one block of frames, from the Fourier coefficients that the kernel's samples hold.

Searching and following take turns. A search back-projects some frames' residual, and fits its peaks. Following links
the points, and fits again wherever their tracks lead, with a far lower threshold: track-before-detect. So at most
about one search a frame is needed, and a faint bubble that shows in a few frames is found in all.
"""

from dataclasses import dataclass

import numpy as np

from io_formats.array_types import ComplexArray, FloatArray, IntArray
from usfri.detection.pursuit.block_pursuit import BlockPursuit
from usfri.detection.pursuit.cfar_threshold import Cfar
from usfri.flow.linking import link, smooth_paths

# A search may take this many false points a frame, since a point that continues no track is dropped in the end.
SEARCH_CFAR = Cfar(false_alarm=15, off_grid=0.95, most_peaks=400)
# The power Doppler of a block is the sum of this many pictures.
POWER_PICTURES = 16


@dataclass(frozen=True)
class Following:
    searches: tuple[str, ...] = ("xxx.........", "......xxx...", "...xxx......", ".........xxx", "xxx.........")
    """The frames that each round searches, as a pattern that repeats. Runs of three are long enough to be linked."""
    least_growth: float = 0.05
    """After the second round, the rounds end once one adds less than this share to the points on tracks."""
    search_steps: int = 3
    """The Gauss-Newton steps after a search."""
    follow_steps: int = 2
    """The Gauss-Newton steps after the points are linked."""
    fewest_points: int = 3
    """A track guides the fit if it has this many points."""
    beyond: int = 5
    """In each round, a track is continued for this many frames at each end."""
    threshold: float = 4.0
    """A point where a track expects one needs this many times the noise's power. Noise alone passes 1 time in 20."""
    spread: float = 0.15
    """The standard deviation, in wavelengths, of a bubble's place about its track."""
    least_travel: float = 1.0
    """A point moves if it goes this many wavelengths in the block's frames over the clutter filter's rank."""
    shadow_db: float = 6.0
    """A point that is this much fainter than others at its place may be a remnant of the filter."""


FOLLOWING = Following()


def find_bubbles(
    pursuit: BlockPursuit, filtered: ComplexArray, tissue: ComplexArray, ticks: IntArray, *, fits_pulse: bool
) -> tuple[np.ndarray, BlockPursuit]:
    """Locate the bubbles in each frame of a block.

    Parameters
    ----------
    pursuit : BlockPursuit
        Prepared for the scan.
    filtered : (frame, trace, M) complex
        The block after the clutter filter, with a mean power near one.
    tissue : (frame, rank) complex
        The orthonormal time courses that the filter removed.
    ticks : (frame,) int
        Each frame's time in frame periods, ascending.
    fits_pulse : bool
        Whether to fit the pulse to the bubbles of the first round.

    Returns
    -------
    points : (point,) POINT
    pursuit : BlockPursuit
        The one that was given, with the fitted pulse if that was asked for.
    """
    points, block, residual = pursuit.new_points(0, np.zeros((0, 2))), filtered, filtered
    for turn, pattern in enumerate(FOLLOWING.searches):
        if known := np.count_nonzero(points["pace"]):
            block, echoes = _with_bubbles_whole(pursuit, filtered, tissue, points)
            if fits_pulse and turn == 1:
                pursuit = pursuit.with_fitted_pulse(block, echoes)
            residual = np.subtract(block, echoes, out=echoes)
        else:
            points = points[:0]
        searched = np.resize([mark == "x" for mark in pattern], len(block))
        points = pursuit.search(residual, points, searched)
        here = searched[points["frame"]]
        points = np.concatenate([points[~here], pursuit.fit(block, points[here], FOLLOWING.search_steps)])
        points = pursuit.fit(block, _along_tracks(pursuit, points, ticks), FOLLOWING.follow_steps)
        if turn and np.count_nonzero(points["pace"]) <= (1 + FOLLOWING.least_growth) * known:
            break
    return points, pursuit


def power_doppler(pursuit: BlockPursuit, filtered: ComplexArray) -> FloatArray:
    """The mean energy (z, x) of a ``filtered`` block (frame, trace, M) at each place of the search grid.

    Frames far apart in time show a bubble at different places, so several are added up and back-projected as one.
    Random signs keep what is left of the tissue from adding up.
    """
    signs = np.random.default_rng(0).choice(np.array([-1, 1], np.complex64), len(filtered))
    groups = (slice(start, None, POWER_PICTURES) for start in range(POWER_PICTURES))
    pictures = (pursuit.back_project(np.tensordot(signs[group], filtered[group], 1)) for group in groups)
    energy = sum(np.abs(picture) ** 2 for picture in pictures)
    return energy * pursuit.dictionary.grids["point"].inverse_norms / len(filtered)


def levels_of(points: np.ndarray) -> FloatArray:
    """The amplitudes of an array of ``POINT``, in dB."""
    return 20 * np.log10(np.abs(points["amplitude"]) + 1e-30)


def cells_of(places: FloatArray) -> IntArray:
    """A number for each of ``places`` (point, 2), in wavelengths, that those in the same square wavelength share."""
    columns, rows = np.floor(places - places.min(axis=0, initial=0)).astype(int).T
    return rows * (columns.max(initial=0) + 1) + columns


def _with_bubbles_whole(
    pursuit: BlockPursuit, filtered: ComplexArray, tissue: ComplexArray, points: np.ndarray
) -> tuple[ComplexArray, ComplexArray]:
    """The ``filtered`` block with what the filter took from the bubbles put back, and the echoes of the ``points``.

    What is missing leaves a faint line along each bubble's path, in which false points are found. Putting theirs back
    too would keep that line alive, so only the points count that move, and are about the brightest to pass their place.
    """
    levels, cells = levels_of(points), cells_of(points["place"] / pursuit.model.geometry.wavelength)
    brightest = np.full(cells.max() + 1, -np.inf)
    np.maximum.at(brightest, cells, levels)
    moves = points["pace"] > FOLLOWING.least_travel * tissue.shape[1] / len(tissue)
    counts = moves & (levels > brightest[cells] - FOLLOWING.shadow_db)
    echoes = pursuit.echoes(points[counts], len(filtered))
    taken = np.tensordot(tissue.conj().T, echoes, 1)
    # Points that were fitted to filtered data are too faint. Scale them so that, filtered, they fit those data best.
    passed = np.vdot(echoes, echoes).real - np.vdot(taken, taken).real
    block = np.tensordot(tissue, taken * np.clip(np.vdot(echoes, filtered).real / (passed + 1e-20), 1, 2), 1)
    block += filtered
    echoes += pursuit.echoes(points[~counts], len(filtered))
    return block, echoes


def _along_tracks(pursuit: BlockPursuit, points: np.ndarray, ticks: IntArray) -> np.ndarray:
    """The points with a prior from their tracks, and new points in the tracks' gaps and beyond their ends."""
    wavelength = pursuit.model.geometry.wavelength
    seen = ticks[points["frame"]], points["place"] / wavelength, points["spread"] / wavelength
    paths = smooth_paths(link(*seen, levels_of(points)), *seen, FOLLOWING.fewest_points, FOLLOWING.beyond)
    is_seen, guided = (
        paths.point >= 0,
        pursuit.new_points(np.searchsorted(ticks, paths.frame), paths.place * wavelength),
    )
    guided["noise"] = paths.mean_of(points["noise"])[paths.track]
    guided["pace"] = (paths.travel / paths.lengths)[paths.track]
    for name in ("place", "amplitude", "noise"):
        guided[name][is_seen] = points[name][paths.point[is_seen]]
    guided["threshold"], guided["expected_spread"] = FOLLOWING.threshold, FOLLOWING.spread * wavelength
    return np.concatenate([guided[np.isin(paths.frame, ticks)], np.delete(points, paths.point[is_seen])])
