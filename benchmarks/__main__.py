"""All speed and memory figures in one run, as the table of docs/performance.md. Name modules to run only those."""

import os
import platform
import sys
from importlib import import_module
from importlib.metadata import version

from benchmarks.timing import print_rows

BENCHMARKS = (
    "speed",
    "doppler",
    "tracking",
    "keeping",
    "archiving",
    "volumes",
    "scale",
    "large_files",
    "batch",
    "viewer",
    "interfaces",
)

if __name__ == "__main__":
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "numba", "pymust"))
    machine = f"{os.cpu_count()} cores, {platform.system()} {platform.machine()}"
    print(f"{machine}, Python {platform.python_version()}, {libraries}\n")
    print_rows([("Work", "Measured", "Goal"), ("---",) * 3])
    for name in sys.argv[1:] or BENCHMARKS:
        print_rows(import_module(f"benchmarks.{name}").measure())
