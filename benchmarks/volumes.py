"""Location in three dimensions: a 32 x 32 probe from 8 numbers a channel, and a sparse array's full matrix.

For the time of release 1.1.0, run the benchmark of the same name in a checkout of it.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import usfri
from benchmarks.timing import Row, print_rows
from io_formats import Acquisition, Probe, Recording, Transmit
from phantoms import Pulse, match_points, simulate_echoes

SPEED, CARRIER = 1540.0, 5e6
# Run in a process of its own, so that its peak memory is that of locating alone.
LOCATING = """
import json, resource, sys, time, usfri
scan = usfri.open_scan(sys.argv[1])
start = time.perf_counter()
found = usfri.locate(scan)
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
print(json.dumps([found.coordinates.tolist(), time.perf_counter() - start, peak]))
"""


def _row(name: str, probe: Probe, transmits: list[Transmit], count: int, samples: int, snr: float, goal: str) -> Row:
    generator = np.random.default_rng(0)
    acquisition = Acquisition(
        probe=probe, transmits=transmits, sampling_frequency=4 * CARRIER, sound_speed=SPEED, sample_count=1000
    )
    depths = np.linspace(8e-3, 34e-3, count) + generator.uniform(-5e-4, 5e-4, count)
    points = np.column_stack([generator.uniform(-4e-3, 4e-3, (count, 2)), depths])
    frame = simulate_echoes(acquisition, points, pulse=Pulse.from_bandwidth(CARRIER)).astype(np.float32)
    frame += generator.standard_normal(frame.shape, dtype=np.float32) * np.float32(frame.max() * 10 ** (-snr / 20))
    with tempfile.TemporaryDirectory() as folder:
        path, start = Path(folder, "scan.fri.h5"), time.perf_counter()
        usfri.write_archive(usfri.compress(Recording.from_samples(frame, acquisition), samples=samples), path)
        compressing, size = time.perf_counter() - start, path.stat().st_size
        found, seconds, peak = json.loads(subprocess.check_output([sys.executable, "-c", LOCATING, path]))
    matching = match_points(np.reshape(found, (-1, 3)), points, 0.25e-3)
    measured = (
        f"{len(matching.pairs)} of {count} within {matching.distances.max(initial=0) * 1e3:.2f} mm, "
        f"{len(matching.false)} false; {compressing:.1f} s to compress and {seconds:.0f} s to locate, "
        f"{peak / 1e9:.1f} GB; {size / 1e3:.0f} kB, {2 * frame.size / size:.0f} times fewer bytes"
    )
    return name, measured, goal


def measure() -> list[Row]:
    grid = Probe.matrix(32, 32, 0.3e-3)
    sparse = Probe(grid.positions[np.sort(np.random.default_rng(1).permutation(1024)[:128])], 0, 0.27e-3)
    elements = [Transmit.element(sparse, index) for index in range(128)]
    return [
        _row(
            "32 x 32 probe, one plane wave, 8 numbers a channel, 30 dB",
            grid,
            [Transmit.plane(grid, 0, SPEED)],
            20,
            8,
            30,
            "all 20, in a third of 1.1.0's time",
        ),
        _row(
            "Sparse array of 128, full matrix, 20 dB", sparse, elements, 5, 33, 20, "all 5, in a third of 1.1.0's time"
        ),
    ]


if __name__ == "__main__":
    print_rows(measure())
