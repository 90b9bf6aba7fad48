"""Cysts: their contrast, CNR and generalised CNR in the image."""

from collections.abc import Iterator
from dataclasses import astuple, dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from io_formats.array_types import FloatArray
from phantoms.definitions.objects import Cyst, as_points, in_plane
from phantoms.metrics.measure import BLUE, Check, Column, Evidence, Measure, Reading, Values, millimetres, rounded

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The disc inside a cyst and the ring round it, in radii. Both keep clear of the blurred rim, and their areas are equal.
INSIDE, RING = 0.8, (1.2, float(np.hypot(1.2, 0.8)))
# Pixels within this many metres of a wire show the wire, not the speckle.
WIRE_CLEARANCE = 1.5e-3
FEWEST_PIXELS = 32
TARGET_COLUMNS = ("contrast_db", "cnr", "gcnr")


@dataclass(frozen=True)
class Contrast:
    """A cyst against the ring round it. ``gcnr`` runs from 0 (the same) to 1 (no pixel could be mistaken)."""

    decibels: float
    cnr: float
    gcnr: float


def measure(evidence: Evidence) -> Reading:
    """A scan's values are those of its faintest cyst."""
    picture, phantom = evidence.picture, evidence.phantom
    if phantom is None or not phantom.cysts:
        return Reading()
    if picture is None:
        return Reading({"cysts_out_of_view": len(phantom.cysts)})
    rows, seen = [], []
    for index, cyst in enumerate(phantom.cysts):
        found = cyst_contrast(picture.envelope, picture.x, picture.z, cyst, phantom.wires)
        row = {"kind": "cyst", "target": index, "true_x_mm": millimetres(cyst.x), "true_z_mm": millimetres(cyst.z)}
        values = dict(zip(TARGET_COLUMNS, map(rounded, astuple(found)), strict=True)) if found else {}
        rows.append(row | {"status": "found" if found else "out of view"} | values)
        seen += [found] if found else []
    return Reading(
        values={
            "image_contrast_db": rounded(min((abs(cyst.decibels) for cyst in seen), default=None)),
            "image_cnr": rounded(min((cyst.cnr for cyst in seen), default=None)),
            "image_gcnr": rounded(min((cyst.gcnr for cyst in seen), default=None)),
            "cysts_out_of_view": len(rows) - len(seen),
        },
        chart={"cysts": [row for row in rows if row["status"] == "found"]} if seen else {},
        targets=rows,
    )


def judge(now: Values, limits: Values, then: Values) -> Iterator[Check]:
    """A limit needs every cyst to be seen."""
    limit, least = limits.get("gcnr"), now.get("image_gcnr")
    if limit is not None and now.get("cysts_out_of_view"):
        yield Check(
            "lowest gCNR in the image", None, limit, "", "A cyst of the phantom is not in an image.", least=True
        )
    elif least is not None:
        yield Check(
            "lowest gCNR in the image", least, limit, "", "A cyst is too faint against its surroundings.", least=True
        )


def draw(chart: Values, axes: "Axes") -> None:
    cysts = chart["cysts"]
    bars = axes.bar(range(len(cysts)), [cyst["gcnr"] for cyst in cysts], 0.6, color=BLUE)
    axes.bar_label(bars, [f"{cyst['contrast_db']:+.1f} dB" for cyst in cysts])
    axes.set_xticks(range(len(cysts)), [f"{cyst['true_x_mm']:.0f}, {cyst['true_z_mm']:.0f}" for cyst in cysts])
    axes.set(title="Cysts, with their contrast", xlabel="x, z (mm)", ylabel="gCNR", ylim=(0, 1.15))


def cyst_contrast(
    envelope: FloatArray, x: FloatArray, z: FloatArray, cyst: Cyst, wires: ArrayLike = ()
) -> Contrast | None:
    """The contrast, the CNR and the generalised CNR (Rodriguez-Molares et al., 2020).

    Parameters
    ----------
    envelope : (z, x) float
        Linear, with zeros outside the field of view.
    x, z : float arrays
        The axes, in metres.
    cyst : Cyst
        In the image's coordinates.
    wires : (wire, 2) or (wire, 3) float
        Places whose pixels are left out, in metres.

    Returns
    -------
    Contrast or None
        None if too little of the cyst or of the ring round it shows.
    """
    radii = np.hypot(x - cyst.x, z[:, None] - cyst.z) / cyst.radius
    rows, columns = np.nonzero((radii <= RING[1]) & (envelope > 0))
    gaps = np.column_stack([x[columns], z[rows]])[:, None] - in_plane(as_points("wires", wires))
    clear = (np.linalg.norm(gaps, axis=2) > WIRE_CLEARANCE).all(axis=1)
    values, radii = envelope[rows, columns][clear].astype(float), radii[rows, columns][clear]
    inside, outside = values[radii <= INSIDE], values[radii >= RING[0]]
    if (fewest := min(len(inside), len(outside))) < FEWEST_PIXELS:
        return None
    # Bins of equal count make the overlap the same for any grey scale. Few enough keep chance out of it.
    edges = np.quantile(np.concatenate([inside, outside]), np.linspace(0, 1, round(2 * fewest ** (1 / 3)) + 1))
    overlap = np.minimum(*(np.histogram(part, edges)[0] / len(part) for part in (inside, outside))).sum()
    with np.errstate(divide="ignore", invalid="ignore"):
        cnr = abs(inside.mean() - outside.mean()) / np.sqrt(inside.var() + outside.var())
    return Contrast(float(20 * np.log10(inside.mean() / outside.mean())), float(cnr), float(1 - overlap))


MEASURE = Measure(
    name="contrast",
    columns=(
        Column("image_cnr", "Lowest CNR"),
        Column("image_gcnr", "Lowest gCNR"),
        Column("image_contrast_db", "Lowest contrast (dB)"),
    ),
    limits={"gcnr": None},
    measure=measure,
    judge=judge,
    draw=draw,
    target_columns=TARGET_COLUMNS,
)
