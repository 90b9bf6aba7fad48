"""The receiver's noise, by frequency and depth, from the components of a block of frames.

Too high an estimate would lose signal, and too low a one costs only bytes. So the estimate is the floor under the
weakest components, and each doubt about it lowers it. A *cell* is one frequency, one time block and one range of
wavenumbers.
"""

from dataclasses import dataclass
from math import ceil, sqrt
from statistics import NormalDist

import numpy as np

from io_formats.array_types import BoolArray, FloatArray
from usfri.compression.signal.spectra import wavenumbers

# The wavenumbers fall into this many ranges. Echoes favour some directions, and noise fills them all.
WAVENUMBER_RANGES = 4
# Cells are averaged with their neighbours until each holds this many coefficients.
FEWEST_IN_CELL = 64
# A cell lies on the floor if its power is within this factor of what chance allows.
NEAR_FLOOR = 1.3
# The floor at a frequency is flat if this share of its cells lie on it.
FLAT_SHARE = 0.5
# The weak components are a plateau if there are this many, and their upper quartile is within this of their lower.
FEWEST_IN_PLATEAU = 3
PLATEAU = 2.0
# Some echoes repeat from frame to frame if, anywhere, the frames have this many times the weak components' power.
REPEATING = 10.0
# Coloured noise, which is stronger in the band than outside it, looks just like echoes that change in every frame. So
# it is believed only where the weak components form a plateau. There it is believed wholly if some echoes repeat and
# its floor is flat. Otherwise its rise over the white floor is limited to the ratio of the frames' power to the weak
# components' (the upper quartile over depth), divided by this margin.
COLOUR_MARGIN = 30.0
# If under VISIBLE_SHARE of all cells lie on the floor, that floor may be the skirt of the echoes' spectrum and no noise
# at all. The noise is then put at least UNSEEN_NOISE_DB under the spectrum's peak. UNSEEN_IN_ONE_FRAME_DB holds instead
# for a single frame, or frames that have nothing in common, where even the weakest component has the echoes at their
# full strength.
VISIBLE_SHARE = 0.2
UNSEEN_NOISE_DB = -35.0
UNSEEN_IN_ONE_FRAME_DB = -55.0
# A coefficient's error spreads into the next frequency and the next time block. So the estimate may exceed that of
# the next frequency by no more than this factor, and that of the next block by this beyond the usual time gain.
RISE_WITH_FREQUENCY = 1.6
RISE_WITH_DEPTH = 1.1
STEEPEST_GAIN = 2.5
# The window leaves a block's error at full strength up to about this share of a block from its middle.
QUIET_END = 0.4
# Chance, and the transform's fitting itself to the noise, leave a component at least this share of the noise.
USUAL_SHARE = 0.9
# The band holds the frequencies whose power is within this of the strongest's.
BAND_DB = -25.0
# With fewer coefficients than this, a floor cannot be told from weak echoes, so none is believed.
FEWEST_FOR_A_FLOOR = 2048
# A trace of one time block has both its cut ends in it, which spread the echoes over all frequencies. So only this
# share of its floor is believed.
SHARE_IN_ONE_BLOCK = 0.4
# Powers are relative to the square of the largest sample. Single precision rounds at about this.
LEAST_POWER = 1e-13


@dataclass(frozen=True, eq=False)
class Noise:
    """``power`` (frequency, time block) is the noise's variance in one coefficient.

    ``shares`` (component) is 1, or less for a component that has less than that, as a frame at a lower gain has.
    ``band`` (frequency) marks where the echoes are.
    """

    power: FloatArray
    shares: FloatArray
    band: BoolArray


