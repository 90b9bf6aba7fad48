"""Where the points of a recording are, by a slow delay-and-sum that follows the documented conventions."""

import numpy as np
from scipy.signal import hilbert

STEP = 0.01e-3
REACH = 0.3e-3


def baseband(recording, frame=0):
    """The first frame with its carrier removed, and that carrier."""
    acquisition, samples = recording.acquisition, recording.frame(frame)
    if acquisition.signal != "rf":
        return samples, acquisition.modulation_frequency
    carrier = acquisition.sampling_frequency / 4
    return hilbert(samples) * np.exp(-0.5j * np.pi * np.arange(acquisition.sample_count)), carrier


def arrival(transmit, x, z, speed):
    if transmit.kind == "plane":
        return transmit.front_time + (transmit.vector[0] * x + transmit.vector[2] * z) / speed
    assert transmit.kind in ("diverging", "element", "focused")
    sign = np.sign(z - transmit.vector[2]) if transmit.kind == "focused" else 1
    return transmit.front_time + sign * np.hypot(x - transmit.vector[0], z - transmit.vector[2]) / speed


def images(recording, point, transmits):
    """The grid around ``point``, and the complex image of each of ``transmits`` on it."""
    acquisition, (samples, carrier) = recording.acquisition, baseband(recording)
    x, z = np.meshgrid(*(centre + np.arange(-REACH, REACH, STEP) for centre in point))
    speed, stack = acquisition.sound_speed, np.zeros((len(transmits), *x.shape), complex)
    clock = np.arange(acquisition.sample_count) / acquisition.sampling_frequency
    for image, index in zip(stack, transmits, strict=True):
        out = (
            arrival(acquisition.transmits[index], x, z, speed)
            + acquisition.pulse_delay
            - acquisition.start_times[index]
        )
        for trace, (element_x, _, element_z) in zip(samples[index], acquisition.probe.positions, strict=True):
            time = out + np.hypot(x - element_x, z - element_z) / speed
            image += np.interp(time, clock, trace) * np.exp(2j * np.pi * carrier * time)
    return x, z, stack


def worst_error(recording, points):
    """The largest distance of a peak from its point in any transmit, and the least coherence between transmits."""
    count = len(recording.acquisition.transmits)
    errors, coherences = [], []
    for point in points:
        x, z, stack = images(recording, point, range(0, count, max(count // 3, 1)))
        for image in np.abs(stack):
            # The centroid of the peak, since interpolation between IQ samples puts small ripples on its top.
            weights = np.maximum(image - 0.8 * image.max(), 0)
            errors.append(
                np.hypot(np.average(x, weights=weights) - point[0], np.average(z, weights=weights) - point[1])
            )
        coherences.append(np.abs(stack.sum(axis=0)).max() / np.abs(stack).sum(axis=0).max())
    return max(errors), min(coherences)


def worst_line_error(recording, points):
    """The largest distance of an envelope's centroid from its point, in a recording of parallel lines."""
    acquisition = recording.acquisition
    envelope = np.abs(baseband(recording)[0][0])
    x, z = np.meshgrid(acquisition.probe.x, acquisition.times() * acquisition.sound_speed / 2, indexing="ij")
    errors = []
    for point in points:
        weights = envelope**2 * (np.abs(z - point[1]) < 1e-3)
        errors.append(np.hypot(np.average(x, weights=weights) - point[0], np.average(z, weights=weights) - point[1]))
    return max(errors)
