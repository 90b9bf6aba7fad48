"""A worker's job: one scan's full-rate image, or its sparse map at one setting."""

import base64
import io
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
import PIL.Image

from io_formats import Acquisition, Recording
from io_formats.array_types import FloatArray, SampleArray
from phantoms import Phantom, Pose, Tolerances, register, simulate
from phantoms.definitions.objects import in_plane
from phantoms.metrics import MEASURES, contrast
from phantoms.metrics.measure import Evidence, Picture, rounded
from phantoms.simulation.recording import noisy
from usfri import locate, reduction
from usfri.beamforming.image import Image
from usfri.beamforming.likeness import likeness
from usfri.beamforming.peaks import REFLECTOR_CONTRAST_DB, find_peaks, peaks_with_contrast
from usfri.compression.scan import CompressedScan
from usfri.evaluation.batch.measurement import Measurement
from usfri.evaluation.batch.plan import ImageTask, MapTask, Scan
from usfri.evaluation.evidence import elements_of, frame_faults_of, speckle_of, stated_gain
from usfri.pipeline.settings import Settings
from usfri.pipeline.study import Study, open_scan
from usfri.preprocessing.frame_faults import FrameFault, frame_doubts
from usfri.preprocessing.window import choose_window

# The longer side of a picture in pixels: enough for a third of a printed page.
PICTURE_SIZE = 560
# Points that trace a boundary's curve in the report.
BOUNDARY_POINTS = 9
# A peak where the phantom lists a wire needs only this many dB over its surroundings. Speckle or noise reaches that
# once in 60,000 resolution cells: too often for a whole image, but not for the hundred cells round a wire.
LISTED_CONTRAST_DB = 12.0

_warmed_up: set[object] = set()


def measure(task: ImageTask | MapTask) -> Measurement:
    """A process's first use of a method loads or compiles its code, so that one is run again to be timed."""
    result = measured(task)
    if (method := result.columns.get("front_end_used")) in _warmed_up:
        return result
    _warmed_up.add(method)
    return measured(task)


def measured(task: ImageTask | MapTask) -> Measurement:
    reading = task.scan.reading
    study = _opened(task.scan).focused(
        Settings(depth=task.scan.depth, transmits=reading.transmits, autofocus=reading.autofocus)
    )
    frames = study.frames(reading.frames)
    # A frame in air, or one that was not recorded, says nothing of the scanner.
    with_echoes = (
        each for each in frames if all(map(_has_echoes, frame_faults_of(study, [each], reading.transmits).values()))
    )
    scored = next(with_echoes, frames[0])
    result = _image(task, study, frames, scored) if isinstance(task, ImageTask) else _map(task, study, scored)
    notes = [*study.source.notes, *result.notes]
    if len(frames) > 1:
        notes.append(f"The targets were scored in frame {scored} alone. Choose another with --frames.")
    return replace(result, notes=list(dict.fromkeys(notes)))


def _has_echoes(fault: FrameFault) -> bool:
    return not (fault.no_echoes or fault.not_finite)


