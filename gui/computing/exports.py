"""Writing what is on screen to a file."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace

from PIL import Image as Picture

import usfri
from gui.computing.engine import Engine
from gui.computing.flow import clutter_of, doppler_studies, one_ensemble
from gui.computing.messages import ExportRequest
from gui.computing.sheets import FlowRequest
from gui.computing.vessels import tracking_of
from io_formats.output import whole_file
from usfri.beamforming.image import Image
from usfri.evaluation.doppler_files import write_doppler
from usfri.pipeline.beamformed import times_by_frame
from usfri.runtime.doubt import once
from usfri.runtime.progress import reporting
from usfri.storage.dicom import write_dicom
from usfri.storage.gif import frame_durations, write_gif


def export(engine: Engine, request: ExportRequest) -> str:
    """Write the file, and say what was written."""
    query, path = request.query, request.path
    recording = engine.opened(query.source).recording
    if isinstance(request.sheet, FlowRequest) and request.kind != "picture":
        return _export_flow(engine, request, request.sheet)
    match request.kind:
        case "picture":
            assert request.pixels is not None
            with whole_file(path) as partial:
                Picture.fromarray(request.pixels).save(partial, "PNG")
        case "points":
            found = engine.map(query)
            inputs = (*found.input_files, *(recording.input_files if recording else ()))
            if beside := usfri.write_map(replace(found, input_files=inputs), path):
                return f"Wrote {path} and {beside.name}."
        case "archive":
            usfri.write_archive(engine.tested(query), path, progress=engine.progress)
        case "page":
            compared = engine.comparison(query, engine.kept_image(query))
            found = replace(compared.map, doubts=once(compared.map.doubts, engine.tested(query).doubts))
            usfri.write_comparison(replace(compared, map=found), path)
        case "tracks":
            assert request.sheet
            usfri.write_tracking(tracking_of(engine, request.sheet.query), path)
        case "gif":
            scan = engine.scan(query)
            durations = frame_durations(scan.frame_times, scan.frame_count)
            write_gif(
                _pictures(engine, request, scan.frames), durations, path, dynamic_range=request.greys.dynamic_range
            )
        case "dicom" | "dicom-cine":
            scan, reference = engine.scan(query), engine.reference(query)
            frames = scan.frames if request.kind == "dicom-cine" else [query.frame]
            write_dicom(
                _pictures(engine, request, frames),
                path,
                frame_times=times_by_frame(scan),
                patient=request.patient,
                reference=reference,
                **asdict(request.greys),
            )
            if request.restored or not recording:
                return f"Wrote {path}, marked as lossy."
    return f"Wrote {path}."


def _pictures(engine: Engine, request: ExportRequest, frames: Sequence[int | None]) -> Iterator[Image]:
    draw = engine.kept_image if request.restored else engine.image
    return (draw(replace(request.query, frame=frame)) for frame in reporting(frames, "Writing", engine.progress))


def _export_flow(engine: Engine, request: ExportRequest, shown: FlowRequest) -> str:
    """As ``usfri doppler`` writes it, but for a single DICOM image, which is of the ensemble on screen."""
    studies, flow = doppler_studies(engine, shown), shown.flow
    if request.kind == "dicom":
        results = one_ensemble(engine, shown)
    else:
        results = [study.run(clutter_of(flow), flow.gate, engine.progress) for study in studies]
    write_doppler(
        results[-1], request.path, full_rate=results[0] if len(results) > 1 else None, patient=request.patient
    )
    return f"Wrote {request.path}."
