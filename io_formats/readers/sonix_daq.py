"""Ultrasonix SonixDAQ: a folder with one file of channel data for each of 128 channels."""

import os
import re
import struct
from pathlib import Path

from io_formats.assembly.contents import SOFT_TISSUE, Contents, InputFile
from io_formats.containers.binary import file_array
from io_formats.containers.lazy_array import stacked
from io_formats.containers.placement import Placement
from io_formats.description.geometry import described_transmit_count
from io_formats.description.keys import find_description
from io_formats.errors import InputError

NAME = "SonixDAQ"

_CHANNELS = 128
_CHANNEL_FILE = re.compile(r"ch(\d{3})(-0000)?\.daq", re.IGNORECASE)
_OWN_RECORDING = re.compile(r"\.(uff|urx|mat|h5|hdf5|mfmc|np[yz]|csv|rf|raw|bin)")


def channel_files(folder: Path) -> dict[int, Path]:
    return {int(match[1]): path for path in folder.iterdir() if (match := _CHANNEL_FILE.fullmatch(path.name))}


def scan_folder(path: Path) -> Path | None:
    """The SonixDAQ folder that ``path`` is or lies in, unless it is named or described as a recording of its own."""
    suffix = path.suffix.lower()
    belongs = path.is_file() and (suffix == ".daq" or not (_OWN_RECORDING.fullmatch(suffix) or find_description(path)))
    folder = path.parent if belongs else path
    return folder.resolve() if folder.is_dir() and os.access(folder, os.R_OK) and channel_files(folder) else None


def recognises(file: InputFile) -> bool:
    return file.path.is_dir()


def read(file: InputFile) -> Contents:
    found = channel_files(file.path)
    first = 1 if _CHANNELS in found and 0 not in found else 0
    if absent := [number for number in range(first, first + _CHANNELS) if number not in found]:
        raise InputError(f"It lacks {len(absent)} of its 128 channel files, first CH{absent[0]:03d}. Copy it again.")
    paths = [found[first + channel] for channel in range(_CHANNELS)]
    layouts = [_layout(path) for path in paths]
    if len(set(layouts)) > 1:
        raise InputError("Its channel files differ in length, so they are not one recording. Copy it again.")
    offset, firings, samples = layouts[0]
    # The DAQ's "frames" are single firings. A description of several transmits groups them.
    transmits = described_transmit_count(file.given, _CHANNELS)
    if firings % transmits:
        raise InputError(f"Its {firings} firings are not whole frames of the {transmits} transmits described.")
    by_element = sorted(range(_CHANNELS), key=lambda channel: 16 * (channel % 8) + channel // 8)
    traces = [file_array(paths[each], offset, (firings // transmits, transmits, samples), "<i2") for each in by_element]
    data = stacked(traces)
    return Contents(
        array=data,
        placement=Placement.direct(data, ("channel", "page", "shot", "row")),
        assumptions={"sound_speed": SOFT_TISSUE},
        side_files=paths,
    )


def _layout(path: Path) -> tuple[int, int, int]:
    """(header bytes, firings, samples). The header has two numbers, or three from version 6.0 on."""
    with path.open("rb") as stream:
        head = stream.read(12).ljust(12, b"\0")
    for offset in (12, 8):
        firings, samples = struct.unpack_from("<2i", head, offset - 8)
        if firings > 0 and samples > 0 and offset + 2 * firings * samples == path.stat().st_size:
            return offset, firings, samples
    raise InputError(f"{path.name} is cut off or damaged: its size does not match its header. Copy it again.")
