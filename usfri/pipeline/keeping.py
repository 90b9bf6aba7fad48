"""Choosing what a scan keeps, and how finely: reflectors or the image, at a ratio or at a likeness."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import lru_cache
from math import inf, log
from numbers import Real
from typing import Any, cast

import numpy as np

from io_formats import InputError, Recording
from usfri.beamforming.bmode import beamform
from usfri.beamforming.likeness import likeness
from usfri.compression.auto_front_end import without_array
from usfri.compression.channel_codec import ChannelCodec
from usfri.compression.compress import compressed
from usfri.compression.g3p_kernel import Weights
from usfri.compression.restoring import calibration_of, reaching_up, restore, restored, with_streams
from usfri.compression.sample_codec import SampleCodec
from usfri.compression.scan import DEFAULT_SAMPLES, FEWEST_NUMBERS, KEEPS, CompressedScan, Keep, Samples
from usfri.compression.streams import COARSEST, FINEST, Codec, Streams, TooFewBytesError, within
from usfri.pipeline.auto_samples import fewest_samples, merging_doubts
from usfri.pipeline.diagnosing import calibrate_and_diagnose
from usfri.pipeline.pictures import full_image, kept_image
from usfri.preprocessing.calibration import Calibration, calibrate, only_transmits
from usfri.preprocessing.selection import Selection
from usfri.preprocessing.window import Depth, clip_depth
from usfri.runtime.doubt import Doubt
from usfri.runtime.progress import Progress
from usfri.runtime.threads import one_blas_thread
from usfri.storage.archive import BYTES_PER_STREAM, side_bytes
from usfri.storage.reduction import nominal_bytes

# Without a ratio, the image is kept at this likeness, or at most the tolerance above it.
DEFAULT_LIKENESS = 0.95
LIKENESS_TOLERANCE = 0.008
MOST_TRIES = 6
# Where the search for it starts, for one transmit.
USUAL_COARSENESS = 0.25
# Compounding averages the error, so the start is coarser by this power of the transmits, up to so many.
COMPOUNDING_POWER = 0.35
MOST_COMPOUNDED = 16
# The unlikeness, 1 - likeness, grows as about this power of the coarseness.
UNLIKENESS_POWER = 1.5
# The bits that a sample needs. Matching pursuit averages over an array, so there more samples beat finer ones;
# a trace that is solved by itself needs precision.
ARRAY_BITS = 3
TRACE_BITS = 8
# With less than this share of them, the map is in doubt.
DOUBTFUL_SHARE = 0.6


def compress(
    recording: Recording,
    *,
    keep: Keep = "reflectors",
    ratio: float | None = None,
    samples: Samples | None = None,
    front_end: str = "auto",
    depth: Depth = None,
    frames: Selection = None,
    transmits: Selection = None,
    weights: Weights = "dirichlet",
    lazy: bool = False,
    progress: Progress | None = None,
) -> CompressedScan:
    """Compress a recording so as to ``keep`` its "reflectors" or its "image".

    For reflectors, each trace is filtered with g_3p, and at most ``samples`` real numbers of it are kept (default 33),
    with "auto" the fewest that will do, or with "band" its whole band.
    For the image, the channel data are transform-coded; ``samples`` is then what
    ``locate`` takes of the restored data. With ``ratio``, the archive is that many times smaller than the window's
    samples at 2 bytes a number. Without, samples are not quantised, and an image keeps a likeness of about 0.95.

    ``depth`` is the window in metres; by default all after the transmit pulse, or for the image the whole record.
    With ``lazy``, a frame is read and compressed only when it is asked for, so memory does not grow with their number.
    """
    if isinstance(recording, CompressedScan):
        raise InputError(f"{recording.name} is already compressed. Give the recording that it was made from.")
    if progress:
        progress("Measuring the pulse", 0, 1)
    calibration = calibrate_and_diagnose(recording, transmits, depth)
    scan = kept(calibration, depth, progress, keep, ratio, samples, front_end, frames, weights)
    return scan if lazy else with_likeness(scan.in_memory(progress), recording, progress)


def with_likeness(scan: CompressedScan, recording: Recording, progress: Progress | None = None) -> CompressedScan:
    """A scan that keeps the image, with the likeness of its first frame measured, if it was not yet."""
    if scan.keep != "image" or scan.likeness is not None:
        return scan
    full = full_image(recording, scan, scan.frames[0], progress=progress)
    return replace(scan, likeness=likeness(full, kept_image(scan, full.frame, progress=progress)))


def kept(
    calibration: Calibration,
    depth: Depth,
    progress: Progress | None = None,
    keep: Keep = "reflectors",
    ratio: float | None = None,
    samples: Samples | None = None,
    front_end: str = "auto",
    frames: Selection = None,
    weights: Weights = "dirichlet",
    *,
    compressed: Callable[..., CompressedScan] = compressed,
) -> CompressedScan:
    """As a lazy ``compress``, for a recording that is already calibrated over ``depth``.

    A caller that tries many ratios passes a ``compressed`` that remembers its answers.
    """
    if keep not in KEEPS:
        raise InputError(f"An archive keeps {' or '.join(KEEPS)}, not {keep!r}.")
    if ratio is not None and not (isinstance(ratio, Real) and 1 <= ratio < inf):
        raise InputError(f"The ratio must be a number of at least 1, such as 20, not {ratio!r}.")

    because = ""
    if samples == "auto":
        samples, why = fewest_samples(lambda count: compressed(calibration, count, front_end, None, weights), progress)
        because = f"; {why}"

    def sampled(samples: Samples | None = samples, front_end: str = front_end) -> CompressedScan:
        scan = compressed(calibration, DEFAULT_SAMPLES if samples is None else samples, front_end, frames, weights)
        return replace(scan, ratio=ratio and float(ratio), reason=scan.reason + because)

    if keep == "image":
        return _image(sampled(), calibration, depth, progress)
    scan = sampled()
    if ratio is None:
        return scan if because or scan.doubts else replace(scan, doubts=merging_doubts(scan, sampled))
    bits = 8 * _frame_budget(_quantised(scan, inf)) / scan.usable.sum()
    if samples is None:
        is_short = bits < TRACE_BITS * DEFAULT_SAMPLES and not scan.encoding.is_coherent
        if is_short and front_end == "auto" and not without_array(scan.acquisition):
            scan = replace(sampled(front_end="coherent"), reason="the ratio leaves too few bits for each channel alone")
        count = int(max(FEWEST_NUMBERS, min(bits / _bits_needed(scan), DEFAULT_SAMPLES), bits / TRACE_BITS))
        scan = replace(sampled(count, scan.front_end), reason=scan.reason)
    if (each := bits / scan.numbers_per_trace) < DOUBTFUL_SHARE * _bits_needed(scan):
        text = (
            f"The ratio leaves {each:.1f} bits for each sample, where {_bits_needed(scan)} are needed, so reflectors "
            "may be lost or invented. Compress the recording at a lower --ratio."
        )
        scan = replace(scan, doubts=(*scan.doubts, Doubt(text, kind="coding")))
    return _quantised(scan, _frame_budget(_quantised(scan, inf)))


def _bits_needed(scan: CompressedScan) -> int:
    return ARRAY_BITS if scan.encoding.is_coherent and not without_array(scan.acquisition) else TRACE_BITS


def resampled(scan: CompressedScan, depth: Depth, **options: Any) -> CompressedScan:
    """A scan that keeps the image, with other ``options`` for the kernel's samples, or a window that they lack."""
    held = reaching_up(scan, depth).depth
    if not options and held == scan.depth:
        return scan
    depth, recording = clip_depth(depth, held, f"the window stored in {scan.name}"), restore(scan)
    seen = calibrate(recording, None, depth)
    calibration = replace(calibration_of(scan, recording), window=seen.window, traces=seen.traces)
    again = kept(calibration, depth, **options)
    return with_streams(
        replace(scan, encoding=again.encoding, reason=again.reason, doubts=again.doubts), cast(Streams, scan.streams)
    )


