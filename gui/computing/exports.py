"""Writing what is on screen to a file."""

from dataclasses import asdict, replace

from PIL import Image as Picture

import usfri
from gui.computing.engine import Engine
from gui.computing.messages import ExportRequest
from io_formats.output import whole_file
from usfri.pipeline.beamformed import times_by_frame
from usfri.runtime.doubt import once
from usfri.runtime.progress import reporting
from usfri.storage.dicom import write_dicom


def export(engine: Engine, request: ExportRequest) -> str:
    """Write the file, and say what was written."""
    query, path = request.query, request.path
    recording = engine.opened(query.source).recording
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
        case "dicom" | "dicom-cine":
            scan, reference = engine.scan(query), engine.reference(query)
            draw = engine.kept_image if request.restored else engine.image
            frames = scan.frames if request.kind == "dicom-cine" else [query.frame]
            write_dicom(
                (draw(replace(query, frame=frame)) for frame in reporting(frames, "Writing", engine.progress)),
                path,
                frame_times=times_by_frame(scan),
                patient=request.patient,
                reference=reference,
                **asdict(request.greys),
            )
            if request.restored or not recording:
                return f"Wrote {path}, marked as lossy."
    return f"Wrote {path}."
