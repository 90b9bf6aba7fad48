"""``track``: a contrast cine -> its microbubbles' tracks and the maps of its vessels, a block of frames at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import prod

import numpy as np

from io_formats import InputError, Recording, flow_part
from io_formats.array_types import FloatArray, IntArray
from io_formats.model.frame_times import gaps, typical_rate
from io_formats.model.selection import Selection
from usfri.beamforming.image import Image
from usfri.compression.scan import CompressedScan, Samples
from usfri.compression.streams import frames_in_words
from usfri.flow.bubbles import find_bubbles, power_doppler
from usfri.flow.clutter import ClutterSetting, parse_clutter
from usfri.flow.moving_speckle import against_speckle
from usfri.flow.tissue_motion import DriftMeter, slow_drift
from usfri.flow.tracks import Tracking
from usfri.flow.vessel_maps import ring_correlation, tracks_of, vessel_maps
from usfri.pipeline.bubble_search import FEWEST_FRAMES, BubbleSearch, StillBlock, check_can_serve, scan_for_bubbles
from usfri.pipeline.pictures import bmode
from usfri.pipeline.settings import Settings
from usfri.pipeline.study import Study, check_pair
from usfri.preprocessing.window import Depth
from usfri.runtime.doubt import Doubt, once
from usfri.runtime.progress import Progress

# A block has at most this many frames. The more it has, the less of a slow bubble the clutter filter takes.
MOST_FRAMES = 200
# It has fewer, but no fewer than a third of those, if it would hold more than this many complex samples.
MOST_SAMPLES = 20e6
# A block does not span a pause of more than this many frame periods.
LONGEST_PAUSE = 8
# The tissue's drift is measured at every this many frames, and is left alone if it stays under this many wavelengths.
DRIFT_EVERY = 40
LEAST_DRIFT = 0.1
# With fewer real numbers a trace than this, bubbles mask each other however faint the noise is.
DOUBTFUL_SAMPLES = 32
SPECKLE = (
    "Much of what moves is speckle, as of blood or of bubbles too many to tell apart. There, only what stands well out "
    "of it is tracked, which may still be a bright spot of the speckle."
)


def track(
    source: Recording | CompressedScan,
    *,
    samples: Samples = "auto",
    clutter: str | int = "auto",
    frames: Selection = None,
    depth: Depth = None,
    recording: Recording | None = None,
    progress: Progress | None = None,
) -> Tracking:
    """Follow the microbubbles of a contrast cine, and map its vessels: ultrasound localisation microscopy.

    The tissue is filtered out of the kernel's samples, and the bubbles are fitted to what is left.

    Parameters
    ----------
    source : Recording or CompressedScan
        RF or IQ channels of a 1-D array, with their frame rate; or an archive of them that keeps their phase.
    samples : int, "auto" or "band"
        The real numbers to use of each trace; as many as the faint bubbles need; or the whole band. An archive of
        reflectors has its own.
    clutter : "auto", "off", int or str
        The clutter filter: chosen for each block of frames; none; the number of components to remove; or a cut-off
        such as "50 Hz".
    frames : slice, sequence of int or str, optional
        Counted in the recording. The default is all.
    depth : (float, float), optional
        The window, in metres.
    recording : Recording, optional
        With an archive, the recording that it was made from. Its whole band is tracked too, as ``full_rate``.
    progress : function of (stage, done, total)
        Raising from it stops the work.

    Returns
    -------
    Tracking
        The tracks, the maps and their resolution. A cine without bubbles has no track.
    """
    source = flow_part(source) if isinstance(source, Recording) else source
    check_can_serve(source)
    setting = parse_clutter(clutter)
    if recording is not None:
        if isinstance(source, Recording):
            raise InputError(f"{source.name} is a recording itself. Give a recording only beside its archive.")
        check_pair(recording := flow_part(recording), source)
    scan = scan_for_bubbles(Study(source), Settings(samples=samples, frames=frames, depth=depth), setting, progress)
    tracking = _tracked(scan, source, setting, progress)
    if recording is None:
        return tracking
    settings = Settings(samples="band", frames=scan.frames, transmits=scan.transmits, depth=scan.depth)
    full_rate = _tracked(scan_for_bubbles(Study(recording), settings, setting, progress), recording, setting, progress)
    return replace(tracking, full_rate=full_rate, input_files=(*tracking.input_files, *recording.input_files))


@dataclass
class _Gathered:
    """What is kept of the blocks so far. A *position* counts among the scan's frames."""

    points: list[np.ndarray] = field(default_factory=list)
    positions: list[IntArray] = field(default_factory=list)
    ranks: list[int] = field(default_factory=list)
    power: FloatArray | float = 0.0
    has_speckle: bool = False
    shifts: dict[int, FloatArray] = field(default_factory=dict)
    first_picture: FloatArray = field(default_factory=lambda: np.zeros(0))


