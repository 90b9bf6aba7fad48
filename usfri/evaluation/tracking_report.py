"""A tracking as a folder: the tracks as a table, the maps as numbers, a picture, and a page."""

from collections.abc import Iterable
from io import BytesIO
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.ndimage import maximum_filter

from io_formats import InputError
from io_formats.output import PathLike, check_output, whole_file, write_numbers
from usfri.evaluation.pages import embedded_pixels, embedded_png, write_page
from usfri.flow.tracks import Tracking, VesselMaps
from usfri.flow.vessel_colours import across_busiest_vessel, coloured, scale_colours, scale_limits

NAMES = ("tracks.csv", "maps.npz", "vessels.png", "report.html")
COLUMNS = ("track", "frame", "x_mm", "z_mm", "vx_mm_s", "vz_mm_s", "amplitude_db")
ROWS_AT_ONCE = 50_000
# The pictures show the tracks and this many wavelengths around them.
MARGIN = 8
GREY_RANGE_DB = 40
PANE_INCHES, DPI = 4.2, 130


def check_tracking_output(folder: PathLike, inputs: Iterable[Path], *, overwrite: bool = False) -> None:
    """Refuse a ``folder`` in which ``write_tracking`` would destroy something."""
    if Path(folder).is_file():
        raise InputError(f"{folder} is a file. Give the name of a folder to write to.")
    for name in NAMES:
        check_output(Path(folder, name), inputs, overwrite=overwrite)


def write_tracking(tracking: Tracking, folder: PathLike, *, overwrite: bool = False) -> None:
    """Write tracks.csv, maps.npz, vessels.png and report.html.

    Parameters
    ----------
    tracking : Tracking
        What ``track`` gave.
    folder : path
        It is made if need be.
    overwrite : bool
        Whether to replace files of those names that usfri did not write.
    """
    check_tracking_output(folder, tracking.input_files, overwrite=overwrite)
    table, numbers, picture, page = (Path(folder, name) for name in NAMES)
    tracks, maps = tracking.tracks, tracking.maps
    in_mm = 1e3 * np.array([tracks.x, tracks.z, tracks.vx, tracks.vz])
    rows = np.column_stack([tracks.track, tracks.frame, *in_mm, tracks.amplitude_db])
    blocks = np.split(rows, np.arange(ROWS_AT_ONCE, len(rows), ROWS_AT_ONCE))
    write_numbers(table, COLUMNS, ("%d", "%d", "%.5f", "%.5f", "%.3f", "%.3f", "%.2f"), blocks, overwrite=overwrite)

    packed, png = BytesIO(), BytesIO()
    arrays = {"density": maps.density, "speed_mm_s": maps.speed * 1e3, "direction": maps.direction}
    np.savez_compressed(packed, allow_pickle=False, x_mm=maps.x * 1e3, z_mm=maps.z * 1e3, **arrays)
    draw_tracking(tracking).savefig(png, format="png", dpi=DPI, metadata={"Software": None})
    for path, contents in ((numbers, packed), (picture, png)):
        with whole_file(path, overwrite=overwrite) as partial:
            partial.write_bytes(contents.getbuffer())

    seen = _cropped(maps, view_of(tracking))
    top_speed, top_density = scale_limits(seen, "speed")[1] * 1.5, float(seen.density.max(initial=1))
    velocities = np.nan_to_num(seen.speed / top_speed * np.array([np.cos(seen.direction), np.sin(seen.direction)]))
    values = np.dstack([np.ceil(255 * np.sqrt(seen.density / top_density)), *(128.5 + 127 * velocities.clip(-1, 1))])
    write_page(
        page,
        "tracking.html",
        tracking=tracking,
        figure=embedded_png(png),
        colours=embedded_pixels(coloured(seen)),
        values=embedded_pixels(values.astype(np.uint8)),
        scales={"pixel": maps.pixel * 1e6, "density": top_density, "speed": top_speed * 1e3},
        line=((across_busiest_vessel(seen) - (seen.x[0], seen.z[0])) / maps.pixel).tolist(),
    )