def _map(task: MapTask, study: Study, frame: int) -> Measurement:
    reading, started = task.scan.reading, time.perf_counter()
    chosen = Settings(depth=task.scan.depth, frames=frame, transmits=reading.transmits)
    scan = study.scan(replace(chosen, **vars(task.setting)))
    found = locate(scan, count=reading.count)
    seconds, saving = time.perf_counter() - started, reduction(scan)
    # A multiple is no claim that something lies there.
    points = sorted((point for point in found.points if not point.multiple_of), key=lambda point: -point.amplitude_db)
    spans = [(wall, np.linspace(wall.x_min, wall.x_max, BOUNDARY_POINTS).tolist()) for wall in found.boundaries]
    columns = {
        "front_end_used": scan.front_end,
        "numbers_kept": saving.kept,
        "reduction_recorded": round(saving.against_recorded, 2),
        "reduction_iq": round(saving.against_decimated, 2),
        "reduction_bytes": round(saving.in_bytes, 2),
        "keep": scan.keep,
        "ratio_reached": round(saving.ratio, 2),
        "likeness": rounded(scan.likeness),
        "sound_speed": rounded(scan.acquisition.sound_speed),
    }
    return Measurement(
        points=[[float(v) for v in ((p.x, p.z) if np.isnan(p.y) else (p.x, p.y, p.z))] for p in points],
        depth=list(scan.depth),
        seconds=seconds,
        notes=[*scan.notes, *found.notes],
        doubts=[str(doubt) for doubt in found.doubts if doubt.kind not in ("samples", "frames")],
        map_doubts=[str(doubt) for doubt in found.doubts if doubt.kind == "samples"],
        boundaries=[[float(wall.depth), *(float(v) for x in xs for v in (x, wall.z_at(x)))] for wall, xs in spans],
        columns=columns | (_kept(task, study, scan, frame) if scan.has_channel_data and not study.archive else {}),
    )


def _kept(task: MapTask, study: Study, scan: CompressedScan, frame: int) -> dict[str, float | None]:
    """The restored image against the full-rate one, with the cysts where the latter shows them."""
    full, restored = study.full_image(scan, frame), study.kept_image(scan, frame)
    picture = Picture(restored.envelope, restored.x, restored.z, find_peaks(full)[:, :2])
    values = contrast.measure(Evidence(phantom=_seen(task.image, picture), picture=picture)).values
    kept = {column.name.replace("image_", "kept_"): values.get(column.name) for column in contrast.MEASURE.columns}
    return kept | {"likeness": rounded(likeness(full, restored))}


def _image(task: ImageTask, study: Study, frames: Sequence[int], scored: int) -> Measurement:
    """An archive has its elements' measures, and has an image only if it kept channel data."""
    acquisition, transmits = study.source.acquisition, task.scan.reading.transmits
    result, picture = Measurement(columns={"array": _array(acquisition), "probe_id": acquisition.probe_id}), None
    if not study.archive or study.archive.has_channel_data:
        started = time.perf_counter()
        image = study.image(scored, transmits, task.scan.depth)
        # A matrix probe's slice shows targets that lie beside it as peaks too, whose widths would mislead.
        whole = not acquisition.probe.is_matrix
        peaks = _peaks(task, image) if whole else np.empty((0, 3))
        picture = Picture(image.envelope, image.x, image.z, peaks[:, :2])
        result = replace(
            result,
            points=picture.peaks.tolist(),
            levels=peaks[:, 2].tolist(),
            seconds=time.perf_counter() - started,
            picture=_picture(image),
            extent=[float(edge) for edge in image.extent],
            shows_targets=whole,
            notes=["The image is the one that the archive restores."] if study.archive else [],
        )
    seen = _seen(task, picture)
    faults = frame_faults_of(study, frames, transmits)
    sound = [frame for frame in frames if frame not in faults] or [scored]
    evidence = Evidence(
        phantom=seen,
        picture=picture,
        elements=elements_of(study, sound, transmits),
        dead_by_frame={frame: fault.dead for frame, fault in faults.items() if fault.dead},
        speckle=speckle_of(study, sound, transmits, seen),
        element_count=acquisition.probe.count,
        gain=stated_gain(acquisition),
    )
    if evidence.elements is None and not evidence.dead_by_frame and not acquisition.is_lines:
        why = "the archive holds no measure of them" if study.archive else "they are too few, or the echoes too faint"
        result.notes.append(f"The elements were not judged: {why}.")
    # Elements that die are the probe's fault, and fail it. The other faults of a frame are doubts.
    others = {frame: other for frame, fault in faults.items() if (other := replace(fault, dead=()))}
    readings = {each.name: vars(each.measure(evidence)) for each in MEASURES}
    return replace(result, readings=readings, doubts=list(map(str, frame_doubts(others))))


