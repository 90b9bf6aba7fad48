"""What the viewer can write, and under which names."""

from pathlib import Path
from typing import Any, Literal, TypeAlias

from gui.computing.messages import ExportKind, ExportRequest, Result
from gui.state.calipers import write_calipers
from gui.state.motion import request_for
from gui.state.saved_view import SUFFIX, write_view
from gui.state.session import Session
from io_formats import InputError
from io_formats.output import check_output

SaveKind: TypeAlias = Literal["view", "calipers"]

# For each thing that can be written: what it is, and how its name ends.
OUTPUTS = {
    "picture": ("PNG picture", ".png"),
    "points": ("Table of points", ".csv"),
    "calipers": ("Table of calipers", ".csv"),
    "archive": ("usfri archive", ".fri.h5"),
    "page": ("Page", ".html"),
    "dicom": ("DICOM image", ".dcm"),
    "dicom-cine": ("DICOM cine", ".dcm"),
    "gif": ("GIF cine", ".gif"),
    "tracks": ("Folder of tracks", ""),
    "view": ("Saved view", SUFFIX),
}


def export(session: Session, kind: ExportKind, path: Path, **extras: Any) -> None:
    """Have the computing process write it."""
    if result := _result_to_write(session, kind, path):
        query, view = result.query, session.view
        request = ExportRequest(
            kind=kind, path=path, query=query, greys=view.greys, sheet=request_for(query, view), **extras
        )
        session.worker.submit(request, session.said.emit, lambda error: session.failed.emit(str(error)))


def save(session: Session, kind: SaveKind, path: Path) -> None:
    """Write what needs no computing."""
    if result := _result_to_write(session, kind, path):
        try:
            if kind == "view":
                write_view(path, result.query, session.view)
            else:
                write_calipers(path, result.query, session.view.calipers)
        except InputError as error:
            session.failed.emit(str(error))
        else:
            session.said.emit(f"Wrote {path}.")


def _result_to_write(session: Session, kind: str, path: Path) -> Result | None:
    """Check the name. Whether another file of that name may be replaced is for its writer to say."""
    inputs = session.result.facts.input_files if session.result else ()
    try:
        if kind != "tracks":  # a folder
            check_output(path, inputs, (OUTPUTS[kind][1],), overwrite=True)
    except InputError as error:
        session.failed.emit(str(error))
        return None
    return session.result
