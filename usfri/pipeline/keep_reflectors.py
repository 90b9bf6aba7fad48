"""Keeping the reflectors: how many of the kernel's samples, and under a ratio how many bits for each."""

from collections.abc import Callable
from dataclasses import replace

from io_formats.array_types import SampleArray
from usfri.compression.auto_front_end import without_array
from usfri.compression.cine_sample_codec import CineSampleCodec, CineSampleEncoder
from usfri.compression.compress import kernel_samples
from usfri.compression.rate_control import within
from usfri.compression.sample_codec import SampleCodec
from usfri.compression.scan import DEFAULT_SAMPLES, FEWEST_NUMBERS, CompressedScan, Samples
from usfri.compression.streams import Coded, Streams
from usfri.pipeline.ratio import frame_budget
from usfri.pipeline.sample_count.fewest import fewest_samples
from usfri.pipeline.settings import Settings
from usfri.preprocessing.calibration import Calibration
from usfri.runtime.blocks import aligned_blocks
from usfri.runtime.doubt import Doubt
from usfri.runtime.progress import Progress

# The bits that a sample needs. Matching pursuit averages over an array, so there more samples beat finer ones;
# a trace that is solved by itself needs precision.
ARRAY_BITS = 3
TRACE_BITS = 8
# From this many frames on, an array's samples are coded across the frames. Each then needs only CINE_BITS.
FEWEST_CINE_FRAMES = 16
CINE_BITS = 2.0
# The frames that a block may have. Coding the tissue costs as much in a short block as in a long one, so the size is
# chosen that makes the cine's shortest block (its first or last) as long as it can be.
BLOCK_SIZES = range(80, 47, -1)
# With less than this share of the bits needed, the map is in doubt.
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
    has_phase = settings.front_end in (None, "auto", "coherent") and not without_array(scan.acquisition)
    if has_phase and scan.frame_count >= FEWEST_CINE_FRAMES:
        return _cine(
            scan if scan.encoding.is_coherent else sampled(settings.samples or DEFAULT_SAMPLES, "coherent"),
            calibration,
            settings,
            sampled,
        )
    bits = 8 * frame_budget(_quantised(scan, calibration, 0)) / scan.usable.sum()
    if settings.samples is None:
        needed = max(scan.numbers_per_trace, DEFAULT_SAMPLES)
        is_short = bits < TRACE_BITS * needed and not scan.encoding.is_coherent
        if is_short and settings.front_end in (None, "auto") and not without_array(scan.acquisition):
            scan = sampled(DEFAULT_SAMPLES, "coherent")
            scan = replace(scan, reason="the ratio leaves too few bits for each channel alone")
        count = int(max(FEWEST_NUMBERS, min(bits / _bits_needed(scan), needed), bits / TRACE_BITS))
        scan = replace(sampled(count, scan.front_end), reason=scan.reason)
    scan = _with_doubt(scan, bits, _bits_needed(scan))
    return _quantised(scan, calibration, frame_budget(_quantised(scan, calibration, 0)))


def _cine(
    scan: CompressedScan, calibration: Calibration, settings: Settings, sampled: Callable[..., CompressedScan]
) -> CompressedScan:
    """Coherent samples coded across the frames: as many as the ratio allows, since a faint bubble needs many."""
    bits = 8 * frame_budget(_across_frames(scan, calibration, 0)) / scan.usable.sum()
    if settings.samples is None:
        whole_band = 2 * len(scan.harmonics.between(scan.encoding.band.low, scan.encoding.band.high))
        scan = sampled(max(FEWEST_NUMBERS, min(int(bits / CINE_BITS), whole_band)), "coherent")
        scan = replace(scan, reason="what moves is kept, with as many samples as the ratio allows")
    scan = _with_doubt(scan, bits, CINE_BITS)
    return _across_frames(scan, calibration, frame_budget(_across_frames(scan, calibration, 0)))


def _with_doubt(scan: CompressedScan, bits: float, needed: float) -> CompressedScan:
    """``scan``, with a doubt if the ``bits`` of a trace give its samples far fewer than are ``needed``."""
    if (each := bits / scan.numbers_per_trace) >= DOUBTFUL_SHARE * needed:
        return scan
    text = (
        f"The ratio leaves {each:.1f} bits for each sample, where {needed:g} are needed, so reflectors "
        "may be lost or invented. Compress the recording at a lower --ratio."
    )
    return scan.with_added_doubts(Doubt(text, kind="coding"))


def _bits_needed(scan: CompressedScan) -> int:
    return ARRAY_BITS if scan.encoding.is_coherent and not without_array(scan.acquisition) else TRACE_BITS


def _quantised(scan: CompressedScan, calibration: Calibration, budget: float) -> CompressedScan:
    """``scan`` with each frame's samples in a stream of at most ``budget`` bytes."""
    codec = SampleCodec((*scan.acquisition.frame_shape[:2], len(scan.encoding.weights)), scan.encoding.is_coherent)
    guess = 2.0 ** -min(8 * budget / (scan.usable.sum() * scan.numbers_per_trace) - 1, 20)

    def encode(block: SampleArray) -> Coded:
        (samples,) = kernel_samples(block, scan.encoding, scan.acquisition, scan.faults)
        return Coded(within(budget, lambda coarseness: codec.encode(samples, coarseness), guess))

    return replace(scan, streams=Streams.coding(calibration.recording, scan.frames, codec, encode))


def _across_frames(scan: CompressedScan, calibration: Calibration, budget: float) -> CompressedScan:
    """``scan`` with each block's samples in a stream of at most ``budget`` bytes a frame."""
    ends = scan.frames[: 2 * BLOCK_SIZES[0]], scan.frames[-2 * BLOCK_SIZES[0] :]
    size = max(
        BLOCK_SIZES, key=lambda size: min(len(aligned_blocks(ends[0], size)[0]), len(aligned_blocks(ends[1], size)[-1]))
    )
    codec = CineSampleCodec((*scan.acquisition.frame_shape[:2], len(scan.encoding.weights)), size)

    def encode(block: SampleArray) -> Coded:
        encoder = CineSampleEncoder(kernel_samples(block, scan.encoding, scan.acquisition, scan.faults))
        return Coded(within(budget * len(block), encoder.encode, encoder.coarseness_for(budget * len(block)), -0.5))

    return replace(scan, streams=Streams.coding(calibration.recording, scan.frames, codec, encode))
