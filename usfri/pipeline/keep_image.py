"""Keeping the image: how coarsely each frame's channel data are coded, for a likeness or for a ratio."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from math import isnan
from typing import cast

import numpy as np

from io_formats import Recording
from io_formats.array_types import FloatArray, SampleArray
from usfri.beamforming.gauge import LikenessGauge, worst
from usfri.compression.channel_codec import ChannelCodec
from usfri.compression.rate_control import just_under, within
from usfri.compression.reach import Reach
from usfri.compression.restoring import with_streams
from usfri.compression.scan import CompressedScan
from usfri.compression.span import kept_span
from usfri.compression.streams import Coded, Streams
from usfri.compression.transform.codec import Encoder, Quantised
from usfri.pipeline.ratio import frame_budget
from usfri.preprocessing.calibration import Calibration, only_transmits
from usfri.preprocessing.window import Depth
from usfri.runtime.progress import Progress

# Without a ratio, every frame is kept at this likeness, or at most the tolerance above it.
DEFAULT_LIKENESS = 0.95
LIKENESS_TOLERANCE = 0.01
# The quantiser's coarseness at which the search for that likeness starts, for one transmit.
USUAL_COARSENESS = 0.2
# Compounding averages the error, so the starting coarseness is multiplied by the number of transmits to this power. No
# more than MOST_COMPOUNDED transmits are counted.
COMPOUNDING_POWER = 0.2
MOST_COMPOUNDED = 16
# The unlikeness, 1 - likeness, grows as about this power of the coarseness.
UNLIKENESS_POWER = 1.5
# One correction by that law changes a depth's quantiser step by no less and no more than these octaves.
CORRECTION_OCTAVES = (-2.0, 1.0)
MOST_CORRECTIONS = 2
# A correction aims each depth at this, since the worst of them then falls short by about 0.01.
CORRECTED_LIKENESS = 0.964


def keep_image(
    scan: CompressedScan, calibration: Calibration, depth: Depth, progress: Progress | None
) -> CompressedScan:
    """``scan`` with the recording's channel data as its frames, at ``scan.ratio`` or else the default likeness."""
    if progress:
        progress("Choosing the quality", 0, 1)
    span = kept_span(scan.acquisition, calibration.band, calibration.window, depth)
    coder = _FrameCoder(
        ChannelCodec.design(scan.acquisition, calibration.band, span, calibration.traces), gauge_of(scan)
    )
    if scan.ratio is not None:
        coder = replace(coder, budget=frame_budget(coder.coding(scan, calibration.recording)))
    coded = coder.coding(scan, calibration.recording)
    coded.streams.total_size(scan.frames[:1])  # a ratio that cannot be met is refused now, and not while writing
    return coded


def at_other_sizes(
    scan: CompressedScan, recording: Recording, frame: int, shares: Iterable[float]
) -> Iterator[CompressedScan]:
    """A scan that keeps the image, coded again so that ``frame`` takes about each of ``shares`` of its bytes."""
    codec = cast(ChannelCodec, scan.streams.codec)
    # Its streams may hold transmits that the scan no longer names, or IQ in a form that is only decoded.
    if len(scan.streams.rows) < codec.layout.shape[0] or (codec.signal == "iq" and codec.is_periodic):
        return
    coder, size = _FrameCoder(codec, gauge_of(scan), is_rough=True), scan.streams.total_size((frame,))
    for share in shares:
        other = replace(coder, budget=share * size).coding(scan, only_transmits(recording, scan.transmits))
        other.streams.total_size((frame,))
        yield replace(other, ratio=None)


def gauge_of(scan: CompressedScan) -> LikenessGauge:
    """What measures the likeness of the frames of ``scan``."""
    usable = scan.faults.usable(scan.acquisition)
    return LikenessGauge.of(scan.acquisition, scan.encoding.band, usable, scan.depth, scan.encoding.conditioning)


@dataclass(frozen=True, eq=False)
class _FrameCoder:
    """Codes each frame by itself, in ``budget`` bytes or else at the default likeness, and measures that.

    With ``is_rough``, the first estimate of the coarseness is used without a search, so the budget is only approached.
    """

    codec: ChannelCodec
    gauge: LikenessGauge
    budget: float | None = None
    is_rough: bool = False

    def coding(self, scan: CompressedScan, recording: Recording) -> CompressedScan:
        return with_streams(scan, Streams.coding(recording, scan.frames, self.codec, self.encode))

    def encode(self, block: SampleArray) -> Coded:
        frame, codec = block[0], self.codec
        full = self.gauge.picture(frame)
        # Without a budget to spend, nothing rests on telling echoes from noise: all depths reach the likeness.
        tissue = np.ones(len(full.z), dtype=bool) if self.budget is None else self.gauge.tissue(frame)
        encoder = codec.encoder(frame, self._reach.darkness(full), evenly=self.budget is None)

        def by_depth(quantised: Quantised) -> FloatArray:
            margins = (0, 0), (0, 0), (codec.first, frame.shape[-1] - codec.stop)
            return self.gauge.by_depth(full, tissue, np.pad(codec.samples_of(quantised.traces), margins))

        def sized(coarseness: float) -> tuple[bytes, Quantised]:
            quantised = encoder.quantise(coarseness)
            return quantised.to_bytes(), quantised

        if self.budget is None:
            quantised, likeness = self._at_default_likeness(encoder, by_depth)
            return Coded(quantised.to_bytes(), likeness)
        guess = encoder.coarseness_for(self.budget)
        if self.is_rough:
            stream, quantised = sized(guess)
        else:
            stream, quantised = within(self.budget, sized, guess, size=lambda each: len(each[0]))
        return Coded(stream, worst(by_depth(quantised)))

    def _at_default_likeness(
        self, encoder: Encoder, by_depth: Callable[[Quantised], FloatArray]
    ) -> tuple[Quantised, float]:
        """The frame quantised so that its worst depths just reach the default likeness, and the likeness reached.

        Each try shows which depths need finer or coarser steps. If that does not settle, all are scaled alike.
        """
        usual = USUAL_COARSENESS * min(len(encoder.coefficients), MOST_COMPOUNDED) ** COMPOUNDING_POWER
        limit = 1 - DEFAULT_LIKENESS
        for corrections in range(MOST_CORRECTIONS):
            likenesses = by_depth(quantised := encoder.quantise(usual))
            least = worst(likenesses)
            # A blank picture gives nothing to judge by.
            if isnan(least) or (corrections and 0 <= least - DEFAULT_LIKENESS <= LIKENESS_TOLERANCE):
                return quantised, least
            octaves = np.log2((1 - CORRECTED_LIKENESS) / np.maximum(1 - likenesses, 1e-4)) / UNLIKENESS_POWER
            encoder.scale_steps(self._reach.mean_of(np.nan_to_num(octaves).clip(*CORRECTION_OCTAVES)))

        def judged(coarseness: float) -> tuple[tuple[Quantised, float], float]:
            likeness = worst(by_depth(quantised := encoder.quantise(coarseness)))
            return (quantised, likeness), 1 - likeness

        return just_under(limit, LIKENESS_TOLERANCE / limit, judged, usual, UNLIKENESS_POWER)

    @cached_property
    def _reach(self) -> Reach:
        return Reach.of(self.codec, self.gauge.beamformer)
