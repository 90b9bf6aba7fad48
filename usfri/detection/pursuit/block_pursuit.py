"""The pursuit for points alone, on a block of frames at once: for many points of like strength in white noise.

It has the dictionary, the focusing, the correlation map and the threshold of ``matching_pursuit``. It differs in the
fit: echoes are rigid, and all are fitted together, where there each is fitted in turn with its own smooth errors.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.ndimage import maximum_filter1d

from io_formats.array_types import BoolArray, ComplexArray, FloatArray
from usfri.detection.pursuit.cfar_threshold import Cfar, rayleigh_threshold
from usfri.detection.pursuit.correlation import CorrelationMap
from usfri.detection.pursuit.dictionary import AtomGrid, Dictionary
from usfri.detection.pursuit.fitting.joint_fit import POINT, gauss_newton_step, paths_of
from usfri.model.migration import Migration
from usfri.model.point_echoes import PointModel, add_echoes, from_tiles, to_tiles
from usfri.model.reflectors import Kind
from usfri.runtime.threads import in_parallel, one_blas_thread

# Frames are worked on in groups of this many. A group shares one estimate of the noise, and one Gram matrix.
GROUP = 24
# No point is sought where its echo would have under this share of the most energy within this many rows of the grid.
# Such places are hardly lit, or their echoes mostly miss the window, so the back-projection's errors would pass there.
FAINTEST, NEARBY_ROWS = 0.1, 41
# The fitted pulse is expected to differ from the measured outline by about this share of its peak.
PULSE_ERROR = 0.1


@dataclass(frozen=True, eq=False)
class BlockPursuit:
    """Prepared once for a scan. Blocks are Fourier coefficients (frame, trace, M); points are arrays of ``POINT``."""

    dictionary: Dictionary
    cfar: Cfar
    migration: Migration | None

    @classmethod
    def prepare(cls, dictionary: Dictionary, cfar: Cfar) -> Self:
        """Build the back-projection.

        Parameters
        ----------
        dictionary : Dictionary
            The atoms of points in white noise, under a 1-D array in one medium.
        cfar : Cfar
            The rate of false points in each frame.
        """
        atoms = dictionary.grids["point"]
        norms = np.divide(1, atoms.inverse_norms, out=np.zeros_like(atoms.inverse_norms), where=atoms.inverse_norms > 0)
        is_heard = norms > FAINTEST * maximum_filter1d(norms.max(axis=1), NEARBY_ROWS)[:, None]
        grids: dict[Kind, AtomGrid] = {"point": replace(atoms, inverse_norms=atoms.inverse_norms * is_heard)}
        return cls(replace(dictionary, grids=grids), cfar, Migration.of(dictionary.operator, atoms.grid))

    @cached_property
    def model(self) -> PointModel:
        return PointModel.of(self.dictionary.operator)

    @cached_property
    def pulses(self) -> ComplexArray:
        """The pulse in each trace's sub-band, as (trace, M). It is zero in traces that are not used."""
        operator = self.dictionary.operator
        return (operator.pulse[operator.sub_bands.places] * operator.usable.reshape(-1, 1)).astype(np.complex64)

    @property
    def threshold(self) -> float:
        """The energy that a new point needs, over the noise's power."""
        return rayleigh_threshold(self.dictionary.grids["point"].resolution_cells, self.cfar.false_alarm)

    def back_project(self, coefficients: ComplexArray) -> ComplexArray:
        """The correlation (z, x) of one frame's ``coefficients`` (trace, M) with the echo from each grid point."""
        if self.migration:
            return self.migration.apply(coefficients * self.pulses.conj())
        return self.dictionary.operator.adjoint(coefficients, self.dictionary.grids["point"].grid)

    def search(self, residual: ComplexArray, known: np.ndarray, searched: BoolArray) -> np.ndarray:
        """The ``known`` points with their noise measured anew, and a point at each peak of the ``residual``.

        Parameters
        ----------
        residual : (frame, trace, M) complex
            The block less the echoes of the known points.
        known : (point,) POINT
        searched : (frame,) bool
            The frames to search. The noise of a whole group of frames is measured on one.
        """
        atoms = self.dictionary.grids["point"]

        def of_group(frames: slice, points: np.ndarray) -> np.ndarray:
            found, noise = [], None
            for frame in np.flatnonzero(searched[frames]).tolist() or [0]:
                values = residual[frames][frame]
                sums = self.back_project(values)
                correlation = CorrelationMap.of_sums(sums, float(np.mean(np.abs(values) ** 2)), atoms, noise)
                noise = correlation.noise
                peaks = correlation.peaks(self.cfar.off_grid * self.threshold, self.cfar.most_peaks)
                found.append(self.new_points(frame, np.reshape([place for _, place in peaks], (-1, 2))))
            points = np.concatenate([points, *found])
            points["noise"] = correlation.noise[atoms.grid.cells(points["place"])]
            return points

        return _for_groups(of_group, known, len(residual))

    def new_points(self, frames: np.ndarray | int, places: FloatArray) -> np.ndarray:
        """Points at ``places`` (point, 2) that have yet to be fitted. Each is expected within a few grid steps."""
        points = np.zeros(len(places), POINT)
        points["frame"], points["place"], points["expected"] = frames, places, places
        points["threshold"] = self.threshold
        points["expected_spread"] = 2 * self.dictionary.grids["point"].grid.steps.max()
        return points

    def fit(self, block: ComplexArray, points: np.ndarray, steps: int) -> np.ndarray:
        """Fit the ``points`` to the ``block`` together, and drop those that explain too little.

        Parameters
        ----------
        block : (frame, trace, M) complex
        points : (point,) POINT
        steps : int
            The number of Gauss-Newton steps. The first gives the new points their amplitudes, and so drops none.
        """
        model, grid_steps = self.model, self.dictionary.grids["point"].grid.steps[::-1]

        def of_group(frames: slice, points: np.ndarray) -> np.ndarray:
            matched = to_tiles(block[frames] * self.pulses.conj())
            for step in range(steps):
                if len(points):
                    points = gauss_newton_step(model, matched, points, grid_steps, prunes=step > 0)
            return points

        return _for_groups(of_group, points, len(block))

    def echoes(self, points: np.ndarray, frame_count: int) -> ComplexArray:
        """The block (frame, trace, M) of ``frame_count`` frames that holds just the echoes of ``points``."""
        model, block = self.model, np.empty((frame_count, *self.pulses.shape), np.complex64)

        def of_group(frames: slice, points: np.ndarray) -> np.ndarray:
            tiles = np.zeros((len(block[frames]), *model.spectrum.shape), np.float32)
            add_echoes(model, paths_of(model, points), points["frame"].copy(), points["amplitude"].copy(), tiles)
            np.multiply(from_tiles(tiles, *self.pulses.shape), self.pulses, out=block[frames])
            return points

        _for_groups(of_group, points, frame_count)
        return block

    def with_fitted_pulse(self, block: ComplexArray, echoes: ComplexArray) -> Self:
        """With the complex pulse that fits ``block`` best, given the ``echoes`` of its points under the present one."""
        operator = self.dictionary.operator
        places, size = operator.sub_bands.places.ravel(), len(operator.pulse)
        errors, powers = np.zeros(size, complex), np.bincount(places, np.sum(np.abs(echoes) ** 2, axis=0).ravel(), size)
        np.add.at(errors, places, np.sum((block - echoes) * echoes.conj(), axis=0).ravel())
        noise = np.mean(np.abs(block[::GROUP] - echoes[::GROUP]) ** 2)
        pulse = operator.pulse * (1 + errors / (powers + noise * np.abs(operator.pulse / PULSE_ERROR) ** 2 + 1e-30))
        pulse *= np.linalg.norm(operator.pulse) / np.linalg.norm(pulse)
        return replace(self, dictionary=replace(self.dictionary, operator=replace(operator, pulse=pulse)))


@one_blas_thread
def _for_groups(work: Callable[[slice, np.ndarray], np.ndarray], points: np.ndarray, frame_count: int) -> np.ndarray:
    """Share the groups of frames among the cores. ``work`` sees and returns frames counted from its group's start."""
    points = points[np.argsort(points["frame"], kind="stable")]
    groups = np.split(points, np.searchsorted(points["frame"], np.arange(GROUP, frame_count, GROUP)))

    def some_groups(start: int, stop: int) -> None:
        for index in range(start, stop):
            groups[index]["frame"] -= index * GROUP
            groups[index] = work(slice(index * GROUP, (index + 1) * GROUP), groups[index])
            groups[index]["frame"] += index * GROUP

    in_parallel(some_groups, len(groups), pieces=len(groups))
    return np.concatenate(groups)