def _tracked(
    scan: CompressedScan, source: Recording | CompressedScan, clutter: ClutterSetting, progress: Progress | None
) -> Tracking:
    times = scan.frame_times
    assert times is not None
    rate = typical_rate(times) or 1.0
    ticks = np.append(0, np.cumsum(np.maximum(np.rint(np.diff(times) * rate), 1))).astype(int)
    search, gathered = _walk(scan, ticks, rate, clutter, progress)
    if progress:
        progress("Linking", 0, 1)
    used, points = np.concatenate(gathered.positions), np.concatenate(gathered.points)
    points["frame"], points["place"] = np.searchsorted(used, points["frame"]), search.as_stated(points["place"])
    drift = _drift(gathered.shifts, used, times, search.wavelength)
    points["place"] -= drift[points["frame"]]
    frames = np.array(scan.frames)[used]
    tracks = tracks_of(points, frames, ticks[used], search.wavelength, rate)

    power = search.image(np.sqrt(gathered.power / len(used)), int(frames[0]))
    speckle = [Doubt(SPECKLE)] * gathered.has_speckle
    left_out = tuple(np.delete(scan.frames, used).tolist())
    return Tracking(
        tracks=tracks,
        maps=vessel_maps(tracks, power.extent, search.wavelength),
        ring_correlation=ring_correlation(tracks, search.wavelength),
        bmode=_anatomy(source, scan, search.image(gathered.first_picture, power.frame)),
        power=power,
        frames=tuple(frames.tolist()),
        left_out=left_out,
        frame_rate=rate,
        drift=drift,
        samples=scan.numbers_per_trace,
        clutter_ranks=tuple(gathered.ranks),
        name=scan.name,
        notes=(*scan.notes, *search.notes, *_left_out_notes(left_out), *map(str, [] if tracks.count else speckle)),
        doubts=once(
            _coding_doubts(scan),
            _sample_doubts(scan),
            [doubt for doubt in scan.doubts_for(frames.tolist()) if doubt.kind != "samples"],
            speckle if tracks.count else [],
        ),
        input_files=scan.input_files,
    )


def _walk(
    scan: CompressedScan, ticks: IntArray, rate: float, clutter: ClutterSetting, progress: Progress | None
) -> tuple[BubbleSearch, _Gathered]:
    """Find the bubbles in each block, and measure where its tissue lies."""
    search, gathered, meter = BubbleSearch.of(scan), _Gathered(), DriftMeter()
    for positions in _blocks(ticks, prod(scan.encoding.indices.shape)):
        if progress:
            progress("Tracking", int(positions[0]), scan.frame_count)
        if (block := StillBlock.read(scan, positions, clutter, rate)) is None:
            continue
        if not search.is_tuned:
            search = search.focused_on(block)
        points, pursuit = find_bubbles(
            search.pursuit, block.filtered, block.tissue, ticks[block.positions], fits_pulse=not search.is_tuned
        )
        search = search.after(points, pursuit)
        power = power_doppler(pursuit, block.filtered)
        points["noise"], may_be_speckle = against_speckle(pursuit, block.filtered, points, power)
        gathered.has_speckle |= bool(may_be_speckle.any())
        points["frame"] = block.positions[points["frame"]]
        points["amplitude"] *= block.scale
        gathered.points.append(points)
        gathered.positions.append(block.positions)
        gathered.ranks.append(block.tissue.shape[1])
        gathered.power = gathered.power + power * (block.scale**2 * len(block.positions))
        for index in _drift_frames(block.positions) if block.tissue.size else [0]:
            halves = search.half_pictures(block.tissue_in(index) if block.tissue.size else block.filtered[index])
            if not gathered.first_picture.size:
                gathered.first_picture = np.abs(halves.sum(axis=0))
            if block.tissue.size:
                gathered.shifts[int(block.positions[index])] = (meter.shift_of(halves) * search.grid.steps)[::-1]
        del block  # or the next block would be read while this one still takes its memory
    if not gathered.points:
        raise InputError(
            f"{scan.name} has no {FEWEST_FRAMES} successive frames in which the tissue keeps still, which tracking "
            "needs. Check the order of the frames, or record at a higher rate."
        )
    return search, gathered


