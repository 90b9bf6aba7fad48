"""Keeping the image: how coarsely its channel data are coded, for a likeness or for a ratio."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from math import log, nan
from typing import cast

import numpy as np

from io_formats import Recording
from io_formats.array_types import SampleArray
from usfri.beamforming.likeness import likeness
from usfri.compression.channel_codec import ChannelCodec
from usfri.compression.rate_control import COARSEST, FINEST
from usfri.compression.restoring import calibration_of, channel_data, with_streams
from usfri.compression.scan import CompressedScan
from usfri.compression.span import kept_span
from usfri.compression.streams import Coded, Streams
from usfri.pipeline.pictures import calibrated_image
from usfri.pipeline.ratio import finest_within, frame_budget
from usfri.preprocessing.calibration import Calibration, only_transmits
from usfri.preprocessing.window import Depth
from usfri.runtime.progress import Progress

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


def keep_image(
    scan: CompressedScan, calibration: Calibration, depth: Depth, progress: Progress | None
) -> CompressedScan:
    """``scan`` with the recording's channel data as its frames, at ``scan.ratio`` or else the default likeness."""
    span = kept_span(scan.acquisition, calibration.band, calibration.window, depth)
    codec = ChannelCodec.design(scan.acquisition, calibration.band, span, calibration.traces)

    def at(coarseness: float, quality: float = nan) -> CompressedScan:
        return _coded(
            scan, calibration.recording, codec, lambda frame: codec.encoder(frame).encode(coarseness), quality
        )

    if scan.ratio is None:
        return _at_default_likeness(at, calibration, progress)
    budget = frame_budget(at(COARSEST))

    def within_budget(frame: SampleArray) -> bytes:
        encoder = codec.encoder(frame)
        return finest_within(budget, encoder.encode, encoder.coarseness_for(budget))

    trial, frame = _coded(scan, calibration.recording, codec, within_budget), scan.frames[0]
    measured = likeness(
        calibrated_image(calibration, frame), calibrated_image(calibration_of(trial, channel_data(trial)), frame)
    )
    return _coded(scan, calibration.recording, codec, within_budget, measured)


def at_other_sizes(
    scan: CompressedScan, recording: Recording, frame: int, shares: Iterable[float]
) -> Iterator[CompressedScan]:
    """A scan that keeps the image, coded again so that ``frame`` takes about each of ``shares`` of its bytes."""
    codec = cast(ChannelCodec, scan.streams.codec)
    if len(scan.streams.rows) < codec.layout.shape[0]:  # its streams hold transmits that the scan no longer names
        return
    part, size = only_transmits(recording, scan.transmits), scan.streams.total_size((frame,))
    encoder = codec.encoder(part.frame(frame))
    for share in shares:
        coarseness = encoder.coarseness_for(share * size)
        other = _coded(scan, part, codec, lambda samples, step=coarseness: codec.encoder(samples).encode(step))
        other.streams.decoded((frame,))
        yield replace(other, ratio=None)


def _coded(
    scan: CompressedScan, recording: Recording, codec: ChannelCodec, encode: Callable[..., bytes], quality: float = nan
) -> CompressedScan:
    streams = Streams.coding(recording, scan.frames, codec, lambda block: Coded(encode(block[0]), quality))
    return with_streams(scan, streams)


def _at_default_likeness(
    at: Callable[..., CompressedScan], calibration: Calibration, progress: Progress | None
) -> CompressedScan:
    """Search on the first frame. The step follows each frame's own level, so the others come out alike."""
    coarseness = USUAL_COARSENESS * min(len(calibration.transmits), MOST_COMPOUNDED) ** COMPOUNDING_POWER
    power, tried = UNLIKENESS_POWER, list[tuple[float, float]]()
    full, last = None, None
    for attempt in range(MOST_TRIES):
        if progress:
            progress("Choosing the quality", attempt, MOST_TRIES)
        scan = at(coarseness)
        full = full or calibrated_image(calibration, scan.frames[0])
        measured = likeness(full, calibrated_image(calibration_of(scan, channel_data(scan)), scan.frames[0]))
        tried.append((coarseness, measured))
        if 0 <= measured - DEFAULT_LIKENESS <= LIKENESS_TOLERANCE:
            return at(coarseness, measured)
        here = log(coarseness), log(max(1 - measured, 1e-5))
        if last and here[0] != last[0]:
            power = float(np.clip((here[1] - last[1]) / (here[0] - last[0]), 0.4, 3))
        last, change = here, np.clip((log(1 - DEFAULT_LIKENESS - LIKENESS_TOLERANCE / 2) - here[1]) / power, -2.5, 2.5)
        coarseness = max(coarseness * float(np.exp(change)), FINEST)
    # The least that is good enough, or else the best.
    return at(*min(tried, key=lambda each: ((excess := each[1] - DEFAULT_LIKENESS) < 0, abs(excess))))