def draw_tracking(tracking: Tracking) -> Figure:
    """The B-mode, the power Doppler and the vessels, over the speeds, a profile and the ring correlation."""
    rows = [tracking, *filter(None, [tracking.full_rate])]
    left, right, top, bottom = view = view_of(tracking)
    height = PANE_INCHES * float(np.clip((bottom - top) / (right - left), 0.6, 1.3)) + 0.5
    figure = Figure(figsize=(3 * PANE_INCHES + 1, (len(rows) + 1) * height + 0.4))
    inch = 1 / figure.get_figheight()
    margins = {"left": 0.045, "right": 0.985, "top": 1 - 0.35 * inch, "bottom": 0.55 * inch}
    panes = figure.subplots(len(rows) + 1, 3, gridspec_kw=margins | {"wspace": 0.2, "hspace": 0.85 / height})
    line = across_busiest_vessel(tracking.maps)
    for each, (anatomy, power, vessels) in zip(rows, panes, strict=False):
        source = " at full rate" * (each is not tracking)
        grey = each.bmode.decibels()
        _pane(anatomy, f"B-mode{source}", grey, each.bmode.extent, view, cmap="gray", vmin=-GREY_RANGE_DB)
        levels = each.power.decibels()
        floor = min(np.quantile(levels[each.power.envelope > 0], 0.8), -10) if each.power.envelope.any() else -10
        _pane(power, f"Power Doppler{source}", levels, each.power.extent, view, cmap="afmhot", vmin=floor)
        seen = _cropped(each.maps, view)
        _pane(
            vessels, f"{each.tracks.count} tracks{source}, by direction", _thickened(coloured(seen)), seen.extent, view
        )
        _direction_key(vessels)
        anatomy.set_ylabel("z (mm)")

    speeds, profile, rings = panes[-1]
    seen = _cropped(tracking.maps, view)
    _pane(speeds, "Speed", _thickened(coloured(seen, "speed")), seen.extent, view)
    speeds.set(xlabel="x (mm)", ylabel="z (mm)")
    _speed_key(speeds, scale_limits(seen, "speed")[1] * 1e3)
    if tracking.tracks.count:
        panes[0, 2].plot(*line.T * 1e3, color="white", linewidth=1)
        _profile(profile, rows, line)
    else:
        profile.set_axis_off()
    _rings(rings, rows)
    return figure


def view_of(tracking: Tracking) -> tuple[float, float, float, float]:
    """Left, right, top and bottom of what the pictures show."""
    tracks, (left, right, top, bottom), margin = tracking.tracks, tracking.maps.extent, MARGIN * tracking.wavelength
    if not tracks.count:
        return left, right, top, bottom
    left, right = max(left, tracks.x.min() - margin), min(right, tracks.x.max() + margin)
    return left, right, max(top, tracks.z.min() - margin), min(bottom, tracks.z.max() + margin)


def _cropped(maps: VesselMaps, view: tuple[float, float, float, float]) -> VesselMaps:
    columns, rows = slice(*np.searchsorted(maps.x, view[:2])), slice(*np.searchsorted(maps.z, view[2:]))
    cells = rows, columns
    return VesselMaps(maps.density[cells], maps.speed[cells], maps.direction[cells], maps.x[columns], maps.z[rows])


def _thickened(pixels: np.ndarray) -> np.ndarray:
    """With wider lines, so that a single track stays in sight when the map is shrunk to its pane."""
    size = round(pixels.shape[1] / (PANE_INCHES * DPI)) + 1
    return maximum_filter(pixels, (size, size, 1))


