"""A scan that holds channel data, as the recording that it stands for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from io_formats import Acquisition, InputError, Recording
from io_formats.array_types import SampleArray
from io_formats.model.blocks import BlockReader
from usfri.compression.codec import ChannelDataCodec
from usfri.compression.compress import kernel_samples
from usfri.compression.scan import CompressedScan, check_compressed
from usfri.compression.streams import Streams
from usfri.preprocessing.calibration import Calibration, only_transmits
from usfri.preprocessing.conditioning import conditioned
from usfri.preprocessing.window import Depth, depth_ends, recorded_depths


def restore(scan: CompressedScan) -> Recording:
    """The channel data of an archive, decoded a block at a time when they are asked for.

    Parameters
    ----------
    scan : CompressedScan
        One that keeps the signal or the image.

    Returns
    -------
    Recording
        The frames and transmits that were kept, numbered from 0. It has the recording's time axis, with zeros
        outside the window.
    """
    check_compressed(scan)
    part = channel_data(scan).subset(frames=scan.frames)
    return replace(part, lossy_ratio=scan.ratio or scan.recorded_bytes / scan.streams.total_size(scan.frames))


def channel_data(scan: CompressedScan) -> Recording:
    """As ``restore``, but each frame has the index that it had in the recording. Only ``scan.frames`` can be read."""
    if not isinstance(codec := scan.streams.codec, ChannelDataCodec):
        raise InputError(
            f"{scan.name} keeps only reflectors, so its channel data cannot be restored. "
            "Use the recording, or compress that with --keep image or --keep signal."
        )
    count = scan.frames[-1] + 1
    return Recording(
        acquisition=scan.acquisition,
        frame_count=count,
        read_frame=_Decoder(scan.streams, codec, scan.acquisition),
        timestamps=None if scan.timestamps is None else scan.timestamps[:count],
        path=scan.path,
        format_name="usfri archive",
        notes=("These samples are restored from a lossy archive.",),
        side_files=() if scan.path else scan.input_files,
    )


@dataclass(frozen=True, eq=False)
class _Decoder(BlockReader):
    streams: Streams
    codec: ChannelDataCodec
    acquisition: Acquisition

    def read_block(self, frames: Sequence[int]) -> SampleArray:
        block, after = self.streams.decoded(frames), self.acquisition.sample_count - self.codec.stop
        if self.acquisition.listening is not None:
            block[:, ~self.acquisition.listening] = 0
        return np.pad(block, [(0, 0)] * 3 + [(self.codec.first, after)]) if self.codec.first or after else block


def with_streams(scan: CompressedScan, streams: Streams) -> CompressedScan:
    """The scan whose frames are ``streams``. If they hold channel data, the kernel's samples are taken of those."""
    has_channel_data = isinstance(streams.codec, ChannelDataCodec)
    return replace(scan, streams=streams, sample_channel_data=_sample_channel_data if has_channel_data else None)


def _sample_channel_data(scan: CompressedScan, frames: Sequence[int]) -> SampleArray:
    block = scan.encoding.conditioning.applied(channel_data(scan).samples(frames), scan.acquisition)
    return kernel_samples(block, scan.encoding, scan.acquisition, scan.faults)


def reaching_up(scan: CompressedScan, depth: Depth) -> CompressedScan:
    """``scan`` with its window extended up to the top of ``depth``, if its channel data hold those samples.

    The default window starts after the ring-down, but channel data are kept from the record's first sample. Only the
    window's depths change, not its samples, so pictures show more and the kernel's samples stay as they are.
    """
    top, codec = depth_ends(depth)[0], scan.streams.codec
    if top is None or top >= scan.depth[0] or not isinstance(codec, ChannelDataCodec) or codec.first:
        return scan
    window = replace(scan.encoding.window, depth=(max(top, recorded_depths(scan.acquisition)[0]), scan.depth[1]))
    return replace(scan, encoding=replace(scan.encoding, window=window))


def as_described_in(scan: CompressedScan, recording: Recording) -> Recording:
    """The transmits of ``recording`` that ``scan`` has, with its acquisition, which autofocus may have corrected."""
    return replace(only_transmits(recording, scan.transmits), acquisition=scan.acquisition)


def calibration_of(scan: CompressedScan, recording: Recording) -> Calibration:
    """``recording`` with the calibration of ``scan``, so that its picture lies on the scan's grid.

    It has the scan's doubts too, but for those about the number of samples, which a picture does not depend on.
    """
    return Calibration(
        transmits=scan.transmits,
        recording=conditioned(recording, scan.encoding.conditioning),
        window=scan.encoding.window,
        band=scan.encoding.band,
        faults=scan.faults,
        traces=np.empty((0, 0)),
        sample_bytes=scan.source_sample_bytes,
        notes=scan.notes,
        doubts=tuple(doubt for doubt in scan.doubts if doubt.kind not in ("samples", "frames")),
        conditioning=scan.encoding.conditioning,
        watch=scan.streams,
    )
