"""The simulated twin of the paper's scan, with its four pins placed at random."""

from dataclasses import replace

import numpy as np

from phantoms import load_phantom, simulate
from usfri import compress, echoes


def twin_errors(front_end, samples, snr, trials=200, seed=0):
    """Depth errors in metres, for pins between 10 and 150 mm that are at least 5 mm apart."""
    twin, generator, errors = load_phantom("paper-pins"), np.random.default_rng(seed), []
    for trial in range(trials):
        depths = np.sort(generator.uniform(10e-3, 135e-3, 4)) + 5e-3 * np.arange(4)
        pins = replace(
            twin, wires=np.column_stack([np.zeros(4), depths]), amplitudes=generator.permutation(twin.amplitudes)
        )
        scan = compress(simulate(pins, seed=seed * trials + trial, snr=snr), samples=samples, front_end=front_end)
        errors.append(echoes(scan, count=4).depths[0, 0] - depths)
    return np.array(errors)
