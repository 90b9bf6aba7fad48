"""Resolution: the axial and lateral width of each wire in the image, against depth."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from io_formats.array_types import FloatArray, IntArray
from phantoms.definitions.phantom import Tolerances
from phantoms.metrics.matching import match_points
from phantoms.metrics.measure import (
    BLUE,
    RED,
    Check,
    Column,
    Evidence,
    Measure,
    Reading,
    Values,
    bounded,
    median,
    millimetres,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Profiles are interpolated to this many steps per pixel.
FINE_STEPS = 16
# The customary action levels in mm, for a probe of 5 MHz or more.
ACTION = {"axial": 1.0, "lateral": 1.5}
LOWEST_MHZ = 5.0


def measure(evidence: Evidence) -> Reading:
    """Of the peaks that are wires, or of all without a phantom. A neighbour in the resolution group would widen one."""
    if (picture := evidence.picture) is None:
        return Reading()
    widths = np.reshape([peak_widths(picture.envelope, picture.x, picture.z, peak) for peak in picture.peaks], (-1, 2))
    lone: IntArray = np.arange(len(widths))
    if phantom := evidence.phantom:
        pairs = match_points(picture.peaks, phantom.wires, Tolerances.position).pairs
        lone = pairs[~phantom.in_resolution_group[pairs[:, 1]], 0]
    lateral, axial = widths[lone].T
    chart = {"depth": picture.peaks[lone, 1], "axial": axial, "lateral": lateral}
    speckle = evidence.speckle
    tissue = round(speckle.frequency / 1e6, 2) if speckle and speckle.start is not None else None
    return Reading(
        values={f"image_{name}_width_mm": millimetres(median(chart[name])) for name in ACTION} | {"tissue_mhz": tissue},
        chart={name: (1e3 * values).tolist() for name, values in chart.items()} if len(lone) else {},
        targets=[
            {"peak": index, "lateral_width_mm": millimetres(wide), "axial_width_mm": millimetres(long)}
            for index, (wide, long) in enumerate(widths)
        ],
    )


def judge(now: Values, limits: Values, then: Values) -> Iterator[Check]:
    for name in ACTION:
        width, limit = now.get(f"image_{name}_width_mm"), limits.get(f"{name}_width_mm")
        if width is not None or limit is not None:
            reason = f"The wires are blurred {'in depth' if name == 'axial' else 'sideways'}."
            yield bounded(
                f"{name} width of the wires", width, limit, max(_levels(name, now), default=None), "mm", reason
            )


def draw(chart: Values, axes: "Axes") -> None:
    axes.plot(chart["depth"], chart["lateral"], "s", color=RED, markersize=4, label="lateral")
    axes.plot(chart["depth"], chart["axial"], "o", color=BLUE, markersize=4, label="axial")
    axes.set(title="Resolution", xlabel="Depth (mm)", ylabel="Width at -6 dB (mm)", xlim=(0, 1.1 * max(chart["depth"])))
    axes.set_ylim(0, 1.3 * np.nanmax([0.1, *chart["lateral"], *chart["axial"]]))
    axes.legend(ncols=2, loc="upper center", frameon=False, borderpad=0)


def _levels(name: str, values: Values) -> tuple[float, ...]:
    """They are for tissue phantoms, not for metal, whose wavelengths are several times longer."""
    return (ACTION[name],) if (values.get("tissue_mhz") or 0) >= LOWEST_MHZ else ()


def peak_widths(envelope: FloatArray, x: FloatArray, z: FloatArray, peak: ArrayLike) -> tuple[float, float]:
    """The widths of a peak of an image at -6 dB.

    Parameters
    ----------
    envelope : (z, x) float
        Linear. NaN pixels and zeros lie outside the field of view.
    x, z : float arrays
        The evenly spaced axes, in metres.
    peak : (2,) float
        Its x and z.

    Returns
    -------
    (float, float)
        Lateral and axial, in metres. NaN where a flank leaves the image first.
    """
    peak_x, peak_z = np.asarray(peak, dtype=float)
    lateral = _width(x, _profile(envelope, z, peak_z), peak_x)
    return lateral, _width(z, _profile(envelope.T, x, peak_x), peak_z)


def _profile(envelope: FloatArray, axis: FloatArray, position: float) -> FloatArray:
    """The row at ``position``, between the two nearest."""
    place = float(np.interp(position, axis, np.arange(len(axis))))
    row = int(place)
    return envelope[row] + (place - row) * (envelope[min(row + 1, len(axis) - 1)] - envelope[row])


def _width(axis: FloatArray, profile: FloatArray, position: float) -> float:
    from scipy.interpolate import CubicSpline

    if len(axis) < 3:
        return np.nan
    fine = np.linspace(axis[0], axis[-1], FINE_STEPS * (len(axis) - 1) + 1)
    values = CubicSpline(axis, np.nan_to_num(profile))(fine)
    values[np.interp(fine, axis, profile > 0) < 1] = np.nan
    near = np.flatnonzero((np.abs(fine - position) <= axis[1] - axis[0]) & (values > 0))
    if not len(near):
        return np.nan
    top = near[values[near].argmax()]
    width = 0.0
    for flank in (values[top:] / values[top], values[top::-1] / values[top]):
        end = int(np.argmin(flank > 0.5))
        if end == 0:
            return np.nan
        width += end - (0.5 - flank[end]) / (flank[end - 1] - flank[end])
    return float(width * (fine[1] - fine[0]))


MEASURE = Measure(
    name="resolution",
    columns=(
        Column("image_axial_width_mm", "Axial width (mm)", lambda first: _levels("axial", first)),
        Column("image_lateral_width_mm", "Lateral width (mm)", lambda first: _levels("lateral", first)),
    ),
    limits={"axial_width_mm": None, "lateral_width_mm": None},
    measure=measure,
    judge=judge,
    draw=draw,
    target_columns=("lateral_width_mm", "axial_width_mm"),
)
