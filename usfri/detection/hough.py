"""The Hough transform for echoes found in each channel: vote, fit robustly, set aside those explained, repeat."""

from dataclasses import replace

import numpy as np

from io_formats import InputError
from io_formats.array_types import BoolArray, FloatArray
from usfri.compression.scan import CompressedScan
from usfri.detection.channel_echoes import Echoes
from usfri.detection.hough_fit import HOUGH, Accumulator, Fit
from usfri.detection.multiples import with_multiples
from usfri.detection.scatterer_map import Boundary, Scatterer, ScattererMap, decibels
from usfri.model.grid import MirrorGrid, PlaneGrid, search_field
from usfri.model.peaks import local_maxima
from usfri.model.propagation.geometry import Traces, geometry_of
from usfri.model.reflectors import Kind, TravelTimes
from usfri.runtime.doubt import Doubt

# The accumulator's highest peaks that are fitted in each round.
CANDIDATES: dict[Kind, int] = {"point": 12, "boundary": 2}
MOST_REFLECTORS = 100


class HoughTransform:
    """The search over one scan's field, for any of its frames."""

    def __init__(self, scan: CompressedScan) -> None:
        acquisition, encoding = scan.acquisition, scan.encoding
        if acquisition.probe.is_matrix:
            raise InputError(
                f"The {scan.front_end} front end keeps no phase, which a matrix probe needs to place a point in three "
                "dimensions. Use the coherent front end."
            )
        geometry = geometry_of(acquisition, encoding.band.wavelength(acquisition.sound_speed))
        self.scan = scan
        self.travel = TravelTimes(geometry, np.full(scan.usable.shape, geometry.element_width / geometry.wavelength))
        self.tolerance = max(
            HOUGH.tolerance_sigmas * encoding.echo_sigma, HOUGH.tolerance_cells * scan.period / len(encoding.weights)
        )
        step = self.tolerance * min([acquisition.sound_speed, *(layer.sound_speed for layer in acquisition.layers)]) / 2
        self.grids = (
            PlaneGrid.of(self.travel, search_field(geometry, scan.held_depth), 2 * step, step),
            MirrorGrid.of(self.travel, scan.held_depth, 2 * step, step),
        )
        self.rate = 3 / self.tolerance
        whole = self._traces(np.ones((scan.usable.size, int(scan.period * self.rate) + 2)))
        self.norms = [np.sqrt(grid.norms(whole)) + 1e-12 for grid in self.grids]

    def locate(self, echoes: Echoes, count: int | None) -> ScattererMap:
        scan = self.scan
        if not np.isfinite(echoes.times).any():
            note = "No echo stands out of the noise or speckle of any one channel. Use the coherent front end."
            return ScattererMap(frames=(echoes.frame,), notes=(note,))
        times, amplitudes = (values.reshape(scan.usable.size, -1) for values in (echoes.times, echoes.amplitudes))
        starts = np.repeat(scan.encoding.window.start_times(scan.acquisition), scan.usable.shape[1])
        duration = scan.encoding.window.length / scan.acquisition.sampling_frequency
        accumulator = Accumulator(self.travel, times, amplitudes, scan.usable.ravel(), starts, duration, self.tolerance)
        fits = self._settled(accumulator, self._select(accumulator, count))
        explained = accumulator.explained(fits, HOUGH.explained_sigmas * scan.encoding.echo_sigma)
        fits = [fit for fit in fits if self._within(fit, scan.depth)]
        if explained < HOUGH.hopeless and count is None:
            fits = [fit for fit in fits if fit.surplus > HOUGH.ample_surplus]
        doubtful = [fit for fit in fits if fit.surplus < 0]
        notes = []
        if doubtful:
            notes.append(f"{len(doubtful)} of the points asked for have no more support than chance could give.")
        found = with_multiples(self._map(echoes.frame, fits, amplitudes, count, notes), scan)
        if explained >= HOUGH.least_explained:
            return found
        text = (
            f"The map accounts for only {explained:.0%} of the echoes, so points may be false or missing. Echoes "
            "probably overlap, or are speckle. Add --front-end coherent."
        )
        if found.points:
            return replace(found, doubts=(Doubt(text, {"front_end": "coherent"}, kind="samples"),))
        return replace(found, notes=(text, *found.notes))

    def _select(self, accumulator: Accumulator, count: int | None) -> list[Fit]:
        """The reflectors that the echoes bear out, and any others needed to make ``count`` points."""
        selected: list[Fit] = []
        while (free := accumulator.free(selected)).any() and len(selected) < MOST_REFLECTORS:
            traces = self._traces(self._votes(accumulator, free))
            fits = [
                accumulator.fit(grid.kind, grid.place(cell), selected, free)
                for grid, norms in zip(self.grids, self.norms, strict=True)
                for cell in local_maxima(grid.sum(traces).real / norms, 0, CANDIDATES[grid.kind])
            ]
            # Echoes in one or two channels fix no place.
            fits = [fit for fit in fits if fit.votes > 0 and fit.uncertainty.max() < self.travel.aperture]
            fits = [fit for fit in fits if fit.kind == "point" or not self.travel.is_glint(fit.place, fit.hits * 1.0)]
            fits = sorted((fit for fit in fits if self._within(fit, self.scan.held_depth)), key=lambda fit: -fit.votes)
            before = len(selected)
            for fit in (fit for fit in fits if fit.surplus > 0):
                # Once a reflector has taken its echoes, its rivals must stand on what is left.
                again = accumulator.fit(fit.kind, fit.place, selected, accumulator.free(selected))
                if again.surplus > 0 and again.votes > 0.8 * fit.votes:
                    selected.append(again)
            if len(selected) == before:
                points = self._reported_points(fits)
                if not points or len(self._reported_points(selected)) >= (count or 0):
                    break
                selected.append(points[0])
        return selected

    def _settled(self, accumulator: Accumulator, fits: list[Fit]) -> list[Fit]:
        """``fits``, each fitted again without the traces in which its echo merges with that of one found later."""
        for index in [*range(len(fits))] * 2:
            others = fits[:index] + fits[index + 1 :]
            again = accumulator.fit(fits[index].kind, fits[index].place, others, accumulator.free(others))
            if again.surplus > 0:
                fits[index] = again
        return fits

    def _reported_points(self, fits: list[Fit]) -> list[Fit]:
        return [fit for fit in fits if fit.kind == "point" and self._within(fit, self.scan.depth)]

    def _within(self, fit: Fit, depth: tuple[float, float]) -> bool:
        slack = self.tolerance * self.scan.acquisition.sound_speed
        return depth[0] - slack <= self.travel.range(fit.kind, fit.place) <= depth[1] + slack

    def _votes(self, accumulator: Accumulator, free: BoolArray) -> FloatArray:
        """A bump at each free echo, as (trace, time)."""
        votes = np.zeros((len(free), int(self.scan.period * self.rate) + 2))
        traces = np.nonzero(free)[0]
        places = (accumulator.times[free] - accumulator.starts[traces]) * self.rate
        for offset in range(-4, 6):
            columns = np.clip(places.astype(int) + offset, 0, votes.shape[1] - 1)
            np.maximum.at(votes, (traces, columns), np.exp(-(((columns - places) / self.rate / self.tolerance) ** 2)))
        return votes

    def _traces(self, values: FloatArray) -> Traces:
        scan, shape = self.scan, self.scan.usable.shape
        starts = scan.encoding.window.start_times(scan.acquisition)
        envelopes = values.reshape(*shape, -1).astype(np.complex64)
        return Traces(envelopes, starts, self.rate, np.zeros(shape), self.travel.widths, scan.usable)

    def _map(
        self, frame: int, fits: list[Fit], amplitudes: FloatArray, count: int | None, notes: list[str]
    ) -> ScattererMap:
        def height(fit: Fit) -> float:
            return decibels(float(np.quantile(amplitudes[fit.hits, fit.nearest[fit.hits]], 0.75)))

        strongest = sorted(
            (fit for fit in fits if fit.kind == "point"), key=lambda fit: (fit.surplus < 0, -height(fit))
        )
        points = [
            Scatterer(
                frame=frame,
                x=float(fit.place[0]),
                z=float(fit.place[1]),
                amplitude_db=height(fit),
                support=float(fit.hits.sum() / self.scan.usable.sum()),
                x_uncertainty=float(fit.uncertainty[0]),
                z_uncertainty=float(fit.uncertainty[1]),
            )
            for fit in strongest[:count]
        ]
        boundaries = [
            Boundary(frame=frame, amplitude_db=height(fit), **self.travel.outline(fit.place, fit.hits))
            for fit in fits
            if fit.kind == "boundary"
        ]
        return ScattererMap(frames=(frame,), points=tuple(points), boundaries=tuple(boundaries), notes=tuple(notes))
