"""How a batch scales: two workers against one, and the parent's memory from 20 scans to 200."""

import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from benchmarks.timing import Row, print_rows
from io_formats import write_uff
from phantoms import load_phantom, simulate

FEW, MANY = 20, 200

# Each batch runs in a new process, which prints its time and its own peak memory, without its workers'.
# Linux's ru_maxrss would start from the peak of the process that launched it, so the memory is sampled instead.
BATCH = """
import sys, threading, time, psutil
peak = [0]
def watch(me=psutil.Process()):
    while True:
        peak[0] = max(peak[0], me.memory_info().rss)
        time.sleep(0.05)
threading.Thread(target=watch, daemon=True).start()
started = time.perf_counter()
from usfri.evaluation.batch import evaluate
rows = evaluate(sys.argv[3:], sys.argv[2], phantom="block", workers=int(sys.argv[1])).rows
assert len(rows) == len(sys.argv[3:]) and not any(row["error"] for row in rows)
print(time.perf_counter() - started, peak[0])
"""


def measure() -> list[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        scans = _write_scans(folder)
        _batch(scans[:1], folder / "compiling", 1)
        _, memory_few = _batch(scans[:FEW], folder / "few", 2)
        runs = [_batch(scans, folder / f"run-{turn}", workers) for turn, workers in enumerate((2, 1, 2, 1))]
        (two, memory_many), (one, _) = min(runs[::2]), min(runs[1::2])
    return [
        (f"{MANY} scans, two workers against one", f"{one / two:.2f} times ({one:.0f} s, {two:.0f} s)", "at least 1.6"),
        (
            f"Parent's peak memory, {MANY} scans against {FEW}",
            f"{memory_many / memory_few:.2f} times ({memory_many / 1e6:.0f} MB, {memory_few / 1e6:.0f} MB)",
            "flat: at most 1.1",
        ),
    ]


def _write_scans(folder: Path) -> list[Path]:
    """Scans of the metal block that differ in their noise."""
    recording = simulate(load_phantom("block"), frames=MANY)
    paths = [folder / f"{index:03}.uff" for index in range(MANY)]
    for index, path in enumerate(paths):
        write_uff(replace(recording, frame_count=1, read_frame=recording.frame(index)[None].__getitem__), path)
    return paths


def _batch(scans: list[Path], output: Path, workers: int) -> tuple[float, float]:
    command = [sys.executable, "-c", BATCH, str(workers), str(output), *map(str, scans)]
    seconds, memory = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.split()
    return float(seconds), float(memory)


if __name__ == "__main__":
    print_rows(measure())
