"""The bubbles in one block of frames, from the Fourier coefficients that the kernel's samples hold."""

from dataclasses import dataclass

import numpy as np

from io_formats.array_types import ComplexArray, IntArray
from usfri.detection.pursuit.block_pursuit import BlockPursuit
from usfri.flow.linking import link, smooth_paths


@dataclass(frozen=True)
class Following:
    """Once most bubbles are linked, their tracks say where to look for the rest: track-before-detect."""

    searches: tuple[str, ...] = ("xxxx....", "....xxxx", "......xxxx......", ".")
    steps: int = 3
    fewest_points: int = 3
    """A track guides the fit if it has this many points."""
    beyond: int = 3
    """In each round, a track is continued for this many frames at each end."""
    threshold: float = 4.0
    """A point where a track expects one needs this many times the noise's power. Noise alone passes 1 time in 20."""
    spread: float = 0.15
    """The standard deviation, in wavelengths, of a bubble's place about its track."""


FOLLOWING = Following()


def find_bubbles(
    pursuit: BlockPursuit, filtered: ComplexArray, tissue: ComplexArray, ticks: IntArray, *, fits_pulse: bool
) -> tuple[np.ndarray, BlockPursuit]:
    """Locate the bubbles in each frame of a block."""
    points, block, residual = pursuit.new_points(0, np.zeros((0, 2))), filtered, filtered
    for turn, pattern in enumerate(FOLLOWING.searches):
        if len(points):
            residual = pursuit.echoes(points, len(filtered))
            block = filtered + np.tensordot(tissue, np.tensordot(tissue.conj().T, residual, 1), 1)
            if fits_pulse and turn == 1:
                pursuit = pursuit.with_fitted_pulse(block, residual)
            np.subtract(block, residual, out=residual)
        searched = np.resize([mark == "x" for mark in pattern], len(block))
        if searched.any():
            points = pursuit.search(residual, points, searched)
            here = searched[points["frame"]]
            points = np.concatenate([points[~here], pursuit.fit(block, points[here], FOLLOWING.steps)])
        points = pursuit.fit(block, _along_tracks(pursuit, points, ticks), FOLLOWING.steps)
    return points, pursuit


def _along_tracks(pursuit: BlockPursuit, points: np.ndarray, ticks: IntArray) -> np.ndarray:
    """The points with a prior from their tracks, and new points in the tracks' gaps and beyond their ends."""
    wavelength = pursuit.model.geometry.wavelength
    seen = ticks[points["frame"]], points["place"] / wavelength, points["spread"] / wavelength
    numbers = link(*seen, 20 * np.log10(np.abs(points["amplitude"]) + 1e-30))
    paths = smooth_paths(numbers, *seen, FOLLOWING.fewest_points, FOLLOWING.beyond)
    is_seen = paths.point >= 0
    guided = pursuit.new_points(np.searchsorted(ticks, paths.frame), paths.place * wavelength)
    guided["noise"] = (
        np.bincount(paths.track, points["noise"][paths.point] * is_seen) / np.bincount(paths.track, is_seen)
    )[paths.track]
    for name in ("place", "amplitude", "noise"):
        guided[name][is_seen] = points[name][paths.point[is_seen]]
    guided["threshold"], guided["expected_spread"] = FOLLOWING.threshold, FOLLOWING.spread * wavelength
    loose = np.delete(points, paths.point[is_seen])
    return np.concatenate([guided[np.isin(paths.frame, ticks)], loose])
