"""Every feature as users call it, from Python, the command line and the viewer, on a small and a large input.

No setting was tuned on these inputs. Each time includes opening the file, and writing the result.
"""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from PySide6.QtWidgets import QApplication

import usfri
from benchmarks.scenes import steered_waves
from benchmarks.timing import best_times, print_rows
from benchmarks.viewer import wait_until
from gui.computing.worker import Worker
from gui.state.session import Session
from gui.widgets.window import Window
from io_formats import Probe, Recording, Transmit, write_uff
from phantoms import load_phantom, simulate
from phantoms.contrast import CARRIER, SOUND_SPEED, contrast_phantom

ARCHIVE = "scan.fri.h5"


@dataclass(frozen=True)
class Feature:
    """A ``command`` with SCAN for its input, and the same work in ``python`` and in the ``viewer``, if it can."""

    command: str
    python: Callable[[Path], object]
    viewer: Callable[[Session, Path], object] | None = None


def _opened(session: Session, path: Path) -> None:
    session.switch_to("b-mode")
    session.open_file(path)
    wait_until(lambda: not session.worker.busy)


def _in_motion(mode: str, session: Session, path: Path) -> None:
    _opened(session, path)
    session.switch_to(mode)
    wait_until(lambda: session.sheet is not None and session.motion.is_current)


def _kernel_samples(path: Path, **options: object) -> usfri.CompressedScan:
    return usfri.compress(usfri.open_scan(path), keep="reflectors", **options)


def _compared(path: Path) -> None:
    recording = usfri.open_scan(path)
    usfri.write_comparison(usfri.compare(recording, usfri.compress(recording)), path.with_name("page.html"))


COMPRESS = Feature(
    f"compress SCAN -o {ARCHIVE} --overwrite",
    lambda path: usfri.write_archive(
        usfri.compress(usfri.open_scan(path), lazy=True), path.with_name(ARCHIVE), overwrite=True
    ),
)
VERIFY = Feature(
    f"verify {ARCHIVE} --recording SCAN", lambda path: usfri.verify(path.with_name(ARCHIVE), recording=path)
)
ON_A_FRAME = (
    COMPRESS,
    VERIFY,
    Feature("bmode SCAN -o b.npz", lambda path: usfri.bmode(usfri.open_scan(path))),
    Feature("locate SCAN -o map.csv", lambda path: usfri.locate(_kernel_samples(path))),
    Feature("echoes SCAN -o echoes.csv", lambda path: usfri.echoes(_kernel_samples(path, front_end="envelope"))),
    Feature("compare SCAN -o page.html", _compared, _opened),
)
ON_A_CINE = (
    COMPRESS,
    VERIFY,
    Feature(
        f"convert {ARCHIVE} -o back.uff --overwrite",
        lambda path: write_uff(
            usfri.restore(usfri.open_scan(path.with_name(ARCHIVE))), path.with_name("back.uff"), overwrite=True
        ),
    ),
    Feature("doppler SCAN -o flow.npz", lambda path: usfri.doppler(usfri.open_scan(path)), partial(_in_motion, "flow")),
    Feature(
        "track SCAN -o tracks --overwrite",
        lambda path: usfri.write_tracking(usfri.track(usfri.open_scan(path)), path.with_name("tracks"), overwrite=True),
        partial(_in_motion, "vessels"),
    ),
)


def _contrast_cine(elements: int, angles: int, frames: int) -> Recording:
    """Baseband IQ, sampled at the carrier, as contrast studies store it."""
    phantom, probe = contrast_phantom(), Probe.linear(elements, 0.1e-3)
    waves = tuple(Transmit.plane(probe, angle, SOUND_SPEED) for angle in np.radians(np.linspace(-5, 5, angles)))
    taken = replace(
        phantom.acquisition,
        probe=probe,
        transmits=waves,
        signal="iq",
        modulation_frequency=CARRIER,
        sampling_frequency=CARRIER,
        sample_count=192,
        start_times=np.zeros(angles),
    )
    return simulate(replace(phantom, acquisition=taken), seed=7, frames=frames)


INPUTS: dict[str, tuple[Callable[[], Recording], tuple[Feature, ...]]] = {
    "small frame": (lambda: simulate(load_phantom("sector"), seed=7), ON_A_FRAME),
    "large frame": (partial(steered_waves, 75), ON_A_FRAME),
    "small cine": (partial(_contrast_cine, 48, 3, 64), ON_A_CINE),
    "large cine": (partial(_contrast_cine, 128, 5, 300), ON_A_CINE),
}


def measure(names: tuple[str, ...] = tuple(INPUTS)) -> Iterator[tuple[str, ...]]:
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    application = QApplication.instance() or QApplication([])
    with closing(Worker()) as worker:
        session = Session(worker)
        window = Window(session, interactive=False)
        window.show()
        application.processEvents()
        for name in names:
            make, features = INPUTS[name]
            with TemporaryDirectory() as folder:
                write_uff(make(), path := Path(folder, "scan.uff"))
                for feature in features:
                    what = f"`{feature.command.split()[0]}`, {name} ({path.stat().st_size / 1e6:.3g} MB)"
                    yield what, _seconds(feature, session, path), "reported"
        window.close()


def _seconds(feature: Feature, session: Session, path: Path) -> str:
    """The better of two runs through each interface. The first may have to compile."""
    command = [sys.executable, "-m", "usfri", *feature.command.replace("SCAN", path.name).split()]
    works = {
        "Python": partial(feature.python, path),
        "command": partial(subprocess.run, command, cwd=path.parent, check=True, capture_output=True),
    }
    if feature.viewer:
        works["viewer"] = partial(feature.viewer, session, path)
    times = best_times(*works.values(), rounds=1)
    return ", ".join(f"{name} {taken:.2f} s" for name, taken in zip(works, times, strict=True))


if __name__ == "__main__":
    print_rows(measure(tuple(sys.argv[1:]) or tuple(INPUTS)))
