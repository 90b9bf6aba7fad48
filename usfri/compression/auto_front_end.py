"""``--front-end auto``: which front end suits the data."""

import numpy as np

from io_formats import Acquisition
from usfri.compression.encoding import Encoding
from usfri.compression.front_ends.envelope import envelopes, noise_floors
from usfri.preprocessing.calibration import Calibration

# Fewer elements than this cannot cover the band between them.
SMALLEST_ARRAY = 12
# A test of the channels passes if it holds for this share of them, which lets an odd one fail.
NEARLY_ALL = 0.97
# A peak counts as an echo if it has at least this share of the height of its trace's strongest.
FAINT = 0.03
# An echo counts as clear if it has at least this share of that height.
CLEAR = 0.2


def without_array(acquisition: Acquisition) -> str | None:
    """Why the channels cannot be fitted together, if they cannot."""
    if acquisition.signal == "envelope":
        return "the file holds envelopes, with no phase"
    if acquisition.is_lines:
        return "the file holds separate lines, not the channels of an array"
    if acquisition.probe.count < SMALLEST_ARRAY:
        return f"the probe has only {acquisition.probe.count} element{'s' * (acquisition.probe.count > 1)}"
    return None


def choose_front_end(calibration: Calibration, encoding: Encoding) -> tuple[str, str]:
    """The front end and the reason. ``encoding`` is the plain one of the envelope front end."""
    acquisition, size = calibration.acquisition, len(encoding.weights)
    if obstacle := without_array(acquisition):
        return "envelope", obstacle
    if acquisition.probe.is_matrix or acquisition.layers:
        return "coherent", "the sound crosses layers" if acquisition.layers else "the probe is a matrix"
    envelope = envelopes(calibration.traces, encoding, acquisition)
    period = encoding.period_samples / acquisition.sampling_frequency
    envelope = envelope[envelope.any(axis=1)] if envelope.any() else envelope + 1
    floors = noise_floors(envelope, encoding)
    peaks = envelope.max(axis=1, keepdims=True)
    if np.median(peaks / np.maximum(floors, 1e-6 * peaks)) < 1 / CLEAR:
        return "coherent", "speckle or noise fills the channels"
    inner = envelope[:, 1:-1]
    echoes = (inner > envelope[:, :-2]) & (inner >= envelope[:, 2:]) & (inner > np.maximum(2 * floors, FAINT * peaks))
    counts = echoes.sum(axis=1)
    # Like the paper, ask for twice the samples that the echoes need.
    if np.mean(counts <= (size - 1) // 4) < NEARLY_ALL:
        return "coherent", f"channels hold up to {counts.max()} echoes, too many for {size} samples of each alone"
    cell = envelope.shape[1] / size
    rows, places = np.nonzero(echoes)
    separate = ~np.isin(np.arange(len(echoes)), rows[1:][(np.diff(rows) == 0) & (np.diff(places) < cell)])
    # Echoes that have merged into one peak show as too few, or as too wide a one.
    widths = (envelope > np.maximum(2 * floors, CLEAR * peaks)).sum(axis=1) / np.maximum(counts, 1)
    narrow = widths <= 5 * encoding.band.sigma * envelope.shape[1] / period + 1
    if np.mean(separate & narrow & (counts == np.median(counts))) < NEARLY_ALL:
        return "coherent", "echoes overlap or fade in some channels"
    if np.mean((echoes & (inner < CLEAR * peaks)).any(axis=1)) > 1 - NEARLY_ALL:
        return "coherent", "some echoes are faint beside the others"
    return "envelope", f"every channel holds clear, separate echoes ({np.median(counts):.0f} in each)"