def _pane(
    axes: Axes, title: str, pixels: np.ndarray, extent: tuple[float, ...], view: tuple[float, ...], **shades: object
) -> None:
    """A picture in millimetres, with a scale bar."""
    left, right, top, bottom = np.multiply(extent, 1e3)
    axes.imshow(pixels, extent=(left, right, bottom, top), interpolation="bilinear", **shades)  # type: ignore[arg-type]
    left, right, top, bottom = np.multiply(view, 1e3)
    axes.set(title=title, xlim=(left, right), ylim=(bottom, top), facecolor="black")
    length = MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(0, right - left)[1]
    x, z = left + 0.04 * (right - left), bottom - 0.04 * (bottom - top)
    axes.plot([x, x + length], [z, z], color="white", linewidth=3, solid_capstyle="butt")
    axes.annotate(f"{length:g} mm", (x, z), (0, 5), textcoords="offset points", color="white", size=9)


def _direction_key(axes: Axes) -> None:
    for angle in np.radians([-180, -90, 0, 90]):
        style = {"arrowstyle": "<-", "color": scale_colours("direction", angle / (2 * np.pi) + 0.5) / 255, "lw": 1.5}
        tip = 16 * np.cos(angle), -16 * np.sin(angle)
        axes.annotate("", (0.93, 0.09), tip, "axes fraction", "offset points", arrowprops=style)


def _speed_key(axes: Axes, top: float) -> None:
    key = axes.inset_axes((0.6, 0.07, 0.34, 0.025), yticks=[], xticks=[0, top], xticklabels=["0", f"{top:.3g}"])
    shades = ListedColormap(scale_colours("speed", np.linspace(0, 1, 64)) / 255)
    key.imshow([np.arange(64)], cmap=shades, aspect="auto", extent=(0, top, 0, 1))
    key.tick_params(colors="white", labelsize=8, length=0)
    key.set_title("mm/s", color="white", size=8, pad=2)


def _profile(axes: Axes, rows: list[Tracking], line: np.ndarray) -> None:
    distance, density, flow = rows[0].maps.profile(*line)
    for sign in (1, -1):
        if (bars := density * (np.sign(flow) == sign)).any():
            speed = np.average(np.nan_to_num(np.abs(flow)), weights=bars)
            angle = np.angle(complex(*(line[1] - line[0])) * -1j * sign)
            name = ("to +x", "away from the probe", "to -x", "toward the probe")[round(angle / (np.pi / 2)) % 4]
            colour = scale_colours("direction", np.asarray(angle / (2 * np.pi) + 0.5)) / 255 * 0.85
            axes.bar(distance * 1e6, bars, distance[1] * 1e6, color=colour, label=f"{speed * 1e3:.3g} mm/s {name}")
    for other in rows[1:]:
        distance, density, _ = other.maps.profile(*line)
        axes.step(distance * 1e6, density, where="mid", color="black", linewidth=1, label="at full rate")
    axes.set(title="Profile along the white line", xlabel="Distance (µm)", ylabel="Tracks", ymargin=0.25)
    axes.legend(frameon=False, fontsize=9)


def _rings(axes: Axes, rows: list[Tracking]) -> None:
    if not len(rows[0].ring_correlation.frequency):
        axes.set_axis_off()
        return
    for each, colour, name in zip(rows, ("#0060a0", "black"), ("Resolution", "At full rate"), strict=False):
        rings = each.ring_correlation
        axes.plot(
            rings.frequency / 1e3,
            rings.correlation,
            color=colour,
            label=f"{name}: {rings.in_words.replace('um', 'µm')}",
        )
    rings = rows[0].ring_correlation
    axes.plot(rings.frequency / 1e3, rings.threshold, "--", color="grey", label="Half-bit threshold")
    axes.set(title="Fourier ring correlation", xlabel="Spatial frequency (1/mm)", ylim=(-0.1, 1.05))
    axes.legend(frameon=False, fontsize=9, title=f"The wavelength is {rows[0].wavelength * 1e6:.0f} µm")