def estimate_noise(coefficients: FloatArray, width: int, live: int) -> Noise:
    """The noise in a block of frames.

    Parameters
    ----------
    coefficients : (component, frequency, time block, wavenumber) float32
        From ``spectra.analyse``.
    width : int
        The channels in a block.
    live : int
        How many components hold anything. Blank and repeated frames leave the last ones empty.
    """
    powers = _cell_powers(coefficients, width)
    strengths = powers.mean(axis=(1, 2, 3))
    strongest_first = np.argsort(-strengths, kind="stable")
    total, pooled = powers.mean(axis=0, dtype=float) + LEAST_POWER, powers[strongest_first[live // 2 : live]]
    weak = pooled.mean(axis=0, dtype=float) + LEAST_POWER
    count = len(pooled) * coefficients.shape[3] / weak.shape[2]
    coherence = total.mean(axis=2) / weak.mean(axis=2)
    colours = np.where(_is_plateau(pooled), np.quantile(coherence, 0.75, axis=1) / COLOUR_MARGIN, 0)
    # An offset repeats too, but only at the lowest frequencies, and in the last blocks, whose cosines end at zero.
    repeats = coherence[min(2, len(coherence) - 1) :, : max(1, coherence.shape[1] - 2)].max() >= REPEATING
    spectrum = total.mean(axis=(1, 2))
    peak = float(spectrum[min(1, len(spectrum) - 1) :].max())  # at the lowest frequency, an offset may hide it
    is_alike = strengths.max() >= REPEATING * strengths[strongest_first[live - 1]]
    peaks = total.mean(axis=2).max(axis=0).clip(max=peak)
    unseen = (
        np.full(len(peaks), peak * 10 ** (UNSEEN_NOISE_DB / 10))
        if is_alike
        else peaks * 10 ** (UNSEEN_IN_ONE_FRAME_DB / 10)
    )
    power = _floor_under(*_averaged(weak, count), np.maximum(colours, 1), repeats & (colours > 0), unseen)
    if coefficients.size < FEWEST_FOR_A_FLOOR:
        power = np.maximum(np.minimum(power, peak * 10 ** (UNSEEN_IN_ONE_FRAME_DB / 10)), LEAST_POWER)
    elif coefficients.shape[2] == 1:
        power *= SHARE_IN_ONE_BLOCK
    shares = np.einsum("cfdk,fd->c", powers, (1 / power).astype(np.float32)) / powers[0].size
    return Noise(power, np.where(shares < USUAL_SHARE, shares, 1), spectrum >= peak * 10 ** (BAND_DB / 10))


def _is_plateau(weak: FloatArray) -> BoolArray:
    """At each frequency, whether the ``weak`` (component, frequency, time block, range) are alike, as in noise.

    What is left of moving tissue falls steeply from one component to the next.
    """
    spectra = np.sort(weak.mean(axis=3), axis=0)
    rise = spectra[-1 - len(weak) // 4] / (spectra[len(weak) // 4] + LEAST_POWER)
    return (np.median(rise, axis=1) < PLATEAU) & (len(weak) >= FEWEST_IN_PLATEAU)


def _cell_powers(coefficients: FloatArray, width: int) -> FloatArray:
    """(component, frequency, time block, range of wavenumbers): the mean square."""
    ranges = min(WAVENUMBER_RANGES, width)
    members = (wavenumbers(width, coefficients.shape[3]) * ranges // width)[:, None] == np.arange(ranges)
    means = (members / members.sum(axis=0)).astype(np.float32)
    powers = [np.square(each.reshape(-1, len(means))) @ means for each in coefficients]
    return np.reshape(powers, (*coefficients.shape[:3], ranges))


def _averaged(cells: FloatArray, count: float) -> tuple[FloatArray, float]:
    """``cells`` of ``count`` coefficients each, merged until they have enough; and the count then."""
    if count < FEWEST_IN_CELL / 2:
        cells, count = cells.mean(axis=2, keepdims=True), count * cells.shape[2]
    for axis in (0, 1):
        span = min(ceil(FEWEST_IN_CELL / count), 4 if axis == 0 else 8, cells.shape[axis])
        means = np.lib.stride_tricks.sliding_window_view(cells, span, axis=axis).mean(axis=-1)
        cells, count = means.take(np.arange(cells.shape[axis]) - span // 2, axis, mode="clip"), count * span
    return cells, count


def _floor_under(
    cells: FloatArray, count: float, colours: FloatArray, if_flat: BoolArray, unseen: FloatArray
) -> FloatArray:
    """The noise (frequency, time block), as the receiver's spectrum times a gain that changes with depth.

    At each frequency it may rise over the white floor by the factor ``colours``. Where ``if_flat`` is true and the
    floor is flat, it may rise by any factor. If no floor is visible, it is at most ``unseen`` (time block).
    """
    white = _floor(cells.swapaxes(0, 1), count)
    colour = _floor(cells / white[:, None], count)
    near = NEAR_FLOOR * _chance(0.99, count)
    is_flat = np.mean(cells < near * np.outer(colour, white)[..., None], axis=(1, 2)) >= FLAT_SHARE
    colour = _without_steep_rises(
        np.where(is_flat & if_flat, colour, np.minimum(colour, colours)), RISE_WITH_FREQUENCY, 1
    )
    gain = _floor(cells.swapaxes(0, 1) / colour[:, None], count)
    is_visible = np.mean(cells < near * np.outer(colour, gain)[..., None]) >= VISIBLE_SHARE
    usual_rise = min(np.exp(np.median(np.abs(np.diff(np.log(gain))))), STEEPEST_GAIN) if len(gain) > 1 else 1
    power = np.outer(colour, _without_steep_rises(gain, RISE_WITH_DEPTH * usual_rise, reach=2))
    if not is_visible:
        return np.maximum(np.minimum(power, unseen), LEAST_POWER)
    # A block's error is even, so under a steep time gain it must suit the quieter end of the block.
    return np.maximum(power / max(usual_rise / RISE_WITH_DEPTH, 1) ** QUIET_END, LEAST_POWER)


def _floor(cells: FloatArray, count: float) -> FloatArray:
    """For each of the first axis, the mean of the cells that only chance sets apart from the lowest.

    Where there are few, the result is lowered by its own uncertainty.
    """
    rows = cells.reshape(len(cells), -1)
    rough = rows.min(axis=1, keepdims=True) / _chance(1 / (rows.shape[1] + 1), count)
    on_floor = rows <= rough * _chance(0.99, count)
    return rows.mean(axis=1, where=on_floor) / (1 + np.sqrt(2 / (count * on_floor.sum(axis=1))))


def _chance(probability: float, count: float) -> float:
    """The mean square that ``count`` normal numbers stay under with ``probability`` (Wilson and Hilferty 1931)."""
    variance = 2 / (9 * count)
    return max(1 - variance + NormalDist().inv_cdf(probability) * sqrt(variance), 0.05) ** 3


def _without_steep_rises(values: FloatArray, factor: float, reach: int) -> FloatArray:
    """``values``, lowered so that none exceeds one within ``reach`` by more than ``factor`` for each place between."""
    for _ in range(reach):
        padded = np.pad(values, 1, mode="edge")
        values = np.minimum(values, factor * np.minimum(padded[:-2], padded[2:]))
    return values
