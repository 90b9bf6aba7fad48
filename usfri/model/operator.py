"""The forward operator, from reflectors to the kept Fourier coefficients, and its adjoint.

    Y[i, k] = H[k] sum_l a_l w(i, l) exp(-j 2 pi f_k t(i, l))

for trace i, with t the travel time, w the illumination, directivity, spreading and time gain, and H the pulse.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from math import ceil
from typing import Self, TypeAlias

import numpy as np
import scipy.fft

from io_formats.array_types import BoolArray, ComplexArray, FloatArray, IntArray
from usfri.model.convolution import Convolution, Lattice
from usfri.model.grid import Grid, PlaneGrid
from usfri.model.harmonics import Harmonics, complex_envelope, turned
from usfri.model.phasors import fine_phasor
from usfri.model.propagation.geometry import ELEMENT, Traces
from usfri.model.pulse import Band
from usfri.model.reflectors import Kind, TravelTimes
from usfri.model.volume_grid import VolumeGrid
from usfri.runtime.compiled import kernel
from usfri.runtime.threads import thread_count

Coefficients: TypeAlias = ComplexArray
"""Whitened Fourier coefficients, as (trace, M)."""

# Each sub-band is cut into cells, so small a part of the band that one gain serves each. The band has this many.
CELLS_PER_BAND = 16
# Values per reciprocal bandwidth, where a back-projection interpolates the whole band.
WHOLE_BAND_OVERSAMPLING = 2.5
# Speckle has the pulse's spectrum, so dividing by that makes it white. The band's edges, where the pulse is least
# well known, are raised only as if they stood at this share of its peak.
WHITENING_FLOOR = 0.3
# Of a full matrix, at least this many transmits give the atoms' norms.
NORM_SOURCES = 16


@dataclass(frozen=True, eq=False)
class SubBands:
    """The band as a list of ``frequencies``, and where in it each trace's ``size`` coefficients ``start``.

    ``cells`` gives the cell of each place in a sub-band. ``whitening`` is applied to the data, and ``pulse`` is the
    whitened pulse before its phase is known.
    """

    frequencies: FloatArray
    starts: IntArray
    size: int
    cells: IntArray
    whitening: FloatArray
    pulse: ComplexArray

    @classmethod
    def of(cls, harmonics: Harmonics, band: Band, first_indices: IntArray, size: int, in_speckle: bool) -> Self:
        first = first_indices.ravel()
        frequencies = harmonics.frequencies(np.arange(first.min(), first.max() + size))
        cells = np.arange(size) * min(size, ceil(CELLS_PER_BAND * size / len(frequencies))) // size
        level = band.amplitude(frequencies)
        whitening = 1 / np.hypot(level, WHITENING_FLOOR) if in_speckle else np.ones(len(level))
        pulse = np.sqrt(np.maximum(level**2 - band.noise**2, 0.05 * level**2)) * whitening
        return cls(frequencies, first - first.min(), size, cells, whitening, (pulse / pulse.max()).astype(complex))

    @cached_property
    def places(self) -> IntArray:
        """Where each coefficient (trace, M) lies in the band."""
        return self.starts[:, None] + np.arange(self.size)

    @property
    def carriers(self) -> FloatArray:
        return self.frequencies[self.starts + self.size // 2]

    @cached_property
    def step(self) -> float:
        return float(self.frequencies[1] - self.frequencies[0])

    def by_cell(self, values: FloatArray) -> FloatArray:
        """Sum (trace, M) into (trace, cell)."""
        return np.add.reduceat(values, np.flatnonzero(np.diff(self.cells, prepend=-1)), axis=1)


@dataclass(frozen=True, eq=False)
class Atom:
    """One reflector's echo: its ``times`` (trace) after the window's start, and complex ``gains`` (trace, cell).

    ``companions`` are its other arrivals, such as its echoes of the transmit's edge waves.
    """

    times: FloatArray
    gains: ComplexArray
    companions: tuple["Atom", ...] = field(default=(), kw_only=True)


@dataclass(frozen=True, eq=False, kw_only=True)
class EchoOperator:
    """``start_times`` (transmit) are the window's, and ``time_gain`` gives the gain at times after them.

    ``usable`` (transmit, channel) marks the traces that hold echoes. ``pulse`` is H, whitened.
    """

    travel: TravelTimes
    sub_bands: SubBands
    pulse: ComplexArray
    start_times: FloatArray
    time_gain: Callable[[FloatArray], FloatArray]
    usable: BoolArray

    def forward(self, atoms: Iterable[Atom]) -> Coefficients:
        """The coefficients that the ``atoms`` give together."""
        bands = self.sub_bands
        values = np.zeros((len(bands.starts), bands.size), dtype=complex)
        for atom in (part for whole in atoms for part in (whole, *whole.companions)):
            _add(
                values, self.pulse, bands.starts, bands.cells, bands.frequencies[0], bands.step, atom.times, atom.gains
            )
        return values

    def correlate(self, values: Coefficients, times: FloatArray) -> ComplexArray:
        """The adjoint for one atom: the correlation (trace, cell) of ``values`` with a pulse at ``times``."""
        bands, sums = self.sub_bands, np.zeros(self.cell_powers.shape, dtype=complex)
        _match(values, self.pulse, bands.starts, bands.cells, bands.frequencies[0], bands.step, times, sums)
        return sums

    def adjoint(self, values: Coefficients, grid: Grid, traces: BoolArray | bool = True) -> ComplexArray:
        """Back-projection: the correlation of ``values``, in some ``traces``, with the unit echo from each cell."""
        matched = values * self.pulse.conj()[self.sub_bands.places]
        if isinstance(grid, PlaneGrid) and grid.convolution:
            return self._convolved(matched, grid.convolution, grid.lattice)
        if isinstance(grid, VolumeGrid):  # linear interpolation attenuates by a squared sinc, which is made up for here
            offsets = (np.arange(self.sub_bands.size) - self.sub_bands.size // 2) * self.sub_bands.step
            matched /= np.sinc(offsets * grid.interpolation_time) ** 2
        envelopes = complex_envelope(matched, len(self._gain_profile))
        envelopes *= self._gain_profile
        return grid.sum(self._traces(envelopes, self.sub_bands.carriers)._replace(usable=self.usable & traces))

    def norms(self, grid: Grid) -> FloatArray:
        """The energy of the unit echo from each place of ``grid``."""
        powers = self.cell_powers.sum(axis=1, keepdims=True) * self._gain_profile**2
        traces = self._traces(powers.astype(np.complex64), 0 * self.sub_bands.carriers)
        geometry, stride = self.travel.geometry, len(self.usable) // NORM_SOURCES
        if stride < 2 or geometry.is_matrix or (geometry.fronts["kind"] != ELEMENT).any():
            return grid.norms(traces)
        # Neighbouring elements that fire alone light nearly the same field, so some of them stand for all.
        some = self.usable & (np.arange(len(self.usable)) % stride == stride // 2)[:, None]
        return grid.norms(traces._replace(usable=some)) * np.float32(self.usable.sum() / max(some.sum(), 1))

    def explained(self, values: Coefficients, times: FloatArray, weights: FloatArray) -> float:
        """The energy of ``values`` that one echo with these ``times`` and relative ``weights`` explains."""
        return abs((weights @ self.correlate(values, times)).sum()) ** 2 / (
            (weights**2 @ self.cell_powers).sum() + 1e-300
        )

    def unit_echo(self, kind: Kind, place: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """For each trace: the echo's time after the window's start, its strength, and the time gain then."""
        flights, strengths = self.travel.of(kind, place)
        times = flights - self.trace_starts
        return times, strengths * self.usable.ravel(), self.time_gain(times)

    @cached_property
    def trace_starts(self) -> FloatArray:
        return np.repeat(self.start_times, self.usable.shape[1])

    @cached_property
    def cell_powers(self) -> FloatArray:
        """The pulse's energy in each (trace, cell)."""
        return self.sub_bands.by_cell((np.abs(self.pulse) ** 2 + 1e-12)[self.sub_bands.places])

    @cached_property
    def cell_frequencies(self) -> FloatArray:
        moments = (np.abs(self.pulse) ** 2 + 1e-12) * self.sub_bands.frequencies
        return self.sub_bands.by_cell(moments[self.sub_bands.places]) / self.cell_powers

    @cached_property
    def _gain_profile(self) -> FloatArray:
        """The time gain at as many even steps over the period as linear interpolation of a sub-band needs."""
        count = scipy.fft.next_fast_len(max(3 * self.sub_bands.size, 512), real=True)
        return self.time_gain(np.arange(count) / (count * self.sub_bands.step)).astype(np.float32)

    def _convolved(self, matched: Coefficients, convolution: Convolution, lattice: Lattice) -> ComplexArray:
        """All sub-bands about one carrier, each trace moved by its advance: whole samples apart, the rest as phase."""
        bands, middle = self.sub_bands, len(self.sub_bands.frequencies) // 2
        count = scipy.fft.next_fast_len(max(int(WHOLE_BAND_OVERSAMPLING * len(bands.frequencies)), 64), real=True)
        rate, delays, indices = count * bands.step, self.trace_starts - convolution.advances, bands.places - middle
        starts = np.round(delays * rate).astype(int)
        turns = bands.frequencies[middle] * delays[:, None] + indices / count * (delays * rate - starts)[:, None]
        spectra = np.zeros((len(matched), count), dtype=np.complex64)
        # Linear interpolation attenuates by a squared sinc, which is made up for here.
        boost = np.sinc((np.arange(len(bands.frequencies)) - middle) / count) ** -2
        np.put_along_axis(spectra, indices % count, matched * turned(-turns) * boost[bands.places], 1)
        signals = scipy.fft.ifft(spectra, norm="forward", overwrite_x=True, workers=thread_count())
        signals *= self.time_gain(np.arange(count) / rate).astype(np.float32)
        return convolution.sum(signals, starts, rate, float(bands.frequencies[middle]), lattice)

    def _traces(self, envelopes: ComplexArray, carriers: FloatArray) -> Traces:
        shape, rate = self.usable.shape, envelopes.shape[-1] * self.sub_bands.step
        envelopes, carriers = envelopes.reshape(*shape, -1), carriers.reshape(shape)
        return Traces(envelopes, self.start_times, rate, carriers, self.travel.widths, self.usable)


@kernel
def _match(
    values: ComplexArray,
    pulse: ComplexArray,
    starts: IntArray,
    cells: IntArray,
    lowest: float,
    step: float,
    times: FloatArray,
    sums: ComplexArray,
) -> None:
    for trace in range(len(starts)):
        start = starts[trace]
        phasor, turn = fine_phasor((lowest + start * step) * times[trace]), fine_phasor(step * times[trace])
        for place in range(len(cells)):
            sums[trace, cells[place]] += values[trace, place] * pulse[start + place].conjugate() * phasor
            phasor *= turn


@kernel
def _add(
    values: ComplexArray,
    pulse: ComplexArray,
    starts: IntArray,
    cells: IntArray,
    lowest: float,
    step: float,
    times: FloatArray,
    gains: ComplexArray,
) -> None:
    for trace in range(len(starts)):
        start = starts[trace]
        phasor, turn = fine_phasor(-(lowest + start * step) * times[trace]), fine_phasor(-step * times[trace])
        for place in range(len(cells)):
            values[trace, place] += gains[trace, cells[place]] * pulse[start + place] * phasor
            phasor *= turn
