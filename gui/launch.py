"""Starting Qt, or saying what it lacks, and running the window."""

import gc
import os
import signal
import sys
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

from gui.view import Query
from io_formats import InputError
from io_formats.output import check_output, whole_file
from usfri.console import BAD_INPUT
from usfri.console.terminal import complain, remark, say

if TYPE_CHECKING:
    from PySide6.QtWidgets import QApplication

    from gui.widgets.window import Window

QT_LIBRARIES = "libegl1 libgl1 libglib2.0-0 libfontconfig1 libdbus-1-3 libxkbcommon0"
X11_LIBRARIES = "libxcb-cursor0 libxcb-icccm4 libxcb-keysyms1 libxcb-shape0 libxkbcommon-x11-0"
WITHOUT_WINDOW = "Without a window, use --screenshot OUT.png, or: usfri compare FILE -o OUT.html"
SCREENSHOT_SIZE = 1366, 768
# Python runs a signal's handler only when it has control, so a timer gives it that every so many milliseconds.
TICK_MS = 50


def launch(query: Query | None, named: Path | None, *, screenshot: Path | None, debug: bool) -> None:
    """Show the window until it is closed or, with ``screenshot``, until that is saved."""
    application = _application(needs_display=screenshot is None)
    from PySide6.QtCore import QTimer

    from gui.computing.worker import Worker
    from gui.state.session import Session

    with closing(Worker(debug=debug)) as worker:
        from pyqtgraph.util.garbage_collector import GarbageCollector

        from gui.widgets.theme import apply_theme
        from gui.widgets.window import Window

        apply_theme(application)
        session = Session(worker)
        window = Window(session, interactive=screenshot is None)
        if screenshot:
            window.resize(*SCREENSHOT_SIZE)
        window.show()
        # Qt's objects must die in this thread, so cycles are collected by a timer here, and only among new objects.
        gc.freeze()
        collector = GarbageCollector()

        endings: list[BaseException] = []

        def end(cause: BaseException) -> None:
            endings.append(cause)
            application.exit()

        ticks = QTimer(interval=TICK_MS)
        ticks.timeout.connect(lambda: screenshot and not session.busy and application.exit())
        ticks.start()
        if screenshot:
            session.failed.connect(lambda text: end(InputError(text)))
            session.values_needed.connect(lambda _, error: end(error))
            worker.compiling.connect(remark)
        if query:
            session.open(query, named=named)
        elif named:
            QTimer.singleShot(0, lambda: session.open_file(named))  # a failure can end only a loop that runs
        before = signal.signal(signal.SIGINT, lambda *_: end(KeyboardInterrupt()))
        application.exec()
        signal.signal(signal.SIGINT, before)
        ticks.stop()
        collector.timer.stop()
        gc.enable()
        if endings:
            raise endings[0]
        if screenshot:
            application.processEvents()  # so that the last result is laid out
            _save(window, screenshot)


def _save(window: "Window", path: Path) -> None:
    result = window.session.result
    with whole_file(check_output(path, result.facts.input_files if result else ())) as partial:
        if not window.grab().save(str(partial), "PNG"):
            raise InputError(f"Cannot write {path}. Make room, or choose another place.")
    if result:
        headline = window.session.sheet or result.headline
        say(f"{headline.first_line}.\n{'. '.join(headline.details)}.")
    say(f"Wrote {path}.")


def _application(*, needs_display: bool) -> "QApplication":
    try:
        from PySide6 import QtCore, QtWidgets
    except ModuleNotFoundError as error:
        raise InputError("The viewer needs Qt. Install it with: pip install PySide6-Essentials pyqtgraph") from error
    except ImportError as error:
        raise InputError(
            f"Qt cannot load: {error}.\nOn Debian or Ubuntu: sudo apt install {QT_LIBRARIES} {X11_LIBRARIES}\n"
            "The usfri commands work without them, such as: usfri compare FILE -o OUT.html"
        ) from error
    if isinstance(running := QtWidgets.QApplication.instance(), QtWidgets.QApplication):
        return running

    if sys.platform == "linux" and not os.environ.get("QT_QPA_PLATFORM"):
        has_display = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
        if not needs_display:
            os.environ["QT_QPA_PLATFORM"] = "xcb;offscreen" if os.environ.get("DISPLAY") else "offscreen"
        elif not has_display:
            raise InputError(f"There is no display. Run this on a desktop, or connect with ssh -X.\n{WITHOUT_WINDOW}")

    def instead_of_aborting(kind: QtCore.QtMsgType, _: object, text: str) -> None:
        if kind == QtCore.QtMsgType.QtFatalMsg:
            complain(
                "Qt cannot open a window. Check that the display is running, and that Qt has its libraries."
                f"\nOn Debian or Ubuntu: sudo apt install {X11_LIBRARIES}\n{WITHOUT_WINDOW}"
            )
            sys.stderr.flush()
            os._exit(BAD_INPUT)  # Qt aborts as soon as this handler returns

    QtCore.qInstallMessageHandler(instead_of_aborting)
    application = QtWidgets.QApplication(["usfri-view"])
    QtCore.qInstallMessageHandler(_pass_on)
    return application


def _pass_on(_kind: object, _context: object, text: str) -> None:
    """Qt's messages, less the one that it gives for every window that is drawn off screen."""
    if "propagateSizeHints" not in text:
        remark(text)
