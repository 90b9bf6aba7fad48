"""Ultrasonix .rf: beamformed RF lines behind a header of 19 numbers."""

import struct

from io_formats.assembly.contents import SOFT_TISSUE, Contents, InputFile
from io_formats.containers.binary import check_length, file_array
from io_formats.containers.placement import Placement
from io_formats.errors import InputError
from io_formats.limits import check_shape

NAME = "Ultrasonix"

_HEADER = struct.Struct("<19i")
_RF = 16
_TAG_BYTES = 4  # before each frame, in software older than 5.6


def recognises(file: InputFile) -> bool:
    if file.container or "dtype" in file.given or len(file.head) < _HEADER.size:
        return False
    kind, frames, lines, samples, bits, *_ = _HEADER.unpack_from(file.head)
    sizes = [_HEADER.size + frames * (tag + lines * samples * bits // 8) for tag in (0, _TAG_BYTES)]
    return (kind, bits) == (_RF, 16) or (bits in (8, 16, 32) and file.size in sizes)


def read(file: InputFile) -> Contents:
    kind, frames, lines, samples, bits, left, top, *_, frequency, rate, frame_rate, _, _ = _HEADER.unpack_from(
        file.head
    )
    if (kind, bits) != (_RF, 16):
        raise InputError(
            f"It holds Ultrasonix data of type {kind}, and only RF (type 16) is read. Export the .rf file."
        )
    check_shape(frames, 1, lines, samples)
    frame_bytes = 2 * lines * samples
    check_length(file.size, _HEADER.size + frames * frame_bytes)
    tag = (file.size - _HEADER.size) / frames - frame_bytes
    if tag not in (0, _TAG_BYTES):
        raise InputError("Its size does not match its header, so it is cut off or damaged. Copy it again.")

    notes = []
    if (left or top) and "start_time" not in file.given:
        notes.append(
            f"Its region starts at ({left}, {top}), in units that the file does not give. So x counts from the "
            "region's centre, and depth from its top unless start_time is set."
        )

    tag_words = int(tag) // 2
    records = file_array(file.path, _HEADER.size, (frames, tag_words + lines * samples), "<i2")
    data = records.unpacked(lambda stored: stored[:, tag_words:], (lines, samples), records.dtype)
    return Contents(
        array=data,
        placement=Placement.direct(data, ("page", "channel", "row")),
        is_lines=True,
        values={
            "sampling_frequency": rate or None,
            "center_frequency": frequency or None,
            "frame_rate": frame_rate or None,
        },
        assumptions={"sound_speed": SOFT_TISSUE},
        notes=notes,
    )
