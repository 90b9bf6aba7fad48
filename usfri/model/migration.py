"""Back-projection of plane waves by f-k migration (Stolt 1978), prepared once for many frames.

Under an evenly spaced flat array, each frequency and wavenumber of the traces is one plane wave of the image. So the
back-projection is a Fourier transform, a fixed sparse matrix, and an inverse transform, and costs far less than adding
up every path. It is approximate: the transmits share one mean illumination, and faint side lobes wrap round the image.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.fft
from scipy import sparse

from io_formats.array_types import ComplexArray, FloatArray, IntArray
from usfri.model.grid import Grid, PlaneGrid
from usfri.model.harmonics import turned
from usfri.model.operator import EchoOperator
from usfri.model.propagation.geometry import PLANE
from usfri.model.propagation.travel_time import directivity
from usfri.runtime.threads import thread_count

# The traces are padded to this many times their length, so that their spectra can be interpolated linearly.
PADDING = 2.0
# Waves that meet the array at a larger sine than this are left out. The elements hardly hear them.
STEEPEST_SINE = 0.8
# The image is widened by this share of its depth, so that the strongest grating lobes do not wrap round into it.
SIDE_MARGIN = 0.25
# A scan whose transmits times pixels are more than this would need a matrix of over 500 MB, so it gets none.
MOST_CELLS = 1e7


@dataclass(frozen=True, eq=False)
class Migration:
    """The fixed factors of the back-projection, in the order in which ``apply`` uses them."""

    slots: IntArray
    time_weights: FloatArray
    padded: int
    phases: ComplexArray
    channels: int
    matrix: sparse.csr_array
    shape: tuple[int, int]
    light: FloatArray

    @classmethod
    def of(cls, operator: EchoOperator, grid: Grid) -> Self | None:
        """Prepare the migration onto ``grid``. None unless the scan is of plane waves on an evenly spaced flat array.

        Parameters
        ----------
        operator : EchoOperator
            The scan's forward operator. Its pulse is not used.
        grid : Grid
            The places at which points are sought.
        """
        geometry, bands = operator.travel.geometry, operator.sub_bands
        if not (isinstance(grid, PlaneGrid) and grid.convolution and (geometry.fronts["kind"] == PLANE).all()):
            return None
        if len(geometry.fronts) * grid.inside.size > MOST_CELLS:
            return None
        (z, x), (z_step, x_step), elements = grid.axes, grid.steps, geometry.elements[:, 0]
        width = max(np.ptp(x), np.ptp(elements)) + SIDE_MARGIN * z[-1]
        channels = scipy.fft.next_fast_len(int(width / grid.convolution.pitch) + 1)
        rows = scipy.fft.next_fast_len(int((z[-1] - max(z[0], 0) / 2) / z_step) + len(z) // 16 + 2)
        shape = rows, channels * round(grid.convolution.pitch / x_step)

        count, period = scipy.fft.next_fast_len(len(bands.frequencies) + 4), 1 / bands.step
        padded, times = scipy.fft.next_fast_len(int(PADDING * count)), np.arange(count) / count
        offsets = np.arange(int(len(bands.frequencies) * padded / count)) * bands.step * count / padded
        frequencies = bands.frequencies[0] + offsets
        # Linear interpolation of a spectrum fades the trace by a squared sinc about its middle. This makes up for it.
        time_weights = operator.time_gain(times * period) / np.sinc((times - 0.5) * count / padded) ** 2 / padded
        # Each channel is delayed as the transmit was there. The window's middle moves to time zero.
        steering = np.outer(geometry.fronts["x"], elements) * geometry.slowness
        phases = turned(steering[..., None] * frequencies + offsets * period / 2)

        matrices = [_matrix(operator, grid, index, frequencies, channels, shape) for index in range(len(steering))]
        light = np.sqrt(np.mean(grid.lattice.heights**2, axis=0)).astype(np.float32)
        slots = (bands.places + count * np.arange(len(bands.places))[:, None]).ravel()
        matrix = sparse.hstack(matrices, format="csr")
        return cls(slots, time_weights.astype(np.float32), padded, phases, channels, matrix, shape, light)

    def apply(self, matched: ComplexArray) -> ComplexArray:
        """The back-projection (z, x) of one frame's coefficients (trace, M) times the conjugate of the pulse."""
        spectra = np.zeros((*self.phases.shape[:2], len(self.time_weights)), np.complex64)
        spectra.ravel()[self.slots] = matched.ravel()
        with scipy.fft.set_workers(thread_count()):
            traces = scipy.fft.ifft(spectra, norm="forward", overwrite_x=True)
            traces *= self.time_weights
            spectra = scipy.fft.fft(traces, self.padded)[..., : self.phases.shape[2]] * self.phases
            waves = scipy.fft.fft(spectra, self.channels, axis=1)
            image = scipy.fft.ifft2((self.matrix @ waves.ravel()).reshape(self.shape), norm="forward", overwrite_x=True)
        return image[: self.light.shape[0], : self.light.shape[1]] * self.light


