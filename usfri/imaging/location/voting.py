"""Points and boundaries from per-channel echoes: vote, fit robustly, set aside the echoes explained, repeat."""

from dataclasses import dataclass

import numpy as np

from io_formats.array_types import BoolArray, FloatArray
from usfri.imaging.channel_echoes import Echoes
from usfri.imaging.flight import geometry_of
from usfri.imaging.location.reflectors import Grid, Kind, Paths, search_field
from usfri.imaging.scan import CompressedScan
from usfri.imaging.scatterers import Scatterer, ScattererMap, decibels
from usfri.imaging.summation import Traces

# An echo supports a reflector within this many pulse sigmas, or this share of the period / N, of its predicted time.
TOLERANCE_SIGMAS, TOLERANCE_CELLS = 1.0, 0.12
# A reflector needs this share of the channels that should hear it, beyond those that would agree by chance.
LEAST_SUPPORT = 0.3
CHANCE_DEVIATIONS = 5.0
# The map is trusted only if it accounts for this share of the echoes' amplitude.
LEAST_EXPLAINED = 0.5
MOST_REFLECTORS = 100
CANDIDATES = 12


@dataclass(frozen=True, eq=False)
class Fit:
    """A reflector, and for each trace the number of its nearest echo and whether that is near enough."""

    kind: Kind
    place: FloatArray
    nearest: np.ndarray
    hits: BoolArray
    votes: float
    surplus: float
    uncertainty: FloatArray


@dataclass(frozen=True, eq=False)
class Ballot:
    """A frame's echo ``times`` (trace, echo), and what is needed to test a reflector against them."""

    paths: Paths
    times: FloatArray
    usable: BoolArray
    starts: FloatArray
    duration: float
    tolerance: float

    def fit(self, kind: Kind, place: FloatArray, free: BoolArray) -> Fit:
        """Move a reflector onto the ``free`` echoes by reweighted least squares with Tukey's biweight."""
        times = np.where(free, self.times, np.inf)
        for reach in self.tolerance * np.array([2.5, 2, 2, 1.5, 1.5, 1.5]):
            predicted, strengths = self.paths.of(kind, place)
            nearest = np.abs(times - predicted[:, None]).argmin(axis=1)
            errors = np.clip(times[np.arange(len(times)), nearest] - predicted, -reach, reach)
            weights = (1 - (errors / reach) ** 2) ** 2 * strengths / (strengths.max() + 1e-30)
            slopes = self.paths.slopes(kind, place, predicted)
            inverse = np.linalg.pinv((slopes * weights) @ slopes.T, rcond=1e-6)
            place = place + inverse @ (slopes @ (weights * errors))
        hits = (np.abs(errors) < self.tolerance) & self.usable
        variance = weights @ errors**2 / max(weights.sum() - 2, 1e-9)
        expected = strengths * self.usable * (predicted > self.starts) * (predicted < self.starts + self.duration)
        if hits.sum() < 4 or not expected.any():
            return Fit(kind, place, nearest, hits, 0.0, -1.0, np.full(2, np.nan))
        expected /= expected.sum()
        support = float(expected @ hits)
        # Echoes crowd at some depths, so chance is judged from those around the predicted times.
        around = (np.abs(times - predicted[:, None]) < 8 * self.tolerance).sum(axis=1) - hits
        chance = float(expected @ around) / 7
        scatter = np.sqrt(max(chance, 0.02) * (expected @ expected))
        surplus = support - chance - max(LEAST_SUPPORT * (1 - chance), CHANCE_DEVIATIONS * scatter)
        votes = (support - chance) / np.sqrt(expected @ expected)
        return Fit(kind, place, nearest, hits, votes, surplus, np.sqrt(variance * np.diag(inverse)))


