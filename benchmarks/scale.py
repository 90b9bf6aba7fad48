"""How time and peak memory grow with the frames, the trace length and the channels, through whole commands."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.scenes import four_pins
from benchmarks.timing import Row, print_rows
from io_formats import write_uff

COMMANDS = {
    "compress": ["-o", "out.fri.h5"],
    "echoes": ["-o", "out.csv"],
    "locate": ["-o", "out.csv", "--front-end", "coherent"],
    "bmode": ["-o", "out.dcm"],
    "convert": ["-o", "out.uff"],
}
SMALL = {"channels": 32, "samples": 800}
# ru_maxrss would start from this process's own peak, which a child inherits on Linux.
RUNNER = """
from usfri.__main__ import program
assert program() == 0
print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""


def _cost(folder: str, command: str, file: str) -> tuple[float, float]:
    """Seconds, and peak megabytes."""
    start = time.perf_counter()
    arguments = [sys.executable, "-c", RUNNER, command, file, *COMMANDS[command], "--overwrite"]
    printed = subprocess.run(arguments, cwd=folder, check=True, capture_output=True, text=True).stdout
    return time.perf_counter() - start, int(printed.split()[-1]) / 1e3


def _growth(commands: list[str], what: str, base: dict[str, int], grown: dict[str, int], goal: str) -> list[Row]:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, size in (("warm", base | {"frames": 1}), ("base", base), ("grown", base | grown)):
            write_uff(four_pins(**size), Path(folder, f"{name}.uff"))
        for command in commands:
            _, before, after = (_cost(folder, command, f"{name}.uff") for name in ("warm", "base", "grown"))
            measured = (
                f"time {after[0] / before[0]:.1f} times ({after[0]:.1f} s), "
                f"memory {after[1] / before[1]:.2f} times ({after[1]:.0f} MB)"
            )
            rows.append((f"`{command}`, {what}", measured, goal))
    return rows


def measure() -> list[Row]:
    base, heavy = SMALL | {"frames": 100}, ["compress", "locate"]
    return [
        *_growth(list(COMMANDS), "100 to 1000 frames", base, {"frames": 1000}, "at most 11 and 1.3 times"),
        *_growth(heavy, "800 to 8000 samples, 100 frames", base, {"samples": 8000}, "reported"),
        *_growth(heavy, "32 to 320 channels, 100 frames", base, {"channels": 320}, "reported"),
    ]


if __name__ == "__main__":
    print_rows(measure())