def _matrix(
    operator: EchoOperator,
    grid: PlaneGrid,
    transmit: int,
    frequencies: FloatArray,
    channels: int,
    shape: tuple[int, int],
) -> sparse.csr_array:
    """The matrix from one transmit's spectrum (wavenumber, frequency) to the image's spectrum of this ``shape``.

    Wavenumbers are in cycles a metre. The weights are the stationary-phase transform of an element's response.
    """
    geometry, front = operator.travel.geometry, operator.travel.geometry.fronts[transmit]
    sine, cosine, slowness = front["x"], front["z"], geometry.slowness
    (height, width), (top, left) = grid.steps * shape, grid.origin
    highest = frequencies[-1] * slowness
    reach = int(highest * (STEEPEST_SINE + abs(sine)) * width)
    rows, columns = np.arange(1, int(2 * highest * height) + 1)[:, None], np.arange(-reach, reach + 1)

    # An image's wave is the sum of the transmit's wave and a received one of the same wavenumber.
    along = (columns / width * sine + rows / height * cosine).astype(np.float32)
    wavenumber = ((columns / width) ** 2 + (rows / height) ** 2).astype(np.float32) / (2 * np.maximum(along, 1e-9))
    is_heard = (wavenumber > frequencies[0] * slowness) & (wavenumber < highest * (1 - 1e-6))
    is_heard &= rows / height > wavenumber * (cosine + np.sqrt(1 - STEEPEST_SINE**2))
    rows, columns = (np.broadcast_to(each, along.shape)[is_heard] for each in (rows, columns))
    wavenumber, along = wavenumber[is_heard].astype(float), along[is_heard]
    back_sine, back_cosine = columns / width / wavenumber - sine, rows / height / wavenumber - cosine

    step, frequency = frequencies[1] - frequencies[0], wavenumber / slowness
    response = directivity.py_func(back_sine, 1.0, geometry.element_width * wavenumber)  # type: ignore[attr-defined]
    frequencies_per_row = back_cosine * wavenumber / along / (height * slowness * step)
    weights = response * np.sqrt(geometry.wavelength / wavenumber) * frequencies_per_row / width
    turns = frequency * (front["time"] - operator.start_times[transmit]) + 1 / 8
    turns -= (frequency - frequencies[0]) / operator.sub_bands.step / 2
    turns += rows / height * top + columns / width * (left - geometry.elements[0, 0])
    before, share = np.divmod((frequency - frequencies[0]) / step, 1)
    values = (weights * turned(turns) * np.array([1 - share, share])).astype(np.complex64)
    sources = columns % channels * len(frequencies) + before.astype(int) + np.array([[0], [1]])
    targets = np.tile(rows % shape[0] * shape[1] + columns % shape[1], 2)
    indices = targets.astype(np.int32), sources.ravel().astype(np.int32)
    return sparse.csr_array((values.ravel(), indices), (shape[0] * shape[1], channels * len(frequencies)))
