"""How often a wrong answer is doubted, and a right one, over seeded scenes: python -m benchmarks.doubts [FIRST COUNT]

Each scene is located as it is, and again with one of the usual mistakes. An answer is wrong if it loses a point that
the sound scene's answer has, or gains a false one, at a tolerance of two wavelengths.
"""

import sys
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import usfri
from benchmarks.timing import print_rows
from io_formats import Acquisition, Probe, Transmit
from phantoms import Boundary, Pulse, match_points
from tests import spoiling
from tests.scenes import record
from tests.spoiling import Described

TOLERANCE = 2.0  # wavelengths
# The thresholds were set on seeds under this.
FIRST_SEED = 2000
SCENES = 300


def _scene(random: np.random.Generator) -> tuple[usfri.Recording, np.ndarray]:
    """An array in water or steel with up to eight points; some with speckle or a wall, and some with no point."""
    speed, carrier = random.choice([1480, 1540, 1540, 5900]), random.uniform(3e6, 8e6)
    wavelength, count = speed / carrier, random.choice([32, 48, 64, 96])
    pitch = wavelength * random.uniform(0.5, 1.1)
    probe, width = Probe.linear(count, pitch, 0.9 * pitch), count * pitch
    bottom = min(width * random.uniform(1.2, 2.2), 130 * wavelength)
    angle = np.radians(random.uniform(4, 14))
    transmits = [
        [Transmit.plane(probe, 0, speed)],
        [Transmit.plane(probe, 0, speed)],
        [Transmit.plane(probe, each, speed) for each in (0, angle)],
        [Transmit.plane(probe, each, speed) for each in (-angle, 0, angle)],
        [Transmit.diverging(probe, (0, 0, -width), speed)],
    ][random.integers(5)]
    taken = Acquisition(
        probe=probe,
        transmits=tuple(transmits),
        sampling_frequency=4 * carrier,
        sound_speed=speed,
        center_frequency=carrier,
        sample_count=int(9.2 * bottom / wavelength),
    )
    points = random.uniform((-0.35 * width, 0.3 * bottom), (0.35 * width, 0.9 * bottom), (random.integers(9), 2))
    positions, amplitudes = points, 10 ** random.uniform(-0.5, 0, len(points))
    if random.random() < 0.4:
        cloud = random.uniform(
            (-0.6 * width, 0.05 * bottom), (0.6 * width, bottom), (int(width * bottom / wavelength**2), 2)
        )
        positions = np.vstack([points, cloud])
        amplitudes = np.append(amplitudes, random.standard_normal(len(cloud)) * 10 ** random.uniform(-1.9, -1.4))
    walls = [Boundary(0.96 * bottom, random.uniform(-0.03, 0.03), 0.5)] * (random.random() < 0.2)
    if not len(positions) and not walls:
        return usfri.Recording.from_samples(random.standard_normal(taken.frame_shape), taken), points
    pulse, snr = Pulse.from_bandwidth(carrier, random.uniform(0.5, 0.8)), random.uniform(15, 50)
    seed = random.integers(1 << 30)
    return record(positions, amplitudes, taken, snr=snr, seed=seed, pulse=pulse, boundaries=walls), points


def _mistakes(taken: Acquisition, random: np.random.Generator) -> dict[str, Callable[[Described], Described]]:
    def between(least: float, most: float) -> float:
        return random.choice([-1, 1]) * random.uniform(least, most)

    longest = min(20e-6, 0.25 * taken.sample_count / taken.sampling_frequency)
    offset, order = between(0.15 * longest, longest), random.choice(list(spoiling.ORDERS))
    factor, gross = 1 + between(0.03, 0.15), np.exp(between(0.1, 0.4))
    mistakes = {
        "channel order": lambda scan: spoiling.reordered(scan, spoiling.ORDERS[order]),
        "start time": lambda scan: spoiling.started_late(scan, offset),
        "sound speed": lambda scan: spoiling.scaled(scan, "sound_speed", factor),
        "speed and start": lambda scan: spoiling.scaled(spoiling.started_late(scan, offset), "sound_speed", factor),
        "pitch": lambda scan: spoiling.scaled(scan, "pitch", gross),
        "sampling frequency": lambda scan: spoiling.scaled(scan, "sampling_frequency", gross),
        "sign of Q": lambda scan: spoiling.conjugated(spoiling.as_iq(scan, taken.center_frequency)),
        "sample type": lambda scan: spoiling.misread(
            scan, *[("<i2", "<u2"), (">i2", "<i2"), ("u1", "i1")][random.integers(3)]
        ),
    }
    if len(taken.transmits) > 1:
        return mistakes | {
            "mirrored angles": spoiling.mirrored,
            "time zero": lambda scan: spoiling.counted_from_center(scan, taken),
        }
    return mistakes


def outcomes(seed: int, folder: Path) -> tuple[str, dict[str, bool]]:
    """The scene's mistake, and what became of the sound and the spoiled scan."""
    random = np.random.default_rng(seed)
    recording, truth = _scene(random)
    taken, sound = recording.acquisition, Described.of(recording)
    tolerance = TOLERANCE * taken.sound_speed / taken.center_frequency
    reference = usfri.locate(usfri.compress(sound.opened(folder), keep="reflectors"))
    matched = match_points(reference.positions, truth, tolerance)

    def is_right(found: usfri.ScattererMap) -> bool:
        again = match_points(found.positions, truth, tolerance)
        return set(again.missed) <= set(matched.missed) and len(again.false) <= len(matched.false)

    mistakes = _mistakes(taken, random)
    name = str(random.choice(list(mistakes)))
    spoiled = mistakes[name](sound)
    found = usfri.locate(usfri.compress(spoiled.opened(folder), keep="reflectors"))
    is_wrong, fix = not is_right(found), dict(found.doubts[0].fix) if found.doubts else {}
    options = {name: fix.pop(name) for name in ("samples", "front_end") if name in fix}
    is_mended = is_wrong and is_right(
        usfri.locate(usfri.compress(spoiled.opened(folder, fix), keep="reflectors", **options))
    )
    return name, {
        "sound doubted": bool(reference.doubts),
        "wrong": is_wrong,
        "doubted": is_wrong and bool(found.doubts),
        "mended": bool(is_mended),
        "other cause named": is_wrong and not is_mended and "Or else" in "".join(found.doubts),
        "harmless doubted": not is_wrong and bool(found.doubts),
    }


def main(first: int = FIRST_SEED, count: int = SCENES) -> None:
    totals: dict[str, Counter] = {}
    for seed in range(first, first + count):
        with TemporaryDirectory() as folder:
            name, outcome = outcomes(seed, Path(folder))
        print(seed, name, [key for key, value in outcome.items() if value], file=sys.stderr, flush=True)
        for row in (name, "~all"):
            totals.setdefault(row, Counter()).update(
                {"scenes": 1} | {key: int(value) for key, value in outcome.items()}
            )
    columns = list(totals["~all"])
    print_rows([("Mistake", *columns), ("---",) * (len(columns) + 1)])
    print_rows((name.lstrip("~"), *(str(totals[name][key]) for key in columns)) for name in sorted(totals))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