def at_other_sizes(
    scan: CompressedScan, recording: Recording, frame: int, shares: Iterable[float]
) -> Iterator[CompressedScan]:
    """A scan that keeps the image, coded again so that ``frame`` takes about each of ``shares`` of its bytes."""
    streams = cast(Streams, scan.streams)
    codec = cast(ChannelCodec, streams.codec)
    if len(streams.rows) < codec.layout.shape[0]:  # its streams hold transmits that the scan no longer names
        return
    part, size = only_transmits(recording, scan.transmits), len(streams.read(frame))
    encoder = lru_cache(maxsize=1)(lambda index: codec.encoder(part.frame(index)))
    for share in shares:
        coarseness = encoder(frame).coarseness_for(share * size)
        other = _coded(scan, codec, lambda index, step=coarseness: encoder(index).encode(step))
        cast(Streams, other.streams).read(frame)
        yield replace(other, ratio=None, likeness=None)


def _coded(scan: CompressedScan, codec: Codec, make: Callable[..., bytes]) -> CompressedScan:
    return with_streams(scan, Streams.made_by(codec, one_blas_thread(make), len(scan.transmits)))


def _quantised(scan: CompressedScan, budget: float) -> CompressedScan:
    """``scan`` with each frame's samples in a stream of at most ``budget`` bytes."""
    codec = SampleCodec((*scan.acquisition.frame_shape[:2], len(scan.encoding.weights)), scan.encoding.is_coherent)
    guess = 2.0 ** -min(8 * budget / (scan.usable.sum() * scan.numbers_per_trace) - 1, 20)

    def make(index: int) -> bytes:
        samples = scan.read_frame(index)
        return _within(scan, budget, lambda coarseness: codec.encode(samples, coarseness), guess)

    return _coded(scan, codec, make)


