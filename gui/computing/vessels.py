"""The Vessels view's sheet: what ``usfri track`` finds, beside the B-mode and the power Doppler."""

import numpy as np

import usfri
from gui.computing.sheets import Bubbles, Figure, Profile, Sheet, VesselsRequest
from gui.computing.stages import Stages
from gui.view import Caliper, Place, Query, VesselColours
from usfri.beamforming.image import Image
from usfri.evaluation.tracking_report import view_of
from usfri.flow.colours import ColourScale
from usfri.flow.tracks import Tracking, VesselMaps
from usfri.flow.vessel_colours import across_vessel_at, coloured, scale_colours, scale_limits

# Each map's unit on screen, and how many of that are in its own.
UNITS = {"density": ("tracks", 1.0), "speed": ("mm/s", 1e3), "direction": ("°", 180 / np.pi)}
# The power Doppler spans from this quantile, which is noise, to its peak, but at least this many decibels.
NOISE_QUANTILE, LEAST_POWER_RANGE = 0.8, 10.0


def vessels_sheet(stages: Stages, request: VesselsRequest) -> Sheet:
    tracking = tracking_of(stages, request.query)
    maps, tracks, bmode, shown = tracking.maps, tracking.tracks, tracking.bmode, request.colours
    values = (getattr(maps, shown) * UNITS[shown][1]).astype(np.float32)
    order = np.argsort(tracks.frame, kind="stable")
    title = (
        f"Vessels, resolved to {tracking.ring_correlation.in_words}" if np.isfinite(tracking.resolution) else "Vessels"
    )
    return Sheet(
        mode="vessels",
        first_line=tracking.sentence().removesuffix("."),
        details=tuple(line.removesuffix(".").replace(" um", " µm") for line in tracking.details()),
        doubts=tracking.doubts,
        notes=tracking.notes,
        figures=(
            Figure("B-mode, with the bubbles", bmode, None, bmode.extent),
            Figure("Power Doppler", None, _power_colours(tracking.power), tracking.power.extent),
            Figure(title.replace(" um", " µm"), None, coloured(maps, shown), maps.extent, values),
        ),
        scale=_scale(maps, shown),
        extent=view_of(tracking),
        frames=tracking.frames,
        times=tuple(frame / tracking.frame_rate for frame in tracking.frames),
        key=_directions() if shown == "direction" else (),
        reference=float(bmode.envelope.max()),
        bubbles=Bubbles(tracks.track[order], tracks.frame[order], np.column_stack([tracks.x, tracks.z])[order]),
        profile=_profile(maps, request.profile) if request.profile else None,
    )


def tracking_of(stages: Stages, query: Query) -> Tracking:
    def track() -> Tracking:
        settings = query.settings
        source = stages.opened(query.source).source
        return usfri.track(source, frames=settings.frames, depth=settings.depth, progress=stages.progress)

    return stages.cached("Tracking", query, track)


def _power_colours(power: Image) -> np.ndarray:
    levels = power.decibels()
    floor = min(
        float(np.quantile(levels[power.envelope > 0], NOISE_QUANTILE)) if power.envelope.any() else 0,
        -LEAST_POWER_RANGE,
    )
    return scale_colours("density", 1 - levels / floor).astype(np.uint8)


def _scale(maps: VesselMaps, shown: VesselColours) -> ColourScale:
    (unit, factor), (low, high), shares = UNITS[shown], scale_limits(maps, shown), np.linspace(0, 1, 256)
    colours = scale_colours(shown, np.sqrt(shares) if shown == "density" else shares)
    return ColourScale(colours.astype(np.uint8), low * factor, high * factor, unit)


def _directions() -> tuple[tuple[str, str], ...]:
    """The scale of directions starts toward -x, and turns by way of the probe."""
    colours = scale_colours("direction", np.arange(4) / 4).astype(np.uint8)
    return tuple(("#" + colour.tobytes().hex(), arrow) for colour, arrow in zip(colours, "←↑→↓", strict=True))


def _profile(maps: VesselMaps, where: Caliper | Place) -> Profile:
    if not isinstance(where, Caliper):
        start, end = across_vessel_at(maps, where).tolist()
        where = Caliper(tuple(start), tuple(end))
    return Profile(where, *maps.profile(where.start, where.end))
