"""The loop of the computing process: take a request, report progress, send the outcome."""

import signal
import traceback
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import TYPE_CHECKING

from gui.computing import messages
from gui.computing.messages import Outcome, Request, Step
from gui.computing.sheets import FlowRequest, VesselsRequest
from gui.view import Query
from io_formats import InputError

if TYPE_CHECKING:
    from gui.computing.engine import Engine

STOP = "stop"
OUT_OF_MEMORY = "Memory may have run out: try fewer transmits, or a narrower depth window."
COMPILING = "Compiling the fast loops: once for each, on its first use"


class Stopped(BaseException):
    """Not an ``Exception``, so that no reader takes it for a damaged file."""


def serve(requests: Connection, replies: Connection, scratch: Path, debug: bool) -> None:
    """Answer until the window closes its end of ``requests``."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the window's to handle
    # These bring numba, which the window's own process never loads.
    from gui.computing.engine import Engine
    from usfri.runtime.compiled import on_first_compile

    compiling = False

    def progress(stage: str, done: int, total: int) -> None:
        if requests.poll():
            raise Stopped
        if not compiling:  # more kernels are likely to follow, so that notice stays until the request ends
            replies.send(Step(stage, done, total))

    def announce() -> None:
        nonlocal compiling
        compiling = True
        replies.send(Step(COMPILING))

    engine = Engine(scratch, progress)
    with suppress(EOFError, OSError):
        while True:
            if (request := requests.recv()) != STOP:
                compiling = False
                with on_first_compile(announce):
                    replies.send(_outcome(engine, request, debug))


def _outcome(engine: "Engine", request: Request, debug: bool) -> Outcome:
    try:
        return Outcome(_answer(engine, request))
    except Stopped:
        return Outcome()
    except Exception as error:
        if debug:
            traceback.print_exc()
        if isinstance(error, InputError):
            return Outcome(error=error)
        unexpected = f"{type(error).__name__}: {error}. Start usfri-view with --debug, and report what it prints."
        return Outcome(error=InputError(OUT_OF_MEMORY if isinstance(error, MemoryError) else unexpected))


def _answer(engine: "Engine", request: Request) -> object:
    match request:
        case Query():
            return engine.result(request, complete=False)
        case messages.CompleteRequest(query):
            return engine.result(query, complete=True)
        case messages.LineRequest(query, x):
            return engine.line(query, x)
        case messages.ChannelsRequest(query, transmit):
            return engine.channels(query, transmit)
        case FlowRequest():
            from gui.computing.flow import flow_sheet

            return flow_sheet(engine, request)
        case VesselsRequest():
            from gui.computing.vessels import vessels_sheet

            return vessels_sheet(engine, request)
        case messages.PreviewRequest(path, values):
            return engine.preview(path, values)
        case messages.EvaluationRequest():
            from gui.computing.evaluation import evaluate

            return evaluate(engine, request)
        case messages.ExportRequest():
            from gui.computing.exports import export

            return export(engine, request)