def _image(scan: CompressedScan, calibration: Calibration, depth: Depth, progress: Progress | None) -> CompressedScan:
    codec = ChannelCodec.design(scan.acquisition, calibration.band, calibration.window, depth, calibration.traces)
    encoder = lru_cache(maxsize=1)(lambda index: codec.encoder(calibration.recording.frame(index)))

    def at(coarseness: float) -> CompressedScan:
        return _coded(scan, codec, lambda index: encoder(index).encode(coarseness))

    if scan.ratio is None:
        return _at_default_likeness(at, calibration, progress)
    budget = _frame_budget(blank := at(COARSEST))
    return _coded(
        scan, codec, lambda index: _within(blank, budget, encoder(index).encode, encoder(index).coarseness_for(budget))
    )


def _at_default_likeness(
    at: Callable[[float], CompressedScan], calibration: Calibration, progress: Progress | None
) -> CompressedScan:
    """Search on the first frame. The step follows each frame's own level, so the others come out alike."""
    coarseness = USUAL_COARSENESS * min(len(calibration.transmits), MOST_COMPOUNDED) ** COMPOUNDING_POWER
    power, tried = UNLIKENESS_POWER, list[CompressedScan]()
    full, last = None, None
    for attempt in range(MOST_TRIES):
        if progress:
            progress("Choosing the quality", attempt, MOST_TRIES)
        scan = at(coarseness)
        full = full or beamform(calibration, scan.frames[0])
        measured = likeness(full, beamform(calibration_of(scan, restored(scan)), scan.frames[0]))
        tried.append(replace(scan, likeness=measured))
        if 0 <= measured - DEFAULT_LIKENESS <= LIKENESS_TOLERANCE:
            return tried[-1]
        here = log(coarseness), log(max(1 - measured, 1e-5))
        if last and here[0] != last[0]:
            power = float(np.clip((here[1] - last[1]) / (here[0] - last[0]), 0.4, 3))
        last, change = here, np.clip((log(1 - DEFAULT_LIKENESS - LIKENESS_TOLERANCE / 2) - here[1]) / power, -2.5, 2.5)
        coarseness = max(coarseness * float(np.exp(change)), FINEST)
    # The least that is good enough, or else the best.
    return min(tried, key=lambda each: ((excess := (each.likeness or 0) - DEFAULT_LIKENESS) < 0, abs(excess)))


def _frame_budget(scan: CompressedScan) -> float:
    """The bytes that the scan's ratio leaves for the stream of each frame."""
    return (nominal_bytes(scan) / (scan.ratio or 1) - side_bytes(scan)) / scan.frame_count - BYTES_PER_STREAM


def _within(scan: CompressedScan, budget: float, encode: Callable[[float], bytes], guess: float) -> bytes:
    try:
        return within(budget, encode, guess)
    except TooFewBytesError as error:
        allowed = nominal_bytes(scan) / (scan.ratio or 1)
        most = nominal_bytes(scan) / (allowed + scan.frame_count * (error.least - budget))
        raise InputError(
            f"A ratio of {scan.ratio:g} leaves {allowed:.0f} bytes for {scan.source_name}, too few for the settings "
            f"and any samples. Choose a ratio well under {most:.3g}."
        ) from None
