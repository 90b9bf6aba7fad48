"""Doppler's velocities against known ones, and the speed of beamforming and of the whole command.

Name some of ``PARTS`` to run only those.
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from types import ModuleType

import numpy as np
import pymust

import usfri
from benchmarks.scale import RUNNER
from benchmarks.speed import DATA, NO_DATA
from benchmarks.timing import Row, best_times, milliseconds, print_rows
from phantoms import Motion, Phantom, Speckle, Vessel, simulate

MM = 1e-3
# The script that a user would write with the functions of flow_scene.py, in ensembles as long as usfri's.
SCRIPT = """
import numpy as np
from flow_scene import Scene, images, without_tissue
cine = images(np.load("cine.npy", mmap_mode="r"), Scene())
blood = np.array([without_tissue(each[:66]) for each in np.array_split(cine, 3)])
lagged = (blood[:, 1:] * blood[:, :-1].conj()).mean(axis=1)
np.savez("script.npz", power=(abs(blood) ** 2).mean(axis=1), velocity=np.angle(lagged))
"""


def vessels() -> list[Row]:
    probe = usfri.Probe.linear(48, 0.3 * MM, 0.27 * MM)
    taken = {"sampling_frequency": 20e6, "sound_speed": 1540, "sample_count": 540, "frame_rate": 4000}
    acquisition = usfri.Acquisition(probe=probe, transmits=(usfri.Transmit.plane(probe, 0, 1540),), **taken)
    scene = {"speckle": Speckle((-7 * MM, 7 * MM), (3 * MM, 19 * MM)), "acquisition": acquisition}
    motion, errors, stray = Motion(velocity=0.004), [], []
    for seed, (tilt, peak) in enumerate([(15, 0.6), (15, -0.6), (30, 0.4), (30, -0.4), (45, 0.3), (60, -0.25)]):
        shape = {"tilt": np.radians(tilt), "level": -200, "contrast": -40}
        vessel = Vessel(11 * MM, 4 * MM, (-9 * MM, 9 * MM), peak_velocity=peak, **shape)
        result = usfri.doppler(
            simulate(Phantom(vessels=[vessel], motion=motion, **scene), frames=64, snr=65, seed=seed)
        )
        x, z = np.meshgrid(result.x, result.z)
        along, found = -vessel.flow(x, z)[..., 1], np.isfinite(result.velocity[0])
        lumen = (along != 0) & found & (np.abs(x) < 6 * MM) & (np.abs(z - 11 * MM) < 7 * MM)
        errors.append(result.velocity[0][lumen].mean() / (along[lumen].mean() - motion.velocity) - 1)
        stray.append(found[np.abs((z - 11 * MM) * np.cos(vessel.tilt) - x * np.sin(vessel.tilt)) > 2.6 * MM].mean())
    empty = [simulate(Phantom(motion=each, **scene), frames=64, snr=65) for each in (Motion(), motion)]
    noise = np.random.default_rng(0).standard_normal((64, *acquisition.frame_shape))
    empty.append(usfri.Recording.from_samples(noise, acquisition))
    coloured = ", ".join(f"{np.isfinite(usfri.doppler(each).velocity).mean():.2%}" for each in empty)
    measured = f"{min(errors):+.1%} to {max(errors):+.1%}; at most {max(stray):.1%} of the tissue coloured"
    return [
        ("Doppler: mean velocity in six vessels, 40 dB under moving tissue", measured, "within 5%"),
        ("Doppler: colour in still tissue, moving tissue and noise", coloured, "none"),
    ]


def disk() -> list[Row]:
    what, goal = "Doppler: the rotation of `disk/disk.mat`, against PyMUST's", "within 3%"
    if not DATA:
        return [(what, NO_DATA, goal)]
    recording = usfri.open_scan(DATA / "disk" / "disk.mat")
    ours, taken, settings = usfri.doppler(recording), recording.acquisition, pymust.utils.Param()
    settings.fs, settings.fc, settings.c = taken.sampling_frequency, taken.center_frequency, taken.sound_speed
    settings.pitch, settings.width, settings.Nelements = taken.probe.pitch, taken.probe.element_width, taken.probe.count
    settings.t0, settings.PRF, settings.bandwidth = np.array([taken.start_times[0]]), taken.frame_rate, 15
    settings.TXdelay, settings.fnumber = np.zeros((1, taken.probe.count)), 1.0
    x, z = np.meshgrid(ours.x, ours.z)
    inside = np.hypot(x + 1 * MM, z - 22.5 * MM) < 8 * MM
    iq = np.stack([pymust.rf2iq(frame[0].T.astype(float), settings) for frame in recording.samples()], axis=2)
    matrix = pymust.dasmtx(iq[..., 0], x[inside][:, None], z[inside][:, None], settings)
    images = matrix @ iq.reshape(-1, recording.frame_count, order="F")
    theirs = pymust.iq2doppler(images[:, None], settings)[0][:, 0]
    design = np.column_stack([x[inside], np.ones(inside.sum())])
    (our_slope, _), (their_slope, _) = (np.linalg.lstsq(design, each)[0] for each in (ours.velocity[0][inside], theirs))
    return [
        (what, f"{abs(our_slope / their_slope) - 1:+.1%} ({abs(our_slope):.1f} to {abs(their_slope):.1f} rad/s)", goal)
    ]


def speed() -> list[Row]:
    whats = (
        ("`beamform`, each further frame, against `images` of `flow_scene.py`", "3 to 5 times"),
        ("All of `usfri doppler` on 200 of its frames, against a script of its functions", "2 times"),
        ("The same command's memory, 2000 frames against 200", "flat"),
    )
    results = _speeds(DATA.parent) if DATA else [NO_DATA] * len(whats)
    return [(what, result, goal) for (what, goal), result in zip(whats, results, strict=True)]


def _speeds(shared: Path) -> Iterator[str]:
    yardstick = flow_scene(shared)
    scene = yardstick.Scene()
    with tempfile.TemporaryDirectory() as folder:
        path = yardstick.write(scene, Path(folder), yardstick.moving_bubbles(scene))
        samples, recording, (x, z) = np.load(path), usfri.open_scan(path), yardstick.grid(scene)
        works = [lambda count=count: usfri.beamform(recording, slice(count), x=x, z=z) for count in (32, 192)]
        works += [lambda count=count: yardstick.images(samples[:count], scene) for count in (20, 200)]
        times = best_times(*works, rounds=3)
        yield _faster((times[1] - times[0]) / 160, (times[3] - times[2]) / 180)

        def run(*arguments: str) -> str:
            done = subprocess.run([sys.executable, "-c", *arguments], cwd=folder, check=True, capture_output=True)
            return done.stdout.decode()

        command = RUNNER, "doppler", "cine.npy", "-o", "flow.npz"
        script = f"import sys; sys.dont_write_bytecode = True; sys.path.append({str(shared)!r})\n{SCRIPT}"
        yield _faster(*best_times(lambda: run(*command), lambda: run(script), rounds=2))

        short = int(run(*command).split()[-1]) / 1e3
        repeated = np.lib.format.open_memmap(path, "w+", samples.dtype, (2000, *samples.shape[1:]))
        repeated.reshape(10, *samples.shape)[:] = samples
        start, long = time.perf_counter(), int(run(*command).split()[-1]) / 1e3
        yield f"{long / short:.2f} times ({long:.0f} MB, in {time.perf_counter() - start:.0f} s)"


def flow_scene(shared: Path) -> ModuleType:
    sys.path.append(str(shared))
    sys.dont_write_bytecode = True
    return import_module("flow_scene")


def _faster(ours: float, theirs: float) -> str:
    return f"{theirs / ours:.3g} times faster ({milliseconds(ours)} to {milliseconds(theirs)})"


PARTS = {part.__name__: part for part in (vessels, disk, speed)}


def measure() -> list[Row]:
    return [row for part in PARTS.values() for row in part()]


if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        print_rows(PARTS[name]())