def _peaks(task: ImageTask, image: Image) -> FloatArray:
    """The clear peaks (x, z, level in dB), and for each wire that has none the strongest faint peak near its place."""
    peaks = peaks_with_contrast(image, contrast_db=LISTED_CONTRAST_DB if task.scan.truth else REFLECTOR_CONTRAST_DB)
    is_kept = peaks[:, 3] >= REFLECTOR_CONTRAST_DB
    seen = _seen(task, Picture(image.envelope, image.x, image.z, peaks[is_kept, :2]))
    for wire in in_plane(seen.wires) if seen else ():
        near = np.flatnonzero(np.linalg.norm(peaks[:, :2] - wire, axis=1) <= Tolerances.position)
        if not is_kept[near].any():
            is_kept[near[:1]] = True
    return peaks[is_kept, :3]


def _seen(task: ImageTask, picture: Picture | None) -> Phantom | None:
    if not (truth := task.scan.truth) or not task.register or not picture:
        return truth
    return (register(picture.peaks, truth.wires, truth.tolerances.position) or Pose()).view(truth)


def _array(acquisition: Acquisition) -> str:
    """What tells one make of probe from another, such as "128 elements, pitch 0.3 mm, 5 MHz"."""
    probe, frequency = acquisition.probe, acquisition.center_frequency
    noun = ("line" if acquisition.is_lines else "element") + "s" * (probe.count > 1)
    parts = [f"{probe.count} {noun}", probe.is_matrix and "matrix", probe.radius and "curved"]
    parts += [probe.pitch and f"pitch {probe.pitch * 1e3:.2f} mm", frequency and f"{frequency / 1e6:.1f} MHz"]
    return ", ".join(str(part) for part in parts if part)


def _picture(image: Image) -> str:
    picture, jpeg = PIL.Image.fromarray(image.grey()), io.BytesIO()
    picture.thumbnail((PICTURE_SIZE, PICTURE_SIZE))
    picture.save(jpeg, "jpeg", quality=85)
    return base64.b64encode(jpeg.getvalue()).decode("ascii")


def _opened(scan: Scan) -> Study:
    if isinstance(scan.source, Study):
        return scan.source
    if isinstance(scan.source, Phantom):
        return Study(_simulated(scan))
    source = open_scan(scan.source, describe=scan.reading.describe, **scan.reading.overrides)
    return Study(_with_noise(_layered(source, scan), scan) if isinstance(source, Recording) else source)


def _layered(recording: Recording, scan: Scan) -> Recording:
    if not (medium := scan.medium) or recording.acquisition.layers:
        return recording
    acquisition = recording.acquisition.with_layers(medium.layers)
    if "sound_speed" not in scan.reading.overrides:
        acquisition = acquisition.with_sound_speed(medium.sound_speed)
    note = f"The phantom's layers are used, above a medium of {acquisition.sound_speed:.0f} m/s."
    return replace(recording, acquisition=acquisition, notes=(*recording.notes, note))


@lru_cache(maxsize=1)
def _simulated(scan: Scan) -> Recording:
    """A scan's tasks come one after another, and share its simulation."""
    assert isinstance(scan.source, Phantom)
    return simulate(scan.source, seed=scan.seed or 0, snr=scan.snr)


def _with_noise(recording: Recording, scan: Scan) -> Recording:
    """The strongest echo is sought inside the window, since the transmit pulse is none."""
    if scan.snr is None:
        return recording
    peak = float(np.abs(choose_window(recording, scan.depth).cut(recording.frame(0))).max())
    deviation = peak * 10 ** (-scan.snr / 20)

    def read_frame(index: int) -> SampleArray:
        generator = np.random.default_rng([scan.seed or 0, index])
        return noisy(recording.frame(index), recording.acquisition, deviation, generator)

    return replace(recording, read_frame=read_frame)
