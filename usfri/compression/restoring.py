"""A scan that keeps the image, as the recording that it stands for."""

from dataclasses import replace
from functools import lru_cache
from typing import cast

import numpy as np

from io_formats import InputError, Recording
from io_formats.array_types import SampleArray
from usfri.compression.channel_codec import ChannelCodec
from usfri.compression.compress import encode
from usfri.compression.scan import CompressedScan, check_compressed
from usfri.compression.streams import Streams
from usfri.preprocessing.calibration import Calibration, only_transmits
from usfri.preprocessing.window import Depth, depth_ends, recorded_depths


def restore(scan: CompressedScan) -> Recording:
    """The channel data of a scan that keeps the image, decoded a frame at a time when it is asked for.

    It has the recording's time axis, with zeros outside the window, and the frames and transmits that were kept.
    """
    check_compressed(scan)
    whole, acquisition, steps = restored(scan), scan.acquisition, np.diff(scan.frames)
    if acquisition.frame_rate and len(steps):
        acquisition = replace(acquisition, frame_rate=acquisition.frame_rate / steps[0] if np.ptp(steps) == 0 else None)
    streams = cast(Streams, scan.streams)
    codec, sample_bytes = cast(ChannelCodec, streams.codec), 4 if acquisition.signal == "iq" else 2
    recorded = sample_bytes * codec.layout.shape[0] * acquisition.probe.count * codec.counted
    return replace(
        whole,
        lossy_ratio=scan.ratio or recorded / streams.total_size(scan.frames[:1]),
        acquisition=acquisition,
        frame_count=scan.frame_count,
        read_frame=lambda position: whole.read_frame(scan.frames[position]),
    )


def restored(scan: CompressedScan) -> Recording:
    """As ``restore``, but each frame has the index that it had in the recording."""
    streams, acquisition = scan.streams, scan.acquisition
    if not (streams and isinstance(codec := streams.codec, ChannelCodec)):
        raise InputError(
            f"{scan.name} keeps only reflectors, so its channel data cannot be restored. "
            "Use the recording, or compress that with --keep image."
        )

    def read_frame(index: int) -> SampleArray:
        traces = streams.decoded(index)
        if acquisition.listening is not None:
            traces[~acquisition.listening] = 0
        return np.pad(traces, ((0, 0), (0, 0), (codec.first, acquisition.sample_count - codec.stop)))

    return Recording(
        acquisition=acquisition,
        frame_count=scan.frames[-1] + 1,
        read_frame=read_frame,
        path=scan.path,
        format_name="usfri archive",
        notes=(f"These samples are restored from a lossy archive of {scan.source_name}.",),
        side_files=() if scan.path else scan.input_files,
    )


def with_streams(scan: CompressedScan, streams: Streams) -> CompressedScan:
    """The scan whose samples come from ``streams`` alone. If they hold channel data, the kernel is applied to that."""
    if not isinstance(streams.codec, ChannelCodec):
        return replace(scan, streams=streams, read_frame=streams.decoded)
    scan = replace(scan, keep="image", streams=streams)
    channels = restored(scan)

    @lru_cache(maxsize=1)
    def read_frame(index: int) -> SampleArray:
        return encode(channels.frame(index), scan.encoding, scan.acquisition, scan.faults)

    return replace(scan, read_frame=read_frame)


def reaching_up(scan: CompressedScan, depth: Depth) -> CompressedScan:
    """``scan``, or if it keeps the whole record and ``depth`` starts above its window, the same from that depth.

    By default the window leaves out the transmit pulse, which the channel data hold. Only pictures gain by it.
    """
    top, codec = depth_ends(depth)[0], scan.streams and scan.streams.codec
    if top is None or top >= scan.depth[0] or not isinstance(codec, ChannelCodec) or codec.first:
        return scan
    window = replace(scan.encoding.window, depth=(max(top, recorded_depths(scan.acquisition)[0]), scan.depth[1]))
    return replace(scan, encoding=replace(scan.encoding, window=window))


def as_described_in(scan: CompressedScan, recording: Recording) -> Recording:
    """The transmits of ``recording`` that ``scan`` has, with its acquisition, which autofocus may have corrected."""
    return replace(only_transmits(recording, scan.transmits), acquisition=scan.acquisition)


def calibration_of(scan: CompressedScan, recording: Recording) -> Calibration:
    """``recording`` with the window, band and faults of ``scan``, so that its picture lies on the scan's grid.

    It has the scan's doubts too, but for those about the number of samples, which a picture does not depend on.
    """
    return Calibration(
        transmits=scan.transmits,
        recording=recording,
        window=scan.encoding.window,
        band=scan.encoding.band,
        faults=scan.faults,
        traces=np.empty((0, 0)),
        sample_bytes=scan.source_sample_bytes,
        notes=scan.notes,
        doubts=tuple(doubt for doubt in scan.doubts if doubt.kind != "samples"),
    )
