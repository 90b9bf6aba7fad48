"""Keeping the reflectors: how many of the kernel's samples, and under a ratio how many bits for each."""

from collections.abc import Callable
from dataclasses import replace

from io_formats.array_types import SampleArray
from usfri.compression.auto_front_end import without_array
from usfri.compression.compress import kernel_samples
from usfri.compression.sample_codec import SampleCodec
from usfri.compression.scan import DEFAULT_SAMPLES, FEWEST_NUMBERS, CompressedScan, Samples
from usfri.compression.streams import Coded, Streams
from usfri.pipeline.ratio import finest_within, frame_budget
from usfri.pipeline.sample_count.fewest import fewest_samples
from usfri.pipeline.settings import Settings
from usfri.preprocessing.calibration import Calibration
from usfri.runtime.doubt import Doubt
from usfri.runtime.progress import Progress

# The bits that a sample needs. Matching pursuit averages over an array, so there more samples beat finer ones;
# a trace that is solved by itself needs precision.
ARRAY_BITS = 3
TRACE_BITS = 8
# With less than this share of them, the map is in doubt.
DOUBTFUL_SHARE = 0.6


def with_chosen_samples(
    sampled: Callable[..., CompressedScan], samples: Samples | None, progress: Progress | None
) -> CompressedScan:
    """The scan that ``sampled(N)`` gives, with the N that was asked for, or else the one that the scene needs."""
    if samples != "auto":
        return sampled(samples)
    count, why = fewest_samples(sampled, progress)
    scan = sampled(count)
    return replace(scan, reason=f"{scan.reason}; {why}")


def keep_reflectors(
    scan: CompressedScan, calibration: Calibration, settings: Settings, sampled: Callable[..., CompressedScan]
) -> CompressedScan:
    """``scan`` itself or, under a ratio, its samples quantised. ``sampled(N, front_end)`` gives other samples."""
    if scan.ratio is None:
        return scan
    bits = 8 * frame_budget(_quantised(scan, calibration, 0)) / scan.usable.sum()
    if settings.samples is None:
        needed = max(scan.numbers_per_trace, DEFAULT_SAMPLES)
        is_short = bits < TRACE_BITS * needed and not scan.encoding.is_coherent
        if is_short and settings.front_end in (None, "auto") and not without_array(scan.acquisition):
            scan = sampled(DEFAULT_SAMPLES, "coherent")
            scan = replace(scan, reason="the ratio leaves too few bits for each channel alone")
        count = int(max(FEWEST_NUMBERS, min(bits / _bits_needed(scan), needed), bits / TRACE_BITS))
        scan = replace(sampled(count, scan.front_end), reason=scan.reason)
    if (each := bits / scan.numbers_per_trace) < DOUBTFUL_SHARE * _bits_needed(scan):
        text = (
            f"The ratio leaves {each:.1f} bits for each sample, where {_bits_needed(scan)} are needed, so reflectors "
            "may be lost or invented. Compress the recording at a lower --ratio."
        )
        scan = replace(scan, doubts=(*scan.doubts, Doubt(text, kind="coding")))
    return _quantised(scan, calibration, frame_budget(_quantised(scan, calibration, 0)))


def _bits_needed(scan: CompressedScan) -> int:
    return ARRAY_BITS if scan.encoding.is_coherent and not without_array(scan.acquisition) else TRACE_BITS


def _quantised(scan: CompressedScan, calibration: Calibration, budget: float) -> CompressedScan:
    """``scan`` with each frame's samples in a stream of at most ``budget`` bytes."""
    codec = SampleCodec((*scan.acquisition.frame_shape[:2], len(scan.encoding.weights)), scan.encoding.is_coherent)
    guess = 2.0 ** -min(8 * budget / (scan.usable.sum() * scan.numbers_per_trace) - 1, 20)

    def encode(block: SampleArray) -> Coded:
        (samples,) = kernel_samples(block, scan.encoding, scan.acquisition, scan.faults)
        return Coded(finest_within(budget, lambda coarseness: codec.encode(samples, coarseness), guess))

    return replace(scan, streams=Streams.coding(calibration.recording, scan.frames, codec, encode))