def _blocks(ticks: IntArray, samples_per_frame: int) -> list[IntArray]:
    """The positions of the frames, in blocks of about equal length that span no long pause."""
    most = int(np.clip(MOST_SAMPLES / samples_per_frame, MOST_FRAMES // 3, MOST_FRAMES))
    pauses = [after for after in gaps(ticks.astype(float)) if ticks[after] - ticks[after - 1] > LONGEST_PAUSE]
    runs = np.split(np.arange(len(ticks)), pauses)
    return [block for run in runs for block in np.array_split(run, -(-len(run) // most))]


def _stretches(positions: IntArray) -> list[IntArray]:
    """The indices into ``positions`` of each run of successive ones."""
    return np.split(np.arange(len(positions)), np.flatnonzero(np.diff(positions) > 1) + 1)


def _drift_frames(positions: IntArray) -> list[int]:
    """Indices into ``positions``: evenly spaced over each stretch, and at both its ends."""
    spaced = (np.linspace(run[0], run[-1], len(run) // DRIFT_EVERY + 2) for run in _stretches(positions))
    return np.unique(np.concatenate(list(spaced)).astype(int)).tolist()


def _drift(shifts: dict[int, FloatArray], used: IntArray, times: FloatArray, wavelength: float) -> FloatArray:
    """The tissue's slow (x, z) in each frame that is used. It may jump across the frames that are not."""
    drift, measured = np.zeros((len(used), 2)), np.array(list(shifts), dtype=int)
    for run in _stretches(used):
        if len(within := measured[(measured >= used[run[0]]) & (measured <= used[run[-1]])]):
            drift[run] = slow_drift(times[within], np.array([shifts[each] for each in within]), times[used[run]])
    return drift * (np.hypot(*drift.T).max() > LEAST_DRIFT * wavelength)


def _anatomy(source: Recording | CompressedScan, scan: CompressedScan, of_samples: Image) -> Image:
    """The B-mode of the channel data, if there are any, and otherwise the picture ``of_samples``."""
    if isinstance(source, CompressedScan) and not source.has_channel_data:
        return of_samples
    return bmode(source, frame=of_samples.frame, transmits=scan.transmits, depth=scan.depth)


def _left_out_notes(frames: Sequence[int]) -> list[str]:
    why = "the tissue moves too much, the frames are blank, or too few follow each other"
    return [f"Left out: {frames_in_words(frames)}, where {why}."] if frames else []


def _coding_doubts(scan: CompressedScan) -> list[Doubt]:
    """If each frame is coded by itself, the error follows the tissue, and so lies above the bubbles."""
    if scan.keep != "image" and not (scan.ratio and scan.streams.codec.block_frames == 1):
        return []
    text = (
        f"{scan.name} is coded a frame at a time, so its coding noise hides all but the brightest bubbles. Track the "
        "recording, or compress it again with --keep signal, or with --keep reflectors and a --ratio."
    )
    return [Doubt(text, kind="coding")]


def _sample_doubts(scan: CompressedScan) -> list[Doubt]:
    if scan.numbers_per_trace >= DOUBTFUL_SAMPLES or scan.holds_band:
        return []
    text = (
        f"{scan.numbers_per_trace} samples a trace show only a few bright bubbles, so most may be missed. Track the "
        "recording with --samples auto, or compress it at a lower --ratio."
    )
    return [Doubt(text, kind="samples")]
