"""How fast the viewer draws, and how long its interface thread is ever held."""

import os
import time
from collections.abc import Callable
from contextlib import closing
from functools import partial
from itertools import pairwise
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from PySide6.QtCore import QEventLoop, Qt, QTimer
from PySide6.QtWidgets import QApplication

from benchmarks.timing import Row, print_rows
from gui.computing.worker import Worker
from gui.state import outputs
from gui.state.phantom import phantom_query
from gui.state.session import Session
from gui.view import View
from gui.widgets.theme import apply_theme
from gui.widgets.window import Window
from io_formats import write_uff
from phantoms import load_phantom, simulate

WINDOW_SIZE = 1366, 768
FRAMES, REDRAWS = 3, 60
PULSE_MS = 2


def measure() -> list[Row]:
    """On the qa phantom, drawn in software. Set QT_QPA_PLATFORM to measure on a screen instead of off it."""
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    application = QApplication.instance() or QApplication([])
    apply_theme(application)
    with TemporaryDirectory() as folder, closing(Worker()) as worker:
        write_uff(simulate(load_phantom("qa"), frames=FRAMES), Path(folder, "qa.uff"))
        session = Session(worker)
        window = Window(session, interactive=False)
        window.resize(*WINDOW_SIZE)
        window.show()
        application.processEvents()
        held = _longest_hold(
            session,
            lambda: session.open_file(Path(folder, "qa.uff")),
            lambda: session.look(plots=True, panel="channel"),
            lambda: session.look(panel="all-channels"),
            lambda: session.look(panel="line", line=5e-3),
            lambda: outputs.export(session, "page", Path(folder, "page.html")),
            lambda: outputs.export(session, "picture", Path(folder, "picture.png"), pixels=window.workspace.picture()),
            lambda: session.compress_with(samples=41, depth=(5e-3, 50e-3)),
            *[lambda: session.player.step(1)] * FRAMES,
        )
        if session.result is None or window.error.isVisible():
            raise RuntimeError(window.error.text.text())
        pane = window.workspace.images.panes[0]
        rates = {
            "gain": _rate(lambda step: window.workspace.controls.gain.step(1 if step % 20 < 10 else -1)),
            "zoom": _rate(lambda step: pane.zoom(0.5 if step % 20 < 10 else -0.5)),
        }
        session.look(zoom=None)
        session.play(True)
        rates["cached cine"] = _rate(lambda _: session.player.step(1))
        session.play(False)
        answers = _slider_answers(session, window)
        disk = Path(os.environ.get("USFRI_TEST_DATA", ""), "disk", "disk.mat")
        cine = _cine_rows(session, window, disk) if disk.exists() else []
        window.close()
    rows = [(f"Viewer: {what}", f"{rate:.0f} frames a second", "30 or more") for what, rate in rates.items()]
    rows += [(f"Viewer: a step of the {what} slider", f"{taken:.2f} s", "at most 0.25 s") for what, taken in answers]
    return [*rows, *cine, ("Viewer: longest hold of the interface thread", f"{held * 1e3:.0f} ms", "at most 100 ms")]


def _slider_answers(session: Session, window: Window) -> list[tuple[str, float]]:
    """The median seconds from a move to a setting not seen before until its result is painted."""
    keeping, answers = window.workspace.controls.keeping, []
    _longest_hold(session, lambda: session.open(phantom_query("qa"), View()))
    for name, keep, slider, values in (
        ("N", "reflectors", keeping.samples, (17, 21, 25, 41, 49)),
        ("ratio", "image", keeping.ratio, (8, 12, 15, 20, 30)),
    ):
        _longest_hold(session, partial(session.compress_with, keep=keep, samples=None))
        times = []
        for value in values:
            start = time.perf_counter()
            slider.bar.setValue(slider.values.index(value))
            wait_until(lambda: session.is_current)
            window.repaint()
            times.append(time.perf_counter() - start)
            _longest_hold(session)
        answers.append((name, median(times)))
    return answers


def _cine_rows(session: Session, window: Window, path: Path) -> list[Row]:
    """The first pass through a measured cine, and the clutter slider of its Flow view."""
    for _ in range(2):  # the first round compiles, and opening the file again forgets its frames
        _longest_hold(session, partial(session.open_file, path))
        frames, start = session.result.facts.frames, time.perf_counter()
        session.play(True)
        wait_until(lambda last=frames[-1]: session.result.query.frame == last)
        rate = (len(frames) - 1) / (time.perf_counter() - start)
        session.play(False)
    _longest_hold(session, partial(session.switch_to, "flow"))
    times = []
    for _ in range(5):
        start = time.perf_counter()
        window.workspace.controls.motion.clutter.step(1)
        wait_until(lambda: session.motion.is_current)
        window.repaint()
        times.append(time.perf_counter() - start)
    return [
        ("Viewer: first pass through the disk cine", f"{rate:.0f} frames a second", "10 or more"),
        ("Viewer: a step of the clutter slider", f"{median(times):.2f} s", "at most 0.25 s"),
    ]


def wait_until(condition: Callable[[], bool]) -> None:
    while not condition():
        QApplication.processEvents(QEventLoop.ProcessEventsFlag.WaitForMoreEvents)


def _rate(change: Callable[[int], object]) -> float:
    """Changes a second, each one painted before the next."""
    start = time.perf_counter()
    for step in range(REDRAWS):
        change(step)
        QApplication.processEvents()
    return REDRAWS / (time.perf_counter() - start)


def _longest_hold(session: Session, *actions: Callable[[], object]) -> float:
    """The longest gap in a fast timer's pulse while each action is taken and its work finishes."""
    loop, waiting, beats = QEventLoop(), list(actions), [time.perf_counter()]

    def beat() -> None:
        beats.append(time.perf_counter())
        if not session.busy:
            waiting.pop(0)() if waiting else loop.quit()

    pulse = QTimer(interval=PULSE_MS, timerType=Qt.TimerType.PreciseTimer)
    pulse.timeout.connect(beat)
    pulse.start()
    loop.exec()
    pulse.stop()
    return max(later - earlier for earlier, later in pairwise(beats))


if __name__ == "__main__":
    print_rows(measure())