class Voting:
    """The search over one scan's field, for any of its frames."""

    def __init__(self, scan: CompressedScan) -> None:
        acquisition, encoding = scan.acquisition, scan.encoding
        geometry = geometry_of(acquisition, encoding.band.wavelength(acquisition.sound_speed))
        self.scan = scan
        self.paths = Paths(geometry, np.full(scan.usable.shape, geometry.element_width / geometry.wavelength))
        self.tolerance = max(
            TOLERANCE_SIGMAS * encoding.echo_sigma, TOLERANCE_CELLS * scan.period / len(encoding.weights)
        )
        step = self.tolerance * acquisition.sound_speed / 2
        self.grids = (
            Grid.of_points(self.paths, search_field(geometry, scan.depth), 2 * step, step),
            Grid.of_boundaries(self.paths, scan.depth, 2 * step, step),
        )
        self.rate = 3 / self.tolerance
        whole = self._traces(np.ones((scan.usable.size, int(scan.period * self.rate) + 2)))
        self.norms = [np.sqrt(grid.norms(whole)) + 1e-12 for grid in self.grids]

    def locate(self, echoes: Echoes, count: int | None) -> ScattererMap:
        scan = self.scan
        if not np.isfinite(echoes.times).any():
            return ScattererMap(frames=(echoes.frame,))
        times, amplitudes = (values.reshape(scan.usable.size, -1) for values in (echoes.times, echoes.amplitudes))
        starts = np.repeat(scan.encoding.window.start_times(scan.acquisition), scan.usable.shape[1])
        duration = scan.encoding.window.length / scan.acquisition.sampling_frequency
        ballot = Ballot(self.paths, times, scan.usable.ravel(), starts, duration, self.tolerance)
        free = np.isfinite(times)
        sure, doubtful = self._elect(ballot, free, count)
        explained = 1 - float(amplitudes[free].sum() / np.nansum(amplitudes))
        notes = []
        if explained < LEAST_EXPLAINED:
            notes.append(
                f"The map explains only {explained:.0%} of the echoes, so do not trust it: they overlap, or are "
                "speckle. Use the coherent front end, or keep more samples."
            )
        if doubtful:
            notes.append(f"{len(doubtful)} of the points asked for have no more support than chance could give.")
        return self._map(echoes.frame, sure + doubtful, amplitudes, count, notes)

    def _elect(self, ballot: Ballot, free: BoolArray, count: int | None) -> tuple[list[Fit], list[Fit]]:
        """The reflectors that the echoes bear out, and any others needed for ``count``. Clears what they explain."""
        sure: list[Fit] = []
        doubtful: list[Fit] = []
        while free.any() and len(sure) < MOST_REFLECTORS:
            traces = self._traces(self._votes(ballot, free))
            fits = [
                ballot.fit(grid.kind, grid.place(*cell), free)
                for grid, norms in zip(self.grids, self.norms, strict=True)
                for cell in grid.peaks(grid.sum(traces).real / norms, 0, CANDIDATES if grid.kind == "point" else 2)
            ]
            fits = sorted(filter(self._in_window, fits), key=lambda fit: -fit.votes)
            before = len(sure)
            for fit in fits:
                # Once a reflector has taken its echoes, its rivals must stand on what is left.
                if fit.surplus > 0 and (len(sure) == before or free[fit.hits, fit.nearest[fit.hits]].mean() > 0.9):
                    sure.append(fit)
                    self._set_aside(ballot, fit, free)
                elif fit.surplus > 0:
                    break
            if len(sure) == before:
                points = [fit for fit in fits if fit.kind == "point" and fit.votes > 0]
                if not points or sum(fit.kind == "point" for fit in sure) + len(doubtful) >= (count or 0):
                    break
                doubtful.append(points[0])
                self._set_aside(ballot, points[0], free)
        return sure, doubtful

    def _in_window(self, fit: Fit) -> bool:
        slack = self.tolerance * self.scan.acquisition.sound_speed
        return self.scan.depth[0] - slack <= self.paths.range(fit.kind, fit.place) <= self.scan.depth[1] + slack

    def _set_aside(self, ballot: Ballot, fit: Fit, free: BoolArray) -> None:
        """A strong echo is often split in two, and its ringing is taken for a third."""
        lags = (ballot.times - self.paths.of(fit.kind, fit.place)[0][:, None]) / self.tolerance
        free &= ~((lags > -1.5) & (lags < 1.5 + 4 * self.scan.encoding.echo_sigma / self.tolerance))
        free[fit.hits, fit.nearest[fit.hits]] = False

    def _votes(self, ballot: Ballot, free: BoolArray) -> FloatArray:
        """A bump at each free echo, as (trace, time)."""
        votes = np.zeros((len(free), int(self.scan.period * self.rate) + 2))
        traces = np.nonzero(free)[0]
        places = (ballot.times[free] - ballot.starts[traces]) * self.rate
        for offset in range(-4, 6):
            columns = np.clip(places.astype(int) + offset, 0, votes.shape[1] - 1)
            np.maximum.at(votes, (traces, columns), np.exp(-(((columns - places) / self.rate / self.tolerance) ** 2)))
        return votes

    def _traces(self, values: FloatArray) -> Traces:
        scan, shape = self.scan, self.scan.usable.shape
        starts = scan.encoding.window.start_times(scan.acquisition)
        envelopes = values.reshape(*shape, -1).astype(np.complex64)
        return Traces(envelopes, starts, self.rate, np.zeros(shape), self.paths.widths, scan.usable)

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
            self.paths.boundary(frame, fit.place, fit.hits, height(fit)) for fit in fits if fit.kind == "boundary"
        ]
        return ScattererMap(frames=(frame,), points=tuple(points), boundaries=tuple(boundaries), notes=tuple(notes))
